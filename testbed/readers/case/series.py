"""A case's load and renewable forecasts, brought onto its slots."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.base import LARGEST, MOST_SLOTS, MOST_UNIT_SLOTS
from testbed.case.model import Series
from testbed.case.settings import Day
from testbed.case.spec import CaseSpec
from testbed.exceptions import InputError, suggest
from testbed.files import HeldTable
from testbed.logs import logger
from testbed.readers.case.series_columns import Need, assemble, conflicts, needs_of
from testbed.readers.tables.documents import report
from testbed.readers.tables.table import with_hint, words
from testbed.readers.time.row_times import RowTimes, row_times_of, slot_values
from testbed.readers.time.timeseries import Channel, SeriesFile, without_unit

log = logger(__name__)

_FILLERS = {"value", "forecast"}
_SYNONYMS = {"demand": "load", "totaldemand": "load"}
_NAMED_AS_UNUSED, _NEAR = 8, 0.7


def _key(name: str) -> tuple[str, ...]:
    """Names match whatever their case, punctuation, unit and word order."""
    parts = (_SYNONYMS.get(word, word) for word in words(without_unit(name)).split())
    return tuple(sorted(part for part in parts if part not in _FILLERS))


def read_series(
    paths: list[Path], spec: CaseSpec, seen: Sequence[str] = (), timed: bool = False
) -> tuple[Series, tuple[str, ...]]:
    """Also give how each table's time was read.

    With `timed`, a table without times is refused, since its rows could be of any day.
    Unused columns get a warning, except in the tables of `day.series` that are `seen`.
    """
    needs = needs_of(spec)
    files = open_series(paths, spec.day, needs)
    for file in files:
        if timed and not file.clock:
            raise InputError(f"{file.path} needs a 'time' column to be run over a range of dates")
    quiet = [file for file, name in zip(files, spec.day.series, strict=True) if name in seen]
    found, problems = find_columns(files, needs, quiet)
    times_by_file = {file: row_times_of(file, spec.day) for file in files}
    edges = _slot_edges(list(times_by_file.values()), spec, paths[0])
    columns: dict[Need, Floats] = {}
    for file, times in times_by_file.items():
        for need, means, faults in slot_columns(file, times, found, needs, edges):
            columns[need] = means
            if not faults and len(gaps := np.flatnonzero(np.isnan(means))):
                faults = [_gap(file, int(gaps[0]), edges, spec)]
            problems += faults
    if not problems:
        series = assemble(spec, len(edges) - 1, columns)
        problems = list(conflicts(spec, series, columns))
    if problems:
        raise report(None, list(dict.fromkeys(problems)))
    return series, tuple(f"{file.path.name}: {t.described}" for file, t in times_by_file.items())


Source = tuple[SeriesFile, Channel]


def open_series(paths: list[Path], day: Day, needs: list[Need]) -> list[SeriesFile]:
    keys = {_key(name) for need in needs for name in (need.name, need.other_name) if name}

    def is_needed(name: str) -> bool:
        return _key(name) in keys

    return [
        SeriesFile(path, day, lambda n: is_needed(n) or _key(n) == ("slot",), of_the_case=is_needed)
        for path in paths
    ]


def slot_columns(
    file: SeriesFile, times: RowTimes, found: dict[int, Source], needs: list[Need], edges: Floats
) -> Iterator[tuple[Need, Floats, list[str]]]:
    """Each of a file's columns between the slots' `edges`, with NaN at a gap; and its faults."""
    own = {index: channel for index, (home, channel) in found.items() if home is file}
    for (index, channel), raw in zip(own.items(), file.values(list(own.values())), strict=True):
        need, starts, faults = needs[index], times.starts[raw.index].sort_values(), []
        starts = starts[(times.ends[starts.index] > edges[0]) & (starts < edges[-1])]
        values, ends = raw[starts.index], times.ends[starts.index]
        if "%" in channel.header:
            faults.append(
                f"{file.path}: '{channel}' is in per cent. Give MW; or for availability, "
                "shares of 1 as NAME_available_fraction"
            )
        if need.unit == "MW":
            values = file.in_mw(values, channel, ends - starts)
        rows = slot_values(values.to_numpy(), starts.to_numpy(), ends.to_numpy(), edges)
        yield need, need.by_slot(rows), [*faults, *_faults(file, channel, values, need)]


def find_columns(
    files: list[SeriesFile], needs: list[Need], quiet: list[SeriesFile]
) -> tuple[dict[int, Source], list[str]]:
    offered = [(file, channel) for file in files for channel in file.channels]
    by_name: dict[object, list[Source]] = {}
    for pair in offered:
        for name in (str(pair[1]), (words(str(pair[1])), None), _key(str(pair[1]))):
            by_name.setdefault(name, []).append(pair)
    taken = Counter(_key(name) for name in {need.name for need in needs})
    source = " and ".join(str(file.path) for file in files)
    spare = [str(channel) for _, channel in offered if _key(str(channel)) not in taken]
    found, problems, used = {}, [], set()
    for index, need in enumerate(needs):
        alike = by_name.get(_key(need.name), [])
        if not need.required and taken[_key(need.name)] > 1:  # as for the units 1-2 and 2-1
            alike = by_name.get((words(need.name), None), [])
        if need.other_name and _key(need.other_name) not in taken:
            other = by_name.get(_key(need.other_name), [])
            alike = alike + [pair for pair in other if _is_held(pair)] if alike else other
        matches = _latest(alike) or by_name.get(need.name) or alike
        used.update(alike)
        if len(matches) == 1:
            found[index] = matches[0]
        elif matches:
            listed = " and ".join(f"'{channel}'" for _, channel in matches)
            problems.append(
                f"{source}: {listed} could each be '{need.name}'. Name one with the key `column`"
            )
        elif need.required:
            problems.append(
                f"{source}: there is no column '{need.name}' (the key `{need.key}` names another). "
                f"{suggest(need.name, spare)}"
            )
    absent = [need.name for index, need in enumerate(needs) if index not in found]
    for file in (file for file in files if file not in quiet and not problems):
        _warn_of_unused(file, [c for c in file.channels if (file, c) not in used], absent)
    return found, problems


def _is_held(pair: Source) -> bool:
    return isinstance(pair[0].path, HeldTable)


def _latest(matches: list[Source]) -> list[Source]:
    """A DataFrame's columns replace those of the tables before it."""
    if len({file for file, _ in matches}) > 1 and (held := list(filter(_is_held, matches))):
        return [pair for pair in held if pair[0] is held[-1][0]]
    return []


