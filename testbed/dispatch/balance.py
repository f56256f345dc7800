"""Each region's power balance, and the ties between regions, (37) to (39)."""

from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Var

from testbed.case.model import Case


def add_balance(model: ConcreteModel, case: Case) -> None:
    spec = case.spec
    limit_mw = [tie.limit_mw for tie in spec.ties]
    model.flow_mw = Var(
        model.slots, model.ties, bounds=lambda _, slot, tie: (-limit_mw[tie], limit_mw[tie])
    )
    # Shut, until a day proves impossible and they have to say where.
    model.unserved_mw = Var(model.slots, model.regions, bounds=(0, 0))
    model.surplus_mw = Var(model.slots, model.regions, bounds=(0, 0))
    homes = case.membership(spec.resources)
    resources, ties = (
        [np.flatnonzero(column).tolist() for column in matrix.T]
        for matrix in (homes, case.tie_incidence)
    )
    outputs = [outputs_mw(model, case, slot) for slot in model.slots]
    served = [served_mw(model, case, slot) for slot in model.slots]

    @model.Constraint(model.slots, model.regions)
    def balance(m: ConcreteModel, slot: int, region: int) -> Any:
        supply_mw = sum(outputs[slot][resource] for resource in resources[region])
        export_mw = sum(
            int(case.tie_incidence[t, region]) * m.flow_mw[slot, t] for t in ties[region]
        )
        return supply_mw - export_mw == served[slot][region]


def outputs_mw(m: ConcreteModel, case: Case, slot: int) -> list[Any]:
    """By resource."""
    units = enumerate(case.spec.units)
    return [
        *(unit.min_output_mw * m.committed[slot, u] + m.above_min_mw[slot, u] for u, unit in units),
        *(m.plant_output_mw[slot, plant] for plant in m.plants),
        *(m.discharge_mw[slot, store] - m.charge_mw[slot, store] for store in m.stores),
    ]


def served_mw(m: ConcreteModel, case: Case, slot: int) -> list[Any]:
    """By region."""
    loads_mw = enumerate(case.load_mw[slot].tolist())
    return [mw - m.unserved_mw[slot, z] + m.surplus_mw[slot, z] for z, mw in loads_mw]
