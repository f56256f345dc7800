"""A case's load and renewable forecasts, brought onto its slots."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.base import LARGEST, MOST_SLOTS, MOST_UNIT_SLOTS
from testbed.case.model import Series
from testbed.case.spec import CaseSpec
from testbed.exceptions import InputError, suggest
from testbed.readers.documents import report
from testbed.readers.table import words
from testbed.readers.timeseries import Channel, SeriesFile, slot_means, without_unit

log = logging.getLogger(__name__)

_FILLERS = {"value", "forecast"}
_SYNONYMS = {"demand": "load"}


class _Need(NamedTuple):
    name: str  # of the column, as the messages spell it
    most_mw: float
    required: bool = True
    other_name: str | None = None
    least_mw: float = 0.0


def _key(name: str) -> tuple[str, ...]:
    """Names match whatever their case, punctuation, unit and word order."""
    parts = (_SYNONYMS.get(word, word) for word in words(without_unit(name)).split())
    return tuple(sorted(part for part in parts if part not in _FILLERS))


@dataclass(frozen=True, eq=False)
class _Timeline:
    """Where a file's rows lie, in minutes from the start of the day."""

    starts: pd.Series  # by line
    step: float


def read_series(paths: list[Path], spec: CaseSpec, timed: bool = False) -> Series:
    """With `timed`, a table without times is refused, since its rows could be of any day."""
    needs = [
        _Need(r.column or f"{r.name}_load_mw", LARGEST, other_name=r.name) for r in spec.regions
    ]
    needs += [_Need(p.column or f"{p.name}_mw", p.capacity_mw) for p in spec.renewables]
    needs += [_Need(f"{p.name}_min_mw", p.capacity_mw, required=False) for p in spec.renewables]
    needs.append(_Need("spinning_reserve_mw", LARGEST, required=False))
    signed = [(loss.column, LARGEST, -LARGEST) for loss in spec.losses]
    signed += [(i.column, i.import_limit_mw, -i.export_limit_mw) for i in spec.interconnectors]
    needs += [_Need(name, most, least_mw=least) for name, most, least in signed if name]
    keys = {_key(name) for need in needs for name in (need.name, need.other_name) if name}
    files = [
        SeriesFile(path, spec.day, lambda name: _key(name) in {*keys, ("slot",)}) for path in paths
    ]
    for file in files:
        if timed and not file.clock:
            raise InputError(f"{file.path} needs a 'time' column to be run over a range of dates")
    found, problems = _find(files, needs)
    timelines = {file: _timeline(file, spec) for file in files}
    edges = _slot_edges(list(timelines.values()), spec, paths[0])
    columns = np.zeros((len(edges) - 1, len(needs)))
    for file, timeline in timelines.items():
        own = {index: channel for index, (home, channel) in found.items() if home is file}
        for (index, channel), raw in zip(own.items(), file.values(list(own.values())), strict=True):
            starts = timeline.starts[raw.index].sort_values()
            starts = starts[(starts > -timeline.step) & (starts < edges[-1])]
            values = file.in_mw(raw[starts.index], channel, timeline.step)
            faults = list(_faults(file, channel, values, needs[index]))
            columns[:, index] = slot_means(
                values.to_numpy(), starts.to_numpy(), timeline.step, edges
            )
            if not faults and len(gaps := np.flatnonzero(np.isnan(columns[:, index]))):
                faults = [_gap(file, int(gaps[0]), edges, spec)]
            problems += faults
    regions, plants = len(spec.regions), len(spec.renewables)
    load, forecast, least, spinning, named = np.split(
        columns, np.cumsum([regions, plants, plants, 1]), axis=1
    )
    for slot, plant in np.argwhere(least > forecast)[:1] if not problems else ():
        problems.append(
            f"in slot {slot}, {spec.renewables[plant].name}_min_mw is above its forecast"
        )
    if problems:
        raise report(None, list(dict.fromkeys(problems)))
    least = np.where([plant.must_take for plant in spec.renewables], forecast, least)
    rest = np.zeros((len(load), len(signed)))
    rest[:, [bool(name) for name, _, _ in signed]] = named
    return Series(
        load,
        forecast,
        least,
        spinning[:, 0],
        load[:, :0],
        *np.split(rest, [len(spec.losses)], axis=1),
    )


