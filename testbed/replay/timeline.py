"""The part of a replay that is the same on every sampled day."""

from dataclasses import dataclass, field
from typing import NamedTuple

from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dynamics.system import system_of
from testbed.operation.point import RealisedSchedule, as_forecast, operating_point
from testbed.progress import advance, task
from testbed.replay.losses import LossSetups, loss_setups
from testbed.replay.setup import SlotSetup
from testbed.security.losses import losses_of

# Pairs of a slot and a loss. A block fills the kernel's lanes, and its arrays take a few MB each.
_MOST_PAIRS_IN_A_BLOCK, _MOST_VALUES_IN_A_BLOCK = 4096, 1_000_000
_MOST_PAIRS_KEPT = 50_000  # on a network, where each takes a power flow to derive again


class LogEntry(NamedTuple):
    slot: int
    kind: str
    message: str


@dataclass(frozen=True, eq=False)
class Timeline:
    case: Case
    operation: RealisedSchedule
    log: list[LogEntry] = field(default_factory=list)
    kept: list[LossSetups] | None = None  # by slot; without them, each is derived when it is needed

    @property
    def blocks(self) -> list[slice]:
        """Runs of slots that are set up together."""
        case = self.case
        values = len(case.products.hosts) + len(case.region_names) ** 2
        pairs = min(_MOST_PAIRS_IN_A_BLOCK, _MOST_VALUES_IN_A_BLOCK // values)
        size = 1 if self.kept or case.reduced else max(1, pairs // len(losses_of(case)))
        return [slice(first, min(first + size, case.slots)) for first in range(0, case.slots, size)]

    def setups(self, block: slice, only: int | None = None) -> LossSetups:
        if self.kept:
            return self.kept[block.start]
        system = system_of(self.case)
        point = operating_point(system, self.operation.during(block), block.start)
        return loss_setups(system, point, only=only)

    def by_loss(self, slot: int) -> dict[int, SlotSetup]:
        """The slot under each loss that is tested in it."""
        return self.setups(slice(slot, slot + 1)).by_loss(slot)

    def setup(self, slot: int, loss: int = 0) -> SlotSetup:
        found = self.setups(slice(slot, slot + 1), loss)
        return found.setup.at(found.losses.tolist().index(loss))


def as_scheduled(case: Case, schedule: Schedule) -> Timeline:
    """Without any incident. Nothing is worked out yet."""
    return Timeline(case, as_forecast(case, schedule))


def undisturbed_timeline(case: Case, schedule: Schedule) -> Timeline:
    """The same, with a network's reductions made and kept unless they are very many."""
    timeline, kept = as_scheduled(case, schedule), []
    if not case.reduced or case.slots * len(losses_of(case)) > _MOST_PAIRS_KEPT:
        return timeline
    with task("reducing the network", case.slots):
        for block in timeline.blocks:
            kept.append(timeline.setups(block))
            advance()
    return Timeline(case, timeline.operation, kept=kept)
