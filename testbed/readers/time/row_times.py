"""Where a table's rows lie in a case's day, and their values in each slot."""

from dataclasses import dataclass
from datetime import timedelta, timezone
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.settings import Day
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.time.steps import is_even, one_step
from testbed.readers.time.timeseries import SeriesFile

log = logger(__name__)


@dataclass(frozen=True, eq=False)
class RowTimes:
    """Where a file's rows lie, in minutes from the start of the day."""

    starts: pd.Series  # by line
    step: float
    described: str
    is_numbered: bool = False
    stated_ends: pd.Series | None = None  # then `step` is the shortest row's length

    @cached_property
    def ends(self) -> pd.Series:
        return self.starts + self.step if self.stated_ends is None else self.stated_ends


def row_times_of(file: SeriesFile, day: Day, with_ends: bool = False) -> RowTimes:
    """From the rows' times, else their slot numbers, else their order."""
    lines = file.table.cells.index
    if file.clock:
        zone, minute = timezone(day.start.utcoffset() or timedelta()), pd.Timedelta(minutes=1)
        times = file.times(zone, day.start.date(), with_ends)
        starts = (times.utc - day.start) / minute
        if times.ends is not None:
            ends = (times.ends - day.start) / minute
            return RowTimes(starts, (ends - starts).min(), times.described, stated_ends=ends)
        if times.steps_min is None:
            return RowTimes(starts, day.slot_minutes, times.described)
        steps = times.steps_min[starts.index]
        in_day = (starts + steps > 0) & (times.utc < day.end if day.end else True)
        in_day |= steps.nunique() == 1 and not is_even(times.utc)  # which casts doubt on all rows
        # Within the day, a change that only the spacing shows could as well be missing rows.
        for _, own in steps[in_day].groupby(steps * times.has_intervals):
            one_step(file.table, times.utc[own.index], own)
        step = (steps[in_day] if in_day.any() else steps).min()
        ends = starts + steps if steps.nunique() > 1 else None
        return RowTimes(starts, step, times.described, stated_ends=ends)
    numbering = file.numbering
    if not numbering:
        if any(channel.label for channel in file.channels):
            raise InputError(f"{file.path} is a long table, so it needs a 'time' or 'slot' column")
        if len(skipped := np.flatnonzero(np.diff(lines) > 1)):
            log.warning(
                "%s has neither times nor slot numbers, so the empty line %d is taken for no slot",
                file.path,
                lines[skipped[0]] + 1,
            )
        return RowTimes(
            pd.Series(np.arange(len(lines)) * day.slot_minutes, lines),
            day.slot_minutes,
            "none given; a row for each slot, in order",
        )
    parts = file.values(numbering)
    for part in parts:
        if (bad := part.duplicated() | (part % 1 != 0) | (part < 0)).any():
            place = file.table.place(bad.idxmax(), numbering[0].column)
            raise InputError(f"{place}: give each row an integer slot number of its own")
    slots = pd.concat(parts)
    described = f"column '{numbering[0].header}', slot numbers from {int(slots.min() == 1)}"
    return RowTimes(
        (slots - (slots.min() == 1)) * day.slot_minutes, day.slot_minutes, described, True
    )


class SlotValues(NamedTuple):
    """Of the rows that fall in each slot, [slot]; NaN at any gap."""

    mean: Floats  # which keeps their energy
    least: Floats
    most: Floats


def slot_values(
    values: Floats, starts_min: Floats, ends_min: Floats, edges_min: Floats
) -> SlotValues:
    """Of a stepwise series whose rows are in order."""
    slots = len(edges_min) - 1
    first = np.searchsorted(ends_min, edges_min[:-1] + 1e-6)
    counts = np.searchsorted(starts_min, edges_min[1:] - 1e-6) - first
    slot = np.repeat(np.arange(slots), counts)  # this and `row` list each pair that overlaps
    row = np.arange(len(slot)) + (first - counts.cumsum() + counts)[slot]
    begin, end = edges_min[slot], edges_min[slot + 1]
    shares = (np.minimum(ends_min[row], end) - np.maximum(starts_min[row], begin)) / (end - begin)
    least, most = np.full((2, slots), np.nan)
    np.fmin.at(least, slot, values[row])
    np.fmax.at(most, slot, values[row])
    mean = np.bincount(slot, shares * values[row], slots).clip(least, most)
    covered = (np.abs(np.bincount(slot, shares, slots) - 1) < 1e-6) & ~np.isnan(mean)
    return SlotValues(*np.where(covered, [mean, least, most], np.nan))
