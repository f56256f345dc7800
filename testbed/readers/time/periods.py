"""Numbered hours and periods of a day, as minutes after its midnight."""

from datetime import tzinfo
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.table import Table
from testbed.readers.time.columns import NUMBERED, Clock
from testbed.readers.time.steps import lengths_named
from testbed.readers.time.vocabulary import Side, meanings, tokens

log = logger(__name__)

_DAY_MIN = 1440
_USUAL_LENGTHS_MIN = (60, 30, 15, 10, 5)
_MARKS = {"": 0, "a": -1, "b": 1, "x": 1, "*": 1}


class Periods(NamedTuple):
    start_min: pd.Series  # by line
    mark: pd.Series  # as in `Stamps`
    length_min: pd.Series
    are_hours: bool  # which are named for the clock, unless a day's count shows otherwise
    described: str
    hour_25: Literal["repeated", "last", "unknown"] = "last"


def is_settlement(name: str) -> bool:
    return "settlement" in meanings(name) or tokens(name) == ("sp",)


def read_periods(
    table: Table, clock: Clock, midnights: pd.Series, said: Side | None, options: FileOptions
) -> Periods:
    assert clock.number is not None
    column, name = clock.number, table.header[clock.number]
    parts = _numbers(table, column)
    numbers, mark = parts["number"], parts["mark"].str.lower().map(_MARKS)
    by_quarter = parts["quarter"].notna().all()
    if by_quarter or (not meanings(name) & {"period", "quarter"} and "half" not in tokens(name)):
        if table.cells[column].str.upper().str.startswith("HE").all():
            said = "end"
        first = _first_hour(table, column, numbers, midnights, "end" if by_quarter else said)
        within_min, length = _within_hour(table, clock, parts["quarter"])
        return Periods(
            (numbers - first) * 60 + within_min,
            mark,
            pd.Series(length, numbers.index),
            True,
            f"hours numbered by their {'end' if first else 'start'}",
            (options.hour_25 or _hour_25(numbers)) if first else "last",
        )
    first = min(numbers.min(), 1)
    counts = numbers - first + 1
    length_min = pd.Series(
        options.period_minutes or _length_min(table, column, counts, midnights), numbers.index
    )
    described = f"{lengths_named(length_min)} periods counted from {first} at midnight"
    return Periods((numbers - first) * length_min, mark, length_min, False, described)


def _hour_25(hours: pd.Series) -> Literal["repeated", "unknown"]:
    """California's market calls the repeated hour 25, and may list it in its place."""
    runs = hours[hours != hours.shift()]
    in_place = (runs.shift() == 2) & (runs == 25) & (runs.shift(-1) == 3)
    return "repeated" if in_place.any() else "unknown"


def _numbers(table: Table, column: int) -> pd.DataFrame:
    parts = table.cells[column].str.extract(f"(?i)^{NUMBERED.pattern.removeprefix('(?i)')}$")
    table.refuse(parts["number"].isna(), column, "is no whole number, as the others are")
    return parts.astype({"number": int})


def may_change_clocks(times: pd.Series) -> pd.Series:
    """Nearly everywhere, clocks change on a Sunday in spring or autumn."""
    return (times.dt.day_of_week == 6) & times.dt.month.isin([3, 4, 9, 10, 11])


def _first_hour(
    table: Table, column: int, hours: pd.Series, midnights: pd.Series, said: Side | None
) -> int:
    """The number of the hour that opens at midnight."""
    place = table.place(hours.idxmin(), column)
    if hours.min() == 0 and said == "end":
        raise InputError(f"{place}: hours that are numbered by their end run from 1 to 24, not 0")
    if said or hours.min() == 0:
        return int(said == "end")
    if hours.max() >= 24 or (hours.nunique() == 23 and may_change_clocks(midnights).all()):
        return 1
    problem = f"{place}: with no hour 0 or 24, hour {hours.min()} could start or end at that time"
    if hours.min() == 1:
        raise InputError(f"{problem}. Set the option time_marks to start or end")
    log.warning("%s. It is read as the start; the option time_marks settles it", problem)
    return 0


