"""Which parts of a commitment to choose, while the rest is held.

A search of all units over a whole day finds little in a large system. Held to one of these, the
relaxation is tight, and the solver is through in seconds.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from testbed.arrays import Bools, Floats
from testbed.dispatch.search.master import Master, Solution

WINDOWS = 4

WINDOW_SHARE = 1 / 3  # of the day, so they overlap
_AROUND_H = 2  # enough for the shortest run of a peaking unit
_SHARE_OF_GAP = 0.7  # the rest is left for what securing adds


class Neighbourhood(NamedTuple):
    held: Floats  # a commitment, [slot, unit]
    free: Bools  # where it may change; this broadcasts to [slot, unit]
    start: Solution | None = None
    tolerance: float = 0.25  # of the gap; it is solved so exactly
    enough: float = 0.9  # of the gap; it stops so near the bound, which leaves room for more cuts


def rens(relaxed: Solution) -> Neighbourhood:
    """Free only the units that a relaxation left partly on (Berthold 2014)."""
    return Neighbourhood(
        relaxed.committed.round(),
        np.asarray(relaxed.fractional.any(axis=0)),
        None,
        0.5,
        _SHARE_OF_GAP,
    )


def window(best: Solution, number: int) -> Neighbourhood:
    """Free every unit for part of the day. They are numbered from its end."""
    slots = len(best.committed)
    length = math.ceil(WINDOW_SHARE * slots)
    first = round((slots - length) * (1 - number / (WINDOWS - 1)))
    free = np.zeros((slots, 1), bool)
    free[first : first + length] = True
    return Neighbourhood(best.committed.round(), free, best)


def around(committed: Floats, slots: Bools, slot_h: float) -> Neighbourhood:
    """Free every unit in the hours around these slots."""
    hours = maximum_filter1d(slots, 2 * math.ceil(_AROUND_H / slot_h) + 1)
    return Neighbourhood(committed, hours[:, None])


def search_in(master: Master, part: Neighbourhood) -> Solution | None:
    """At the root node alone. A limit on nodes, unlike one on time, repeats exactly."""
    master.stage = "searching for a commitment"
    bound = master.pool.bound
    return master.search(
        np.where(part.free, master.free, part.held),
        part.tolerance * master.gap,
        master.deadline.left_s / (4 if part.start else 2),
        part.start,
        nodes=1,
        enough_cost=bound * (1 + gap_to_search(master, part.enough) * np.sign(bound)),
    )


def gap_to_search(master: Master, share: float = _SHARE_OF_GAP) -> float:
    return master.gap * (share if master.pool.rows else 1)
