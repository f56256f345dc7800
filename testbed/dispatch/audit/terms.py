"""What the auditor's checks share: a breach, and how they read a schedule."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.equipment import Offer, Resource, Unit
from testbed.case.model import Case
from testbed.case.responses import Response
from testbed.case.schedule import Schedule

TOLERANCE = 2e-3  # MW or MWh; solvers hold their scaled rows to about a millionth


@dataclass(frozen=True)
class Breach:
    rule: str
    subject: str
    slot: int
    excess: float
    unit: str = "MW"  # empty where there is no more or less

    def __str__(self) -> str:
        return f"slot {self.slot}, {self.subject}: {self.rule} is broken by {self.excess:.4g}"


def over(rule: str, subject: str, excess: Floats, unit: str = "MW") -> Iterator[Breach]:
    for slot in np.flatnonzero(~(excess <= TOLERANCE)):
        yield Breach(rule, subject, int(slot), float(excess[slot]), unit)


def responds_anyway(case: Case, resource: Resource) -> bool:
    shape = case.spec.responses.get(resource.response or "")
    fixed = case.spec.physics.governors == "fixed-droop" and resource in case.spec.units
    return fixed and not (shape and (shape.curve or shape.trigger_hz))


def products_held(
    case: Case, schedule: Schedule, resource: Resource, total: Floats, down: bool
) -> list[tuple[Resource | Offer, Response | None, Floats]]:
    """Each with its terms, its response and what is held of it."""
    offers: list[tuple[Resource | Offer, Floats]] = []
    if resource.offers:
        owners = np.array([r.name == resource.name for r in case.spec.resources for _ in r.offers])
        shares = (schedule.offer_down_share if down else schedule.offer_share)[:, owners]
        offers = list(zip(resource.offers, shares.T * total, strict=True))
    own = resource, total - sum(held for _, held in offers)
    return [(it, case.spec.responses.get(it.response or ""), held) for it, held in [own, *offers]]


def switches(case: Case, unit: Unit, on: Bools) -> Iterator[tuple[int, bool, float]]:
    """Each start or stop: its slot, whether it is a start, and the hours since the one before."""
    state = on[0] if unit.initially_on is None else unit.initially_on
    held_h = np.inf if unit.initial_state_h is None else unit.initial_state_h
    for slot, now in enumerate(on):
        if now != state:
            yield slot, bool(now), held_h + 1e-6
            state, held_h = now, 0.0
        held_h += case.spec.day.slot_minutes / 60
