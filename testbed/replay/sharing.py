"""Share a slot's steps among the regions, by the network as the incidents have left it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.dynamics.batch import Switch
from testbed.network.coupling import Coupling, CouplingMatrices, error_sources, stated_coupling
from testbed.network.grid import OperatingPoint, grid_of
from testbed.network.reduction import reduce_at
from testbed.network.tripping import Tripped, trip
from testbed.replay.effects import IncidentEffects, share_left
from testbed.replay.results import RealisedSchedule
from testbed.replay.setup import Sharing
from testbed.security.losses import losses_of

_DECIMALS = 6


class Deficit(NamedTuple):
    after_s: float | None  # None for one that comes with the contingency
    deficit_mw: Floats  # [region]
    placed_mw: Floats  # [bus], the part of that whose place is known; no buses without a network


class Felt(NamedTuple):
    tie_factor: Floats
    sharing: Sharing | None
    later_losses: list[tuple[Switch, float]]


class Lines:
    """What a slot's lines carry as it opens. The schedule's own flows may take any route."""

    def __init__(
        self, case: Case, slot: int, opening: RealisedSchedule, given: IncidentEffects
    ) -> None:
        self._case, self.opening = case, opening
        if case.reduced:
            grid = grid_of(case)
            injection_mw = grid.injections_mva(_point(case, slot, opening, given)).real
            self._circuit = grid.circuit(given.tie_fraction)
            self._branch_mw = self._circuit.branch_flows_mw(injection_mw)
            flow_mw = grid.tie_flows_mw(self._branch_mw, given.tie_fraction)
            flow_mw += opening.flow_mw * case.dc_links
            self.opening = replace(opening, flow_mw=flow_mw)

    def placed_mw(self, lost_mw: Floats, before: IncidentEffects, after: IncidentEffects) -> Floats:
        """Lost output, [resource], and the flow of lost lines, at the buses where they fail."""
        if not self._case.reduced:
            return np.zeros(0)
        was, left = (self._case.branch_fraction(each.tie_fraction) for each in (before, after))
        stopped_mw = self._branch_mw * share_left(was - left, self._circuit.in_service)
        placed_mw = lost_mw @ grid_of(self._case).sites
        np.add.at(placed_mw, self._circuit.ends, stopped_mw[:, None] * [-1, 1])
        return placed_mw


class Strike(NamedTuple):
    """One credible loss in one slot."""

    trips: Bools  # [resource]
    opens: Bools  # [tie]
    deficit_mw: Floats  # [region]
    on_network: Tripped | None
    lost_demand_mw: Floats | float = 0  # [region]


def strike_of(
    case: Case, slot: int, point: RealisedSchedule, given: IncidentEffects, loss: int
) -> Strike:
    """Of a loss other than the contingency."""
    losses = losses_of(case)
    trips, opens, fixed_mw = losses.trips[loss], losses.opens[loss], losses.fixed_mw[slot, loss]
    gone, demand_mw = trips | ~case.survives, losses.lost_demand_mw(slot, loss)
    if not case.reduced:
        lost_mw = (point.all_output_mw * trips) @ case.homes
        deficit_mw = fixed_mw + lost_mw - (point.flow_mw * opens) @ case.tie_incidence
        return Strike(gone, opens, deficit_mw, None, demand_mw)
    tripped = trip(
        case, _point(case, slot, point, given), trips, opens, fixed_mw, losses.buses[loss]
    )
    deficit_mw = np.bincount(grid_of(case).network.region, tripped.deficit_mw)
    return Strike(gone, opens, deficit_mw.round(_DECIMALS) + 0.0, tripped, demand_mw)


def strike_of_the_contingency(
    case: Case, slot: int, point: RealisedSchedule, given: IncidentEffects, size_mw: Floats
) -> Strike:
    tripped = None
    if case.reduced:
        tripped = Tripped(_point(case, slot, point, given, size_mw), size_mw @ grid_of(case).struck)
    return Strike(~case.survivors(size_mw), np.zeros(len(case.spec.ties), bool), size_mw, tripped)


def share_out(
    case: Case,
    slot: int,
    point: RealisedSchedule,
    strike: Strike,
    losses: list[Deficit],
    tie_fraction: Floats,
) -> Felt:
    """The sources are the regions' errors, the loss, and then each scripted deficit."""
    regions, has_no_power_flow = len(strike.deficit_mw), False
    if strike.on_network:
        coupling, has_no_power_flow = _reduced(case, point, strike.on_network, losses)
    else:
        coupling = stated_coupling(case, np.array(slot), np.arange(regions))
        sizes = np.vstack([np.eye(regions), strike.deficit_mw, *(x.deficit_mw for x in losses)])
        coupling = coupling._replace(shares=sizes @ coupling.shares, prompt_flows=sizes[:, :0])
        if (damping := coupling.tie_damping_mw_per_hz).size:
            left = damping * tie_fraction * ~strike.opens
            coupling = coupling._replace(tie_damping_mw_per_hz=left)
    shares, scripted = np.split(coupling.shares, [regions + 1])
    flows, scripted_flows = np.split(coupling.prompt_flows, [regions + 1])
    at_once = np.array([loss.after_s is None for loss in losses], dtype=bool)
    sharing = Sharing(
        tie_damping_mw_per_hz=coupling.tie_damping_mw_per_hz.tolist(),
        shares=np.vstack([shares, at_once @ scripted]).tolist(),
        prompt_flows=np.vstack([flows, scripted_flows.sum(axis=0)]).tolist(),  # later ones too
        export_shares=coupling.export_shares.tolist(),
        eased=has_no_power_flow,
    )
    switches = [
        (Switch(z, loss.after_s), size_mw)
        for loss, row in zip(losses, scripted.tolist(), strict=True)
        for z, size_mw in enumerate(row)
        if size_mw and loss.after_s is not None
    ]
    needed = case.reduced or case.spec.security.model_margin_fraction or not case.has_one_loss
    needed = needed or case.stated_damping_mw_per_hz.size
    return Felt(coupling.tie_factor, sharing if needed else None, switches)


