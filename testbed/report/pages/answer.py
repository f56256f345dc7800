"""The first screen's answers, in plain words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from testbed.analysis.day_summary import DaySummary, binding_loss_of
from testbed.analysis.periods import runs_of
from testbed.analysis.scripted import with_the_script
from testbed.analysis.standing import INSECURE, SECURE, UNDECIDED, BindingTest, Standing
from testbed.analysis.summary import Analysis
from testbed.analysis.tested import describe, loss_in_words
from testbed.analysis.verdict import Verdict
from testbed.exceptions import some_of
from testbed.record.reading import RunFile
from testbed.security.indicators import NADIR, ZENITH

TONES = "secure", "undecided", "insecure"  # the page's colours, by state

NOT_MODELLED = "The model leaves out voltage, loss of synchronism, and swings inside a region."


class Tile(NamedTuple):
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


def banner(run: RunFile, found: Verdict, standing: Standing | DaySummary) -> Banner:
    slots, state = run.case.slots, state_of(found)
    against = describe(found.tested_losses, slots)
    count = sum(test.state == state for test in standing.binding_tests)
    if state == SECURE:
        losses = {0: "no loss" if found.exact else "forecast errors", 1: "the tested loss"}
        heading = f"Secure against {losses.get(len(found.tested_losses), 'the tested losses')}"
        heading += " only" if found.larger_infeeds or not found.tested_losses else ""
        words = _why_secure(found, run.limits.tail_share)
    elif state == INSECURE:
        heading, words = "Not secure", f"The schedule fails in {count:,} of {slots:,} slots"
        words += f": {_periods(found, standing.binding_tests)}."
        if (plain := standing.fails_plainly.sum()) and not found.exact:
            words += f" In {plain:,} of them, a loss breaks a limit even with no forecast error"
            words += " (plain N-1)."
        if undecided := sum(test.state == UNDECIDED for test in standing.binding_tests):
            words += " ".join(
                [f" Of the others, it is undecided in {undecided:,}.", *standing.doubts]
            )
    else:
        heading, words = found.label, found.undecided_because or ""
    if found.exact:
        words += " Nothing is random, so each slot was tested exactly,"
    else:
        span = "schedule" if run.case.spans_days else "day"
        words += f" The {span} was replayed {found.samples:,} times with different forecast errors,"
    start = f", from {found.prefault_hz:g} Hz off nominal" if found.prefault_hz else ""
    words += f" against {against}{start}.{with_the_script(run)}"
    stressed = 0 if state == INSECURE else len(found.larger_infeeds)
    infeeds, uncovered = found.not_judged[:stressed], [*found.not_judged[stressed:], NOT_MODELLED]
    if not run.case.spec.security.model_margin_fraction:
        uncovered[-1] += " No margin is kept for its own error, which can exceed a slot's margin."
    heading += found.conditions
    return Banner(TONES[state], heading, words, infeeds, list(_warnings(run, found)), uncovered)


def _periods(found: Verdict, tests: Sequence[BindingTest]) -> str:
    failing = runs_of(np.array([test.state == INSECURE for test in tests]))
    return some_of(f"{found.times[it.start]} to {found.times[it.stop]}" for it in failing)


def _why_secure(found: Verdict, allowed: str) -> str:
    if found.exact:
        return "In each slot and region, every tested loss keeps the limits."
    floor = " Each loss also keeps them with no forecast error." if found.plain_n_1_holds else ""
    return (
        f"In each slot and region, the chance that frequency breaks a limit is at most "
        f"{allowed}, and even the worst {allowed} of days keep the limits "
        f"on average.{floor}"
    )


def _warnings(run: RunFile, found: Verdict) -> Iterator[str]:
    if found.fails_only_in_the_past:
        since = found.times[found.replanned_from_slot or 0]
        yield f"That verdict is due to the past. From {since} on, the replanned schedule is secure."
    if found.plain_n_1_holds is None:
        yield "The floor of plain N-1 was not judged: this run file is from an earlier release."
    rules = [each.text for each in found.breaches if each.is_of_a_rule]
    yield from rules[:1]
    if rules[1:]:
        yield f"Further breaches of standing rules: {len(rules) - 1}."
    lines = [each.text for each in found.breaches if each.is_of_a_branch]
    yield from lines[:1]
    if others := len(found.breaches) - len(rules) - len(lines):
        yield (
            f"The schedule may not be runnable. Breaches of the plant's limits or the balance: "
            f"{others}. It was judged as it stands."
        )
    if found.unknown_names:
        yield f"Names in its tables that were left out as unknown: {len(found.unknown_names)}."
    if found.unserved_mwh >= 0.05:
        yield f"{found.unserved_mwh:,.1f} MWh of load is not served."
    if found.shedding_events:
        most_mw = max(run.slot("shed_mw", slots).sum(axis=-1).max() for slots in run.blocks)
        yield (
            f"Relays shed load in {found.shedding_events:,} of {found.samples * run.case.slots:,} "
            f"events, and up to {most_mw:,.0f} MW in one. No cost here counts that."
        )


def margin(test: BindingTest) -> str:
    if test.state == SECURE:
        return f"{test.margin:.1%} to spare"
    if test.collapses:
        return "collapse"
    if test.share > 2:
        return f"{test.share:,.1f} times the limit"
    if test.share > 1:
        return f"{test.share - 1:.1%} over the limit"
    if test.is_plain and test.state == UNDECIDED:
        return f"{1 - test.share:.1%} to spare as simulated"
    return "no margin shown" if test.state == UNDECIDED else "fails"


def binding_in_words(run: RunFile, test: BindingTest) -> str:
    def amount(value: float) -> str:
        return f"{value:.1f}{test.unit}" if test.region is None else f"{value:.3f} {test.unit}"

    value = amount(test.value)
    limit = "" if test.region is None else f" The limit is {test.limit:g} {test.unit}."
    if test.collapses:
        value = f"over {run.limits.collapse_hz:g} Hz, which is a collapse"
    elif np.isfinite(test.bound) and not test.is_plain:
        value += f", or at most {amount(test.bound)} with sampling error"
    if test.is_plain:
        lead = "Under the worst loss" if run.is_exact else "With no forecast error (plain N-1)"
        return f"{lead}, the {test.measure} {test.place} is {value}.{limit}"
    return (
        f"On the worst {run.limits.tail_share} of days, the mean {test.measure} "
        f"{test.place} (its CVaR) is {value}.{limit} A limit is broken there on "
        f"{test.violation_share:.2%} of days."
    )


def tightest(run: RunFile, standing: Standing | DaySummary) -> Tile:
    test = standing.tightest
    title = "Worst time" if test.state == INSECURE else "Tightest time"
    figure = f"{run.case.slot_time(test.slot)}, {margin(test)}"
    return Tile(title, figure, binding_in_words(run, test))


def binding_loss(run: RunFile, found: Verdict, test: BindingTest) -> str:
    return loss_in_words(run, test.slot, binding_loss_of(run, found, test))


def failing_slots(run: RunFile, found: Verdict, standing: Standing) -> Tile:
    """Of an exact run."""
    regions, count = found.regions.items(), standing.fails_plainly.sum()
    words = [f"In {name}: {it.failing_slots:,}." for name, it in regions if it.failing_slots]
    if found.collapse_events:
        words.append(
            f"Slots with a collapse, which is a deviation of over {run.limits.collapse_hz:g} Hz or "
            f"a growing swing: {found.collapse_events // found.samples:,}."
        )
    else:
        words.append(f"The deepest fall is {max(it.nadir_cvar_hz for _, it in regions):.2f} Hz.")
    return Tile("Limits are broken in", f"{count:,} of {run.case.slots:,} slots", " ".join(words))


def bad_days(run: RunFile, found: Analysis, standing: Standing) -> Tile:
    """Why a secure schedule can still show a deep fall."""
    assert found.days_with_a_violation
    share, events = found.days_with_a_violation.value, found.samples * run.case.slots
    shown = f"{share:.2%}" if 0 < share < 0.01 else f"{share:.1%}"
    if found.plain_n_1_holds is False and share <= 1 - found.beta:
        figure = f"{standing.fails_plainly.sum():,} of {run.case.slots:,} slots"
        words = (
            f"That is with no forecast error. Only {shown} of the replayed days break a limit, "
            "since their errors happen to help. A secure schedule may not count on that."
        )
        return Tile("Plain N-1 fails in", figure, words)
    allowed = run.limits.tail_share
    words = f"That is at any time of day. Each slot and region alone is allowed {allowed}"
    words += ", so secure does not mean never." if found.secure else "."
    deepest_hz = max(risk.worst for risk in found.risks if risk.indicator == NADIR.name)
    if found.collapse_events:
        words += (
            f" Of {events:,} events, {found.collapse_events:,} ended in collapse: a deviation of "
            f"over {run.limits.collapse_hz:g} Hz, or a growing swing."
        )
    else:
        words += f" The deepest fall in {events:,} events is {deepest_hz:.2f} Hz."
        if rises_hz := [risk.worst for risk in found.risks if risk.indicator == ZENITH.name]:
            words += f" The highest rise is {max(rises_hz):.2f} Hz."
    return Tile("Limits are broken on", f"{shown} of replayed days", words)
