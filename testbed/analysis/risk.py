"""The risk in each slot and region, and the rule that calls it secure."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from testbed.analysis.statistics import binomial_bounds, least_trials, student_factor
from testbed.arrays import Bools, Floats, Ints
from testbed.case.settings import Security
from testbed.dynamics.batch import EventBatch, depth_hz
from testbed.dynamics.finishing import over_limits, severity, simulate_to_the_end
from testbed.record.reading import RunFile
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
    def simulate(cls, batch: EventBatch, limits: Security) -> "SlotOutcome":
        found = simulate_to_the_end(batch, limits)
        return cls(found.nadir_hz, found.settled_hz, found.rocof_hz_per_s)

    def losses(self, limits: Security) -> Floats:
        """Depth and steepness as magnitudes, [sample, region, indicator]."""
        return np.stack(
            [depth_hz(limits, self.nadir_hz, self.settled_hz), -self.rocof_hz_per_s], axis=-1
        )

    def severity(self, limits: Security) -> Floats:
        return severity(limits, self.nadir_hz, self.settled_hz, self.rocof_hz_per_s)


def limit_values(limits: Security) -> Floats:
    """[indicator]"""
    return np.array([limits.nadir_limit_hz, limits.rocof_limit_hz_per_s])


@dataclass(frozen=True, eq=False)
class Risk:
    limits: Security
    ceilings: Floats  # [indicator]
    samples: int
    tests: int  # the family that the confidence is shared over
    looks: int  # how often the run could have stopped; the confidence is shared over those too
    violations: Ints  # [slot, region], of either limit
    cvar: Floats  # [slot, region, indicator]
    cvar_error: Floats  # [slot, region, indicator]
    violating_slots: Ints  # [sample, region], on each day
    ties: "Risk | None" = None  # the same for the rated ties, whose one indicator is their loading
    unsound_slots: tuple[int, ...] = ()  # their network has no power flow, so nothing is shown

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
        factor = student_factor(tail, self.risk_per_test / len(self.ceilings))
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
        provable = self.samples >= least_trials(1 - self.limits.beta, self.risk_per_test)
        return bool((self.cvar <= self.ceilings).all() and (self.secure.all() or not provable))

    @property
    def answer(self) -> Answer:
        parts = [self, self.ties] if self.ties else [self]
        if self.unsound_slots or any(part.insecure.any() for part in parts):
            return "not secure"
        return "secure" if all(part.secure.all() for part in parts) else "too few samples to tell"


def measure_risk(
    outcomes: Iterable[SlotOutcome], limits: Security, tests: int, looks: int = 1, samples: int = 0
) -> Risk:
    """The outcomes may be only the worst part of a larger number of `samples`."""
    losses = (outcome.losses(limits) for outcome in outcomes)
    return _measure(losses, limit_values(limits), limits, tests, looks, samples)


def _measure(
    slots: Iterable[Floats],
    ceilings: Floats,
    limits: Security,
    tests: int,
    looks: int,
    samples: int,
) -> Risk:
    violations, risks, by_day = [], [], np.zeros((), int)
    for losses in slots:
        violated = over_limits(np.moveaxis(losses, -1, 0), ceilings) > 1
        violations.append(violated.sum(axis=0))
        by_day = by_day + violated
        samples = samples or len(losses)
        risks.append(cvar(losses, limits.beta, samples))
    values, errors = (np.array(part) for part in zip(*risks, strict=True))
    return Risk(
        limits, ceilings, samples, tests, looks, np.array(violations), values, errors, by_day
    )


def tie_loading(run: RunFile, slot: int) -> Floats:
    """The larger of the first and the settled flow, over the rating left, [sample, rated tie]."""
    setup, rated = run.setups[slot], run.case.rated_ties
    settled_mw = setup.flow_mw + run.slot("settled_flow_mw", slot)
    flow_mw = np.maximum(np.abs(setup.flow_mw), np.abs(settled_mw))[:, rated]
    rating_mw = run.case.emergency_rating_mw[rated] * np.array(setup.tie_fraction)[rated]
    return flow_mw / np.where(rating_mw > 0, rating_mw, np.inf)


def run_risk(run: RunFile) -> Risk:
    run.require_samples()
    case, limits, looks = run.case, run.case.spec.security, run.days.looks
    outcomes = (SlotOutcome.read(run, slot) for slot in range(case.slots))
    risk = measure_risk(outcomes, limits, case.tests, looks)
    eased = (slot for slot, s in enumerate(run.setups) if s.sharing and s.sharing.eased)
    risk = replace(risk, unsound_slots=tuple(eased))
    if not len(case.rated_ties):
        return risk
    loadings = (tie_loading(run, slot)[..., None] for slot in range(case.slots))
    return replace(risk, ties=_measure(loadings, np.ones(1), limits, case.tests, looks, 0))
