"""The answer to the planner's question, with the figures that stand behind it."""

from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.analysis.counts import Counts, count_events
from testbed.analysis.infeeds import Infeed, larger_infeeds
from testbed.analysis.logged import run_evidence
from testbed.analysis.margins import Margin, margins
from testbed.analysis.not_judged import not_judged
from testbed.analysis.notes import run_notes
from testbed.analysis.periods import Period, insecure_periods
from testbed.analysis.reason import reason, slots_marked
from testbed.analysis.scripted import with_the_script
from testbed.analysis.tested import Loss, describe, losses_tested
from testbed.case.base import Record
from testbed.case.provenance import Action, Finding
from testbed.case.results import Result
from testbed.case.schedule import Plan
from testbed.case.settings import DESIGN_LOSS
from testbed.record.reading import RunFile, open_run
from testbed.security.evidence import Answer, Evidence, RunEvidence
from testbed.security.indicators import NADIR, ROCOF
from testbed.security.statistics import Estimate
from testbed.words import label_of

if TYPE_CHECKING:
    from pandas import DataFrame

PLAIN_TABLES = "insecure_periods", "margins"  # of a verdict, that are written as CSV on request
# The columns that say nothing where nothing is random.
_OF_SAMPLING = "bound|_low$|_high$|surrogate|probability|sample|seed|beta|confidence|days_with"


class Cost(Result):
    """Of the day-ahead schedule."""

    status: str
    total_cost: float
    gap: float
    energy_cost: float
    commitment_cost: float
    reserve_cost: float
    security_rows: int
    target_gap: float | None = None  # what "optimal" is within; None where that is not known
    currency: str | None = None

    @classmethod
    def of(cls, plan: Plan, currency: str | None) -> "Cost":
        planned = {name: getattr(plan, name) for name in cls.model_fields if name != "currency"}
        return cls(**planned, currency=currency)

    def money(self, amount: float) -> str:
        """In whole units, with the currency if the case names one."""
        return f"{round(amount):,} {self.currency or ''}".rstrip()


class RegionSummary(Record):
    violation_rate: Estimate  # over all slots
    highest_slot_bound: float  # the verdict's upper bound, in the region's worst slot
    nadir_cvar_hz: float  # the largest of any slot, as a magnitude
    rocof_cvar_hz_per_s: float
    surrogate_nadir_mae_hz: float | None
    settled_cvar_hz: float | None = None  # only with a limit of its own
    # The verdict's upper bounds on those three; None where the days are too few for any.
    nadir_cvar_bound_hz: float | None = None
    rocof_cvar_bound_hz_per_s: float | None = None
    settled_cvar_bound_hz: float | None = None
    # Only with a zenith limit.
    zenith_cvar_hz: float | None = None
    zenith_cvar_bound_hz: float | None = None
    rising_rocof_cvar_hz_per_s: float | None = None
    rising_rocof_cvar_bound_hz_per_s: float | None = None
    failing_slots: int = 0
    plain_margin: float | None = None  # the least share of a limit that plain N-1 leaves


class TieSummary(Record):
    """In the slot where each is highest."""

    emergency_rating_mw: float
    overload_probability: float
    highest_slot_bound: float
    loading_cvar: float  # of the first or the settled flow, as a share of the rating
    loading_cvar_bound: float | None = None


