"""What a run's log adds up to, beside the evidence."""

from dataclasses import dataclass

import numpy as np

from testbed.analysis.logged import read_outcome
from testbed.arrays import Floats, Ints, marked_rows
from testbed.record.reading import RunFile
from testbed.security.cvar import tail_size


@dataclass(eq=False)
class Counts:
    """Each count is of events: one day's slot, whatever the region."""

    surrogate_mae_hz: Floats  # [region]; NaN without a surrogate
    unserved_mwh: float
    binding_loss: Ints  # [slot, region]: most often the worst on violating days, or in the tail
    tightest_region: Ints  # [slot]
    zenith_hz: float = 0.0
    false_safe: int = 0
    out_of_range: int = 0
    unfinished: int = 0
    shedding: int = 0
    collapses: int = 0
    growing_swings: int = 0

    @property
    def binding_by_slot(self) -> Ints:
        return self.binding_loss[np.arange(len(self.binding_loss)), self.tightest_region]


def count_events(run: RunFile) -> Counts:
    case = run.case
    unserved_mwh = run.read("unserved_mw").clip(min=0).sum() * case.slot_h
    counts = Counts(
        np.zeros(len(case.region_names)),
        unserved_mwh,
        np.zeros((case.slots, len(case.region_names)), int),
        np.zeros(case.slots, int),
    )
    for slot in range(case.slots):
        outcome = read_outcome(run, slot)
        if not case.has_one_loss:
            severity = outcome.severity(run.limits)
            size = tail_size(run.samples, run.limits.beta) + 1
            worst = np.argpartition(-severity, min(size, run.samples - 1), axis=0)[:size]
            for region, losses in enumerate(run.worst_loss(slot).T):
                violating = severity[:, region] > 1
                days = violating if violating.any() else worst[:, region]
                counts.binding_loss[slot, region] = np.bincount(losses[days]).argmax()
            counts.tightest_region[slot] = (
                np.take_along_axis(severity, worst, 0).mean(axis=0).argmax()
            )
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
