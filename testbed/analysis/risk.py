"""The risk in each slot and region, and the rule that calls it secure."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from testbed.analysis.statistics import binomial_bounds, least_trials, student_factor
from testbed.arrays import Bools, Floats, Ints
from testbed.case.settings import Security
from testbed.dynamics.batch import EventBatch, depth_hz
from testbed.dynamics.simulator import simulate
from testbed.record.reading import RunFile
from testbed.replay.limits import severity
from testbed.uncertainty.risk import cvar, tail_size

Answer = Literal["secure", "not secure", "too few samples to tell"]

INDICATORS = ("nadir", "rocof")
# With fewer days in its tail, a CVaR's standard error is itself too uncertain to test with.
_LEAST_TAIL = 10


@dataclass(frozen=True, eq=False)
class SlotOutcome:
    """One slot's events, [sample, region]."""

    nadir_hz: Floats
    settled_hz: Floats
    rocof_hz_per_s: Floats

    @classmethod
    def read(cls, run: RunFile, slot: int) -> "SlotOutcome":
        return cls(*(run.slot(name, slot) for name in ("nadir_hz", "settled_hz", "rocof_hz_per_s")))

    @classmethod
    def simulate(cls, batch: EventBatch) -> "SlotOutcome":
        found = simulate(batch)
        return cls(found.nadir_hz, found.settled_hz, found.rocof_hz_per_s)

    def losses(self) -> Floats:
        """Depth and steepness as magnitudes, [sample, region, indicator]."""
        return np.stack([depth_hz(self.nadir_hz, self.settled_hz), -self.rocof_hz_per_s], axis=-1)

    def severity(self, limits: Security) -> Floats:
        return severity(limits, self.nadir_hz, self.settled_hz, self.rocof_hz_per_s)


def limit_values(limits: Security) -> Floats:
    """[indicator]"""
    return np.array([limits.nadir_limit_hz, limits.rocof_limit_hz_per_s])


@dataclass(frozen=True, eq=False)
class Risk:
    limits: Security
    samples: int
    tests: int  # slots times regions: the family that the confidence is shared over
    looks: int  # how often the run could have stopped; the confidence is shared over those too
    violations: Ints  # [slot, region], of either limit
    cvar: Floats  # [slot, region, indicator]
    cvar_error: Floats  # [slot, region, indicator]

    @property
    def risk_per_test(self) -> float:
        return (1 - self.limits.confidence) / (self.tests * self.looks)

    @property
    def pointwise_risk(self) -> float:
        """For each end of an interval that stands by itself."""
        return (1 - self.limits.confidence) / (2 * self.looks)

    @cached_property
    def probability_bounds(self) -> tuple[Floats, Floats]:
        return binomial_bounds(self.violations, self.samples, self.risk_per_test)

    @cached_property
    def cvar_too_high(self) -> Bools:
        """Significantly above its limit, [slot, region]."""
        tail = tail_size(self.samples, self.limits.beta)
        factor = student_factor(tail, self.risk_per_test / len(INDICATORS))
        above = self.cvar - factor * self.cvar_error > limit_values(self.limits)
        return np.asarray(above.any(axis=-1) & (tail >= _LEAST_TAIL))

    @cached_property
    def insecure(self) -> Bools:
        """Shown to break a limit, [slot, region]."""
        return (self.probability_bounds[0] > 1 - self.limits.beta) | self.cvar_too_high

    @cached_property
    def secure(self) -> Bools:
        """Shown to hold both limits, [slot, region]."""
        testable = tail_size(self.samples, self.limits.beta) >= _LEAST_TAIL
        cvar_holds = (
            ~self.cvar_too_high if testable else (self.cvar <= limit_values(self.limits)).all(-1)
        )
        return (self.probability_bounds[1] <= 1 - self.limits.beta) & cvar_holds

    @property
    def within_limits(self) -> bool:
        """Every CVaR is within its limit, and all is secure if there are days enough to show it."""
        provable = self.samples >= least_trials(1 - self.limits.beta, self.risk_per_test)
        return bool(
            (self.cvar <= limit_values(self.limits)).all() and (self.secure.all() or not provable)
        )

    @property
    def answer(self) -> Answer:
        if self.insecure.any():
            return "not secure"
        return "secure" if self.secure.all() else "too few samples to tell"


def measure_risk(
    outcomes: Iterable[SlotOutcome], limits: Security, tests: int, looks: int = 1, samples: int = 0
) -> Risk:
    """The outcomes may be only the worst part of a larger number of `samples`."""
    violations, risks = [], []
    for outcome in outcomes:
        violations.append((outcome.severity(limits) > 1).sum(axis=0))
        samples = samples or len(outcome.nadir_hz)
        risks.append(cvar(outcome.losses(), limits.beta, samples))
    values, errors = (np.array(part) for part in zip(*risks, strict=True))
    return Risk(limits, samples, tests, looks, np.array(violations), values, errors)


def run_risk(run: RunFile) -> Risk:
    case = run.case
    run.require_samples()
    outcomes = (SlotOutcome.read(run, slot) for slot in range(case.slots))
    return measure_risk(
        outcomes, case.spec.security, case.slots * len(case.region_names), run.days.looks
    )
