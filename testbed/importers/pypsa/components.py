"""One list of a PyPSA network, such as its generators, with PyPSA's defaults for what is absent."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.case.base import LARGEST, MOST_RESOURCES
from testbed.exceptions import InputError, require_at_most
from testbed.importers.common.draft import Draft
from testbed.importers.pypsa.day import Snapshots
from testbed.importers.pypsa.files import KINDS, Files
from testbed.readers.tables.names import Names, folded, some_of
from testbed.readers.tables.sheet import Layout, Sheet, empty_sheet
from testbed.readers.tables.table import Table

_TRUE, _FALSE = ("true", "1", "1.0", "yes"), ("false", "0", "0.0", "no")
_INFINITE = {
    f"{sign}{word}": f"{sign}{LARGEST:.0f}" for sign in ("", "-") for word in ("inf", "Inf")
}
_MAY_BE_INFINITE = re.compile("[pes]nom|esum|vang|ramplimit|maxhours")
_RESULTS = re.compile(
    r"mu.+|[pq]\d?|e|status|startup|shutdown|pdispatch|pstore|spill|stateofcharge|.+opt|vang"
    r"|vmagpu|marginalprice|[xrgb]pu(eff)?|subnetwork|generator|maintenance(start)?"
)
_FOR_OTHER_STUDIES = (  # of investment and of the power flow, as `folded` spells them
    "control|type|carrier|[pes]nom(min|max|set|mod)|(capital|overnight|fom)cost|discountrate|weight"
    "|buildyear|lifetime|efficiency|qset|.+perperiod|length|terrainfactor|numparallel|[xyrgb]|unit"
    "|location|country|vnom|vmagpu.+|model|tap.+|maintenance.+|cyclicdelay|(up|down)timebefore"
)


class Components:
    """The active ones. Series are indexed by name, and frames are [slot, name]."""

    def __init__(self, files: Files, kind: str, day: Snapshots, draft: Draft) -> None:
        self.kind, self.source = kind, files.path
        self._files, self._day, self._draft = files, day, draft
        layout, table = Layout((), f"{_RESULTS.pattern}|{_FOR_OTHER_STUDIES}"), files.static(kind)
        self._sheet = Sheet(_named(table), layout) if table else empty_sheet(files.path, layout, "")
        self._asked: set[str] = set()
        self._varying = files.varying(kind)
        names = self._sheet.texts("name")
        require_at_most(self._sheet.path, len(names), MOST_RESOURCES, "rows")
        self._sheet.require_unique(names, "name")
        self._known, self._lines = Names(names), pd.Series(names.index, names.to_numpy())
        self.leave_out(~self.flag("active", True), "that are not active")

    @property
    def names(self) -> pd.Index:
        return self._lines.index

    @property
    def attributes(self) -> list[str]:
        return [*self._sheet.table.header, *self._varying]

    def has(self, attribute: str) -> bool:
        return self._sheet.has(attribute) or attribute in self._varying

    def leave_out(self, which: pd.Series, why: str) -> None:
        self._note(self._draft.left_out, f"{self.kind} {why}", which)
        self._lines = self._lines[~which]

    def refuse(self, which: pd.Series, cause: str) -> None:
        if which.any():
            name, table = which.idxmax(), self._sheet.table
            more = f" (and {which.sum() - 1} more)" if which.sum() > 1 else ""
            place = f"{table.path}, {table.row_name} {self._lines[name]}"
            raise InputError(f"{place}: '{name}'{more} {cause}")

    def text(self, attribute: str) -> pd.Series:
        self._asked.add(attribute)
        if not self._sheet.has(attribute):
            return pd.Series("", self.names, dtype=object)
        cells = self._sheet.texts(attribute, pd.Index(self._lines), may_be_blank=True)
        return cells.set_axis(self.names).replace("nan", "")

    def bus(self, attribute: str, buses: "Components") -> pd.Series:
        if self.names.empty:
            return self.text(attribute)
        found = self._sheet.texts(attribute, pd.Index(self._lines)).map(buses._known.find)
        self._sheet.require(found.notna(), attribute, "one of the buses")
        return found.set_axis(self.names).astype(object)

    def flag(self, attribute: str, default: bool = False) -> pd.Series:
        cells = self.text(attribute).str.lower()
        sound = cells.isin(["", *_TRUE, *_FALSE])
        self._sheet.require(sound.set_axis(self._lines), attribute, "True or False")
        return ~cells.isin(_FALSE) if default else cells.isin(_TRUE)

    def number(self, attribute: str, default: float, least: float = -LARGEST) -> pd.Series:
        """Its static value."""
        self._asked.add(attribute)
        values = self._sheet.optional(attribute, pd.Index(self._lines), least=least)
        values = values.set_axis(self.names)
        if self._sheet.has(attribute) and attribute not in self._varying:
            self._note_blanks(attribute, values.isna(), default)
        return values.fillna(default)

    def number_or_infinity(self, attribute: str, default: float) -> pd.Series:
        is_infinite = self.text(attribute).str.fullmatch(r"(?i)\+?inf(inity)?").to_numpy(bool)
        finite = self._sheet.optional(attribute, pd.Index(self._lines)[~is_infinite])
        values = pd.Series(np.inf, self.names)
        values[~is_infinite] = finite.fillna(default).to_numpy()
        return values

    def by_slot(
        self, attribute: str, default: float, least: float = -LARGEST, rows: range | None = None
    ) -> pd.DataFrame:
        """Its series where it has one, or else its static value."""
        rows = self._day.rows if rows is None else rows
        static = self.number(attribute, default, least)
        values = np.tile(static.to_numpy(float), (len(rows), 1))
        if attribute in self._varying:
            series = self.series(attribute, rows, least, may_be_blank=bool(np.isnan(default)))
            values[:, self.names.get_indexer(series.columns)] = series
            if self._sheet.has(attribute):
                blank = self._sheet.optional(attribute, pd.Index(self._lines)).isna()
                self._note_blanks(attribute, blank & ~self.names.isin(series.columns), default)
        return pd.DataFrame(values, columns=self.names)

    def series(
        self, attribute: str, rows: range, least: float = -LARGEST, *, may_be_blank: bool = True
    ) -> pd.DataFrame:
        """Of those that have one."""
        self._asked.add(attribute)
        if attribute not in self._varying or not rows:
            return pd.DataFrame(index=range(len(rows)))
        table, labels = self._files.series(self.kind, attribute, rows)
        self._day.require_rows(table, labels)
        header = ["\0", *(self._known.find(name) or name for name in table.header[1:])]
        for name in header[1:]:
            if not self._known.find(name):
                raise InputError(
                    f"{table.path}: the column '{name}' is none of the {self.kind}"
                    + (self._known.hint(name) or ". Delete it, or add that one")
                )
        cells = _finite(table.cells, attribute)
        sheet = Sheet(replace(table, header=header, cells=cells), Layout(()))
        columns = {
            name: sheet.numbers(name, least=least, may_be_blank=may_be_blank).to_numpy()
            for name in header[1:]
            if name in self.names
        }
        return pd.DataFrame(columns, range(len(rows)))

    def steady(self, attribute: str, default: float, least: float = -LARGEST) -> pd.Series:
        """For what a case holds constant: the mean over the slots."""
        values = self.by_slot(attribute, default, least)
        varies = values.nunique(dropna=False) > 1
        note = f"{self.kind} whose {attribute} changes by snapshot take its mean"
        self._note(self._draft.assumed, note, varies)
        return values.mean().where(varies, values.iloc[0])

    def size(self, attribute: str, is_solved: bool) -> pd.Series:
        """Such as `p_nom`; for what is extendable, the size that was found."""
        extendable, size = self.flag(f"{attribute}_extendable"), self.number(attribute, 0, 0)
        if not extendable.any():
            return size
        if not (is_solved or self.has(f"{attribute}_opt")):
            self.refuse(
                extendable,
                f"is extendable, and the network is not solved, so its size is not known. Solve "
                f"it first, or state {attribute} and set {attribute}_extendable to False",
            )
        note = f"extendable {self.kind} have their {attribute}_opt, and no capital cost"
        self._note(self._draft.assumed, note, extendable)
        return size.mask(extendable, self.number(f"{attribute}_opt", 0).clip(lower=0))

    def note_dropped(self, defaults: dict[str, float]) -> None:
        """Name those that set one of these attributes, which a case can't hold."""
        for attribute, default in defaults.items():
            if not self.has(attribute):
                self._asked.add(attribute)
                continue
            values = self.by_slot(attribute, np.nan)
            self.note_left_out((values.notna() & (values != default)).any(), f"the {attribute}")

    def note_left_out(self, which: pd.Series, what: str) -> None:
        self._note(self._draft.left_out, f"{what} of {self.kind}", which)

    def note_unread(self) -> None:
        unread = self._sheet.unread_columns(self._asked)
        unread += [attribute for attribute in self._varying if attribute not in self._asked]
        unread = [name for name in dict.fromkeys(unread) if not _RESULTS.fullmatch(folded(name))]
        if unread and len(self.names):
            self._draft.left_out.append(f"these attributes of {self.kind}: {', '.join(unread)}")

    def _note_blanks(self, attribute: str, blank: pd.Series, default: float) -> None:
        if not np.isnan(default):
            note = f"a blank {attribute} of {self.kind} is {default:g}"
            self._note(self._draft.assumed, note, blank)

    def _note(self, notes: list[str], sentence: str, which: pd.Series) -> None:
        if which.any():
            notes.append(f"{sentence}: {some_of(list(self.names[which.to_numpy()]))}")


class PypsaNetwork(NamedTuple):
    buses: Components
    loads: Components
    generators: Components
    storage_units: Components
    stores: Components
    lines: Components
    transformers: Components
    links: Components
    day: Snapshots
    is_solved: bool


def read_network(files: Files, day: Snapshots, draft: Draft) -> PypsaNetwork:
    lists = {kind: Components(files, kind, day, draft) for kind in KINDS}
    for kind in ("buses", "loads", "generators"):
        if lists[kind].names.empty:
            raise InputError(f"{files.path} has no {kind}")
    return PypsaNetwork(**lists, day=day, is_solved="p" in files.varying("generators"))


def _named(table: Table) -> Table:
    """Releases of PyPSA head the names with `name`, with the kind of component, or not at all."""
    header = table.header if "name" in map(folded, table.header) else ["name", *table.header[1:]]
    cells = table.cells.copy()
    for column, name in enumerate(header):
        cells[[column]] = _finite(cells[[column]], name)
    return replace(table, header=header, cells=cells)


def _finite(cells: pd.DataFrame, attribute: str) -> pd.DataFrame:
    if not _MAY_BE_INFINITE.match(folded(attribute)):
        return cells
    return cells.map(lambda text: _INFINITE.get(text, text)).astype(object)
