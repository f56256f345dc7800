"""Find and read the tables of an RTS-GMLC repository."""

import io
from pathlib import Path

import pandas as pd

from testbed.exceptions import InputError
from testbed.readers.text import read_text

_CALENDAR = ["Year", "Month", "Day"]


def source_folder(root: Path) -> Path | None:
    """`root` may be the repository, its RTS_Data, or its SourceData."""
    folders = root / "RTS_Data" / "SourceData", root / "SourceData", root
    return next((folder for folder in folders if (folder / "gen.csv").is_file()), None)


class RtsFiles:
    def __init__(self, root: Path) -> None:
        folder = source_folder(root)
        if folder is None:
            raise InputError(f"{root} holds no RTS_Data/SourceData/gen.csv, so it is not RTS-GMLC")
        self._folder, self._series = folder.resolve(), dict[str, pd.DataFrame]()
        self._pointers = self.table("timeseries_pointers").astype({"Object": str})

    def table(self, name: str) -> pd.DataFrame:
        return _read(self._folder / f"{name}.csv")

    def series(
        self, simulation: str, owner: str, parameter: str, column: str | None = None
    ) -> pd.Series:
        """A year of MW, by the UTC start of each period."""
        keys = self._pointers[["Simulation", "Object", "Parameter"]]
        files = self._pointers["Data File"][(keys == [simulation, owner, parameter]).all(axis=1)]
        if files.empty:
            raise InputError(
                f"timeseries_pointers.csv has no {simulation} '{parameter}' for {owner}"
            )
        if files.iloc[0] not in self._series:
            self._series[files.iloc[0]] = _timed(_read(self._any_case(files.iloc[0])))
        return self._series[files.iloc[0]][column or owner].astype(float)

    def _any_case(self, relative: str) -> Path:
        """The pointers spell some paths in another letter case than the disk."""
        path = self._folder
        for part in relative.replace("\\", "/").split("/"):
            alike = (child for child in path.glob("*") if child.name.lower() == part.lower())
            path = path.parent if part == ".." else next(alike, path / part)
        return path


def _read(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(io.StringIO(read_text(path)), skipinitialspace=True)
    except pd.errors.ParserError as error:
        raise InputError(f"{path}: {error}") from None


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    period = pd.Timedelta(days=1) / table["Period"].max()
    times = pd.to_datetime(table[_CALENDAR], utc=True) + (table["Period"] - 1) * period
    return table.set_axis(pd.DatetimeIndex(times)).sort_index()
