"""Names for array types. Each record states its arrays' shapes where it is defined."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def marked_rows(marks: NDArray[Any]) -> Ints:
    """The rows that have any mark. Along a short axis this is much quicker than `any`."""
    return np.unique(np.flatnonzero(marks) // marks.shape[1])


def islands(joined: Bools) -> Ints:
    """A label from 0 that joined items share, [item]. `joined` is [item, item]."""
    return _islands(len(joined), joined.tobytes())


@lru_cache(maxsize=256)  # most slots and losses are joined alike
def _islands(items: int, joined: bytes) -> Ints:
    from scipy.sparse.csgraph import connected_components

    labels: Ints = connected_components(np.frombuffer(joined, bool).reshape(items, -1), False)[1]
    labels.flags.writeable = False
    return labels
