"""What units and renewables produce and hold in reserve, (40), (41) and (48)."""

from typing import Any

import numpy as np
from pyomo.environ import Any as AnySet
from pyomo.environ import ConcreteModel, Constraint, NonNegativeReals, Var, quicksum

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.resources import KINDS
from testbed.dispatch.formulation.commitment import whole_slots
from testbed.dispatch.formulation.products import add_reserve


def add_output(model: ConcreteModel, case: Case) -> None:
    """Output is the minimum, if committed, plus `above_min_mw`."""
    model.above_min_mw = Var(model.slots, model.units, domain=NonNegativeReals)
    cap_mw = add_reserve(model, case, "")
    model.spinning_mw = Var(model.slots, model.units, domain=NonNegativeReals)
    fix_flows(model, case)
    forbid_switches_below_minimum(model, case)
    limit_reserve_to_headroom(model, case)
    hold_limits_by_slot(model, case)
    limit_reserve_to_droop(model, cap_mw)
    limit_ramps(model, case, cap_mw)
    hold_spinning_reserve(model, case)


def fix_flows(model: ConcreteModel, case: Case) -> None:
    """Of the interconnectors that follow a column."""
    for slot, unit in np.argwhere(np.isfinite(case.fixed_output_mw)).tolist():
        above_mw = case.fixed_output_mw.item(slot, unit) - case.spec.fleet[unit].min_output_mw
        model.above_min_mw[slot, unit].bounds = above_mw, above_mw


def forbid_switches_below_minimum(model: ConcreteModel, case: Case) -> None:
    """Must-run still starts such a unit, and an outage still stops it, at its minimum."""
    for index, unit in enumerate(case.spec.fleet):
        if not unit.can_start:
            model.started[:, index].setub(0)
        if unit.is_below_minimum(unit.stop_limit_mw):
            for slot in np.flatnonzero(case.in_service[:, index]).tolist():
                if slot or unit.initial_output_mw is not None:  # or else the first ramp is free
                    model.stopped[slot, index].setub(0)


def ceilings_mw(
    m: ConcreteModel,
    case: Case,
    slot: int,
    index: int,
    level_mw: float,
    climbs: bool,
    descends: bool,
) -> list[Any]:
    """Bounds on the first `level_mw` above minimum, which the start and the end of a run lower.

    For what is bound by the ramp as it `climbs` from a start or `descends` to a stop, the slots
    further into the run are lowered too. No schedule is lost, but the relaxation is much tighter.
    One bound serves for both ends, unless a run can be a single slot.
    """
    unit = case.spec.fleet[index]
    run = whole_slots(case, unit.shortest_run_h)
    ramps_mw, limits_mw = unit.ramps_mw(case.slot_h), unit.switching_limits_mw(case.slot_h)

    def cuts_mw(stops: bool, slots: int) -> list[float]:
        cuts: list[float] = []
        for away in range(slots):
            least_mw = case.least_mw.item(slot + (away if stops else -away), index)
            reach_mw = max(limits_mw[stops], least_mw) + (away and away * ramps_mw[stops])
            if level_mw + unit.min_output_mw - reach_mw <= 1e-9:
                break
            cuts.append(level_mw + unit.min_output_mw - reach_mw)
        return cuts

    # No two of these starts and stops can fall in one run, since it would be too short.
    starts = cuts_mw(False, min(max(run - 1, 1) if climbs else 1, slot + 1))
    stops = cuts_mw(True, min(max(run - len(starts), 1) if descends else 1, case.slots - slot - 1))
    online = level_mw * m.committed[slot, index]
    starting = sum(cut * m.started[slot - ago, index] for ago, cut in enumerate(starts))
    stopping = sum(cut * m.stopped[slot + 1 + ahead, index] for ahead, cut in enumerate(stops))
    if starts and stops and run < 2:
        return [online - starting, online - stopping]
    return [online - starting - stopping]


def _spinning_mw(m: ConcreteModel, case: Case, slot: int, unit: int) -> Any:
    return m.spinning_mw[slot, unit] if case.series.spinning_reserve_mw[slot] else 0


def limit_reserve_to_headroom(model: ConcreteModel, case: Case) -> None:
    model.headroom = Constraint(AnySet)
    for slot in model.slots:
        for index, unit in enumerate(case.spec.fleet):
            used_mw = (
                model.above_min_mw[slot, index]
                + model.reserve_mw[slot, index]
                + _spinning_mw(model, case, slot, index)
            )
            range_mw = unit.max_output_mw - unit.min_output_mw
            # Each reserve is bound by the upward ramp alone, but not the two together.
            spinning = case.series.spinning_reserve_mw[slot] > 0
            climbs = not (spinning and model.reserve_mw[slot, index].ub)
            ceilings = ceilings_mw(model, case, slot, index, range_mw, climbs, not spinning)
            for row, ceiling in enumerate(ceilings):
                model.headroom[slot, index, row] = used_mw <= ceiling
            if spinning and unit.ramps_mw(case.slot_h)[1] < range_mw:
                ceiling = ceilings_mw(model, case, slot, index, range_mw, True, True)[-1]
                model.headroom[slot, index, "output"] = model.above_min_mw[slot, index] <= ceiling


