"""Wind and PV: output and reserve within the forecast, (48)."""

from typing import Any

from pyomo.environ import ConcreteModel, NonNegativeReals, Var

from testbed.case.model import Case


def add_renewables(model: ConcreteModel, case: Case) -> None:
    cap_mw = case.by_kind(case.reserve_cap_mw)[1]
    model.plant_output_mw = Var(model.slots, model.plants, domain=NonNegativeReals)
    model.plant_reserve_mw = Var(
        model.slots, model.plants, bounds=lambda _, slot, plant: (0, cap_mw[slot, plant])
    )

    @model.Constraint(model.slots, model.plants)
    def forecast(m: ConcreteModel, slot: int, plant: int) -> Any:
        used_mw = m.plant_output_mw[slot, plant] + m.plant_reserve_mw[slot, plant]
        return used_mw <= case.forecast_mw[slot, plant]
