"""The first screen's answers, in plain words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from testbed.analysis.charts.shapes import slot_times
from testbed.analysis.scripted import with_the_script
from testbed.analysis.standing import INSECURE, SECURE, UNDECIDED, Pinch, Standing
from testbed.analysis.summary import Analysis
from testbed.analysis.tested import describe, loss_in_words
from testbed.analysis.verdict import Verdict
from testbed.record.reading import RunFile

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
            words += f" Of the others, it is undecided in {undecided}."
    else:
        heading = "Undecided: too few samples to tell"
        words = f"{count} of {slots} slots are shown neither secure nor insecure."
    words += (
        f" The day was replayed {found.samples:,} times with different forecast errors, "
        f"against {against}.{with_the_script(run)}"
    )
    grave = len(found.larger_infeeds) * (state != INSECURE)
    infeeds, uncovered = found.not_judged[:grave], [*found.not_judged[grave:], _NOT_MODELLED]
    if not run.case.spec.security.model_margin_fraction:
        uncovered[-1] += " No margin is kept for its own error, which can exceed a slot's margin."
    return Banner(TONES[state], heading, words, infeeds, list(_warnings(run, found)), uncovered)


def _warnings(run: RunFile, found: Verdict) -> Iterator[str]:
    rules = [each.text for each in found.breaches if each.is_of_a_rule]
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
        if rises_hz := [risk.worst for risk in found.risks if risk.indicator == "zenith"]:
            words += f" The highest rise is {max(rises_hz):.2f} Hz."
    shown = f"{share:.2%}" if 0 < share < 0.01 else f"{share:.1%}"
    return Card("Limits are broken on", f"{shown} of replayed days", words)
