"""What a run's log adds up to, beside the evidence."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from testbed.analysis.logged import read_outcome
from testbed.arrays import Floats, Ints, marked_rows
from testbed.record.reading import RunFile
from testbed.security.cvar import tail_size
from testbed.security.indicators import NADIR, ZENITH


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
    compared = np.zeros(len(case.region_names))
    for slots in run.blocks:
        outcome, read = read_outcome(run, slots), partial(run.slot, slot=slots)
        if not case.has_one_loss:
            binding = _binding(run, outcome.severity(run.limits), run.worst_loss(slots))
            counts.binding_loss[slots], counts.tightest_region[slots] = binding
        miss_hz = np.abs(read("surrogate_nadir_hz") - outcome.values[NADIR]).T
        counts.surrogate_mae_hz += np.nansum(miss_hz, axis=(1, 2), dtype=float)
        compared += np.isfinite(miss_hz).sum(axis=(1, 2))
        counts.zenith_hz = max(counts.zenith_hz, outcome.values[ZENITH].max())
        counts.false_safe += _events(read("surrogate_false_safe"))
        counts.out_of_range += read("surrogate_out_of_range").sum()
        counts.unfinished += _events(read("nadir_reached") == 0)
        counts.collapses += _events(outcome.collapsed(run.limits))
        counts.growing_swings += _events(outcome.swing_growing)
        if run.has("shed_mw"):
            counts.shedding += _events(read("shed_mw"))
    counts.surrogate_mae_hz /= np.where(compared, compared, np.nan)
    return counts


def _events(marks: np.ndarray) -> int:
    """Those that are marked in any region."""
    return len(marked_rows(marks.reshape(-1, marks.shape[-1])))


def _binding(run: RunFile, severity: Floats, losses: Ints) -> tuple[Ints, Ints]:
    """From [sample, slot, region] arrays: the binding losses, and each slot's tightest region."""
    size = tail_size(run.samples, run.limits.beta) + 1
    worst = np.argpartition(-severity, min(size, run.samples - 1), axis=0)[:size]
    counted = np.zeros(severity.shape, bool)
    np.put_along_axis(counted, worst, True, axis=0)
    counted = np.where((severity > 1).any(axis=0), severity > 1, counted)
    votes = np.zeros((*severity.shape[1:], len(run.losses)), np.int32)
    np.add.at(votes, (*np.nonzero(counted)[1:], losses[counted]), 1)
    return votes.argmax(axis=2), np.take_along_axis(severity, worst, 0).mean(axis=0).argmax(axis=1)
