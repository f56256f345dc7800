"""How much of a long run is studied slot by slot."""

from testbed.case.model import Case

# Two days of quarter-hours, or a week of hours, are still studied in full.
_MOST_SLOTS_IN_FULL = 200
# With 162 losses, a slot's causes and safe losses take 0.25 s, and its remedies 5 s.
SLOTS_STUDIED, SLOTS_REMEDIED = 96, 5


def is_long(case: Case) -> bool:
    return case.spans_days and case.slots > _MOST_SLOTS_IN_FULL


def in_words(is_exact: bool, with_remedies: bool) -> str:
    parts = [f"causes are found for its {SLOTS_STUDIED} worst slots"]
    if with_remedies:
        parts = [
            f"causes and largest safe losses are found for its {SLOTS_STUDIED} worst slots",
            f"remedies for the worst {SLOTS_REMEDIED}",
        ]
    risks = " The table of risks has only the broken limits." if is_exact else ""
    return (
        f"The run is long, so {', and '.join(parts)}.{risks} The verdict, its insecure periods and "
        "its margins cover every slot."
    )
