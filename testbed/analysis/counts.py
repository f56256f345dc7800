"""What a run's log adds up to, beside the evidence."""

from dataclasses import dataclass

import numpy as np

from testbed.analysis.logged import read_outcome
from testbed.arrays import Floats, marked_rows
from testbed.record.reading import RunFile


@dataclass(eq=False)
class Counts:
    """Each count is of events: one day's slot, whatever the region."""

    surrogate_mae_hz: Floats  # [region]; NaN without a surrogate
    unserved_mwh: float
    zenith_hz: float = 0.0
    false_safe: int = 0
    out_of_range: int = 0
    unfinished: int = 0
    shedding: int = 0
    collapses: int = 0
    growing_swings: int = 0


def count_events(run: RunFile) -> Counts:
    case = run.case
    unserved_mwh = run.read("unserved_mw").clip(min=0).sum() * case.slot_h
    counts = Counts(np.zeros(len(case.region_names)), unserved_mwh)
    for slot in range(case.slots):
        outcome = read_outcome(run, slot)
        miss_hz = np.abs(run.slot("surrogate_nadir_hz", slot) - outcome.nadir_hz)
        counts.surrogate_mae_hz += miss_hz.mean(axis=0, dtype=float) / case.slots
        counts.zenith_hz = max(counts.zenith_hz, run.slot("zenith_hz", slot).max())
        counts.false_safe += len(marked_rows(run.slot("surrogate_false_safe", slot)))
        counts.out_of_range += run.slot("surrogate_out_of_range", slot).sum()
        counts.unfinished += len(marked_rows(run.slot("nadir_reached", slot) == 0))
        counts.collapses += len(marked_rows(outcome.collapsed(run.limits)))
        counts.growing_swings += len(marked_rows(outcome.swing_growing))
        if run.has("shed_mw"):
            counts.shedding += len(marked_rows(run.slot("shed_mw", slot)))
    return counts
