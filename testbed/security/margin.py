"""The room that a dispatcher leaves under a limit, so that a replay can show the limit to hold."""

from testbed.arrays import Floats
from testbed.case.spec import CaseSpec
from testbed.security.cvar import Tail

# Below this the margin would be most of the limit. It is better to replay more days.
_LEAST_DAYS_IN_THE_TAIL = 200
_DRAWS_PER_SCENARIO = 2  # an evenly spread scenario is worth at least this many random ones


def days_planned_for(spec: CaseSpec) -> int:
    return max(spec.replay.samples, round(_LEAST_DAYS_IN_THE_TAIL / (1 - spec.security.beta)))


def margin(spec: CaseSpec, tail: Tail, unseen: Floats | float) -> Floats:
    """The width of the verdict's bound, and more for the luck of the replayed days.

    That takes several standard errors: every slot must pass, and a bad day widens the bound too.
    """
    standard_errors = spec.dispatch.margin_standard_errors
    if not standard_errors:
        return 0 * tail.cvar
    days = days_planned_for(spec)
    bound = tail.with_samples(days).upper_bound(1 - spec.security.confidence, unseen)
    luck = tail.with_samples(
        min(days, _DRAWS_PER_SCENARIO * spec.dispatch.scenarios)
    ).standard_error
    return bound - tail.cvar + standard_errors * luck
