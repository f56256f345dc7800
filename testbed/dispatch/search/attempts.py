"""Run the search for a method, and where it finds nothing, try again or say why."""

from contextlib import suppress

import numpy as np

from testbed.case.schedule import Plan
from testbed.dispatch.baselines.big_m import BigM
from testbed.dispatch.cuts.frequency import FrequencyCuts
from testbed.dispatch.cuts.pool import CutPool, StalledError
from testbed.dispatch.methods import with_other_cuts
from testbed.dispatch.problem import SecurityMethod, SecurityProblem
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.diagnosis import diagnose
from testbed.dispatch.search.last_resort import find_a_secure_schedule
from testbed.dispatch.search.loop import AT_ONCE, Search
from testbed.dispatch.search.master import Master
from testbed.dispatch.search.securing import Secure, secure
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.exceptions import NoScheduleError
from testbed.logs import logger
from testbed.security.margin import days_planned_for

log = logger(__name__)

_COSTLY_MARGIN = 0.1  # of a limit


def cheapest_secure(security: SecurityMethod, deadline: Deadline) -> Plan:
    if isinstance(security, FrequencyCuts):
        return _by_cuts(security, deadline)
    guide = _guides_plan(security, deadline)
    master, known = master_of(security, deadline), None
    if guide:
        log.info("the solver starts from the guide's schedule, and searches the whole model")
        security.start_from(guide.schedule)
        known = Secure(master.solution_at(guide.schedule.committed, guide.total_cost), guide)
        if not isinstance(security, BigM):  # whose guide holds the same limits
            with suppress(StalledError):
                start, known = known.solution, None
                known = secure(master, start, np.inf)
    if plan := Search(master, known).run(AT_ONCE if guide else None):
        return plan
    raise NoScheduleError(diagnose(master))


def master_of(security: SecurityMethod, deadline: Deadline, priced_slacks: bool = False) -> Master:
    model = security.problem.model(priced_slacks)
    return Master(CutPool(model, with_other_cuts(security)), deadline)


def _by_cuts(cuts: FrequencyCuts, deadline: Deadline) -> Plan:
    """Cuts alone secure most days. Where they fail, any secure schedule sets them right."""
    problem, spec = cuts.problem, cuts.problem.case.spec
    if days_planned_for(spec) > spec.replay.samples and not problem.scenarios.is_certain:
        log.warning(
            "at this beta, a verdict needs replay.samples of about %d", days_planned_for(spec)
        )
    plan = None
    if cuts.has_a_secure_reference:
        plan = Search(master_of(cuts, deadline), has_a_last_resort=True).run()
    _warn_of_a_costly_margin(problem)  # it may be why there is none, and the next search is slow
    if plan:
        return plan
    safest = find_a_secure_schedule(problem, cuts.simulator, deadline)
    if safest is None:
        plain = CutPool(problem.model(), [SecurityMethod(problem)])
        raise NoScheduleError(diagnose(Master(plain, deadline)))
    _warn_of_reduced_margins(problem)
    cuts.begin_again(safest.levers, safest.measured, safest.decisions)
    return Search(master_of(cuts, deadline), safest.secure).run() or safest.secure.plan


def _guides_plan(security: SecurityMethod, deadline: Deadline) -> Plan | None:
    try:
        guide = security.guide()
        return Search(master_of(guide, deadline)).run() if guide else None
    except SolverStoppedError:
        raise
    except NoScheduleError:
        return None


def _warn_of_a_costly_margin(problem: SecurityProblem) -> None:
    if (share := problem.scenarios.margins.taken_by_the_rarest) > _COSTLY_MARGIN:
        log.warning(
            "the rarest of %s days takes %.0f%% of a limit as a margin. Twice the replay.samples "
            "would need about half of that, and cost less",
            f"{days_planned_for(problem.case.spec):,}",
            100 * share,
        )


def _warn_of_reduced_margins(problem: SecurityProblem) -> None:
    if len(tight := np.flatnonzero(problem.scenarios.margins.share < 1)):
        log.warning(
            "%d slots, first %s, hold their limits with less than the usual margin. A verdict may "
            "need more days",
            len(tight),
            problem.case.slot_label(int(tight[0])),
        )
