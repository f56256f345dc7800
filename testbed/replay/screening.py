"""Make a run's screens, and say in its log what they did."""

import math
from collections.abc import Sequence

import numpy as np

from testbed.case.model import Case
from testbed.cores import in_threads
from testbed.dynamics.system import system_of
from testbed.logs import logger
from testbed.progress import advance, task
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.probing import Probe
from testbed.replay.quantities import quantities_of
from testbed.replay.results import Values
from testbed.replay.screen import Screen, Screened
from testbed.replay.setup import slot_errors
from testbed.replay.timeline import Timeline
from testbed.security.indicators import INDICATORS

log = logger(__name__)

LEAST_DAYS = 1000  # with fewer, the pilot would take most of them
_MOST_FIRST_DAYS = 4096
_MOST_VALUES_DRAWN, _VALUES_AT_ONCE = (
    30_000_000,
    600_000,
)  # these bound the memory, as does the next
_MOST_SIZE = 12_000_000  # slots times losses times regions squared; about 600 MB
_SURE = 5  # standard errors, by which the run's tail may start lower than that of its first days

# The variables that say which values are estimates. Each has a bit for each of its quantities.
MARKS = {
    "estimated": [it.variable for it in INDICATORS],
    "coi_estimated": ["coi_nadir_hz", "coi_rocof_hz_per_s"],
    "flow_estimated": ["peak_flow_mw", "settled_flow_mw"],
}


def screens_for(
    dispatched: DispatchedCase, days: SampledDays, timeline: Timeline, stops: Sequence[int]
) -> list[Screen] | None:
    """By slot, for a run that ends after one of these numbers of days; None if it has no use."""
    case = dispatched.case
    first = min(stops[-1], _MOST_FIRST_DAYS, _MOST_VALUES_DRAWN // case.load_mw.size)
    if case.has_one_loss or not case.spec.replay.screen or stops[-1] < LEAST_DAYS:
        return None
    losses = max(len(timeline.by_loss(slot)) for slot in (0, case.slots // 2))
    if first < LEAST_DAYS or case.load_mw.size * losses * len(case.region_names) > _MOST_SIZE:
        log.info("this schedule is too long to screen, so every loss is simulated on every day")
        return None
    size, tail = max(_VALUES_AT_ONCE // case.load_mw.size, 1), 1 - case.spec.security.beta
    parts = [range(start, min(start + size, first)) for start in range(0, first, size)]
    drawn = list(in_threads(lambda part: days.draw(dispatched, part), parts))
    apart = max(abs(1 / first - 1 / stop) for stop in stops)
    share = tail + _SURE * math.sqrt(tail * (1 - tail) * apart)

    def screen(slot: int) -> Screen:
        probe = Probe(system_of(case), timeline.by_loss(slot))
        errors = (np.vstack([vars(it)[name][:, slot] for it in drawn]) for name in vars(drawn[0]))
        error_mw, step_mw = errors
        met = slot_errors(case, probe.setups[0], error_mw, step_mw, days.error_scale)
        advance()
        return Screen(probe, met, share)

    with task("fitting and auditing the screen", case.slots):
        return list(in_threads(screen, range(case.slots)))


def marks(case: Case, screened: Screened, audit_failed: bool) -> Values:
    """The run file's variables, [day, ...]."""
    quantities, is_estimate = quantities_of(case), screened.is_estimate
    own = {name: is_estimate[rows] for name, rows in quantities.rows.items()}
    for it, magnitude in zip(
        quantities.limits.judged, quantities.magnitudes(is_estimate), strict=True
    ):
        own[it.variable] = own[it.variable] | magnitude
    own["settled_flow_mw"] = own["highest_settled_flow_mw"] | own["lowest_settled_flow_mw"]
    values = {
        mark: np.packbits([own[name] for name in names], 0, "little")[0].view(np.int8).T
        for mark, names in MARKS.items()
    }
    return values | {
        "coi_estimated": values["coi_estimated"][:, 0],
        "simulated_losses": screened.simulated.astype(np.int16),
        "audit_failed": np.full(len(screened.simulated), audit_failed),
    }
