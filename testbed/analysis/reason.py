"""Why a verdict is what it is, in words."""

from collections.abc import Callable, Iterator

import numpy as np

from testbed.arrays import Bools
from testbed.case.history import LEAST_HISTORY_DAYS
from testbed.security.evidence import Answer, Evidence, RunEvidence


def slots_marked(evidence: RunEvidence, mark: Callable[[Evidence], Bools]) -> Bools:
    """The slots in which a region or a rated tie is marked."""
    return np.asarray(np.hstack([mark(part) for part in evidence.parts]).any(axis=1))


def reason(evidence: RunEvidence) -> str:
    allowed = evidence.regions.limits.tail_share
    if evidence.answer == "secure" and evidence.regions.is_exact:
        return "In every slot and region, each loss keeps the limits."
    if evidence.answer == "secure":
        floor = "Each loss also keeps the limits with no forecast error."
        return (
            f"In every slot and region the chance of a violation is at most {allowed}, and every "
            "CVaR is shown to be within its limit. "
            + (floor if evidence.plain_n_1_holds else "The floor of plain N-1 was not judged.")
        )
    if evidence.answer == "not secure":
        return " ".join(_why_not_secure(evidence, allowed))
    return " ".join(_why_undecided(evidence))


def of_the_rest(since: str, evidence: RunEvidence, rest: Answer) -> str:
    """What follows the reason for a replanned day, where its rest has another answer."""
    if rest == evidence.answer:
        return ""
    state = "is secure" if rest == "secure" else "is undecided"
    return f" That is in the past, which no replan changes. From {since} on, the schedule {state}."


def _why_not_secure(evidence: RunEvidence, allowed: str) -> Iterator[str]:
    slots = len(evidence.regions.violations)
    if unsound := len(evidence.unsound_slots):
        yield f"The network has no sound power flow in {unsound} of {slots} slots."
    is_exact = evidence.regions.is_exact
    if plain := slots_marked(evidence, lambda part: part.fails_plainly).sum():
        lead = "A" if is_exact else "Even with no forecast error, a"
        yield f"{lead} loss breaks a limit in {plain:,} of {slots:,} slots."
    often = slots_marked(evidence, lambda part: part.too_often).sum()
    deep = slots_marked(evidence, lambda part: part.cvar_too_high).sum()
    if plain and not (is_exact or often or deep):
        yield (
            "The sampled days alone show no failure, since their forecast errors hide it. But a "
            "secure schedule must also hold when the forecast comes true (plain N-1)."
        )
    if often and not is_exact:
        yield f"The chance of a violation is above {allowed} in {often} of {slots} slots."
    if deep and not is_exact:
        yield f"A CVaR is significantly above its limit in {deep} of {slots} slots."
    yield from (it.text for it in evidence.broken_rules if it.is_of_a_rule)
    if lines := [it for it in evidence.broken_rules if it.is_of_a_branch]:
        others = len({it.subject for it in lines}) - 1
        yield lines[0].text + f" Other branches that are overloaded: {others}." * bool(others)


def _why_undecided(evidence: RunEvidence) -> Iterator[str]:
    yield from evidence.doubts
    if evidence.history_too_short:
        yield (
            f"There is too little history to tell: {evidence.history_days:.3g} days of forecast "
            f"errors, where at least {LEAST_HISTORY_DAYS} are needed."
        )
    open_slots = slots_marked(evidence, lambda part: ~part.secure)
    if not open_slots.any():
        return
    neither = (
        f"{open_slots.sum()} of {len(open_slots)} slots are shown neither secure nor insecure."
    )
    needed = [part.days_needed() for part in evidence.parts]
    if None in needed:
        yield neither
        yield "An estimate is at or past its limit, so more days may well show it not secure."
    elif evidence.history_too_short or evidence.doubts:
        yield f"Beside that, {neither}"
    else:
        yield f"There are too few samples: {neither}"
        yield f"Replay about {max(filter(None, needed)):,} days."
