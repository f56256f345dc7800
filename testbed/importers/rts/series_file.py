"""One of RTS-GMLC's files of time series: a row for each period of each day."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.sheet import Layout, read_sheet
from testbed.readers.tables.text import LARGEST_FILE_MB

log = logger(__name__)

MOST_YEARS = 20

_CALENDAR = ("Year", "Month", "Day")
_LAYOUT = Layout((*_CALENDAR, "Period"), most_mb=LARGEST_FILE_MB)
_MINUTES_A_DAY = 1440


class RtsSeries:
    def __init__(self, path: Path) -> None:
        self.sheet = read_sheet(path, _LAYOUT)
        days, period = self._days(), self.sheet.integers("Period", least=1)
        periods = self._periods_a_day(days, period)
        self.step = pd.Timedelta(minutes=_MINUTES_A_DAY // periods)
        self._times = days + (period - 1) * self.step
        self._repeated = self._times.duplicated()
        # The line of every period from the first to the last; NaN where it has no row.
        kept = self._times[~self._repeated]
        self._lines = pd.Series(kept.index, pd.DatetimeIndex(kept)).sort_index().asfreq(self.step)
        self._rows = self.sheet.lines.get_indexer(self._lines)  # the same, as positions or -1
        self._blank: dict[str, pd.Index] = {}  # lines, by column

    def values(self, column: str) -> pd.Series:
        """By the UTC start of each period, with NaN for a blank cell or a missing row."""
        values = self.sheet.numbers(column, may_be_blank=True)
        if values.isna().any():
            self._blank[column] = values.index[values.isna()]
        if self._repeated.any():
            first = values[self._lines[self._times]].set_axis(values.index)
            same = (values == first) | (values.isna() & first.isna())
            if not same.all():
                line = same.idxmin()
                earlier = self._lines[self._times[line]]
                right = f"as on line {earlier:.0f}, which is for the same day and period"
                raise self.sheet.fault(line, column, right)
        return pd.Series(np.append(values, np.nan)[self._rows], self._lines.index)

    def require(self, column: str, values: pd.Series, start: datetime, end: datetime) -> None:
        """Refuse a hole from `start` to `end`, or in the period at either side."""
        holes = values[start - self.step : end].isna()
        if holes.any():
            time = holes.idxmax()
            if pd.isna(self._lines[time]):
                raise InputError(f"{self._gap(time)}. The case needs it")
            raise self.sheet.fault(int(self._lines[time]), column, "a number")

    def refuse_negative(self, column: str, values: pd.Series) -> None:
        if (values < 0).any():
            raise self.sheet.fault(int(self._lines[values.idxmin()]), column, "at least 0")

    def warn_of_holes(self) -> None:
        """Of those that `require` let pass."""
        if self._blank:
            column, lines = next(iter(self._blank.items()))
            log.warning(
                "%s has no value (%d such cells in all). The case's days do not need it",
                self.sheet.place(lines[0], column),
                sum(map(len, self._blank.values())),
            )
        if (gaps := self._lines.isna()).any():
            log.warning(
                "%s (%d such periods in all). The case's days do not need it",
                self._gap(gaps.idxmax()),
                gaps.sum(),
            )
        if self._repeated.any():
            log.warning(
                "%s, line %d repeats an earlier row, and is read once (%d such rows in all)",
                self.sheet.path,
                self._repeated.idxmax(),
                self._repeated.sum(),
            )

    def _gap(self, time: pd.Timestamp) -> str:
        period = (time - time.normalize()) // self.step + 1
        return (
            f"{self.sheet.path} has no row for period {period} of {time.date()}, after line "
            f"{self._lines.ffill()[time]:.0f}"
        )

    def _days(self) -> pd.Series:
        sheet = self.sheet
        parts = pd.DataFrame({name: sheet.integers(name, least=1) for name in _CALENDAR})
        year = parts["Year"]
        sheet.require(year.between(1900, 2200), "Year", "a year from 1900 to 2200")
        if year.max() - year.min() >= MOST_YEARS:
            furthest = (year - year.median()).abs().idxmax()
            raise sheet.fault(furthest, "Year", f"within {MOST_YEARS} years of all the others")
        sheet.require(parts["Month"] <= 12, "Month", "from 1 to 12")
        days = pd.to_datetime(
            parts.assign(Day=parts["Day"].clip(upper=32)), utc=True, errors="coerce"
        )
        sheet.require(days.notna(), "Day", "a day of its month")
        return days

    def _periods_a_day(self, days: pd.Series, period: pd.Series) -> int:
        """The last period of most days, so that one wrong cell does not change every time."""
        lasts = period.groupby(days).max()
        fitting = lasts[(lasts >= 24) & (_MINUTES_A_DAY % lasts == 0)]
        if fitting.empty:
            right = "the last period of a whole day of hours or less, such as 24 or 288"
            raise self.sheet.fault(period.idxmax(), "Period", right)
        periods = int(fitting.mode().max())
        self.sheet.require(period <= periods, "Period", f"from 1 to {periods}, as on other days")
        return periods
