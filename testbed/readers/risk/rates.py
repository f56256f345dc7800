"""A table of how often each loss happens."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import MOST_RESOURCES
from testbed.exceptions import InputError, require_at_most
from testbed.readers.tables.sheet import Layout, read_sheet

KEYS = "loss", "per_year", "events", "years"

_MOST_ROWS = 2 * MOST_RESOURCES  # each resource, and as many ties and listed losses
_ROUNDING = 0.05  # by which a rate may differ from the counts beside it
_SHORTEST_YEARS = 1e-4  # about an hour


@dataclass(frozen=True, eq=False)
class Rates:
    """Everything is by row."""

    path: Path
    names: list[str]
    places: list[str]  # of the names, for a message
    per_year: Floats  # in service
    per_event: Floats  # what one more event would add to that; 0 where it was not counted


def read_rates(path: Path, columns: Mapping[str, str]) -> Rates:
    """`columns` gives the header of any of `KEYS` that has another."""
    headers = loss, rate, events, years = tuple(columns.get(key, key) for key in KEYS)
    sheet = read_sheet(path, Layout(headers, passed_over="notes?|comments?|source"))
    require_at_most(path, len(sheet.lines), _MOST_ROWS, "rows")
    for key in (key for key in KEYS if key in columns and not sheet.has(columns[key])):
        raise sheet.table.lacking(columns[key], key)
    if not (sheet.has(loss) and (sheet.has(rate) or (sheet.has(events) and sheet.has(years)))):
        raise InputError(
            f"{path} needs the column '{loss}', with '{rate}' or else '{events}' and '{years}'. "
            f"It has {', '.join(sheet.table.header[:12])}. Name yours, as in "
            "--set rates.columns.per_year=HEADER"
        )
    names = sheet.texts(loss)
    stated, count, span = (sheet.optional(name, least=0) for name in (rate, events, years))
    is_counted = count.notna() & span.notna()
    for name, values in ((rate, stated), (events, count), (years, span)):
        if sheet.has(name) and (name != rate or not (sheet.has(events) and sheet.has(years))):
            sheet.require(stated.notna() | values.notna(), name, "a number")
    if is_counted.any():
        sheet.require(~is_counted | (span >= _SHORTEST_YEARS), years, "above 0")
        sheet.require(~is_counted | (count % 1 == 0), events, "a whole number")
    counted = count / span
    if (differs := (stated - counted).abs() > _ROUNDING * counted).any():
        line = differs.idxmax()
        raise sheet.fault(line, rate, f"blank, or {counted[line]:.3g} as the counts beside it say")
    sheet.unread_columns()
    return Rates(
        path,
        names.tolist(),
        [sheet.place(line, loss) for line in sheet.lines],
        np.where(is_counted, counted, stated),
        np.where(is_counted, 1 / span, 0),
    )
