"""A resource's reserve is the sum of its products: its own response, and its further offers."""

from typing import Any

from pyomo.environ import Any as AnySet
from pyomo.environ import ConcreteModel, Constraint, Set, Var

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.resources import KINDS

WAYS = "", "down_"  # what the variables' names have before `reserve_mw`


def add_reserve(model: ConcreteModel, case: Case, kind: str, way: str = "") -> Floats:
    """Add the variable of one of `KINDS`, and give its caps, [slot, member]."""
    always = case.products.is_always_held[: len(case.homes)]
    least_mw, cap_mw = (
        case.by_kind(case.reserve_cap_mw * held)[list(KINDS).index(kind)]
        for held in (always, always | bool(model.holds_reserve))
    )
    members = model.component(f"{KINDS[kind].dimension}s")
    held = Var(model.slots, members, bounds=lambda _, *at: (least_mw[at], cap_mw[at]))
    model.add_component(f"{kind}{way}reserve_mw", held)
    return cap_mw


def add_offers(model: ConcreteModel, case: Case) -> None:
    """Once every resource has its total."""
    resources = len(case.homes)
    cap_mw = case.product_cap_mw * model.holds_reserve
    model.offers = Set(initialize=range(len(case.products.hosts) - resources))
    model.product_range = Constraint(AnySet)
    for way in WAYS[: 1 + case.judges_rises]:
        held = Var(model.slots, model.offers, bounds=lambda _, t, o: (0, cap_mw[t, resources + o]))
        model.add_component(f"offer_{way}reserve_mw", held)
        for host in sorted(set(case.products.hosts[resources:].tolist())):
            for slot in model.slots:
                own_mw = product_mw(model, case, slot, host, way)
                model.product_range[slot, host, way] = 0, own_mw, cap_mw.item(slot, host)


def product_mw(m: ConcreteModel, case: Case, slot: int, product: int, way: str = "") -> Any:
    resources = len(case.homes)
    if product >= resources:
        return getattr(m, f"offer_{way}reserve_mw")[slot, product - resources]
    kind, position = case.kind_and_position[product]
    total_mw = getattr(m, f"{kind}{way}reserve_mw")[slot, position]
    offers = case.products.of[product][1:]
    return total_mw - sum(product_mw(m, case, slot, o, way) for o in offers) if offers else total_mw


def reserve_variables(m: ConcreteModel, case: Case, slot: int, product: int) -> list[Any]:
    """Upward, and downward if that is scheduled."""
    return [product_mw(m, case, slot, product, way) for way in WAYS[: 1 + case.judges_rises]]
