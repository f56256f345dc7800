"""A table read by its columns' names, which knows where each cell is and which were never read."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.names import Names, folded, line_ranges, some_of
from testbed.readers.tables.numbers import read_numbers
from testbed.readers.tables.table import NoRowsError, Table, read_table
from testbed.readers.tables.text import LARGEST_TABLE_MB

log = logger(__name__)


_MOST_WARNINGS = 20  # about the columns of one table
_SHOWN_CHARACTERS = 60
# A formula that failed, in any language, or a column too narrow. #N/A only marks a blank.
_FAILED_FORMULA = re.compile(r"#[^\W\d][\w/¡]*[!?]|#{2,}|err:\d+", re.IGNORECASE)
_PLAIN = re.compile(r"[0-9.]*")
_EITHER_MARK = re.compile(r"^[-+\u2212']?[1-9]\d{0,2}[.,]\d{3}$", re.MULTILINE)
_SHOWS_MARK = {  # once the cells that could have either are taken out
    mark: re.compile(
        rf"^[-+\u2212]?(?:[\d{other} '\u00a0\u202f\u2009\u2019]*[{own}]\d+(?:[eE][-+]?\d+)?"
        rf"|\d+(?:[{other}]\d{{3}}){{2,}})$",
        re.MULTILINE,
    )
    for mark, own, other in (("point", ".", ","), ("comma", ",", "."))
}


@dataclass(frozen=True)
class Layout:
    """The columns of a table."""

    read: tuple[str, ...]
    passed_over: str = ""  # a pattern for the format's other columns, as `folded` spells them
    most_mb: int = LARGEST_TABLE_MB
    has_numbers: bool = True  # in every row


class Sheet:
    """Series and frames are indexed by line. `lines` chooses the rows whose cells are needed."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self.table, self.path, self.lines = table, table.path, table.cells.index
        self.assumed: list[str] = []
        self._layout, self._header = layout, Names(table.header)
        self._folded_header = set(map(folded, table.header))
        self._columns: dict[str, int] = {}  # those that were read

    def has(self, name: str) -> bool:
        return folded(name) in self._folded_header

    def place(self, line: int, name: str) -> str:
        return self.table.place(line, self._column(name))

    def fault(self, line: int, name: str, right: str) -> InputError:
        text = self.table.cells.at[line, self._column(name)]
        found = f"'{text[:_SHOWN_CHARACTERS]}'" if text else "blank"
        return InputError(f"{self.place(line, name)}: the cell is {found}, but should be {right}")

    def require(self, sound: pd.Series, name: str, right: str) -> None:
        if not sound.all():
            raise self.fault(sound.idxmin(), name, right)

    def texts(
        self, name: str, lines: pd.Index | None = None, *, may_be_blank: bool = False
    ) -> pd.Series:
        cells = self._cells(name, lines)
        if not may_be_blank:
            self.require(~cells.isin(["", "#N/A"]) & ~_failed(cells), name, "a name")
        return cells

    def numbers(
        self,
        name: str,
        lines: pd.Index | None = None,
        *,
        least: float = -LARGEST,
        may_be_blank: bool = False,
        decimal: str | None = None,
    ) -> pd.Series:
        cells = self._cells(name, lines)
        if cells.empty:
            return cells.astype(float)
        decimal = decimal or self._decimal
        if decimal is None:
            self._refuse_either_mark(cells, name)
        values = pd.Series(self._read(cells, self._column(name), decimal or "point"), cells.index)
        if not least <= values.min(skipna=False) <= values.max() <= LARGEST:
            blank = values.isna()
            self.require(~_failed(cells[blank]) if may_be_blank else ~blank, name, "a number")
            self.require(~(values < least), name, f"at least {least:,.0f}")
            self.require(~(values > LARGEST), name, f"at most {LARGEST:,.0f}")
        return values

    def integers(self, name: str, least: float = 0) -> pd.Series:
        values = self.numbers(name, least=least, decimal=self._decimal or "point")
        self.require(values % 1 == 0, name, "a whole number")
        return values.astype(int)

    def optional(
        self, name: str, lines: pd.Index | None = None, *, least: float = -LARGEST
    ) -> pd.Series:
        """NaN where a cell is blank, or the column is not there."""
        if not self.has(name):
            return pd.Series(np.nan, self.lines if lines is None else lines)
        return self.numbers(name, lines, least=least, may_be_blank=True)

    def or_zero(
        self, name: str, lines: pd.Index | None = None, *, least: float = -LARGEST
    ) -> pd.Series:
        values = self.optional(name, lines, least=least)
        if values.isna().any():
            blank = line_ranges(values.index[values.isna()])
            why = f"is blank on {blank}" if self.has(name) else "is not there"
            self.assumed.append(f"{self.path.name}: column '{name}' {why}, and taken as 0")
        return values.fillna(0)

    def require_unique(self, keys: pd.Series, name: str) -> None:
        if (repeated := keys.duplicated()).any():
            line = repeated.idxmax()
            raise InputError(
                f"{self.place(line, name)}: '{keys[line]}' is also on line "
                f"{(keys == keys[line]).idxmax()}. Give it once"
            )

    def unread_columns(self, known: Iterable[str] = ()) -> list[str]:
        """Also warns of those that are neither `known` nor of the layout."""
        table, read = self.table, set(self._columns.values())
        unread = [
            name or f"column {column + 1}"
            for column, name in enumerate(table.header)
            if column not in read and (table.cells[column] != "").any()
        ]
        usable = [*self._layout.read, *known]
        usual, names = set(map(folded, usable)), Names(usable)
        strange = [
            name
            for name in unread
            if folded(name) not in usual
            and not re.fullmatch(self._layout.passed_over, folded(name))
        ]
        for name in list(dict.fromkeys(strange))[:_MOST_WARNINGS]:
            log.warning("%s: nothing uses the column '%s'%s", self.path, name, names.hint(name))
        return unread

    def unread_note(self, known: Iterable[str] = ()) -> list[str]:
        unread = ", ".join(self.unread_columns(known))
        return [f"the columns of {self.path.name} that nothing uses: {unread}"] if unread else []

    def _read(self, cells: pd.Series, column: int, decimal: str) -> Floats:
        which, texts = pd.factorize(cells.to_numpy())
        if decimal == "point" and _PLAIN.fullmatch("".join(texts.tolist())):  # much quicker
            with suppress(ValueError):
                return texts.astype(float)[which]
        part = replace(self.table, cells=cells.to_frame(column))
        return read_numbers(part, [column], decimal)[:, 0]

    def _cells(self, name: str, lines: pd.Index | None) -> pd.Series:
        if (self.lines if lines is None else lines).empty:  # then the column need not be there
            return pd.Series([], pd.Index([], dtype=int), dtype=object)
        cells = self.table.cells[self._column(name)]
        return cells if lines is None else cells[lines]

    def _column(self, name: str) -> int:
        if name not in self._columns:
            header, cells = self.table.header, self.table.cells
            if not self.has(name):
                raise self._missing(name)
            spelling = self._header.find(name)
            first, *others = (
                column
                for column, given in enumerate(header)
                if (given == spelling if spelling else folded(given) == folded(name))
            )
            for other in others:
                if not cells[first].equals(cells[other]):
                    raise InputError(
                        f"{self.path}: columns {first + 1} and {other + 1} are both '{name}', "
                        "and differ. Keep one"
                    )
            self._columns[name] = first
        return self._columns[name]

    def _missing(self, name: str) -> InputError:
        """A column that has a meaning of its own is the last to be taken for a misspelling."""
        taken = set(map(folded, [*self._layout.read, *self._columns]))
        spare = Names(given for given in self.table.header if folded(given) not in taken)
        nearest = spare.nearest(name, 0.4) or self._header.nearest(name) or spare.nearest(name, 0)
        there = f"The nearest there is '{nearest}'"
        if not nearest:
            there = f"It has {some_of(self.table.header)}"
        return InputError(f"{self.path} has no column '{name}'. {there}")

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark that most of the file's numbers show, in any column."""
        text = "\n".join(self.table.cells.to_numpy().ravel("K").tolist())
        if self.table.separator == "," and "," not in text:
            return "point"
        text = _EITHER_MARK.sub("", text)
        shown = {mark: len(pattern.findall(text)) for mark, pattern in _SHOWS_MARK.items()}
        return None if shown["point"] == shown["comma"] else max(shown, key=shown.__getitem__)

    def _refuse_either_mark(self, cells: pd.Series, name: str) -> None:
        for line, text in cells.items():
            # Between commas a point is a decimal mark, by a convention that all programs keep.
            if _EITHER_MARK.fullmatch(text) and ("," in text or self.table.separator != ","):
                small = text.rstrip("0").rstrip(".,") if text.endswith("0") else f"{text}0"
                raise InputError(
                    f"{self.place(line, name)}: '{text}' could have a decimal mark or a thousands "
                    "mark, and the file's other numbers do not show which. Write it as "
                    f"{re.sub('[.,]', '', text)} or as {small}"
                )


def read_sheet(path: Path, layout: Layout, *, may_be_empty: bool = False) -> Sheet:
    expected = set(map(folded, layout.read))
    try:
        table = read_table(
            path,
            lambda name: folded(name) in expected,
            most_mb=layout.most_mb,
            worded=not layout.has_numbers,
        )
    except NoRowsError:
        if may_be_empty:
            return empty_sheet(path, layout, f"{path.name} has no rows")
        raise
    return Sheet(table, layout)


def empty_sheet(path: Path, layout: Layout, why: str) -> Sheet:
    sheet = Sheet(Table(path, [], pd.DataFrame(index=pd.Index([], dtype=int)), "", ""), layout)
    sheet.assumed.append(f"{why}, so the system has none of those")
    return sheet


def _failed(cells: pd.Series) -> pd.Series:
    return cells.isin([text for text in set(cells) if _FAILED_FORMULA.fullmatch(text)])
