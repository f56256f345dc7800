"""The one reader of series over time, long or wide: load, forecasts and actual output."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.readers.clocks import find_clock, is_clock_name
from testbed.readers.numbers import read_numbers
from testbed.readers.table import read_table, words
from testbed.readers.times import Times, read_times, step_minutes

_LABEL = re.compile(r"(region|area|zone|plant|site|farm|series|variable)( name)?|name")
_PER_MW = {"kw": 1e-3, "mw": 1.0, "gw": 1e3}
_UNIT = re.compile(r"\b([kmg]w)(h?)\b")
_PER_HOUR = re.compile(r"(?i)([kmg]w)h ?/ ?h\b")


class Channel(NamedTuple):
    """One series: a column, and in a long table only the rows with this label."""

    column: int
    header: str
    label: str | None

    def __str__(self) -> str:
        return self.header if self.label is None else f"{self.label} {self.header}"


def without_unit(name: str) -> str:
    """A header without its unit, and without the remarks that follow one in square brackets."""
    name = _PER_HOUR.sub(r"\1", name)
    name = re.sub(r"(?i)(?<=\w)\s*\[[kmg]wh?\].*", "", name)
    return " ".join(
        part for part in re.findall(r"[^\W_]+", name) if not _UNIT.fullmatch(part.lower())
    )


class SeriesFile:
    def __init__(self, path: Path, options: FileOptions, expected: Callable[[str], bool]) -> None:
        def is_known(name: str) -> bool:
            return expected(name) or is_clock_name(name) or bool(_LABEL.fullmatch(words(name)))

        self.path, self._options = path, options
        self.table = table = read_table(path, is_known)
        self._clock = find_clock(table, options.time_column)
        self.clock = self._clock.columns
        labelling = [c for c, name in enumerate(table.header) if _LABEL.fullmatch(words(name))]
        self._labels = self._spelt_alike(labelling) if labelling else None
        self.channels = [
            Channel(column, name, label)
            for label in ([None] if self._labels is None else self._labels.unique())
            for column, name in enumerate(table.header)
            if name
            and column not in (*self.clock, *labelling)
            and not (is_clock_name(name) and not expected(name))
        ]

    @property
    def listed(self) -> str:
        return ", ".join(f"'{name}'" for name in self.table.header)

    def _spelt_alike(self, columns: list[int]) -> pd.Series:
        """Labels that differ only in case or punctuation take the commonest spelling."""
        names = self.table.cells[columns[0]]
        if (names == "").any():
            raise InputError(f"{self.table.place((names == '').idxmax(), columns[0])}: it is blank")
        for column in columns[1:]:
            names = names + " " + self.table.cells[column]
        spellings: dict[str, str] = {}
        for name in names.value_counts().index:
            spellings.setdefault(words(name) or name, name)
        return names.map({name: spellings[words(name) or name] for name in names.unique()})

    def values(self, channels: Sequence[Channel]) -> list[pd.Series]:
        """Each channel's numbers by line, in the file's own unit."""
        columns = sorted({channel.column for channel in channels})
        numbers = pd.DataFrame(
            read_numbers(self.table, columns, self._options.decimal),
            self.table.cells.index,
            columns,
        )
        if self._labels is None:
            return [numbers[channel.column] for channel in channels]
        groups = dict(list(numbers.groupby(self._labels)))
        return [groups[channel.label][channel.column] for channel in channels]

    def in_mw(self, values: pd.Series, channel: Channel, minutes: float) -> pd.Series:
        """Energy is per step. The unit is in the name, a `unit` column or the title; else MW."""
        header = [words(name) for name in self.table.header]
        column = next((header.index(name) for name in ("unit", "units") if name in header), None)
        cells = [] if column is None else self.table.cells[column][values.index].unique()
        for text in (str(channel), " ".join(cells), self.table.title):
            units = set(_UNIT.findall(words(_PER_HOUR.sub(r"\1", text))))
            if len(units) > 1:
                raise InputError(
                    f"{self.path}: '{channel}' could be in several units. Put one in its name"
                )
            for power, hours in units:
                return values * _PER_MW[power] * (60 / minutes if hours else 1)
        return values

    def times(self, default_zone: str | tzinfo = UTC, day: date | None = None) -> Times:
        if not self.clock:
            raise InputError(
                f"{self.path} has no column of times. Name one 'time'. Found: {self.listed}"
            )
        return read_times(self.table, self._clock, self._options, self._labels, default_zone, day)

    def step_minutes(self, times: Times) -> float:
        return step_minutes(self.table, times.utc)


def slot_means(
    values: np.ndarray, starts_min: np.ndarray, step_min: float, edges_min: np.ndarray
) -> np.ndarray:
    """The mean of a stepwise series between slot edges, which keeps its energy; NaN at any gap."""
    ends_min = starts_min + step_min
    first = np.searchsorted(ends_min, edges_min[:-1] + 1e-6)
    last = np.searchsorted(starts_min, edges_min[1:] - 1e-6)
    means = np.full(len(first), np.nan)
    for slot, rows in enumerate(map(slice, first, last)):
        begin, end = edges_min[slot : slot + 2]
        shares = (np.minimum(ends_min[rows], end) - np.maximum(starts_min[rows], begin)) / (
            end - begin
        )
        if abs(shares.sum() - 1) < 1e-6:
            means[slot] = np.clip(shares @ values[rows], values[rows].min(), values[rows].max())
    return means
