"""A CSV, TSV, JSON or xlsx file as a header and rows of text, however it was saved."""

import csv
import re
import unicodedata
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.exceptions import InputError, suggest
from testbed.readers.tables.records import Records, is_json, read_records
from testbed.readers.tables.text import LARGEST_FILE_MB, decode, read_bytes
from testbed.readers.tables.workbook import merged_cells, read_sheets

MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 5_000_000, 100_000, 50_000_000

_SEPARATORS = "\t;|,"  # the comma last, since it may be a decimal mark
_HEADER_WITHIN_ROWS = 50
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_SHARED_TEXTS = 500_000
_UNIT = re.compile(r"\b[kmg]wh?\b")
_PLAINLY_A_UNIT = re.compile(r"(?i)[\[(].*[\])]|[kmg](wh?|va)|\S*/(h|min|mwh?)|[%$€£]")
_FENCE = re.compile(r"\A\s*```\w*$|^```\s*\Z", re.MULTILINE)  # around what was pasted from Markdown
TOTAL = re.compile(r"(grand |sub ?)?(totals?|totale|totaal|sum|summe|gesamt)")
_STATISTIC = re.compile(r"average|avg|mean|mittelwert|(min|max)(imum)?")
_END_MARK = re.compile(r"(c )?(end of (the )?(report|file|data)|eof|ftr)( \d+)*")
_MOST_CLOSING_ROWS = 10

Row = tuple[int, list[str]]  # with its line number


class NoRowsError(InputError):
    """A table has only its header."""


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

    def refuse(
        self, wrong: pd.Series, column: int, problem: str, texts: pd.Series | None = None
    ) -> None:
        """Quote the first line that is `wrong`: its cell, or else its entry in `texts`."""
        if wrong.any():
            line, texts = wrong.idxmax(), self.cells[column] if texts is None else texts
            raise InputError(f"{self.place(line, column)}: '{texts[line]}' {problem}")

    def columns_named(self, name: str) -> list[int]:
        """As it is spelt; else whatever its case and punctuation."""
        alike = [c for c, header in enumerate(self.header) if words(header) == words(name)]
        return [c for c in alike if self.header[c] == name] or alike

    def lacking(self, name: str, key: str) -> InputError:
        """For a column that this key of the case names."""
        hint = suggest(name, self.header)
        return InputError(f"{self.path} has no column '{name}' for {key}. {hint}")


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
    most_mb: int = LARGEST_FILE_MB,
    worded: bool = False,
    with_totals: bool = False,
) -> Table:
    """Read a table whose header is the early row with the most names that are `expected`.

    A first row without any digit gives the columns' units; if `worded`, only if it looks like them.
    Last rows of totals are passed over, unless the caller takes the table `with_totals`.
    """
    data, most_rows = read_bytes(path, most_mb), most_rows or MOST_ROWS
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an old or protected Excel file. Save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        rows, separator = _workbook_rows(data, path, expected, sheet, most_rows), ""
    elif sheet:
        raise InputError(f"{path} is no xlsx workbook, so it has no sheet '{sheet}'")
    elif is_json(text := _FENCE.sub("", decode(data, path))):
        return _from_records(read_records(text, path, expected), path, most_rows)
    else:
        _require_size(path, text.count("\n") - 1, 1, max(most_rows, MOST_ROWS))
        rows, separator = _text_rows(text, path, expected)
    del data  # which may be hundreds of MB
    early = list(islice(rows, _HEADER_WITHIN_ROWS))
    if not early:
        raise InputError(f"{path} is empty")
    start = _header_index(early, expected)
    header, notes = early[start][1], list[str]()
    body = _without_comments(chain(early[start + 1 :], rows), header, notes)
    units: list[str] = []
    first = list(islice(body, 1))
    if first and _is_row_of_units(first[0][1], worded):
        units = first.pop()[1] + [""] * len(header)
        notes += [f"({unit})" for unit in units if unit and not _UNIT.search(words(unit))]
        header = [
            f"{name} {unit}"
            if _UNIT.search(words(unit)) and not _UNIT.search(words(name))
            else name
            for name, unit in zip(header, units, strict=False)
        ]
    body = _without_closing_rows(chain(first, body), lambda name: with_totals or expected(name))
    cells = _cells(path, body, len(header), most_rows)
    title = "\n".join(" ".join(cells) for _, cells in early[:start])
    return Table(
        path, header, cells, separator, title, "\n".join(notes), units=tuple(units[: len(header)])
    )


