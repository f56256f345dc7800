"""A case's load and renewable forecasts, one row a slot."""

from datetime import timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.arrays import Floats, Ints
from testbed.case.base import LARGEST
from testbed.case.model import CaseSpec
from testbed.errors import InputError, suggest
from testbed.readers.documents import report
from testbed.readers.numbers import read_numbers
from testbed.readers.table import Table, read_table, words
from testbed.readers.times import is_time_name, read_times, time_columns


def read_series(path: Path, spec: CaseSpec) -> tuple[Floats, Floats]:
    """Give the load [slot, region] and the forecasts [slot, plant]."""
    names = [f"{region.name}_load_mw" for region in spec.regions]
    names += [f"{plant.name}_mw" for plant in spec.renewables]
    wanted = {words(name) for name in names} | {"slot"}
    table = read_table(path, lambda name: words(name) in wanted or is_time_name(name))
    columns = _find_columns(table, names)
    values = read_numbers(table, columns, spec.day.decimal)
    ceilings = [LARGEST] * len(spec.regions) + [plant.capacity_mw for plant in spec.renewables]
    problems = []
    for row, index in np.argwhere(~((values >= 0) & (values <= ceilings))):
        place, value = table.place(table.cells.index[row], columns[index]), values[row, index]
        found = "the value is missing" if np.isnan(value) else f"{value:g} is out of range"
        problems.append(
            f"{place.removeprefix(f'{path}, ')}: {found}. Give 0 to {ceilings[index]:g} MW"
        )
    if problems:
        raise report(path, problems)
    values = values[_slot_order(table, spec)]
    return values[:, : len(spec.regions)], values[:, len(spec.regions) :]


def _find_columns(table: Table, names: list[str]) -> list[int]:
    columns, problems = [], []
    for name in names:
        exact = [c for c, found in enumerate(table.header) if found == name]
        matches = exact or [
            c for c, found in enumerate(table.header) if words(found) == words(name)
        ]
        if not matches:
            spare = [found for found in table.header if found not in names]
            problems.append(f"there is no column '{name}'. {suggest(name, spare or table.header)}")
        elif len(matches) > 1:
            problems.append(f"{len(matches)} columns are named '{name}'. Keep one")
        columns += matches
    if problems:
        raise report(table.path, problems)
    return columns


def _slot_order(table: Table, spec: CaseSpec) -> Ints:
    """Order the rows by their times or slot numbers, where they have any, and check those."""
    header = [words(name) for name in table.header]
    if clock := time_columns(table):
        times = read_times(
            table, clock, spec.day, default_zone=timezone(spec.day.start.utcoffset() or timedelta())
        )
        slots = ((times - spec.day.start) / pd.Timedelta(minutes=spec.day.slot_minutes)).to_numpy()
    elif "slot" in header:
        slots = read_numbers(table, [header.index("slot")], "point")[:, 0]
        if np.isnan(slots).any():
            line = table.cells.index[np.isnan(slots).argmax()]
            raise InputError(f"{table.place(line, header.index('slot'))}: the number is missing")
        slots = slots - (slots.min() == 1)
    else:
        return np.arange(len(table.cells))
    order = np.argsort(slots, kind="stable")
    for slot in np.flatnonzero(slots[order] != np.arange(len(slots)))[:1]:
        raise InputError(
            f"{table.path}, line {table.cells.index[order[slot]]}: this row is not slot {slot}. "
            f"Give one row for each {spec.day.slot_minutes:g} minutes from day.start "
            f"({spec.day.start.isoformat()}), with none missing"
        )
    return order
