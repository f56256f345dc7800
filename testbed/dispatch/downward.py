"""Downward reserve: footroom, curtailment, and room to charge."""

from typing import Any

from pyomo.environ import ConcreteModel, Var

from testbed.case.model import Case
from testbed.dispatch.output import footroom_mw, reserve_caps_mw


def add_downward_reserve(model: ConcreteModel, case: Case) -> None:
    units, plants, stores = reserve_caps_mw(case)
    model.down_reserve_mw = Var(model.slots, model.units, bounds=lambda _, *at: (0, units[at]))
    model.plant_down_reserve_mw = Var(
        model.slots, model.plants, bounds=lambda _, *at: (0, plants[at])
    )
    model.storage_down_reserve_mw = Var(
        model.slots, model.stores, bounds=lambda _, *at: (0, stores[at])
    )

    @model.Constraint(model.slots, model.units)
    def footroom(m: ConcreteModel, slot: int, unit: int) -> Any:
        return m.down_reserve_mw[slot, unit] <= footroom_mw(m, case, slot, unit)

    @model.Constraint(model.slots, model.units)
    def down_droop(m: ConcreteModel, slot: int, unit: int) -> Any:
        return m.down_reserve_mw[slot, unit] <= float(units[slot, unit]) * m.committed[slot, unit]

    @model.Constraint(model.slots, model.plants)
    def room_to_curtail(m: ConcreteModel, slot: int, plant: int) -> Any:
        left_mw = m.plant_output_mw[slot, plant] - m.plant_down_reserve_mw[slot, plant]
        return left_mw >= case.series.plant_min_mw[slot, plant]

    limit_to_the_room_to_charge(model, case)


def limit_to_the_room_to_charge(model: ConcreteModel, case: Case) -> None:
    """In power, beside the store's inertia; and in energy, for a slot at both its ends."""
    stores = case.spec.storage

    @model.Constraint(model.slots, model.stores)
    def room_to_charge(m: ConcreteModel, slot: int, store: int) -> Any:
        drawn_mw = m.charge_mw[slot, store] - m.discharge_mw[slot, store]
        held_mw = m.storage_down_reserve_mw[slot, store] + m.inertial_mw[slot, store]
        return drawn_mw + held_mw <= case.storage_power_mw.item(slot, store)

    @model.Constraint(model.slots, model.stores, ["start", "end"])
    def room_to_store(m: ConcreteModel, slot: int, index: int, moment: str) -> Any:
        store, at = stores[index], slot - (moment == "start")
        stored_mwh = m.stored_mwh[at, index] if at >= 0 else store.initial_energy_mwh
        taken_mwh = m.storage_down_reserve_mw[slot, index] * case.slot_h * store.charge_efficiency
        return stored_mwh + taken_mwh <= store.energy_mwh
