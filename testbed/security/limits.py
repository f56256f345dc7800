"""The limits that a case's events are held to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.settings import ListedLoss, Security
from testbed.case.spec import CaseSpec
from testbed.security.indicators import NADIR, ROCOF, ZENITH, Indicator, limits_in

# A bound on a CVaR allows for one day worse than any sampled: this many limits, or collapses.
UNSEEN_PER_LIMIT = 2.0


@dataclass(frozen=True)
class Limits:
    """All are magnitudes. None is wider than a collapse, whatever the case states."""

    stated: tuple[tuple[Indicator, float], ...]  # along the axis [indicator] of every array
    collapse_hz: float
    beta: float
    confidence: float

    @classmethod
    def of(cls, spec: CaseSpec) -> "Limits":
        return cls.set_by(spec.security, spec.collapse_hz)

    @classmethod
    def set_by(cls, security: Security, collapse_hz: float) -> "Limits":
        stated = _capped(limits_in(security), collapse_hz)
        return cls(stated, collapse_hz, security.beta, security.confidence)

    def for_loss(self, loss: ListedLoss) -> "Limits":
        own = {it: getattr(loss, it.limit_key, None) or limit for it, limit in self.stated}
        return replace(self, stated=_capped(own, self.collapse_hz))

    @cached_property
    def judged(self) -> list[Indicator]:
        return [it for it, _ in self.stated]

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(it.name for it in self.judged)

    @property
    def nadir_hz(self) -> float:
        return dict(self.stated)[NADIR]

    @property
    def rocof_hz_per_s(self) -> float:
        return dict(self.stated)[ROCOF]

    @property
    def zenith_hz(self) -> float | None:
        return dict(self.stated).get(ZENITH)

    @property
    def tail_share(self) -> str:
        """The days that a CVaR is the mean of, and that may violate, such as "5%"."""
        return f"{100 * (1 - self.beta):.6g}%"

    @cached_property
    def values(self) -> Floats:
        return np.array([limit for _, limit in self.stated])

    @cached_property
    def rises(self) -> Bools:
        return np.array([it.is_rise for it in self.judged])

    @cached_property
    def rates(self) -> Bools:
        return np.array([it.is_rate for it in self.judged])

    @cached_property
    def unseen(self) -> Floats:
        """How bad a day that no sample has shown is taken to be."""
        return UNSEEN_PER_LIMIT * np.where(self.rates, self.values, self.collapse_hz)


def _capped(
    limits: dict[Indicator, float], collapse_hz: float
) -> tuple[tuple[Indicator, float], ...]:
    return tuple((it, x if it.is_rate else min(x, collapse_hz)) for it, x in limits.items())
