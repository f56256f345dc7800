"""What it means for an event to violate, in the dispatcher, the replay and the analysis alike."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import reduce

import numpy as np

from testbed.arrays import Bools, Floats, Ints, marked_rows
from testbed.dynamics.batch import EventBatch, Indicators
from testbed.dynamics.following import follow_further
from testbed.dynamics.simulator import simulate
from testbed.security.limits import Limits

_JUST_PAST = 1.001  # so that a collapse violates even the widest limit


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the rule takes from some events. All have one shape, such as [sample, region]."""

    nadir_hz: Floats
    settled_hz: Floats
    rocof_hz_per_s: Floats
    swing_growing: Bools

    @classmethod
    def of(cls, read: Callable[[str], np.ndarray]) -> "Outcome":
        """From whatever gives an array for each of these names."""
        return cls(*(read(field.name) for field in fields(cls)))

    @classmethod
    def found(cls, found: Indicators) -> "Outcome":
        return cls.of(vars(found).__getitem__)

    @classmethod
    def simulate(cls, batch: EventBatch, limits: Limits) -> "Outcome":
        return cls.found(simulate_to_the_end(batch, limits))

    @classmethod
    def estimated(
        cls, nadir_hz: Floats, rocof: Floats, settled_hz: Floats | None = None
    ) -> "Outcome":
        """As a simpler view has it, which knows of no swings."""
        settled_hz = np.zeros_like(nadir_hz) if settled_hz is None else settled_hz
        return cls(nadir_hz, settled_hz, rocof, np.zeros(nadir_hz.shape, bool))

    def depth_hz(self, limits: Limits) -> Floats:
        """How far frequency falls, also after the simulated time.

        A growing swing has no known end, so it counts as a collapse.
        """
        depth_hz = -np.minimum(self.nadir_hz, self.settled_hz)
        if self.swing_growing.any():
            return np.maximum(depth_hz, self.swing_growing * (_JUST_PAST * limits.collapse_hz))
        return depth_hz

    def _each(self, limits: Limits) -> list[Floats]:
        settled = [np.maximum(-self.settled_hz, 0)] if limits.settled_hz else []
        return [self.depth_hz(limits), -self.rocof_hz_per_s, *settled]

    def magnitudes(self, limits: Limits) -> Floats:
        """With a last axis for `limits.indicators`."""
        return np.stack(self._each(limits), axis=-1)

    def severity(self, limits: Limits) -> Floats:
        """The largest magnitude over its limit. Above 1 is a violation."""
        pairs = zip(self._each(limits), limits.values, strict=True)
        return reduce(np.maximum, (np.divide(size, most, dtype=float) for size, most in pairs))

    def collapsed(self, limits: Limits) -> Bools:
        return self.depth_hz(limits) > limits.collapse_hz


def violation_counts(severities: Floats) -> Ints:
    """From [slot, sample, region] to [slot, region]."""
    counts = np.zeros(severities.shape[::2], dtype=int)
    np.add.at(counts, np.unravel_index(np.flatnonzero(severities > 1), severities.shape)[::2], 1)
    return counts


def undecided(found: Indicators, limits: Limits) -> Ints:
    """The events that may yet leave their limits, or whose swing may be growing."""
    doubtful = ~found.nadir_reached | found.coi_falling[:, None]
    so_far = Outcome.of(lambda name: getattr(found, name)[doubtful])
    doubtful[doubtful] = so_far.severity(limits) <= 1
    return marked_rows(doubtful | found.swing_lasting)


def simulate_to_the_end(batch: EventBatch, limits: Limits) -> Indicators:
    """Follow an event further where the simulated time ends too soon to judge it."""
    found = simulate(batch)
    follow_further(batch, found, undecided(found, limits))
    return found
