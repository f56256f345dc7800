"""Dispatch the rest of a day. It must give a schedule even where none is feasible or secure."""

import logging
import time
from dataclasses import dataclass

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.audit import BALANCE, audit
from testbed.dispatch.day import believed_days, start_search
from testbed.dispatch.security.cuts import Cuts
from testbed.dispatch.security.evaluators import by_simulator
from testbed.dispatch.security.interface import SecurityMethod, SecurityProblem
from testbed.errors import NoScheduleError
from testbed.uncertainty.model import scaled
from testbed.uncertainty.sampling import CaseErrors

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class IntradayPlanner:
    case: Case  # the whole day, whose scenarios are used again
    errors: CaseErrors
    seed: int

    def __call__(self, rest: Case, error_scale: Floats) -> Schedule:
        log.info("dispatching again from %s", self.case.slot_label(self.case.slots - rest.slots))
        settings = rest.spec.dispatch
        days = believed_days(self.case, self.errors, self.seed)
        error_mw, step_mw = days.error_mw[:, -rest.slots :], days.step_mw[:, -rest.slots :]
        days = scaled(
            error_mw, step_mw, error_scale, rest.region_forecast_mw, rest.spec.uncertainty.step
        )
        problem = SecurityProblem(rest, days, None)
        security = SecurityMethod(problem)
        if settings.security != "none":
            cuts = security = Cuts(
                problem, by_simulator(problem.system, settings.security == "unified"), None
            )
            cuts.settle_for_the_possible()
        search = start_search(
            problem, security, time.monotonic() + settings.time_limit_s, priced_slacks=True
        )
        search.open_slacks()
        plan = search.run()
        if plan is None:
            raise NoScheduleError("no re-dispatch meets the units' own limits")
        if faults := [b for b in audit(rest, plan.schedule).breaches if b.rule != BALANCE]:
            raise NoScheduleError(f"the re-dispatch failed its audit: {faults[0]}")
        return plan.schedule
