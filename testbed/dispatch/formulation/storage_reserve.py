"""What stands behind a store's reserve and inertia: headroom, energy, and a running machine."""

from typing import Any

from pyomo.environ import Any as AnySet
from pyomo.environ import ConcreteModel, Constraint

from testbed.case.model import Case
from testbed.dispatch.formulation.products import product_mw
from testbed.dispatch.formulation.storage import inertial_mw


def back_storage_reserve(model: ConcreteModel, case: Case) -> None:
    model.storage_headroom, model.reserve_energy = Constraint(AnySet), Constraint(AnySet)
    first = len(case.homes) - len(model.stores)
    for index, store in enumerate(case.spec.storage):
        products = case.products.of[first + index]
        for slot in model.slots:
            up_mw = {p: product_mw(model, case, slot, p) for p in products}
            downward = products if case.judges_rises else []
            down_mw = {p: product_mw(model, case, slot, p, "down_") for p in downward}
            limits = _of_a_machine if store.synchronous else _of_a_converter
            for row, limit in enumerate(limits(model, case, slot, index, up_mw, down_mw)):
                if limit is not True:
                    model.storage_headroom[slot, index, row] = limit
            _back_with_energy(model, case, slot, index, up_mw, down_mw)


def _of_a_converter(
    m: ConcreteModel, case: Case, slot: int, store: int, up: dict[int, Any], down: dict[int, Any]
) -> list[Any]:
    """It has no rotor to draw on: its inertia is power, within its rating."""
    at, power_mw = (slot, store), case.storage_power_mw.item(slot, store)
    output_mw, up_mw = m.discharge_mw[at] - m.charge_mw[at], m.storage_reserve_mw[at]
    rows = [m.discharge_mw[at] + up_mw <= power_mw]
    for index, limit in enumerate(case.rocof_limits):
        drawn_mw = limit / case.rocof_limits[0] * inertial_mw(m, at, index)
        rows.append(output_mw + up_mw + drawn_mw <= power_mw)
        if down:
            rows.append(m.storage_down_reserve_mw[at] + drawn_mw - output_mw <= power_mw)
    return rows


def _of_a_machine(
    m: ConcreteModel, case: Case, slot: int, store: int, up: dict[int, Any], down: dict[int, Any]
) -> list[Any]:
    """Its governor acts while it generates. Its blocks are its pumps' trip."""
    at, least_mw = (slot, store), case.spec.storage[store].min_output_mw

    def summed(held_mw: dict[int, Any], tripping: bool) -> Any:
        return sum(mw for p, mw in held_mw.items() if case.products.trips_pumps[p] == tripping)

    most_mw = case.storage_power_mw.item(at) * m.generating[at]
    return [
        m.discharge_mw[at] + summed(up, False) <= most_mw,
        summed(up, True) <= m.charge_mw[at],
        m.discharge_mw[at] - summed(down, False) >= least_mw * m.generating[at],
        summed(down, True) <= 0,
    ]


def _back_with_energy(
    m: ConcreteModel, case: Case, slot: int, index: int, up: dict[int, Any], down: dict[int, Any]
) -> None:
    """What its products must last for is in store throughout the slot, so at both its ends."""
    store = case.spec.storage[index]
    given_mwh, taken_mwh = (
        sum(mw * case.products.backing_h.item(p) for p, mw in held_mw.items())
        for held_mw in (up, down)
    )
    for moment, at in (("start", slot - 1), ("end", slot)):
        stored_mwh = m.stored_mwh[at, index] if at >= 0 else store.initial_energy_mwh
        rows = [given_mwh / store.discharge_efficiency <= stored_mwh - store.min_energy_mwh]
        if down:
            rows.append(stored_mwh + taken_mwh * store.charge_efficiency <= store.energy_mwh)
        for way, row in enumerate(rows):
            if row is not True:
                m.reserve_energy[slot, index, moment, way] = row
