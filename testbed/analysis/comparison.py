"""Two runs side by side. Every difference is B minus A."""

from collections import Counter

import numpy as np

from testbed.analysis.judging import judge
from testbed.analysis.logged import read_outcome, run_evidence
from testbed.analysis.scripted import script_description, script_parts
from testbed.analysis.verdict import Verdict
from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.case.results import Result
from testbed.exceptions import InputError
from testbed.record.reading import RunFile
from testbed.security.indicators import NADIR, ROCOF
from testbed.security.statistics import Estimate, pooled_rate, rate_difference


class SlotDifference(Record):
    slot: int
    region: str
    probability_a: float
    probability_b: float
    probability_difference: Estimate
    nadir_cvar_a_hz: float
    nadir_cvar_b_hz: float
    rocof_cvar_a_hz_per_s: float
    rocof_cvar_b_hz_per_s: float
    time: str = ""  # at which the slot starts, in A
    start: str = ""  # the same in full


class Comparison(Result):
    """Two runs side by side. Each difference is B minus A."""

    a: Verdict
    b: Verdict
    paired: bool  # they share their draws, so the differences are taken day by day
    paired_samples: int
    cost_difference: float
    violation_rate_difference: dict[str, Estimate]  # by region, over all slots
    slots: tuple[SlotDifference, ...]
    notes: tuple[str, ...]

    @property
    def exact(self) -> bool:
        """Whether nothing is random in either."""
        return self.a.exact and self.b.exact

    def largest_difference(self) -> str:
        """When and where the results differ most: by violations, and then by the nadir."""
        row = max(
            self.slots,
            key=lambda it: (
                abs(it.probability_difference.value),
                abs(it.nadir_cvar_b_hz - it.nadir_cvar_a_hz),
            ),
        )
        falls = [f"{hz:.3f} Hz" for hz in (row.nadir_cvar_a_hz, row.nadir_cvar_b_hz)]
        lead = f"They differ most at {self.a.times[row.slot]} in {row.region}, where"
        if row.probability_difference.value and not self.exact:
            return (
                f"{lead} a limit is broken on {row.probability_a:.2%} of days in A and "
                f"{row.probability_b:.2%} in B."
            )
        if falls[0] != falls[1]:
            fall = "the worst fall" if self.exact else "the fall's CVaR"
            return f"{lead} {fall} is {falls[0]} in A and {falls[1]} in B."
        return f"{lead} only one keeps its limits." if row.probability_difference.value else ""


def compare(a: RunFile, b: RunFile) -> Comparison:
    regions, slots = a.case.region_names, a.case.slots
    if (regions, slots) != (b.case.region_names, b.case.slots):
        raise InputError(
            f"{a.path} has {slots} slots in {', '.join(regions)}, but {b.path} has {b.case.slots} "
            f"in {', '.join(b.case.region_names)}. Only runs of the same regions and slots compare"
        )
    shown = run_evidence(a), run_evidence(b)
    exact = a.is_exact, b.is_exact
    paired = a.days.pairs_with(b.days) and not any(exact)
    shared = min(a.samples, b.samples) if paired else None
    alpha = min(each.regions.pointwise_alpha for each in shown)
    counts = [np.zeros((shared or run.samples, len(regions))) for run in (a, b)]
    rows = []
    for block in max(a.blocks, b.blocks, key=len):
        violated = [read_outcome(run, block).severity(run.limits)[:shared] > 1 for run in (a, b)]
        for count, hits in zip(counts, violated, strict=True):
            count += hits.sum(axis=1)
        for later, z in np.ndindex(violated[0].shape[1:]):
            slot, (first, second) = block.start + later, (1.0 * it[:, later, z] for it in violated)
            row = SlotDifference(
                **a.slot_fields(slot),
                region=regions[z],
                probability_a=first.mean(),
                probability_b=second.mean(),
                probability_difference=_difference(first, second, exact, paired, alpha),
                nadir_cvar_a_hz=shown[0].regions.cvar_of(NADIR)[slot, z],
                nadir_cvar_b_hz=shown[1].regions.cvar_of(NADIR)[slot, z],
                rocof_cvar_a_hz_per_s=shown[0].regions.cvar_of(ROCOF)[slot, z],
                rocof_cvar_b_hz_per_s=shown[1].regions.cvar_of(ROCOF)[slot, z],
            )
            rows.append(row)
    differ = (a.case.spec.security, a.case.spec.losses) != (
        b.case.spec.security,
        b.case.spec.losses,
    )
    notes = ["Their security settings differ; each is judged by its own."] if differ else []
    if any(exact) and not all(exact):
        certain, sampled = "AB" if a.is_exact else "BA"
        notes.append(
            f"{certain} is exact and met no forecast errors, while {sampled} met sampled ones. So "
            f"{sampled} faced another test, and only its side has a sampling error."
        )
    notes += [
        f"{name} is a what-if: {script_description(run).rstrip('.') or 'a script'}. "
        "Its cost is that of its day-ahead schedule, without the scripted events."
        for name, run in (("A", a), ("B", b))
        if run.is_what_if
    ]
    if a.is_what_if and b.is_what_if:
        first_parts, second_parts = (Counter(script_parts(run)) for run in (a, b))
        for name, own in (("A", first_parts - second_parts), ("B", second_parts - first_parts)):
            notes += [f"Only {name} has: {'; '.join(own.elements())}."] if own else []
    return Comparison(
        a=judge(a, shown[0]),
        b=judge(b, shown[1]),
        paired=paired,
        paired_samples=shared or 0,
        cost_difference=b.dispatched.plan.total_cost - a.dispatched.plan.total_cost,
        violation_rate_difference={
            region: _difference(
                counts[0][:, z] / slots, counts[1][:, z] / slots, exact, paired, alpha
            )
            for z, region in enumerate(regions)
        },
        slots=tuple(rows),
        notes=tuple(notes),
    )


def _difference(
    a: Floats, b: Floats, exact: tuple[bool, bool], paired: bool, alpha: float
) -> Estimate:
    """Of two runs' daily shares. An exact run's rate has no interval."""
    if not any(exact):
        return rate_difference(a, b, paired, alpha)
    first, second = (
        Estimate.exactly(shares[0]) if is_exact else pooled_rate(shares, alpha)
        for shares, is_exact in zip((a, b), exact, strict=True)
    )
    return Estimate(
        value=second.value - first.value, low=second.low - first.high, high=second.high - first.low
    )
