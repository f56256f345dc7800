"""Dates with their times of day, in any common spelling, as a clock on the wall shows them."""

import re

import pandas as pd
from pandas.tseries.api import guess_datetime_format

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.logs import without_library_warnings
from testbed.readers.tables.table import Table

_YEARS = (1900, 2200)
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def read_dates(table: Table, column: int, text: pd.Series, options: FileOptions) -> pd.Series:
    """`text` is by line, and has had its zones taken off."""
    try:
        distinct = text.drop_duplicates()
        times = _parse(table, column, distinct, options).set_axis(distinct)[text]
        times = times.set_axis(text.index)
        odd = ~times.dt.year.between(*_YEARS) | (times.dt.tz is not None)
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, OverflowError):  # pandas meeting a rare offset
        odd = pd.Series(True, text.index)
    problem = f"is no time from {_YEARS[0]} to {_YEARS[1]} in a form such as 2025-01-31 14:15+01:00"
    table.refuse(odd, column, problem, text)
    return times.dt.as_unit("s")


def _parse(table: Table, column: int, text: pd.Series, options: FileOptions) -> pd.Series:
    if text.str.fullmatch(r"\d{5}([.,]\d+)?|\d\.\d+e\+04").all():  # a spreadsheet's count of days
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
            _with_century(text) if order == "year-first" else text, order == "day-first"
        )
        for order in orders
    ]
    unread = min((times.isna() for times in readings), key=pd.Series.sum)
    problem = "is not a date and time in the form of the other rows, such as 2025-01-31 14:15"
    table.refuse(unread, column, problem, text)
    complete = [times for times in readings if times.notna().all()]
    advice = "Set the option date_order to day-first, month-first or year-first"
    ambiguous = complete[0] != complete[-1]
    table.refuse(ambiguous, column, f"could be read in more than one order. {advice}", text)
    return complete[0] + pd.to_timedelta(midnight.astype(int), unit="D")


def _with_century(text: pd.Series) -> pd.Series:
    return text.str.replace(r"^(?=\d\d[-/.])", "20", regex=True)


def _parse_in_order(text: pd.Series, day_first: bool) -> pd.Series:
    """NaT where a cell is no date in this order. Programs often leave the clock off at midnight."""
    times = pd.to_datetime(
        text.where(text.str.match(r"\d{4}\D?\d\d?\D?\d")),
        format="ISO8601",
        errors="coerce",
    )
    for form in _forms(text[times.isna()], day_first):
        rest = pd.to_datetime(text[times.isna()], format=form, errors="coerce")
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
        probe = re.sub(r"[^\W\d]{3,}", lambda month: month[0].title(), probe)
        if numeric:
            parts = ("25", "03", "2021") if day_first else ("03", "25", "2021")
            probe = numeric[1].join(parts) + probe[numeric.end() :]
        elif short_year:
            probe = f"{short_year[1]}2021{probe[short_year.end() :]}"
        with without_library_warnings():
            form = guess_datetime_format(probe, dayfirst=bool(numeric) and day_first)
        if form:
            if short_year or (numeric and len(numeric[2]) == 2):
                form = form.replace("%Y", "%y")
            forms += [form, form.replace("%B", "%b"), form.replace("%b", "%B")]
    return list(dict.fromkeys(forms))
