"""Which units run: starts, stops, and minimum up and down times, (42) and (43)."""

import math
from typing import Any

import numpy as np
from pyomo.environ import Binary, ConcreteModel, Constraint, NonNegativeIntegers, Var

from testbed.arrays import Ints
from testbed.case.model import Case


def add_commitment(model: ConcreteModel, case: Case) -> None:
    least, most = commitment_bounds(case).tolist()
    model.committed = Var(
        model.slots,
        model.units,
        domain=Binary,
        bounds=lambda _, t, unit: (least[t][unit], most[t][unit]),
    )
    # These come out integer wherever `committed` is.
    model.started = Var(model.slots, model.units, bounds=(0, 1))
    model.stopped = Var(model.slots, model.units, bounds=(0, 1))
    link_starts_and_stops(model, case)
    hold_minimum_times(model, case)
    count_like_units(model, case)


def whole_slots(case: Case, hours: float) -> int:
    return max(0, math.ceil(hours / case.slot_h - 1e-9))


def link_starts_and_stops(model: ConcreteModel, case: Case) -> None:
    @model.Constraint(model.slots, model.units)
    def transition(m: ConcreteModel, slot: int, unit: int) -> Any:
        initially_on = case.spec.fleet[unit].initially_on
        if slot == 0 and initially_on is None:
            return m.started[slot, unit] + m.stopped[slot, unit] == 0
        before = m.committed[slot - 1, unit] if slot else int(bool(initially_on))
        return m.committed[slot, unit] - before == m.started[slot, unit] - m.stopped[slot, unit]


def hold_minimum_times(model: ConcreteModel, case: Case) -> None:
    """The turn-on and turn-off inequalities: the convex hull of one unit's schedules."""
    units = case.spec.fleet

    def recent(slot: int, hours: float) -> range:
        return range(max(0, slot + 1 - max(1, whole_slots(case, hours))), slot + 1)

    @model.Constraint(model.slots, model.units)
    def min_up(m: ConcreteModel, slot: int, unit: int) -> Constraint:
        window = recent(slot, units[unit].shortest_run_h)
        return sum(m.started[past, unit] for past in window) <= m.committed[slot, unit]

    @model.Constraint(model.slots, model.units)
    def min_down(m: ConcreteModel, slot: int, unit: int) -> Constraint:
        window = recent(slot, units[unit].min_down_h * (not units[unit].must_run))
        return sum(m.stopped[past, unit] for past in window) + m.committed[slot, unit] <= 1


def like_units(case: Case) -> list[tuple[int, ...]]:
    """Those of each size: in all, and in each region."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for index, unit in enumerate(case.spec.fleet):
        size = unit.min_output_mw, unit.max_output_mw
        for key in (size, (*size, unit.region)):
            groups.setdefault(key, []).append(index)
    return list(dict.fromkeys(map(tuple, groups.values())))


def count_like_units(model: ConcreteModel, case: Case) -> None:
    """These integers are redundant. They are there to branch on."""
    alike = like_units(case)
    model.units_online = Var(model.slots, range(len(alike)), domain=NonNegativeIntegers)

    @model.Constraint(model.slots, range(len(alike)))
    def count(m: ConcreteModel, slot: int, group: int) -> Any:
        return m.units_online[slot, group] == sum(m.committed[slot, unit] for unit in alike[group])


def commitment_bounds(case: Case) -> Ints:
    """What outages, must-run and the initial state leave open, [least or most, slot, unit]."""
    bounds = np.zeros((2, case.slots, len(case.spec.fleet)), dtype=int)
    bounds[1] = 1
    for index, unit in enumerate(case.spec.fleet):
        if unit.initial_state_h is not None:
            least_h = unit.min_up_h if unit.initially_on else unit.min_down_h
            bounds[:, : whole_slots(case, least_h - unit.initial_state_h), index] = (
                unit.initially_on
            )
        if unit.initially_on is False and not unit.can_start:
            bounds[1, :, index] = 0
        bounds[:, :, index] |= unit.must_run
    return bounds * case.in_service
