"""Storage: power, energy, and the energy behind its reserve, (44) to (47)."""

from typing import Any

from pyomo.environ import Binary, ConcreteModel, NonNegativeReals, Var

from testbed.case.model import Case
from testbed.dispatch.output import reserve_caps_mw


def add_storage(model: ConcreteModel, case: Case) -> None:
    stores = case.spec.storage
    cap_mw = reserve_caps_mw(case)[2]
    model.charging = Var(model.slots, model.stores, domain=Binary)
    model.charge_mw = Var(model.slots, model.stores, domain=NonNegativeReals)
    model.discharge_mw = Var(model.slots, model.stores, domain=NonNegativeReals)
    model.storage_reserve_mw = Var(
        model.slots, model.stores, bounds=lambda _, slot, store: (0, cap_mw[slot, store])
    )
    model.stored_mwh = Var(
        model.slots,
        model.stores,
        bounds=lambda _, slot, store: (stores[store].min_energy_mwh, stores[store].energy_mwh),
    )
    limit_power(model, case)
    carry_energy(model, case)
    back_reserve_with_energy(model, case)
    back_inertia_with_headroom(model, case)


def limit_power(model: ConcreteModel, case: Case) -> None:
    power_mw = case.storage_power_mw.tolist()

    @model.Constraint(model.slots, model.stores)
    def charge_limit(m: ConcreteModel, slot: int, store: int) -> Any:
        return m.charge_mw[slot, store] <= power_mw[slot][store] * m.charging[slot, store]

    @model.Constraint(model.slots, model.stores)
    def discharge_limit(m: ConcreteModel, slot: int, store: int) -> Any:
        return m.discharge_mw[slot, store] <= power_mw[slot][store] * (1 - m.charging[slot, store])

    @model.Constraint(model.slots, model.stores)
    def storage_headroom(m: ConcreteModel, slot: int, store: int) -> Any:
        return (
            m.discharge_mw[slot, store] + m.storage_reserve_mw[slot, store] <= power_mw[slot][store]
        )


def carry_energy(model: ConcreteModel, case: Case) -> None:
    @model.Constraint(model.slots, model.stores)
    def energy(m: ConcreteModel, slot: int, index: int) -> Any:
        store = case.spec.storage[index]
        before_mwh = m.stored_mwh[slot - 1, index] if slot else store.initial_energy_mwh
        gain_mw = (
            m.charge_mw[slot, index] * store.charge_efficiency
            - m.discharge_mw[slot, index] / store.discharge_efficiency
        )
        return m.stored_mwh[slot, index] == before_mwh + gain_mw * case.slot_h

    @model.Constraint(model.stores)
    def final_energy(m: ConcreteModel, index: int) -> Any:
        store = case.spec.storage[index]
        final_mwh = store.final_energy_mwh
        return m.stored_mwh[case.slots - 1, index] == (
            store.initial_energy_mwh if final_mwh is None else final_mwh
        )


def back_reserve_with_energy(model: ConcreteModel, case: Case) -> None:
    """A slot's worth of the reserve is in store throughout the slot, so at both its ends."""

    @model.Constraint(model.slots, model.stores, ["start", "end"])
    def reserve_energy(m: ConcreteModel, slot: int, index: int, moment: str) -> Any:
        store, at = case.spec.storage[index], slot - (moment == "start")
        stored_mwh = m.stored_mwh[at, index] if at >= 0 else store.initial_energy_mwh
        needed_mwh = m.storage_reserve_mw[slot, index] * (case.slot_h / store.discharge_efficiency)
        return needed_mwh <= stored_mwh - store.min_energy_mwh


def back_inertia_with_headroom(model: ConcreteModel, case: Case) -> None:
    """A converter has no rotor to draw on: its inertia is power, within its rating."""
    needed_mw = case.inertial_power_mw.tolist()
    model.inertial_mw = Var(model.slots, model.stores, bounds=lambda _, t, s: (0, needed_mw[s]))

    @model.Constraint(model.slots, model.stores)
    def inertia_headroom(m: ConcreteModel, slot: int, store: int) -> Any:
        output_mw = m.discharge_mw[slot, store] - m.charge_mw[slot, store]
        held_mw = m.storage_reserve_mw[slot, store] + m.inertial_mw[slot, store]
        return output_mw + held_mw <= case.storage_power_mw.item(slot, store)
