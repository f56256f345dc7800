"""Take the cells of a time apart: the reading of the clock, its zone, and any mark of a repeat."""

import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, date
from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.readers.tables.table import Table, words
from testbed.readers.time.columns import Clock
from testbed.readers.time.dates import read_dates
from testbed.readers.time.vocabulary import Side, side
from testbed.readers.time.zones import zone_in

_CLOCK = r"(?:\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm]\b)?|(?<=\d)T\d{2,6}(?![\d:]))"
_FIRST_TIME = re.compile(rf"(.*?{_CLOCK})(.*)")
_UNTIL = r"(?: (?:-|to|bis|a|à|au|tot|till?|/|→|->) | ?[\u2013\u2014] ?|[-/](?=\d+[-/.]\d+[-/.]\d))"
_INTERVAL = re.compile(rf"(.*?){_UNTIL}(.*?{_CLOCK})(.*)")
_OFFSET_OR_END = re.compile(rf" ?- ?({_CLOCK})(.*)")
_REPEAT_MARK = re.compile(r" ?(\*|\(?DST\)?|[ABX])(?= |$)")
_RESPELLINGS = (
    (r"\s+", " "),
    (r"(?i)(?<=\d) ?([ap])\.m\.", r" \1m"),
    (r"(?i)/PT\d+[HM]$| Uhr\b", ""),
    (r"(?i)(?<![\d:])(\d\d?)h(\d\d)\b", r"\1:\2"),  # 14h15
    (r"(?<= )(\d\d?)\.(\d\d)(?![\d.])", r"\1:\2"),  # 14.15
    (r"(?<= )(\d\d?) ?[-\u2013] ?(\d\d?)$", r"\1:00 - \2:00"),  # 14 - 15
    (r"(?i)(?<= )(\d\d?) ?([ap]m)\b", r"\1:00 \2"),
    (r"(?<= )(\d\d?)([AB])(:\d\d(?::\d\d)?)", r"\1\3\2"),  # 2A:00, the first of two
    (r"(:\d\d) ([A-Z]{3,4}|[+-]\d{4}) (\d{4})$", r"\1 \3 \2"),  # the year after the zone
    (r"^(20[0-4]\d[01]\d[0-3]\d)([012]\d)$", r"\1 \2:00"),  # 2025013114
)
_UNIX = r"[12]\d{9}(000)?(\.0+)?|/Date\(\d{13}\)/"
_ENDS_IN_A_TITLE = re.compile(
    r"(?i)\b(hour|interval|period)[ -]ending\b(?! *:? *\d)"
    r"|\bend of (the |each |its )?(hour|interval|step)\b|\bend of each period"
)
_LONGEST_CELL = 200
_YES = {"y", "yes", "true", "1", "x", "dst"}


class Stamps(NamedTuple):
    """Series by line."""

    wall: pd.Series
    label: pd.Series  # the zone as the row spells it, or empty
    label_ahead_min: pd.Series  # if it follows an interval that spans a change of the clocks
    mark: pd.Series  # in a repeated hour: 1 says the second pass, -1 the first, and 0 nothing
    side: Side | None
    until: pd.Series  # the text of an interval's end, or empty
    length_min: pd.Series  # of an interval, on the wall clock; else NaN

    @property
    def has_intervals(self) -> bool:
        return bool((self.until != "").any())


class _Stamp(NamedTuple):
    wall: str
    label: str = ""
    mark: int = 0
    length_min: int | None = None  # of an interval, on the wall clock
    label_is_the_ends: bool = False
    until: str = ""


