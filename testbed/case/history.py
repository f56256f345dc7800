"""Past renewable forecasts and outcomes."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from testbed.arrays import Bools, Floats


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
