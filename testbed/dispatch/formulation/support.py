"""The few sums through which a schedule acts on frequency."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, Set, Var

from testbed.arrays import Floats
from testbed.dispatch.formulation.commitment import commitment_bounds
from testbed.dispatch.formulation.products import reserve_variables
from testbed.dispatch.formulation.storage import inertia_mws
from testbed.dynamics.system import System


def most_support(system: System) -> Floats:
    """With every unit online that can be, and every reserve at its cap, [slot, lever]."""
    case = system.case
    can_run = commitment_bounds(case)[1]
    cap_mw = system.caps_mw(np.s_[:], can_run)
    return np.hstack([can_run @ system.unit_mws, *[cap_mw @ system.pooling] * system.ways])


def add_support(model: ConcreteModel, system: System) -> None:
    """The levers are each region's committed kinetic energy, then each pool's reserve.

    Where downward reserve is scheduled, each pool's follows.
    """
    most, regions = most_support(system), len(model.regions)
    model.levers = Set(initialize=range(most.shape[1]))
    model.support = Var(model.slots, model.levers, bounds=lambda _, *at: (0, most[at]))
    # A slack, fixed at 0 until a day proves infeasible. It then shows where.
    model.insecurity = Var(model.slots, bounds=(0, 0))
    # A solver only learns of variables that some row holds. No cut ever needs more than this.
    model.insecurity_cap = Constraint(model.slots, rule=lambda m, slot: m.insecurity[slot] <= 1e3)
    units = range(len(model.units))
    everything = range(len(system.case.homes))
    stores = everything[len(everything) - len(model.stores) :]
    sums = [
        inertia_terms(model, system, t, units) + reserve_terms(model, system, t, everything)
        for t in model.slots
    ]
    of_stores = [inertia_terms(model, system, slot, stores) for slot in model.slots]

    @model.Constraint(model.slots, model.levers)
    def support_sum(m: ConcreteModel, slot: int, lever: int) -> Any:
        return m.support[slot, lever] - sums[slot][lever] == 0

    @model.Expression(model.slots, model.levers)
    def inertia_and_reserve(m: ConcreteModel, slot: int, lever: int) -> Any:
        """The same with the stores' inertia, which the public `support` leaves out."""
        return m.support[slot, lever] + (of_stores[slot][lever] if lever < regions else 0)


def inertia_terms(
    m: ConcreteModel,
    system: System,
    slot: int,
    resources: Iterable[int],
    shares: Floats | None = None,
    rocof_limit: int = 0,
) -> list[Any]:
    """Of the units and stores among these, by region; of each its share in `shares`, [resource]."""
    case, terms = system.case, [list[Any]() for _ in m.regions]
    for index in resources:
        region, position = case.homes[index].argmax(), case.kind_and_position[index][1]
        share = 1 if shares is None else shares.item(index)
        mws = share * system.installed_mws.item(index, region)
        if not (mws and case.survives[index]):
            continue
        if index < len(m.units):
            terms[region].append(mws * m.committed[slot, index])
        else:
            terms[region].append(inertia_mws(m, case, (slot, position), mws, rocof_limit))
    return [sum(each) for each in terms]


def reserve_terms(
    m: ConcreteModel,
    system: System,
    slot: int,
    resources: Iterable[int],
    shares: Floats | None = None,
) -> list[Any]:
    """The same of their reserve, by pool, upward and then downward."""
    terms = [list[Any]() for _ in system.pools * system.ways]
    for index in (product for host in resources for product in system.case.products.of[host]):
        if (pool := system.pool_of.item(index)) >= 0:
            share = 1 if shares is None else shares.item(system.case.products.hosts[index])
            for way, variable in enumerate(reserve_variables(m, system.case, slot, index)):
                terms[way * len(system.pools) + pool].append(share * variable)
    return [sum(each) for each in terms]
