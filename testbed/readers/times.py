"""Columns of text as UTC times: any common spelling, and local clocks that change."""

import logging
import re
import warnings
from datetime import date, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.readers.clocks import Clock, spelt_out
from testbed.readers.table import Table, words

log = logging.getLogger(__name__)

# European clocks all change at one instant, so the hour that they repeat shows the zone.
_TELLING_ZONES = ("Europe/London", "Europe/Berlin", "Europe/Athens")
_YEARS = (1900, 2200)
_ROWS_OF_ANOTHER_STEP = 6
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


class Times(NamedTuple):
    utc: pd.Series  # by line
    zone: str | tzinfo | None  # of the local times; None if they carry offsets
    assumed: bool  # nothing in the file or the options told the zone


def as_date(value: Any) -> Any:
    """A date from a date or its ISO spelling; None stays None."""
    try:
        return value if value is None else date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        raise InputError(f"'{value}' is no date. Write it as 2020-07-15") from None


def read_times(
    table: Table,
    clock: Clock,
    options: FileOptions,
    series: pd.Series | None,
    default_zone: str | tzinfo,
    day: date | None,
) -> Times:
    """The start of each row's step. A time may come once for each value of `series`."""
    columns, text = clock.columns, spelt_out(table, clock, day)
    if text.str.fullmatch(r"1\d{9}(000)?").all():  # Unix seconds or milliseconds, always of UTC
        text = pd.to_datetime(text.str[:10].astype("int64"), unit="s").dt.strftime(
            "%Y-%m-%dT%H:%M:%S+00:00"
        )
    with_offset = text.str.contains(r"[\dM][+-]\d\d:\d\d$")
    try:
        times = _parse(table, columns[0], text, options, utc=bool(with_offset.any()))
        odd = ~times.dt.year.between(*_YEARS) | ((times.dt.tz is None) == with_offset.any())
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, OverflowError):  # pandas meeting a rare offset
        odd = pd.Series(True, text.index)
    if odd.any():
        raise InputError(
            f"{table.place(odd.idxmax(), columns[0])}: '{text[odd.idxmax()]}' is no time from "
            f"{_YEARS[0]} to {_YEARS[1]} in a form such as 2025-01-31 14:15+01:00"
        )
    if with_offset.any() and not with_offset.all():
        line = with_offset.idxmin()
        raise InputError(
            f"{table.place(line, columns[0])}: '{text[line]}' lacks the others' offset"
        )
    key = pd.DataFrame({"time": times, "series": "" if series is None else series})
    zone: str | tzinfo | None = None
    assumed = False
    if not with_offset.any():
        in_utc = "utc" in words(table.header[columns[0]]).split()
        told = "UTC" if in_utc else options.timezone or _zone_by_clock_changes(table, key)
        zone, assumed = told or default_zone, told is None
        key["time"] = _localise(table, columns[0], key, zone)
    repeated = key.duplicated()
    if repeated.any():
        line = repeated.idxmax()
        hint = "Keep one row for each time"
        if not with_offset.any() and not options.timezone:
            hint = "If the clocks went back then, set the option timezone, as in America/Chicago"
        raise InputError(f"{table.place(line, columns[0])}: '{text[line]}' comes twice. {hint}")
    utc = key["time"].dt.tz_convert("UTC").dt.as_unit("s")
    if clock.marks_ends:
        utc -= pd.Timedelta(minutes=step_minutes(table, utc))
    return Times(utc, zone, assumed)


def _zone_by_clock_changes(table: Table, key: pd.DataFrame) -> str | None:
    """The zone in which exactly the repeated times are ambiguous, and no time is impossible."""
    repeated = key.duplicated(keep=False)
    for zone in _TELLING_ZONES if repeated.any() else ():
        doubtful = key["time"].dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna()
        if doubtful.equals(repeated):
            log.warning(
                "%s names no time zone. Its clock changes are those of %s, so it is read in that; "
                "the option timezone sets another",
                table.path,
                zone,
            )
            return zone
    return None


def step_minutes(table: Table, times: pd.Series) -> float:
    """The commonest spacing. Rows may be missing, but none may lie off its grid."""
    distinct = pd.DatetimeIndex(times.unique()).sort_values()
    if len(distinct) < 2:
        raise InputError(f"{table.path} has a single time, so its step is unknown")
    gaps = pd.Series(distinct[1:] - distinct[:-1])
    step = gaps.mode()[0]
    other = ((gaps != step) & (gaps == gaps.shift())).rolling(_ROWS_OF_ANOTHER_STEP).min() == 1
    if other.any():
        raise InputError(
            f"{table.path} changes its step around {distinct[other.idxmax()]}. Keep to one step in "
            "a file"
        )
    off_grid = np.flatnonzero((times - distinct[0]) % step != pd.Timedelta(0))
    minutes = step.total_seconds() / 60
    if len(off_grid):
        raise InputError(
            f"{table.path}, line {table.cells.index[off_grid[0]]}: {times.iloc[off_grid[0]]} is "
            f"off the {minutes:g}-minute grid of the other rows. Keep to one step in a file"
        )
    return minutes


