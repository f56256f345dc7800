"""Check a schedule against its case, and cost it. Nothing here is shared with the model."""

from dataclasses import dataclass

from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.cost import costs_of
from testbed.dispatch.audit.limits import broken_limits
from testbed.dispatch.audit.lines import broken_ratings
from testbed.dispatch.audit.rules import broken_rules
from testbed.dispatch.audit.terms import Breach


@dataclass(frozen=True)
class Audit:
    breaches: tuple[Breach, ...]
    total_cost: float


def audit(case: Case, schedule: Schedule) -> Audit:
    checks = broken_limits, broken_rules, broken_ratings
    breaches = tuple(breach for check in checks for breach in check(case, schedule))
    return Audit(breaches, sum(costs_of(case, schedule).totals))
