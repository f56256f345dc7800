"""The losses that a case's limits are held against."""

from collections.abc import Iterable

import numpy as np

from testbed.case.base import Record
from testbed.case.model import Case

DESIGN_LOSS = "contingency"


class Loss(Record):
    name: str  # the unit that trips, or "contingency"
    region: str
    size_mw: float
    slots: int  # in how many it was tested

    def __str__(self) -> str:
        unit = "" if self.name == DESIGN_LOSS else f" ({self.name})"
        return f"{self.size_mw:,.0f} MW{unit} in {self.region}"


def losses_tested(case: Case, by_slot: Iterable[tuple[float, ...]]) -> tuple[Loss, ...]:
    """From each slot's contingency in MW by region, which a script may have moved or resized."""
    losses = []
    for loss_mw, slots in zip(*np.unique(list(by_slot), axis=0, return_counts=True), strict=True):
        if loss_mw.any():
            unit = None if case.survivors(loss_mw).all() else case.spec.contingency.unit
            region = case.region_names[loss_mw.argmax()]
            losses.append(
                Loss(name=unit or DESIGN_LOSS, region=region, size_mw=loss_mw.sum(), slots=slots)
            )
    return tuple(sorted(losses, key=lambda loss: -loss.slots))


def describe(losses: Iterable[Loss], slots: int) -> str:
    """To follow "against"."""
    named = [
        f"the loss of {loss}" + f" in {loss.slots} of {slots} slots" * (loss.slots < slots)
        for loss in losses
    ]
    return " and ".join(named) or "no loss at all"
