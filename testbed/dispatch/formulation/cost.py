"""The objective, (31) and (32), with piecewise-linear cost curves."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Any as AnySet
from pyomo.environ import (
    ConcreteModel,
    Constraint,
    Expression,
    NonNegativeReals,
    Objective,
    Set,
    Var,
    quicksum,
)

from testbed.case.equipment import Unit
from testbed.case.model import Case
from testbed.dispatch.formulation.commitment import whole_slots
from testbed.dispatch.formulation.output import ceilings_mw
from testbed.dispatch.formulation.products import reserve_variables

_MOST_PAIRS_PER_UNIT = 1000
_LEAST_LOST_LOAD_PER_MWH = 10_000
_LOST_LOAD_PER_COSTLIEST_UNIT = 100
# Losing all security in a slot costs as much as this share of the peak load. Then every unit is
# started before security is given up, and security is given up before load.
_OVERLOAD_PER_LOST_LOAD = 20  # load is shed first, where a twentieth of it comes off the line
_INSECURITY_PER_PEAK_LOAD = 0.1


class CostCurve(NamedTuple):
    """Cost per hour: that at minimum output, a slope, and a rise of the slope at each bend."""

    at_minimum: float
    slope: float
    bends: list[tuple[float, float]]  # MW above minimum, and the rise


def cost_curve(unit: Unit) -> CostCurve:
    points_mw, costs = np.array(unit.cost_points).T
    low, high = unit.min_output_mw, unit.max_output_mw
    within_mw = np.unique(np.clip(points_mw, low, high))
    within = np.interp(within_mw, points_mw, costs)
    slopes = (np.diff(within) / np.diff(within_mw)).tolist() or [0.0]
    bends = zip((within_mw[1:-1] - low).tolist(), np.diff(slopes).tolist(), strict=True)
    return CostCurve(float(within[0]), slopes[0], [bend for bend in bends if bend[1] > 0])


def add_cost(model: ConcreteModel, case: Case) -> None:
    model.energy_cost = Expression(expr=_energy_cost(model, case))
    model.commitment_cost = Expression(expr=_commitment_cost(model, case))
    model.reserve_cost = Expression(
        expr=quicksum(
            price * case.slot_h * variable
            for index, prices in enumerate(case.products.prices.T.tolist())
            for slot in model.slots
            for price, variable in zip(
                prices, reserve_variables(model, case, slot, index), strict=False
            )
        )
    )
    model.cost = Objective(expr=model.energy_cost + model.commitment_cost + model.reserve_cost)


def _energy_cost(model: ConcreteModel, case: Case) -> Any:
    curves = [cost_curve(unit) for unit in case.spec.fleet]
    bends = [(unit, bend) for unit, curve in enumerate(curves) for bend in range(len(curve.bends))]
    model.bends = Set(initialize=bends, dimen=2)
    model.past_bend_mw = Var(model.slots, model.bends, domain=NonNegativeReals)

    model.past_bend = Constraint(AnySet)
    for slot, unit, bend in model.past_bend_mw:
        below_mw = model.above_min_mw[slot, unit] - model.past_bend_mw[slot, unit, bend]
        for row, ceiling in enumerate(
            ceilings_mw(model, case, slot, unit, curves[unit].bends[bend][0], True, True)
        ):
            model.past_bend[slot, unit, bend, row] = below_mw <= ceiling

    return quicksum(
        price * case.slot_h * variable
        for slot in model.slots
        for resource in range(len(case.homes))
        for price, variable in running_terms(model, case, curves, slot, resource)
    )


def running_terms(
    m: ConcreteModel, case: Case, curves: list[CostCurve], slot: int, resource: int
) -> Iterator[tuple[float, Any]]:
    """A resource's cost per hour, as each price with its variable. `curves` are the units'."""
    kind, index = case.kind_and_position[resource]
    if kind == "":
        yield curves[index].at_minimum, m.committed[slot, index]
        yield curves[index].slope, m.above_min_mw[slot, index]
        for bend, (_, rise) in enumerate(curves[index].bends):
            yield rise, m.past_bend_mw[slot, index, bend]
    elif kind == "storage_":
        yield case.spec.storage[index].discharge_cost_per_mwh, m.discharge_mw[slot, index]
    elif price := case.spec.renewables[index].cost_per_mwh:
        yield price, m.plant_output_mw[slot, index]


def _commitment_cost(model: ConcreteModel, case: Case) -> Any:
    """Every start pays the coldest cost, and claims a warmer one if a stop was recent enough.

    Pairing each start with one stop is tightest. Where rests span many slots the pairs would be
    too many, and a claim then leans on all the stops of its tier.
    """
    model.warmer_start = Var(AnySet, dense=False, bounds=(0, 1))
    model.recent_stop, model.one_start_tier = Constraint(AnySet), Constraint(AnySet)
    model.switching_cost = Expression(
        model.units, rule=lambda m, unit: quicksum(_switching_costs(m, case, unit))
    )
    return quicksum(model.switching_cost.values())


def _switching_costs(model: ConcreteModel, case: Case, index: int) -> Iterator[Any]:
    unit = case.spec.fleet[index]
    coldest = [(0.0, unit.start_cost), *unit.colder_starts][-1][1]
    offers = [_warmer_starts(case, unit, slot) for slot in model.slots]
    if sum(len(stops) for slot in offers for _, stops in slot) <= _MOST_PAIRS_PER_UNIT:
        offers = [[(cost, (stop,)) for cost, stops in slot for stop in stops] for slot in offers]
    claims_on: dict[tuple[int, ...], list[Any]] = {}
    for slot, tiers in enumerate(offers):
        yield coldest * model.started[slot, index]
        yield unit.stop_cost * model.stopped[slot, index]
        claims = [model.warmer_start[slot, index, stops[0]] for _, stops in tiers]
        for (cost, stops), claim in zip(tiers, claims, strict=True):
            claims_on.setdefault(stops, []).append(claim)
            yield (cost - coldest) * claim
        if claims:
            model.one_start_tier[slot, index] = quicksum(claims) <= model.started[slot, index]
    for row, (stops, claims) in enumerate(claims_on.items()):
        stopped = quicksum(model.stopped[stop, index] if stop >= 0 else 1 for stop in stops)
        for part in [claims] if len(stops) == 1 else [[claim] for claim in claims]:
            model.recent_stop[index, row, part[0].index()[0]] = quicksum(part) <= stopped


def _warmer_starts(case: Case, unit: Unit, slot: int) -> list[tuple[float, tuple[int, ...]]]:
    """Each cost below the coldest, with the slots of the stops that earn it; -1 is earlier."""
    tiers, found = [(0.0, unit.start_cost), *unit.colder_starts], []
    rested_h = unit.initial_state_h if unit.initially_on is False else None
    for (least_h, cost), (most_h, _) in pairwise(tiers):
        soonest = max(1, whole_slots(case, max(least_h, unit.min_down_h)))
        stops = [slot - rest for rest in range(soonest, min(whole_slots(case, most_h), slot + 1))]
        if rested_h is not None and least_h <= rested_h + slot * case.slot_h + 1e-9 < most_h:
            stops.append(-1)
        if stops and cost < tiers[-1][1]:
            found.append((cost, tuple(stops)))
    return found


def price_the_slacks(model: ConcreteModel, case: Case) -> None:
    highest = max(unit.mean_cost_per_mwh for unit in case.spec.fleet)
    per_mw = case.slot_h * max(_LEAST_LOST_LOAD_PER_MWH, _LOST_LOAD_PER_COSTLIEST_UNIT * highest)
    per_slot = per_mw * _INSECURITY_PER_PEAK_LOAD * case.load_mw.sum(axis=1).max()
    imbalance_mw = quicksum(model.unserved_mw.values()) + quicksum(model.surplus_mw.values())
    imbalance_mw += _OVERLOAD_PER_LOST_LOAD * quicksum(model.overload_mw.values())
    broken = quicksum(model.insecurity.values()) + quicksum(model.rule_short.values())
    model.cost.expr += per_mw * imbalance_mw + per_slot * broken
