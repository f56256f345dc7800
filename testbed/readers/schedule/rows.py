"""Where a schedule's rows lie in time, and what they say at any moment."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.exceptions import InputError
from testbed.readers.tables.table import Table
from testbed.readers.time.row_times import RowTimes

INSTANT_MIN = 1e-6


class Stepwise(NamedTuple):
    """Rows in the order of their starts, in minutes from the first slot. Each is [row]."""

    starts: Floats
    ends: Floats  # the latest so far, since rows may overlap
    values: Floats

    @classmethod
    def of(cls, starts: Floats, ends: Floats, values: Floats) -> "Stepwise":
        order = np.argsort(starts, kind="stable")
        return cls(starts[order], np.maximum.accumulate(ends[order]), values[order])

    def at(self, minutes: Floats, elsewhere: float | Floats = np.nan) -> Floats:
        """The value from each of these moments on."""
        rows = np.searchsorted(self.starts, minutes + INSTANT_MIN) - 1
        within = np.append(self.ends, -np.inf)[rows] > minutes + INSTANT_MIN
        return np.where(within, np.append(self.values, np.nan)[rows], elsewhere)

    def before(self, minute: float) -> "Stepwise":
        stop = np.searchsorted(self.starts, minute - INSTANT_MIN)
        return Stepwise(*(part[:stop].copy() for part in self))


NO_STEPS = Stepwise(*np.zeros((3, 0)))


def slot_opens_min(case: Case) -> Floats:
    return np.arange(case.slots) * float(case.spec.day.slot_minutes)


def require_a_row_in_each_slot(table: Table, row_times: RowTimes, case: Case) -> None:
    starts, minutes = row_times.starts.to_numpy(float), case.spec.day.slot_minutes
    rows = Stepwise.of(starts, row_times.ends.to_numpy(float), starts)
    if (missing := np.isnan(rows.at(slot_opens_min(case)))).any():
        slot = int(missing.argmax())
        raise InputError(
            f"{table.path} has no row for slot {slot} "
            f"({case.slot_start(slot).isoformat(timespec='minutes')}). Its times are read from "
            f"{row_times.described}. Check day.start and schedule.timezone"
        )
    if row_times.is_numbered and starts.max() > (case.slots - 1) * minutes + INSTANT_MIN:
        raise InputError(
            f"{table.path} numbers {starts.max() / minutes + 1:.0f} slots, but the case has "
            f"{case.slots}. Set day.slot_minutes to their length, or give a 'time' column"
        )


def steps_of(table: Table, column: int, rows: pd.DataFrame, case: Case) -> Stepwise:
    """From one resource's `start`, `end` and `value` by line. Each slot must have one value."""
    rows = rows.sort_values("start", kind="stable")
    starts, ends, values = (rows[name].to_numpy(float) for name in ("start", "end", "value"))
    _require_whole_slots(table, rows.index, np.stack([starts, ends]), case)
    steps = Stepwise.of(starts, ends, values)
    overlaps = starts[1:] < steps.ends[:-1] - INSTANT_MIN
    for row in np.flatnonzero(overlaps & (values[1:] != values[:-1]))[:1] + 1:
        other = ends[:row].argmax()
        raise InputError(
            f"{table.place(rows.index[row], column)}: {values[row]:g} overlaps in time with "
            f"{values[other]:g} in {table.row_name} {rows.index[other]}. Keep one of them"
        )
    return steps


def _require_whole_slots(table: Table, lines: pd.Index, edges: Floats, case: Case) -> None:
    """`edges` is [start or end, row]. A mean over a slot's rows would hide their worst."""
    minutes = case.spec.day.slot_minutes
    within = edges.clip(0, case.slots * minutes)
    cuts = np.abs(within - np.round(within / minutes) * minutes) > INSTANT_MIN
    for row, side in np.argwhere(cuts.T)[:1]:
        seconds = np.gcd.reduce(np.round(60 * np.append(within, minutes)).astype(int))
        advice = f"Set day.slot_minutes={seconds / 60:g}, or give" if seconds >= 60 else "Give"
        raise InputError(
            f"{table.path}, {table.row_name} {lines[row]}: this row of "
            f"{edges[1, row] - edges[0, row]:g} minutes {'ends' if side else 'starts'} within "
            f"{case.slot_label(int(within[side, row] // minutes))}, which lasts {minutes:g}. "
            f"{advice} rows that fill whole slots"
        )