def _warn_of_unused(file: SeriesFile, channels: list[Channel], absent: list[str]) -> None:
    names = [str(c) for c in channels if words(c.header) not in ("slot", "period", "unit", "units")]
    if not names:
        return
    listed = [with_hint(name, absent, _NEAR) for name in names[:_NAMED_AS_UNUSED]]
    more = f" and {len(names) - len(listed):,} more" if len(names) > len(listed) else ""
    log.warning("%s: nothing uses %s%s", file.path, ", ".join(listed), more)


def _slot_edges(tables: list[RowTimes], spec: CaseSpec, source: Path) -> Floats:
    """Up to `day.end`, or else to where the longest table ends."""
    day = spec.day
    minutes = max(times.ends.max() for times in tables)
    if day.end:
        minutes = (day.end.astimezone(UTC) - day.start.astimezone(UTC)).total_seconds() / 60
    slots = minutes / day.slot_minutes
    if slots <= 0:
        raise InputError(
            f"{source} has nothing from day.start ({day.start.isoformat()}) to its end"
        )
    if slots > MOST_SLOTS or slots * len(spec.resources) > MOST_UNIT_SLOTS:
        raise InputError(
            f"{source} gives {slots:,.0f} slots for {len(spec.resources):,} resources. The limits "
            f"are {MOST_SLOTS:,} slots, and {MOST_UNIT_SLOTS:,} for the two multiplied. Set day.end"
        )
    if abs(slots - round(slots)) > 1e-6:
        raise InputError(
            f"{source}: its {minutes:g} minutes are no whole number of {day.slot_minutes:g}-minute "
            "slots. Set day.end"
        )
    return np.arange(round(slots) + 1) * float(day.slot_minutes)


def _faults(file: SeriesFile, channel: Channel, values: pd.Series, need: Need) -> Iterator[str]:
    for line, value in values[
        ~values.between(need.least_mw * (1 + 1e-9), need.most_mw * (1 + 1e-9))
    ].items():
        found = "the value is missing" if np.isnan(value) else f"{value:g} is out of range"
        most = "or more" if need.most_mw == LARGEST else f"to {need.most_mw:g}"
        wanted = "a number of" if need.least_mw == -LARGEST else f"{need.least_mw + 0:g} {most}"
        place = file.table.place(line, channel.column)
        yield f"{place}: {found}. Give {wanted} {need.unit}".rstrip()


def _gap(file: SeriesFile, slot: int, edges: Floats, spec: CaseSpec) -> str:
    start = spec.day.start.astimezone(UTC) + timedelta(minutes=edges[slot])
    when = start.astimezone(spec.day.start.tzinfo).isoformat(timespec="minutes")
    hint = ". Check day.start, day.end and day.timezone" if file.clock else ""
    return f"{file.path} has no row for slot {slot} ({when}){hint}"
