"""The cheapest way to hold more inertia or reserve in one slot, at the prices of a repair."""

from dataclasses import replace

import numpy as np
from pyomo.environ import ConstraintList

from testbed.arrays import Floats
from testbed.case.equipment import Unit
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.formulation.extract import read_schedule
from testbed.dispatch.formulation.model import build_model
from testbed.dispatch.given.actions import actions_of
from testbed.dispatch.given.changes import price_the_changes
from testbed.dispatch.solvers.solver import solver_for
from testbed.dynamics.system import System

_GAP, _TIME_LIMIT_S = 1e-4, 5.0
_UNTIED = dict.fromkeys(["ramp_mw_per_h", "ramp_down_mw_per_h", "start_limit_mw", "stop_limit_mw"])
_UNTIED |= dict.fromkeys(["initial_state_h", "initial_output_mw"])


def holding_more(case: Case, given: Schedule, added: Floats) -> tuple[Schedule, float] | None:
    """`case` and `given` have one slot. `added` is inertia by region, then reserve by pool, which
    acts both ways.

    Gives the changed slot and its cost. Starts count in full, and ramps and minimum times not at
    all. None if the fleet has no room.
    """
    case = _by_itself(case, given)
    system, regions = System(case), len(case.region_names)
    model = build_model(system, priced_slacks=False, with_reserve=True)
    price_the_changes(given, np.zeros(len(case.homes)), model, case)
    solver, held = (
        solver_for(model, case.spec.dispatch.solver),
        system.inertia_and_reserve(given)[0],
    )
    model.more, costs = ConstraintList(), []
    # The first solve finds what the given slot's own breaches cost, which is not the remedy's.
    for more in (0 * held, np.hstack([added, np.tile(added[regions:], system.ways - 1)])):
        wanted = enumerate((held * (1 - 1e-6) + more).tolist())
        solver.add([model.more.add(model.inertia_and_reserve[0, k] >= mw) for k, mw in wanted])
        if solver.solve(_GAP, _TIME_LIMIT_S).cost is None:
            return None
        changed = read_schedule(model, case)
        costs.append(sum(each.cost for each in actions_of(case, given, changed)))
    return changed, costs[1] - costs[0]


def _by_itself(case: Case, given: Schedule) -> Case:
    """It starts in the given state, is in balance, and its stores keep to their plan."""
    spec, [after_mwh] = case.spec, given.stored_mwh
    units = tuple(map(_untied, spec.units, given.committed[0]))
    before_mwh = after_mwh + case.slot_h * case.stores.drawn_mw(given.storage_output_mw[0])
    stores = (
        store.model_copy(update={"initial_energy_mwh": before, "final_energy_mwh": after})
        for store, before, after in zip(spec.storage, before_mwh, after_mwh, strict=True)
    )
    spec = spec.model_copy(update={"units": units, "storage": tuple(stores), "rules": ()})
    load_mw = given.all_output_mw @ case.homes - given.flow_mw @ case.tie_incidence
    return replace(
        case,
        spec=spec,
        series=case.series._replace(load_mw=load_mw, spinning_reserve_mw=np.zeros(1)),
    )


def _untied(unit: Unit, is_on: bool) -> Unit:
    """Without what links it to other slots. One that can't start still can't."""
    kept = {} if unit.can_start else {"start_limit_mw": unit.start_limit_mw}
    return unit.model_copy(update=_UNTIED | kept | {"initially_on": bool(is_on)})
