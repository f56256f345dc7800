"""What it means for an event to violate, in the dispatcher, the replay and the analysis alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from testbed.arrays import Bools, Floats, Ints, marked_rows
from testbed.dynamics.batch import AT_REST_HZ_PER_S, EventBatch, Indicators
from testbed.dynamics.following import follow_further
from testbed.dynamics.simulator import simulate
from testbed.security.indicators import INDICATORS, NADIR, ROCOF, SETTLED, ZENITH, Indicator
from testbed.security.limits import Limits

_JUST_PAST = 1.001  # so that a collapse violates even the widest limit
_LATE_SWING = 0.05  # of a limit; more than a dying swing is taken to add to a settled value


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the rule takes from some events. All have one shape, such as [sample, region]."""

    values: dict[Indicator, Floats]  # signed; one that was not logged or estimated counts as 0
    swing_growing: Bools
    # Of the worst over several losses: `magnitudes`, each loss's on the scale of the case's limits.
    judged_magnitude: Floats | None = None

    @classmethod
    def of(cls, read: Callable[[str], Any]) -> "Outcome":
        """From whatever gives an array, or None, for a variable of the run file."""
        values = {it: array for it in INDICATORS if (array := read(it.variable)) is not None}
        return cls(values, read("swing_growing"), read("judged_magnitude"))

    @classmethod
    def found(cls, found: Indicators) -> "Outcome":
        return cls.of(vars(found).get)

    @classmethod
    def simulate(cls, batch: EventBatch, *limits: Limits) -> "Outcome":
        return cls.found(simulate_to_the_end(batch, *limits))

    @classmethod
    def estimated(
        cls, nadir_hz: Floats, rocof: Floats, settled_hz: Floats | None = None
    ) -> "Outcome":
        """As a simpler view has it, which knows of no swings."""
        settled_hz = np.zeros_like(nadir_hz) if settled_hz is None else settled_hz
        return cls(
            {NADIR: nadir_hz, ROCOF: rocof, SETTLED: settled_hz}, np.zeros(nadir_hz.shape, bool)
        )

    def depth_hz(self, limits: Limits) -> Floats:
        """How far frequency falls, also after the simulated time.

        A growing swing has no known end, so it counts as a collapse.
        """
        depth_hz = -np.minimum(self.values[NADIR], self.values[SETTLED])
        if self.swing_growing.any():
            return np.maximum(depth_hz, self.swing_growing * (_JUST_PAST * limits.collapse_hz))
        return depth_hz

    def magnitude(self, indicator: Indicator, limits: Limits) -> Floats:
        if indicator == NADIR:
            return self.depth_hz(limits)
        settled_hz = self.values[SETTLED]
        if indicator == SETTLED:
            return np.maximum(-settled_hz, 0)
        value = self.values[indicator] if indicator in self.values else np.zeros_like(settled_hz)
        if indicator == ZENITH:  # like the depth, it counts what comes after the simulated time
            return np.maximum(value, settled_hz)
        return value if indicator.is_rise else -value

    def _each(self, limits: Limits) -> list[Floats]:
        if self.judged_magnitude is not None:
            return list(np.moveaxis(self.judged_magnitude, -1, 0))
        return [self.magnitude(it, limits) for it in limits.judged]

    def magnitudes(self, limits: Limits) -> Floats:
        """With a last axis for `limits.judged`."""
        return np.stack(self._each(limits), axis=-1)

    def severity(self, limits: Limits) -> Floats:
        """The largest magnitude over its limit. Above 1 is a violation."""
        pairs = zip(self._each(limits), limits.values, strict=True)
        return reduce(np.maximum, (np.divide(size, most, dtype=float) for size, most in pairs))

    def collapsed(self, limits: Limits) -> Bools:
        collapsed = self.depth_hz(limits) > limits.collapse_hz
        if limits.zenith_hz:
            collapsed |= self.magnitude(ZENITH, limits) > limits.collapse_hz
        return collapsed


def violation_counts(severities: Floats) -> Ints:
    """From [slot, sample, region] to [slot, region]."""
    counts = np.zeros(severities.shape[::2], dtype=int)
    np.add.at(counts, np.unravel_index(np.flatnonzero(severities > 1), severities.shape)[::2], 1)
    return counts


def undecided(found: Indicators, limits: Limits) -> Ints:
    """The events that may yet leave their limits, or whose swing may be growing."""
    doubtful = ~found.nadir_reached | found.coi_falling[:, None] | _may_swing_past(found, limits)
    so_far = Outcome.of(
        lambda name: getattr(found, name)[doubtful] if hasattr(found, name) else None
    )
    doubtful[doubtful] = so_far.severity(limits) <= 1
    return marked_rows(doubtful | found.swing_lasting)


def _may_swing_past(found: Indicators, limits: Limits) -> Bools:
    """Where frequency still moves about a settled value that is near a limit, [event, region]."""
    near = found.settled_hz < -(1 - _LATE_SWING) * limits.nadir_hz
    if limits.zenith_hz:
        near |= found.settled_hz > (1 - _LATE_SWING) * limits.zenith_hz
    return near & (np.abs(found.end_slope_hz_per_s) > AT_REST_HZ_PER_S)


def simulate_to_the_end(batch: EventBatch, *limits: Limits) -> Indicators:
    """All that it takes to judge events by any of these limits.

    Where they start off nominal, a rise is that from above.
    """
    found, *others = (_followed(start, limits) for start in batch.starts())
    for above in others:
        rises = {it.variable: getattr(above, it.variable) for it in INDICATORS if it.is_rise}
        rises[ZENITH.variable] = np.maximum(above.zenith_hz, above.settled_hz)
        found = replace(found, **rises, swing_growing=found.swing_growing | above.swing_growing)
    if batch.has_no_inertia.size:  # it was simulated on a floor, which is not there
        found.nadir_hz[batch.has_no_inertia] = -batch.structure.nominal_hz
    return found


def worse_start(batch: EventBatch, limits: Limits) -> EventBatch:
    """One event from where it comes nearest to a limit: below nominal, or above."""
    if len(starts := batch.starts()) == 1:
        return batch
    shares = Outcome.simulate(batch, limits).magnitudes(limits) / limits.values
    return starts[int(limits.rises[shares.max(axis=(0, 1)).argmax()])]


def _followed(batch: EventBatch, limits: Sequence[Limits]) -> Indicators:
    """Follow an event further where the simulated time ends too soon to judge it."""
    found = simulate(batch)
    follow_further(batch, found, reduce(np.union1d, (undecided(found, it) for it in limits)))
    return found
