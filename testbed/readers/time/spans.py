"""When each row ends, in a table that says so: by a column of ends, a duration or an interval."""

import re
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.readers.tables.numbers import read_numbers
from testbed.readers.tables.table import Table
from testbed.readers.time.columns import Clock, end_columns
from testbed.readers.time.periods import may_change_clocks
from testbed.readers.time.stamps import Stamps, read_stamps
from testbed.readers.time.stated_zones import stated_zones
from testbed.readers.time.times import Times
from testbed.readers.time.vocabulary import tokens

_NO_TIME, _HOUR, _DAY = (pd.Timedelta(hours=hours) for hours in (0, 1, 24))
_LONGEST_S = 100 * 366 * 86_400
_SECONDS = {"s": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}
_WITHOUT_A_DATE = re.compile(r"(?i)(?!.*\d[-/.]\d\d?[-/.]\d)(\d\d?([:.h]\d\d| ?[ap]m).*|\d{1,4})")


class Spans:
    """Made before the starts are placed, since rows with one start may differ in their ends."""

    def __init__(self, table: Table, clock: Clock, start: Stamps, options: FileOptions) -> None:
        self._table, self._clock, self._start, self._options = table, clock, start, options
        self.at_night = may_change_clocks(start.wall) & (start.wall.dt.hour < 4)
        self._end: tuple[Table, Clock, Stamps] | None = None
        ends = end_columns(table, clock)
        if not ends and not start.has_intervals:
            self.columns = _duration_columns(table)[:1]
            self.wall_length = _durations(table, self.columns[0], options)
            return
        self.columns = ends or clock.columns[-1:]
        texts = [table.cells[column] for column in ends] or [start.until]
        is_dated = len(texts) > 1 or not _WITHOUT_A_DATE.fullmatch(texts[0].iloc[0])
        if not is_dated:
            days = start.wall.dt.normalize()
            texts.insert(0, days.map({day: f"{day:%Y-%m-%d}" for day in days.unique()}))
        cells = pd.concat(texts, axis=1, ignore_index=True).astype(object)
        own = replace(table, header=[table.header[self.columns[-1]]] * len(texts), cells=cells)
        own_clock = Clock([0], 1 if texts[1:] else None)
        end = read_stamps(own, own_clock, options, None)
        length = end.wall - start.wall
        # When the clocks go back, a row may run from 02:45 to 02:00.
        goes_back = self.at_night & (start.wall.dt.hour > 0) & (length > -_HOUR)
        if not is_dated:
            end = end._replace(
                wall=end.wall.mask((length <= _NO_TIME) & ~goes_back, end.wall + _DAY)
            )
        self._end, length = (own, own_clock, end), end.wall - start.wall
        self.wall_length = length.mask((length <= _NO_TIME) & goes_back, length + _HOUR)

    def ends(self, times: Times, series: pd.Series) -> pd.Series:
        """In UTC, for the rows of `times`. `series` says whose each row is, by line."""
        starts = times.utc
        length = self._placed_ends(times) - starts
        length = length.where(length > _NO_TIME, self.wall_length[starts.index])
        if (wrong := length <= _NO_TIME).any():
            place = self._table.place(wrong.idxmax(), self.columns[-1])
            raise InputError(f"{place}: the row does not end after its start")
        # An end may be given as the row's last second, or its last minute.
        length = length.mask(length.dt.total_seconds() % 60 == 59, length + pd.Timedelta(seconds=1))
        length += pd.Timedelta(minutes=int((length.dt.total_seconds() % 300 == 240).all()))
        # Files differ on which clock shows an end at a change, so the next row's start settles it.
        usual, nightly = length.mode()[0], starts.index[self.at_night[starts.index]]
        opened = set(zip(series[nightly], starts[nightly], strict=True))
        for line in nightly[length[nightly] == usual + _HOUR]:
            if (series[line], starts[line] + usual) in opened:
                length[line] = usual
        return starts + length

    def _placed_ends(self, times: Times) -> pd.Series:
        """NaT where no zone is known for them."""
        starts, option = times.utc, self._options.timezone
        placed = starts.where(np.zeros(len(starts), bool))
        if self._end is None:
            return placed
        own = stated_zones(*self._end, option)
        of_starts = stated_zones(self._table, self._clock, self._start, option)
        clocks: dict[str, str | tzinfo | None] = {"": times.zone}
        if own and not (of_starts and times.zone and own.zones == of_starts.zones):
            clocks |= {label: zone.clocks[0] for label, zone in own.zones.items()}
        wall, labels = self._end[2].wall, self._end[2].label[starts.index]
        for label, lines in labels.groupby(labels).groups.items():
            if clock := clocks.get(str(label), clocks[""]):
                first, second = (
                    wall[lines]
                    .dt.tz_localize(clock, np.full(len(lines), summer), "shift_forward")
                    .dt.tz_convert(UTC)
                    for summer in (True, False)
                )
                placed[lines] = first.where(first > starts[lines], second)
        return placed


def find_spans(table: Table, clock: Clock, start: Stamps, options: FileOptions) -> Spans | None:
    """None if the rows state no ends, and so each lasts one step."""
    ends = end_columns(table, clock)
    if clock.number is not None:
        for column in ends:
            first, last = (
                pd.to_numeric(table.cells[c], errors="coerce") for c in (clock.number, column)
            )
            if not ((last == first).all() or ((last - first) % 24 == 1).all()):
                raise InputError(
                    f"{table.path}: '{table.header[column]}' may or may not count in its row. Give "
                    "the start and the end as times, or a row for each period"
                )
        return None
    stated = bool(ends or _duration_columns(table))
    if not stated and not start.has_intervals:
        return None
    spans = Spans(table, clock, start, options)
    if start.side != "end":
        return spans
    if spans.wall_length[~spans.at_night].nunique() > 1:
        raise InputError(
            f"{table.path} has rows of several lengths, but '{table.header[clock.columns[-1]]}' is "
            "read as their end. Let time_column and time_marks give their start"
        )
    return None


def _duration_columns(table: Table) -> list[int]:
    about = {"duration", *_SECONDS}
    named = (set(tokens(name)) for name in table.header)
    return [column for column, said in enumerate(named) if "duration" in said and said <= about]


def _durations(table: Table, column: int, options: FileOptions) -> pd.Series:
    seconds = next((_SECONDS[t] for t in tokens(table.header[column]) if t in _SECONDS), None)
    if seconds is None:
        raise InputError(
            f"{table.path}: '{table.header[column]}' has no unit. Add one, as in duration_min"
        )
    numbers = np.nan_to_num(read_numbers(table, [column], options.decimal)[:, 0])
    lengths = pd.to_timedelta((seconds * numbers).clip(0, _LONGEST_S).round(), unit="s")
    return pd.Series(lengths, table.cells.index)
