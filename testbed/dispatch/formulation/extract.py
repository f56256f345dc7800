"""Read a solved model's variables into arrays."""

import numpy as np
from pyomo.environ import ConcreteModel, Var, value

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.resources import KINDS
from testbed.case.schedule import Plan, Schedule

_DECIMALS = 6  # a watt: what is below it is the solver's rounding


def values(variable: Var, slots: int) -> Floats:
    """[slot, item]"""
    flat = np.array([entry.value or 0.0 for entry in variable.values()], dtype=float)
    return flat.reshape(slots, len(flat) // slots)


def read_schedule(model: ConcreteModel, case: Case, whole: bool = True) -> Schedule:
    """Unless `whole`, `committed` holds the relaxation's fractions."""

    def read(variable: Var) -> Floats:
        return values(variable, case.slots).round(_DECIMALS).clip(min=0) + 0.0

    committed: np.ndarray = read(model.committed) > 0.5 if whole else read(model.committed)
    least_mw = np.array([unit.min_output_mw for unit in case.spec.fleet])
    output_mw = (
        committed * least_mw + (committed > 0) * read(model.above_min_mw),
        read(model.plant_output_mw),
        read(model.discharge_mw) - read(model.charge_mw),
    )
    running, pumped = np.ones((case.slots, len(model.stores))), case.synchronous_stores
    running[:, pumped] = read(model.charging)[:, pumped] + read(model.generating)

    def reserve(way: str, online: Floats | float) -> tuple[Floats, Floats]:
        held_mw = online * np.hstack([read(model.component(f"{k}{way}reserve_mw")) for k in KINDS])
        offers_mw = read(model.component(f"offer_{way}reserve_mw"))
        return held_mw, case.products.offer_shares(offers_mw, held_mw).clip(max=1)

    up_mw, share = reserve("", case.from_units(committed > 0, others=1))
    down_mw, down_share = reserve("down_", 1) if case.judges_rises else (0 * up_mw, 0 * share)
    return Schedule(
        committed=committed,
        all_output_mw=np.hstack(output_mw),
        all_reserve_mw=up_mw,
        all_down_reserve_mw=down_mw,
        offer_share=share,
        offer_down_share=down_share,
        flow_mw=values(model.flow_mw, case.slots).round(_DECIMALS),
        stored_mwh=read(model.stored_mwh),
        storage_running=running.round() if whole else running,
    )


def read_plan(model: ConcreteModel, case: Case) -> Plan:
    """Its gap is not known yet."""
    costs = (model.energy_cost, model.commitment_cost, model.reserve_cost)
    return Plan(read_schedule(model, case), "feasible", 1.0, *map(value, costs))
