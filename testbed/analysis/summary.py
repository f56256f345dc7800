"""The whole analysis of a run, in one pass over its slots."""

import numpy as np

from testbed.analysis import causes, violations
from testbed.analysis.logged import read_outcome
from testbed.analysis.remedies import Remedy, remedies
from testbed.analysis.safe_losses import SafeLoss, safe_losses
from testbed.analysis.verdict import PLAIN_TABLES, Verdict, judge
from testbed.logs import logger
from testbed.progress import advance, task
from testbed.record.reading import RunFile
from testbed.security.evidence import RunEvidence
from testbed.words import counted

log = logger(__name__)

_WORST_EVENTS = 20


class Analysis(Verdict):
    risks: tuple[violations.SlotRisk, ...]
    worst_events: tuple[violations.LoggedEvent, ...]
    hidden_by_coi: tuple[violations.Missed, ...]
    surrogate_false_safe: tuple[violations.Missed, ...]
    clusters: tuple[causes.Cluster, ...]
    remedies: tuple[Remedy, ...]
    largest_safe_losses: tuple[SafeLoss, ...] = ()


TABLES = [name for name in Analysis.model_fields if name not in Verdict.model_fields]
TABLES += PLAIN_TABLES


def analyse(run: RunFile, evidence: RunEvidence, with_remedies: bool) -> Analysis:
    risks: list[violations.SlotRisk] = []
    worst: list[violations.LoggedEvent] = []
    hidden: list[violations.Missed] = []
    false_safe: list[violations.Missed] = []
    found: list[causes.Finding] = []
    safe: list[SafeLoss] = []
    with task("analysing", run.case.slots):
        for slot in range(run.case.slots):
            outcome = read_outcome(run, slot)
            risks += violations.slot_risks(run, evidence.regions, slot, outcome)
            worst += violations.worst_events(run, slot, outcome, _WORST_EVENTS)
            hidden += violations.hidden_by_coi(run, slot, outcome)
            false_safe += violations.false_safe(run, slot, outcome)
            found += causes.findings(run, slot, outcome)
            safe += safe_losses(run, evidence.regions, slot) if with_remedies else []
            advance()
    worst.sort(key=lambda event: (-event.severity, event.sample, event.slot))
    insecure = np.flatnonzero(evidence.regions.insecure.any(axis=1) & with_remedies).tolist()
    if insecure:
        log.info("sizing remedies for %s", counted(len(insecure), "insecure slot"))
    sized: list[Remedy] = []
    with task("sizing remedies", len(insecure)):
        for slot in insecure:
            sized += remedies(run, evidence.regions, slot)
            advance()
    return Analysis(
        **dict(judge(run, evidence)),
        risks=tuple(risks),
        worst_events=tuple(worst[:_WORST_EVENTS]),
        hidden_by_coi=tuple(hidden),
        surrogate_false_safe=tuple(false_safe),
        clusters=tuple(causes.clusters(run.case.region_names, found)),
        largest_safe_losses=tuple(safe),
        remedies=tuple(sized),
    )