def read_stamps(table: Table, clock: Clock, options: FileOptions, day: date | None) -> Stamps:
    """With numbered hours or periods, these are midnights. `day` dates a bare time of day."""
    spelling = table.cells.groupby(clock.columns, sort=False).ngroup().to_numpy()
    first_rows = np.unique(spelling, return_index=True)[1]  # a long table repeats each time often
    text = _joined(replace(table, cells=table.cells.iloc[first_rows]), clock, day)
    too_long = text.str.len() > _LONGEST_CELL
    table.refuse(too_long, clock.columns[0], "is no time", text.str[:40] + "...")
    if text.str.fullmatch(_UNIX).all() and not text.str.fullmatch(r"20[0-4]\d[01]\d{5}").all():
        seconds = text.str.extract(r"(\d{10})")[0].astype("int64")
        text = pd.to_datetime(seconds, unit="s").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    cells = {cell: _respelt(cell) for cell in text.unique()}
    dash_is_until = _dash_is_until(list(cells.values()))
    split = {cell: _split(spelt, dash_is_until) for cell, spelt in cells.items()}
    rows = pd.DataFrame([split[cell] for cell in text], text.index)
    texts = rows["wall"]
    rows["wall"] = read_dates(table, clock.columns[0], texts, options)
    rows = rows.astype({"length_min": float}).iloc[spelling].set_axis(table.cells.index)
    wall, length_min = rows["wall"], rows["length_min"]
    extra_min = (length_min - length_min.median() + 720) % 1440 - 720 if length_min.any() else 0
    ahead_min = rows["label_is_the_ends"] * pd.Series(extra_min, rows.index)
    label = rows["label"]
    if clock.zone is not None and not _is_in_utc(table.header[clock.columns[-1]]):
        label = label.where(label != "", _zone_cells(table, clock.zone))
    marked = "start" if length_min.notna().any() else _side(table, clock, texts, options)
    if marked == "end" and clock.time is not None:
        wall = _with_closing_midnights(wall)
    ahead_min = ahead_min.where(ahead_min.abs() == 60, 0)
    return Stamps(wall, label, ahead_min, rows["mark"], marked, rows["until"], length_min)


def _is_in_utc(header: str) -> bool:
    """Then a column of zones is about the local time, or the site."""
    zone = zone_in(header, "header")
    return zone is not None and zone.clocks == (UTC,)


def _with_closing_midnights(ends: pd.Series) -> pd.Series:
    """A day's last step may end at 00:00 under that day's date, which then stands for 24:00."""
    days = ends.dt.normalize()
    midnight = ends == days
    before = ends.where(~midnight).ffill() - days
    closing = midnight & before.between(pd.Timedelta(hours=12), pd.Timedelta(days=1))
    if 2 * closing.sum() > midnight.sum():
        return ends + pd.to_timedelta(midnight.astype(int), unit="D")
    return ends


def flagged(table: Table, clock: Clock) -> pd.Series | None:
    """By line, whether a column such as DSTFlag says yes."""
    if clock.repeat_flag is None:
        return None
    return table.cells[clock.repeat_flag].str.casefold().isin(_YES)


def _joined(table: Table, clock: Clock, day: date | None) -> pd.Series:
    cells = table.cells
    if day is None and len(clock.date) in (0, 2):
        lacking = "year" if clock.date else "date"
        raise InputError(f"{table.path} gives times, but no {lacking}s. Add a column '{lacking}'")
    if not clock.date:
        dates = pd.Series(str(day), cells.index)
    elif len(clock.date) == 1:
        dates = cells[clock.date[0]]
    else:
        *years, month, days = (cells[c].str.replace(r"[.,]0+$", "", regex=True) for c in clock.date)
        year = years[0].str.replace(r"^(\d\d)$", r"20\1", regex=True) if years else f"{day:%Y}"
        by_number = year + "-" + month.str.zfill(2) + "-" + days.str.zfill(2)
        dates = by_number.where(month.str.isdigit(), days + " " + month + " " + year)
    if clock.time is None:
        return dates
    parts = dates.str.extract(r"(?s)(.*?)(?:[ T](?:00?:00[0:.]*|12:00[0:]* AM)(.*))?$").fillna("")
    if parts[0].str.fullmatch(r"\d{5}").all():  # a spreadsheet's count of days
        parts[0] = read_dates(table, clock.date[0], parts[0], FileOptions()).astype(str)
    times = cells[clock.time]
    if times.str.isdigit().all():
        times = times.str.zfill(4).str.replace(r"(?=\d\d$)", ":", regex=True)
    return parts[0] + " " + times + parts[1]


