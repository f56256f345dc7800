"""A CSV, TSV, JSON or xlsx file as a header and rows of text, however it was saved."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.exceptions import InputError, suggest
from testbed.readers.records import Records, is_json, read_records
from testbed.readers.text import LARGEST_FILE_MB, decode, read_bytes

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 5_000_000, 100_000, 50_000_000

_SEPARATORS = "\t;|,"  # the comma last, since it may be a decimal mark
_HEADER_WITHIN_ROWS = 50
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNPACKED_PER_PACKED = 5
_UNIT = re.compile(r"\b[kmg]wh?\b")
_PLAINLY_A_UNIT = re.compile(r"(?i)[\[(].*[\])]|[kmg](wh?|va)|\S*/(h|min|mwh?)|%")
_FENCE = re.compile(r"\A\s*```\w*$|^```\s*\Z", re.MULTILINE)  # around what was pasted from Markdown
_TOTAL = re.compile(r"(grand )?(total|sum|summe)")

Rows = list[tuple[int, list[str]]]  # each with its line number


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    header: list[str]
    cells: pd.DataFrame  # text; columns by position, indexed by line number
    separator: str  # empty for a workbook
    title: str  # whatever stands above the header
    notes: str = ""  # the comments below it, and what a row of units says besides units
    row_name: str = "line"  # JSON has records, counted from 1
    units: tuple[str, ...] = ()  # by column, if a row gives them

    def place(self, line: int, column: int) -> str:
        return f"{self.path}, {self.row_name} {line}, column '{self.header[column]}'"


def words(name: str) -> str:
    """A name without its letter case and punctuation, for matching."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def with_hint(name: str, known: Iterable[str], likeness: float) -> str:
    """A column's name in quotes, with the known one that it may be meant for."""
    by_words = {words(each): each for each in known}
    near = get_close_matches(words(name), by_words, n=1, cutoff=likeness)
    return f"'{name}'" + (f" (did you mean '{by_words[near[0]]}'?)" if near else "")


def read_table(
    path: Path,
    expected: Callable[[str], bool],
    *,
    sheet: str | None = None,
    most_rows: int | None = None,
    worded: bool = False,
) -> Table:
    """Read a table whose header is the early row with the most names that are `expected`.

    A first row without any digit gives the columns' units; if `worded`, only if it looks like them.
    """
    data, most_rows = read_bytes(path), most_rows or MOST_ROWS
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or protected Excel file. Save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows, separator = _workbook_rows(data, path, expected, sheet, most_rows), ""
    elif sheet:
        raise InputError(f"{path} is no xlsx workbook, so it has no sheet '{sheet}'")
    elif is_json(text := _FENCE.sub("", decode(data, path))):
        return _from_records(read_records(text, path, expected), path, most_rows)
    else:
        _require_size(path, text.count("\n") - 1, 1)
        rows, separator = _text_rows(text, path, expected, most_rows)
    if not rows:
        raise InputError(f"{path} is empty")
    if len(rows) >= most_rows + 2 * _HEADER_WITHIN_ROWS:
        raise InputError(f"{path} has more rows than the limit of {most_rows:,}")
    start = _header_index(rows, expected)
    header = rows[start][1]
    body = [row for row in rows[start + 1 :] if row[1] != header and not _is_comment(row[1])]
    notes = [" ".join(cells) for _, cells in rows[start + 1 :] if _is_comment(cells)]
    _require_size(path, len(body), len(header), most_rows)
    units: list[str] = []
    if body and _is_row_of_units(body[0][1], worded):
        units = body.pop(0)[1] + [""] * len(header)
        notes += [f"({unit})" for unit in units if unit and not _UNIT.search(words(unit))]
        header = [
            f"{name} {unit}"
            if _UNIT.search(words(unit)) and not _UNIT.search(words(name))
            else name
            for name, unit in zip(header, units, strict=False)
        ]
    if body and _TOTAL.fullmatch(words(body[-1][1][0])) and words(header[0]) != "region":
        body.pop()
    if not body:
        raise InputError(f"{path} has no rows under its header")
    for line, cells in body:
        if len(cells) > len(header):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}. "
                "Name every column, and quote any cell that holds the separator"
            )
    title = "\n".join(" ".join(cells) for _, cells in rows[:start])
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    return Table(
        path,
        header,
        pd.DataFrame(padded, [line for line, _ in body], dtype=object),
        separator,
        title,
        "\n".join(notes),
        units=tuple(units[: len(header)]),
    )


