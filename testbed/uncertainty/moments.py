"""How much two regions err together: in a history, and under a copula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import map_coordinates

from testbed.arrays import Bools, Floats
from testbed.uncertainty.marginal import Marginal

# Errors are tabulated at these normal scores. A history has next to nothing beyond them.
_SCORES = np.linspace(-4, 4, 65)
_MOST_LEVELS = 4000  # the model is smooth in the level, so a sample of the history's levels will do
_TINY = 1e-30  # keeps the ratio of two moments finite where the regions never err together


@dataclass(frozen=True, eq=False)
class JointMoment:
    """The mean product of one function of two regions' errors."""

    observed: float
    by_scores: Floats  # the model's, [first region's score, second region's score]

    def misfit(self, first: Floats, second: Floats) -> float:
        """The log of model over observed, under the copula that these scores are a sample of."""
        places = (np.array([first, second]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        modelled = map_coordinates(self.by_scores, places, order=1, mode="nearest").mean()
        return float(np.log((modelled + _TINY) / (self.observed + _TINY)))


@dataclass(frozen=True, eq=False)
class PairMoments:
    shortfall: JointMoment  # the co-semivariance
    squared_shortfall: JointMoment  # which the largest shortfalls make
    surplus: JointMoment


@dataclass(frozen=True, eq=False)
class Deviations:
    """Errors less their region's mean, as shares of capacity; a shortfall is positive."""

    observed: Floats  # [region, row]
    modelled: Floats  # [region, score, sampled row]

    @classmethod
    def of(cls, marginals: Sequence[Marginal], error: Floats, level: Floats, idle: Bools) -> Self:
        """The arrays are [row, region]."""
        rows = np.unique(np.linspace(0, len(error) - 1, _MOST_LEVELS).astype(int))
        scores = np.broadcast_to(_SCORES[:, None], (len(_SCORES), len(rows)))
        mean, modelled = error.mean(axis=0), np.empty((len(marginals), *scores.shape))
        for region, marginal in enumerate(marginals):
            levels = level[rows, region]
            errors = np.where(idle[rows, region], 0, marginal.error(scores, levels))
            modelled[region] = errors.clip(levels - 1, levels) - mean[region]  # as draws are
        return cls((error - mean).T, modelled)

    def moments(self, first: int, second: int) -> PairMoments:
        def joint(sign: int, power: int) -> JointMoment:
            observed, modelled = (
                np.maximum(sign * values[[first, second]], 0) ** power
                for values in (self.observed, self.modelled)
            )
            return JointMoment(
                observed=float(np.mean(observed[0] * observed[1])),
                by_scores=modelled[0] @ modelled[1].T / modelled.shape[2],
            )

        return PairMoments(
            shortfall=joint(1, 1), squared_shortfall=joint(1, 2), surplus=joint(-1, 1)
        )
