"""One region's error: a bias and a size that follow the forecast level, and a KDE of the rest."""

from functools import cached_property
from typing import Any

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer
from scipy.special import ndtr, ndtri

from testbed.arrays import Floats, Ints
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
_LEAST_ROOM = 1e-6  # of capacity
_FULLEST = 0.995  # of the room. A reading of no output at all would unbend to infinity


class Marginal(Record):
    """Levels and errors are shares of capacity."""

    levels: tuple[float, ...]
    bias: tuple[float, ...]  # at each level
    size: tuple[float, ...]  # mean absolute error about the bias, at each level
    quantiles: tuple[tuple[float, ...], ...]  # of the standardised error, at each level and score
    bends: bool = False  # shortfalls level off as output nears zero
    follows_output: bool = False  # the level is the output that is expected, not the forecast

    @model_serializer(mode="wrap")
    def _without_unused_options(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Runs are compared by a digest of their model, which an unused option must not change."""
        return {key: value for key, value in dump(self).items() if value is not False}

    @cached_property
    def _table(self) -> Floats:
        return np.array(self.quantiles)

    def error(self, score: Floats, level: Floats) -> Floats:
        """(3) inverted: the errors at normal scores [sample, slot], for levels [slot]."""
        below, onward = _place(score)
        basis, slots = _basis(level, np.array(self.levels)), np.arange(len(level))
        table = basis @ self._table
        low, high = table[slots, below], table[slots, below + 1]
        standard = low + onward * (high - low)
        return self._restored(standard, basis @ self.bias, basis @ self.size, level)

    def error_at_own_levels(self, score: Floats, level: Floats) -> Floats:
        """As `error`, where each score has a level of its own. Both are [sample]."""
        below, onward = _place(score)
        place = np.interp(level, self.levels, range(len(self.levels)))
        knot = place.astype(int)
        upward, cell = place - knot, knot * len(_SCORES) + below

        def at_knot(cell: Ints) -> Floats:
            low = self._table.take(cell, mode="clip")  # past the last knot, the weight is zero
            return low + onward * (self._table.take(cell + 1, mode="clip") - low)

        standard = (1 - upward) * at_knot(cell) + upward * at_knot(cell + len(_SCORES))
        bias, size = (np.interp(level, self.levels, each) for each in (self.bias, self.size))
        return self._restored(standard, bias, size, level)

    def _restored(self, standard: Floats, bias: Floats, size: Floats, level: Floats) -> Floats:
        residual = size * standard
        return bias + (_bent(residual, level - bias) if self.bends else residual)


def _place(score: Floats) -> tuple[Ints, Floats]:
    """The tabulated score below each, and the share of the way to the next."""
    place = (np.clip(score, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    below = np.minimum(place.astype(int), len(_SCORES) - 2)
    return below, place - below


def _bent(residual: Floats, room: Floats) -> Floats:
    """Keep shortfalls within the room down to no output: r / (1 + (r / room)^4)^(1/4).

    One of half the room loses 1.5%, so only those near the bound change.
    """
    share = np.maximum(residual, 0) / np.maximum(room, _LEAST_ROOM)
    return residual / np.sqrt(np.sqrt(1 + np.square(np.square(share))))


def _unbent(residual: Floats, room: Floats) -> Floats:
    """The inverse of `_bent`."""
    share = np.clip(residual / np.maximum(room, _LEAST_ROOM), 0, _FULLEST)
    return residual / (1 - share**4) ** 0.25


def _basis(level: Floats, knots: Floats) -> Floats:
    """Weights [reading, knot] that interpolate between knots, and hold the end values beyond."""
    return np.column_stack([np.interp(level, knots, unit) for unit in np.eye(len(knots))])


def fit_marginal(error: Floats, level: Floats, for_tails: bool = False) -> tuple[Marginal, Floats]:
    """Fit a region's marginal; also give each reading's normal score under it.

    The paper's kernel density is the default. One `for_tails` smooths less, counts a reading by
    its squared size, as the variance of the error does, and bends its shortfalls.
    """
    knots = _knots(level)
    basis = _basis(level, knots)
    bias = np.linalg.lstsq(basis, error)[0]
    residual = error - basis @ bias
    size = np.linalg.lstsq(basis, np.abs(residual))[0]
    size = np.maximum(size, max(_LEAST_SIZE * np.abs(residual).mean(), 1e-12))
    if for_tails:
        # Neighbouring levels share their readings. Clipping would cut those that move to a level
        # with less room, and nothing would make up for it at a level with more.
        residual = _unbent(residual, level - basis @ bias)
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
        bends=for_tails,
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
