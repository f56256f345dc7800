"""The two forms in which PyPSA saves a network, as tables of text that know their places."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from testbed.exceptions import InputError, require_at_most
from testbed.readers.tables.names import folded
from testbed.readers.tables.table import MOST_CELLS, MOST_ROWS, NoRowsError, Table, read_table
from testbed.readers.tables.text import LARGEST_TABLE_MB, read_bytes

if TYPE_CHECKING:
    import xarray

KINDS = "buses", "loads", "generators", "storage_units", "stores", "lines", "transformers", "links"

# The lists that are no components, with their coordinates. PyPSA 0.x also writes empty ones.
_AXES = {
    "snapshots": "snapshots",
    "investment_periods": "investment_periods",
    "scenarios": "scenario",
}

# Words that mark a header. Those that a row might hold too, such as "bus", are not among them.
_OF_A_HEADER = re.compile(
    r"name|carrier|snapshot|period|objective|weightings|bus[01]|[pesv]nom|pset|marginalcost|pypsaversion"
)
_ENDS_IN_A_TOTAL = re.compile(rb"(?i)\n\"?(total|sum)\"?[,;\t].*\s*\Z")


class Files(Protocol):
    """In every table the first column labels the rows."""

    path: Path
    version: str  # of the PyPSA that wrote it; empty if it doesn't say
    lists: list[str]  # "snapshots", "buses", "generators" and so on

    def static(self, kind: str) -> Table | None: ...

    def varying(self, kind: str) -> list[str]:
        """The attributes that have a series, and with the ending "-pw", a piecewise curve."""

    def series(self, kind: str, attribute: str, rows: range) -> tuple[Table, pd.Series]:
        """Those rows, and the label of every row by its line."""


def is_pypsa_folder(path: Path) -> bool:
    return any(file.name.lower() == "buses.csv" for file in path.iterdir())


@contextmanager
def open_files(path: Path) -> Iterator[Files]:
    if path.is_dir():
        yield _Folder(path)
        return
    from testbed.netcdf.datasets import dataset_of  # xarray is slow to import
    from testbed.netcdf.opening import LOCK, reading

    with reading(path, "no netCDF file") as file:
        if "buses_i" not in file.variables:
            raise InputError(f"{path} is netCDF, but no PyPSA network: it has no 'buses_i'")
        with LOCK:
            for name, dimension in file.dimensions.items():
                require_at_most(path, len(dimension), MOST_ROWS, f"entries of '{name}'")
        try:
            data = dataset_of(file)
        except (RuntimeError, ValueError, TypeError, OverflowError) as error:
            raise InputError(f"{path} is damaged ({error})") from None
        yield _NetCDF(path, data)


class _Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._files = {
            file.stem.lower(): file
            for file in sorted(path.iterdir())
            if file.suffix.lower() == ".csv" and not file.name.startswith(".")
        }
        self.lists = [
            stem
            for stem in self._files
            if stem.partition("-")[0] not in KINDS and not self._is_an_empty_axis(stem)
        ]
        for kind in KINDS:
            if kind in self._files:
                self.lists.append(kind)
            elif self.varying(kind):
                raise InputError(f"{path} has series of {kind}, but no {kind}.csv")
        self.version = ""
        if (about := self.static("network")) and "pypsa_version" in about.header:
            self.version = about.cells.iat[0, about.header.index("pypsa_version")]

    def _is_an_empty_axis(self, stem: str) -> bool:
        return stem in _AXES and not self.static(stem)

    def static(self, kind: str) -> Table | None:
        if not (file := self._files.get(kind)):
            return None
        # The common reader drops such a row, but here it may be a component.
        if total := _ENDS_IN_A_TOTAL.search(read_bytes(file, LARGEST_TABLE_MB)):
            raise InputError(
                f"{file} ends in the row '{total[1].decode()}', which may be a sum of the others. "
                "Delete it, or give it another name"
            )
        try:
            return read_table(
                file, lambda name: bool(_OF_A_HEADER.fullmatch(folded(name))), worded=True
            )
        except NoRowsError:
            return None

    def varying(self, kind: str) -> list[str]:
        return [stem.partition("-")[2] for stem in self._files if stem.startswith(f"{kind}-")]

    def series(self, kind: str, attribute: str, rows: range) -> tuple[Table, pd.Series]:
        file = self._files[f"{kind}-{attribute}"]
        table = read_table(file, lambda name: name.lower() in ("", "name", "snapshot"), worded=True)
        return replace(table, cells=table.cells.iloc[rows.start : rows.stop]), table.cells[0]


class _NetCDF:
    def __init__(self, path: Path, data: "xarray.Dataset") -> None:
        self.path, self._data = path, data
        self._names = list(map(str, data.variables))
        self.version = str(data.attrs.get("network_pypsa_version", ""))
        self.lists = [
            name.removesuffix("_i")
            for name in self._names
            if name.endswith("_i") and not re.search("_(t|pw)_", name) and data[name].size
        ]
        self.lists += [kind for kind, index in _AXES.items() if index in data and data[index].size]

    def static(self, kind: str) -> Table | None:
        if kind not in self.lists:
            return None
        index = kind if kind == "snapshots" else f"{kind}_i"
        own = [n for n in self._names if re.match(f"{kind}_(?!t_|pw_|i$)", n)]
        columns = [self._texts(name, (index,)) for name in (index, *own)]
        header = ["name", *(name.removeprefix(f"{kind}_") for name in own)]
        return self._table(kind, header, np.column_stack(columns), 0)

    def varying(self, kind: str) -> list[str]:
        found = (re.fullmatch(f"{kind}_(t|pw)_(.+)(?<!_i)", name) for name in self._names)
        return [f"{match[2]}-pw" if match[1] == "pw" else match[2] for match in found if match]

    def series(self, kind: str, attribute: str, rows: range) -> tuple[Table, pd.Series]:
        name = f"{kind}_t_{attribute}"
        values = self._texts(name, ("snapshots", f"{name}_i"), rows)
        header = ["snapshot", *self._texts(f"{name}_i", (f"{name}_i",))]
        labels = pd.Series(range(self._data.sizes["snapshots"])).astype(str)
        cells = np.column_stack([labels[rows.start : rows.stop], values])
        return self._table(name, header, cells, rows.start), labels

    def _table(self, name: str, header: list[str], cells: np.ndarray, first: int) -> Table:
        frame = pd.DataFrame(cells, range(first + 1, first + 1 + len(cells)), dtype=object)
        return Table(self.path / name, header, frame, ",", "", row_name="entry")

    def _texts(
        self, name: str, dimensions: tuple[str, ...], rows: range | None = None
    ) -> np.ndarray:
        variable = self._data.variables.get(name)
        if variable is None or set(variable.dims) != set(dimensions):
            raise InputError(f"{self.path}: '{name}' should lie along {' and '.join(dimensions)}")
        variable = variable.transpose(*dimensions)
        variable = variable if rows is None else variable[rows.start : rows.stop]
        if variable.size > MOST_CELLS:
            raise InputError(f"{self.path}: '{name}' has over {MOST_CELLS:,} values")
        try:
            values = variable.values
            if values.dtype.kind == "M":
                values = values.astype("datetime64[s]")
            return np.where(pd.isna(values), "", np.char.strip(values.astype(str))).astype(object)
        except (OSError, RuntimeError, ValueError, TypeError, OverflowError) as error:
            raise InputError(f"{self.path}: '{name}' is damaged ({error})") from None
