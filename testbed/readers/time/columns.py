"""Find the columns that tell a table's times."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from testbed.exceptions import InputError
from testbed.readers.tables.table import Table, words
from testbed.readers.time.vocabulary import is_local, meanings, side, tokens
from testbed.readers.time.zones import is_plainly_a_zone, zone_in

_PLAINLY_TIME = re.compile(
    r"\b(time|timestamp|date|datetime|day|datum|zeit|uhrzeit|utc|mtu|start|von|hour)\b"
    r"|^(end|ending|ende|to|bis)$"
)
_ZONE = re.compile(
    r"(\w+ )?((time|zeit|tijd) zone|tz)( \w+)?|((utc|gmt|tz|time zone) )?offset( (utc|h|min)\w*)?"
)
_UNITS_OF_TIME = {"date", "time", "day", "hour", "period", "quarter"}
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/.]\d\d?[-/.]\d\d|\d{8}T\d")
_TIME_OF_DAY = re.compile(
    r"(?i)\d\d?[ab]?:\d\d(?!.*\d[-/.]\d\d?[-/.]\d).*|\d\d? ?[-\u2013] ?\d\d?|\d\d?h\d\d.*"
    r"|\d\d? ?[ap]m"
)
_DOTTED_TIME = re.compile(r"\d\d?\.[0-5]\d( ?[-\u2013] ?\d\d?\.\d\d)?")
_PAST_MIDNIGHT = re.compile(
    r"(?<![\d:+-])(?!00?:00|12:00(?::00)? AM)\d\d?:\d\d|T(?!00(?!\d)|0000)\d|^\d{10,14}$"
    r"|^\d{5}[.,]\d*[1-9]|e\+04$"
)
NUMBERED = re.compile(
    r"(?i)(?:he|h|hour|sp)? ?(?P<number>\d{1,4})(?:[.,]0+)?h?(?:q(?P<quarter>[1-4]))?"
    r" ?(?P<mark>[*abx]?)"
)
_SAMPLE_ROWS = 100


class Clock(NamedTuple):
    """Columns by position. Within a day, rows are told apart by `time` or by `number`."""

    date: list[int]  # one, with or without a time of day; or year, month and day; or none
    time: int | None = None
    number: int | None = None  # of an hour or a period
    within_hour: int | None = None  # the minute, or the number of an interval
    zone: int | None = None
    repeat_flag: int | None = None
    spare: tuple[int, ...] = ()  # other spellings of the same time, and the other end of the step

    @property
    def columns(self) -> list[int]:
        parts = (self.time, self.number, self.within_hour)
        return self.date + [column for column in parts if column is not None]

    @property
    def related(self) -> set[int]:
        """Every column that is about the row's time."""
        others = (self.zone, self.repeat_flag)
        return {*self.columns, *self.spare, *(column for column in others if column is not None)}


def is_clock_name(name: str) -> bool:
    """Whether the name alone rules out a series."""
    return bool(_PLAINLY_TIME.search(words(name).replace("day ahead", ""))) or _is_zone_name(name)


def may_tell_time(name: str) -> bool:
    said = meanings(name)
    return is_clock_name(name) or (
        "other" not in said and bool(said & {*_UNITS_OF_TIME, "year", "month"})
    )


def holds_dates(table: Table, column: int) -> bool:
    return bool(_DATE.match(_first_cell(table, column)))


def holds_times(table: Table, column: int) -> bool:
    """Whether it has the look of dates or of times of day, and not of numbers."""
    return holds_dates(table, column) or bool(re.search(r"\d[:h]\d\d", _first_cell(table, column)))


def _first_cell(table: Table, column: int) -> str:
    return next(filter(None, table.cells[column].to_numpy()[:_SAMPLE_ROWS]), "")


def _is_zone_name(name: str) -> bool:
    return bool(_ZONE.fullmatch(" ".join(tokens(name)))) and "mw" not in tokens(name)


