"""Verdicts as text for the terminal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from rich.text import Text
from typer import Exit

from testbed.cli.display import Lines, cost, keyed_table, number, show
from testbed.cli.display_limits import exact_limits, sampled_limits, worst_slot
from testbed.words import counted, label_of

if TYPE_CHECKING:
    from testbed import RangeResult, Verdict

NOT_SECURE = 4
_COLOURS = {"secure": "green", "not secure": "red"}
_LOSSES_SHOWN, _FINDINGS_SHOWN, _PERIODS_SHOWN, _ACTIONS_SHOWN = 6, 12, 12, 30


def conclude(
    found: Verdict | RangeResult,
    as_json: bool,
    strict: bool,
    render: Callable[[Any], Lines] | None = None,
) -> None:
    show(found, as_json, render or verdict)
    if strict and not found.secure:
        raise Exit(NOT_SECURE)


def verdict(found: Verdict, with_actions: bool = False) -> Lines:
    if found.exact:
        slots = counted(len(found.binding_losses), "slot")
        yield f"{found.case}: {slots}. Nothing is random, so the verdict is exact"
    else:
        yield f"{found.case}: {found.samples:,} days replayed, seed {found.seed}"
    yield from cost(found)
    yield from exact_limits(found) if found.exact else sampled_limits(found)
    if len(found.tested_losses) > 1:
        binding = sorted(found.tested_losses, key=lambda loss: -loss.binding_slots)[:_LOSSES_SHOWN]
        yield keyed_table(
            {
                f"Loss ({len(binding)} of {len(found.tested_losses)})": loss.name,
                "Region": loss.region,
                "Largest, MW": number(loss.size_mw, 0),
                "Slots tested": loss.slots,
                "Slots in which it binds": loss.binding_slots,
            }
            for loss in binding
        )
    yield from worst_slot(found)
    yield from found.further_notes
    yield from _of_the_schedule(found, with_actions)
    yield "\n- ".join(["\nNot judged:", *found.not_judged])
    yield from _periods(found)
    yield from conclusion(found)


def _periods(found: Verdict) -> Lines:
    from testbed.analysis.periods import worst_periods  # here, so that --help loads no numpy

    lines, title = [], "Insecure periods"
    for it in worst_periods(found.insecure_periods, _PERIODS_SHOWN):
        slots = f"slots {it.first_slot}-{it.last_slot}"
        slots = slots if it.last_slot > it.first_slot else f"slot {it.first_slot}"
        start, end = found.times[it.first_slot], found.times[it.last_slot + 1]
        lines.append(f"{start} to {end} ({slots}), {it.where}: {it.cause}")
    if len(lines) < len(found.insecure_periods):
        title += (
            f" (the worst {len(lines)} of {len(found.insecure_periods):,}; --json gives all, as "
            "does --csv of `verify` or `analyze`)"
        )
    yield from _listed(title, lines, len(lines))


def _listed(title: str, lines: Sequence[str], most: int) -> Lines:
    if lines:
        rest = [f"and {len(lines) - most:,} more; --json gives all"] if len(lines) > most else []
        yield "\n- ".join([f"\n{title}:", *lines[:most], *rest])


def _of_the_schedule(found: Verdict, with_actions: bool) -> Lines:
    yield from _listed("Assumed", found.assumed, len(found.assumed))
    yield from _listed("Not in the case, and left out", found.unknown_names, _FINDINGS_SHOWN)
    yield from _listed("Broken", [each.text for each in found.breaches], _FINDINGS_SHOWN)
    broken = {each.subject for each in found.breaches if each.is_of_a_rule}
    yield from _listed(
        "Standing rules held", [r for r in found.rules if r not in broken], _FINDINGS_SHOWN
    )
    if found.actions and not with_actions:
        yield f"\nThe schedule was repaired, at a cost of {found.repair_cost:,.0f}."
    elif found.actions:
        # Starts and stops are shown, then the largest of the rest; each in the day's order.
        first = sorted(
            found.actions,
            key=lambda a: (
                a.kind not in ("start", "stop"),
                -abs(a.cost) - a.largest_mw * (a.last_slot - a.first_slot + 1),
            ),
        )
        order = sorted(found.actions, key=lambda a: a not in first[:_ACTIONS_SHOWN])
        title = (
            f"The repair costs {found.repair_cost:,.0f}, and the search found that none costs less "
            f"than {found.least_repair_cost:,.0f}. Its actions"
        )
        yield from _listed(title, [f"{a.text} Cost {a.cost:,.0f}." for a in order], _ACTIONS_SHOWN)
        yield "Amounts vary by slot: --json lists them, and `export` writes the repaired schedule."
    elif found.repair_cost is not None:
        yield "\nThe repair changes nothing."


def conclusion(found: Verdict) -> Lines:
    style = f"bold {_COLOURS.get(found.verdict, 'yellow')}"
    yield Text(f"\nVerdict: {found.label}{found.conditions}", style=style)
    if found.rest_verdict:
        since, colour = (
            found.times[found.replanned_from_slot or 0],
            _COLOURS.get(found.rest_verdict, "yellow"),
        )
        yield Text(f"From {since} on: {label_of(found.rest_verdict)}", style=f"bold {colour}")
    yield found.reason if found.exact else f"{found.reason} Confidence {100 * found.confidence:g}%."
    if found.larger_infeeds and found.verdict != "not secure":
        yield Text("Larger infeeds than any tested loss were not judged.", style="bold yellow")


def largest_infeed(found: Verdict) -> str:
    """Of those above the tested loss; a unit if there is one."""
    return next((f"{i.size_mw:,.0f} MW ({i.name})" for i in found.larger_infeeds), "-")
