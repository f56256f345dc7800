"""The few sums through which a schedule acts on frequency."""

from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, Set, Var

from testbed.arrays import Floats
from testbed.dispatch.commitment import commitment_bounds
from testbed.dynamics.system import System


def most_support(system: System) -> Floats:
    """With every unit online that can be, and every reserve at its cap, [slot, lever]."""
    case = system.case
    can_run = commitment_bounds(case)[1]
    cap_mw = case.reserve_cap_mw.copy()
    cap_mw[:, : can_run.shape[1]] *= can_run
    return np.hstack([can_run @ system.unit_mws, cap_mw @ system.pooling])


def add_support(model: ConcreteModel, system: System) -> None:
    """The levers are each region's committed kinetic energy, then each pool's reserve."""
    most, regions = most_support(system), len(model.regions)
    model.levers = Set(initialize=range(most.shape[1]))
    model.support = Var(model.slots, model.levers, bounds=lambda _, *at: (0, most[at]))
    # Shut, until a day proves impossible and it has to say where.
    model.insecurity = Var(model.slots, bounds=(0, 0))
    # A solver only learns of variables that some row holds. No cut ever needs more than this.
    model.insecurity_cap = Constraint(model.slots, rule=lambda m, slot: m.insecurity[slot] <= 1e3)
    reserves = [
        *((model.reserve_mw, unit) for unit in model.units),
        *((model.plant_reserve_mw, plant) for plant in model.plants),
        *((model.storage_reserve_mw, store) for store in model.stores),
    ]

    @model.Constraint(model.slots, model.levers)
    def support_sum(m: ConcreteModel, slot: int, lever: int) -> Any:
        if lever < regions:
            energies = enumerate(system.unit_mws[:, lever].tolist())
            total = sum(mws * m.committed[slot, unit] for unit, mws in energies if mws)
        else:
            members = (reserves[i] for i in np.flatnonzero(system.pooling[:, lever - regions]))
            total = sum(variable[slot, index] for variable, index in members)
        return m.support[slot, lever] == total

    mws_per_mw = system.storage_mws / np.maximum(system.case.inertial_power_mw, 1e-9)[:, None]

    @model.Expression(model.slots, model.levers)
    def inertia_and_reserve(m: ConcreteModel, slot: int, lever: int) -> Any:
        """The same with the stores' inertia, which the public `support` leaves out."""
        stores = enumerate(mws_per_mw[:, lever].tolist() if lever < regions else [])
        return m.support[slot, lever] + sum(k * m.inertial_mw[slot, s] for s, k in stores if k)
