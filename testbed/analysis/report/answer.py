"""The first screen's answers, in plain words."""

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from testbed.analysis.charts.events import loss_in_words
from testbed.analysis.charts.shapes import slot_times
from testbed.analysis.remedies import Remedy
from testbed.analysis.standing import INSECURE, SECURE, UNDECIDED, Pinch, Standing
from testbed.analysis.summary import Analysis
from testbed.analysis.tested import describe
from testbed.analysis.verdict import Verdict
from testbed.record.reading import RunFile
from testbed.security.evidence import RunEvidence

TONES = "secure", "undecided", "insecure"  # the page's colours, by state

_NOT_MODELLED = "The model leaves out voltage, loss of synchronism, and flows inside a region."


class Card(NamedTuple):
    title: str
    figure: str
    words: str
    command: str = ""


class Banner(NamedTuple):
    tone: str
    heading: str
    words: str
    infeeds: Sequence[str]  # the larger ones, unless the verdict is "not secure" anyway
    warnings: Sequence[str]  # what else a reader must not miss
    uncovered: Sequence[str]  # the rest of what is not judged


def state_of(found: Verdict) -> int:
    return {"secure": SECURE, "not secure": INSECURE}.get(found.verdict, UNDECIDED)


def allowed(found: Verdict) -> str:
    return f"{100 * (1 - found.beta):.6g}%"


def banner(run: RunFile, found: Verdict, standing: Standing) -> Banner:
    slots, state = run.case.slots, state_of(found)
    against = describe(found.tested_losses, slots)
    count = sum(pinch.state == state for pinch in standing.pinches)
    if state == SECURE:
        losses = {0: "forecast errors", 1: "the tested loss"}
        heading = f"Secure against {losses.get(len(found.tested_losses), 'the tested losses')}"
        heading += " only" * bool(found.larger_infeeds or not found.tested_losses)
        words = (
            f"In each slot and region, the chance that frequency breaks a limit is at most "
            f"{allowed(found)}, and even the worst {allowed(found)} of days keep the limits "
            "on average."
        )
    elif state == INSECURE:
        heading, words = "Not secure", f"The schedule fails in {count} of {slots} slots."
        if undecided := sum(pinch.state == UNDECIDED for pinch in standing.pinches):
            words += f" Of the others, {undecided} can't be told."
    else:
        heading = "Undecided: too few samples to tell"
        words = f"{count} of {slots} slots are shown neither secure nor insecure."
    words += (
        f" The day was replayed {found.samples:,} times with different forecast errors, "
        f"against {against}."
    )
    grave = len(found.larger_infeeds) * (state != INSECURE)
    infeeds, uncovered = found.not_judged[:grave], [*found.not_judged[grave:], _NOT_MODELLED]
    if not run.case.spec.security.model_margin_fraction:
        uncovered[-1] += " No margin is kept for its own error, which can exceed a slot's margin."
    return Banner(TONES[state], heading, words, infeeds, list(_warnings(run, found)), uncovered)


def _warnings(run: RunFile, found: Verdict) -> Iterator[str]:
    rules = [each.text for each in found.breaches if each.rule == "the rule"]
    yield from rules[:1]
    if rules[1:]:
        yield f"Further breaches of standing rules: {len(rules) - 1}."
    if others := len(found.breaches) - len(rules):
        yield (
            f"The schedule may not be runnable. Breaches of the plant's limits or the balance: "
            f"{others}. It was judged as it stands."
        )
    if found.unknown_names:
        yield f"Names in its tables that were left out as unknown: {len(found.unknown_names)}."
    if found.unserved_mwh >= 0.05:
        yield f"{found.unserved_mwh:,.1f} MWh of load is not served."
    if run.days.error_scale < 1:
        yield f"The forecast errors were scaled down to {run.days.error_scale:g} of their size."


def margin(pinch: Pinch) -> str:
    if pinch.state == SECURE:
        return f"{1 - pinch.bound_share:.1%} to spare"
    if pinch.collapses:
        return "collapse"
    if pinch.share > 2:
        return f"{pinch.share:,.1f} times the limit"
    if pinch.share > 1:
        return f"{pinch.share - 1:.1%} over the limit"
    return "no margin shown" if pinch.state == UNDECIDED else "fails"


def pinch_in_words(run: RunFile, pinch: Pinch) -> str:
    def amount(value: float) -> str:
        return f"{value:.1f}{pinch.unit}" if pinch.region is None else f"{value:.3f} {pinch.unit}"

    cvar = amount(pinch.cvar)
    limit = "" if pinch.region is None else f" The limit is {pinch.limit:g} {pinch.unit}."
    if pinch.collapses:
        cvar = f"over {run.limits.collapse_hz:g} Hz, which is a collapse"
    elif np.isfinite(pinch.bound):
        cvar += f", or at most {amount(pinch.bound)} with sampling error"
    return (
        f"On the worst {100 * (1 - run.limits.beta):.6g}% of days, the mean {pinch.measure} "
        f"{pinch.place} (its CVaR) is {cvar}.{limit} A limit is broken there on "
        f"{pinch.violation_share:.2%} of days."
    )