def inertia_shares(
    case: Case, slot: int, point: RealisedSchedule, given: IncidentEffects
) -> Floats:
    """What each store delivers of its inertia, [store]."""
    room = case.storage_inertia_share(point, slot)
    return room * given.store_available


def _point(
    case: Case,
    slot: int,
    point: RealisedSchedule,
    given: IncidentEffects,
    contingency_mw: Floats | None = None,
) -> OperatingPoint:
    contingency_mw = 0 * point.load_mw if contingency_mw is None else contingency_mw
    online = 1.0 * point.committed, point.forecast_mw, inertia_shares(case, slot, point, given)
    served_mw = point.load_mw - point.unserved_mw
    return grid_of(case).point(
        served_mw, point.all_output_mw, online, point.flow_mw, given.tie_fraction, contingency_mw
    )


def _reduced(
    case: Case,
    point: RealisedSchedule,
    tripped: Tripped,
    losses: list[Deficit],
) -> tuple[Coupling, bool]:
    grid = grid_of(case)
    sources = [*error_sources(case, point.forecast_mw), tripped.deficit_mw]
    for loss in losses:  # what has no place of its own is spread like the load
        placed_mw = loss.placed_mw if loss.placed_mw.size else 0 * grid.spread[0]
        rest_mw = loss.deficit_mw - np.bincount(grid.network.region, placed_mw)
        sources.append(placed_mw + rest_mw @ grid.spread)
    reduced = reduce_at(case, tripped.point)
    matrices = CouplingMatrices.of(
        reduced, np.array(sources), grid.tie_factors(tripped.point.tie_fraction)
    )
    return matrices.coupling(case), reduced.has_no_power_flow
