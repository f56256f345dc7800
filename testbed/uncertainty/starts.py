"""Where frequency stands as a loss strikes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from testbed.arrays import Floats

WIDEST_STDS = 6  # one start in a thousand million lies further out, and is taken to lie there


@dataclass(frozen=True, eq=False)
class Starts:
    """A distribution of the signed deviation from nominal."""

    lowest_hz: float
    highest_hz: float
    mean_hz: float
    std_hz: float
    _cdf: Callable[[Floats | float], Floats]

    @classmethod
    def at(cls, hz: float) -> "Starts":
        return cls.measured(np.array([hz]))

    @classmethod
    def normal(cls, std_hz: float) -> "Starts":
        widest_hz = WIDEST_STDS * std_hz
        return cls(-widest_hz, widest_hz, 0.0, std_hz, lambda hz: ndtr(hz / std_hz))

    @classmethod
    def measured(cls, readings_hz: Floats) -> "Starts":
        """Each is as likely as any other."""
        distinct, counts = np.unique(readings_hz, return_counts=True)
        shares = np.append(0, counts.cumsum()) / len(readings_hz)
        figures = distinct[0], distinct[-1], readings_hz.mean(), readings_hz.std()
        lowest, highest, mean, std = map(float, figures)
        return cls(lowest, highest, mean, std, lambda hz: shares[distinct.searchsorted(hz)])

    @property
    def span_hz(self) -> float:
        return self.highest_hz - self.lowest_hz

    def share_below(self, hz: Floats | float) -> Floats:
        """0 at the lowest start and 1 at the highest, so that the parts of the span add up."""
        return np.where(hz <= self.lowest_hz, 0, np.where(hz >= self.highest_hz, 1, self._cdf(hz)))
