"""The conditional value at risk of a sample, and its confidence bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.security.statistics import gamma_quantile, student_factor

# How far beyond the value at risk a day that no sample has shown is taken to lie: so many times the
# tail's mean excess, or its largest. Both were set by validation/statistics/calibration.py.
_UNSEEN_PER_MEAN_EXCESS, _UNSEEN_PER_LARGEST_EXCESS = 60, 3
_LEAST_TAIL_FOR_AN_UPPER_BOUND = 2
_LEAST_TAIL_FOR_A_LOWER_BOUND = 10  # with fewer, the standard error is too uncertain to test with


def tail_size(samples: float, beta: float) -> int:
    """How many samples lie wholly beyond the value at risk."""
    return math.floor((1 - beta) * samples + 1e-9)


@dataclass(frozen=True, eq=False)
class Tail:
    """The worst 1 - beta of some samples of magnitudes. The arrays have one shape."""

    value_at_risk: Floats
    cvar: Floats
    standard_error: Floats  # of the CVaR
    worst: Floats
    beta: float
    samples: float

    @classmethod
    def stacked(cls, tails: Sequence["Tail"]) -> "Tail":
        """Joined along their first axis."""
        parts = [(t.value_at_risk, t.cvar, t.standard_error, t.worst) for t in tails]
        at_risk, cvar, error, worst = np.concatenate(parts, axis=1)
        return cls(at_risk, cvar, error, worst, tails[0].beta, tails[0].samples)

    def with_samples(self, samples: float) -> "Tail":
        """As another number of samples would be expected to show it."""
        error = self.standard_error * math.sqrt(self.samples / samples)
        return replace(self, standard_error=error, samples=samples)

    def upper_bound(self, alpha: float, unseen: Floats | float) -> Floats:
        """A gamma bound on the summed excess over the value at risk, with one more day in it.

        Once reserve runs out, a little more deficit is a much deeper fall. A sample that happens to
        lack such days looks light-tailed, and a t-interval would trust it. So the added day lies
        far out: up to `unseen`, or further if the worst that was seen calls for it.
        """
        if tail_size(self.samples, self.beta) < _LEAST_TAIL_FOR_AN_UPPER_BOUND:
            return np.full_like(self.cvar, np.inf)
        mean_excess = self.cvar - self.value_at_risk
        reach = np.minimum(unseen - self.value_at_risk, _UNSEEN_PER_MEAN_EXCESS * mean_excess)
        reach = np.maximum(reach, _UNSEEN_PER_LARGEST_EXCESS * (self.worst - self.value_at_risk))
        added = reach / ((1 - self.beta) * self.samples)
        bound = gamma_quantile(mean_excess + added, self.standard_error**2 + added**2, 1 - alpha)
        return np.maximum(self.value_at_risk + bound, self.cvar)

    def lower_bound(self, alpha: float) -> Floats:
        """Student's. A heavy tail only makes it more cautious."""
        size = tail_size(self.samples, self.beta)
        if size < _LEAST_TAIL_FOR_A_LOWER_BOUND:
            return np.zeros_like(self.cvar)
        return np.maximum(self.cvar - student_factor(size, alpha) * self.standard_error, 0)


def tail_of(magnitudes: Floats, beta: float, samples: float | None = None) -> Tail:
    """Along the first axis. The CVaR is (34) at its best threshold.

    `magnitudes` may be only the worst part of a larger number of `samples`.
    """
    samples = samples or len(magnitudes)
    rank = max(len(magnitudes) - 1 - tail_size(samples, beta), 0)
    worst = np.partition(magnitudes, rank, axis=0)[rank:].astype(float)
    excess = np.sort(worst - worst[0], axis=0)  # sorted, so that the sums don't depend on the order
    mean = excess.sum(axis=0) / samples
    variance = np.maximum((excess**2).sum(axis=0) / samples - mean**2, 0)
    error = np.sqrt(variance / samples) / (1 - beta)
    return Tail(worst[0], worst[0] + mean / (1 - beta), error, worst[0] + excess[-1], beta, samples)


def likely_tail(disturbance_mw: Floats, tail: int, both_ways: bool = False) -> Ints:
    """The scenarios that rank worst by the total deficit or a region's own, in order of total.

    With `both_ways`, the same for a surplus too.
    """
    total_mw = disturbance_mw.sum(axis=1, keepdims=True)
    criteria = np.hstack([total_mw, total_mw + 2 * disturbance_mw, disturbance_mw])
    criteria = np.hstack([criteria, -criteria]) if both_ways else criteria
    ranks = np.argsort(np.argsort(-criteria, axis=0, kind="stable"), axis=0)
    kept = np.argsort(ranks.min(axis=1), kind="stable")[
        : round((1 + both_ways) * tail * (1.2 + 0.6 * disturbance_mw.shape[1]))
    ]
    return kept[np.argsort(ranks[kept, 0])]
