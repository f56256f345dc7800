"""Which parts of a commitment to choose again, while the rest is held.

A search of all units over a whole day finds little in a large system. Held to one of these, the
relaxation is tight, and the solver is through in seconds.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from testbed.arrays import Bools, Floats

Neighbourhood = Callable[[Floats], Bools]  # what it frees of a commitment, [slot, unit]

_DISPUTED = 0.3  # of a unit
_SHIFT_H = 0.5
_WINDOWS, _WINDOW_SHARE = 4, 1 / 3  # so they overlap


def neighbourhoods(relaxed: Floats, slot_h: float) -> list[Neighbourhood]:
    """The first can swap units for a whole day. The others free every unit for part of it."""
    length = math.ceil(_WINDOW_SHARE * len(relaxed))
    firsts = np.unique(np.linspace(0, len(relaxed) - length, _WINDOWS).round().astype(int))
    windows = [partial(_window, slice(first, first + length)) for first in firsts[::-1]]
    return [partial(_disputed, relaxed, math.ceil(_SHIFT_H / slot_h)), *windows]


def _disputed(relaxed: Floats, shift: int, committed: Floats) -> Bools:
    """Where the relaxation disagrees, and around each start and stop."""
    least, most = (f(committed, 2 * shift + 1, 0) for f in (minimum_filter1d, maximum_filter1d))
    return np.asarray((np.abs(committed - relaxed) > _DISPUTED) | (least != most))


def _window(slots: slice, committed: Floats) -> Bools:
    free = np.zeros(committed.shape, bool)
    free[slots] = True
    return free