def hold_limits_by_slot(model: ConcreteModel, case: Case) -> None:
    """Where the series narrows a unit's range."""
    least_mw, most_mw = np.transpose([(u.min_output_mw, u.max_output_mw) for u in case.spec.fleet])
    model.derated, model.raised_minimum = Constraint(AnySet), Constraint(AnySet)
    for slot, unit in np.argwhere((case.most_mw < most_mw) & case.in_service).tolist():
        at, room_mw = (slot, unit), case.most_mw.item(slot, unit) - least_mw.item(unit)
        used_mw = model.above_min_mw[at] + model.reserve_mw[at] + _spinning_mw(model, case, *at)
        model.derated[at] = used_mw <= room_mw * model.committed[at]
    for slot, unit in np.argwhere(case.least_mw > least_mw).tolist():
        model.raised_minimum[slot, unit] = footroom_mw(model, case, slot, unit) >= 0


def footroom_mw(m: ConcreteModel, case: Case, slot: int, unit: int) -> Any:
    raised_mw = case.least_mw.item(slot, unit) - case.spec.fleet[unit].min_output_mw
    return m.above_min_mw[slot, unit] - raised_mw * m.committed[slot, unit]


def limit_reserve_to_droop(model: ConcreteModel, cap_mw: Floats) -> None:
    """The variable's bound says the same of integer commitments; this row tightens relaxed ones."""

    @model.Constraint(model.slots, model.units)
    def droop(m: ConcreteModel, slot: int, unit: int) -> Any:
        if cap_mw[slot, unit] == 0:
            return Constraint.Skip
        return m.reserve_mw[slot, unit] <= float(cap_mw[slot, unit]) * m.committed[slot, unit]


def limit_ramps(model: ConcreteModel, case: Case, cap_mw: Floats) -> None:
    """Ramps bind output, upward with its spinning reserve; and output plus reserve as in (41)."""
    units = case.spec.fleet
    limits = [(u.ramps_mw(case.slot_h), u.switching_limits_mw(case.slot_h)) for u in units]

    @model.Constraint(model.slots, model.units, ["up", "down"], ["output", "with_reserve"])
    def ramp(m: ConcreteModel, slot: int, index: int, direction: str, level: str) -> Any:
        unit, down, with_reserve = units[index], direction == "down", level == "with_reserve"
        range_mw = unit.max_output_mw - unit.min_output_mw
        ramp_mw, switching_mw = (pair[down] for pair in limits[index])
        # The headroom's rows can't reach back to a stop in the first slot.
        needed = ramp_mw < range_mw or (down and slot == 0 and switching_mw < unit.max_output_mw)
        if not needed or (with_reserve and not cap_mw[slot, index]):
            return Constraint.Skip

        def above_mw(at: int) -> Any:
            return m.above_min_mw[at, index] + (m.reserve_mw[at, index] if with_reserve else 0)

        if slot:
            before_mw = above_mw(slot - 1)
        elif unit.initially_on is False:
            before_mw = 0.0
        elif unit.initial_output_mw is not None and not with_reserve:
            before_mw = unit.initial_output_mw - unit.min_output_mw
        else:
            return Constraint.Skip
        allowed_mw = min(ramp_mw, range_mw) * (m.committed[slot, index] - m.started[slot, index])
        raised_mw = case.least_mw.item(max(slot - down, 0), index) - unit.min_output_mw
        allowed_mw += (
            max(min(switching_mw - unit.min_output_mw, ramp_mw), raised_mw)
            * (m.stopped if down else m.started)[slot, index]
        )
        if down:
            return before_mw - above_mw(slot) <= allowed_mw
        spinning_mw = 0 if with_reserve else _spinning_mw(m, case, slot, index)
        return above_mw(slot) + spinning_mw - before_mw <= allowed_mw


def hold_spinning_reserve(model: ConcreteModel, case: Case) -> None:
    """Headroom within a slot's ramp, beside the primary reserve."""
    model.spinning_short_mw = Var(model.slots, bounds=(0, 0))  # a slack, fixed at 0 like the others

    @model.Constraint(model.slots)
    def spinning(m: ConcreteModel, slot: int) -> Any:
        held_mw = quicksum(_spinning_mw(m, case, slot, unit) for unit in m.units)
        return held_mw + m.spinning_short_mw[slot] >= case.series.spinning_reserve_mw[slot]


def add_renewables(model: ConcreteModel, case: Case) -> None:
    """Wind and PV: output and reserve within the forecast, (48)."""
    model.plant_output_mw = Var(
        model.slots, model.plants, bounds=lambda _, *at: (case.series.plant_min_mw[at], None)
    )
    add_reserve(model, case, "plant_")

    @model.Constraint(model.slots, model.plants)
    def forecast(m: ConcreteModel, slot: int, plant: int) -> Any:
        used_mw = m.plant_output_mw[slot, plant] + m.plant_reserve_mw[slot, plant]
        return used_mw <= case.forecast_mw[slot, plant]


def add_downward_reserve(model: ConcreteModel, case: Case) -> None:
    """Within the units' footroom, and what plants can be curtailed by."""
    units, *_ = [add_reserve(model, case, kind, "down_") for kind in KINDS]

    @model.Constraint(model.slots, model.units)
    def footroom(m: ConcreteModel, slot: int, unit: int) -> Any:
        return m.down_reserve_mw[slot, unit] <= footroom_mw(m, case, slot, unit)

    @model.Constraint(model.slots, model.units)
    def down_droop(m: ConcreteModel, slot: int, unit: int) -> Any:
        return m.down_reserve_mw[slot, unit] <= float(units[slot, unit]) * m.committed[slot, unit]

    @model.Constraint(model.slots, model.plants)
    def room_to_curtail(m: ConcreteModel, slot: int, plant: int) -> Any:
        left_mw = m.plant_output_mw[slot, plant] - m.plant_down_reserve_mw[slot, plant]
        return left_mw >= case.series.plant_min_mw[slot, plant]
