"""Dependence between regions: a vine of pair copulas, (5) to (7), stored as plain numbers."""

from typing import Literal, get_args

import numpy as np
import pyvinecopulib as pv
from pyvinecopulib import families
from scipy.special import ndtr, ndtri

from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.cores import cores

Family = Literal["indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe"]

_FAMILIES = {name: getattr(families, name) for name in get_args(Family)}
_LINEAR = "indep", "gaussian"  # in normal scores
_MOST_ROWS = 6000  # neighbouring rows are nearly the same draw, so thinning loses little
_EDGE = 1e-10


class Pair(Record):
    family: Family
    rotation: int
    parameters: tuple[float, ...]

    def copula(self) -> pv.Bicop:
        return pv.Bicop(
            family=_FAMILIES[self.family],
            rotation=self.rotation,
            parameters=np.array(self.parameters)[:, None],
        )


class Vine(Record):
    matrix: tuple[tuple[int, ...], ...]
    trees: tuple[tuple[Pair, ...], ...]

    def _copula(self) -> pv.Vinecop:
        pairs = [[pair.copula() for pair in tree] for tree in self.trees]
        return pv.Vinecop.from_structure(
            matrix=np.array(self.matrix, np.uint64), pair_copulas=pairs
        )

    def join(self, scores: Floats) -> Floats:
        """Turn independent normal scores, [..., region], into dependent ones."""
        if self.trees and all(p.family in _LINEAR for tree in self.trees for p in tree):
            mixing = self._transform(np.eye(scores.shape[-1]), "inverse_rosenblatt")
            return np.einsum("...i,ij->...j", scores, mixing)  # BLAS would round by the batch
        return self._transform(scores, "inverse_rosenblatt")

    def separate(self, scores: Floats) -> Floats:
        """The inverse of `join`."""
        return self._transform(scores, "rosenblatt")

    def _transform(self, scores: Floats, direction: str) -> Floats:
        if not self.trees:
            return scores
        uniform = np.asfortranarray(ndtr(scores).reshape(-1, scores.shape[-1]))
        moved = getattr(self._copula(), direction)(uniform, num_threads=cores())
        return ndtri(np.clip(moved, _EDGE, 1 - _EDGE)).reshape(scores.shape)


def fit_vine(scores: Floats, weights: Floats, gaussian: bool) -> Vine:
    """Fit to normal scores, [row, region]; each pair's family is chosen by BIC, or is Gaussian."""
    if scores.shape[1] < 2:
        return Vine(matrix=(), trees=())
    rows = np.unique(np.linspace(0, len(scores) - 1, _MOST_ROWS).astype(int))
    controls = pv.FitControlsVinecop(
        family_set=[_FAMILIES[name] for name in (["gaussian"] if gaussian else _FAMILIES)],
        parametric_method="itau",
        selection_criterion="bic",
        weights=weights[rows] / weights[rows].mean(),
        num_threads=cores(),
    )
    copula = pv.Vinecop.from_data(np.asfortranarray(ndtr(scores[rows])), controls)
    trees = tuple(
        tuple(
            Pair(family=p.family.name, rotation=p.rotation, parameters=tuple(p.parameters.ravel()))
            for p in tree
        )
        for tree in copula.pair_copulas
    )
    return Vine(matrix=copula.matrix.tolist(), trees=trees)
