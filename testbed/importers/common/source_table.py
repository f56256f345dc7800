"""The common reader's table, for sources with a year of short periods, or a row of only names."""

import io
import re
from pathlib import Path

import pandas as pd

from testbed.readers.network.names import folded
from testbed.readers.tables.table import Table, read_table
from testbed.readers.tables.text import read_bytes

_PLAIN_HEADER = re.compile(rb"\w[\w .-]*(?:,\w[\w .-]*)+")


def source_table(path: Path, expected: set[str], *, has_numbers: bool) -> Table:
    """`expected` holds names as `folded` spells them. `has_numbers` says that every row has one."""
    if has_numbers and path.is_file() and (plain := _plain_table(path, expected)):
        return plain
    return read_table(path, lambda name: folded(name) in expected, worded=not has_numbers)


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
