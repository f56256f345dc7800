"""The case's standing rules, as rows of the model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.environ import Any as AnySet
from pyomo.environ import ConcreteModel, Constraint, Set, Var, quicksum

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.rules import Rule
from testbed.dispatch.formulation.balance import line_flows_mw, outputs_mw
from testbed.dispatch.formulation.support import inertia_terms, reserve_terms
from testbed.dynamics.system import System
from testbed.security.losses import losses_of


def add_rules(model: ConcreteModel, system: System) -> None:
    """Each is stated on `support`, so that the prices of inertia and reserve include it."""
    case = system.case
    model.rules = Set(initialize=range(len(case.spec.rules)))
    # Fixed at 0 like the other slacks; a share of the rule's own size.
    model.rule_short = Var(model.slots, model.rules, bounds=(0, 0))
    model.rule_helper = Var(AnySet, dense=False)
    model.standing_rule, model.rule_part = Constraint(AnySet), Constraint(AnySet)
    for index, rule in enumerate(case.spec.rules):
        inside = np.array([rule.covers(region) for region in case.region_names], float)
        for slot in model.slots:
            slack = rule_size(case, rule) * model.rule_short[slot, index]
            for row, spare in enumerate(_spare(model, system, slot, index, inside)):
                model.standing_rule[slot, index, row] = spare + slack >= 0


def rule_size(case: Case, rule: Rule) -> float:
    return float(rule.min_inertia_mws or rule.min_units or max(case.load_mw.sum(axis=1).max(), 1))


def _spare(
    m: ConcreteModel, system: System, slot: int, index: int, inside: Floats
) -> Iterator[Any]:
    """What must not be negative. `inside` is 1 for the rule's regions."""
    case, rule = system.case, system.case.spec.rules[index]
    if rule.min_inertia_mws:
        yield _inertia_mws(m, system, slot, inside) - rule.min_inertia_mws
    elif rule.min_units is not None:
        group = rule.units or [unit.name for unit in case.spec.units if rule.covers(unit.region)]
        online = (m.committed[slot, u] for u, it in enumerate(case.spec.units) if it.name in group)
        yield quicksum(online) - rule.min_units
    elif rule.min_reserve_fraction:
        yield from _reserve_to_spare_mw(m, system, slot, index, inside)
    else:
        yield -_non_synchronous_excess_mw(m, case, slot, index, inside)


def _inertia_mws(m: ConcreteModel, system: System, slot: int, inside: Floats) -> Any:
    """Before any loss, and so with the unit that is the contingency."""
    pumped = len(m.units) + len(m.plants) + np.flatnonzero(system.case.synchronous_stores)
    of_stores = inertia_terms(m, system, slot, pumped.tolist())
    left_out_mws = system.installed_mws @ inside * ~system.case.survives
    return quicksum(
        m.support[slot, region] + of_stores[region] for region in np.flatnonzero(inside).tolist()
    ) + quicksum(mws * m.committed[slot, u] for u, mws in enumerate(left_out_mws.tolist()) if mws)


def _import_mw(m: ConcreteModel, case: Case, slot: int, inside: Floats, ties: np.ndarray) -> Any:
    """Net, over the marked ties."""
    signs = -(case.tie_incidence @ inside) * ties
    crossing = np.flatnonzero(signs)
    [flows_mw] = line_flows_mw(m, case, crossing, [slot])
    return quicksum(sign * mw for sign, mw in zip(signs[crossing].tolist(), flows_mw, strict=True))


def _reserve_to_spare_mw(
    m: ConcreteModel, system: System, slot: int, index: int, inside: Floats
) -> Iterator[Any]:
    """After each loss. Its size is what the rule's regions lose, a tie's import included."""
    case, losses, regions = system.case, losses_of(system.case), len(m.regions)
    pools = np.flatnonzero(inside[system.pool_region]).tolist()
    held_mw = quicksum(m.support[slot, regions + pool] for pool in pools)
    for trips, opens, fixed_mw in zip(
        losses.trips, losses.opens, losses.fixed_mw[slot], strict=True
    ):
        members = np.flatnonzero(trips * (case.homes @ inside)).tolist()
        struck = np.flatnonzero(((fixed_mw > 0) | (trips @ case.homes > 0)) * inside).tolist()
        if not (struck or (opens * (case.tie_incidence @ inside)).any()):
            continue
        outputs = zip(trips[members].tolist(), outputs_mw(m, case, slot, members), strict=True)
        size_mw = float(fixed_mw @ inside) + quicksum(share * mw for share, mw in outputs)
        size_mw += _import_mw(m, case, slot, inside, opens)
        size_mw -= quicksum(m.loss_relief_mw[slot, region] for region in struck)
        lost_mw = quicksum(reserve_terms(m, system, slot, members, trips)[: len(system.pools)])
        yield held_mw - lost_mw - case.spec.rules[index].min_reserve_fraction * size_mw


def _non_synchronous_excess_mw(
    m: ConcreteModel, case: Case, slot: int, index: int, inside: Floats
) -> Any:
    """A converter's infeed counts in full, and what it draws counts as load.

    The excess of each is the larger of two lines, since the allowed share is at most 1.
    """
    spec, share = case.spec, case.spec.rules[index].max_non_synchronous_fraction or 0.0
    outputs = [
        mw * here for mw, here in zip(outputs_mw(m, case, slot), case.homes @ inside, strict=True)
    ]
    first_store = len(m.units) + len(m.plants)
    plants, stores = outputs[len(m.units) : first_store], outputs[first_store:]
    links_mw = quicksum(outputs[len(spec.units) : len(spec.units) + len(spec.interconnectors)])
    two_way = [links_mw + _import_mw(m, case, slot, inside, case.dc_links)]
    excess_mw = quicksum(
        mw for mw, plant in zip(plants, spec.renewables, strict=True) if not plant.is_synchronous
    )
    for s, store in enumerate(spec.storage):
        if store.synchronous and spec.rules[index].covers(store.region):
            excess_mw -= share * m.charge_mw[slot, s]
        elif not store.synchronous:
            two_way.append(stores[s])
    for item, infeed_mw in enumerate(two_way):
        counted_mw = m.rule_helper[slot, index, item]
        m.rule_part[slot, index, item, "in"] = counted_mw >= infeed_mw
        m.rule_part[slot, index, item, "out"] = counted_mw >= share * infeed_mw
        excess_mw += counted_mw
    return excess_mw - share * float(case.load_mw[slot] @ inside)
