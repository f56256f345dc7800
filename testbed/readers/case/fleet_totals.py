"""Tell a fleet table's rows of totals from entries that only have such a name."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.numbers import MISSING, read_numbers
from testbed.readers.tables.table import TOTAL, Table, words

log = logger(__name__)

_ROUNDING = 0.005  # of a total that is shown with fewer digits than its parts


def without_totals(table: Table, decimal: str | None) -> Table:
    """A row of totals has no word but its label, and adds up the rows above it."""
    totals: list[int] = []
    for line, cells in zip(table.cells.index, table.cells.to_numpy(), strict=True):
        filled = [cell for cell in cells if cell.casefold() not in MISSING]
        label, *others = [cell for cell in filled if cell[0].isalpha()] or [""]
        is_plain = bool(TOTAL.fullmatch(words(label)))  # as 'Total Refinery' is not
        if not is_plain and (others or not any(map(TOTAL.fullmatch, words(label).split()))):
            continue
        adds_up = _adds_up(table, line, totals, decimal)
        if not others and (adds_up or (is_plain and filled == [label])):
            log.warning("%s: the row '%s' is passed over as a total", table.path, label)
            totals.append(line)
        elif is_plain and (adds_up or not others):
            raise InputError(
                f"{table.path}, {table.row_name} {line}: '{label}' could be an entry or a row of "
                "totals. Give an entry another name, or delete the totals"
            )
    if len(totals) == len(table.cells):
        raise InputError(f"{table.path} has no rows but its totals")
    return replace(table, cells=table.cells.drop(totals))


def _adds_up(table: Table, line: int, totals: list[int], decimal: str | None) -> bool:
    """Whether any of its numbers is the sum of all other rows, or of those since the last total."""
    rest = replace(table, cells=table.cells.drop(totals))
    for column in rest.cells:
        with suppress(InputError):  # a column of words
            numbers = pd.Series(read_numbers(rest, [column], decimal)[:, 0], rest.cells.index)
            own = numbers.pop(line)
            for parts in (numbers, numbers.loc[max(totals, default=0) : line]):
                if own and parts.count() > 1 and np.isclose(parts.sum(), own, _ROUNDING):
                    return True
    return False
