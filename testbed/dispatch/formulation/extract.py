"""Read a solved model's variables into arrays."""

from dataclasses import replace

import numpy as np
from pyomo.environ import ConcreteModel, Var, value

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import KINDS, Plan, Schedule
from testbed.dispatch.formulation.products import WAYS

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
    downward = [f"{kind}down_reserve_mw" for kind in KINDS] * case.judges_rises
    running = np.ones((case.slots, len(case.spec.storage)))
    pumped = case.synchronous_stores
    running[:, pumped] = read(model.charging)[:, pumped] + read(model.generating)
    schedule = Schedule(
        committed=committed,
        output_mw=committed * least_mw + (committed > 0) * read(model.above_min_mw),
        reserve_mw=(committed > 0) * read(model.reserve_mw),
        plant_output_mw=read(model.plant_output_mw),
        plant_reserve_mw=read(model.plant_reserve_mw),
        storage_output_mw=read(model.discharge_mw) - read(model.charge_mw),
        storage_reserve_mw=read(model.storage_reserve_mw),
        stored_mwh=read(model.stored_mwh),
        flow_mw=values(model.flow_mw, case.slots).round(_DECIMALS),
        **{name: read(getattr(model, name)) for name in downward},
        storage_running=running.round() if whole else running,
    )
    totals_mw, shares = (schedule.all_reserve_mw, schedule.all_down_reserve_mw), {}
    for way, total_mw in zip(WAYS[: 1 + case.judges_rises], totals_mw, strict=False):
        own_mw = read(getattr(model, f"offer_{way}reserve_mw"))
        host_mw = total_mw[:, case.products.offer_hosts]
        shares[f"offer_{way}share"] = (own_mw / np.maximum(host_mw, 1e-9)).clip(max=1)
    return replace(schedule, **shares)


def read_plan(model: ConcreteModel, case: Case) -> Plan:
    """Its gap is not known yet."""
    costs = (model.energy_cost, model.commitment_cost, model.reserve_cost)
    return Plan(read_schedule(model, case), "feasible", 1.0, *map(value, costs))
