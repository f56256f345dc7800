"""The one reader of series over time, long or wide: load, forecasts and actual output."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, date, tzinfo
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.readers.tables.numbers import holds_numbers, read_numbers
from testbed.readers.tables.table import Table, read_table, words
from testbed.readers.tables.text import LARGEST_FILE_MB
from testbed.readers.time.columns import find_clock, holds_times, is_clock_name, may_tell_time
from testbed.readers.time.cross_check import cross_checked
from testbed.readers.time.repeats import Rows, Sums, find_sums
from testbed.readers.time.spans import find_spans
from testbed.readers.time.times import Times, read_times
from testbed.readers.time.vocabulary import meanings, tokens

NUMBERING = "slot", "period"
_LABEL = re.compile(r"(region|area|zone|plant|site|farm|series|variable)( name)?|name")
# Operators' names for a region, which are labels only where the file has several.
_AREA_CODE = re.compile(r"(price|bidding|control|load)?(region|area|zone)(id|code|name)?")
_PER_MW = {"kw": 1e-3, "mw": 1.0, "gw": 1e3}
_UNIT = re.compile(r"\b([kmg]w)(h?)\b")
_PER_HOUR = re.compile(r"(?i)([kmg]w)h ?/ ?h\b")
_JOINED_UNIT = re.compile(r"(?<=[a-z]{2})(?=[KMG][Ww]h?$)")


class Channel(NamedTuple):
    """One series: a column, and in a long table only the rows with this label."""

    column: int
    header: str
    label: str | None

    def __str__(self) -> str:
        return self.header if self.label is None else f"{self.label} {self.header}"


def _with_plain_unit(name: str) -> str:
    return _PER_HOUR.sub(r"\1", _JOINED_UNIT.sub(" ", name))


def without_unit(name: str) -> str:
    """A header without its unit, and without the remarks that follow one in square brackets."""
    name = _with_plain_unit(name)
    name = re.sub(r"(?i)(?<=\w)\s*\[[kmg]wh?\].*", "", name)
    return " ".join(
        part for part in re.findall(r"[^\W_]+", name) if not _UNIT.fullmatch(part.lower())
    )


class SeriesFile:
    """Call `times` before `values`: it settles which rows are passed over or added up."""

    def __init__(
        self,
        path: Path,
        options: FileOptions,
        expected: Callable[[str], bool],
        labels: Callable[[Table], list[int]] | None = None,
        most_rows: int | None = None,
        most_mb: int = LARGEST_FILE_MB,
        of_the_case: Callable[[str], bool] = lambda name: False,
    ) -> None:
        """`labels` finds the columns that name a long table's series, where not the usual ones.

        Numbers under a name that is `of_the_case` tell no time, even if it is Hour or Stop.
        """

        def is_known(name: str) -> bool:
            return expected(name) or may_tell_time(name) or bool(_LABEL.fullmatch(words(name)))

        self.path, self._options, self._expected = path, options, expected
        self.table = table = read_table(path, is_known, most_rows=most_rows, most_mb=most_mb)
        stated = table.columns_named(options.time_column) if options.time_column else []
        self._time_header = [
            "MW" if of_the_case(name) and c not in stated and not holds_times(table, c) else name
            for c, name in enumerate(table.header)
        ]
        self._clock = find_clock(replace(table, header=self._time_header), options.time_column)
        self.clock = self._clock.columns
        summed = set(map(words, options.sum_over))
        self._parts = [c for c, name in enumerate(table.header) if words(name) in summed]
        if self._parts and not self.clock:
            raise InputError(f"{path} needs a 'time' column for the option sum_over")
        usual = (c for c in table.cells if c not in self._parts and self._is_label(c))
        labelling = self.labelling = labels(table) if labels else list(usual)
        self._labels = self._spelt_alike(labelling)
        taken = {*self.clock, *labelling, *self._parts}
        related = self._clock.related
        self._content = [c for c in table.cells if c not in taken and c not in related]
        columns = [
            column
            for column, name in enumerate(table.header)
            if name
            and column not in taken
            and (expected(name) or not (is_clock_name(name) or column in related))
        ]
        self._label_of = self._channels(columns, labelling, in_full=bool(labels))
        self.channels = list(self._label_of)
        self._kept = table.cells.index
        self._sums: Sums | None = None

    def _is_label(self, column: int) -> bool:
        name = words(self.table.header[column])
        if column == self._clock.zone:
            return False
        if _LABEL.fullmatch(name):
            return bool(self.table.cells[column].any())
        is_code = bool(_AREA_CODE.fullmatch(name.replace(" ", "")))
        return is_code and not self._expected(name) and self.table.cells[column].nunique() > 1

    def _channels(
        self, columns: list[int], labelling: list[int], in_full: bool
    ) -> dict[Channel, str]:
        """Each with its rows' label. Unless `in_full`, its name may leave out what never varies."""
        varying = [c for c in labelling if in_full or self._spelt_alike([c]).nunique() > 1]
        short = self._labels if varying == labelling else self._spelt_alike(varying)
        channels = {}
        for line, label in self._labels.drop_duplicates().items():
            for column in columns:
                whole, brief = (
                    Channel(column, self.table.header[column], name or None)
                    for name in (label, short[line])
                )
                is_brief = (
                    brief != whole and self._expected(str(brief)) and not self._expected(str(whole))
                )
                channels[brief if is_brief else whole] = label
        return channels

    @property
    def numbering(self) -> list[Channel]:
        """Those that number the slots of a table without times."""
        named = ([c for c in self.channels if words(c.header) == name] for name in NUMBERING)
        return [] if self.clock else next(filter(None, named), [])

    @property
    def listed(self) -> str:
        return ", ".join(f"'{name}'" for name in self.table.header)

    def _spelt_alike(self, columns: list[int]) -> pd.Series:
        """Labels that differ only in case or punctuation take the commonest spelling."""
        if not columns:
            return pd.Series("", self.table.cells.index)
        names = self.table.cells[columns[0]]
        if (names == "").any():
            raise InputError(f"{self.table.place((names == '').idxmax(), columns[0])}: it is blank")
        for column in columns[1:]:
            names = names + " " + self.table.cells[column]
        spellings: dict[str, str] = {}
        for name in names.value_counts().index:
            spellings.setdefault(words(name) or name, name)
        return names.map({name: spellings[words(name) or name] for name in names.unique()})

    def values(
        self, channels: Sequence[Channel], least_share: float | None = None
    ) -> list[pd.Series]:
        """Each channel's numbers by line, in the file's own unit. See `Sums` for `least_share`."""
        columns = sorted({channel.column for channel in channels})
        numbers = pd.DataFrame(
            read_numbers(self.table, columns, self._options.decimal),
            self.table.cells.index,
            columns,
        )
        numbers = numbers.loc[self._kept]
        groups = dict(list(numbers.groupby(self._labels[numbers.index])))
        found = [groups.get(self._label_of[c], numbers[:0])[c.column] for c in channels]
        return [self._sums.of(values, least_share) for values in found] if self._sums else found

    def in_mw(self, values: pd.Series, channel: Channel, minutes: float | pd.Series) -> pd.Series:
        """Energy is per step. The unit is in the name, a `unit` column or the title; else MW."""
        header = [words(name) for name in self.table.header]
        stating = (header.index(name) for name in ("unit", "units") if name in header)
        column = next((c for c in stating if c not in self.labelling), None)
        lines = values.index
        if self._sums:
            lines = self._sums.first_line.index[self._sums.first_line.isin(lines)]
        cells = [] if column is None else self.table.cells[column][lines].unique()
        for text in (str(channel), " ".join(cells), self.table.title):
            units = set(_UNIT.findall(words(_with_plain_unit(text))))
            if len(units) > 1:
                raise InputError(
                    f"{self.path}: '{channel}' could be in several units. Put one in its name"
                )
            for power, hours in units:
                return values * _PER_MW[power] * (60 / minutes if hours else 1)
        return values

    def pass_over(self, lines: pd.Index) -> None:
        self.table = replace(self.table, cells=self.table.cells.drop(lines))
        self._labels, self._kept = self._labels.drop(lines), self._kept.drop(lines)

    def times(
        self, default_zone: str | tzinfo = UTC, day: date | None = None, with_ends: bool = False
    ) -> Times:
        """`with_ends` lets each row last as long as it says, and not one step."""
        if not self.clock:
            raise InputError(
                f"{self.path} has no column of times. Name one 'time'. Found: {self.listed}"
            )
        table, parts = self.table, pd.Series("", self.table.cells.index)
        for column in self._parts:
            parts = (parts + " " + table.cells[column].str.casefold()).str.strip()
        series = self._labels + "\n" + parts if self._parts else self._labels
        timed = replace(table, header=self._time_header)
        clock, stamps = cross_checked(timed, self._clock, self._options, day, with_ends)
        spans = find_spans(timed, clock, stamps, self._options) if with_ends else None
        lengths = spans.wall_length if spans else None
        rows = Rows(table, series, self._content, self._readings(), lengths)
        times = read_times(rows, clock, stamps, self._options, default_zone)
        self._kept, ends = times.utc.index, spans.ends(times, series) if spans else None
        if not self._parts:
            return times._replace(ends=ends)
        self._sums = find_sums(table, times.utc, self._labels, parts, self._parts[0])
        lines = self._sums.parts.index
        if ends is not None and (odd := ends != ends[self._sums.first_line].array).any():
            raise InputError(
                f"{table.place(odd.idxmax(), self._parts[0])}: it ends apart from the other parts "
                "of its sum. For sum_over, give all parts the same times"
            )
        return times._replace(utc=times.utc[lines], ends=None if ends is None else ends[lines])

    def _readings(self) -> list[int]:
        """The columns that are asked for by name, or else all that may hold a series."""
        named = [column for column in self._content if self._expected(self.table.header[column])]
        return named or [column for column in self._content if self.may_be_series(column)]

    def may_be_series(self, column: int) -> bool:
        """Whether a column holds numbers, and its name is not that of an identifier."""
        name = self.table.header[column]
        is_key = "issued" in meanings(name) or tokens(name)[-1:] in (("id",), ("ptid",), ("code",))
        return not (is_key and len(name) > 2) and holds_numbers(self.table, column)
