"""The Pyomo model of (31), (32) and (37) to (48). Sets hold positions in the case's lists."""

from pyomo.environ import ConcreteModel, Param, Set, Var

from testbed.case.base import MOST_DISPATCHED_SLOTS, MOST_DISPATCHED_UNIT_SLOTS
from testbed.case.model import Case
from testbed.case.resources import KINDS
from testbed.dispatch.formulation import (
    balance,
    commitment,
    cost,
    output,
    products,
    rules,
    storage,
    storage_reserve,
    support,
)
from testbed.dynamics.system import System
from testbed.exceptions import InputError


def require_dispatchable(case: Case) -> None:
    """A case can be read and verified over more slots than a model can hold."""
    slots, resources = case.slots, len(case.spec.resources)
    if slots > MOST_DISPATCHED_SLOTS or slots * resources > MOST_DISPATCHED_UNIT_SLOTS:
        raise InputError(
            f"the case has {slots:,} slots for {resources:,} resources, too many to dispatch, "
            f"repair or price. The limits are {MOST_DISPATCHED_SLOTS:,} slots, and "
            f"{MOST_DISPATCHED_UNIT_SLOTS:,} for the two multiplied. Set day.start and day.end "
            "to a part of it, or run it day by day with `days`"
        )


def build_model(
    system: System, priced_slacks: bool, for_prices: bool = False, with_reserve: bool = False
) -> ConcreteModel:
    """Everything but the security limits, which act on the variables that `support` adds.

    `with_reserve` lets reserve be held though nothing in the case asks for it.
    """
    case, model = system.case, ConcreteModel()
    require_dispatchable(case)
    spec = case.spec
    model.holds_reserve = with_reserve or spec.buys_reserve
    model.slots = Set(initialize=range(case.slots))
    model.regions = Set(initialize=range(len(spec.regions)))
    model.ties = Set(initialize=range(len(spec.ties)))
    for kind in KINDS.values():
        members = range(len(getattr(spec, kind.members)))
        model.add_component(f"{kind.dimension}s", Set(initialize=members))
    # Takes so much off each loss in a region. It is held at zero, and is there for its dual.
    places = model.slots, model.regions
    model.loss_relief_mw = Var(*places) if for_prices else Param(*places, default=0)
    commitment.add_commitment(model, case)
    output.add_output(model, case)
    output.add_renewables(model, case)
    storage.add_storage(model, case)
    if case.judges_rises:
        output.add_downward_reserve(model, case)
    products.add_offers(model, case)
    storage_reserve.back_storage_reserve(model, case)
    balance.add_balance(model, case)
    support.add_support(model, system)
    rules.add_rules(model, system)
    cost.add_cost(model, case)
    if priced_slacks:
        cost.price_the_slacks(model, case)
    return model
