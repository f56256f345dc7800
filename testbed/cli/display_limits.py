"""How a verdict's regions and ties stand against their limits, as text for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from testbed.cli.display import Lines, keyed_table, number, table
from testbed.security.indicators import limits_in
from testbed.words import counted

if TYPE_CHECKING:
    from testbed import Verdict
    from testbed.analysis.verdict import RegionSummary


def percent(margin: float | None) -> str:
    return "-" if margin is None else f"{margin:+,.1%}"


def exact_limits(found: Verdict) -> Lines:
    yield keyed_table(
        {
            "Region": name,
            **{
                f"Worst {it.label}, {it.scale(limit)}": number(getattr(region, it.cvar_key))
                for it, limit in limits_in(found).items()
            },
            "Margin": percent(region.plain_margin),
            "Failing slots": f"{region.failing_slots:,}",
        }
        for name, region in found.regions.items()
    )
    if found.ties:
        yield table(
            ["Tie", "Emergency rating, MW", "Highest flow, of its rating"],
            (
                [name, number(tie.emergency_rating_mw, 0), f"{tie.loading_cvar:.1%}"]
                for name, tie in found.ties.items()
            ),
        )


def _bounded(value: float | None, bound: float | None) -> str:
    return f"{number(value)} ({number(bound)})"


def _cvars(found: Verdict, region: RegionSummary, of_rises: bool) -> dict[str, str]:
    cells = {}
    for it, limit in limits_in(found).items():
        if it.is_rise == of_rises:
            heading = f"{it.label[0].upper()}{it.label[1:]} CVaR (bound), {it.scale(limit)}"
            cells[heading] = _bounded(getattr(region, it.cvar_key), getattr(region, it.bound_key))
    return cells


def sampled_limits(found: Verdict) -> Lines:
    predicts = any(it.surrogate_nadir_mae_hz is not None for it in found.regions.values())
    yield keyed_table(
        {
            "Region": name,
            "Violation rate": f"{r.violation_rate.value:.2%}",
            "Upper bound": f"{r.violation_rate.high:.2%}",
            "Bound in worst slot": f"{r.highest_slot_bound:.2%}",
            **_cvars(found, r, of_rises=False),
        }
        | ({"Surrogate nadir MAE, Hz": number(r.surrogate_nadir_mae_hz, 4)} if predicts else {})
        for name, r in found.regions.items()
    )
    if found.zenith_limit_hz:
        yield keyed_table(
            {"Region": name, **_cvars(found, r, of_rises=True)} for name, r in found.regions.items()
        )
    if found.ties:
        yield keyed_table(
            {
                "Tie": name,
                "Emergency rating, MW": number(t.emergency_rating_mw, 0),
                "Overloads in worst slot": f"{t.overload_probability:.2%}",
                "Its bound": f"{t.highest_slot_bound:.2%}",
                "CVaR (bound) over rating": _bounded(t.loading_cvar, t.loading_cvar_bound),
            }
            for name, t in found.ties.items()
        )


def worst_slot(found: Verdict) -> Lines:
    worst, chance = found.worst_slot, found.worst_slot.violation_probability
    place = f"Worst slot: {found.slot_label(worst.slot)}, region {worst.region}"
    loss = f", under the loss of {worst.loss}" if len(found.tested_losses) > 1 else ""
    if found.exact:
        yield place + loss
        yield f"Slots with a collapse: {found.collapse_events // found.samples:,}"
        return
    yield (
        f"{place}, has the least margin{loss}. It violates on {chance.value:.2%} of days (at most "
        f"{chance.high:.2%})"
    )
    if least := min(found.margins, key=lambda each: each.margin, default=None):
        yield (
            f"With no forecast error (plain N-1), the least margin is {percent(least.margin)}: the "
            f"{least.indicator} in slot {found.slot_label(least.slot)}, region {least.region}"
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