def _parse(
    table: Table, column: int, text: pd.Series, options: FileOptions, utc: bool
) -> pd.Series:
    if text.str.fullmatch(r"\d{5}([.,]\d+(e\+04)?)?").all():  # a spreadsheet's count of days
        days = pd.to_timedelta(text.str.replace(",", ".").astype(float), unit="D")
        return (_EXCEL_EPOCH + days).dt.round("min")
    midnight = text.str.contains(r"[ T]24:00")
    text = text.str.replace(r"(?<=[ T])24:00", "00:00", regex=True)
    orders = ["day-first", "month-first"]
    if options.date_order:
        orders = [options.date_order]
    elif text.str.match(r"\d{1,2}\.\d{1,2}\.").any():
        orders = ["day-first"]  # no country writes the month first with dots
    elif text.str.match(r"\d\d-\d\d-\d\d\b").any():
        orders.append("year-first")
    readings = [
        _parse_in_order(
            _with_century(text) if order == "year-first" else text, order == "day-first", utc
        )
        for order in orders
    ]
    complete = [times for times in readings if times.notna().all()]
    if not complete:
        line = min(readings, key=lambda times: times.isna().sum()).isna().idxmax()
        raise InputError(
            f"{table.place(line, column)}: '{text[line]}' is not a date and time in the form of "
            "the other rows, such as 2025-01-31 14:15"
        )
    if not complete[0].equals(complete[-1]):
        line = (complete[0] != complete[-1]).idxmax()
        raise InputError(
            f"{table.place(line, column)}: '{text[line]}' could be read in more than one order. "
            "Set the option date_order to day-first, month-first or year-first"
        )
    return complete[0] + pd.to_timedelta(midnight.astype(int), unit="D")


def _with_century(text: pd.Series) -> pd.Series:
    return text.str.replace(r"^(?=\d\d[-/.])", "20", regex=True)


def _parse_in_order(text: pd.Series, day_first: bool, utc: bool) -> pd.Series:
    """NaT where a cell is no date in this order. Programs often leave the clock off at midnight."""
    times = pd.to_datetime(
        text.where(text.str.match(r"\d{4}\D?\d\d?\D?\d")),
        format="ISO8601",
        errors="coerce",
        utc=utc,
    )
    for form in _forms(text[times.isna()], day_first):
        rest = pd.to_datetime(text[times.isna()], format=form, errors="coerce", utc=utc)
        times = times.dt.as_unit("us").fillna(rest.dt.as_unit("us"))
    return times


def _forms(text: pd.Series, day_first: bool) -> list[str]:
    """The date formats of these cells, from one example of each shape."""
    shapes = text.str.replace(r"\d+", "0", regex=True).str.replace(r"[^\W\d]{3,}", "M", regex=True)
    forms = []
    for example in text[~shapes.duplicated()].head(8):
        numeric = re.match(r"\d{1,2}([./-])\d{1,2}\1(\d{4}|\d\d)\b", example)
        short_year = re.match(r"(\d{1,2}([ -])[^\W\d]+\2)(\d\d)\b(?!:)", example)
        # The guesser is asked about a date and an hour that it can't mistake.
        probe = re.sub(r"\b\d{1,2}:\d\d", "11:45", example, count=1)
        probe = re.sub(r"(?<=[\d ])[AaPp][Mm]\b", "AM", probe)
        if numeric:
            parts = ("25", "03", "2021") if day_first else ("03", "25", "2021")
            probe = numeric[1].join(parts) + probe[numeric.end() :]
        elif short_year:
            probe = f"{short_year[1]}2021{probe[short_year.end() :]}"
        with warnings.catch_warnings(action="ignore"):
            form = guess_datetime_format(probe, dayfirst=bool(numeric) and day_first)
        if form:
            if short_year or (numeric and len(numeric[2]) == 2):
                form = form.replace("%Y", "%y")
            forms += [form, form.replace("%B", "%b"), form.replace("%b", "%B")]
    return list(dict.fromkeys(forms))


def _localise(table: Table, column: int, key: pd.DataFrame, zone: str | tzinfo) -> pd.Series:
    """Of two rows in the repeated hour, the earlier in the file's direction is summer time."""
    steps = key.groupby("series")["time"].diff().dropna()
    rising, falling = (steps > pd.Timedelta(0)).sum(), (steps < pd.Timedelta(0)).sum()
    summer = ~key.duplicated(keep="last" if falling > rising else "first")
    if not summer.all() and min(rising, falling) > 0.2 * len(steps) and str(zone) != "UTC":
        log.warning(
            "%s is not in time order, so its repeated hour is taken in the order of its rows",
            table.path,
        )
    times = key["time"].dt.tz_localize(zone, ambiguous=summer.to_numpy(), nonexistent="NaT")
    if times.isna().any():
        line = times.isna().idxmax()
        raise InputError(
            f"{table.place(line, column)}: {key['time'][line]} does not exist in {zone}, where the "
            "clocks went forward then. Check the option timezone"
        )
    return times
