"""Readings of frequency. Only their distribution matters, so their times are not read."""

import re
from pathlib import Path

import numpy as np

from testbed.arrays import Floats
from testbed.case.spec import COLLAPSE_SHARE
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.numbers import holds_numbers, read_numbers
from testbed.readers.tables.table import Table, read_table, words

log = logger(__name__)

_FREQUENCY = re.compile(r"^(f|df|delta f)$|freq|fréq|deviation|\bm?hz\b")


def read_deviations_hz(path: Path, nominal_hz: float, header: str | None = None) -> Floats:
    """From a column of frequencies, or of deviations from nominal; in mHz if its header says so."""
    table = read_table(
        path, lambda name: words(name) == words(header) if header else _is_frequency(name)
    )
    column = _column(table, header)
    cells = table.cells[column]
    # No reading has a thousands mark, so 50,012 is not ambiguous here.
    decimal = "comma" if any("," in text for text in cells.unique()) else "point"
    values = read_numbers(table, [column], decimal)[:, 0]
    if (blank := np.isnan(values)).all():
        raise InputError(f"{path}: the column '{table.header[column]}' has no readings")
    if blank.any():
        log.warning("%s: %d blank readings are passed over", path, blank.sum())
    if "mhz" in words(" ".join([table.header[column], *table.units[column : column + 1]])).split():
        values = values / 1000
    values = values - nominal_hz * (np.nanmedian(values) > nominal_hz / 2)
    widest_hz = COLLAPSE_SHARE * nominal_hz
    table.refuse(
        cells.notna() & (np.abs(values) > widest_hz),
        column,
        f"is over {widest_hz:g} Hz from the case's nominal {nominal_hz:g} Hz. Give frequencies or "
        "deviations, in Hz or under a header that says mHz, and leave a failed reading blank",
    )
    return values[~blank]


def _is_frequency(name: str) -> bool:
    return bool(_FREQUENCY.search(words(name)))


def _column(table: Table, header: str | None) -> int:
    if header:
        found = table.columns_named(header)
        if not found:
            raise table.lacking(header, "frequency")
    else:
        found = [c for c, name in enumerate(table.header) if _is_frequency(name)]
        if len(found) != 1:
            found = [c for c in found or range(len(table.header)) if holds_numbers(table, c)]
    if len(found) != 1:
        raise InputError(
            f"{table.path}: which of {', '.join(table.header[:12])} is the frequency? Say so with "
            "--set frequency.columns.frequency=HEADER"
        )
    return found[0]
