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
    units, plants, stores, ties = (
        [np.flatnonzero(column).tolist() for column in matrix.T]
        for matrix in (
            case.membership(spec.units),
            case.membership(spec.renewables),
            case.membership(spec.storage),
            case.tie_incidence,
        )
    )

    @model.Constraint(model.slots, model.regions)
    def balance(m: ConcreteModel, slot: int, region: int) -> Any:
        supply_mw = (
            sum(
                spec.units[unit].min_output_mw * m.committed[slot, unit]
                + m.above_min_mw[slot, unit]
                for unit in units[region]
            )
            + sum(m.plant_output_mw[slot, plant] for plant in plants[region])
            + sum(m.discharge_mw[slot, s] - m.charge_mw[slot, s] for s in stores[region])
        )
        export_mw = sum(
            int(case.tie_incidence[t, region]) * m.flow_mw[slot, t] for t in ties[region]
        )
        slack_mw = m.unserved_mw[slot, region] - m.surplus_mw[slot, region]
        return supply_mw - export_mw + slack_mw == case.load_mw[slot, region]
