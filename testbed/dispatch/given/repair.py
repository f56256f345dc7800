"""The least costly change that makes a given schedule secure."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.carry import STORED_WITHIN_MW, ready_for_outages
from testbed.case.equipment import Storage
from testbed.case.model import Case
from testbed.case.provenance import Provenance
from testbed.case.schedule import Plan, Schedule
from testbed.dispatch.audit.findings import findings
from testbed.dispatch.audit.limits import broken_limits
from testbed.dispatch.day import solve
from testbed.dispatch.given.actions import actions_of
from testbed.dispatch.given.changes import (
    MISSED_AIM_PENALTY,
    gap_offset,
    price_missed_aims,
    price_the_changes,
)
from testbed.dispatch.given.completion import rounding_of
from testbed.dispatch.problem import Addition, SecurityProblem
from testbed.dispatch.search.deadline import Deadline
from testbed.exceptions import NoScheduleError, some_of


def repair_schedule(
    problem: SecurityProblem,
    given: Schedule,
    digit_mw: float,
    secure: Bools,
    deadline: Deadline,
    aims: Sequence[Storage] = (),
) -> tuple[Plan, Provenance]:
    """The slots that a replay has shown `secure` need no margin, as long as they stay as given.

    `digit_mw` is the last digit of the tables that gave it, or 0. The case's stores end as near to
    their `aims` as they can.
    """
    case = problem.case
    fixed = [resource.name for resource in case.spec.resources if not resource.movable]
    slack_mw = np.maximum(rounding_of(case, digit_mw) * bool(digit_mw), STORED_WITHIN_MW)
    _require_sound(case, given, fixed, slack_mw)
    priced: list[Addition] = [*problem.additions, partial(price_the_changes, given, slack_mw)]
    priced.append(partial(price_missed_aims, aims))
    try:
        plan = solve(replace(problem, additions=priced, shown_secure=(given, secure)), deadline)
    except NoScheduleError as error:
        held = f". That is with {some_of(fixed)} not moved" if fixed else ""
        raise type(error)(f"{error}{held}") from None
    actions = actions_of(case, given, plan.schedule)
    cost = sum(action.cost for action in actions)
    missed_mwh = sum(map(Storage.miss_mwh, aims, plan.schedule.stored_mwh[-1].tolist()))
    least = cost - plan.gap * abs(cost + gap_offset(case, given) + MISSED_AIM_PENALTY * missed_mwh)
    can_earn = any(
        r.down_price_per_mwh < 0 or (r.up_price_per_mwh or 0) < 0 for r in case.spec.resources
    )
    return plan, Provenance(
        actions=actions, repair_cost=cost, least_repair_cost=least if can_earn else max(least, 0)
    )


def _require_sound(case: Case, given: Schedule, fixed: Sequence[str], slack_mw: Floats) -> None:
    """A resource that may not be moved must hold its own limits, but for rounding."""
    none_mw = np.zeros_like(given.all_reserve_mw)
    bare = replace(given, all_reserve_mw=none_mw, all_down_reserve_mw=none_mw)
    allowed = dict(zip((r.name for r in case.spec.resources), slack_mw, strict=True))
    own = (
        beyond
        for breach in broken_limits(ready_for_outages(case), bare)
        if breach.subject in fixed
        for beyond in breach.where(breach.amounts > allowed[breach.subject] * ("MW" in breach.unit))
    )
    for finding in findings(case, own):
        raise NoScheduleError(
            f"{finding.text} But it may not be moved. Free it, or fix its schedule or its limits"
        )
