"""Compare a table's time with its other columns of times, which may settle or contradict it."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.table import Table
from testbed.readers.time.columns import NUMBERED, Clock, holds_dates, holds_times
from testbed.readers.time.periods import is_settlement
from testbed.readers.time.stamps import Stamps, read_stamps
from testbed.readers.time.stated_zones import stated_zones
from testbed.readers.time.steps import is_even, spacing
from testbed.readers.time.vocabulary import Side, is_local, meanings, side, tokens
from testbed.readers.time.zones import zone_in

log = logger(__name__)

_MINUTE, _DAY_MIN = pd.Timedelta(minutes=1), 1440
_ANY_DAY = date(2000, 1, 1)
# How far apart two zones can be. None is less than 2.5 hours from UTC by a part of an hour.
_ZONE_SHIFTS_MIN = [m for m in range(-840, 841, 15) if m % 60 == 0 or abs(m) >= 150]


class _Other(NamedTuple):
    """A column that keeps a steady lead over the table's time, or runs more evenly (NaN)."""

    column: int
    side: Side | None
    lead_min: float  # of its reading over the time's; within half a day, unless it has dates
    has_dates: bool
    clocks: tuple[tzinfo, ...]  # that its header or cells name
    at: pd.Timestamp  # a reading of the time at which it has that lead


def cross_checked(
    table: Table, clock: Clock, options: FileOptions, day: date | None, with_ends: bool
) -> tuple[Clock, Stamps]:
    """The columns to read the time from, and their cells."""
    stamps = read_stamps(table, clock, options, day)
    if clock.number is not None:
        return _without_hours_of_another_clock(table, clock, clock.number), stamps
    if stamps.wall.nunique() < 2 or spacing(stamps.wall) >= _DAY_MIN * _MINUTE:
        return clock, stamps
    check = _CrossCheck(table, clock, stamps, options, with_ends)
    others = list(check.others())
    check.require_its_own_date(others)
    for other in (o for o in others if o.side == "end" and o.clocks and not check.clocks):
        if check.is_better(other):
            clock = clock._replace(date=[other.column], time=None, zone=None)
            return clock, read_stamps(table, clock, options, day)
        clock = check.without_its_zone(clock, other)
    if not stamps.has_intervals and not any(side(table.header[c]) for c in clock.columns):
        for other in others:
            check.require_agreement(other)
        if stamps.side is None and check.shows_ends(others):
            as_ends = options.model_copy(update={"time_marks": "end"})
            stamps = read_stamps(table, clock, as_ends, day)
    return clock, stamps


def _without_hours_of_another_clock(table: Table, clock: Clock, number: int) -> Clock:
    """So that their header's zone is not taken for that of the column `number`."""
    columns = [c for c in {number, *clock.spare} if side(table.header[c]) == "end" or c == number]
    hours = table.cells[columns].apply(pd.to_numeric, errors="coerce")
    apart = (hours.sub(hours[number], axis=0) % 24 > 1).mean() > 0.5
    return clock._replace(spare=tuple(c for c in clock.spare if not apart.get(c)))


def _nearest(lead_min: pd.Series, cycle_min: int) -> pd.Series:
    return (lead_min + cycle_min / 2) % cycle_min - cycle_min / 2


