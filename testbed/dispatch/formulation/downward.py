"""Downward reserve: footroom and curtailment."""

from typing import Any

from pyomo.environ import ConcreteModel

from testbed.case.model import Case
from testbed.case.resources import KINDS
from testbed.dispatch.formulation.output import footroom_mw
from testbed.dispatch.formulation.products import add_reserve


def add_downward_reserve(model: ConcreteModel, case: Case) -> None:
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