def _without_comments(rows: Iterable[Row], header: list[str], notes: list[str]) -> Iterator[Row]:
    """Add them to `notes`. A repeated header is passed over too."""
    for row in rows:
        if _is_comment(row[1]):
            notes.append(" ".join(row[1]))
        elif row[1] != header:
            yield row


def _without_closing_rows(rows: Iterable[Row], is_name: Callable[[str], bool]) -> Iterator[Row]:
    """Drop the totals and the end mark. A word that opens other rows too is a label, no total."""
    last, labels = deque[Row](), set[str]()
    for row in rows:
        last.append(row)
        if len(last) > _MOST_CLOSING_ROWS:
            if last[0][1][0][:1].isalpha() and len(labels) < _MOST_SHARED_TEXTS:
                labels.add(last[0][1][0])
            yield last.popleft()
    while last:
        *before, (_, cells) = last
        is_label = cells[0] in labels or any(cells[0] == row[0] for _, row in before)
        if not (_is_end_mark(cells) or (_is_total(cells) and not (is_label or is_name(cells[0])))):
            break
        last.pop()
    yield from last


def _is_end_mark(cells: list[str]) -> bool:
    """As AEMO's END OF REPORT and Elexon's FTR, which may count the rows."""
    return sum(map(bool, cells)) <= 3 and bool(_END_MARK.fullmatch(words(" ".join(cells))))


def _is_total(cells: list[str]) -> bool:
    """Or another statistic of the rows above."""
    is_statistic = _STATISTIC.fullmatch(words(cells[0])) and not _has_more_words(cells)
    return bool(is_statistic or TOTAL.fullmatch(words(cells[0])))


def _has_more_words(cells: list[str]) -> bool:
    return any(cell[:1].isalpha() for cell in cells[1:])


