"""Why a given schedule can't be called secure: what would really run is another one."""

from collections.abc import Iterator

import numpy as np

from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.limits import BALANCE, RAMP, RAMP_WITH_RESERVE
from testbed.dispatch.audit.terms import Breach
from testbed.dynamics.system import System
from testbed.exceptions import some_of

# These leave each slot possible by itself. Any other limit of a unit, store or link does not.
_BETWEEN_SLOTS = (
    *(RAMP, RAMP_WITH_RESERVE, "the limit on starting or stopping", "the limit on stopping"),
    *("the minimum up time", "the minimum down time", "must-run", "the final energy"),
)
# Of an island's load. A surplus may be the network's losses, and turning it down leaves more
# headroom, so more of it passes. A shortfall is made up from headroom, and so eats into reserve.
_MOST_SHORTFALL, _MOST_SURPLUS, _MOST_OF_THE_RESERVE = 0.01, 0.05, 0.02


def doubts(case: Case, schedule: Schedule, breaches: list[Breach]) -> Iterator[str]:
    """`breaches` are those beyond rounding."""
    spec = case.spec
    bound = {it.name for it in (*spec.fleet, *spec.storage)}
    bound |= {tie.name for tie in spec.ties if not tie.couples}
    grave = (b for b in breaches if b.subject in bound and b.rule not in (*_BETWEEN_SLOTS, BALANCE))
    if names := dict.fromkeys(breach.subject for breach in grave):
        yield f"{some_of(names)} can't run as scheduled. What would run instead is not judged."
    yield from _of_the_balance(case, schedule, [breach.slot for breach in breaches])


def _of_the_balance(case: Case, schedule: Schedule, faulty: list[int]) -> Iterator[str]:
    """Each [slot, region] is of the region's whole island. Plants give their forecast at most."""
    coming_mw = schedule.all_output_mw
    case.by_kind(coming_mw)[1][:] = np.minimum(schedule.plant_output_mw, case.forecast_mw)
    surplus_mw = coming_mw @ case.homes - case.load_mw - schedule.flow_mw @ case.tie_incidence
    surplus_mw, load_mw = surplus_mw @ case.joined, case.load_mw @ case.joined
    reserve_mw = (
        case.products.summed(System(case).reserves_mw(schedule)[0]) @ case.homes @ case.joined
    )
    listed = np.isin(np.arange(case.slots), faulty)[:, None]
    for off_mw, most_mw, words in (
        (
            -surplus_mw,
            np.minimum(_MOST_SHORTFALL * load_mw, _MOST_OF_THE_RESERVE * reserve_mw),
            "short of",
        ),
        (surplus_mw, _MOST_SURPLUS * load_mw, "above"),
    ):
        if (far := listed & (off_mw > most_mw + 1e-3)).any():
            yield (
                f"In {far.any(axis=1).sum()} of {case.slots} slots the schedule is {words} the "
                f"load, by up to {off_mw[far].max():,.4g} MW. What would balance it is not judged."
            )
