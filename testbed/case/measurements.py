"""What the frequency did in real events, beside the states in which they happened."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.states import States


class Recording(NamedTuple):
    """Of one region in one event."""

    region: int
    time_s: Floats  # after the loss, rising
    deviation_hz: Floats


@dataclass(frozen=True, eq=False)
class Measurements:
    """In time order."""

    states: States  # each has its `initial_hz`
    rows: Ints  # [event], in the user's table, from 0
    times: np.ndarray | None  # [event], in UTC
    extreme_hz: Floats  # [event, region], the nadir, or after a surplus the zenith; NaN if unknown
    recordings: tuple[tuple[Recording, ...], ...]  # [event]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def rises(self) -> Bools:
        """[event, 1]"""
        return self.states.loss_mw.sum(axis=1, keepdims=True) < 0

    @property
    def age_years(self) -> Floats:
        """Before the last event; 0 without times."""
        if self.times is None:
            return np.zeros(len(self))
        return (self.times[-1] - self.times) / np.timedelta64(8766, "h")

    def at(self, events: slice) -> "Measurements":
        return Measurements(
            self.states.at(events),
            self.rows[events],
            None if self.times is None else self.times[events],
            self.extreme_hz[events],
            self.recordings[events],
        )
