"""Balance a given schedule: by the flows and plants that it leaves open, or by the load."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.dispatch.given.flows import balancing_flows, nearest_flows

_ROUNDING_SHARES = 0.001, 0.005  # of an island's load: the least, and the most
_DECIMALS = 6


class Balance(NamedTuple):
    plants_mw: Floats  # [slot, plant]
    flow_mw: Floats  # [slot, tie]
    load_mw: Floats  # [slot, region]
    contradicted: Bools  # [slot, tie], where a stated flow does not fit the outputs


def island_rounding_mw(case: Case, digit_mw: float) -> Floats:
    """What a table's last digit can explain, [slot, region]. Its errors add up as a root."""
    least_mw, most_mw = np.multiply.outer(_ROUNDING_SHARES, case.load_mw @ case.joined)
    return np.minimum(least_mw + digit_mw * np.sqrt(len(case.homes)), most_mw)


def balanced(case: Case, output_mw: Floats, stated_mw: Floats, digit_mw: float) -> Balance:
    """Plants, [slot, resource], and flows, [slot, tie], are NaN where they have no column.

    A stated AC flow decides no island's balance: it is checked once that is known.
    """
    gives_way, ac = case.spec.schedule.balance == "load", ~case.dc_links
    plants_mw, homes = case.by_kind(output_mw).plants, case.membership(case.spec.renewables)
    open_plants, open_ties = np.isnan(plants_mw[0]), np.isnan(stated_mw[0])
    plants_mw = np.where(open_plants, case.forecast_mw, plants_mw)
    surplus_mw = np.nan_to_num(output_mw) @ case.homes + (plants_mw * open_plants) @ homes
    surplus_mw -= case.load_mw
    if gives_way:
        # Islands that an open link joins share their difference, so no link has to carry it all.
        shared = ac | (open_ties & (case.tie_limit_mw > 0))
        left_mw = surplus_mw - np.nan_to_num(stated_mw * case.dc_links) @ case.tie_incidence
        moved_mw = _spread(case, left_mw, shared)
        flow_mw = balancing_flows(case, surplus_mw - moved_mw, stated_mw)[0]
    else:
        room_mw = (case.forecast_mw - case.series.plant_min_mw) * open_plants
        flow_mw, curtailed_mw = balancing_flows(case, surplus_mw, stated_mw, room_mw @ homes)
        shares = curtailed_mw / np.maximum(room_mw @ homes, 1e-9)
        plants_mw, surplus_mw = plants_mw - room_mw * (shares @ homes.T), surplus_mw - curtailed_mw
    if any_stated := (ac & ~open_ties).any():
        flow_mw = nearest_flows(case, surplus_mw, flow_mw, stated_mw)
    rounding_mw = island_rounding_mw(case, digit_mw)[:, case.tie_ends[:, 1]]
    contradicted = ac & (np.abs(flow_mw - stated_mw) > np.maximum(rounding_mw, 1e-3))
    load_mw = case.load_mw
    if gives_way:
        left_mw = surplus_mw - flow_mw @ case.tie_incidence
        # A stated flow that fits says on which side the difference lies, if that side has load.
        located_mw = _spread(case, left_mw, ac & (open_ties | contradicted))
        load_mw = load_mw + located_mw + _spread(case, left_mw - located_mw, ac)
        load_mw = np.maximum(load_mw, case.load_mw.clip(max=0)).round(_DECIMALS)
        surplus_mw -= load_mw - case.load_mw
        if any_stated or np.abs(load_mw - case.load_mw - moved_mw).max() > 1e-4:
            flow_mw = nearest_flows(case, surplus_mw, flow_mw, stated_mw)
    return Balance(plants_mw.round(_DECIMALS) + 0.0, flow_mw, load_mw, contradicted)


def _spread(case: Case, difference_mw: Floats, joins: Bools) -> Floats:
    """Over the regions that these ties join, [slot, tie], in proportion to their load."""
    slots, ties = np.nonzero(np.broadcast_to(joins, case.tie_limit_mw.shape))
    starts, ends = slots * len(case.region_names) + case.tie_ends[ties].T
    graph = sparse.coo_matrix((np.ones(len(ties)), (starts, ends)), (difference_mw.size,) * 2)
    group, weight = connected_components(graph, directed=False)[1], case.load_mw.clip(min=0)
    total_mw, load_mw = (np.bincount(group, mw.ravel()) for mw in (difference_mw, weight))
    return weight * (total_mw / np.where(load_mw > 0, load_mw, np.inf))[group].reshape(weight.shape)
