"""Make the verdict on a run from its evidence and its log."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from testbed.analysis.counts import Counts, count_events
from testbed.analysis.infeeds import Infeed, larger_infeeds
from testbed.analysis.logged import run_evidence
from testbed.analysis.margins import margins
from testbed.analysis.not_judged import not_judged
from testbed.analysis.notes import run_notes
from testbed.analysis.periods import insecure_periods
from testbed.analysis.reason import of_the_rest, reason, slots_marked
from testbed.analysis.scripted import conditions, with_the_script
from testbed.analysis.standing import Standing
from testbed.analysis.tested import Loss, describe, losses_tested
from testbed.analysis.verdict import Cost, RegionSummary, TieSummary, Verdict, WorstSlot
from testbed.record.reading import RunFile, open_run
from testbed.security.evidence import Evidence, RunEvidence
from testbed.security.indicators import NADIR, ROCOF
from testbed.security.statistics import Estimate


def verdict_of(path: Path) -> Verdict:
    with open_run(path) as run:
        return judge(run, run_evidence(run))


def judge(run: RunFile, evidence: RunEvidence) -> Verdict:
    case, limits, counts = run.case, run.limits, count_events(run)
    losses = losses_tested(run, counts.binding_by_slot)
    infeeds = larger_infeeds(run)
    insecure = np.flatnonzero(slots_marked(evidence, lambda part: part.insecure)).tolist()
    insecure += [slot for finding in evidence.broken_rules for slot in finding.slots]
    origin, end = run.dispatched.provenance, case.slot_time(case.slots)
    stated: dict[str, Any] = {it.limit_key: limit for it, limit in limits.stated}
    rest = evidence.answer_from(origin.past_slots, ()) if origin.replan else None
    why = reason(evidence) + (
        of_the_rest(case.slot_time(origin.past_slots), evidence, rest) if rest else ""
    )
    return Verdict(
        **Cost.of(run.dispatched.plan, case.spec.currency).model_dump(),
        verdict=evidence.answer,
        reason=f"{why} {_scope(run, losses, infeeds)}{with_the_script(run)}",
        conditions=conditions(run),
        case=case.spec.name,
        samples=run.samples,
        seed=run.days.seed,
        beta=limits.beta,
        confidence=limits.confidence,
        **stated,
        regions=dict(_regions(run, evidence.regions, counts)),
        ties=dict(_ties(run, evidence.ties)) if evidence.ties else {},
        worst_slot=_worst_slot(run, evidence, counts),
        insecure_slots=tuple(sorted({*insecure, *evidence.unsound_slots})),
        surrogate_false_safe_events=counts.false_safe,
        surrogate_out_of_range_events=counts.out_of_range,
        unfinished_events=counts.unfinished,
        shedding_events=counts.shedding,
        collapse_events=counts.collapses,
        growing_swing_events=counts.growing_swings,
        days_with_a_violation=_days_with_a_violation(evidence),
        unserved_mwh=counts.unserved_mwh,
        binding_losses=tuple(run.losses.names[loss] for loss in counts.binding_by_slot),
        tested_losses=losses,
        larger_infeeds=infeeds,
        not_judged=tuple(not_judged(run, infeeds, counts.zenith_hz)),
        notes=tuple(run_notes(run, evidence, counts)),
        rules=tuple(rule.name for rule in case.spec.rules),
        breaches=evidence.broken_rules + origin.breaches,
        assumed=origin.assumed,
        unknown_names=origin.unknown_names,
        actions=origin.actions,
        repair_cost=origin.repair_cost,
        least_repair_cost=origin.least_repair_cost,
        undecided_because=None if evidence.answer in ("secure", "not secure") else reason(evidence),
        exact=run.is_exact,
        plain_n_1_holds=evidence.plain_n_1_holds,
        prefault_hz=case.spec.security.prefault_hz,
        insecure_periods=insecure_periods(run, evidence, counts),
        margins=tuple(margins(run)),
        times=(*map(case.slot_time, range(case.slots)), "24:00" if end == "00:00" else end),
        replanned_from_slot=origin.past_slots if origin.replan else None,
        rest_verdict=rest,
    )


def _scope(run: RunFile, losses: tuple[Loss, ...], infeeds: tuple[Infeed, ...]) -> str:
    """It stands in the reason, so that no view of a verdict is without it."""
    units = [infeed for infeed in infeeds if infeed.kind == "unit"]
    larger = [f", but units run at up to {unit.size_mw:,.0f} MW" for unit in units]
    prefault_hz = run.case.spec.security.prefault_hz
    start = f", from {prefault_hz:g} Hz off nominal" if prefault_hz else ""
    return f"This is against {describe(losses, run.case.slots)}{start}{''.join(larger)}."


def _days_with_a_violation(evidence: RunEvidence) -> Estimate:
    hits = np.hstack([part.violating_slots for part in evidence.parts]).any(axis=1).sum()
    return evidence.regions.chance(hits)


def _if_finite(bound: float) -> float | None:
    return bound if np.isfinite(bound) else None


def _regions(
    run: RunFile, evidence: Evidence, counts: Counts
) -> Iterator[tuple[str, RegionSummary]]:
    plain = evidence.cvar if evidence.is_exact else evidence.plain
    for z, name in enumerate(run.case.region_names):
        highest: dict[str, Any] = {}
        for i, indicator in enumerate(run.limits.judged):
            highest[indicator.cvar_key] = evidence.cvar[:, z, i].max()
            highest[indicator.bound_key] = _if_finite(evidence.cvar_bound[:, z, i].max())
        summary = RegionSummary(
            violation_rate=evidence.violation_rate(z),
            highest_slot_bound=evidence.probability_bounds[1][:, z].max(),
            **highest,
            surrogate_nadir_mae_hz=_if_finite(counts.surrogate_mae_hz[z]),
            failing_slots=evidence.insecure[:, z].sum(),
            plain_margin=None if plain is None else 1 - (plain[:, z] / evidence.ceilings).max(),
        )
        yield name, summary


def _ties(run: RunFile, evidence: Evidence) -> Iterator[tuple[str, TieSummary]]:
    rating_mw = run.case.emergency_rating_mw
    for k, index in enumerate(run.case.rated_ties):
        summary = TieSummary(
            emergency_rating_mw=rating_mw[index],
            overload_probability=evidence.violations[:, k].max() / evidence.samples,
            highest_slot_bound=evidence.probability_bounds[1][:, k].max(),
            loading_cvar=evidence.cvar[:, k].max(),
            loading_cvar_bound=_if_finite(evidence.cvar_bound[:, k].max()),
        )
        yield run.case.spec.ties[index].name, summary


def _worst_slot(run: RunFile, whole: RunEvidence, counts: Counts) -> WorstSlot:
    """The tightest, as every page has it; and its tightest region, even where a tie binds."""
    standing, evidence = Standing(run, whole), whole.regions
    slot, z = standing.tightest.slot, standing.regions_tests[standing.tightest.slot].region or 0
    low, high = (bound[slot, z] for bound in evidence.probability_bounds)
    return WorstSlot(
        slot=slot,
        time=f"{run.case.slot_start(slot):%H:%M}",
        region=run.case.region_names[z],
        violation_probability=Estimate(
            value=evidence.violations[slot, z] / evidence.samples, low=low, high=high
        ),
        nadir_cvar_hz=evidence.cvar_of(NADIR)[slot, z],
        rocof_cvar_hz_per_s=evidence.cvar_of(ROCOF)[slot, z],
        loss=run.losses.names[counts.binding_loss[slot, z]],
        margin=_if_finite(standing.tightest.margin),
    )