def tightest(run: RunFile, standing: Standing) -> Card:
    pinch = standing.tightest
    title = "Worst time" if pinch.state == INSECURE else "Tightest time"
    figure = f"{slot_times(run.case)[pinch.slot]}, {margin(pinch)}"
    return Card(title, figure, pinch_in_words(run, pinch))


def binding_loss(run: RunFile, found: Verdict, slot: int) -> str:
    return loss_in_words(run, slot, run.losses.names.index(found.binding_losses[slot]))


def bad_days(run: RunFile, found: Analysis) -> Card:
    """Why a secure schedule can still show a deep fall."""
    assert found.days_with_a_violation
    share, events = found.days_with_a_violation.value, found.samples * run.case.slots
    words = f"That is at any time of day. Each slot and region alone is allowed {allowed(found)}"
    words += ", so secure does not mean never." if found.secure else "."
    deepest_hz = max(risk.worst for risk in found.risks if risk.indicator == "nadir")
    if found.collapse_events:
        words += (
            f" Of {events:,} events, {found.collapse_events:,} ended in collapse: a deviation of "
            f"over {run.limits.collapse_hz:g} Hz, or a growing swing."
        )
    else:
        words += f" The deepest fall in {events:,} events is {deepest_hz:.2f} Hz."
    shown = f"{share:.2%}" if 0 < share < 0.01 else f"{share:.1%}"
    return Card("Limits are broken on", f"{shown} of replayed days", words)


def remedy_in_words(found: Verdict, remedy: Remedy) -> str:
    amounts = [f"{remedy.reserve_mw:,.0f} MW of reserve"] * ("reserve" in remedy.kind)
    amounts += [f"{remedy.inertia_mws:,.0f} MW s of inertia"] * ("inertia" in remedy.kind)
    terms = [
        remedy.where,
        "more than the fleet has room for" if remedy.cost is None else found.money(remedy.cost),
    ]
    terms += ["not confirmed"] * (not remedy.confirmed)
    return f"{' and '.join(amounts)} ({'; '.join(terms)})"


def remedies_in_words(found: Verdict, remedies: list[Remedy]) -> str:
    """Those of one slot."""
    if ways := [remedy_in_words(found, each) for each in remedies if each.kind != "none"]:
        return f"it would take a further {', or '.join(ways)}."
    return "no amount of reserve or inertia that was tried is enough."


def next_step(run: RunFile, evidence: RunEvidence, found: Analysis, standing: Standing) -> Card:
    name, title = shlex.quote(run.path.name), "What to do"
    repair, is_what_if = f"testbed repair {name} --out repaired.nc", "script" in run.blobs
    if found.secure:
        return _after_secure(title, found, repair)
    if state_of(found) == UNDECIDED:
        figure, needed = "Do not rely on it yet", [part.days_needed() for part in evidence.parts]
        if evidence.doubts or evidence.history_too_short or None in needed:
            return Card(title, figure, found.reason.rpartition(" This is against")[0])
        days = max(filter(None, needed))
        words = f"About {days:,} days should decide it."
        if is_what_if or _on_other_errors(run):
            return Card(title, figure, f"{words} Repeat its command with that many samples.")
        return Card(title, figure, words, f"testbed campaign {name} --samples {days}")
    slot, words = standing.tightest.slot, []
    if remedies := [each for each in found.remedies if each.slot == slot]:
        words.append(f"At {slot_times(run.case)[slot]}, {remedies_in_words(found, remedies)}")
    if evidence.unsound_slots:
        words.append("Check the network, which has no sound power flow in some slots.")
    if is_what_if or _on_other_errors(run):
        what = "the scripted events" if is_what_if else "these forecast errors"
        words.append(f"A repair does not plan for {what}: put them in the case, and run it again.")
        return Card(title, "Plan for this case", " ".join(words))
    words.append("A repair looks for the cheapest change that secures the whole day:")
    return Card(title, "Change the schedule", " ".join(words), repair)


def _on_other_errors(run: RunFile) -> bool:
    return bool(run.days.measured or run.days.errors or run.days.error_scale != 1)


def _after_secure(title: str, found: Verdict, repair: str) -> Card:
    if found.breaches:
        words = "Frequency holds, but only if the plant can do what its limits say it can't."
        return Card(title, "Mend the breaches", words, repair)
    actions = "Carry out the repair's actions; the verdict rests on them. " * bool(found.actions)
    if found.larger_infeeds:
        words = (
            f"{actions}If the larger infeeds can trip, this schedule is not shown to be safe. To "
            "plan for every unit's trip, run the case again with this setting"
        )
        if any(infeed.kind in ("plant", "store") for infeed in found.larger_infeeds):
            words += ", and with credible_loss on each large plant or store"
        return Card(title, "Decide on the larger losses", f"{words}:", "--set security.losses=n-1")
    words = f"{actions}Check that you can accept what the verdict does not cover."
    return Card(title, "Apply the repair" if actions else "No change is needed", words)
