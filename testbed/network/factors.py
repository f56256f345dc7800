"""LU factors of a grid's matrices. Thousands share one pattern, which is ordered only once."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from testbed.arrays import Floats, Ints

Triplets = tuple[Ints, Ints, Floats]  # a sparse matrix's rows, columns and values

# These matrices are nearly symmetric in pattern, and too sparse to gain from supernodes.
_OPTIONS = {"diag_pivot_thresh": 0.01, "relax": 1, "panel_size": 1}


class _Pattern(NamedTuple):
    places: Ints  # of each unknown in the order of elimination
    order: Ints  # the inverse of that
    entries: Ints  # of each triplet in the compressed matrix
    indices: Ints
    indptr: Ints


class Factors(NamedTuple):
    pattern: _Pattern
    lu: Any

    def solve(self, wanted: Floats, trans: str = "N") -> Floats:
        return self.lu.solve(wanted[self.pattern.order], trans)[self.pattern.places]


def factorised(*parts: Triplets) -> Factors:
    """Of the square matrix that these parts add up to."""
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    pattern = _pattern(np.array([rows, columns], np.int32).tobytes())
    data, size = np.zeros(len(pattern.indices), values.dtype), len(pattern.order)
    np.add.at(data, pattern.entries, values)
    matrix = sparse.csc_array((data, pattern.indices, pattern.indptr), (size, size))
    matrix.has_canonical_format = True
    return Factors(pattern, splu(matrix, "NATURAL", **_OPTIONS))


@lru_cache(maxsize=64)
def _pattern(key: bytes) -> _Pattern:
    ends = np.frombuffer(key, np.int32).reshape(2, -1)
    size = int(ends.max()) + 1
    marks = sparse.csc_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    dominant = marks + ends.size * sparse.eye_array(size, format="csc")
    places = splu(dominant, "MMD_AT_PLUS_A", **_OPTIONS).perm_c.astype(np.int64)
    rows, columns = places[ends]
    flat, entries = np.unique(columns * size + rows, return_inverse=True)
    indptr = np.searchsorted(flat, size * np.arange(size + 1))
    return _Pattern(
        places, places.argsort(), entries, (flat % size).astype(np.int32), indptr.astype(np.int32)
    )
