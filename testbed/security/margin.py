"""The room that a dispatcher leaves under a limit, so that a replay can show the limit to hold."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.spec import CaseSpec
from testbed.security.cvar import Tail

# Below this the margin would be most of the limit. It is better to replay more days.
_LEAST_DAYS_IN_THE_TAIL = 200
_DRAWS_PER_SCENARIO = 2  # an evenly spread scenario is worth at least this many random ones
_ERRORS_BESIDE_THE_RAREST_DAY = 2  # standard errors; few, since it strikes one slot and not all


def days_planned_for(spec: CaseSpec) -> int:
    return max(spec.replay.samples, round(_LEAST_DAYS_IN_THE_TAIL / (1 - spec.security.beta)))


def margin(
    spec: CaseSpec, tail: Tail, unseen: Floats | float, rarest: Floats | float = 0.0
) -> Floats:
    """The width of the verdict's bound, and more for the sampling error of the replayed days.

    That takes several standard errors: every slot must pass, and a bad day widens the bound too.
    `rarest` is the worst magnitude in any slot. A replay may meet such a day in any other.
    """
    standard_errors = spec.dispatch.margin_standard_errors
    if not standard_errors:
        return 0 * tail.cvar
    days, alpha = days_planned_for(spec), 1 - spec.security.confidence
    replayed = tail.with_samples(days)
    sampling_error = tail.with_samples(
        min(days, _DRAWS_PER_SCENARIO * spec.dispatch.scenarios)
    ).standard_error
    usual = replayed.upper_bound(alpha, unseen) + standard_errors * sampling_error
    if not np.any(rarest):
        return usual - tail.cvar
    struck = _with_a_day(replayed, rarest).upper_bound(alpha, unseen)
    struck += min(standard_errors, _ERRORS_BESIDE_THE_RAREST_DAY) * sampling_error
    return np.maximum(usual, struck) - tail.cvar


def _with_a_day(tail: Tail, magnitude: Floats | float) -> Tail:
    """As if its worst day had been at least so bad."""
    worst = np.maximum(tail.worst, magnitude)
    added = (worst - tail.worst) / ((1 - tail.beta) * tail.samples)
    error = np.hypot(tail.standard_error, added)
    return replace(tail, cvar=tail.cvar + added, standard_error=error, worst=worst)
