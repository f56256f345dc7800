"""Turn the model's objective into the price of changing a given schedule.

No change earns money unless the case says so. So the given schedule is the cheapest wherever it
will do, and a repair does not become a new dispatch.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, ConstraintList, NonNegativeReals, VarList, quicksum

from testbed.arrays import Floats
from testbed.case.equipment import Storage
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.cost import costs_of
from testbed.dispatch.formulation.balance import outputs_mw
from testbed.dispatch.formulation.cost import CostCurve, cost_curve, running_terms
from testbed.dispatch.formulation.products import reserve_variables

# Per MWh, and per hour online. It keeps a change that costs nothing from being made for nothing.
_MOVE_PENALTY = 0.01
_FIXED_PENALTY = 10_000  # per MWh, for correcting the rounding of a resource that may not be moved
MISSED_AIM_PENALTY = _FIXED_PENALTY  # per MWh of a store's final energy; dearer than any unit
# The gap is taken of the repair's cost plus this share of the day's. On the first alone, a repair
# that costs next to nothing would have to be proven to the last cent.
_SHARE_OF_THE_DAY = 0.1


def gap_offset(case: Case, given: Schedule) -> float:
    return _SHARE_OF_THE_DAY * abs(sum(costs_of(case, given).totals))


def price_the_changes(
    given: Schedule, rounding_mw: Floats, model: ConcreteModel, case: Case
) -> None:
    """`rounding_mw` is how far each resource may be moved even if it is fixed, [resource]."""
    model.change, model.change_at_least = VarList(domain=NonNegativeReals), ConstraintList()
    changes = _Changes(model, case, given)
    terms = (
        *changes.of_outputs(rounding_mw),
        *changes.of_commitment(),
        *changes.of_reserve(),
        *changes.of_links(),
    )
    model.cost.expr = quicksum(terms) + gap_offset(case, given)


def price_missed_aims(stores: Sequence[Storage], model: ConcreteModel, case: Case) -> None:
    """`stores` have the final energies that the case leaves open. Call it after the above."""
    for index, store in enumerate(stores):
        miss_mwh, above_mwh = (
            model.change.add(),
            model.stored_mwh[case.slots - 1, index] - store.aim_mwh,
        )
        model.change_at_least.add(miss_mwh >= -above_mwh)
        if not store.ends_at_least:
            model.change_at_least.add(miss_mwh >= above_mwh)
        model.cost.expr += MISSED_AIM_PENALTY * miss_mwh


class _Changes:
    def __init__(self, model: ConcreteModel, case: Case, given: Schedule) -> None:
        self._model, self._case, self._given = model, case, given
        self._costs = costs_of(case, given)

    def _rise(self, amount: Any, given: float) -> Any:
        """How far it is above what was given, or else 0."""
        rise = self._model.change.add()
        self._model.change_at_least.add(rise >= amount - given)
        return rise

    def _moved(
        self, amount: Any, given: float, span: tuple[float, float], up: float, down: float
    ) -> Any:
        """The cost of a move within `span`, at these prices per MWh."""
        if given <= span[0]:
            rise = amount - given
        else:
            rise = 0 if given >= span[1] else self._rise(amount, given)
        fall = rise - (amount - given)
        return self._case.slot_h * ((up + _MOVE_PENALTY) * rise + (down + _MOVE_PENALTY) * fall)

    def of_outputs(self, rounding_mw: Floats) -> Iterator[Any]:
        m, case, given = self._model, self._case, self._given
        least_mw, most_mw = case.output_range_mw()
        case.by_kind(least_mw).units[:] = case.least_mw.clip(max=0)  # it may stop
        curves, given_mw = [cost_curve(unit) for unit in case.spec.fleet], given.all_output_mw
        for slot in m.slots:
            pairs = zip(case.spec.resources, outputs_mw(m, case, slot), strict=True)
            for index, (resource, output_mw) in enumerate(pairs):
                at, up, down = (slot, index), resource.up_price_per_mwh, resource.down_price_per_mwh
                span, was_mw = (least_mw.item(at), most_mw.item(at)), given_mw.item(at)
                if up is None:  # its own cost, which is at least what it would pay back
                    up = max(-down, 0)
                    yield self._added_cost(slot, index, curves, up * (output_mw - was_mw))
                if not resource.movable:
                    up, down, slack_mw = _FIXED_PENALTY, _FIXED_PENALTY, rounding_mw.item(index)
                    m.change_at_least.add((was_mw - slack_mw, output_mw, was_mw + slack_mw))
                yield self._moved(output_mw, was_mw, span, up, down)

    def _added_cost(self, slot: int, index: int, curves: list[CostCurve], paid_per_h: Any) -> Any:
        """What a change adds to a resource's own running cost, beyond what is paid already."""
        m, case = self._model, self._case
        if not (terms := list(running_terms(m, case, curves, slot, index))):
            return 0
        per_hour = quicksum(price * amount for price, amount in terms)
        return self._rise(
            case.slot_h * (per_hour - paid_per_h), self._costs.running.item(slot, index)
        )

    def of_commitment(self) -> Iterator[Any]:
        m, case = self._model, self._case
        for index, unit in enumerate(case.spec.units):
            yield self._rise(m.switching_cost[index], self._costs.switching.item(index))
            idling = 0 if unit.up_price_per_mwh is None else unit.idling_cost_per_h
            for slot, on in enumerate(self._given.committed[:, index].tolist()):
                yield self._moved(m.committed[slot, index], int(on), (0, 1), idling, 0)
                if not unit.movable:
                    m.committed[slot, index].bounds = int(on), int(on)

    def of_reserve(self) -> Iterator[Any]:
        """Reserve that is released has been paid for."""
        m, case, products = self._model, self._case, self._case.products
        given_mw, caps_mw = products.held_mw(self._given), case.product_cap_mw
        for slot, product in np.argwhere((caps_mw > 0) & ~products.follows_droop).tolist():
            for way, held_mw in enumerate(reserve_variables(m, case, slot, product)):
                span, price = (0, caps_mw.item(slot, product)), products.prices.item(way, product)
                yield self._moved(held_mw, given_mw[way].item(slot, product), span, price, 0)

    def of_links(self) -> Iterator[Any]:
        """AC flows follow the outputs. They bear the penalty too, so that none drifts."""
        for at, flow_mw in self._model.flow_mw.items():
            yield self._moved(flow_mw, self._given.flow_mw.item(at), flow_mw.bounds, 0, 0)
