"""One region's error: a bias and a size that follow the forecast level, and a KDE of the rest."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from testbed.arrays import Floats
from testbed.case.base import Record

_KNOT_QUANTILES = (0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 1)  # closer where errors are large
_ROWS_PER_KNOT = 60  # so that four weeks of hourly readings have every knot
_LEAST_SIZE = 0.05  # of the mean size, so that no residual is divided by almost nothing
# The KDE's quantiles are tabulated at these normal scores, out to a probability of 1e-9.
_SCORES = np.linspace(-6, 6, 241)
_KDE_BINS = 1024
# A bandwidth is factor * spread / readings ** power. Silverman's suits a density. Quantiles need
# a narrower one, which falls with the cube root (Azzalini's rule), or they lie too far apart.
_DENSITY_BANDWIDTH, _QUANTILE_BANDWIDTH = (0.9, 0.2), (1.3, 1 / 3)


class Marginal(Record):
    """Levels and errors are shares of capacity."""

    levels: tuple[float, ...]
    bias: tuple[float, ...]  # at each level
    size: tuple[float, ...]  # mean absolute error about the bias, at each level
    quantiles: tuple[tuple[float, ...], ...]  # of the standardised error, at each level and score

    @cached_property
    def _table(self) -> Floats:
        return np.array(self.quantiles)

    def error(self, score: Floats, level: Floats) -> Floats:
        """(3) inverted: the errors at normal scores [sample, slot], for levels [slot]."""
        place = (np.clip(score, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        below = np.minimum(place.astype(int), len(_SCORES) - 2)
        basis, slots = _basis(level, np.array(self.levels)), np.arange(len(level))
        table = basis @ self._table
        low, high = table[slots, below], table[slots, below + 1]
        return basis @ self.bias + basis @ self.size * (low + (place - below) * (high - low))


def _basis(level: Floats, knots: Floats) -> Floats:
    """Weights [reading, knot] that interpolate between knots, and hold the end values beyond."""
    return np.column_stack([np.interp(level, knots, unit) for unit in np.eye(len(knots))])


def fit_marginal(error: Floats, level: Floats, for_tails: bool = False) -> tuple[Marginal, Floats]:
    """Fit a region's marginal; also give each reading's normal score under it.

    The paper's kernel density is the default. One `for_tails` smooths less, and counts a reading
    by its squared size, as the variance of the error does.
    """
    knots = _knots(level)
    basis = _basis(level, knots)
    bias = np.linalg.lstsq(basis, error)[0]
    residual = error - basis @ bias
    size = np.linalg.lstsq(basis, np.abs(residual))[0]
    size = np.maximum(size, max(_LEAST_SIZE * np.abs(residual).mean(), 1e-12))
    standard = residual / (basis @ size)
    counts = basis.T * (basis @ size / size.max()) ** 2 if for_tails else basis.T
    rule = _QUANTILE_BANDWIDTH if for_tails else _DENSITY_BANDWIDTH
    quantiles = [_kde(standard, weights + 1e-12, *rule) for weights in counts]
    scores = np.array([np.interp(standard, row, _SCORES) for row in quantiles])
    marginal = Marginal(
        levels=tuple(knots),
        bias=tuple(bias),
        size=tuple(size),
        quantiles=tuple(map(tuple, quantiles)),
    )
    return marginal, (scores.T * basis).sum(axis=1)


def _knots(level: Floats) -> Floats:
    """All of them if the readings allow, else every other one, else the ends."""
    for shares in (_KNOT_QUANTILES, _KNOT_QUANTILES[::2], (0, 1)):
        knots = np.unique(np.quantile(level, shares).round(3))
        if len(level) >= _ROWS_PER_KNOT * len(knots):
            break
    return knots


def _kde(values: Floats, weights: Floats, factor: float, power: float) -> Floats:
    """Quantiles of the weighted Gaussian kernel density (2)."""
    weights = weights / weights.sum()
    low, high = np.quantile(values, [0.25, 0.75], weights=weights, method="inverted_cdf")
    std = np.sqrt(weights @ (values - weights @ values) ** 2)
    spread = min(std, (high - low) / 1.34) or std
    bandwidth = max(factor * spread * (weights @ weights) ** power, 1e-9)
    mass, edges = np.histogram(values, _KDE_BINS, weights=weights)
    centres = np.histogram(values, edges, weights=values * weights)[0][mass > 0] / mass[mass > 0]
    grid = np.linspace(values.min() - 7 * bandwidth, values.max() + 7 * bandwidth, _KDE_BINS)
    probability = ndtr((grid[:, None] - centres) / bandwidth) @ mass[mass > 0]
    scores = np.maximum.accumulate(ndtri(np.clip(probability, 1e-13, 1 - 1e-13)))
    return np.interp(_SCORES, scores, grid)
