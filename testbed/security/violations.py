"""What it means for an event to violate."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.settings import LONGEST_WINDOW_S, Security
from testbed.dynamics.batch import EventBatch, Indicators, Structure
from testbed.dynamics.simulator import overwrite, simulate

_LONGER, _LEAST_LONG_S = 4, 120


INDICATORS = ("nadir", "rocof")


def depth_hz(limits: Security, nadir_hz: Floats, settled_hz: Floats) -> Floats:
    """How far frequency falls, counting a fall that goes on after the simulated time.

    A settled deviation with a limit of its own is scaled, so that the nadir's limit serves both.
    """
    return -np.minimum(nadir_hz, settled_hz * limits.settled_weight)


@dataclass(frozen=True, eq=False)
class Outcome:
    """One slot's events, [sample, region]."""

    nadir_hz: Floats
    settled_hz: Floats
    rocof_hz_per_s: Floats

    @classmethod
    def simulate(cls, batch: EventBatch, limits: Security) -> "Outcome":
        found = simulate_to_the_end(batch, limits)
        return cls(found.nadir_hz, found.settled_hz, found.rocof_hz_per_s)

    def losses(self, limits: Security) -> Floats:
        """Depth and steepness as magnitudes, [sample, region, indicator]."""
        return np.stack(
            [depth_hz(limits, self.nadir_hz, self.settled_hz), -self.rocof_hz_per_s], axis=-1
        )

    def severity(self, limits: Security) -> Floats:
        return severity(limits, self.nadir_hz, self.settled_hz, self.rocof_hz_per_s)


def limit_values(limits: Security) -> Floats:
    """[indicator]"""
    return np.array([limits.nadir_limit_hz, limits.rocof_limit_hz_per_s])


def over_limits(losses: Iterable[Floats], ceilings: Iterable[float]) -> Floats:
    """The largest of some losses, each over its ceiling. Above 1 is a violation."""
    shares = (
        np.divide(loss, most, dtype=float) for loss, most in zip(losses, ceilings, strict=True)
    )
    return np.fmin(reduce(np.maximum, shares), np.inf)  # what is unknown is never called safe


def severity(limits: Security, nadir_hz: Floats, settled_hz: Floats, rocof: Floats) -> Floats:
    losses = depth_hz(limits, nadir_hz, settled_hz), -rocof
    return over_limits(losses, (limits.nadir_limit_hz, limits.rocof_limit_hz_per_s))


def violation_counts(severities: Floats) -> Ints:
    """From [slot, sample, region] to [slot, region]."""
    counts = np.zeros(severities.shape[::2], dtype=int)
    np.add.at(counts, np.unravel_index(np.flatnonzero(severities > 1), severities.shape)[::2], 1)
    return counts


def undecided(found: Indicators, limits: Security) -> Ints:
    """The events in which a region is within its limits so far, but may yet fall further."""
    falling = ~found.nadir_reached | found.coi_falling[:, None]
    so_far = (each[falling] for each in (found.nadir_hz, found.settled_hz, found.rocof_hz_per_s))
    events = np.flatnonzero(falling) // falling.shape[1]
    return np.unique(events[severity(limits, *so_far) <= 1])


@lru_cache(maxsize=128)
def _longer(structure: Structure) -> Structure:
    duration_s = min(max(_LONGER * structure.duration_s, _LEAST_LONG_S), LONGEST_WINDOW_S)
    return replace(structure, duration_s=float(duration_s))


def lengthened(batch: EventBatch) -> EventBatch:
    return replace(batch, structure=_longer(batch.structure))


def simulate_to_the_end(batch: EventBatch, limits: Security) -> Indicators:
    found = simulate(batch)
    if len(events := undecided(found, limits)):
        overwrite(found, events, simulate(lengthened(batch.subset(events))))
    return found
