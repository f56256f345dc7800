"""Which way of holding the security limits a case's settings ask for."""

from testbed.dispatch.baselines.big_m import BigM, embeddable
from testbed.dispatch.cuts.frequency import FrequencyCuts
from testbed.dispatch.cuts.simulators import by_bernstein, by_surrogate
from testbed.dispatch.cuts.ties import TieCuts
from testbed.dispatch.problem import SecurityMethod, SecurityProblem
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.security.losses import losses_of

log = logger(__name__)


def with_other_cuts(security: SecurityMethod) -> list[SecurityMethod]:
    """The method for the frequency limits, and then each other kind of cut that the case needs."""
    problem = security.problem
    if problem.case.spec.dispatch.security == "none" or not len(problem.case.rated_ties):
        return [security]
    return [security, TieCuts(problem)]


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
        return FrequencyCuts(problem, by_bernstein(problem.system))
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
    guide = by_surrogate(surrogate, problem.scenarios.limits) if surrogate and guided else None
    return FrequencyCuts(problem, guide=guide)
