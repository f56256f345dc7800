"""Past renewable forecasts and outcomes."""

from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Self

import numpy as np

from testbed.arrays import Bools, Floats

# A shorter history holds too few storms to tell a tail from, so it cannot support "secure".
LEAST_HISTORY_DAYS = 28
_MINUTES_PER_DAY = 1440


@dataclass(frozen=True, eq=False)
class History:
    """Rows lie on a regular time grid. A row that lacks any region's reading is NaN throughout."""

    source: str
    regions: tuple[str, ...]
    start: np.datetime64  # UTC
    step_minutes: float
    forecast_mw: Floats  # [row, region]
    actual_mw: Floats  # [row, region]
    capacity_mw: Floats  # [row, region]
    blank_readings: int = 0
    readings_above_capacity: int = 0
    times_read: tuple[str, ...] = ()  # for each file, a sentence on how its times were read

    @property
    def name(self) -> str:
        """The source without its folders, which a run file should not give away."""
        return " and ".join(PurePath(part).name for part in self.source.split(" and "))

    @property
    def error_mw(self) -> Floats:
        """Forecast minus actual: a shortfall is positive."""
        return self.forecast_mw - self.actual_mw

    @property
    def usable(self) -> Bools:
        return np.isfinite(self.error_mw.sum(axis=1))

    @property
    def days(self) -> float:
        """The time that the usable readings cover. Gaps don't count."""
        return int(self.usable.sum()) * self.step_minutes / _MINUTES_PER_DAY

    def time(self, row: int) -> np.datetime64:
        return self.start + np.timedelta64(round(row * self.step_minutes * 60), "s")

    def part(self, first: int, stop: int) -> Self:
        """The rows from `first` up to `stop`. The counts of faulty readings stay the whole's."""
        return replace(
            self,
            start=self.time(first),
            forecast_mw=self.forecast_mw[first:stop],
            actual_mw=self.actual_mw[first:stop],
            capacity_mw=self.capacity_mw[first:stop],
        )

    def without(self, first: int, stop: int) -> Self:
        """With a gap in place of the rows from `first` up to `stop`."""
        forecast_mw, actual_mw = self.forecast_mw.astype(float), self.actual_mw.astype(float)
        forecast_mw[first:stop] = actual_mw[first:stop] = np.nan
        return replace(self, forecast_mw=forecast_mw, actual_mw=actual_mw)