def _within_hour(table: Table, clock: Clock, quarters: pd.Series) -> tuple[pd.Series | int, int]:
    """Each row's minutes past its hour, and their spacing."""
    if quarters.notna().all():
        return (quarters.astype(int) - 1) * 15, 15
    if clock.within_hour is None:
        return 0, 60
    numbers = _numbers(table, clock.within_hour)["number"]
    if "minute" in meanings(table.header[clock.within_hour]) and numbers.max() < 60:
        return numbers, int(np.gcd.reduce([60, *numbers.unique()]))
    if numbers.min() != 1 or numbers.max() not in (1, 2, 4, 6, 12):
        raise InputError(
            f"{table.place(numbers.idxmax(), clock.within_hour)}: {numbers.min()} to "
            f"{numbers.max()} do not divide an hour. Give minutes from 0, or intervals from 1"
        )
    return (numbers - 1) * 60 // numbers.max(), 60 // numbers.max()


def _length_min(
    table: Table, column: int, counts: pd.Series, midnights: pd.Series
) -> int | pd.Series:
    """From the name, or else from how many periods a day has."""
    name, most = table.header[column], counts.max()
    if "quarter" in meanings(name) or {"isp", "ptu", "pte"} & set(tokens(name)):
        return 15
    several_days = midnights.nunique() > 1
    if "half" in tokens(name) or (
        is_settlement(name) and most <= 50 and not (several_days and most in (24, 25))
    ):
        return 30
    by_day = counts.groupby(midnights).max()
    lengths = pd.Series(np.nan, by_day.index)
    spare_min = 60 * may_change_clocks(by_day.index.to_series())
    for minutes in _USUAL_LENGTHS_MIN:
        off_min = (by_day * minutes - _DAY_MIN).abs()
        lengths[(off_min == 0) | (off_min == spare_min)] = minutes
    if lengths[by_day == most].isna().all():
        raise InputError(
            f"{table.place(counts.idxmax(), column)}: {most} periods are no whole day, so their "
            "length is unknown. Set the option period_minutes"
        )
    # Markets move to shorter periods and keep them, so a later day with fewer is incomplete.
    lengths = lengths.cummin().ffill().fillna(lengths.min())
    if lengths.nunique() > 1:
        log.warning(
            "%s: the days before %s have fewer periods, which are read as longer ones. If they "
            "are incomplete, set the option period_minutes",
            table.path,
            lengths.index[lengths.argmin()].date(),
        )
    return midnights.map(lengths).astype(int)


def on_the_clock(
    periods: Periods, midnights: pd.Series, zone: tzinfo, filled: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """Each period's start on the wall clock, NaT if past its day's end, and its mark.

    On a day when the clocks change, some markets count on to 23 or 25 hours. Others keep to the
    clock's numbers, and skip or repeat one. The day's own numbers show which.
    """
    after = pd.to_timedelta(periods.start_min, unit="min")
    opens, closes = (
        times.dt.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")
        for times in (midnights, midnights + pd.Timedelta(days=1))
    )
    wall, mark, length = midnights + after, periods.mark.copy(), closes - opens
    wall = wall.where(periods.start_min < _DAY_MIN)
    for midnight in midnights[length != pd.Timedelta(days=1)].unique():
        rows = midnights == midnight
        if periods.hour_25 == "repeated" and length[rows].iloc[0] > pd.Timedelta(days=1):
            twice = wall[rows].dt.tz_localize(zone, ambiguous="NaT").isna() & wall[rows].notna()
            extra = rows & (periods.start_min // 60 == 24)
            wall[extra] = (
                wall[rows][twice].dt.floor("h").min() + after[extra] - pd.Timedelta(days=1)
            )
            mark[extra] = 1
        elif _counts_on(periods, rows & filled, wall, length[rows].iloc[0], zone):
            counted = (opens + after)[rows].where(after < length)
            local = counted.dt.tz_localize(None)
            earlier = (counted - pd.Timedelta(hours=1)).dt.tz_localize(None)
            wall[rows], mark[rows] = local, np.where(earlier == local, 1, -1)
    return wall, mark


def _counts_on(
    periods: Periods, rows: pd.Series, wall: pd.Series, length: pd.Timedelta, zone: tzinfo
) -> bool:
    starts_min, length_min = periods.start_min[rows], length.total_seconds() / 60
    changing = wall[rows].dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
    if length_min < _DAY_MIN:
        return bool(starts_min.max() < length_min and (changing.any() or not periods.are_hours))
    if starts_min.max() >= _DAY_MIN:
        return True
    repeats = starts_min[changing].value_counts().max() > starts_min[~changing].value_counts().max()
    return not (periods.are_hours or repeats or periods.mark[rows].any())
