"""Follow some events beyond their simulated time."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from testbed.arrays import Ints
from testbed.case.settings import LONGEST_WINDOW_S
from testbed.dynamics.batch import EventBatch, Indicators, Structure
from testbed.dynamics.simulator import overwrite, simulate
from testbed.dynamics.stability import unstable

_LONGER, _LEAST_LONG_S = 4, 120


def follow_further(batch: EventBatch, found: Indicators, events: Ints) -> None:
    """Simulate these events again for longer, look for instability in all, and update `found`."""
    growing = unstable(batch, found.settled_hz)
    _simulate_longer(batch, found, events[~growing[events].all(axis=1)])
    found.swing_growing[:] |= growing


def _simulate_longer(batch: EventBatch, found: Indicators, events: Ints) -> None:
    if not len(events):
        return
    longer = lengthened(batch.subset(events))
    better = simulate(longer)
    # A relay that fires late starts a new swing, which must have time to show its own trend.
    fired = (better.settled_hz != found.settled_hz[events]).any(axis=1)
    if len(late := np.flatnonzero(better.switching | fired & better.swing_growing.any(axis=1))):
        overwrite(better, late, simulate(lengthened(longer.subset(late))))
    overwrite(found, events, better)


def lengthened(batch: EventBatch) -> EventBatch:
    return replace(batch, structure=_longer(batch.structure))


@lru_cache(maxsize=128)
def _longer(structure: Structure) -> Structure:
    wanted_s = max(_LONGER * structure.duration_s, 3 * structure.switching_s, _LEAST_LONG_S)
    duration_s = max(min(wanted_s, LONGEST_WINDOW_S), structure.duration_s)
    return replace(structure, duration_s=float(duration_s))
