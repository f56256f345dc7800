"""Which losses a run tested, how large they were, and which of them bind."""

from collections.abc import Iterator

import numpy as np

from testbed.arrays import Ints
from testbed.case.base import Record
from testbed.case.settings import DESIGN_LOSS, NO_LOSS
from testbed.record.reading import RunFile

_NAMED_IN_FULL = 3


class Loss(Record):
    name: str
    region: str  # where most of it falls
    size_mw: float  # in the slot where it is largest; negative for demand or export
    slots: int  # in how many it was tested
    binding_slots: int  # in how many it is the worst loss on the worst days

    def __str__(self) -> str:
        named = "" if self.name == "contingency" else f" ({self.name})"
        demand = " of demand or export" if self.size_mw < 0 else ""
        return f"{abs(self.size_mw):,.0f} MW{demand}{named} in {self.region}"


def losses_tested(run: RunFile, binding: Ints) -> tuple[Loss, ...]:
    """The largest first. `binding` gives each slot's binding loss."""
    found = [*_contingencies(run, binding)]
    for index in (np.flatnonzero(np.isfinite(run.loss_mw[:, 1:]).any(axis=0)) + 1).tolist():
        sizes_mw = run.loss_mw[:, index]
        slot = int(np.nanargmax(np.abs(sizes_mw) if run.case.judges_rises else sizes_mw))
        size_mw = sizes_mw[slot]
        if size_mw < 0 and not run.case.judges_rises:  # all that it does goes unjudged
            continue
        deficit_mw = run.setup(slot, index).contingency_mw * np.sign(size_mw)
        loss = Loss(
            name=run.losses.names[index],
            region=run.case.region_names[deficit_mw.argmax()],
            size_mw=size_mw,
            slots=np.isfinite(run.loss_mw[:, index]).sum(),
            binding_slots=(binding == index).sum(),
        )
        if size_mw or loss.binding_slots or run.losses.trips[index].any():
            found.append(loss)
    return tuple(sorted(found, key=lambda loss: -round(abs(loss.size_mw))))


def _contingencies(run: RunFile, binding: Ints) -> Iterator[Loss]:
    """A script may have moved or resized it."""
    case, by_slot = run.case, run.read("contingency_mw")
    for loss_mw in np.unique(by_slot[by_slot.any(axis=1)], axis=0):
        unit = None if case.survivors(loss_mw).all() else case.spec.design_loss.unit
        slots = (by_slot == loss_mw).all(axis=1)
        yield Loss(
            name=unit or run.losses.names[0],
            region=case.region_names[loss_mw.argmax()],
            size_mw=loss_mw.sum(),
            slots=slots.sum(),
            binding_slots=(binding[slots] == 0).sum(),
        )


def loss_in_words(run: RunFile, slot: int, loss: int) -> str:
    name, size_mw = run.losses.names[loss], run.loss_mw[slot, loss]
    if name == NO_LOSS or (name == DESIGN_LOSS and not size_mw):
        return "no loss" if run.is_exact else "forecast errors alone"
    demand = " of demand or export" if size_mw < 0 else ""
    named = "" if name == DESIGN_LOSS else f" ({name})"
    return f"the loss of {abs(size_mw):,.0f} MW{demand}{named}"


def describe(losses: tuple[Loss, ...], slots: int) -> str:
    """To follow "against"."""
    if len(losses) > _NAMED_IN_FULL:
        binds = max(losses, key=lambda loss: loss.binding_slots)
        return f"{len(losses)} losses of up to {losses[0]}, of which {binds.name} binds most often"
    named = [
        f"the loss of {loss}" + (f" in {loss.slots} of {slots} slots" if loss.slots < slots else "")
        for loss in losses
    ]
    return " and ".join(named) or "no loss at all"
