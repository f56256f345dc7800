"""The flows between regions, and the plants' outputs, that a schedule's tables leave open."""

from typing import Any

import numpy as np
from scipy.optimize import linprog

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.security.losses import losses_of

# Ranks per MW, not prices. An imbalance stays in its own region rather than cross a tie.
_AC_RANK, _DC_RANK, _CURTAILED_RANK, _OVERLOAD_RANK, _IMBALANCE_RANK = 1, 2, 0.1, 1000, 10_000
_DECIMALS = 6


def flows_that_matter(case: Case) -> Bools:
    """The ties whose scheduled flow bears on the verdict. A network routes its own, [tie]."""
    judged = losses_of(case).opens.any(axis=0) | np.isfinite(case.emergency_rating_mw)
    return np.asarray(case.dc_links | (judged & (not case.reduced)))


def balancing_flows(case: Case, output_mw: Floats, flow_mw: Floats) -> tuple[Floats, Floats]:
    """Fill in each NaN: of [slot, resource] outputs, those of plants; and of [slot, tie] flows.

    Gives the plants' outputs and the flows. Plants of a region are curtailed by equal shares.
    """
    plants_mw, regions = case.by_kind(output_mw)[1], np.eye(len(case.region_names))
    open_plants, open_ties = np.isnan(plants_mw[0]), np.isnan(flow_mw[0])
    homes, incidence = case.membership(case.spec.renewables), case.tie_incidence[open_ties]
    room_mw = (case.forecast_mw - case.series.plant_min_mw) * open_plants
    plants_mw, flow_mw = np.where(open_plants, case.forecast_mw, plants_mw), np.nan_to_num(flow_mw)
    surplus_mw = np.nan_to_num(output_mw) @ case.homes + (plants_mw * open_plants) @ homes
    surplus_mw -= case.load_mw + flow_mw @ case.tie_incidence
    direct = case.dc_links[open_ties]
    for slot, limit_mw in enumerate(case.tie_limit_mw[:, open_ties]):
        # AC lines carry what they must, whatever their limit.
        beyond_mw = np.where(direct | (limit_mw == 0), 0, np.inf)
        ranks = np.where(direct, _DC_RANK, _AC_RANK)
        # Each with the surplus that it takes, its rank and its limit.
        moves: list[tuple[Floats, Any, Any]] = [
            (regions, _CURTAILED_RANK, room_mw[slot] @ homes),
            *((way * incidence, ranks, limit_mw) for way in (1, -1)),
            *((way * incidence, _OVERLOAD_RANK, beyond_mw) for way in (1, -1)),
            *((way * regions, _IMBALANCE_RANK, np.inf) for way in (1, -1)),
        ]
        rank, most_mw = (
            np.concatenate([np.broadcast_to(move[part], len(move[0])) for move in moves])
            for part in (1, 2)
        )
        solution = linprog(
            rank,
            A_eq=np.vstack([move[0] for move in moves]).T,
            b_eq=surplus_mw[slot],
            bounds=np.column_stack([np.zeros(len(rank)), most_mw]),
        ).x
        curtailed_mw, forth, back, over, under, _ = np.split(
            solution, np.cumsum([len(move[0]) for move in moves[:5]])
        )
        flow_mw[slot, open_ties] = forth - back + over - under
        share = curtailed_mw / np.maximum(room_mw[slot] @ homes, 1e-9)
        plants_mw[slot] -= room_mw[slot] * (homes @ share)
    return plants_mw.round(_DECIMALS) + 0.0, flow_mw.round(_DECIMALS) + 0.0
