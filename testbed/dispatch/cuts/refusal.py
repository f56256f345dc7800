"""Why a day has no secure schedule: with a proof, or as far as the search could tell."""

import numpy as np

from testbed.arrays import Bools, Ints
from testbed.case.settings import NO_LOSS
from testbed.dispatch.cuts.contingencies import Points
from testbed.dispatch.problem import SecurityProblem
from testbed.exceptions import NoScheduleError
from testbed.security.indicators import SETTLED

_OTHER_WAYS = "a smaller loss or a wider limit"


def refuse_what_cannot_settle(problem: SecurityProblem, cells: Ints) -> None:
    """The one proof there is without a search.

    Where frequency settles does not depend on inertia, and more reserve always raises it. That
    does not hold of the nadir, since more gain can destabilise, nor on a network, whose losses
    follow the schedule, nor with relays, which more reserve can keep from firing. It also needs
    the errors and gains that a replay would use.
    """
    case, scenarios = problem.case, problem.scenarios
    as_replayed = case.spec.dispatch.dependence == "vine" and case.spec.replay.response != "droop"
    # A surplus or a split may do better with more of something than with the least.
    losses, regions = scenarios.cells.losses, len(case.region_names)
    cells = cells[~losses.opens[scenarios.cells.loss[cells]].any(axis=1)]
    cells = cells[(losses.trips @ case.can_draw == 0)[scenarios.cells.loss[cells]]]
    has_relays = case.products.is_block.any() or case.spec.embedded
    if case.reduced or case.follows_droop.any() or has_relays or not (as_replayed and len(cells)):
        return
    limits, most = scenarios.limits, scenarios.cells.safest[cells]
    tail, calm_hz = scenarios.settled_tail(cells, most)
    shown_hz = np.maximum(tail.lower_bound((1 - limits.confidence) / tail.cvar.size), calm_hz)
    excess_hz, fall_hz = shown_hz - limits.values[:, None], np.maximum(tail.cvar, calm_hz)
    if (failing := (excess_hz > 0).any(axis=(1, 2))).any():
        at, indicator, region = np.unravel_index(excess_hz.argmax(), excess_hz.shape)
        reserve_mw = most[at, regions : regions + len(problem.system.pools)].sum()
        scale = losses.limit_scale[scenarios.cells.loss[cells[at]], indicator]
        fault = SETTLED.fault.format(
            (fall_hz[at, indicator, region] - limits.values[indicator]) / scale
        )
        raise NoScheduleError(
            f"{_place(problem, cells[at], int(region), tail.cvar.shape[2])}: no secure schedule "
            f"exists. With all {reserve_mw:.0f} MW of reserve, {fault}"
            f"{_others(problem, cells[failing])}. It needs more reserve, {_OTHER_WAYS}"
        )


def none_found(problem: SecurityProblem, safest: Points, unstable: Bools) -> str:
    """`safest` is the whole day of the safest schedule that was tried, without any margin."""
    at, limits, cells = (
        int(safest.worst.argmax()),
        problem.scenarios.limits,
        problem.scenarios.cells,
    )
    cell, ratios = safest.cells[at], safest.cvar_over_limit[at]
    indicator, region = np.unravel_index(ratios.argmax(), ratios.shape)
    judged, regions = limits.judged[indicator], len(problem.case.region_names)
    limit = limits.values[indicator] / cells.losses.limit_scale[cells.loss[cell], indicator]
    fault, advice = judged.fault.format((ratios.max() - 1) * limit), judged.advice
    if ratios.max() * limits.values[indicator] >= problem.case.spec.nominal_hz / 2:
        fault = "frequency collapses"
        advice = "more inertia or reserve there"
    if unstable[at]:
        fault, advice = "a swing keeps growing", "faster responses or more damping"
    ways = np.split(safest.levers[at, regions:-regions], problem.system.ways)
    reserve_mw = ways[judged.is_rise].sum()
    return (
        f"{_place(problem, cell, int(region), ratios.shape[1])}: no secure schedule was found, "
        f"though one may exist. In the safest that was tried, with {reserve_mw:.0f} MW of reserve, "
        f"{fault}{_others(problem, safest.cells[safest.worst > 1])}. Try {advice}, {_OTHER_WAYS}"
    )


def _place(problem: SecurityProblem, cell: int, region: int, regions: int) -> str:
    case, cells = problem.case, problem.scenarios.cells
    merged = regions < len(case.region_names)
    where = "the centre of inertia" if merged else f"region {case.region_names[region]}"
    name = cells.losses.names[cells.loss[cell]]
    under = ", under forecast errors alone" if name == NO_LOSS else f", loss {name}"
    loss = "" if case.has_one_loss else under
    return f"{case.slot_label(int(cells.slot[cell]))}, {where}{loss}"


def _others(problem: SecurityProblem, failing: Ints) -> str:
    others = len(np.unique(problem.scenarios.cells.slot[failing])) - 1
    return f". {others} more slots fail too" if others else ""