def _cells(path: Path, rows: Iterable[Row], width: int, most_rows: int) -> pd.DataFrame:
    """Equal texts share one string, since a long table repeats its names and times by millions."""
    lines, flat, shared = array("q"), list[str](), dict[str, str]()
    for line, cells in islice(rows, min(most_rows, MOST_CELLS // width) + 1):
        if len(cells) > width:
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under a header of {width}. "
                "Name every column, and quote any cell that holds the separator"
            )
        if len(shared) > _MOST_SHARED_TEXTS:
            shared.clear()
        lines.append(line)
        flat += map(shared.setdefault, cells, cells)
        if len(cells) < width:
            flat += [""] * (width - len(cells))
    if not lines:
        raise NoRowsError(f"{path} has no rows under its header")
    _require_size(path, len(lines), width, most_rows)
    grid = np.array(flat, object).reshape(-1, width)
    return pd.DataFrame(grid, np.array(lines), dtype=object, copy=False)


def _require_size(path: Path, rows: int, columns: int, most_rows: int = MOST_ROWS) -> None:
    for count, most, what in (
        (rows, most_rows, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(f"{path} has at least {count:,} {what}, above the limit of {most:,}")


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


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ")  # without the space it may be a spreadsheet's #VALUE!


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Trim cells, and drop empty rows and the empty cells at a row's end."""
    for line, raw in rows:
        cells = list(map(str.strip, raw))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _header_score(cells: list[str], expected: Callable[[str], bool]) -> tuple[int, int]:
    names = {cell for cell in cells if re.search(r"[^\W\d]{2}", cell)}
    return sum(map(expected, set(cells))), len(names)


def _header_index(rows: list[Row], expected: Callable[[str], bool]) -> int:
    scores = [_header_score(cells, expected) for _, cells in rows[:_HEADER_WITHIN_ROWS]]
    return scores.index(max(scores))


def _text_rows(text: str, path: Path, expected: Callable[[str], bool]) -> tuple[Iterator[Row], str]:
    def split(separator: str) -> Iterator[Row]:
        lines = map(re.Match.group, re.finditer(".*\n|.+", text))  # StringIO would copy it all
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            yield from _filled((reader.line_num, row) for row in reader)
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None

    def fit(separator: str) -> tuple[int, bool, int]:
        """How many expected names the header shows, if it splits, and how many rows are as wide."""
        try:
            rows = list(islice(split(separator), 4 * _HEADER_WITHIN_ROWS))
        except InputError:  # a wide table's row is too long for one cell
            return -1, False, 0
        if not rows:
            return 0, False, 0
        _require_size(path, 1, max(len(cells) for _, cells in rows))
        header = rows[_header_index(rows, expected)][1]
        alike = sum(len(cells) == len(header) for _, cells in rows)
        return _header_score(header, expected)[0], len(header) > 1 and alike > 1, alike

    separator = max(_SEPARATORS, key=fit)
    if [cells[0] for _, cells in islice(split(separator), 2)] == ["C", "I"]:
        headers = (cells for _, cells in split(separator) if cells[0] == "I")
        return _one_report(split(separator), list(headers), expected), separator
    return split(separator), separator


def _one_report(
    rows: Iterable[Row], headers: list[list[str]], expected: Callable[[str], bool]
) -> Iterator[Row]:
    """AEMO's files hold several tables, whose rows name theirs after the I or D that opens them."""
    best = max(headers, key=lambda cells: _header_score(cells, expected))
    others = {tuple(cells[1:4]) for cells in headers} - {tuple(best[1:4])}
    return (row for row in rows if tuple(row[1][1:4]) not in others)


def _workbook_rows(
    data: bytes, path: Path, expected: Callable[[str], bool], wanted: str | None, most_rows: int
) -> Iterator[Row]:
    """Of the `wanted` sheet, or the one whose header fits best."""

    def is_wanted(title: str) -> bool:
        return not wanted or words(title) == words(wanted)

    enough_to_refuse = most_rows + 2 * _HEADER_WITHIN_ROWS
    sheets = read_sheets(data, path, is_wanted, enough_to_refuse)
    if wanted and not any(map(is_wanted, sheets)):
        raise InputError(f"{path} has no sheet '{wanted}'. {suggest(wanted, sheets)}")
    headers = {
        title: early[_header_index(early, expected)]
        for title, sheet in sheets.items()
        if (early := list(islice(_filled(sheet.rows.items()), _HEADER_WITHIN_ROWS)))
    }
    scores = {title: _header_score(cells, expected)[0] for title, (_, cells) in headers.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{path}: the sheets {best} could each be meant. Keep one in the workbook, or for "
            "a fleet, set `sheet`"
        )
    if not best:
        return iter(())
    sheet, (start, _) = sheets[best[0]], headers[best[0]]
    if len(sheet.rows) == enough_to_refuse:
        raise InputError(f"{path} has more rows than the limit of {most_rows:,}")
    rows = dict(_filled(sheet.rows.items()))
    unread = {line for line, cells in rows.items() if _is_comment(cells)}
    closing = rows[max(rows)]
    if _is_total(closing) and not _has_more_words(closing):
        unread.add(max(rows))
    for line in sorted(set(sheet.unsaved) - unread):
        raise InputError(
            f"{path}: the formula in cell {sheet.unsaved[line]} has no saved value. Open the "
            "workbook in a spreadsheet program and save it, or give the value"
        )
    sheet.merged = [each for each in sheet.merged if each.lines[0] not in unread]
    for line, column, text in merged_cells(sheet, start, path, most_rows):
        cells = rows.setdefault(line, [])
        cells += [""] * (column + 1 - len(cells))
        cells[column] = text
    return iter(sorted(rows.items()))
