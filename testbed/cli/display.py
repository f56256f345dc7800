"""Results as text for the terminal."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text
from typer import Exit

if TYPE_CHECKING:
    from testbed import (
        Card,
        CaseSummary,
        Cost,
        EventResult,
        FitReport,
        RangeResult,
        Reduction,
        Verdict,
    )

Lines = Iterable[RenderableType]

NOT_SECURE = 4

_COLOURS = {"secure": "green", "not secure": "red"}
_WIDTH_IN_A_FILE = 120


def show(result: Any, as_json: bool, render: Callable[[Any], Lines]) -> None:
    """Print a record or a list of records."""
    results = result if isinstance(result, list) else [result]
    if as_json:
        documents = [each.model_dump(mode="json", by_alias=True) for each in results]
        sys.stdout.write(
            json.dumps(documents if results is result else documents[0], indent=1) + "\n"
        )
        return
    width = None if sys.stdout.isatty() else _WIDTH_IN_A_FILE
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    for each in results:
        for part in render(each):
            console.print(part, soft_wrap=not isinstance(part, Table))


def conclude(
    found: Verdict | RangeResult,
    as_json: bool,
    strict: bool,
    render: Callable[[Any], Lines] | None = None,
) -> None:
    show(found, as_json, render or verdict)
    if strict and not found.secure:
        raise Exit(NOT_SECURE)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(header):
        grid.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(str(cell)) for cell in row))
    return grid


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _bounded(value: float | None, bound: float | None) -> str:
    return f"{number(value)} ({number(bound)})"


def cost(plan: Cost) -> Lines:
    yield (
        f"Cost {plan.total_cost:,.0f} (energy {plan.energy_cost:,.0f}, starts and stops "
        f"{plan.commitment_cost:,.0f}, reserve {plan.reserve_cost:,.0f}); "
        f"gap {plan.gap:.2%}, {plan.status.replace('_', ' ')}"
    )


def verdict(found: Verdict) -> Lines:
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
    )
    if days := found.days_with_a_violation:
        yield (
            f"{days.value:.1%} of days have a violation in some slot. Collapses: "
            f"{found.collapse_events:,} events"
        )
    if found.regions[worst.region].surrogate_nadir_mae_hz is not None:
        yield (
            f"Surrogate: {found.surrogate_false_safe_events:,} events wrongly called safe, "
            f"{found.surrogate_out_of_range_events:,} outside its training range"
        )
    yield from found.further_notes
    yield "\n- ".join(["\nNot judged:", *found.not_judged])
    yield from conclusion(found)


def conclusion(found: Verdict) -> Lines:
    yield Text(f"\nVerdict: {found.verdict}", style=f"bold {_COLOURS.get(found.verdict, 'yellow')}")
    yield f"{found.reason} Confidence {100 * found.confidence:g}%."
    if found.larger_infeeds and found.verdict != "not secure":
        yield Text("Larger losses than the tested one were not judged.", style="bold yellow")


def tested(found: Verdict) -> str:
    return ", ".join(map(str, found.tested_losses)) or "none"


def largest_infeed(found: Verdict) -> str:
    """Of those above the tested loss; a unit if there is one."""
    return next((f"{i.size_mw:,.0f} MW ({i.name})" for i in found.larger_infeeds), "-")


def card(trained: Card) -> Lines:
    yield f"Surrogate of {trained.case}, on the unseen fifth of {trained.events:,} events:"
    yield table(
        ["Region", "Nadir MAE, Hz", "Largest nadir error, Hz", "RoCoF MAE, Hz/s"],
        (
            [name, *(number(value, 4) for value in error.model_dump().values())]
            for name, error in trained.held_out.items()
        ),
    )


def fit(report: FitReport) -> Lines:
    from testbed.case.history import LEAST_HISTORY_DAYS  # here, so that --help loads no numpy

    tail = report.total_tail_mw
    days = report.days * 10 // 1 / 10  # rounded down, so that too few never read as enough
    yield (
        f"{report.rows_used:,} times, {report.step_minutes:g} minutes apart, cover {days:g} days; "
        f"step: {report.step}"
    )
    yield table(
        ["Region", "Standard deviation, MW", "In the model, MW"],
        (
            [r, number(report.std_mw[r], 1), number(report.model_std_mw[r], 1)]
            for r in report.regions
        ),
    )
    if report.pair_families:
        yield f"Pair copulas of the vine: {', '.join(report.pair_families)}"
    yield (
        f"Mean of the worst 5% of the summed shortfall: {tail.observed:.1f} MW observed, "
        f"{tail.model:.1f} MW in the model ({report.dependence})"
    )
    if held_out := report.held_out:
        yield "The same on weeks that were held out, with the model fitted to the other weeks:"
        rows = [(f"{b.first_date} to {b.last_date}", b) for b in held_out.blocks]
        yield table(
            ["Held out", "Observed, MW", "In the model, MW", "Times in the model's worst 5%"],
            (
                [
                    name,
                    number(judged.total_tail_mw.observed, 1),
                    number(judged.total_tail_mw.model, 1),
                    f"{judged.share_in_model_tail:.1%}",
                ]
                for name, judged in (*rows, ("All of them", held_out))
            ),
        )
    else:
        yield f"Not judged on held-out weeks: {report.why_none_held_out}"
    if report.days < LEAST_HISTORY_DAYS:
        yield f'A history under {LEAST_HISTORY_DAYS} days cannot give the verdict "secure"'


def event_result(result: EventResult) -> Lines:
    yield table(
        ["Region", "Nadir, Hz", "At, s", "RoCoF, Hz/s", "Zenith, Hz", "Settles at, Hz", "Shed, MW"],
        (
            [
                name,
                number(region.nadir_hz, 4),
                number(region.nadir_time_s, 2) if region.nadir_reached else "not reached",
                number(region.rocof_hz_per_s, 4),
                number(region.zenith_hz, 4),
                number(region.settled_hz, 4),
                number(region.shed_mw, 1),
            ]
            for name, region in result.regions.items()
        ),
    )
    if result.ties:
        yield table(
            ["Tie", "Peak change of flow, MW", "Settled change, MW"],
            (
                [f"{t.start}-{t.end}", number(t.peak_flow_mw, 1), number(t.settled_flow_mw, 1)]
                for t in result.ties
            ),
        )


def case_summary(case: CaseSummary) -> Lines:
    for title, notes in (("Assumed", case.assumed), ("Left out", case.left_out)):
        if notes:
            yield "\n- ".join([f"{title}:", *notes]) + "\n"
    yield (
        f"{case.name}: regions {', '.join(case.regions)}; {case.units} units, {case.renewables} "
        f"renewable plants, {case.storage} stores; {case.slots} slots, peak load "
        f"{case.peak_load_mw:,.0f} MW"
    )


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
                tested(v),
                largest_infeed(v),
                v.verdict,
            ]
            for day, v in found.days.items()
        ),
    )
    yield f"Total cost {found.total_cost:,.0f}. `analyze` on a day's file lists what is not judged."


def reduction(found: Reduction) -> Lines:
    yield table(
        ["Tie", "Synchronising, MW/rad", "Damping, MW/Hz"],
        (
            (name, number(tie.synchronizing_mw_per_rad, 1), number(tie.damping_mw_per_hz, 1))
            for name, tie in found.ties.items()
        ),
    )
    yield f"Modes between regions, Hz: {', '.join(map(number, found.modes_hz)) or 'none'}"
    yield table(
        [
            "Step at bus",
            "Region",
            *(f"Share of {n}" for n in found.kinetic_energy_mws),
            "Loss factor",
        ],
        (
            (bus, step.region, *map(number, step.shares.values()), number(step.loss_factor))
            for bus, step in found.buses.items()
        ),
    )
