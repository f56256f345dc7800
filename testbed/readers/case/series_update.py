"""New forecasts and limits for the later slots of a case whose series is already read."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from testbed.case.model import Case, Series
from testbed.case.settings import Day, FileOptions
from testbed.exceptions import InputError, some_of
from testbed.readers.case.overrides import Settings
from testbed.readers.case.series import find_columns, open_series, slot_columns
from testbed.readers.case.series_columns import assemble, conflicts, needs_of
from testbed.readers.tables.documents import report, validate
from testbed.readers.time.row_times import RowTimes, row_times_of
from testbed.readers.time.timeseries import SeriesFile

FILE_KEYS = [f"day.{key}" for key in FileOptions.model_fields]  # settings on how a table is read


def updated_series(
    paths: list[Path], case: Case, first: int, options: Settings
) -> tuple[Series, list[str]]:
    """Any of the case's columns, in any slots from `first` on. Also say what was taken."""
    stated = {key.removeprefix("day."): value for key, value in options.items()}
    spec = case.spec.model_copy(
        update={"day": validate(Day, case.spec.day.model_dump() | stated, "settings")}
    )
    needs = [need._replace(required=False) for need in needs_of(spec)]
    files = open_series(paths, spec.day, needs)
    found, problems = find_columns(files, needs, [])
    times = {file: _row_times(file, spec.day, case.slots) for file in files}
    edges = np.arange(first, case.slots + 1) * float(spec.day.slot_minutes)
    columns, notes = {}, []
    for file in files:
        taken, slots = [], set()
        for need, values, faults in slot_columns(file, times[file], found, needs, edges):
            problems += faults
            columns[need] = np.append(np.full(first, np.nan), values)
            if len(covered := first + np.flatnonzero(~np.isnan(values))):
                taken.append(need.name)
                slots.add(tuple(covered.tolist()))
        if taken:
            notes.append(f"{file.path.name} gives new {some_of(taken)}{_span(case, first, slots)}")
        elif not problems:
            problems += _why_nothing(file, any(f is file for f, _ in found.values()), case, first)
    if not problems:
        series = _merged(
            case, assemble(spec, case.slots, columns), {(n.sets, n.item) for n in columns}
        )
        problems = list(conflicts(spec, series, {n: np.nan_to_num(v) for n, v in columns.items()}))
    if problems:
        raise report(None, list(dict.fromkeys(problems)))
    return series, notes


def _row_times(file: SeriesFile, day: Day, slots: int) -> RowTimes:
    """A table of some slots must say which they are."""
    times = row_times_of(file, day)
    if file.clock:
        return times
    if not times.is_numbered and len(times.starts) != slots:
        raise InputError(
            f"{file.path} has {len(times.starts)} rows for the run's {slots} slots, and does not "
            "say which they are. Give it a 'time' column"
        )
    if not times.is_numbered:
        return times
    numbers = np.concatenate(file.values(file.numbering))
    if numbers.min() == 1 and numbers.max() < slots:  # these are the run's own numbers, from 0
        return replace(times, starts=times.starts + day.slot_minutes)
    if numbers.min() > 1 and numbers.max() >= slots:
        raise InputError(
            f"{file.path} has the slot {numbers.max():g}, but the run's are 0 to {slots - 1}. "
            "Number them so, or give a 'time' column"
        )
    return times


def _span(case: Case, first: int, covered: set[tuple[int, ...]]) -> str:
    fewest = min(covered, key=len)
    if len(fewest) == case.slots - first:
        return " for the rest of the day."
    return (
        f", {'some of them ' if len(covered) > 1 else ''}in only {len(fewest)} of the "
        f"{case.slots - first} slots left, from {case.slot_time(fewest[0])} to "
        f"{case.slot_time(fewest[-1] + 1)}. The others keep their values."
    )


def _why_nothing(file: SeriesFile, has_columns: bool, case: Case, first: int) -> Iterator[str]:
    if has_columns:
        start = case.slot_start(first).isoformat(timespec="minutes")
        yield f"{file.path} covers no slot of the run from {start} on. Check its dates and its zone"
    else:
        names = [need.name for need in needs_of(case.spec) if need.required]
        yield (
            f"{file.path} has none of the case's columns, such as {some_of(names)}. "
            f"Found: {file.listed}"
        )


def _merged(case: Case, new: Series, given: set[tuple[str, int]]) -> Series:
    """Take the `given` columns of `new`, except where they are NaN."""
    arrays = {}
    for name, item in given:
        values, old = getattr(new, name), getattr(case.series, name)
        if name not in arrays:
            arrays[name] = getattr(assemble(case.spec, case.slots, {}, filled=[name]), name)
            if old.size:  # it may lack the ties that a network adds
                arrays[name][tuple(map(slice, old.shape))] = old
        own, values = (each.reshape(case.slots, -1)[:, item] for each in (arrays[name], values))
        np.copyto(own, values, where=~np.isnan(values))
    series = case.series._replace(**arrays)
    must_take = [plant.must_take for plant in case.spec.renewables]
    least_mw = np.minimum(series.plant_min_mw, series.forecast_mw)
    return series._replace(plant_min_mw=np.where(must_take, series.forecast_mw, least_mw))
