"""Storage: power and energy, (44) to (47), and the modes of pumped hydro."""

from typing import Any

import numpy as np
from pyomo.environ import Binary, ConcreteModel, NonNegativeReals, Set, Var

from testbed.case.model import Case
from testbed.dispatch.formulation.products import add_reserve


def add_storage(model: ConcreteModel, case: Case) -> None:
    stores = case.spec.storage
    model.charging = Var(model.slots, model.stores, domain=Binary)
    model.charge_mw = Var(model.slots, model.stores, domain=NonNegativeReals)
    model.discharge_mw = Var(model.slots, model.stores, domain=NonNegativeReals)
    add_reserve(model, case, "storage_")
    model.stored_mwh = Var(
        model.slots,
        model.stores,
        bounds=lambda _, slot, store: (stores[store].min_energy_mwh, stores[store].energy_mwh),
    )
    needed_mw = case.inertial_power_mw.tolist()
    model.inertial_mw = Var(model.slots, model.stores, bounds=lambda _, t, s: (0, needed_mw[s]))
    wider = range(1, len(case.rocof_limits))
    model.wider_inertial_mw = Var(
        model.slots, model.stores, wider, bounds=lambda _, t, s, k: (0, needed_mw[s])
    )
    limit_power(model, case)
    carry_energy(model, case)
    run_pumped_hydro(model, case)


def inertial_mw(model: ConcreteModel, at: tuple[int, int], rocof_limit: int) -> Any:
    """The inertia that counts under one of `Case.rocof_limits`, as its power at the first."""
    return model.wider_inertial_mw[*at, rocof_limit] if rocof_limit else model.inertial_mw[at]


def inertia_mws(m: ConcreteModel, case: Case, at: tuple[int, int], mws: float, limit: int) -> Any:
    """What counts of `mws` of a store's inertia, under one of `Case.rocof_limits`."""
    if case.synchronous_stores[at[1]]:
        return mws * (m.charging[at] + m.generating[at])
    return mws / case.inertial_power_mw.item(at[1]) * inertial_mw(m, at, limit)


def limit_power(model: ConcreteModel, case: Case) -> None:
    power_mw = case.storage_power_mw.tolist()

    @model.Constraint(model.slots, model.stores)
    def charge_limit(m: ConcreteModel, slot: int, store: int) -> Any:
        return m.charge_mw[slot, store] <= power_mw[slot][store] * m.charging[slot, store]

    @model.Constraint(model.slots, model.stores)
    def discharge_limit(m: ConcreteModel, slot: int, store: int) -> Any:
        return m.discharge_mw[slot, store] <= power_mw[slot][store] * (1 - m.charging[slot, store])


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
        stated_mwh, stored_mwh = store.final_energy_mwh, m.stored_mwh[case.slots - 1, index]
        final_mwh = store.initial_energy_mwh if stated_mwh is None else stated_mwh
        # Whole slots of pumping may not add up to it exactly.
        is_floor = store.synchronous or store.may_end_fuller
        return stored_mwh >= final_mwh if is_floor else stored_mwh == final_mwh


def run_pumped_hydro(model: ConcreteModel, case: Case) -> None:
    """It pumps, generates or stands still, and `charging` says whether it pumps."""
    model.pumped = Set(initialize=np.flatnonzero(case.synchronous_stores).tolist())
    model.generating = Var(model.slots, model.pumped, domain=Binary)

    @model.Constraint(model.slots, model.pumped)
    def one_mode(m: ConcreteModel, slot: int, store: int) -> Any:
        return m.charging[slot, store] + m.generating[slot, store] <= 1

    @model.Constraint(model.slots, model.pumped)
    def least_pumping(m: ConcreteModel, slot: int, index: int) -> Any:
        least_mw = case.stores.min_pumping_mw.item(index)
        return m.charge_mw[slot, index] >= least_mw * m.charging[slot, index]
