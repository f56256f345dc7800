"""Predict every loss's results from a day's errors, by least squares on a few simulated days.

Frequency is nearly linear in the errors, but for kinks where a deadband ends or reserve runs out.
Those follow the total step. So days are put into bands of that, and each band has a fit of its own.
"""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dynamics.system import availability
from testbed.network.coupling import spread
from testbed.replay.probing import Probe
from testbed.uncertainty.model import Draws

# Shares of the days, by total step. The bands are narrow in the tails, and none lies beyond them.
_EDGES = 0.002, 0.06, 0.3, 0.6, 0.85, 0.96, 0.995
_PILOT_DAYS_PER_TERM = 3  # in each band
_CURVED_AXES = 3  # the fit is quadratic along so many, and linear along the others
_GUARD_PER_ERROR = 4.0  # the root mean square of each pilot day's, in a fit without that day
_RIDGE = 1e-4
# Terms and coefficients are rounded so that all sums are exact in float64. A prediction is then the
# same in any batch, whichever way BLAS adds up.
_TERM_STEP, _LARGEST_TERM, _COEFFICIENT_BITS = 2.0**-12, 64, 23


def terms_of(probe: Probe, days: Draws) -> Floats:
    """What the results depend on, [term, day]. The first is the total step."""
    system, setups = probe.system, probe.setups
    step_mw, error_mw = days.step_mw.T.astype(float), days.error_mw.T
    parts = [sum(step_mw), step_mw[1:]]
    weather_counts = np.any([it.renewable_mws for it in setups], axis=0)
    weather_counts[system.pool_region[system.is_renewable]] = True
    parts.append(availability(setups[0].forecast_mw[:, None], error_mw)[weather_counts])
    if probe.case.spec.uncertainty.step == "change":
        parts.append(error_mw[np.any([it.taken_along.error_share for it in setups], axis=0)])
    return np.vstack(parts)


class Band:
    """The days whose total step is above the first of `edges_mw`, and up to the second."""

    def __init__(self, edges_mw: tuple[float, float], terms: Floats, regions: int) -> None:
        """Choose its pilot among these days. It is yet to be fitted."""
        self._edges_mw, self._regions = edges_mw, regions
        days = self._own(terms)
        terms = terms[:, days]
        self._mean, self._spread = terms.mean(1, keepdims=True), terms.std(1, keepdims=True) + 1e-6
        # The total, and then the main ways in which it is shared among the regions.
        self._axes = np.eye(regions)[:, : min(regions, _CURVED_AXES)]
        if regions > _CURVED_AXES:
            variances, ways = np.linalg.eigh(np.cov(terms[1:regions]))
            scaled = self._spread[1:regions] * ways / np.sqrt(variances.clip(min=0) + 1e-6)
            self._axes[1:, 1:] = scaled[:, 1 - _CURVED_AXES :]
        design = self._design(terms)
        chosen, self._whitening = _spread_out(design, _PILOT_DAYS_PER_TERM * len(design))
        self.pilot: Ints = days[chosen]

    @classmethod
    def all_of(cls, terms: Floats, regions: int) -> Iterator["Band"]:
        """Those that have days enough."""
        edges_mw, axes = np.quantile(terms[0], _EDGES, method="lower"), min(regions, _CURVED_AXES)
        edges_mw[0] = np.nextafter(edges_mw[0], -np.inf)
        size = _PILOT_DAYS_PER_TERM * (1 + len(terms) + math.comb(axes + 1, 2))
        for low_mw, high_mw in pairwise(edges_mw):
            if ((low_mw < terms[0]) & (terms[0] <= high_mw)).sum() >= 1.5 * size:
                yield cls((low_mw, high_mw), terms, regions)

    def _own(self, terms: Floats) -> Ints:
        return np.flatnonzero((self._edges_mw[0] < terms[0]) & (terms[0] <= self._edges_mw[1]))

    def _design(self, terms: Floats) -> Floats:
        """[term, day], with a constant, and the products of the axes."""
        scores = (terms - self._mean) / self._spread
        along = spread(scores[: self._regions].T, self._axes).T
        products = (a * b for a, b in combinations_with_replacement(along, 2))
        design = np.vstack([np.ones_like(scores[0]), scores, *products])
        return (design.clip(-_LARGEST_TERM, _LARGEST_TERM) / _TERM_STEP).round() * _TERM_STEP

    def fit(self, terms: Floats, found: Floats, least_guard: Floats) -> None:
        """To the pilot's [loss, row, day] results. `guard` is then [loss, row, 1]."""
        white = self._whitening @ self._design(terms[:, self.pilot])
        slopes = found.astype(float) @ white.T
        left_out = (found - slopes @ white) / (1 - (white**2).sum(axis=0)).clip(min=0.1)
        error = np.sqrt((left_out**2).mean(axis=2, keepdims=True))
        self.guard = (_GUARD_PER_ERROR * error + least_guard[:, None]).astype(np.float32)
        exact = slopes @ self._whitening
        step = np.ldexp(1.0, np.frexp(np.abs(exact).max(2, keepdims=True))[1] - _COEFFICIENT_BITS)
        self._coefficients = ((exact / step).round() * step).astype(np.float32)

    def predict(self, terms: Floats) -> tuple[Ints, Floats]:
        """Its days that the pilot surrounds, and their results, [loss, row, day]."""
        own = self._own(terms)
        design = self._design(terms.take(own, axis=1))
        is_inside = ((self._whitening @ design) ** 2).sum(axis=0) <= 1  # as every pilot day is
        flat = self._coefficients.reshape(-1, len(design)).astype(float)
        found = (flat @ design[:, is_inside]).astype(np.float32)
        return own[is_inside], found.reshape(*self._coefficients.shape[:2], is_inside.sum())


def _spread_out(design: Floats, count: int) -> tuple[Ints, Floats]:
    """Half are evenly spaced, and each of the others has the highest leverage of those left.

    That is the greedy D-optimal design. Also give the matrix that whitens it.
    """
    chosen = np.linspace(0, design.shape[1] - 1, count // 2).astype(int).tolist()

    def whitening() -> Floats:
        moments = design[:, chosen] @ design[:, chosen].T + _RIDGE * np.eye(len(design))
        return np.linalg.inv(np.linalg.cholesky(moments))

    white = whitening() @ design
    leverage = (white**2).sum(axis=0)
    inverse = np.eye(len(design))
    while len(chosen) < count:
        leverage[chosen] = -np.inf
        chosen.append(day := int(leverage.argmax()))
        pulled = inverse @ white[:, day]
        pulled /= np.sqrt(1 + pulled @ white[:, day])
        leverage -= (pulled @ white) ** 2
        inverse -= np.outer(pulled, pulled)
    return np.array(chosen), whitening()
