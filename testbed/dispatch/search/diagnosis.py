"""Say where an impossible day fails, and by how much."""

import numpy as np
from pyomo.environ import Objective, quicksum

from testbed.dispatch.formulation.extract import values
from testbed.dispatch.formulation.rules import rule_size
from testbed.dispatch.search.master import Master

# A whole slot's insecurity weighs less than a megawatt, so load is never shed to be secure.
_INSECURITY_WEIGHT = 0.1
_RULE_WEIGHT, _SPINNING_WEIGHT = 0.2, 0.5
_OVERLOAD_WEIGHT = 0.4  # a megawatt of load takes at most that off a line, so none is shed for one
_USED = 1e-6
_GAP = 0.05


def diagnose(master: Master) -> str:
    found = _diagnosis(master)
    if hasattr(master.model, "own_constraints"):
        return f"{found}. That is with your own constraints, which may be the cause"
    return found


def _diagnosis(master: Master) -> str:
    """Open the slacks and use them as little as possible: in the relaxation, if it needs any."""
    model, deadline = master.model, master.deadline
    master.open_slacks()
    model.shortfall = Objective(
        expr=quicksum(model.unserved_mw.values())
        + quicksum(model.surplus_mw.values())
        + _OVERLOAD_WEIGHT * quicksum(model.overload_mw.values())
        + _SPINNING_WEIGHT * quicksum(model.spinning_short_mw.values())
        + _INSECURITY_WEIGHT * quicksum(model.insecurity.values())
        + _RULE_WEIGHT * quicksum(model.rule_short.values())
    )
    master.minimise(model.shortfall, instead_of=model.cost)
    master.has_integer_modes = True
    for integer in (False, True):
        while (
            found := master.search(master.free, _GAP, deadline.for_a_solve_s, None)
            if integer
            else master.relaxed()
        ) and master.pool.hold_the_lines():
            pass
        if master.timed_out:
            raise deadline.run_out()
        if found and (message := _worst_slack(master)):
            return message
    if found and deadline.left_s <= 0:
        raise deadline.run_out()
    if found:
        return "the search stalled, though a schedule may exist. Try another seed or method"
    return (
        "no schedule meets the units' and stores' own limits. Check their states before the day "
        "against their ramps, and the stores' final energy against their power"
    )


def _worst_slack(master: Master) -> str | None:
    case, model = master.case, master.model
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
    lines, overload_mw = master.pool.problem.lines, values(model.overload_mw, case.slots)
    if lines and overload_mw.max() > _USED:
        worst, others = int(overload_mw.argmax()), int((overload_mw > _USED).sum()) - 1
        return (
            f"{case.slot_label(worst)}: no schedule keeps the branches' ratings. At best, "
            + lines.overloads(model, worst)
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
        found = (it.shortfall(model, int(insecurity.argmax())) for it in master.pool.methods[::-1])
        return next(filter(None, found), None)
    return None
