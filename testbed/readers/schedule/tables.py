"""The tables of a schedule: what their columns are called, for reading and for writing."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.case.settings import ScheduleOptions
from testbed.exceptions import InputError, suggest
from testbed.logs import logger
from testbed.readers.schedule.columns import VALUE_KEYS
from testbed.readers.schedule.table import ScheduleTable, read_schedule_table
from testbed.readers.tables.table import words

log = logger(__name__)


class ScheduleTables(NamedTuple):
    output: ScheduleTable
    commitment: ScheduleTable | None
    reserve: ScheduleTable | None


def flow_columns(case: Case) -> list[str]:
    """By tie."""
    taken = {resource.name for resource in case.spec.resources}
    return [f"{tie.name} flow" if tie.name in taken else tie.name for tie in case.spec.ties]


def reserve_columns(case: Case, down: bool = False) -> list[str]:
    """By product: a resource's name for its own response, and `NAME: RESPONSE` for an offer."""
    names = [resource.name for resource in case.spec.resources]
    names += [f"{r.name}: {offer.response}" for r in case.spec.resources for offer in r.offers]
    return [f"{name} down" for name in names] if down else names


def _header_of_time(case: Case) -> str:
    """For a resource or tie that is named like a table's first column."""
    header, taken = "time (value)", {*reserve_columns(case), *flow_columns(case)}
    while header in taken:
        header += " (value)"
    return header


def read_schedule_tables(
    case: Case, output: Path, commitment: Path | None, reserve: Path | None
) -> ScheduleTables:
    spec = case.spec
    resources, units = [r.name for r in spec.resources], [unit.name for unit in spec.units]
    products = {name: name for way in (True, False) for name in reserve_columns(case, way)}
    for resource in (r for r in spec.resources if r.response):
        for way in ("", " down"):
            products.setdefault(f"{resource.name}: {resource.response}{way}", resource.name + way)
    outputs = {name: name for name in resources + flow_columns(case)}
    others = set(outputs) - set(units)
    states = {name: name for name in units}
    for known in (outputs, states, products):
        known |= {_header_of_time(case): "time"} if "time" in known else {}
    first = read_schedule_table(output, case, "output", outputs)
    read = partial(read_schedule_table, of_output=first.values_from)
    tables = ScheduleTables(
        first,
        read(commitment, case, "commitment", states, others) if commitment else None,
        read(reserve, case, "reserve", products) if reserve else None,
    )
    if tables.reserve and not spec.schedule.reserve_column:
        _require_its_own_values(tables.reserve, first)
    for key in _unused_options(spec.schedule, tables):
        log.warning("schedule.%s is not used, since no table that was given needs it", key)
    return tables


def _require_its_own_values(reserve: ScheduleTable, output: ScheduleTable) -> None:
    """One long table may be given for both, and its output must not pass for reserve."""
    held = [name for name, mw in reserve.columns.items() if mw.any()]
    alike = all(np.array_equal(reserve.columns[n], output.columns.get(n, ())) for n in held)
    if held and alike and reserve.values_from and reserve.values_from == output.values_from:
        raise InputError(
            f"{reserve.path}: '{reserve.values_from}' is the output, and so not the reserve. Set "
            f"schedule.reserve_column. {suggest('reserve', reserve.header)}"
        )


def _unused_options(options: ScheduleOptions, tables: ScheduleTables) -> Iterator[str]:
    given = {role: table for role, table in tables._asdict().items() if table}
    headers = {words(name) for table in given.values() for name in table.header}
    if options.name_column and words(options.name_column) not in headers:
        yield "name_column"
    if not headers.issuperset(map(words, options.sum_over)):
        yield "sum_over"
    used = {role: words(table.values_from) for role, table in given.items()}
    for role, key in VALUE_KEYS.items():
        serving = used.values() if role == "output" else [used.get(role)]
        if (name := getattr(options, key)) and words(name) not in serving:
            yield key


def columns_of(case: Case, schedule: Schedule, ties: np.ndarray) -> dict[str, dict[str, Floats]]:
    """Each table's, as they are read above. `ties` marks those whose flow is given."""
    spec = case.spec
    output = dict(zip((r.name for r in spec.resources), schedule.all_output_mw.T, strict=True))
    flows = zip(flow_columns(case), schedule.flow_mw.T, ties, strict=True)
    reserve: dict[str, Floats] = {}
    for down, held_mw in enumerate(case.products.held_mw(schedule)[: 1 + case.judges_rises]):
        reserve |= dict(zip(reserve_columns(case, bool(down)), held_mw.T, strict=True))
    tables = {
        "output": output | {name: mw for name, mw, given in flows if given},
        "commitment": {
            u.name: 1 * on for u, on in zip(spec.units, schedule.committed.T, strict=False)
        },
        "reserve": reserve,
    }
    header = _header_of_time(case)
    return {
        role: {header if name == "time" else name: mw for name, mw in columns.items()}
        for role, columns in tables.items()
    }
