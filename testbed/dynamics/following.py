"""Follow some events beyond their simulated time."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from testbed.arrays import Bools, Ints
from testbed.case.settings import LONGEST_WINDOW_S
from testbed.dynamics.batch import EventBatch, Indicators, Structure
from testbed.dynamics.simulator import overwrite, simulate
from testbed.dynamics.stability import unstable

_LONGER, _LEAST_LONG_S = 4, 120
_SHARES_OF_A_SWING = 0.75, 0.5, 0.25, 0.1


def follow_further(batch: EventBatch, found: Indicators, events: Ints) -> None:
    """Simulate these events again for longer, look for instability in all, and update `found`."""
    growing = unstable(batch, found.settled_hz)
    _simulate_longer(batch, found, events[~growing[events].all(axis=1)])
    if len(lasting := events[found.swing_lasting[events].any(axis=1)]):
        growing[lasting] |= _is_sustained(batch.subset(lasting), found, lasting)
    found.swing_growing[:] |= growing


def _is_sustained(batch: EventBatch, found: Indicators, events: Ints) -> Bools:
    """Whether a swing that will not die is fed somewhere on its way, [event, region].

    Inside a deadband the equilibrium is stable, yet a limit cycle can surround it.
    """
    ends_hz = found.nadir_hz[events], found.zenith_hz[events]
    fed = [unstable(batch, share * hz) for hz in ends_hz for share in _SHARES_OF_A_SWING]
    return np.asarray(np.any(fed, axis=0) & found.swing_lasting[events])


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
