"""What committed units produce and hold in reserve, (40) and (41)."""

from typing import Any

from pyomo.environ import ConcreteModel, Constraint, NonNegativeReals, Var

from testbed.case.model import Case


def add_output(model: ConcreteModel, case: Case) -> None:
    """Output is the minimum, if committed, plus `above_min_mw`."""
    model.above_min_mw = Var(model.slots, model.units, domain=NonNegativeReals)
    model.reserve_mw = Var(
        model.slots, model.units, bounds=lambda _, slot, unit: (0, case.reserve_cap_mw[slot, unit])
    )
    limit_reserve_to_headroom(model, case)
    limit_reserve_to_droop(model, case)
    limit_ramps(model, case)


def limit_reserve_to_headroom(model: ConcreteModel, case: Case) -> None:
    @model.Constraint(model.slots, model.units)
    def headroom(m: ConcreteModel, slot: int, index: int) -> Any:
        unit = case.spec.units[index]
        range_mw = (unit.max_output_mw - unit.min_output_mw) * m.committed[slot, index]
        return m.above_min_mw[slot, index] + m.reserve_mw[slot, index] <= range_mw


def limit_reserve_to_droop(model: ConcreteModel, case: Case) -> None:
    """The variable's bound says the same of whole commitments; this row tightens partial ones."""

    @model.Constraint(model.slots, model.units)
    def droop(m: ConcreteModel, slot: int, unit: int) -> Any:
        cap_mw = float(case.reserve_cap_mw[slot, unit])
        if cap_mw == 0:
            return Constraint.Skip
        return m.reserve_mw[slot, unit] <= cap_mw * m.committed[slot, unit]


def limit_ramps(model: ConcreteModel, case: Case) -> None:
    """Ramps bind output, and output plus reserve as in (41). A start may always reach minimum."""

    @model.Constraint(model.slots, model.units, ["up", "down"], ["output", "with_reserve"])
    def ramp(m: ConcreteModel, slot: int, index: int, direction: str, level: str) -> Any:
        unit = case.spec.units[index]
        if unit.ramp_mw_per_h is None:
            return Constraint.Skip
        ramp_mw = unit.ramp_mw_per_h * case.slot_h
        with_reserve = level == "with_reserve"
        if ramp_mw >= unit.max_output_mw or (with_reserve and unit.response is None):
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
        staying = m.committed[slot, index] - m.started[slot, index]
        switching_mw = max(ramp_mw - unit.min_output_mw, 0)
        if direction == "up":
            return (
                above_mw(slot) - before_mw
                <= ramp_mw * staying + switching_mw * m.started[slot, index]
            )
        return (
            before_mw - above_mw(slot) <= ramp_mw * staying + switching_mw * m.stopped[slot, index]
        )
