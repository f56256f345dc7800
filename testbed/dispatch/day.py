"""Dispatch one day."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from testbed.case.carry import ready_for_outages
from testbed.case.model import Case
from testbed.case.schedule import Plan
from testbed.dispatch.audit import audit
from testbed.dispatch.formulation.model import require_dispatchable
from testbed.dispatch.formulation.own_constraints import OwnConstraint, add_own_constraints
from testbed.dispatch.methods import built_in_method
from testbed.dispatch.problem import MethodFactory, SecurityProblem
from testbed.dispatch.search.attempts import cheapest_secure
from testbed.dispatch.search.deadline import Deadline
from testbed.dynamics.system import System
from testbed.exceptions import NoScheduleError
from testbed.logs import logger
from testbed.network.line_ties import line_coefficients_mw_per_rad
from testbed.operation.point import operating_point
from testbed.security.margin import days_planned_for
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.model import Draws
from testbed.uncertainty.sampling import CaseErrors, extreme_days, sample_scenarios

log = logger(__name__)

_MOST_REHEARSED = 20_000  # days; among more than these, one bad day hardly widens a bound


def plan_day(
    case: Case,
    errors: CaseErrors | None,
    surrogate: Surrogate | None,
    seed: int,
    method: MethodFactory | None = None,
    constraints: Sequence[OwnConstraint] = (),
) -> Plan:
    deadline, case = Deadline(case.spec.dispatch.time_limit_s), ready_for_outages(case)
    return solve(security_problem(case, errors, surrogate, seed, constraints), deadline, method)


def solve(
    problem: SecurityProblem, deadline: Deadline, method: MethodFactory | None = None
) -> Plan:
    """Choose the method, search for the cheapest secure schedule, and have that audited."""
    case, security = problem.case, (method or built_in_method)(problem)
    security.refuse_impossible_slots()
    log.info("dispatching %d units over %d slots", len(case.spec.units), case.slots)
    plan = cheapest_secure(security, deadline)
    _require_a_clean_audit(case, plan)
    return plan


def security_problem(
    case: Case,
    errors: CaseErrors | None,
    surrogate: Surrogate | None,
    seed: int,
    constraints: Sequence[OwnConstraint],
) -> SecurityProblem:
    require_dispatchable(case)
    settings, extremes = case.spec.dispatch, None
    is_random = errors and not errors.are_nil(case)
    if errors and is_random and settings.security != "none" and settings.margin_standard_errors:
        extremes = extreme_days(
            case, errors, seed, min(days_planned_for(case.spec), _MOST_REHEARSED)
        )
    own = [partial(add_own_constraints, constraints)] if constraints else []
    return SecurityProblem(case, believed_days(case, errors, seed), surrogate, extremes, own)


def believed_days(case: Case, errors: CaseErrors | None, seed: int) -> Draws:
    """The dispatcher's scenarios; one will do without security, or where nothing is random."""
    settings = case.spec.dispatch
    if errors is None or settings.security == "none" or errors.are_nil(case):
        return Draws(*np.zeros((2, 1, *case.load_mw.shape)))
    return sample_scenarios(case, errors, seed)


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
    point = operating_point(System(case), plain.schedule)
    points = (point.on_the_grid(case, slot, case.contingency_mw) for slot in range(case.slots))
    found = line_coefficients_mw_per_rad(case, points)
    stated = np.array([tie.synchronizing_mw_per_rad or 1 for tie in case.spec.ties])
    return replace(case, series=case.series._replace(tie_factor=found / stated))
