"""The answer to the planner's question, with the figures that stand behind it."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from testbed.analysis.logged import run_evidence
from testbed.analysis.notes import run_notes
from testbed.arrays import Bools, marked_rows
from testbed.case.base import Record
from testbed.case.schedule import Plan
from testbed.record.reading import RunFile, open_run
from testbed.security.evidence import Answer, Evidence
from testbed.security.statistics import Estimate, least_trials, pooled_rate
from testbed.security.violations import limit_values


class Cost(Record):
    """Of the day-ahead schedule."""

    status: str
    total_cost: float
    gap: float
    energy_cost: float
    commitment_cost: float
    reserve_cost: float
    security_rows: int

    @classmethod
    def of(cls, plan: Plan) -> "Cost":
        return cls(**{name: getattr(plan, name) for name in cls.model_fields})


class RegionSummary(Record):
    violation_rate: Estimate  # over all slots
    highest_slot_bound: float  # the verdict's upper bound, in the region's worst slot
    nadir_cvar_hz: float  # the largest of any slot, as a magnitude
    rocof_cvar_hz_per_s: float
    surrogate_nadir_mae_hz: float | None


class TieSummary(Record):
    """In the slot where each is highest."""

    emergency_rating_mw: float
    overload_probability: float
    highest_slot_bound: float
    loading_cvar: float  # of the first or the settled flow, as a share of the rating


class WorstSlot(Record):
    slot: int
    time: str
    region: str
    violation_probability: Estimate  # with the verdict's bounds
    nadir_cvar_hz: float
    rocof_cvar_hz_per_s: float


class Verdict(Cost):
    verdict: Answer
    reason: str
    case: str
    samples: int
    seed: int
    beta: float
    confidence: float
    nadir_limit_hz: float
    rocof_limit_hz_per_s: float
    regions: dict[str, RegionSummary]
    ties: dict[str, TieSummary]  # those with an emergency rating
    worst_slot: WorstSlot
    insecure_slots: tuple[int, ...]
    surrogate_false_safe_events: int
    surrogate_out_of_range_events: int
    unfinished_events: int  # the nadir was not reached in the simulated time
    shedding_events: int
    unserved_mwh: float
    notes: tuple[str, ...]

    @property
    def secure(self) -> bool:
        return self.verdict == "secure"


def verdict_of(path: Path) -> Verdict:
    with open_run(path) as run:
        return judge(run, run_evidence(run))


def judge(run: RunFile, evidence: Evidence) -> Verdict:
    case, limits = run.case, evidence.limits
    shares = evidence.violating_slots
    error_hz = np.zeros(len(case.region_names))
    zenith_hz = 0.0
    false_safe = outside = unfinished = shedding = 0
    for slot in range(case.slots):
        miss_hz = np.abs(run.slot("surrogate_nadir_hz", slot) - run.slot("nadir_hz", slot))
        error_hz += miss_hz.mean(axis=0, dtype=float) / case.slots
        zenith_hz = max(zenith_hz, run.slot("zenith_hz", slot).max())
        false_safe += len(marked_rows(run.slot("surrogate_false_safe", slot)))
        outside += run.slot("surrogate_out_of_range", slot).sum()
        unfinished += len(marked_rows(run.slot("nadir_reached", slot) == 0))
        if run.has("shed_mw"):
            shedding += len(marked_rows(run.slot("shed_mw", slot)))
    unserved_mwh = run.read("unserved_mw").clip(min=0).sum() * case.slot_h
    regions = {
        name: RegionSummary(
            violation_rate=pooled_rate(shares[:, z] / case.slots, evidence.pointwise_alpha),
            highest_slot_bound=evidence.probability_bounds[1][:, z].max(),
            nadir_cvar_hz=evidence.cvar[:, z, 0].max(),
            rocof_cvar_hz_per_s=evidence.cvar[:, z, 1].max(),
            surrogate_nadir_mae_hz=error_hz[z] if run.dispatched.surrogate else None,
        )
        for z, name in enumerate(case.region_names)
    }
    insecure = np.flatnonzero(_in_any(evidence, lambda part: part.insecure)).tolist()
    return Verdict(
        **Cost.of(run.dispatched.plan).model_dump(),
        **limits.model_dump(
            include={"beta", "confidence", "nadir_limit_hz", "rocof_limit_hz_per_s"}
        ),
        verdict=evidence.answer,
        reason=_reason(evidence),
        case=case.spec.name,
        samples=run.samples,
        seed=run.days.seed,
        regions=regions,
        ties=dict(_ties(run, evidence.ties)) if evidence.ties else {},
        worst_slot=_worst_slot(run, evidence),
        insecure_slots=tuple(sorted({*insecure, *evidence.unsound_slots})),
        surrogate_false_safe_events=false_safe,
        surrogate_out_of_range_events=outside,
        unfinished_events=unfinished,
        shedding_events=shedding,
        unserved_mwh=unserved_mwh,
        notes=tuple(run_notes(run, evidence, zenith_hz, unfinished, shedding, unserved_mwh)),
    )


def _in_any(evidence: Evidence, mark: Callable[[Evidence], Bools]) -> Bools:
    """The slots in which a region or a rated tie is marked."""
    return np.asarray(
        np.hstack([mark(part) for part in (evidence, evidence.ties) if part]).any(axis=1)
    )


def _ties(run: RunFile, evidence: Evidence) -> Iterator[tuple[str, TieSummary]]:
    rating_mw = run.case.emergency_rating_mw
    for k, index in enumerate(run.case.rated_ties):
        summary = TieSummary(
            emergency_rating_mw=rating_mw[index],
            overload_probability=evidence.violations[:, k].max() / evidence.samples,
            highest_slot_bound=evidence.probability_bounds[1][:, k].max(),
            loading_cvar=evidence.cvar[:, k].max(),
        )
        yield run.case.spec.ties[index].name, summary


def _worst_slot(run: RunFile, evidence: Evidence) -> WorstSlot:
    """Of the regions: one that decides the verdict; among those, by violations and by CVaR."""
    cvar_over_limit = (evidence.cvar / limit_values(evidence.limits)).max(axis=-1)
    keys = cvar_over_limit, evidence.violations, ~evidence.secure, evidence.insecure
    slot, z = divmod(int(np.lexsort([key.ravel() for key in keys])[-1]), cvar_over_limit.shape[1])
    low, high = (bound[slot, z] for bound in evidence.probability_bounds)
    return WorstSlot(
        slot=slot,
        time=f"{run.case.slot_start(slot):%H:%M}",
        region=run.case.region_names[z],
        violation_probability=Estimate(
            value=evidence.violations[slot, z] / evidence.samples, low=low, high=high
        ),
        nadir_cvar_hz=evidence.cvar[slot, z, 0],
        rocof_cvar_hz_per_s=evidence.cvar[slot, z, 1],
    )


def _reason(evidence: Evidence) -> str:
    allowed, slots = f"{100 * (1 - evidence.limits.beta):.6g}%", len(evidence.violations)
    if evidence.answer == "secure":
        return (
            f"In every slot and region the chance of a violation is at most {allowed}, and no "
            "CVaR is significantly above its limit."
        )
    if evidence.answer == "not secure":
        often = _in_any(
            evidence, lambda part: part.probability_bounds[0] > 1 - evidence.limits.beta
        ).sum()
        deep = _in_any(evidence, lambda part: part.cvar_too_high).sum()
        count = len(evidence.unsound_slots)
        unsound = f"The network has no sound power flow in {count} of {slots} slots."
        if not (often or deep):
            return unsound
        return f"{unsound} " * bool(evidence.unsound_slots) + (
            f"The chance of a violation is above {allowed} in {often} of {slots} slots, and a "
            f"CVaR is significantly above its limit in {deep}."
        )
    least = least_trials(1 - evidence.limits.beta, evidence.alpha_per_test)
    advice = (
        f"at least {least:,}, and likely ten times that" if evidence.samples < least else "more"
    )
    return (
        f"{_in_any(evidence, lambda part: ~part.secure).sum()} of {slots} slots are shown neither "
        f"secure nor insecure. Replay {advice} days."
    )
