"""The tables of a schedule: what their columns are called, for reading and for writing."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.readers.schedule_table import ScheduleTable, read_schedule_table


class ScheduleTables(NamedTuple):
    output: ScheduleTable
    commitment: ScheduleTable | None
    reserve: ScheduleTable | None


def flow_columns(case: Case) -> list[str]:
    """By tie."""
    taken = {resource.name for resource in case.spec.resources}
    return [tie.name + " flow" * (tie.name in taken) for tie in case.spec.ties]


def reserve_columns(case: Case, down: bool = False) -> list[str]:
    """By product: a resource's name for its own response, and `NAME: RESPONSE` for an offer."""
    resources = case.spec.resources
    return [
        resources[host].name + f": {terms.response}" * (index >= len(resources)) + " down" * down
        for index, (host, terms) in enumerate(case.spec.products)
    ]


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
    return ScheduleTables(
        read_schedule_table(output, case, "output", outputs),
        read_schedule_table(commitment, case, "commitment", states, others) if commitment else None,
        read_schedule_table(reserve, case, "reserve", products) if reserve else None,
    )


def columns_of(case: Case, schedule: Schedule, ties: np.ndarray) -> dict[str, dict[str, Floats]]:
    """Each table's, as they are read above. `ties` marks those whose flow is given."""
    spec = case.spec
    output = dict(zip((r.name for r in spec.resources), schedule.all_output_mw.T, strict=True))
    flows = zip(flow_columns(case), schedule.flow_mw.T, ties, strict=True)
    reserve: dict[str, Floats] = {}
    for down, held_mw in enumerate(case.products.held_mw(schedule)[: 1 + case.judges_rises]):
        reserve |= dict(zip(reserve_columns(case, bool(down)), held_mw.T, strict=True))
    return {
        "output": output | {name: mw for name, mw, given in flows if given},
        "commitment": {
            u.name: 1 * on for u, on in zip(spec.units, schedule.committed.T, strict=False)
        },
        "reserve": reserve,
    }
