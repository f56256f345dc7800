"""The sheets of an xlsx workbook as rows of text, with the cells that only seem to be blank."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse

from testbed.exceptions import InputError
from testbed.logs import without_library_warnings

_LARGEST_UNPACKED_MB = 1000
_MERGED_OR_FORMULA = re.compile(rb"<(\w+:)?(mergeCell|f)[\s/>]")
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


class Range(NamedTuple):
    """Of merged cells. Lines count from 1, and columns from 0."""

    name: str
    lines: range
    columns: range


@dataclass(eq=False)
class Worksheet:
    rows: dict[int, list[str]]  # by line
    merged: list[Range] = field(default_factory=list)
    unsaved: dict[int, str] = field(default_factory=dict)  # by line, a formula without a value


def read_sheets(
    data: bytes, path: Path, is_wanted: Callable[[str], bool], most_rows: int
) -> dict[str, Worksheet]:
    """By title, each with its first rows that hold anything. Formulas give their saved values."""
    from openpyxl import load_workbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(part.file_size for part in archive.infolist())
        if unpacked > _LARGEST_UNPACKED_MB * 2**20:
            raise ValueError(f"it unpacks to {unpacked >> 20} MB")
        books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        calculated = not any(_NOT_CALCULATED.search(archive.read(name)) for name in books)
        sheets = {}
        with without_library_warnings():  # about styles that openpyxl passes over
            for each in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                if not is_wanted(each.title):
                    sheets[each.title] = Worksheet({})
                    continue
                each.reset_dimensions()  # some programs state them wrongly
                rows = enumerate(each.iter_rows(values_only=True), start=1)
                filled = (row for row in rows if any(cell is not None for cell in row[1]))
                sheet = Worksheet(
                    {n: list(map(_as_text, row)) for n, row in islice(filled, most_rows)}
                )
                _find_false_blanks(sheet, archive.read(each._worksheet_path), calculated)
                sheets[each.title] = sheet
    except Exception as error:  # a damaged workbook can fail anywhere in the library
        raise InputError(f"{path} cannot be read as an xlsx workbook: {error}") from None
    return sheets


def _find_false_blanks(sheet: Worksheet, xml: bytes, calculated: bool) -> None:
    """openpyxl's streaming reader tells neither a merged cell nor a bare formula from a blank."""
    from openpyxl.utils import get_column_letter, range_boundaries

    if not _MERGED_OR_FORMULA.search(xml):
        return
    line, zeros = 0, dict[int, str]()
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}mergeCell"):
            left, top, right, bottom = range_boundaries(name := element.attrib["ref"])
            sheet.merged.append(Range(name, range(top, bottom + 1), range(left - 1, right)))
        elif element.tag.endswith("}row"):
            line = int(float(element.get("r", line + 1)))
            for column, cell in enumerate(element, start=1):
                if cell.find("{*}f") is None:
                    continue
                name = cell.get("r", f"{get_column_letter(column)}{line}")
                value = cell.findtext("{*}v")
                if value == "0":
                    zeros.setdefault(line, name)
                elif value or (value == "" and cell.get("t") == "str"):  # "" is a result too
                    calculated = True
                else:
                    sheet.unsaved.setdefault(line, name)
            element.clear()
    if not calculated:  # XlsxWriter saves 0 for every formula, and asks for them to be calculated
        sheet.unsaved |= zeros


def merged_cells(
    sheet: Worksheet, header: int, path: Path, most_rows: int
) -> Iterator[tuple[int, int, str]]:
    """The line, column and text of each blank that a merged cell covers, from the `header` line on.

    One that spans rows counts in each. One that spans named columns could be each one's value or
    their sum, and is refused.
    """

    def text(line: int, column: int) -> str:
        return "".join(sheet.rows.get(line, [])[column : column + 1]).strip()

    used = {c for n, row in sheet.rows.items() if n > header for c, cell in enumerate(row) if cell}
    for name, lines, columns in sheet.merged:
        if not (value := text(lines[0], columns[0])):
            continue
        if header in lines:
            yield from ((header, c, value) for c in columns if c == columns[0] or c in used)
        elif lines[0] > header:
            if lines[-1] - header > most_rows or any(text(header, c) for c in columns[1:]):
                raise InputError(
                    f"{path}: the cells {name} are merged. Unmerge them, and give each its value"
                )
            yield from ((line, columns[0], value) for line in lines)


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
