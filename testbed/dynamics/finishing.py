"""Follow an event further where the simulated time ends too soon to call it safe."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.settings import LONGEST_WINDOW_S, Security
from testbed.dynamics.batch import EventBatch, Indicators, depth_hz
from testbed.dynamics.simulator import overwrite, simulate

_LONGER, _LEAST_LONG_S = 4, 120


def severity(limits: Security, nadir_hz: Floats, settled_hz: Floats, rocof: Floats) -> Floats:
    """The larger of depth and steepness, each over its limit. Above 1 is a violation."""
    depth = depth_hz(limits, nadir_hz, settled_hz).astype(float) / limits.nadir_limit_hz
    worst = np.maximum(depth, -rocof.astype(float) / limits.rocof_limit_hz_per_s)
    return np.where(np.isnan(worst), np.inf, worst)  # what is unknown is never called safe


def undecided(found: Indicators, limits: Security) -> Ints:
    """The events in which a region is within its limits so far, but may yet fall further."""
    within = severity(limits, found.nadir_hz, found.settled_hz, found.rocof_hz_per_s) <= 1
    return np.flatnonzero(
        (within & (~found.nadir_reached | found.coi_falling[:, None])).any(axis=1)
    )


def lengthened(batch: EventBatch) -> EventBatch:
    duration_s = min(max(_LONGER * batch.structure.duration_s, _LEAST_LONG_S), LONGEST_WINDOW_S)
    return replace(batch, structure=replace(batch.structure, duration_s=float(duration_s)))


def simulate_to_the_end(batch: EventBatch, limits: Security) -> Indicators:
    found = simulate(batch)
    if len(events := undecided(found, limits)):
        overwrite(found, events, simulate(lengthened(batch.subset(events))))
    return found
