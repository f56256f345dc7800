"""What a replay gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.schedule import Schedule
from testbed.replay.setup import SlotSetup


@dataclass(frozen=True, eq=False)
class Operation(Schedule):
    """A schedule as it was carried out. One slot of it has no slot axis."""

    load_mw: Floats  # [slot, region]
    forecast_mw: Floats  # [slot, plant]
    unserved_mw: Floats  # [slot, region]; negative for output that nothing can take


class LogEntry(NamedTuple):
    slot: int
    kind: str
    message: str


@dataclass(frozen=True, eq=False)
class Course:
    """The part of a replay that is the same on every sampled day."""

    operation: Operation
    setups: list[SlotSetup]
    log: list[LogEntry]


@dataclass(frozen=True, eq=False)
class BatchResult:
    samples: range
    course: Course
    values: dict[str, np.ndarray]  # the run file's per-event variables by name, [slot, sample, ...]
