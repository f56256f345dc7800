"""Merge the parts of a program that nothing in it tells apart, such as identical units.

Columns and rows are sorted into classes by colour refinement: two stay together only while they
have the same bounds and cost, and the same coefficients in the same classes. The merged program has
the sum of each class. Any solution sums to one of it, so its bounds and infeasibility hold for the
whole. Without integers the converse is true too, of an even split.

Since classes come from the matrix, they respect a user's own constraints, and a cut on one unit's
trip parts that unit from the others. Only HiGHS gets the merged program.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from testbed.arrays import Floats, Ints
from testbed.dispatch.solvers.program import Program

Colours = NDArray[np.uint64]

_WHOLE = 1e-6
# The multipliers of SplitMix64, which spread each bit of a word over all of it.
_MIXERS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)


@dataclass(frozen=True, eq=False)
class Classes:
    """They are numbered in the order of their first members."""

    of: Ints  # [member]

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.of)

    @cached_property
    def firsts(self) -> Ints:
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.of), prepend=-1))

    @cached_property
    def members(self) -> sparse.csr_array:
        """[member, class]"""
        ones, shape = np.ones(len(self.of)), (len(self.of), len(self.sizes))
        return sparse.csr_array((ones, self.of, np.arange(len(ones) + 1)), shape)

    def extend(self, earlier: "Classes") -> bool:
        """Whether these are the same, with any new members in new classes."""
        old, new = np.split(self.of, [len(earlier.of)])
        return np.array_equal(old, earlier.of) and bool((new >= len(earlier.sizes)).all())


@dataclass(frozen=True, eq=False)
class Merging:
    columns: Classes
    rows: Classes

    @classmethod
    def of(cls, program: Program, earlier: "Merging | None" = None) -> "Merging":
        """What was apart in an `earlier` one stays apart, and what is new joins nothing old."""
        matrix = program.matrix
        weights = sparse.csr_array(
            (_colours(matrix.data) | np.uint64(1), matrix.indices, matrix.indptr), matrix.shape
        )
        columns = _colours(program.costs, *program.bounds, program.whole)
        rows = _colours(*program.sides)
        if earlier:
            for colours, classes in ((columns, earlier.columns), (rows, earlier.rows)):
                colours[: len(classes.of)] += _colours(classes.of)
        count = 0
        while True:
            found = cls(*(Classes(pd.factorize(colours)[0]) for colours in (columns, rows)))
            count, before = len(found.columns.sizes) + len(found.rows.sizes), count
            if count == before:
                return found
            rows = _mixed(rows + weights @ _mixed(columns))
            columns = _mixed(columns + weights.T @ _mixed(rows))

    def merged(self, program: Program) -> Program:
        columns, rows = self.columns, self.rows
        matrix = program.matrix[rows.firsts] @ columns.members
        matrix.data *= np.repeat(rows.sizes, np.diff(matrix.indptr)) / columns.sizes[matrix.indices]
        return Program(
            matrix,
            program.sides[:, rows.firsts] * rows.sizes,
            program.bounds[:, columns.firsts] * columns.sizes,
            program.whole[columns.firsts],
            program.costs[columns.firsts],
            program.constant,
        )

    def summed(self, values: Floats) -> Floats:
        return values @ self.columns.members

    def split_evenly(self, sums: Floats) -> Floats:
        return (sums / self.columns.sizes)[self.columns.of]

    def to_split(self, program: Program, sums: Floats) -> Program | None:
        """The whole program with its integers held to these sums; None if an even split serves."""
        shares = self.split_evenly(sums)
        uneven = program.whole & (np.abs(shares - shares.round()) > _WHOLE)
        if not uneven.any():
            return None
        bounds = np.where(program.whole & ~uneven, shares.round(), program.bounds)
        classes = np.unique(self.columns.of[uneven])
        counts = self.columns.members.T.tocsr()[classes], np.tile(sums[classes].round(), (2, 1))
        return replace(program, bounds=bounds).with_rows(*counts)


def _mixed(words: Colours) -> Colours:
    for shift, multiplier in _MIXERS:
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(multiplier)
    return words


def _colours(*properties: np.ndarray) -> Colours:
    colours = np.zeros(len(properties[0]), np.uint64)
    for each in properties:  # adding 0 makes -0 and 0 alike
        colours = _mixed(colours + _mixed((each + 0.0).view(np.uint64) + np.uint64(1)))
    return colours
