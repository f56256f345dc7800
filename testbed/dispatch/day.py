"""Dispatch one day."""

import logging
import math
import time
from dataclasses import replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from testbed.case.model import Case
from testbed.case.schedule import Plan
from testbed.dispatch.audit import audit
from testbed.dispatch.diagnosis import diagnose
from testbed.dispatch.model import build_model
from testbed.dispatch.search import Search
from testbed.dispatch.security.big_m import BigM, embeddable
from testbed.dispatch.security.cuts import Cuts
from testbed.dispatch.security.deliverability import Deliverable
from testbed.dispatch.security.evaluators import by_bernstein, by_simulator, by_surrogate
from testbed.dispatch.security.interface import MethodFactory, SecurityMethod, SecurityProblem
from testbed.dispatch.solver import SolverStoppedError
from testbed.errors import InputError, NoScheduleError
from testbed.network.line_ties import line_coefficients_mw_per_rad
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.model import Draws
from testbed.uncertainty.sampling import CaseErrors, sample_days
from testbed.uncertainty.streams import Purpose

log = logging.getLogger(__name__)


def plan_day(
    case: Case,
    errors: CaseErrors | None,
    surrogate: Surrogate | None,
    seed: int,
    method: MethodFactory | None = None,
) -> Plan:
    """Build the model, search for its cheapest secure schedule, and have that audited."""
    deadline = time.monotonic() + case.spec.dispatch.time_limit_s
    problem = SecurityProblem(case, believed_days(case, errors, seed), surrogate)
    security = (method or built_in_method)(problem)
    security.refuse_impossible_slots()
    log.info("dispatching %d units over %d slots", len(case.spec.units), case.slots)
    start = _start_for(security, deadline)
    search = start_search(problem, security, deadline)
    if start:
        security.start_from(start.schedule)
    plan = search.run(start)
    if plan is None:
        raise NoScheduleError(diagnose(search))
    _require_a_clean_audit(case, plan)
    return plan


def believed_days(case: Case, errors: CaseErrors | None, seed: int) -> Draws:
    """The dispatcher's scenarios; none are needed without security."""
    settings = case.spec.dispatch
    if errors is None or settings.security == "none":
        return Draws(*np.zeros((2, 1, *case.load_mw.shape)))
    return sample_days(
        case, errors, seed, Purpose.DISPATCH, range(settings.scenarios), settings.dependence
    )


def built_in_method(problem: SecurityProblem) -> SecurityMethod:
    settings, surrogate = problem.case.spec.dispatch, problem.surrogate
    unified = settings.security == "unified"
    if settings.security == "none":
        return SecurityMethod(problem)
    if settings.method in ("big-m", "bernstein"):
        log.warning(
            "the simulator does not check %s's schedule: only a replay shows if it is secure",
            settings.method,
        )
    if settings.method == "bernstein":
        return Cuts(problem, by_bernstein(problem.system), None)
    if settings.method == "big-m":
        if unified:
            raise InputError(
                "dispatch.method big-m embeds the regional surrogate, so it can't be unified"
            )
        return BigM(embeddable(problem))
    # The surrogate has learnt the regions' frequencies, not that of their centre of inertia.
    guided = settings.method == "surrogate" and not unified
    return Cuts(
        problem,
        by_simulator(problem.system, unified),
        by_surrogate(surrogate) if surrogate and guided else None,
    )


def start_search(
    problem: SecurityProblem, security: SecurityMethod, deadline: float, priced_slacks: bool = False
) -> Search:
    case = problem.case
    if case.spec.dispatch.security != "none" and len(case.rated_ties):
        security = Deliverable(security, problem)
    with PauseGC():
        model = build_model(problem.system, priced_slacks)
        rows = model.nconstraints()
        security.build(model)
    return Search(case, model, security, deadline, rows)


def _start_for(security: SecurityMethod, deadline: float) -> Plan | None:
    try:
        guide = security.guide()
        return start_search(guide.problem, guide, deadline).run() if guide else None
    except SolverStoppedError:
        raise
    except NoScheduleError:
        return None


def _require_a_clean_audit(case: Case, plan: Plan) -> None:
    found = audit(case, plan.schedule)
    faults = [str(breach) for breach in found.breaches[:5]]
    if not math.isclose(found.total_cost, plan.total_cost, rel_tol=1e-5, abs_tol=0.01):
        faults.append(f"it costs {found.total_cost:.2f}, not {plan.total_cost:.2f}")
    if faults:
        raise NoScheduleError(f"the solver's schedule failed its audit: {'; '.join(faults)}")


def with_slot_ties(case: Case) -> Case:
    """Under `physics.ties = "power-flow"`, give each slot its own tie coefficients.

    They are taken at the day's schedule without security, since the secure one depends on them.
    """
    if case.spec.physics.ties != "power-flow":
        return case

    log.info("finding each slot's power flow")
    dispatch = case.spec.dispatch.model_copy(update={"security": "none"})
    plain = plan_day(
        replace(case, spec=case.spec.model_copy(update={"dispatch": dispatch})), None, None, 0
    )
    found = line_coefficients_mw_per_rad(case, plain.schedule)
    stated = np.array([tie.synchronizing_mw_per_rad or 1 for tie in case.spec.ties])
    return replace(case, series=case.series._replace(tie_factor=found / stated))
