"""Verdicts as text for the terminal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from rich.text import Text
from typer import Exit

from testbed.cli.display import Lines, cost, number, show, table
from testbed.words import counted

if TYPE_CHECKING:
    from testbed import RangeResult, Verdict

NOT_SECURE = 4
_COLOURS = {"secure": "green", "not secure": "red"}
_LOSSES_SHOWN, _FINDINGS_SHOWN, _ACTIONS_SHOWN = 6, 12, 30


def conclude(
    found: Verdict | RangeResult,
    as_json: bool,
    strict: bool,
    render: Callable[[Any], Lines] | None = None,
) -> None:
    show(found, as_json, render or verdict)
    if strict and not found.secure:
        raise Exit(NOT_SECURE)


def _bounded(value: float | None, bound: float | None) -> str:
    return f"{number(value)} ({number(bound)})"


def repair(found: Verdict) -> Lines:
    return verdict(found, with_actions=True)


def verdict(found: Verdict, with_actions: bool = False) -> Lines:
    yield f"{found.case}: {found.samples:,} days replayed, seed {found.seed}"
    yield from cost(found)
    settles = found.settled_limit_hz is not None
    yield table(
        [
            "Region",
            "Violation rate",
            "Upper bound",
            "Bound in worst slot",
            f"Nadir CVaR (bound), limit {found.nadir_limit_hz:g} Hz",
            f"RoCoF CVaR (bound), limit {found.rocof_limit_hz_per_s:g} Hz/s",
            *[f"Settled CVaR (bound), limit {found.settled_limit_hz} Hz"] * settles,
            "Surrogate nadir MAE, Hz",
        ],
        (
            [
                name,
                f"{region.violation_rate.value:.2%}",
                f"{region.violation_rate.high:.2%}",
                f"{region.highest_slot_bound:.2%}",
                _bounded(region.nadir_cvar_hz, region.nadir_cvar_bound_hz),
                _bounded(region.rocof_cvar_hz_per_s, region.rocof_cvar_bound_hz_per_s),
                *[_bounded(region.settled_cvar_hz, region.settled_cvar_bound_hz)] * settles,
                number(region.surrogate_nadir_mae_hz, 4),
            ]
            for name, region in found.regions.items()
        ),
    )
    if found.zenith_limit_hz:
        yield table(
            [
                "Region",
                f"Zenith CVaR (bound), limit {found.zenith_limit_hz:g} Hz",
                "Rising RoCoF CVaR (bound), Hz/s",
            ],
            (
                [
                    name,
                    _bounded(r.zenith_cvar_hz, r.zenith_cvar_bound_hz),
                    _bounded(r.rising_rocof_cvar_hz_per_s, r.rising_rocof_cvar_bound_hz_per_s),
                ]
                for name, r in found.regions.items()
            ),
        )
    if len(found.tested_losses) > 1:
        binding = sorted(found.tested_losses, key=lambda loss: -loss.binding_slots)[:_LOSSES_SHOWN]
        yield table(
            [
                f"Loss ({len(binding)} of {len(found.tested_losses)})",
                "Region",
                "Largest, MW",
                "Slots tested",
                "Slots in which it binds",
            ],
            ([x.name, x.region, number(x.size_mw, 0), x.slots, x.binding_slots] for x in binding),
        )
    if found.ties:
        yield table(
            [
                "Tie",
                "Emergency rating, MW",
                "Overloads in worst slot",
                "Its bound",
                "CVaR (bound) over rating",
            ],
            (
                [
                    name,
                    number(t.emergency_rating_mw, 0),
                    f"{t.overload_probability:.2%}",
                    f"{t.highest_slot_bound:.2%}",
                    _bounded(t.loading_cvar, t.loading_cvar_bound),
                ]
                for name, t in found.ties.items()
            ),
        )
    worst, chance = found.worst_slot, found.worst_slot.violation_probability
    yield (
        f"Worst slot: {worst.slot} ({worst.time}), region {worst.region}, violates on "
        f"{chance.value:.2%} of days (at most {chance.high:.2%})"
        + f", under the loss of {worst.loss}"
        * (len(found.tested_losses) > 1)
    )
    if days := found.days_with_a_violation:
        yield (
            f"{days.value:.1%} of days have a violation in some slot. Collapses: "
            f"{counted(found.collapse_events, 'event')}"
        )
    if found.regions[worst.region].surrogate_nadir_mae_hz is not None:
        yield (
            f"Surrogate: {counted(found.surrogate_false_safe_events, 'event')} wrongly called "
            f"safe, {found.surrogate_out_of_range_events:,} outside its training range. "
            "The verdict is the simulator's"
        )
    yield from found.further_notes
    yield from _of_the_schedule(found, with_actions)
    yield "\n- ".join(["\nNot judged:", *found.not_judged])
    yield from conclusion(found)


def _listed(title: str, lines: Sequence[str], most: int) -> Lines:
    if lines:
        rest = [f"and {len(lines) - most:,} more; --json gives all"] * (len(lines) > most)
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
    elif found.repair_cost is not None:
        yield "\nThe repair changes nothing."


def conclusion(found: Verdict) -> Lines:
    yield Text(f"\nVerdict: {found.verdict}", style=f"bold {_COLOURS.get(found.verdict, 'yellow')}")
    yield f"{found.reason} Confidence {100 * found.confidence:g}%."
    if found.larger_infeeds and found.verdict != "not secure":
        yield Text("Larger infeeds than any tested loss were not judged.", style="bold yellow")


def largest_infeed(found: Verdict) -> str:
    """Of those above the tested loss; a unit if there is one."""
    return next((f"{i.size_mw:,.0f} MW ({i.name})" for i in found.larger_infeeds), "-")


def date_range(found: RangeResult) -> Lines:
    yield table(
        [
            "Date",
            "Cost",
            "Gap",
            "Worst slot",
            "Violates on",
            "Tested loss",
            "Not tested",
            "Verdict",
        ],
        (
            [
                day,
                f"{v.total_cost:,.0f}",
                f"{v.gap:.2%}",
                f"{v.worst_slot.time}, {v.worst_slot.region}",
                f"{v.worst_slot.violation_probability.value:.2%}",
                v.tested,
                largest_infeed(v),
                v.verdict,
            ]
            for day, v in found.days.items()
        ),
    )
    yield f"Total cost {found.total_cost:,.0f}. `analyze` on a day's file lists what is not judged."
