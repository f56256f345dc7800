"""Ranges of days as text for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rich.text import Text

from testbed.cli.display import Lines, keyed_table, table
from testbed.cli.display_verdict import largest_infeed
from testbed.words import counted

if TYPE_CHECKING:
    from testbed import RangeComparison, RangeResult, Verdict

_DAYS_SHOWN, _SEAMS_SHOWN = 31, 12


def date_range(found: RangeResult) -> Lines:
    shown = sorted(sorted(found.days, key=lambda day: found.days[day].secure)[:_DAYS_SHOWN])
    if len(shown) < len(found.days):
        yield f"{len(shown)} of {len(found.days):,} days, with any that are not secure first:"
    if shown:
        yield keyed_table(
            {
                "Date": day,
                "Cost": f"{v.total_cost:,.0f}",
                "Gap": f"{v.gap:.2%}",
                "Worst slot": f"{v.worst_slot.time}{_next_day(v)}, {v.worst_slot.region}",
                "Margin": "-" if v.worst_slot.margin is None else f"{v.worst_slot.margin:.1%}",
                "Violates on": "-"
                if v.exact
                else f"{v.worst_slot.violation_probability.value:.2%}",
                "Tested loss": v.tested,
                "Not tested": largest_infeed(v),
                "Verdict": v.label,
            }
            for day in shown
            for v in [found.days[day]]
        )
    for day in shown:
        if because := found.days[day].undecided_because:
            yield f"{day} is undecided. {because}"
    if open_seams := [seam for seam in found.seams if not seam.is_exact][:_SEAMS_SHOWN]:
        yield keyed_table(
            {
                f"Seam ({len(open_seams)} of {len(found.seams)})": seam.date,
                "Units whose status differs": len(seam.switched_units),
                "Output, MW": f"{seam.output_mw:,.1f}",
                "In store, MWh": f"{seam.stored_mwh:,.1f}",
                "Limits broken": len(seam.breaches),
            }
            for seam in open_seams
        )
    yield f"Total cost {found.total_cost:,.0f}. `analyze` on a day's file lists what is not judged."
    yield from conclusion(found)


def _next_day(found: Verdict) -> str:
    return " next day" if found.worst_slot.time < found.times[0] else ""


def conclusion(found: RangeResult) -> Lines:
    yield from found.doubts_in_words() + found.seams_in_words()
    doubted = {doubt.date for doubt in found.doubts}
    secure = sum(day.secure for date, day in found.days.items() if date not in doubted)
    words = f"Secure on {secure} of {counted(len({*found.days, *doubted}), 'day')}"
    yield Text(words, style="bold green" if found.secure else "bold yellow")
    if larger := sum(bool(day.larger_infeeds) for day in found.days.values()):
        yield f"On {counted(larger, 'day')}, larger infeeds than any tested loss were not judged."


def comparison(found: RangeComparison) -> Lines:
    yield f"Over {counted(found.a.days, 'shared day')}"
    rows = (
        ("Secure days", "secure_days", ",d"),
        ("Insecure slots", "insecure_slots", ",d"),
        ("Least margin", "least_margin", ".1%"),
        ("Cost", "cost", ",.0f"),
        ("Least inertia, MW s", "least_inertia_mws", ",.0f"),
        ("Reserve held, MWh", "reserve_mwh", ",.0f"),
        ("Curtailed, MWh", "curtailed_mwh", ",.0f"),
    )
    yield table(
        ["", "A", "B", "B - A"],
        (
            [label, format(a, form), format(b, form), format(b - a, f"+{form}")]
            for label, key, form in rows
            for a, b in [(getattr(found.a, key), getattr(found.b, key))]
        ),
    )
    cost, most = found.cost_difference, max(found.days, key=lambda day: abs(day.cost_difference))
    yield (
        f"With the optimality gaps, the difference in cost is {cost.low:+,.0f} to "
        f"{cost.high:+,.0f}. It is largest on {most.date}, at {most.cost_difference:+,.0f}."
    )
    yield from found.notes
