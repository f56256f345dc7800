"""Dispatch the rest of a day. It must give a schedule even where none is feasible or secure."""

import math
from contextlib import suppress
from dataclasses import dataclass

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Plan, Schedule
from testbed.dispatch.audit.limits import BALANCE, broken_limits
from testbed.dispatch.cuts.frequency import FrequencyCuts
from testbed.dispatch.day import believed_days
from testbed.dispatch.formulation.model import require_dispatchable
from testbed.dispatch.problem import SecurityMethod, SecurityProblem
from testbed.dispatch.search.attempts import cheapest_secure, master_of
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.loop import Search
from testbed.exceptions import NoScheduleError
from testbed.logs import logger
from testbed.uncertainty.model import scaled
from testbed.uncertainty.sampling import CaseErrors

log = logger(__name__)


@dataclass(frozen=True, eq=False)
class IntradayPlanner:
    case: Case  # the whole day, whose scenarios are used again
    errors: CaseErrors
    seed: int

    def __call__(self, rest: Case, error_scale: Floats) -> Schedule:
        require_dispatchable(self.case)  # its scenarios are drawn for all of its slots
        log.info("dispatching again from %s", self.case.slot_label(self.case.slots - rest.slots))
        settings = rest.spec.dispatch
        days = believed_days(self.case, self.errors, self.seed)
        error_mw, step_mw = days.error_mw[:, -rest.slots :], days.step_mw[:, -rest.slots :]
        days = scaled(
            error_mw, step_mw, error_scale, rest.region_forecast_mw, rest.spec.uncertainty.step
        )
        deadline, problem = Deadline(settings.time_limit_s), SecurityProblem(rest, days, None)
        plan, held = _best_effort(problem, deadline)
        if not held and settings.security != "none":
            # A slack in use is no proof that it is needed.
            with suppress(NoScheduleError):
                cuts = FrequencyCuts(SecurityProblem(rest, days, None))
                cuts.refuse_impossible_slots()
                plan = cheapest_secure(cuts, deadline)
        if plan is None:
            raise NoScheduleError("no re-dispatch was found. Check the units' own limits")
        if faults := [b for b in broken_limits(rest, plan.schedule) if b.rule != BALANCE]:
            raise NoScheduleError(f"the re-dispatch failed its audit: {faults[0]}")
        return plan.schedule


def _best_effort(problem: SecurityProblem, deadline: Deadline) -> tuple[Plan | None, bool]:
    """With every slack open at a price. Also whether the plan holds the limits as they are."""
    security = SecurityMethod(problem)
    if problem.case.spec.dispatch.security != "none":
        cuts = security = FrequencyCuts(problem)
        cuts.settle_for_the_possible()
    search = Search(master_of(security, deadline, priced_slacks=True))
    search.master.open_slacks()
    plan = search.run()
    if not (plan and search.best and isinstance(security, FrequencyCuts)):
        return plan, False
    used_a_slack = not math.isclose(search.best.solution.cost, plan.total_cost, rel_tol=1e-6)
    return plan, not (problem.scenarios.is_widened or used_a_slack or security.gave_up)
