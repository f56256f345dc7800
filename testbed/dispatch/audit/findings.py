"""The auditor's breaches as a reader wants them: one line for each limit and subject."""

from collections.abc import Iterable

import numpy as np

from testbed.case.model import Case
from testbed.case.provenance import RATING, RULE, Finding
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.lines import broken_ratings
from testbed.dispatch.audit.rules import broken_rules
from testbed.dispatch.audit.terms import Breach
from testbed.network.lines import ROUNDING

_ROUNDING_OF_A_RULE = 1e-3


def findings(case: Case, breaches: Iterable[Breach]) -> tuple[Finding, ...]:
    groups: dict[tuple[str, str], list[Breach]] = {}
    for breach in breaches:
        groups.setdefault((breach.rule, breach.subject), []).append(breach)
    return tuple(_finding(case, group) for group in groups.values())


def rule_findings(case: Case, schedule: Schedule) -> tuple[Finding, ...]:
    """The breaches that make a schedule insecure: of standing rules, and of branches' ratings."""
    rules = broken_rules(case, schedule, _ROUNDING_OF_A_RULE)
    return findings(case, [*rules, *broken_ratings(case, schedule, ROUNDING)])


def _finding(case: Case, group: list[Breach]) -> Finding:
    worst = max(group, key=lambda breach: breach.excess)
    slots = np.unique(np.concatenate([breach.slots for breach in group])).tolist()
    what = f"The rule '{worst.subject}'" if worst.rule == RULE else f"{worst.subject}: {worst.rule}"
    what = what.replace("branch", "Branch", int(worst.rule.startswith(RATING)))
    size = f"{worst.excess:,.{0 if worst.excess >= 100 else 2}f}"
    size = size.rstrip("0").rstrip(".") if "." in size else size
    unit = "unit" if (size, worst.unit) == ("1", "units") else worst.unit
    by = f" by {size} {unit}" if unit else ""
    others = f", and in {len(slots) - 1} more" if len(slots) > 1 else ""
    return Finding(
        rule=worst.rule,
        subject=worst.subject,
        slots=tuple(slots),
        largest=worst.excess,
        unit=worst.unit,
        text=f"{what} is broken{by} in {case.slot_label(worst.slot)}{others}.",
    )
