"""When and where a schedule is not secure, and why."""

from collections.abc import Iterator, Sequence

import numpy as np

from testbed.analysis.counts import Counts
from testbed.analysis.scripted import and_the_script
from testbed.analysis.tested import loss_in_words
from testbed.arrays import Bools
from testbed.case.base import Record
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence, RunEvidence


class Period(Record):
    """Consecutive slots that fail in one place."""

    first_slot: int
    last_slot: int
    start: str
    end: str
    where: str  # a region, "tie NAME", "rule NAME" or "network"
    cause: str
    # In its worst slot. A rule and the network have none of these, and a tie has no loss.
    worst_slot: int | None = None
    loss: str | None = None
    indicator: str | None = None
    margin: float | None = None  # the share of the limit that is left, and so negative


def insecure_periods(run: RunFile, evidence: RunEvidence, counts: Counts) -> tuple[Period, ...]:
    """In the order of their starts."""
    case, found = run.case, list[Period]()

    def add(marked: Bools, where: str, cause: str) -> None:
        found.extend(_period(run, slots, where, cause) for slots in runs_of(marked))

    found += _of_the_regions(run, evidence.regions, counts)
    found += _of_the_ties(run, evidence.ties) if evidence.ties else []
    overloaded = [slot for it in evidence.broken_rules if it.is_of_a_branch for slot in it.slots]
    add(np.isin(np.arange(case.slots), overloaded), "network", "A branch is overloaded.")
    for finding in (it for it in evidence.broken_rules if it.is_of_a_rule):
        cause = f"The rule '{finding.subject}' is broken."
        add(np.isin(np.arange(case.slots), finding.slots), f"rule {finding.subject}", cause)
    unsound = np.isin(np.arange(case.slots), evidence.unsound_slots)
    add(unsound, "network", "A loss leaves the network no sound power flow.")
    return tuple(sorted(found, key=lambda period: period.first_slot))


def worst_periods(periods: Sequence[Period], most: int) -> list[Period]:
    """In their own order. A rule's and the network's have no margin, and are kept first."""
    ranked = sorted(range(len(periods)), key=lambda index: periods[index].margin or -np.inf)
    return [periods[index] for index in sorted(ranked[:most])]


def runs_of(marked: Bools) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return (slice(*pair) for pair in edges.reshape(-1, 2).tolist())


def _period(run: RunFile, slots: slice, where: str, cause: str, **worst: object) -> Period:
    start, end = (run.case.slot_start(slot).isoformat() for slot in (slots.start, slots.stop))
    span = {"first_slot": slots.start, "last_slot": slots.stop - 1, "start": start, "end": end}
    return Period.model_validate(span | worst | {"where": where, "cause": cause})


def _failures(evidence: Evidence) -> Iterator[tuple[slice, int, int, int, float, bool]]:
    """Each period with its item; its worst slot, indicator and share; and if it fails plainly."""
    plain = evidence.cvar if evidence.plain is None else evidence.plain
    is_plain = evidence.fails_plainly
    shares = np.where(is_plain[..., None], plain, evidence.cvar) / evidence.ceilings
    judged = (evidence.judged / evidence.ceilings).max(axis=2)  # as the tightest slot is found
    for item, insecure in enumerate(evidence.insecure.T):
        for slots in runs_of(insecure):
            slot = slots.start + int(judged[slots, item].argmax())
            indicator = shares[slot, item].argmax()
            share = shares.item(slot, item, int(indicator))
            yield slots, item, slot, int(indicator), share, is_plain.item(slot, item)


def _days(run: RunFile, is_plain: bool) -> str:
    if is_plain:
        return "" if run.is_exact else ", even without forecast errors"
    return f", as the mean of the worst {run.limits.tail_share} of days"


def _of_the_regions(run: RunFile, evidence: Evidence, counts: Counts) -> Iterator[Period]:
    has_plain = run.has("plain_loss")
    plain_loss = run.read("plain_loss") if has_plain else counts.binding_loss
    has_no_inertia = run.read("plain_has_no_inertia") if has_plain else 0 * plain_loss
    for slots, z, slot, index, share, is_plain in _failures(evidence):
        loss = (plain_loss if is_plain else counts.binding_loss).item(slot, z)
        indicator, limit = run.losses.limits[loss].stated[index]
        effect = (
            f"the {indicator.measure} is {share * limit:.3g} {indicator.unit} against a "
            f"limit of {limit:g}{_days(run, is_plain)}"
        )
        if is_plain and has_no_inertia[slot, z]:
            effect = "no inertia is left online"
        elif not indicator.is_rate and share * limit > run.limits.collapse_hz:
            effect = f"frequency collapses{_days(run, is_plain)}"
        yield _period(
            run,
            slots,
            run.case.region_names[z],
            f"With {loss_in_words(run, slot, loss)}{and_the_script(run, slot)}, {effect}.",
            worst_slot=slot,
            loss=run.losses.names[loss],
            indicator=indicator.name,
            margin=1 - share,
        )


def _of_the_ties(run: RunFile, evidence: Evidence) -> Iterator[Period]:
    for slots, k, slot, _, share, is_plain in _failures(evidence):
        where = f"tie {run.case.spec.ties[run.case.rated_ties[k]].name}"
        cause = f"The flow is {share:.0%} of its emergency rating{_days(run, is_plain)}."
        yield _period(run, slots, where, cause, worst_slot=slot, indicator="flow", margin=1 - share)