def _respelt(cell: str) -> str:
    if re.fullmatch(r"[\d./-]{10}[T ]\d\d:[\d:+Z-]+", cell):  # as most are
        return cell
    for pattern, replacement in _RESPELLINGS:
        cell = re.sub(pattern, replacement, cell)
    return cell


def _length_min(start: str, end: str) -> int | None:
    clocks = [re.search(r"(\d\d?):(\d\d)", text) for text in (start, end)]
    minutes = [int(clock[1]) * 60 + int(clock[2]) for clock in clocks if clock]
    return (minutes[1] - minutes[0]) % 1440 if len(minutes) == 2 else None


def _dash_is_until(cells: list[str]) -> bool:
    """In 10:00-11:00, an end moves on with its start, and an offset from UTC doesn't."""
    pairs = [
        (first[1], tail[1])
        for cell in cells[:1000]
        if (first := _FIRST_TIME.fullmatch(cell)) and (tail := _OFFSET_OR_END.match(first[2]))
    ]
    lengths = Counter(_length_min(*pair) for pair in pairs)
    if len(cells) == len(pairs) == 1:
        return "T" not in pairs[0][0] and next(iter(lengths)) in (5, 10, 15, 30, 60)
    if len({end for _, end in pairs}) < 2:
        return False
    rising = (re.search(r" \d\d:\d\d$", a) and (a[-5:] < b or b == "00:00") for a, b in pairs)
    return 2 * max(lengths.values()) > len(pairs) or all(rising)


def _split(cell: str, dash_is_until: bool) -> _Stamp:
    first = _FIRST_TIME.fullmatch(cell)
    if not first or re.fullmatch(
        r",? (?!\d{4} \D)\d[\w ./-]*", first[2]
    ):  # the date may follow the time
        return _Stamp(cell)
    wall, rest = first.groups()
    if year := re.match(r" \d{4}(?= )", rest):
        wall, rest = wall + year[0], rest[year.end() :]
    end, after = "", ""
    if interval := _INTERVAL.fullmatch(rest):
        rest, end, after = interval.groups()
    elif dash_is_until and (tail := _OFFSET_OR_END.fullmatch(rest)):
        rest, end, after = "", tail[1], tail[2]
    mark = 0
    if repeat := _REPEAT_MARK.match(rest):
        rest, mark = rest[repeat.end() :], -1 if repeat[1] == "A" else 1
    if repeat := _REPEAT_MARK.match(after):
        after, mark = after[repeat.end() :], mark or int(repeat[1] == "*")
    label = (rest.strip() or after.strip()).removeprefix("(").removesuffix(")")
    is_the_ends = not rest.strip() and bool(label)
    return _Stamp(wall, label, mark, _length_min(wall, end), is_the_ends, (end + after).strip())


def _zone_cells(table: Table, column: int) -> pd.Series:
    """An offset may be a bare number, of hours or of minutes."""

    def spelt(cell: str) -> str:
        if not re.fullmatch(r"[+-]?(\d\d?(\.\d+)?|[1-9]\d[05])", cell):
            return re.sub(r"^(?=\d\d?:\d\d$)", "+", cell)
        minutes = round(float(cell) * (60 if abs(float(cell)) <= 14 else 1))
        return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"

    return table.cells[column].map({cell: spelt(cell) for cell in table.cells[column].unique()})


def _side(table: Table, clock: Clock, text: pd.Series, options: FileOptions) -> Side | None:
    for column in reversed(clock.columns):
        if said := side(table.header[column]):
            return said
    if options.time_marks:
        return options.time_marks
    if is_aemo_stamp(table, clock) or _ENDS_IN_A_TITLE.search(f"{table.title}\n{table.notes}"):
        return "end"
    closes_days = text.str.contains("[ T]24:00").any() and not text.str.contains("[ T]00?:00").any()
    return "end" if closes_days else None


def is_aemo_stamp(table: Table, clock: Clock) -> bool:
    """Australia's market gives the end of each interval, and calls it the settlement date."""
    names = [words(table.header[column]).replace(" ", "") for column in clock.columns]
    return names == ["settlementdate"] and any(":" in cell for cell in table.cells[clock.date[0]])