def _require_size(path: Path, rows: int, columns: int, most_rows: int = MOST_ROWS) -> None:
    for count, most, what in (
        (rows, most_rows, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(f"{path} has {count:,} {what}, above the limit of {most:,}")


def _from_records(records: Records, path: Path, most_rows: int) -> Table:
    header = list(dict.fromkeys(name for row in records.rows for name in row))
    _require_size(path, len(records.rows), len(header), most_rows)
    rows = {
        number: [row.get(name, "") for name in header]
        for number, row in enumerate(records.rows, start=1)
        if any(row.values())
    }
    if not rows:
        raise InputError(f"{path} has only empty records")
    cells = pd.DataFrame(list(rows.values()), list(rows), dtype=object)
    return Table(path, header, cells, ",", records.title, row_name="record")


def _is_row_of_units(cells: list[str], worded: bool) -> bool:
    if worded and not (
        any(map(_PLAINLY_A_UNIT.fullmatch, cells))
        and all(_PLAINLY_A_UNIT.fullmatch(cell) or len(cell) <= 5 for cell in cells)
    ):
        return False
    text = re.sub(r"(?i)\b(utc|gmt) ?[+-][\d:]+", "", " ".join(cells))
    return not re.search(r"(?i)\d|\b(n/?a|nan|null)\b", text)


def _has_text(cells: list[str]) -> bool:
    return any(map(str.strip, cells))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ")  # without the space it may be a spreadsheet's #VALUE!


def _filled(rows: Iterable[tuple[int, Iterable[str]]]) -> Rows:
    """Trim cells, and drop empty rows and the empty cells at a row's end."""
    kept = []
    for line, raw in rows:
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append((line, cells))
    return kept


def _header_score(cells: list[str], expected: Callable[[str], bool]) -> tuple[int, int]:
    names = {cell for cell in cells if re.search(r"[^\W\d]{2}", cell)}
    return sum(map(expected, set(cells))), len(names)


def _header_index(rows: Rows, expected: Callable[[str], bool]) -> int:
    scores = [_header_score(cells, expected) for _, cells in rows[:_HEADER_WITHIN_ROWS]]
    return scores.index(max(scores))


def _text_rows(
    text: str, path: Path, expected: Callable[[str], bool], most_rows: int
) -> tuple[Rows, str]:
    def split(separator: str, most: int) -> Rows:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            return _filled(
                (reader.line_num, row) for row in islice(filter(_has_text, reader), most)
            )
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None

    def fit(separator: str) -> tuple[int, bool, int]:
        """How many expected names the header shows, if it splits, and how many rows are as wide."""
        try:
            rows = split(separator, 4 * _HEADER_WITHIN_ROWS)
        except InputError:  # a wide table's row is too long for one cell
            return -1, False, 0
        if not rows:
            return 0, False, 0
        _require_size(path, 1, max(len(cells) for _, cells in rows))
        header = rows[_header_index(rows, expected)][1]
        alike = sum(len(cells) == len(header) for _, cells in rows)
        return _header_score(header, expected)[0], len(header) > 1 and alike > 1, alike

    separator = max(_SEPARATORS, key=fit)
    return split(separator, most_rows + 2 * _HEADER_WITHIN_ROWS), separator


def _workbook_rows(
    data: bytes, path: Path, expected: Callable[[str], bool], wanted: str | None, most_rows: int
) -> Rows:
    """Of the `wanted` sheet, or the one whose header fits best. Formulas give saved values."""
    from openpyxl import load_workbook

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > _UNPACKED_PER_PACKED * LARGEST_FILE_MB * 2**20:
            raise ValueError(f"it unpacks to {unpacked >> 20} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl passes over
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if wanted and words(sheet.title) != words(wanted):
                    continue
                sheet.reset_dimensions()  # some programs state them wrongly
                rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                filled = (row for row in rows if any(cell is not None for cell in row[1]))
                early = islice(filled, most_rows + 2 * _HEADER_WITHIN_ROWS)  # enough to refuse it
                sheets[sheet.title] = _filled((line, map(_as_text, row)) for line, row in early)
    except Exception as error:  # a damaged workbook can fail anywhere in the library
        raise InputError(f"{path} cannot be read as an xlsx workbook: {error}") from None
    if wanted and not sheets:
        raise InputError(f"{path} has no sheet '{wanted}'. {suggest(wanted, book.sheetnames)}")
    scores = {
        title: _header_score(rows[_header_index(rows, expected)][1], expected)[0]
        for title, rows in sheets.items()
        if rows
    }
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{path}: the sheets {best} could each be meant. Keep one in the workbook, or for "
            "a fleet, set `sheet`"
        )
    return sheets[best[0]] if best else []


def _as_text(value: Any) -> str:
    if isinstance(value, datetime):  # a workbook's times are floats, and can be a hair early
        return (value + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(value, timedelta):  # how a workbook keeps 24:00
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.17e}"  # no one could take its point for a thousands mark
    return "" if value is None else str(int(value) if isinstance(value, float) else value)
