"""Rows that share a time: copies go, parts are added up, and the rest are refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import pandas as pd

from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.numbers import MISSING
from testbed.readers.tables.table import Table, words
from testbed.readers.time.columns import may_tell_time
from testbed.readers.time.vocabulary import meanings

log = logger(__name__)

_TOTALS = {"total", "all", "sum", "gesamt", "summe"}
_MOST_TELLING_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class Rows:
    """What a table's rows are, apart from their times."""

    table: Table
    series: pd.Series  # by line: a time may come once for each value
    content: Sequence[int]  # the columns that are no time, label or part
    readings: Sequence[int]  # those of them that hold a series' numbers
    lengths: pd.Series | None = None  # by line, where rows of one start may end apart

    @cached_property
    def filled(self) -> pd.Series:
        """By line, whether the row has any reading."""
        cells = self.table.cells[list(self.readings or self.content)]
        missing = {cell for cell in pd.unique(cells.to_numpy().ravel()) if cell.lower() in MISSING}
        return ~cells.isin(missing).all(axis=1) | cells.empty

    def cells(self, lines: pd.Index) -> pd.DataFrame:
        """The content of these rows, spelt so that equal values compare equal."""
        return self.table.cells.loc[lines, list(self.content)].map(_plain)

    def contents(self, lines: pd.Index) -> pd.Series:
        return pd.Series(["\0".join(row) for row in self.cells(lines).to_numpy()], lines, object)

    def keys(self, times: pd.Series) -> pd.DataFrame:
        keys = pd.DataFrame({"time": times, "series": self.series[times.index]})
        return keys if self.lengths is None else keys.assign(length=self.lengths[times.index])

    def copies(self, times: pd.Series) -> pd.Series:
        """By line, whether an earlier row has the same time and says the same."""
        keys = self.keys(times)
        keys = keys[keys.duplicated(keep=False)]
        copies = keys.assign(content=self.contents(keys.index)).duplicated()
        return copies.reindex(times.index, fill_value=False).astype(bool)


def _plain(cell: str) -> str:
    cell = cell.casefold()
    return "" if cell in MISSING else re.sub(r"^(-?\d+)\.0{1,2}$", r"\1", cell)


def without_repeats(
    rows: Rows, utc: pd.Series, columns: list[int], clocks_went_back: pd.Series
) -> pd.Series:
    """Drop the copies. `clocks_went_back` has the lines that an unknown zone might explain."""
    table, keys = rows.table, rows.keys(utc)
    repeated = keys.duplicated()
    if not repeated.any():
        return utc
    copies = rows.copies(utc)
    at_night = clocks_went_back[utc.index]
    differing = repeated & ~copies
    for faulty in (
        differing & ~at_night,
        repeated & at_night & ~copies[~at_night].any(),
        differing,
    ):
        if faulty.any():
            line = faulty.idxmax()
            first_line = (keys == keys.loc[line]).all(axis=1).idxmax()
            advice = _advice(rows, keys[~copies], first_line, line, at_night[line])
            spelt = " ".join(table.cells.loc[line, columns])
            raise InputError(
                f"{table.place(line, columns[-1])}: '{spelt}' comes twice, first in "
                f"{table.row_name} {first_line}. {advice}"
            )
    log.warning(
        "%s: dropped %s an earlier one exactly, the first in %s %d",
        table.path,
        "1 row that repeats" if copies.sum() == 1 else f"{copies.sum():,} rows that repeat",
        table.row_name,
        copies.idxmax(),
    )
    return utc[~copies]


def _advice(rows: Rows, keys: pd.DataFrame, first_line: int, line: int, at_night: bool) -> str:
    header, cells = rows.table.header, rows.table.cells
    pair = rows.cells(pd.Index([first_line, line]))
    differing = [c for c in rows.content if pair[c].nunique() > 1]
    telling = _telling_columns(rows, keys)
    if at_night and not telling:
        return "If the clocks went back then, set the option timezone, as in America/Chicago"
    shown = [c for c in telling if c in differing] or differing[:1]
    found = " and ".join(
        f"'{header[c]}' ('{cells.at[first_line, c]}' and '{cells.at[line, c]}')" for c in shown
    )
    if not telling or any("issued" in meanings(header[c]) for c in telling):
        return f"The rows differ in {found}. Keep one row for each time"
    if any(may_tell_time(header[c]) for c in telling):
        return f"The rows differ in {found}. Give each row its whole date and time in one column"
    listed = ", ".join(f'"{header[c]}"' for c in telling)
    return (
        f"The rows differ in {found}. If they are parts of one series, add them up with the "
        f"option sum_over = [{listed}]. Otherwise keep the rows of one"
    )


def _telling_columns(rows: Rows, keys: pd.DataFrame) -> list[int]:
    """The fewest columns, other than readings, that tell the most rows of one time apart."""
    keys = keys[keys.duplicated(keep=False)].head(10_000)
    cells = rows.cells(keys.index)
    others = sorted(set(rows.content) - set(rows.readings), key=lambda c: cells[c].nunique())
    others = [c for c in others if cells[c].nunique() > 1 and _names_parts(rows.table.cells[c])]
    others = others[:_MOST_TELLING_COLUMNS]
    left = {
        columns: keys.join(cells[list(columns)]).duplicated().sum()
        for count in range(4)
        for columns in combinations(others, count)
    }
    return sorted(min(left, key=left.__getitem__))


def _names_parts(cells: pd.Series) -> bool:
    """A part's name comes again at other times, and is no decimal number."""
    distinct = pd.Series(cells.unique())
    return 2 * len(distinct) <= len(cells) and not distinct.str.fullmatch(r"-?\d*[.,]\d+").any()


@dataclass(frozen=True, eq=False)
class Sums:
    """Which rows add up to one. The first of them stands for the sum."""

    first_line: pd.Series  # by line
    parts: pd.Series  # by first line: how many its series has at any time in the file

    def of(self, values: pd.Series, least_share: float | None) -> pd.Series:
        """A sum that lacks a part is missing, not smaller.

        So is one with a part below `least_share` of the largest sum, which the rest would hide.
        """
        groups = values.groupby(self.first_line[values.index])
        sums = groups.sum()
        sound = groups.count() == self.parts[sums.index]
        if least_share is not None:
            sound &= groups.min() >= least_share * sums.max()
        return sums.where(sound)


def find_sums(
    table: Table, utc: pd.Series, labels: pd.Series, parts: pd.Series, column: int
) -> Sums:
    keys = pd.DataFrame({"time": utc, "label": labels[utc.index], "part": parts[utc.index]})
    wanted = keys.groupby("label")["part"].transform("nunique")
    totals = keys["part"].map(words).isin(_TOTALS) & (wanted > 1)
    problem = "is a sum already, and sum_over would count its parts twice. Keep either it or them"
    table.refuse(totals, column, problem, parts)
    groups = keys.assign(line=keys.index).groupby(["time", "label"])["line"]
    first_line, short = groups.transform("first"), groups.transform("size") < wanted
    if short.any():
        line = short.idxmax()
        own = keys[keys["label"] == keys.at[line, "label"]]
        lacking = set(own["part"]) - set(own["part"][own["time"] == utc[line]])
        log.warning(
            "%s: this time has no row for '%s', so its sum counts as missing. Sums like it: %d",
            table.place(line, column),
            min(lacking),
            first_line[short].nunique(),
        )
    return Sums(first_line, wanted[first_line.unique()].sort_index())
