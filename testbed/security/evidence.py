"""What the sampled days show in each slot and region, and the rule that calls it secure."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.settings import Security
from testbed.security.cvar import cvar, tail_size
from testbed.security.statistics import binomial_bounds, least_trials, student_factor
from testbed.security.violations import Outcome, limit_values, over_limits

Answer = Literal["secure", "not secure", "too few samples to tell"]

# With fewer days in its tail, a CVaR's standard error is itself too uncertain to test with.
_LEAST_TAIL = 10


@dataclass(frozen=True, eq=False)
class Evidence:
    limits: Security
    ceilings: Floats  # [indicator]
    samples: int
    tests: int  # the family that the confidence is shared over
    looks: int  # how often the run could have stopped; the confidence is shared over those too
    violations: Ints  # [slot, region], of either limit
    cvar: Floats  # [slot, region, indicator]
    cvar_error: Floats  # [slot, region, indicator]
    violating_slots: Ints  # [sample, region], on each day
    ties: "Evidence | None" = (
        None  # the same for the rated ties, whose one indicator is their loading
    )
    unsound_slots: tuple[int, ...] = ()  # their network has no power flow, so nothing is shown

    @property
    def alpha_per_test(self) -> float:
        return (1 - self.limits.confidence) / (self.tests * self.looks)

    @property
    def pointwise_alpha(self) -> float:
        """For each end of an interval that stands by itself."""
        return (1 - self.limits.confidence) / (2 * self.looks)

    @cached_property
    def probability_bounds(self) -> tuple[Floats, Floats]:
        return binomial_bounds(self.violations, self.samples, self.alpha_per_test)

    @cached_property
    def cvar_too_high(self) -> Bools:
        """Significantly above its limit, [slot, region]."""
        tail = tail_size(self.samples, self.limits.beta)
        factor = student_factor(tail, self.alpha_per_test / len(self.ceilings))
        above = self.cvar - factor * self.cvar_error > self.ceilings
        return np.asarray(above.any(axis=-1) & (tail >= _LEAST_TAIL))

    @cached_property
    def insecure(self) -> Bools:
        """Shown to break a limit, [slot, region]."""
        return (self.probability_bounds[0] > 1 - self.limits.beta) | self.cvar_too_high

    @cached_property
    def secure(self) -> Bools:
        """Shown to hold both limits, [slot, region]."""
        testable = tail_size(self.samples, self.limits.beta) >= _LEAST_TAIL
        cvar_holds = ~self.cvar_too_high if testable else (self.cvar <= self.ceilings).all(-1)
        return (self.probability_bounds[1] <= 1 - self.limits.beta) & cvar_holds

    @property
    def within_limits(self) -> bool:
        """Every CVaR is within its limit, and all is secure if there are days enough to show it."""
        provable = self.samples >= least_trials(1 - self.limits.beta, self.alpha_per_test)
        return bool((self.cvar <= self.ceilings).all() and (self.secure.all() or not provable))

    @property
    def answer(self) -> Answer:
        parts = [self, self.ties] if self.ties else [self]
        if self.unsound_slots or any(part.insecure.any() for part in parts):
            return "not secure"
        return "secure" if all(part.secure.all() for part in parts) else "too few samples to tell"


def weigh_outcomes(
    outcomes: Iterable[Outcome], limits: Security, tests: int, looks: int = 1, samples: int = 0
) -> Evidence:
    """The outcomes may be only the worst part of a larger number of `samples`."""
    losses = (outcome.losses(limits) for outcome in outcomes)
    return measure(losses, limit_values(limits), limits, tests, looks, samples)


def measure(
    slots: Iterable[Floats],
    ceilings: Floats,
    limits: Security,
    tests: int,
    looks: int,
    samples: int,
) -> Evidence:
    violations, cvars, by_day = [], [], np.zeros((), int)
    for losses in slots:
        violated = over_limits(np.moveaxis(losses, -1, 0), ceilings) > 1
        violations.append(violated.sum(axis=0))
        by_day = by_day + violated
        samples = samples or len(losses)
        cvars.append(cvar(losses, limits.beta, samples))
    values, errors = (np.array(part) for part in zip(*cvars, strict=True))
    return Evidence(
        limits, ceilings, samples, tests, looks, np.array(violations), values, errors, by_day
    )
