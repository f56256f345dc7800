"""How much of a case's capacity lacks a response only because no governor was modelled."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the terminal's text is worded without loading a case's libraries
    from testbed.case.model import Case


def unmodelled_governor_fraction(case: Case) -> float:
    lacking = [
        bool(resource.unmodelled_governor and not (resource.response or resource.offers))
        for resource in case.spec.resources
    ]
    return float(case.size_mw @ lacking / (case.size_mw.sum() or 1))


def unmodelled_governor_note(fraction: float) -> str:
    return (
        f"{fraction:.1%} of the capacity has no modelled governor, and gives no response here. "
        "The case marks it with unmodelled_governor."
    )
