"""What a replay gives back."""

from dataclasses import dataclass

import numpy as np

from testbed.replay.timeline import Timeline

Values = dict[str, np.ndarray]  # variables of the run file by name; the first axis is the slot


@dataclass(frozen=True, eq=False)
class BatchResult:
    samples: range
    timeline: Timeline
    values: Values  # of the events, [slot, sample, ...]
    by_slot: Values | None = None  # of plain N-1 and of the setups, if they are known already
