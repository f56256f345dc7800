"""The answer to the planner's question, with the figures that stand behind it."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from testbed.analysis.notes import extreme_notes, run_notes
from testbed.analysis.risk import Answer, Risk, limit_values, run_risk
from testbed.analysis.statistics import Estimate, least_trials, pooled_rate
from testbed.arrays import Bools
from testbed.case.base import Record
from testbed.case.schedule import Plan
from testbed.record.reading import RunFile, open_run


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
        return judge(run, run_risk(run))


def judge(run: RunFile, risk: Risk) -> Verdict:
    case, limits = run.case, risk.limits
    shares = risk.violating_slots
    error_hz = np.zeros(len(case.region_names))
    zenith_hz = 0.0
    false_safe = outside = unfinished = shedding = 0
    for slot in range(case.slots):
        miss_hz = np.abs(run.slot("surrogate_nadir_hz", slot) - run.slot("nadir_hz", slot))
        error_hz += miss_hz.mean(axis=0, dtype=float) / case.slots
        zenith_hz = max(zenith_hz, run.slot("zenith_hz", slot).max())
        false_safe += _marked_events(run.slot("surrogate_false_safe", slot))
        outside += run.slot("surrogate_out_of_range", slot).sum()
        unfinished += _marked_events(run.slot("nadir_reached", slot) == 0)
        if run.has("shed_mw"):
            shedding += _marked_events(run.slot("shed_mw", slot))
    unserved_mwh = run.read("unserved_mw").clip(min=0).sum() * case.slot_h
    regions = {
        name: RegionSummary(
            violation_rate=pooled_rate(shares[:, z] / case.slots, risk.pointwise_risk),
            highest_slot_bound=risk.probability_bounds[1][:, z].max(),
            nadir_cvar_hz=risk.cvar[:, z, 0].max(),
            rocof_cvar_hz_per_s=risk.cvar[:, z, 1].max(),
            surrogate_nadir_mae_hz=error_hz[z] if run.study.surrogate else None,
        )
        for z, name in enumerate(case.region_names)
    }
    insecure = np.flatnonzero(_in_any(risk, lambda part: part.insecure)).tolist()
    return Verdict(
        **Cost.of(run.study.plan).model_dump(),
        **limits.model_dump(
            include={"beta", "confidence", "nadir_limit_hz", "rocof_limit_hz_per_s"}
        ),
        verdict=risk.answer,
        reason=_reason(risk),
        case=case.spec.name,
        samples=run.samples,
        seed=run.days.seed,
        regions=regions,
        ties=dict(_ties(run, risk.ties)) if risk.ties else {},
        worst_slot=_worst_slot(run, risk),
        insecure_slots=tuple(sorted({*insecure, *risk.unsound_slots})),
        surrogate_false_safe_events=false_safe,
        surrogate_out_of_range_events=outside,
        unfinished_events=unfinished,
        shedding_events=shedding,
        unserved_mwh=unserved_mwh,
        notes=(
            *run_notes(run, unfinished, shedding, unserved_mwh),
            *extreme_notes(run, risk, zenith_hz),
        ),
    )


def _marked_events(marks: np.ndarray) -> int:
    """How many rows of [sample, region] have a mark."""
    return len(np.unique(np.flatnonzero(marks) // marks.shape[1]))


def _in_any(risk: Risk, mark: Callable[[Risk], Bools]) -> Bools:
    """The slots in which a region or a rated tie is marked."""
    return np.asarray(np.hstack([mark(part) for part in (risk, risk.ties) if part]).any(axis=1))


def _ties(run: RunFile, risk: Risk) -> Iterator[tuple[str, TieSummary]]:
    rating_mw = run.case.emergency_rating_mw
    for k, index in enumerate(run.case.rated_ties):
        summary = TieSummary(
            emergency_rating_mw=rating_mw[index],
            overload_probability=risk.violations[:, k].max() / risk.samples,
            highest_slot_bound=risk.probability_bounds[1][:, k].max(),
            loading_cvar=risk.cvar[:, k].max(),
        )
        yield run.case.spec.ties[index].name, summary


def _worst_slot(run: RunFile, risk: Risk) -> WorstSlot:
    """Of the regions: one that decides the verdict; among those, by violations and by CVaR."""
    usage = (risk.cvar / limit_values(risk.limits)).max(axis=-1)
    keys = usage, risk.violations, ~risk.secure, risk.insecure
    slot, z = divmod(int(np.lexsort([key.ravel() for key in keys])[-1]), usage.shape[1])
    low, high = (bound[slot, z] for bound in risk.probability_bounds)
    return WorstSlot(
        slot=slot,
        time=f"{run.case.slot_start(slot):%H:%M}",
        region=run.case.region_names[z],
        violation_probability=Estimate(
            value=risk.violations[slot, z] / risk.samples, low=low, high=high
        ),
        nadir_cvar_hz=risk.cvar[slot, z, 0],
        rocof_cvar_hz_per_s=risk.cvar[slot, z, 1],
    )


def _reason(risk: Risk) -> str:
    allowed, slots = f"{100 * (1 - risk.limits.beta):.6g}%", len(risk.violations)
    if risk.answer == "secure":
        return (
            f"In every slot and region the chance of a violation is at most {allowed}, and no "
            "CVaR is significantly above its limit."
        )
    if risk.answer == "not secure":
        often = _in_any(risk, lambda part: part.probability_bounds[0] > 1 - risk.limits.beta).sum()
        deep = _in_any(risk, lambda part: part.cvar_too_high).sum()
        unsound = (
            f"The network has no sound power flow in {len(risk.unsound_slots)} of {slots} slots."
        )
        if not (often or deep):
            return unsound
        return f"{unsound} " * bool(risk.unsound_slots) + (
            f"The chance of a violation is above {allowed} in {often} of {slots} slots, and a "
            f"CVaR is significantly above its limit in {deep}."
        )
    least = least_trials(1 - risk.limits.beta, risk.risk_per_test)
    advice = f"at least {least:,}, and likely ten times that" if risk.samples < least else "more"
    return (
        f"{_in_any(risk, lambda part: ~part.secure).sum()} of {slots} slots are shown neither "
        f"secure nor insecure. Replay {advice} days."
    )
