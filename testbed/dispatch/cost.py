"""The objective, (31) and (32), with piecewise-linear cost curves."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel, Expression, NonNegativeReals, Objective, Set, Var, quicksum

from testbed.case.equipment import Unit
from testbed.case.model import Case


class _Curve(NamedTuple):
    """Cost per hour: that at minimum output, a slope, and a rise of the slope at each bend."""

    at_minimum: float
    slope: float
    bends: list[tuple[float, float]]  # MW above minimum, and the rise


def _curve(unit: Unit) -> _Curve:
    points_mw, costs = np.array(unit.cost_curve).T
    low, high = unit.min_output_mw, unit.max_output_mw
    within_mw = np.unique(np.clip(points_mw, low, high))
    within = np.interp(within_mw, points_mw, costs)
    slopes = (np.diff(within) / np.diff(within_mw)).tolist() or [0.0]
    bends = zip((within_mw[1:-1] - low).tolist(), np.diff(slopes).tolist(), strict=True)
    return _Curve(float(within[0]), slopes[0], [bend for bend in bends if bend[1] > 0])


def add_cost(model: ConcreteModel, case: Case) -> None:
    model.energy_cost = Expression(expr=_energy_cost(model, case))
    model.commitment_cost = Expression(
        expr=quicksum(
            unit.start_cost * model.started[slot, i] + unit.stop_cost * model.stopped[slot, i]
            for slot in model.slots
            for i, unit in enumerate(case.spec.units)
        )
    )
    model.reserve_cost = Expression(
        expr=quicksum(
            resource.reserve_cost_per_mwh * case.slot_h * reserve_mw[slot, index]
            for reserve_mw, resources in (
                (model.reserve_mw, case.spec.units),
                (model.plant_reserve_mw, case.spec.renewables),
                (model.storage_reserve_mw, case.spec.storage),
            )
            for index, resource in enumerate(resources)
            for slot in model.slots
        )
    )
    model.cost = Objective(expr=model.energy_cost + model.commitment_cost + model.reserve_cost)


def _energy_cost(model: ConcreteModel, case: Case) -> Any:
    curves = [_curve(unit) for unit in case.spec.units]
    bends = [(unit, bend) for unit, curve in enumerate(curves) for bend in range(len(curve.bends))]
    model.bends = Set(initialize=bends, dimen=2)
    model.past_bend_mw = Var(model.slots, model.bends, domain=NonNegativeReals)

    @model.Constraint(model.slots, model.bends)
    def past_bend(m: ConcreteModel, slot: int, unit: int, bend: int) -> Any:
        bend_mw = curves[unit].bends[bend][0] * m.committed[slot, unit]
        return m.past_bend_mw[slot, unit, bend] >= m.above_min_mw[slot, unit] - bend_mw

    def per_hour(slot: int) -> Any:
        for unit, curve in enumerate(curves):
            yield curve.at_minimum, model.committed[slot, unit]
            yield curve.slope, model.above_min_mw[slot, unit]
            for bend, (_, rise) in enumerate(curve.bends):
                yield rise, model.past_bend_mw[slot, unit, bend]
        for index, store in enumerate(case.spec.storage):
            yield store.discharge_cost_per_mwh, model.discharge_mw[slot, index]

    return quicksum(
        price * case.slot_h * variable for slot in model.slots for price, variable in per_hour(slot)
    )