class WorstSlot(Record):
    slot: int
    time: str
    region: str
    violation_probability: Estimate  # with the verdict's bounds
    nadir_cvar_hz: float
    rocof_cvar_hz_per_s: float
    loss: str = DESIGN_LOSS  # the one that binds there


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
    # These have defaults, so that the JSON of an earlier release still reads as a verdict.
    settled_limit_hz: float | None = None
    zenith_limit_hz: float | None = None
    binding_losses: tuple[str, ...] = ()  # by slot
    tested_losses: tuple[Loss, ...] = ()
    larger_infeeds: tuple[Infeed, ...] = ()
    not_judged: tuple[str, ...] = ()
    days_with_a_violation: Estimate | None = None  # their share; in any slot, region or rated tie
    collapse_events: int = 0  # with a fall of over 5% of nominal frequency, or a growing swing
    growing_swing_events: int = 0
    rules: tuple[str, ...] = ()  # the standing rules that were checked
    breaches: tuple[Finding, ...] = ()  # of those rules; and in a given schedule, of other limits
    # Of a schedule that was made elsewhere.
    assumed: tuple[str, ...] = ()
    unknown_names: tuple[str, ...] = ()
    # Of a repair.
    actions: tuple[Action, ...] = ()
    repair_cost: float | None = None
    least_repair_cost: float | None = None  # that the search has not ruled out
    undecided_because: str | None = None  # the cause, where the verdict is neither of the two
    exact: bool = (
        False  # nothing is random: each slot and loss is one event, and no bound is needed
    )
    plain_n_1_holds: bool | None = (
        None  # with no forecast error; None if the run lacks those events
    )
    prefault_hz: float = 0.0
    insecure_periods: tuple[Period, ...] = ()
    margins: tuple[Margin, ...] = ()  # of plain N-1, by slot and region
    times: tuple[str, ...] = ()  # as people read them: each slot's start, then the last one's end

    @property
    def label(self) -> str:
        """The verdict as a reader should see it."""
        return label_of(self.verdict)

    @property
    def tested(self) -> str:
        """The losses in a few words."""
        largest, *others = self.tested_losses or ["none"]
        return f"{largest} and {len(others)} more" if others else str(largest)

    @property
    def further_notes(self) -> list[str]:
        """Those that `not_judged` does not repeat."""
        return [n for n in self.notes if not any(each.startswith(n) for each in self.not_judged)]

    @property
    def secure(self) -> bool:
        return self.verdict == "secure"

    @property
    def plain_margin(self) -> float | None:
        """The least of any region."""
        known = (it.plain_margin for it in self.regions.values() if it.plain_margin is not None)
        return min(known, default=None)

    def slot_label(self, slot: int) -> str:
        """Such as "41 (10:15)"."""
        return f"{slot} ({self.times[slot]})"

    def _tables_shown(self) -> "dict[str, DataFrame]":
        tables = super()._tables_shown()
        del tables["times"]
        if not self.exact:
            return tables
        return {
            name: table.drop(columns=table.filter(regex=_OF_SAMPLING).columns).rename(
                columns=lambda column: column.replace("_cvar", "").replace("cvar", "value")
            )
            for name, table in tables.items()
        }

    def _heading_html(self) -> str:
        colour = {"secure": "#007a5a", "not secure": "#c0392b"}.get(self.verdict, "#a66a00")
        points = "".join(f"<li>{escape(each)}</li>" for each in self.not_judged)
        return (
            f'<h4>{escape(self.case)}: <span style="color: {colour}">{self.label}</span></h4>'
            f"<p>{escape(' '.join([self.reason, *self.further_notes]))}</p>"
            f"<p>The schedule costs {escape(self.money(self.total_cost))}. Not judged:</p>"
            f"<ul>{points}</ul>"
        )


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
    return Verdict(
        **Cost.of(run.dispatched.plan, case.spec.currency).model_dump(),
        verdict=evidence.answer,
        reason=f"{reason(evidence)} {_scope(run, losses, infeeds)}{with_the_script(run)}",
        case=case.spec.name,
        samples=run.samples,
        seed=run.days.seed,
        beta=limits.beta,
        confidence=limits.confidence,
        **{it.limit_key: limit for it, limit in limits.stated},
        regions=dict(_regions(run, evidence.regions, counts)),
        ties=dict(_ties(run, evidence.ties)) if evidence.ties else {},
        worst_slot=_worst_slot(run, evidence.regions, counts),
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


def _worst_slot(run: RunFile, evidence: Evidence, counts: Counts) -> WorstSlot:
    """Of the regions: one that decides the verdict; among those, by violations and by CVaR."""
    cvar_over_limit = (evidence.judged / evidence.ceilings).max(axis=-1)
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
        nadir_cvar_hz=evidence.cvar_of(NADIR)[slot, z],
        rocof_cvar_hz_per_s=evidence.cvar_of(ROCOF)[slot, z],
        loss=run.losses.names[counts.binding_loss[slot, z]],
    )
