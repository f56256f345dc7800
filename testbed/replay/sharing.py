"""Share a slot's steps among the regions, by the network as the incidents have left it."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.model import Case
from testbed.network.coupling import Coupling, CouplingMatrices, error_sources, stated_coupling
from testbed.network.grid import grid_of
from testbed.network.reduction import reduce_at
from testbed.network.tripping import Tripped, trip
from testbed.operation.aftermath import Aftermath
from testbed.operation.point import OperatingPoint
from testbed.replay.effects import IncidentEffects, share_left


class Deficit(NamedTuple):
    """Of a scripted incident."""

    after_s: float | None  # None for one that comes with the contingency
    deficit_mw: Floats  # [region]
    placed_mw: Floats  # [bus], the part of that whose place is known; no buses without a network


class Lines:
    """What a network's branches carry as a slot opens."""

    def __init__(self, case: Case, opening: OperatingPoint) -> None:
        self._case = case
        if case.reduced:
            grid, point = grid_of(case), opening.on_the_grid(case, 0, 0 * case.contingency_mw)
            self._circuit = grid.circuit(point.tie_fraction)
            self._branch_mw = self._circuit.branch_flows_mw(grid.injections_mva(point).real)

    def placed_mw(self, lost_mw: Floats, before: IncidentEffects, after: IncidentEffects) -> Floats:
        """Lost output, [resource], and the flow of lost lines, at the buses where they fail."""
        if not self._case.reduced:
            return np.zeros(0)
        was, left = (self._case.branch_fraction(each.tie_fraction) for each in (before, after))
        stopped_mw = self._branch_mw * share_left(was - left, self._circuit.in_service)
        placed_mw = lost_mw @ grid_of(self._case).sites
        np.add.at(placed_mw, self._circuit.ends, stopped_mw[:, None] * [-1, 1])
        return placed_mw


def share_out(
    case: Case, after: Aftermath, rows: Ints, losses: Ints, scripted: list[Deficit]
) -> tuple[Coupling, Bools]:
    """For pairs of a row of the operating point and a loss. Mark those without a power flow.

    The sources are the regions' errors, the loss, and then each scripted deficit.
    """
    if case.reduced:
        pairs = zip(rows.tolist(), losses.tolist(), strict=True)
        couplings, unsound = zip(
            *(_reduced(case, after, *at, scripted) for at in pairs), strict=True
        )
        return Coupling(*map(np.array, zip(*couplings, strict=True))), np.array(unsound)
    regions = len(case.region_names)
    coupling = stated_coupling(case, after.point.slots[rows], np.arange(regions))
    others_mw = np.reshape(
        [each.deficit_mw for each in scripted] * len(rows), (len(rows), -1, regions)
    )
    sizes_mw = np.concatenate([after.deficit_mw[rows, losses, None], others_mw], axis=1)
    shares = np.concatenate([coupling.shares, sizes_mw * case.spec.security.step_factor], axis=1)
    if (damping := coupling.tie_damping_mw_per_hz).size:
        damping = damping * after.point.tie_fraction[rows] * ~after.losses.opens[losses]
    stated = Coupling(coupling.tie_factor, damping, shares, shares[..., :0], coupling.export_shares)
    return stated, np.zeros(len(rows), bool)


def _reduced(
    case: Case, after: Aftermath, row: int, loss: int, scripted: list[Deficit]
) -> tuple[Coupling, bool]:
    grid, losses, fixed_mw = grid_of(case), after.losses, after.fixed_mw[row, loss]
    point = after.point.on_the_grid(case, row, fixed_mw * (not loss), losses.rocof_limit[loss])
    if loss:
        tripped = trip(
            case, point, losses.trips[loss], losses.opens[loss], fixed_mw, losses.buses[loss]
        )
    else:
        tripped = Tripped(point, fixed_mw @ grid.struck)
    sources = [*error_sources(case, after.point.forecast_mw[row]), tripped.deficit_mw]
    for each in scripted:  # what has no place of its own is spread like the load
        placed_mw = each.placed_mw if each.placed_mw.size else 0 * grid.spread[0]
        rest_mw = each.deficit_mw - np.bincount(grid.network.region, placed_mw)
        sources.append(placed_mw + rest_mw @ grid.spread)
    reduced = reduce_at(case, tripped.point)
    matrices = CouplingMatrices.of(
        reduced, np.array(sources), grid.tie_factors(tripped.point.tie_fraction)
    )
    return matrices.coupling(case), reduced.has_no_power_flow
