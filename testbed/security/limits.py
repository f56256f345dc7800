"""The limits that a case's events are held to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.settings import ListedLoss
from testbed.case.spec import CaseSpec

# A bound on a CVaR allows for one day worse than any sampled: this many limits, or collapses.
UNSEEN_PER_LIMIT = 2.0


@dataclass(frozen=True)
class Limits:
    """All are magnitudes. None is wider than a collapse, whatever the case states."""

    nadir_hz: float
    rocof_hz_per_s: float
    settled_hz: float | None
    collapse_hz: float
    beta: float
    confidence: float
    zenith_hz: float | None = None

    @classmethod
    def of(cls, spec: CaseSpec) -> "Limits":
        stated, collapse_hz = spec.security, spec.collapse_hz
        return cls(
            nadir_hz=min(stated.nadir_limit_hz, collapse_hz),
            rocof_hz_per_s=stated.rocof_limit_hz_per_s,
            settled_hz=stated.settled_limit_hz and min(stated.settled_limit_hz, collapse_hz),
            collapse_hz=collapse_hz,
            beta=stated.beta,
            confidence=stated.confidence,
            zenith_hz=stated.zenith_limit_hz and min(stated.zenith_limit_hz, collapse_hz),
        )

    def for_loss(self, loss: ListedLoss) -> "Limits":
        zenith_hz = loss.zenith_limit_hz or self.zenith_hz
        return replace(
            self,
            nadir_hz=min(loss.nadir_limit_hz or self.nadir_hz, self.collapse_hz),
            rocof_hz_per_s=loss.rocof_limit_hz_per_s or self.rocof_hz_per_s,
            zenith_hz=zenith_hz and min(zenith_hz, self.collapse_hz),
        )

    @cached_property
    def _by_indicator(self) -> dict[str, float]:
        named = {"nadir": self.nadir_hz, "rocof": self.rocof_hz_per_s, "settled": self.settled_hz}
        named |= {"zenith": self.zenith_hz, "rising rocof": self.zenith_hz and self.rocof_hz_per_s}
        return {name: limit for name, limit in named.items() if limit}

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(self._by_indicator)

    @cached_property
    def values(self) -> Floats:
        """[indicator]"""
        return np.array(list(self._by_indicator.values()))

    @cached_property
    def rises(self) -> Bools:
        """True for those of rising frequency, [indicator]."""
        return np.isin(self.indicators, ["zenith", "rising rocof"])

    @cached_property
    def unseen(self) -> Floats:
        """How bad a day that no sample has shown is taken to be, [indicator]."""
        is_a_rate = ["rocof" in name for name in self.indicators]
        return UNSEEN_PER_LIMIT * np.where(is_a_rate, self.values, self.collapse_hz)
