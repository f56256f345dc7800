"""Replay the same days with and without the screen, and set the two logs side by side."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import testbed
from testbed.analysis.logged import run_evidence
from testbed.record.reading import open_run
from testbed.security.indicators import INDICATORS

_MOST_CVAR_DIFFERENCE = 0.0005  # Hz or Hz/s; for a tie, a share of its rating
_TOLERANCE = 0.05  # of a limit


class Difference(NamedTuple):
    verdicts: int  # that differ
    violations: int  # summed over slots, regions and ties
    cvar: float  # the largest
    estimates: int
    far_off: int  # estimates beyond the tolerance
    unmarked: int  # values that are not marked as estimates, and yet differ
    events: int  # of a day, a slot and a loss
    simulated: int
    slots: int
    failed_audits: int

    def __add__(self, other: Any) -> "Difference":
        sums = Difference(*(a + b for a, b in zip(self, other, strict=True)))
        return sums._replace(cvar=max(self.cvar, other.cvar))

    @property
    def is_sound(self) -> bool:
        is_exact = not (self.verdicts or self.violations) and self.cvar <= _MOST_CVAR_DIFFERENCE
        return is_exact and self.far_off <= self.estimates / 1000

    def __str__(self) -> str:
        return (
            f"{self.simulated / max(self.events, 1):.0%} | {self.failed_audits} of {self.slots} | "
            f"{self.verdicts} | {self.violations} | {1000 * self.cvar:.3f} | "
            f"{self.far_off:,} of {self.estimates:,} | {self.unmarked:,}"
        )


NOTHING = Difference(*[0] * len(Difference._fields))
HEADING = (
    "Events simulated | Failed audits | Other verdicts | Other violations | "
    "Largest difference of a CVaR, mHz or mHz/s | Estimates over 5% of a limit off | "
    "Unmarked values that differ"
)


def compare(schedule: Path, folder: Path, **campaign: Any) -> Difference:
    paths = folder / "screened.nc", folder / "full.nc"
    for path, screen in zip(paths, (True, False), strict=True):
        testbed.run_campaign(schedule, path, settings={"replay.screen": screen}, **campaign)
    return between(*paths)


def between(screened_path: Path, full_path: Path) -> Difference:
    with open_run(screened_path) as screened, open_run(full_path) as full:
        if not screened.has("estimated"):
            return NOTHING
        ours, theirs = run_evidence(screened), run_evidence(full)
        parts, counts = list(zip(ours.parts, theirs.parts, strict=True)), np.zeros(4, int)
        for slot in range(full.case.slots):
            marks = screened.slot("estimated", slot)
            for bit, it in enumerate(INDICATORS):
                if full.has(it.variable):
                    limit = full.limits.rocof_hz_per_s if it.is_rate else full.limits.nadir_hz
                    miss = np.abs(screened.slot(it.variable, slot) - full.slot(it.variable, slot))
                    share, marked = (
                        miss / dict(full.limits.stated).get(it, limit),
                        marks >> bit & 1 > 0,
                    )
                    kinds = marked, marked & (share > _TOLERANCE), ~marked & (miss > 1e-6)
                    counts[:3] += [each.sum() for each in kinds]
            counts[3] += screened.slot("simulated_losses", slot).sum()
        estimates, far_off, unmarked, simulated = counts.tolist()
        return Difference(
            int(ours.answer != theirs.answer),
            sum(np.abs(a.violations - b.violations).sum() for a, b in parts),
            max(np.abs(a.cvar - b.cvar).max() for a, b in parts),
            estimates,
            far_off,
            unmarked,
            np.isfinite(full.loss_mw).sum() * full.samples,
            simulated,
            full.case.slots,
            screened.read("audit_failed", 0).sum(),
        )
