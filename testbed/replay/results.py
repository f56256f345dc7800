"""What a replay gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.schedule import Schedule
from testbed.case.settings import Step
from testbed.replay.setup import SlotSetup


@dataclass(frozen=True, eq=False)
class RealisedSchedule(Schedule):
    """A schedule as it was carried out. One slot of it has no slot axis."""

    load_mw: Floats  # [slot, region]
    forecast_mw: Floats  # [slot, plant]
    unserved_mw: Floats  # [slot, region]; negative for output that nothing can take


class LogEntry(NamedTuple):
    slot: int
    kind: str
    message: str


@dataclass(frozen=True, eq=False)
class Timeline:
    """The part of a replay that is the same on every sampled day."""

    operation: RealisedSchedule
    setups: list[SlotSetup]  # under the contingency, or under none
    log: list[LogEntry]
    by_loss: list[dict[int, SlotSetup]]  # each slot under every loss that is tested in it


@dataclass(frozen=True, eq=False)
class BatchResult:
    samples: range
    timeline: Timeline
    values: dict[str, np.ndarray]  # the run file's per-event variables by name, [slot, sample, ...]


def logged_errors(
    read: Callable[[str], Floats], step: Step, setup: SlotSetup
) -> tuple[Floats, Floats]:
    """Events' errors and their steps, from the variables that `read` gives for one slot."""
    error_mw = read("forecast_error_mw")
    if setup.sharing:
        return error_mw, error_mw if step == "error" else read("error_step_mw")
    return error_mw, read("disturbance_mw") - np.add(setup.contingency_mw, setup.scripted_mw)
