"""The limits that a case's events are held to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import CaseSpec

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
        )

    @property
    def indicators(self) -> tuple[str, ...]:
        return ("nadir", "rocof", "settled") if self.settled_hz else ("nadir", "rocof")

    @cached_property
    def values(self) -> Floats:
        """[indicator]"""
        return np.array(
            [self.nadir_hz, self.rocof_hz_per_s, self.settled_hz][: len(self.indicators)], float
        )

    @cached_property
    def unseen(self) -> Floats:
        """How bad a day that no sample has shown is taken to be, [indicator]."""
        is_a_fall = np.array(self.indicators) != "rocof"
        return UNSEEN_PER_LIMIT * np.where(is_a_fall, self.collapse_hz, self.values)
