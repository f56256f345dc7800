"""What the auditor's checks share: a breach, and how they read a schedule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.equipment import Offer, Resource, Unit
from testbed.case.model import Case
from testbed.case.responses import Response
from testbed.case.schedule import Schedule

TOLERANCE = 2e-3  # MW or MWh; solvers hold their scaled rows to about a millionth


@dataclass(frozen=True, eq=False)
class Breach:
    """Of one limit by one subject, in one slot or more."""

    rule: str
    subject: str
    slots: Ints
    amounts: Floats  # by how much, in each of those
    unit: str = "MW"  # empty where there is no more or less

    @property
    def slot(self) -> int:
        """The worst."""
        return int(self.slots[self.amounts.argmax()])

    @property
    def excess(self) -> float:
        return float(self.amounts.max())

    def where(self, kept: Bools) -> Iterator["Breach"]:
        """In some of its slots, if any is kept."""
        if kept.any():
            yield replace(self, slots=self.slots[kept], amounts=self.amounts[kept])

    def __str__(self) -> str:
        return f"slot {self.slot}, {self.subject}: {self.rule} is broken by {self.excess:.4g}"


def over(rule: str, subject: str, excess: Floats, unit: str = "MW") -> Iterator[Breach]:
    if (slots := np.flatnonzero(~(excess <= TOLERANCE))).size:
        yield Breach(rule, subject, slots, excess[slots], unit)


def responds_anyway(case: Case, resource: Resource) -> bool:
    shape = case.spec.responses.get(resource.response or "")
    units = (unit.name for unit in case.spec.units)
    fixed = case.spec.physics.governors == "fixed-droop" and resource.name in units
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


def switches(case: Case, unit: Unit, on: Bools) -> tuple[Ints, Bools, Floats]:
    """Each start or stop: its slot, whether it is a start, and the hours since the one before."""
    before = on[0] if unit.initially_on is None else unit.initially_on
    slots = np.flatnonzero(on != np.append(before, on[:-1]))
    held_h = np.diff(slots, prepend=0) * case.spec.day.slot_minutes / 60
    held_h[:1] += np.inf if unit.initial_state_h is None else unit.initial_state_h
    return slots, on[slots].astype(bool), held_h + 1e-6
