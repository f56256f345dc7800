"""The whole analysis of a run, in one pass over its log."""

import numpy as np

from testbed.analysis import abridging, causes, violations
from testbed.analysis.judging import judge
from testbed.analysis.logged import read_outcome
from testbed.analysis.remedies import Remedy, remedies
from testbed.analysis.safe_losses import SafeLoss, safe_losses
from testbed.analysis.verdict import PLAIN_TABLES, Verdict
from testbed.logs import logger
from testbed.progress import advance, task
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence, RunEvidence
from testbed.words import counted

log = logger(__name__)

_WORST_EVENTS = 20


class Analysis(Verdict):
    """A verdict, with the causes and remedies of its violations."""

    risks: tuple[violations.SlotRisk, ...]
    worst_events: tuple[violations.LoggedEvent, ...]
    hidden_by_coi: tuple[violations.Missed, ...]
    surrogate_false_safe: tuple[violations.Missed, ...]
    clusters: tuple[causes.Cluster, ...]
    remedies: tuple[Remedy, ...]
    largest_safe_losses: tuple[SafeLoss, ...] = ()
    regional_violations: int = 0  # in all slots
    abridged: str | None = None  # what was worked out only for a long run's worst slots


TABLES = ["risks", "worst_events", "hidden_by_coi", "surrogate_false_safe", "clusters", "remedies"]
TABLES += ["largest_safe_losses", *PLAIN_TABLES]


def analyse(run: RunFile, evidence: RunEvidence, with_remedies: bool) -> Analysis:
    regions, is_long = evidence.regions, abridging.is_long(run.case)
    risks: list[violations.SlotRisk] = []
    worst: list[violations.LoggedEvent] = []
    hidden: list[violations.Missed] = []
    false_safe: list[violations.Missed] = []
    with task("analysing", run.case.slots):
        for slots in run.blocks:
            outcome = read_outcome(run, slots)
            risks += violations.slot_risks(run, regions, slots, outcome, is_long and run.is_exact)
            worst += violations.worst_events(run, slots, outcome, _WORST_EVENTS)
            hidden += violations.hidden_by_coi(run, slots, outcome)
            false_safe += violations.false_safe(run, slots, outcome)
            advance(slots.stop - slots.start)
    worst.sort(key=lambda event: (-event.severity, event.sample, event.slot))
    studied = _worst_first(regions)[: abridging.SLOTS_STUDIED if is_long else None]
    insecure = [slot for slot in studied if with_remedies and regions.insecure[slot].any()]
    found: list[causes.Cluster] = []
    safe: list[SafeLoss] = []
    with task("finding causes", len(studied)):
        for slot in sorted(studied):
            found += causes.findings(run, slot, read_outcome(run, slot))
            safe += safe_losses(run, regions, slot) if with_remedies else []
            advance()
    sized = _remedies(run, regions, insecure[: abridging.SLOTS_REMEDIED if is_long else None])
    return Analysis(
        **dict(judge(run, evidence)),
        risks=tuple(risks),
        worst_events=tuple(worst[:_WORST_EVENTS]),
        hidden_by_coi=tuple(hidden),
        surrogate_false_safe=tuple(false_safe),
        clusters=tuple(causes.clusters(run.case.region_names, found)),
        largest_safe_losses=tuple(safe),
        remedies=tuple(sized),
        regional_violations=regions.violations.sum(),
        abridged=abridging.in_words(run.is_exact, with_remedies) if is_long else None,
    )


def _worst_first(evidence: Evidence) -> list[int]:
    share = (evidence.judged / evidence.ceilings).max(axis=(1, 2))
    return np.lexsort([-share, ~evidence.insecure.any(axis=1)]).tolist()


def _remedies(run: RunFile, evidence: Evidence, slots: list[int]) -> list[Remedy]:
    if slots:
        log.info("sizing remedies for %s", counted(len(slots), "insecure slot"))
    sized: list[Remedy] = []
    with task("sizing remedies", len(slots)):
        for slot in sorted(slots):
            sized += remedies(run, evidence, slot)
            advance()
    return sized
