"""Dispatch one day."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pyomo.common.gc_manager import PauseGC

from testbed.case.carry import ready_for_outages
from testbed.case.model import Case
from testbed.case.schedule import Plan
from testbed.dispatch.audit import audit
from testbed.dispatch.baselines.big_m import BigM, embeddable
from testbed.dispatch.cuts.frequency import FrequencyCuts
from testbed.dispatch.cuts.simulators import by_bernstein, by_simulator, by_surrogate
from testbed.dispatch.cuts.ties import Deliverable
from testbed.dispatch.formulation.model import require_dispatchable
from testbed.dispatch.formulation.own_constraints import OwnConstraint, add_own_constraints
from testbed.dispatch.problem import MethodFactory, SecurityMethod, SecurityProblem
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.diagnosis import diagnose
from testbed.dispatch.search.last_resort import find_a_secure_schedule
from testbed.dispatch.search.loop import Search
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.dynamics.system import System
from testbed.exceptions import InputError, NoScheduleError
from testbed.logs import logger
from testbed.network.line_ties import line_coefficients_mw_per_rad
from testbed.operation.point import operating_point
from testbed.security.losses import losses_of
from testbed.security.margin import days_planned_for
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.model import Draws
from testbed.uncertainty.sampling import CaseErrors, extreme_days, sample_scenarios

log = logger(__name__)

_DEAR_SHARE_OF_LIMIT = 0.1
_MOST_REHEARSED = 20_000  # days; among more than these, one bad day hardly widens a bound


def plan_day(
    case: Case,
    errors: CaseErrors | None,
    surrogate: Surrogate | None,
    seed: int,
    method: MethodFactory | None = None,
    constraints: Sequence[OwnConstraint] = (),
) -> Plan:
    """Build the model, search for its cheapest secure schedule, and have that audited."""
    deadline, case = Deadline(case.spec.dispatch.time_limit_s), ready_for_outages(case)
    return solve(security_problem(case, errors, surrogate, seed, constraints), deadline, method)


def solve(
    problem: SecurityProblem, deadline: Deadline, method: MethodFactory | None = None
) -> Plan:
    case = problem.case
    security = (method or built_in_method)(problem)
    security.refuse_impossible_slots()
    log.info("dispatching %d units over %d slots", len(case.spec.units), case.slots)
    too_few = days_planned_for(case.spec) > case.spec.replay.samples
    if isinstance(security, FrequencyCuts) and too_few and not problem.scenarios.is_certain:
        log.warning(
            "at this beta, a verdict needs replay.samples of about %d", days_planned_for(case.spec)
        )
    plan = (
        cut_until_secure(security, deadline)
        if isinstance(security, FrequencyCuts)
        else _search(problem, security, deadline)
    )
    if isinstance(security, FrequencyCuts):
        _warn_of_a_dear_margin(problem)
    _require_a_clean_audit(case, plan)
    return plan


def _warn_of_a_dear_margin(problem: SecurityProblem) -> None:
    if (share := problem.scenarios.margins.taken_by_the_rarest) > _DEAR_SHARE_OF_LIMIT:
        log.warning(
            "the rarest of %s days takes %.0f%% of a limit as a margin. Twice the replay.samples "
            "would need about half of that, and cost less",
            f"{days_planned_for(problem.case.spec):,}",
            100 * share,
        )


def cut_until_secure(cuts: FrequencyCuts, deadline: Deadline) -> Plan:
    """Cuts alone secure most days. Where they fail, any secure schedule sets them right."""
    problem = cuts.problem
    if cuts.has_a_secure_reference and (plan := start_search(problem, cuts, deadline).run()):
        return plan
    _warn_of_a_dear_margin(problem)  # it may be the cause, and the next search can be slow
    safest = find_a_secure_schedule(problem, cuts.simulator, deadline)
    if safest is None:
        raise NoScheduleError(
            diagnose(_search_of(problem, SecurityMethod(problem), deadline, False))
        )
    if len(tight := np.flatnonzero(problem.scenarios.margins.share < 1)):
        log.warning(
            "%d slots, first %s, hold their limits with less than the usual margin. A verdict may "
            "need more days",
            len(tight),
            problem.case.slot_label(int(tight[0])),
        )
    cuts.begin_again(safest.levers)
    return start_search(problem, cuts, deadline).run(safest.plan, safest.objective) or safest.plan


def _search(problem: SecurityProblem, security: SecurityMethod, deadline: Deadline) -> Plan:
    start = _start_for(security, deadline)
    search = start_search(problem, security, deadline)
    if start:
        security.start_from(start.schedule)
    if plan := search.run(start):
        return plan
    raise NoScheduleError(diagnose(search))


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
    own = [partial(add_own_constraints, constraints)] * bool(constraints)
    return SecurityProblem(case, believed_days(case, errors, seed), surrogate, extremes, own)


def believed_days(case: Case, errors: CaseErrors | None, seed: int) -> Draws:
    """The dispatcher's scenarios; one will do without security, or where nothing is random."""
    settings = case.spec.dispatch
    if errors is None or settings.security == "none" or errors.are_nil(case):
        return Draws(*np.zeros((2, 1, *case.load_mw.shape)))
    return sample_scenarios(case, errors, seed)


