"""Names for array types. Each record states its arrays' shapes where it is defined."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def marked_rows(marks: NDArray[Any]) -> Ints:
    """The rows that have any mark. Along a short axis this is much quicker than `any`."""
    return np.unique(np.flatnonzero(marks) // marks.shape[1])
