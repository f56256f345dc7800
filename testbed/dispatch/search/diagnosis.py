"""Say where an impossible day fails, and by how much."""

import numpy as np
from pyomo.environ import Objective, quicksum

from testbed.dispatch.formulation.extract import values
from testbed.dispatch.formulation.rules import rule_size
from testbed.dispatch.search.loop import Search

# A whole slot's insecurity weighs less than a megawatt, so load is never shed to be secure.
_INSECURITY_WEIGHT = 0.1
_RULE_WEIGHT, _SPINNING_WEIGHT = 0.2, 0.5
_USED = 1e-6
_GAP = 0.05


def diagnose(search: Search) -> str:
    own = hasattr(search.model, "own_constraints")
    return _diagnosis(search) + ". That is with your own constraints, which may be the cause" * own


def _diagnosis(search: Search) -> str:
    """Open the slacks and use them as little as possible: in the relaxation, if it needs any."""
    model, solver = search.model, search.solver
    search.open_slacks()
    model.cost.deactivate()
    model.shortfall = Objective(
        expr=quicksum(model.unserved_mw.values())
        + quicksum(model.surplus_mw.values())
        + _SPINNING_WEIGHT * quicksum(model.spinning_short_mw.values())
        + _INSECURITY_WEIGHT * quicksum(model.insecurity.values())
        + _RULE_WEIGHT * quicksum(model.rule_short.values())
    )
    solver.set_objective(model.shortfall)
    for whole in (False, True):
        search.commitment(whole)
        search.storage_modes(whole)
        outcome = solver.solve(_GAP, search.deadline.for_a_solve_s)
        if outcome.timed_out:
            raise search.deadline.run_out()
        if outcome.cost is not None and (message := _worst_slack(search)):
            return message
        if whole and outcome.cost is not None:
            return "the search stalled, though a schedule may exist. Try another seed or method"
    return (
        "no schedule meets the units' and stores' own limits. Check their states before the day "
        "against their ramps, and the stores' final energy against their power"
    )


def _worst_slack(search: Search) -> str | None:
    case, model = search.case, search.model
    for slack, fault in (
        (model.unserved_mw, "of load cannot be served"),
        (model.surplus_mw, "of output can be neither used nor turned down"),
        (model.spinning_short_mw, "of spinning reserve is lacking"),
    ):
        used_mw = values(slack, case.slots)
        if used_mw.max() > _USED:
            slot, region = np.unravel_index(used_mw.argmax(), used_mw.shape)
            others = int((used_mw.max(axis=1) > _USED).sum()) - 1
            place = (
                "" if slack is model.spinning_short_mw else f", region {case.region_names[region]}"
            )
            return (
                f"{case.slot_label(int(slot))}{place}: no feasible "
                f"schedule exists. {used_mw.max():.1f} MW {fault}"
                + (f". {others} more slots fail too" if others else "")
            )
    if (short := values(model.rule_short, case.slots)).max(initial=0) > _USED / 100:
        slot, index = np.unravel_index(short.argmax(), short.shape)
        rule, others = case.spec.rules[index], int((short[:, index] > _USED / 100).sum()) - 1
        return (
            f"{case.slot_label(int(slot))}: no schedule holds the rule '{rule.name}'. It is missed "
            f"by {short.max() * rule_size(case, rule):,.1f} {rule.unit}"
            + (f". {others} more slots fail too" if others else "")
        )
    insecurity = values(model.insecurity, case.slots)[:, 0]
    if insecurity.max() > 0:
        return search.security.shortfall(model, int(insecurity.argmax()))
    return None