def built_in_method(problem: SecurityProblem) -> SecurityMethod:
    settings, surrogate = problem.case.spec.dispatch, problem.surrogate
    unified = settings.security == "unified"
    if settings.security == "none":
        return SecurityMethod(problem)
    case = problem.case
    if unified and losses_of(case).opens.any():
        raise InputError(
            "dispatch.security=unified sees one frequency, and so no loss of a tie or a DC link. "
            "Set dispatch.security=regional"
        )
    if settings.method in ("big-m", "bernstein"):
        if not case.has_one_loss or case.follows_droop.any() or problem.system.starts_hz:
            raise InputError(
                f"dispatch.method {settings.method} is the paper's, and knows one loss, falling "
                "frequency from nominal, and contracted reserve. For n-1, [[losses]], a zenith "
                "limit, prefault_hz or fixed droop, set dispatch.method=surrogate"
            )
        log.warning(
            "the simulator does not check %s's schedule: only a replay shows if it is secure",
            settings.method,
        )
    if settings.method == "bernstein":
        if problem.system.structure.switches or any(
            s.stages for s in problem.system.shapes.values()
        ):
            raise InputError(
                "dispatch.method bernstein knows a lag, a turbine and a deadband, and no further "
                "stage, block or relay. Set dispatch.method=surrogate"
            )
        return FrequencyCuts(problem, by_bernstein(problem.system), None)
    if settings.method == "big-m":
        if unified:
            raise InputError(
                "dispatch.method big-m embeds the regional surrogate, so it can't be unified"
            )
        return BigM(embeddable(problem))
    # The surrogate has learnt the regions' frequencies, not that of their centre of inertia.
    guided = settings.method == "surrogate" and not unified
    # Nor does it know of a start off nominal, fixed droops, or a system that has lost a tie.
    guided &= not problem.system.starts_hz
    guided &= not (case.follows_droop.any() or (losses_of(case).opens & ~case.dc_links).any())
    return FrequencyCuts(
        problem,
        by_simulator(problem.system, unified),
        by_surrogate(surrogate, problem.scenarios.limits) if surrogate and guided else None,
    )


def start_search(
    problem: SecurityProblem,
    security: SecurityMethod,
    deadline: Deadline,
    priced_slacks: bool = False,
) -> Search:
    if problem.case.spec.dispatch.security != "none" and len(problem.case.rated_ties):
        security = Deliverable(security, problem)
    return _search_of(problem, security, deadline, priced_slacks)


def _search_of(
    problem: SecurityProblem, security: SecurityMethod, deadline: Deadline, priced_slacks: bool
) -> Search:
    with PauseGC():
        model = problem.model(priced_slacks)
        rows = model.nconstraints()
        security.build(model)
    return Search(problem.case, model, security, deadline, rows)


def _start_for(security: SecurityMethod, deadline: Deadline) -> Plan | None:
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
    point = operating_point(System(case), plain.schedule)
    points = (point.on_the_grid(case, slot, case.contingency_mw) for slot in range(case.slots))
    found = line_coefficients_mw_per_rad(case, points)
    stated = np.array([tie.synchronizing_mw_per_rad or 1 for tie in case.spec.ties])
    return replace(case, series=case.series._replace(tie_factor=found / stated))
