"""Wind and PV: output and reserve within the forecast, (48)."""

from typing import Any

from pyomo.environ import ConcreteModel, Var

from testbed.case.model import Case
from testbed.dispatch.formulation.products import add_reserve


def add_renewables(model: ConcreteModel, case: Case) -> None:
    model.plant_output_mw = Var(
        model.slots, model.plants, bounds=lambda _, *at: (case.series.plant_min_mw[at], None)
    )
    add_reserve(model, case, "plant_")

    @model.Constraint(model.slots, model.plants)
    def forecast(m: ConcreteModel, slot: int, plant: int) -> Any:
        used_mw = m.plant_output_mw[slot, plant] + m.plant_reserve_mw[slot, plant]
        return used_mw <= case.forecast_mw[slot, plant]
