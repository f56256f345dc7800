"""The common reader's table, for sources with a year of short periods, or a row of only names."""

import csv
import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from testbed.readers.importers.names import folded
from testbed.readers.table import Table, read_table
from testbed.readers.text import read_bytes, read_text

_PLAIN_HEADER = re.compile(rb"\w[\w .-]*(?:,\w[\w .-]*)+")


def source_table(path: Path, expected: set[str], *, has_numbers: bool) -> Table:
    """`expected` holds names as `folded` spells them. `has_numbers` says that every row has one."""
    if has_numbers and path.is_file() and (plain := _plain_table(path, expected)):
        return plain
    with _no_warning_twice():
        table = read_table(path, lambda name: folded(name) in expected)
        return table if has_numbers else _with_row_taken_for_units(table, expected)


def _plain_table(path: Path, expected: set[str]) -> Table | None:
    """What `read_table` gives, several times as quickly, for a header over bare numbers."""
    first, _, body = read_bytes(path).replace(b"\r\n", b"\n").rstrip(b"\n").partition(b"\n")
    if not _PLAIN_HEADER.fullmatch(first) or body.translate(None, b"0123456789.-,\n"):
        return None
    header, rows = [name.strip() for name in first.decode().split(",")], body.count(b"\n") + 1
    if not expected <= set(map(folded, header)) or not body[:1].isdigit() or b"\n," in body:
        return None
    try:
        cells = pd.read_csv(io.BytesIO(body), header=None, dtype=object, na_filter=False)
    except pd.errors.ParserError:
        return None
    if cells.shape != (rows, len(header)):
        return None
    return Table(path, header, cells.set_axis(range(2, rows + 2)), ",", "")


@contextmanager
def _no_warning_twice() -> Iterator[None]:
    """For a file that is decoded twice."""
    decoding, seen = logging.getLogger(read_text.__module__), set[str]()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in seen
        seen.add(record.getMessage())
        return new

    decoding.addFilter(is_new)
    try:
        yield
    finally:
        decoding.removeFilter(is_new)


def _with_row_taken_for_units(table: Table, expected: set[str]) -> Table:
    """`read_table` takes a first row without a digit for the columns' units. Put it back."""
    first = table.cells.index[0]
    if not table.separator or first <= 2:
        return table
    above = read_text(table.path).split("\n")[: first - 1]
    rows = enumerate(csv.reader(above, delimiter=table.separator, skipinitialspace=True), 1)
    width = len(table.header)
    filled = [
        (line, ([cell.strip() for cell in cells] + [""] * width)[:width])
        for line, cells in rows
        if "".join(cells).strip() and not cells[0].startswith("# ")
    ]
    if len(filled) < 2 or len(expected.intersection(map(folded, filled[-2][1]))) < 2:
        return table
    (_, header), (line, cells) = filled[-2:]
    if cells[0].strip("[]()") == "-":  # units after all
        return table
    row = pd.DataFrame([cells], [line], dtype=object)
    return replace(table, header=header, cells=pd.concat([row, table.cells]))
