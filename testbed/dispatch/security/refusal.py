"""Why a day has no secure schedule: with a proof, or as far as the search could tell."""

import numpy as np

from testbed.arrays import Bools, Ints
from testbed.dispatch.security.interface import SecurityProblem
from testbed.dispatch.security.tangents import Points
from testbed.exceptions import NoScheduleError

_FAULTS = {
    "nadir": "the nadir is {:.3g} Hz too deep",
    "rocof": "the RoCoF is {:.3g} Hz/s too steep",
    "settled": "frequency settles {:.3g} Hz too low",
}
_ADVICE = {
    "nadir": "more or faster reserve",
    "rocof": "more inertia there, or very fast reserve",
    "settled": "more reserve",
}
_OTHER_WAYS = "a smaller contingency or a wider limit"


def refuse_what_cannot_settle(problem: SecurityProblem, slots: Ints) -> None:
    """The one proof there is without a search.

    Where frequency settles does not depend on inertia, and more reserve always raises it. That
    does not hold of the nadir, since more gain can destabilise, nor on a network, whose losses
    follow the schedule. It also needs the errors and gains that a replay would use.
    """
    case, scenarios = problem.case, problem.scenarios
    as_replayed = case.spec.dispatch.dependence == "vine" and case.spec.replay.response != "droop"
    if case.reduced or not as_replayed or not len(slots):
        return
    limits, most = scenarios.limits, problem.most_inertia_and_reserve[slots]
    tail = scenarios.settled_tail(slots, most)
    limit_hz = min(limits.nadir_hz, limits.settled_hz or np.inf)
    lowest_hz = tail.lower_bound((1 - limits.confidence) / tail.cvar.size)
    if (failing := (lowest_hz > limit_hz).any(axis=1)).any():
        at, region = np.unravel_index(lowest_hz.argmax(), lowest_hz.shape)
        reserve_mw = most[at, len(case.region_names) :].sum()
        fault = _FAULTS["settled"].format(tail.cvar[at, region] - limit_hz)
        raise NoScheduleError(
            f"{_place(problem, slots[at], int(region), tail.cvar.shape[1])}: no secure schedule "
            f"exists. With all {reserve_mw:.0f} MW of reserve, {fault}{_others(failing.sum())}. "
            f"It needs more reserve, {_OTHER_WAYS}"
        )


def none_found(problem: SecurityProblem, safest: Points, unstable: Bools) -> str:
    """`safest` is the whole day of the safest schedule that was tried, without any margin."""
    slot, limits = int(safest.worst.argmax()), problem.scenarios.limits
    ratios = safest.cvar_over_limit[slot]
    indicator, region = np.unravel_index(ratios.argmax(), ratios.shape)
    name, regions = limits.indicators[indicator], len(problem.case.region_names)
    fault = _FAULTS[name].format((ratios.max() - 1) * limits.values[indicator])
    advice = _ADVICE[name]
    if unstable[slot]:
        fault, advice = "a swing keeps growing", "faster responses or more damping"
    reserve_mw = safest.inertia_and_reserve[slot, regions:].sum()
    return (
        f"{_place(problem, slot, int(region), ratios.shape[1])}: no secure schedule was found, "
        f"though one may exist. In the safest that was tried, with {reserve_mw:.0f} MW of reserve, "
        f"{fault}{_others((safest.worst > 1).sum())}. Try {advice}, {_OTHER_WAYS}"
    )


def _place(problem: SecurityProblem, slot: int, region: int, regions: int) -> str:
    case = problem.case
    merged = regions < len(case.region_names)
    where = "the centre of inertia" if merged else f"region {case.region_names[region]}"
    return f"{case.slot_label(int(slot))}, {where}"


def _others(failing: int) -> str:
    return f". {failing - 1} more slots fail too" if failing > 1 else ""
