"""RTS-GMLC's series, found through its table of pointers."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from testbed.exceptions import InputError
from testbed.importers.rts.files import RtsFiles, any_case, nearest_file
from testbed.importers.rts.series_file import RtsSeries
from testbed.readers.tables.names import Names, folded, line_ranges, some_of


@dataclass(frozen=True)
class Owner:
    """An area, a generator or a store, and the cell that names it."""

    name: str
    place: str


class Pointers:
    """Each series is in MW, by the UTC start of each period. The case runs `start` to `end`."""

    def __init__(self, files: RtsFiles, owners: list[str], start: datetime, end: datetime) -> None:
        self._folder, self._sheet = files.folder, files.timeseries_pointers
        self._owners, self._start, self._end = owners, start, end
        self._files: dict[Path, RtsSeries] = {}
        self._paths: dict[str, Path] = {}
        self._used: set[int] = set()
        self._rows = pd.DataFrame(
            {name: self._sheet.texts(name) for name in ("Simulation", "Object", "Parameter")}
        )
        self._lines = defaultdict[tuple[str, str | None, str], list[int]](list)
        self._names = Names(owners)
        for line, simulation, owner, parameter in self._rows.itertuples():
            self._lines[folded(simulation), self._names.find(owner), folded(parameter)].append(line)

    @property
    def paths(self) -> list[Path]:
        return list(self._files)

    def day_ahead(self, owner: Owner, parameter: str) -> pd.Series:
        return self._covering(self._file("DAY_AHEAD", owner, parameter), owner.name, self._start)

    def inflow(self, store: Owner, generator: str) -> pd.Series:
        """What a store holds depends on every earlier period."""
        file = self._file("DAY_AHEAD", store, "Natural_Inflow")
        by_store = file.sheet.has(store.name) and not file.sheet.has(generator)
        return self._covering(file, store.name if by_store else generator, None)

    def real_time(self, owner: Owner) -> pd.Series:
        """The case's days may be yet to come."""
        file = self._file("REAL_TIME", owner, "PMax MW")
        values = file.values(owner.name)
        if values[self._start : self._end - file.step].notna().any():
            file.require(owner.name, values, self._start, self._end - file.step)
        return values

    def left_out(self) -> list[str]:
        """The pointers and the columns that nothing has read. Also warns of holes in the rest."""
        notes, table = [], self._sheet.path.name
        unused = self._rows.drop(list(self._used))
        for (simulation, parameter), rows in unused.groupby(
            ["Simulation", "Parameter"], sort=False
        ):
            notes.append(
                f"the {simulation} series '{parameter}' of {some_of(list(rows['Object']))} "
                f"({table}, {line_ranges(rows.index)})"
            )
        for file in self._files.values():
            file.warn_of_holes()
            notes += file.sheet.unread_note(self._owners)
        return notes

    def _covering(self, file: RtsSeries, column: str, since: datetime | None) -> pd.Series:
        values = file.values(column)
        first, last = values.index[[0, -1]]
        if self._start < first or self._end > last + file.step:
            day = self._start if self._start < first else self._end - timedelta(days=1)
            raise InputError(
                f"{file.sheet.path}: the data cover {first.date()} to {last.date()}, so not all "
                f"of {day.date()}"
            )
        file.require(column, values, since or first, self._end)
        file.refuse_negative(column, values[self._start : self._end - file.step])
        return values

    def _file(self, simulation: str, owner: Owner, parameter: str) -> RtsSeries:
        lines = self._lines.get((folded(simulation), owner.name, folded(parameter)))
        if not lines:
            raise InputError(
                f"{owner.place}: {self._sheet.path.name} has no {simulation} '{parameter}' for "
                f"{owner.name}{self._nearest(simulation, owner.name, parameter)}"
            )
        self._used.update(lines)
        path, *others = map(self._path, lines)
        for line, other in zip(lines[1:], others, strict=True):
            if other != path:
                right = f"as on line {lines[0]}, which is for the same series"
                raise self._sheet.fault(line, "Data File", right)
        if path not in self._files:
            self._files[path] = RtsSeries(path)
        return self._files[path]

    def _path(self, line: int) -> Path:
        relative = self._sheet.texts("Data File", pd.Index([line]))[line]
        if relative not in self._paths:
            try:
                path = any_case(self._folder, relative)
                hint = None if path.is_file() else nearest_file(path)
            except OSError:  # a name that no file can have
                hint = ""
            if hint is not None:
                raise self._sheet.fault(line, "Data File", f"a file that is there{hint}")
            self._paths[relative] = path
        return self._paths[relative]

    def _nearest(self, simulation: str, owner: str, parameter: str) -> str:
        """The unused pointer that may have been meant."""
        spare = self._rows.drop(list(self._used))
        lines = {", ".join(cells): line for line, *cells in spare.itertuples()}
        nearest = Names(lines).nearest(f"{simulation}, {owner}, {parameter}", 0.8)
        return f". The nearest is line {lines[nearest]}: {nearest}" if nearest else ""
