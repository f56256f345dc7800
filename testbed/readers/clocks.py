"""Find the columns that tell a table's times, and spell each row's time in one way."""

import re
from datetime import date
from typing import NamedTuple

import pandas as pd

from testbed.exceptions import InputError, suggest
from testbed.readers.table import Table, words

_START = re.compile(
    r"\b(time|timestamp|date|datetime|day|datum|zeit|uhrzeit|utc|mtu|start|von|hour)\b"
)
_END = re.compile(r"\b(end|ending|ende|to|bis)\b")
_ZONE = re.compile(r"time ?zone|tz|utc offset")
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/.]\d\d?[-/.]\d\d|\d{8}T\d")
_CLOCK_ONLY = re.compile(r"\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?(?: ?- ?\d\d?:\d\d)?")
_HOUR_ONLY = re.compile(r"\d\d?")
_MIDNIGHT = "T00:00:00"  # how a workbook's plain dates end
_OFFSET = re.compile(
    r"(?P<time>.*?(?:\d:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?|T\d{2,6})) ?"
    r"(?:\(?(?P<name>[A-Z]{3,4}|Z)\)?)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_HEADER_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)")
_HOURS_AHEAD = {
    **{
        "Z": 0,
        "UTC": 0,
        "GMT": 0,
        "WET": 0,
        "WEST": 1,
        "BST": 1,
        "CET": 1,
        "CEST": 2,
        "EET": 2,
        "EEST": 3,
    },
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}


class Clock(NamedTuple):
    columns: list[int]  # a date with its time; or a date, a time of day, or both apart
    marks_ends: bool  # each time is the end of its step


def is_clock_name(name: str) -> bool:
    plain = words(name)
    return bool(
        _START.search(plain.replace("day ahead", ""))
        or _END.fullmatch(plain)
        or _ZONE.fullmatch(plain)
    )


def find_clock(table: Table, stated: str | None) -> Clock:
    """By name, or else by content. No columns if the table has no times."""
    header = [words(name) for name in table.header]
    first = [next((cell for cell in table.cells[c].head(100) if cell), "") for c in table.cells]
    named = [
        c for c, name in enumerate(header) if is_clock_name(name) and not _ZONE.fullmatch(name)
    ]
    hours = [c for c in named if "hour" in header[c] and _HOUR_ONLY.fullmatch(first[c])]
    clocks = [c for c, cell in enumerate(first) if _CLOCK_ONLY.fullmatch(cell)] + hours
    dated = [
        c
        for c in named
        if c not in clocks
        and len(first[c]) > 4
        and re.search(r"\d\d", first[c])
        and "mw" not in header[c]
    ]
    dated = dated or [c for c, cell in enumerate(first) if _DATE.match(cell)]
    if stated:
        if words(stated) not in header:
            raise InputError(
                f"{table.path} has no column '{stated}' for time_column. "
                f"{suggest(stated, table.header)}"
            )
        dated = [header.index(words(stated))]
    for preferred in (lambda name: not _END.search(name), lambda name: "utc" in name.split()):
        dated, clocks = (
            [c for c in found if preferred(header[c])] or found for found in (dated, clocks)
        )
    timed = [c for c in dated if ":" in "".join(table.cells[c].str.removesuffix(_MIDNIGHT))]
    if len(timed or dated) > 1:
        listed = " and ".join(f"'{table.header[c]}'" for c in timed or dated)
        raise InputError(
            f"{table.path}: {listed} could each be the time. Set the option time_column"
        )
    columns = timed or dated + clocks[:1]
    return Clock(columns, any(_END.search(header[c]) and c not in hours for c in columns))


def spelt_out(table: Table, clock: Clock, day: date | None) -> pd.Series:
    """Each row's date and time, with any offset as +HH:MM. `day` dates a bare time of day."""
    parts = [table.cells[column].str.replace(r"\s+", " ", regex=True) for column in clock.columns]
    if parts[-1].str.fullmatch(_HOUR_ONLY).all():
        hours = parts[-1].astype(int)
        ending = hours.min() > 0 and (
            hours.max() >= 24 or _END.search(words(table.header[clock.columns[-1]]))
        )
        parts[-1] = (hours - bool(ending)).astype(str).str.zfill(2) + ":00"
    if parts[-1].str.fullmatch(_CLOCK_ONLY).any():
        if len(parts) == 1 and day is None:
            raise InputError(f"{table.path} gives times of day, but no dates. Add a column 'date'")
        dates = parts[0].str.removesuffix(_MIDNIGHT) if len(parts) > 1 else str(day)
        parts = [dates + " " + parts[-1].str.replace(r" ?-.*", "", regex=True)]
    text = parts[0].str.replace(r" - .*\d:\d\d.*", "", regex=True)  # an interval, by its start
    for column, name in enumerate(table.header):
        if _ZONE.fullmatch(words(name)):
            return (text + " " + table.cells[column]).str.strip().map(_with_plain_offset)
    in_header = _HEADER_OFFSET.search(" ".join(table.header[column] for column in clock.columns))
    return (text + in_header[1] if in_header else text).map(_with_plain_offset)


def _with_plain_offset(text: str) -> str:
    found = _OFFSET.fullmatch(text)
    if not found or not (found["name"] in _HOURS_AHEAD or (found["sign"] and not found["name"])):
        return text
    if found["sign"]:
        return f"{found['time']}{found['sign']}{found['hours']:0>2}:{found['minutes'] or '00'}"
    return f"{found['time']}{_HOURS_AHEAD[found['name']]:+03}:00"