class _CrossCheck:
    def __init__(
        self, table: Table, clock: Clock, stamps: Stamps, options: FileOptions, with_ends: bool
    ) -> None:
        self._table, self._clock, self._stamps, self._options = table, clock, stamps, options
        self._with_ends, self._name = with_ends, table.header[clock.columns[-1]]
        self._step_min = spacing(stamps.wall) / _MINUTE
        self.clocks = self._stated_clocks(clock.columns, stamps.label.iloc[0])

    def others(self) -> Iterator[_Other]:
        table, clock = self._table, self._clock
        is_plain = set(tokens(self._name)) <= {"date", "time", "utc"}
        for column, name in enumerate(table.header):
            said = meanings(name)
            if column in (*clock.columns, clock.zone) or "issued" in said:
                continue
            if column in clock.spare or (
                holds_dates(table, column) and not (is_plain and "other" in said)
            ):
                with suppress(InputError):  # nothing needs that column
                    yield from self._compared(column)

    def _compared(self, column: int) -> Iterator[_Other]:
        table, wall, marked = self._table, self._stamps.wall, side(self._table.header[column])
        if NUMBERED.fullmatch(table.cells[column].iloc[0]):
            marked, has_dates, label, lead = "start", False, "", self._lead_of_periods(column)
        else:
            has_dates = holds_dates(table, column) or not holds_times(table, column)
            own = Clock([column]) if has_dates else Clock([], column)
            stamps = read_stamps(table, own, self._options, _ANY_DAY)
            label, lead = stamps.label.iloc[0], np.ceil((stamps.wall - wall) / _MINUTE)
            lead = lead if has_dates else _nearest(lead, _DAY_MIN)
        clocks = self._stated_clocks([column], label)
        rows = pd.DataFrame({"at": wall, "lead": lead}).drop_duplicates().sort_values("at")
        # A change of the clocks moves the lead, but seldom.
        if 4 * (rows["lead"].diff()[1:] != 0).sum() < len(rows):
            at, usual = rows[rows["lead"] == rows["lead"].mode()[0]].iloc[0]
            usual += marked == "end" and usual % 5 == 4  # it is its step's last minute
            yield _Other(column, marked, usual, has_dates, clocks, at)
        elif has_dates and not self._with_ends and not is_even(wall) and is_even(stamps.wall):
            yield _Other(column, marked, np.nan, has_dates, clocks, wall.iloc[0])

    def _lead_of_periods(self, column: int) -> pd.Series:
        """Of their starts. NaN unless the column plainly counts the steps of a day or an hour."""
        name, cells = self._table.header[column], self._table.cells[column]
        parts = {cell: NUMBERED.fullmatch(cell) for cell in cells.unique()}
        numbers = cells.map({cell: float(m["number"] if m else "nan") for cell, m in parts.items()})
        first, span_min = min(numbers.min(), 1), numbers.max() * self._step_min
        if is_settlement(name) or {"isp", "ptu", "half"} & set(tokens(name)):
            counts = True
        elif meanings(name) & {"period", "quarter"}:  # or else it may only count the rows
            is_dated = any(holds_dates(self._table, c) for c in self._dates())
            counts = is_dated or (span_min >= _DAY_MIN and tokens(name) != ("slot",))
        else:
            first = 0 if side(name) == "start" else first
            counts = self._step_min == 60 and bool(side(name) or not first or span_min >= _DAY_MIN)
        starts_min = (numbers - first) * (self._step_min if counts else np.nan)
        wall = self._stamps.wall
        lead = starts_min - (wall - wall.dt.normalize()) / _MINUTE
        return _nearest(lead, 60 if span_min == 60 > self._step_min else _DAY_MIN)

    def _dates(self) -> set[int]:
        """The columns that may date a period, other than one that holds the whole time."""
        clock = self._clock
        return set(clock.spare) - (set(clock.date) if clock.time is None else set())

    def _stated_clocks(self, columns: list[int], label: str) -> tuple[tzinfo, ...]:
        zones = [zone_in(label, "cells")] if label else []
        zones += [zone_in(self._table.header[c], "header") for c in reversed(columns)]
        return next((zone.clocks for zone in zones if zone), ())

    def require_its_own_date(self, others: list[_Other]) -> None:
        """Beside the times of two clocks, a date that turns at the other's midnight is its date."""
        moves_min = self._stamps.wall.drop_duplicates().diff().abs() / _MINUTE
        leaps = (moves_min - _DAY_MIN).abs() == self._step_min
        if not (self._clock.time is not None and self._clock.date and self.clocks and leaps.any()):
            return
        for other in (o for o in others if not o.has_dates and not self._sides(o, {0})):
            raise InputError(
                f"{self._table.place(leaps.idxmax(), self._clock.date[-1])}: the date goes with "
                f"'{self._table.header[other.column]}', and not with '{self._name}'. Set the "
                "options time_column and timezone"
            )

    def is_better(self, end: _Other) -> bool:
        """Than a time without a zone, unless that is its start and takes its header's zone."""
        lends = end.lead_min == self._step_min and zone_in(self._table.header[end.column], "header")
        is_needed = self._options.time_column or (self._with_ends and side(self._name))
        return end.has_dates and not lends and not is_needed

    def without_its_zone(self, clock: Clock, end: _Other) -> Clock:
        """The zone of the ends holds for the time only if both are on one clock."""
        if end.lead_min in (0, self._step_min):
            return clock
        clock = clock._replace(spare=tuple(c for c in clock.spare if c != end.column))
        if not (self._options.timezone or stated_zones(self._table, clock, self._stamps, None)):
            raise InputError(
                f"{self._table.path}: '{self._name}' names no zone, and is not on the clock of "
                f"'{self._table.header[end.column]}'. Set the option timezone"
            )
        return clock

    def _shifts_min(self, other: _Other) -> set[float]:
        """By how much its clock may be ahead of the time's, as far as the zones are known."""
        name, option = self._table.header[other.column], self._options.timezone
        local = [ZoneInfo(option or "Europe/London")] if option or is_settlement(name) else []
        own = self.clocks or (*other.clocks, *local)
        theirs = other.clocks or (*self.clocks, *local)
        if not self.clocks and not other.clocks:
            return {0}
        at = other.at.to_pydatetime()
        return {
            (at.replace(tzinfo=a) - at.replace(tzinfo=b)) / _MINUTE for a in own for b in theirs
        }

    def _sides(self, other: _Other, shifts_min: set[float]) -> set[Side | None]:
        """Those of the time that would explain the lead. None if it marks the same, unnamed one."""
        leads: dict[Side | None, float] = {other.side: 0}
        if other.side == "end":
            leads["start"] = self._step_min
        elif other.side == "start":
            leads["end"] = -self._step_min
        return {each for each, lead in leads.items() if other.lead_min - lead in shifts_min}

    def require_agreement(self, other: _Other) -> None:
        """A column that no zone or step explains could as well be the time itself."""
        name = self._table.header[other.column]
        is_an_end = other.side == "end" if other.side else self._clock.time is not None
        if self._options.time_column or (is_an_end and (self._with_ends or not other.side)):
            return
        are_alike = bool(self.clocks) == bool(other.clocks)
        by_option = self._options.timezone and "stamp" in self._name.casefold()
        zones_are_known = (are_alike or by_option) and is_local(name) == is_local(self._name)
        shifts_min = self._shifts_min(other)
        if not zones_are_known or other.side == "start":  # periods count from a market's midnight
            shifts_min |= set(_ZONE_SHIFTS_MIN)
        if not self._sides(other, shifts_min):
            raise InputError(
                f"{self._table.path}: '{self._name}' and '{name}' give different times for a row, "
                "and could each be its time. Set the option time_column"
            )

    def shows_ends(self, others: list[_Other]) -> bool:
        """Whether the time closes its step. Where the others leave that open, a warning says so."""
        telling = {
            self._table.header[other.column]: self._sides(other, self._shifts_min(other))
            for other in others
            if other.side
        }
        shown = set().union(*telling.values())
        if telling and shown != {"start"} and (shown or not self._with_ends):
            log.warning(
                "%s: '%s' is read as the %s '%s' %s; the option time_marks settles it",
                self._table.path,
                self._name,
                "end of each step, as" if shown == {"end"} else "start of each step, which",
                max(telling, key=lambda name: "end" in telling[name]),
                "shows" if shown == {"end"} else "does not confirm",
            )
        return shown == {"end"}