class _Columns:
    """Each column's name and first cells, and what they suggest."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.first = [
            " ".join(next(filter(None, cells), "").split())
            for cells in table.cells.head(_SAMPLE_ROWS).to_numpy().T
        ]
        self.said = [meanings(name) for name in table.header]

    def where(self, test: Callable[[int], object]) -> list[int]:
        return [column for column in range(len(self.first)) if test(column)]

    def is_named(self, column: int) -> bool:
        name, said = self.table.header[column], self.said[column]
        about_time = is_clock_name(name) or may_tell_time(name) or said in ({"start"}, {"end"})
        return about_time and "mw" not in words(name) and not _is_zone_name(name)

    def is_time_of_day(self, column: int) -> bool:
        if _TIME_OF_DAY.fullmatch(cell := self.first[column]):
            return not _is_zone_name(self.table.header[column]) and (
                ":" in cell or self.is_named(column)
            )
        said = self.said[column]
        if said & {"other", "date"} or not said & {"time", "hour", "start", "end"}:
            return False
        if _DOTTED_TIME.fullmatch(cell):
            return said != {"hour"} and len(self.table.header[column]) > 2
        cells = self.table.cells[column]  # as in 1415
        return (
            cell.isdigit()
            and len(self.table.header[column]) > 2
            and bool(
                cells.str.fullmatch(r"([012]?\d)?[0-5]?[05]").all() and cells.str.len().max() > 2
            )
        )

    def is_date(self, column: int) -> bool:
        cell = self.first[column]
        if self.is_time_of_day(column) or NUMBERED.fullmatch(cell):
            return False
        if _DATE.match(cell):
            return self.is_named(column) or bool(self.said[column] & {"time", "date"})
        said = self.said[column] & {"time", "date", "day"}
        named = self.is_named(column) and (said or is_clock_name(self.table.header[column]))
        return bool(named and len(cell) > 4 and re.search(r"\d\d", cell))

    def has_times(self, column: int) -> bool:
        return any(map(_PAST_MIDNIGHT.search, self.table.cells[column].unique()))

    def counting(self, *units: str) -> list[int]:
        """The columns of whole numbers that are named for one of these units."""
        found = self.where(
            lambda c: (
                self.said[c] & set(units)
                and self.is_named(c)
                and not self.said[c] & {"issued", "repeat"}
                and NUMBERED.fullmatch(self.first[c])
                and not self.is_a_region(c)
            )
        )
        return [c for c in found if "other" not in self.said[c]] or [
            c for c in found if "hour" in self.said[c] and self.first[c] in ("0", "00", "1", "01")
        ]

    def is_a_region(self, column: int) -> bool:
        """HR and DE are countries too, but their numbers soon pass any hour's or half-hour's."""
        if len(self.table.header[column]) > 2:
            return False
        numbers = pd.to_numeric(self.table.cells[column], errors="coerce")
        return bool(numbers.max() > 50 or (numbers % 1 > 0).any())

    def calendar(self) -> list[int]:
        """The year, month and day, if they have a column each. The year may be left out."""
        parts = [
            [column for column, said in enumerate(self.said) if said == {unit}]
            for unit in ("year", "month", "day")
        ]
        parts[2] = [column for column in parts[2] if NUMBERED.fullmatch(self.first[column])]
        return [found[0] for found in parts if found] if all(parts[1:]) else []

    def zone(self) -> int | None:
        """By its name, or by its cells where the name leaves it open."""
        header, cells = self.table.header, self.table.cells
        found = self.where(lambda c: _is_zone_name(header[c])) or self.where(
            lambda c: (
                self.said[c] <= {"zone", "time"}
                and is_plainly_a_zone(self.first[c])
                and all(map(is_plainly_a_zone, filter(None, cells[c].unique())))
            )
        )
        return min(found, key=lambda c: side(header[c]) == "end", default=None)

    def best(self, found: list[int]) -> list[int]:
        """Starts before ends, and a stated zone before none."""
        header = self.table.header
        in_utc = [c for c in found if {"utc", "gmt"} & set(tokens(header[c]))]
        preferences: list[Callable[[int], object]] = [
            lambda c: not (in_utc and is_local(header[c])),
            lambda c: side(header[c]) != "end",
            lambda c: c in in_utc,
            lambda c: side(header[c]) == "start",
            lambda c: re.search(r"\d:\d\d.*(Z|\+\d\d:?\d\d)$", self.first[c]),
            lambda c: zone_in(header[c], "header"),
        ]
        for preferred in preferences:
            if len(found) > 1:
                found = list(filter(preferred, found)) or found
        return found

    def only(self, found: list[int]) -> int | None:
        found = self.best(found)
        cells = self.table.cells
        found = [c for c in found if c == found[0] or not cells[c].equals(cells[found[0]])]
        if len(found) > 1:
            listed = " and ".join(f"'{self.table.header[c]}'" for c in found)
            raise InputError(
                f"{self.table.path}: {listed} could each be the time. Set the option time_column"
            )
        return found[0] if found else None

    def without_ends(self, found: list[int]) -> list[int]:
        """Of two times of day, the second is the end if the next row starts at it."""
        if len(found) == 2 and not any(side(self.table.header[c]) for c in found):
            first, second = (pd.Series(self.table.cells[c].unique()) for c in found)
            if len(first) > 1 and first.iloc[1] == second.iloc[0]:
                return found[:1]
        return found


def find_clock(table: Table, stated: str | None) -> Clock:
    """By name, or else by content. No columns if the table has no times."""
    columns = _Columns(table)
    said, calendar, zone = columns.said, columns.calendar(), columns.zone()
    times = columns.where(columns.is_time_of_day)
    unnamed = columns.where(lambda c: _DATE.match(columns.first[c]))
    dates = [c for c in columns.where(columns.is_date) if c not in calendar]
    # When a forecast was issued is not the time that it is for.
    times, dates, others = (
        [c for c in found if "issued" not in said[c]] for found in (times, dates, unnamed)
    )
    dates = dates or others or ([] if calendar else unnamed)
    hours = [c for c in columns.counting("hour") if c not in calendar]
    periods = [c for c in columns.counting("period", "quarter") if c not in hours]
    if dates or calendar:
        hours = hours or ([] if periods else columns.counting("time", "start", "end"))
    minutes = columns.where(lambda c: said[c] == {"minute"})
    spare = (
        *columns.where(lambda c: _is_zone_name(table.header[c])),
        *dates,
        *times,
        *hours,
        *periods,
        *minutes,
        *calendar,
    )
    if stated:
        if (chosen := next(iter(table.columns_named(stated)), None)) is None:
            raise table.lacking(stated, "time_column")
        if chosen in (*times, *hours, *periods):
            dates = [c for c in dates if not columns.has_times(c)]
            times, hours, periods = (
                [chosen] if chosen in c else [] for c in (times, hours, periods)
            )
        else:
            dates = [chosen]
    timed = [c for c in dates if columns.has_times(c)]
    if timed and not (times or hours or periods) and all("end" in said[c] for c in timed):
        opening = (c for c in dates if "start" in said[c] or said[c] == {"time"})
        timed += [c for c in opening if ":" in columns.first[c]]  # all rows start at midnight
    clock = Clock(
        [] if (date := columns.only(timed or dates)) is None else [date],
        zone=zone,
        repeat_flag=next(iter(columns.where(lambda c: "repeat" in said[c])), None),
        spare=spare,
    )
    if timed:
        return clock
    clock = clock._replace(date=clock.date or calendar)
    if times:
        return clock._replace(time=columns.only(columns.without_ends(times)))
    if hours:
        periods = [c for c in periods if clock.date and _divides(table, c, clock.date + hours)]
        if not any(_counts_a_whole_day(table.cells[c]) for c in periods):
            within = next(iter(minutes + periods), None)
            return clock._replace(number=columns.only(hours), within_hour=within)
    if clock.date:
        return clock._replace(number=columns.only(periods))
    return Clock([])  # periods without a date are slots


def end_columns(table: Table, clock: Clock) -> list[int]:
    """Those that give the other end of each row's time: one, or a date and a time of day."""
    columns, header, last = _Columns(table), table.header, clock.columns[-1]
    other = "start" if any(side(header[c]) == "end" for c in clock.columns) else "end"
    found = columns.where(
        lambda c: (
            c not in clock.columns
            and side(header[c]) == other
            and "issued" not in columns.said[c]
            and not _is_zone_name(header[c])
        )
    )
    found.sort(key=lambda c: -len(set(tokens(header[c])) & set(tokens(header[last]))))
    if clock.number is not None:
        return [c for c in found if c in clock.spare and NUMBERED.fullmatch(columns.first[c])]
    times = list(filter(columns.is_time_of_day, found))
    dates = [c for c in found if _DATE.match(columns.first[c]) or columns.is_date(c)]
    if whole := [c for c in dates if columns.has_times(c)]:
        return whole[:1]
    unnamed = columns.where(columns.is_time_of_day)
    if not times and columns.without_ends(unnamed) == [clock.time]:
        times = unnamed[1:]
    if times or not dates or ":" in columns.first[dates[0]]:
        return dates[:1] + times[:1]
    if len(clock.columns) == 1 and not columns.has_times(last):
        raise InputError(
            f"{table.path}: the day in '{header[dates[0]]}' may or may not count in its row. Give "
            "it a time of day"
        )
    return []


def _divides(table: Table, column: int, hour_columns: list[int]) -> bool:
    """Whether a column changes within an hour, as the quarter of a year doesn't."""
    return bool(table.cells.groupby(hour_columns)[column].nunique().max() > 1)


def _counts_a_whole_day(cells: pd.Series) -> bool:
    """An hour has at most twelve intervals."""
    return bool(pd.to_numeric(cells, errors="coerce").max() > 12)