def _find(
    files: list[SeriesFile], needs: list[_Need]
) -> tuple[dict[int, tuple[SeriesFile, Channel]], list[str]]:
    offered = [(file, channel) for file in files for channel in file.channels]
    by_name: dict[object, list[tuple[SeriesFile, Channel]]] = {}
    for pair in offered:
        for name in (str(pair[1]), _key(str(pair[1]))):
            by_name.setdefault(name, []).append(pair)
    taken = {_key(need.name) for need in needs}
    source = " and ".join(str(file.path) for file in files)
    spare = [str(channel) for _, channel in offered if _key(str(channel)) not in taken]
    found, problems = {}, []
    for index, need in enumerate(needs):
        matches = by_name.get(need.name) or by_name.get(_key(need.name), [])
        if not matches and need.other_name and _key(need.other_name) not in taken:
            matches = by_name.get(_key(need.other_name), [])
        if len(matches) == 1:
            found[index] = matches[0]
        elif matches:
            listed = " and ".join(f"'{channel}'" for _, channel in matches)
            problems.append(
                f"{source}: {listed} could each be '{need.name}'. Name one with the key `column`"
            )
        elif not need.required:
            for near in get_close_matches(need.name, spare, n=1, cutoff=0.9):
                log.warning(
                    "%s: the column '%s' is not used. Did you mean '%s'?", source, near, need.name
                )
        else:
            problems.append(
                f"{source}: there is no column '{need.name}' (the key `column` names another). "
                f"{suggest(need.name, spare)}"
            )
    return found, problems


def _timeline(file: SeriesFile, spec: CaseSpec) -> _Timeline:
    """From the rows' times, else their slot numbers, else their order."""
    day, lines = spec.day, file.table.cells.index
    if file.clock:
        times = file.times(timezone(day.start.utcoffset() or timedelta()), day.start.date())
        step = file.step_minutes(times) if times.utc.nunique() > 1 else day.slot_minutes
        return _Timeline((times.utc - day.start) / pd.Timedelta(minutes=1), step)
    numbering = [
        channel for channel in file.channels if words(channel.header) in ("slot", "period")
    ]
    if not numbering:
        if any(channel.label for channel in file.channels):
            raise InputError(f"{file.path} is a long table, so it needs a 'time' or 'slot' column")
        if len(skipped := np.flatnonzero(np.diff(lines) > 1)):
            log.warning(
                "%s has neither times nor slot numbers, so the empty line %d is taken for no slot",
                file.path,
                lines[skipped[0]] + 1,
            )
        return _Timeline(
            pd.Series(np.arange(len(lines)) * day.slot_minutes, lines), day.slot_minutes
        )
    parts = file.values(numbering)
    for part in parts:
        if (bad := part.duplicated() | (part % 1 != 0) | (part < 0)).any():
            place = file.table.place(bad.idxmax(), numbering[0].column)
            raise InputError(f"{place}: give each row a whole slot number of its own")
    slots = pd.concat(parts)
    return _Timeline((slots - (slots.min() == 1)) * day.slot_minutes, day.slot_minutes)


def _slot_edges(timelines: list[_Timeline], spec: CaseSpec, source: Path) -> Floats:
    """Up to `day.end`, or else to where the longest table ends."""
    day = spec.day
    minutes = max(timeline.starts.max() + timeline.step for timeline in timelines)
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


def _faults(file: SeriesFile, channel: Channel, values: pd.Series, need: _Need) -> Iterator[str]:
    for line, value in values[
        ~values.between(need.least_mw * (1 + 1e-9), need.most_mw * (1 + 1e-9))
    ].items():
        found = "the value is missing" if np.isnan(value) else f"{value:g} is out of range"
        most = "or more" if need.most_mw == LARGEST else f"to {need.most_mw:g}"
        wanted = "a number of" if need.least_mw == -LARGEST else f"{need.least_mw + 0:g} {most}"
        yield f"{file.table.place(line, channel.column)}: {found}. Give {wanted} MW"


def _gap(file: SeriesFile, slot: int, edges: Floats, spec: CaseSpec) -> str:
    start = spec.day.start.astimezone(UTC) + timedelta(minutes=edges[slot])
    when = start.astimezone(spec.day.start.tzinfo).isoformat(timespec="minutes")
    hint = ". Check day.start, day.end and day.timezone" if file.clock else ""
    return f"{file.path} has no row for slot {slot} ({when}){hint}"
