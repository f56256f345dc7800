"""Results as text for the terminal."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from testbed.case.ungoverned import unmodelled_governor_note
from testbed.words import counted

if TYPE_CHECKING:
    from testbed import (
        Card,
        CaseSummary,
        Cost,
        EventResult,
        FitReport,
        Reduction,
    )

Lines = Iterable[RenderableType]


_WIDTH_IN_A_FILE = 1000  # each row stays on one line
_LOSSES_NAMED = 6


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


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(header):
        grid.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(str(cell)) for cell in row))
    return grid


def keyed_table(rows: Iterable[Mapping[str, object]]) -> Table:
    """Of one row or more. Their keys are its header."""
    rows = list(rows)
    return table(list(rows[0]), (list(row.values()) for row in rows))


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def cost(plan: Cost) -> Lines:
    proven = f"gap {plan.gap:.2%}, {plan.status.replace('_', ' ')}"
    if plan.status == "feasible" and plan.gap <= (plan.target_gap or 0):
        proven += " (the search stalled, so a cheaper schedule may exist)"
    elif plan.target_gap is not None:
        side = "within" if plan.status == "optimal" else "above"
        proven += f" ({side} the {100 * plan.target_gap:g}% asked for)"
    yield (
        f"Cost {plan.money(plan.total_cost)} (energy {plan.energy_cost:,.0f}, starts and stops "
        f"{plan.commitment_cost:,.0f}, reserve {plan.reserve_cost:,.0f}); "
        + ("as it was given" if plan.status == "given" else proven)
    )
    if plan.status != "given" and plan.security_rows:
        yield "The gap is that of the model with its cuts, which approximate the frequency limits"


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
    files = ["Time"] if len(report.times_read) == 1 else ["Time, first file", "Time, second file"]
    for file, described in zip(files, report.times_read, strict=False):
        yield f"{file}: {described}"
    yield keyed_table(
        {
            "Region": region,
            "Standard deviation, MW": number(report.std_mw[region], 1),
            "In the model, MW": number(report.model_std_mw[region], 1),
        }
        for region in report.regions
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
        yield keyed_table(
            {
                "Held out": name,
                "Observed, MW": number(judged.total_tail_mw.observed, 1),
                "In the model, MW": number(judged.total_tail_mw.model, 1),
                "Times in the model's worst 5%": f"{judged.share_in_model_tail:.1%}",
            }
            for name, judged in (*rows, ("All of them", held_out))
        )
    else:
        yield f"Not judged on held-out weeks: {report.why_none_held_out}"
    if report.days < LEAST_HISTORY_DAYS:
        yield f'A history under {LEAST_HISTORY_DAYS} days cannot give the verdict "secure"'


def event_result(result: EventResult) -> Lines:
    rises = any(region.rising_rocof_hz_per_s for region in result.regions.values())
    yield keyed_table(
        {
            "Region": name,
            "Nadir, Hz": number(region.nadir_hz, 4),
            "At, s": number(region.nadir_time_s, 2) if region.nadir_reached else "not reached",
            "RoCoF, Hz/s": number(region.rocof_hz_per_s, 4),
            **({"Rising RoCoF, Hz/s": number(region.rising_rocof_hz_per_s, 4)} if rises else {}),
            "Zenith, Hz": number(region.zenith_hz, 4),
            "Settles at, Hz": number(region.settled_hz, 4),
            "Shed, MW": number(region.shed_mw, 1),
        }
        for name, region in result.regions.items()
    )
    if result.ties:
        yield table(
            ["Tie", "Peak change of flow, MW", "Settled change, MW"],
            (
                [f"{t.start}-{t.end}", number(t.peak_flow_mw, 1), number(t.settled_flow_mw, 1)]
                for t in result.ties
            ),
        )


def disturbance(result: EventResult) -> Lines:
    yield f"Deficit: {number(result.lost_mw, 1)} MW" + (
        ""
        if result.has_no_power_flow
        else f", with a loss factor of {number(result.loss_factor, 3)}"
    )
    yield from event_result(result)
    if result.unmodelled_governor_fraction:
        yield unmodelled_governor_note(result.unmodelled_governor_fraction)
    if result.has_no_power_flow:
        yield (
            "NOT SOUND: the network has no sound power flow after this event, so voltage may "
            "collapse. The numbers above leave that out: do not rely on them."
        )


def case_summary(case: CaseSummary) -> Lines:
    for title, notes in (
        ("Assumed", case.assumed),
        ("Left out", case.left_out),
        ("From the preset; your grid code has the last word", case.from_preset),
    ):
        if notes:
            yield "\n- ".join([f"{title}:", *notes]) + "\n"
    parts = [
        counted(case.units, "unit"),
        counted(case.renewables, "renewable plant"),
        counted(case.storage, "store"),
        *([counted(case.interconnectors, "interconnector")] if case.interconnectors else []),
    ]
    yield (
        f"{case.name}: regions {', '.join(case.regions)}; {', '.join(parts)}; "
        f"{counted(case.slots, 'slot')}, peak load {case.peak_load_mw:,.0f} MW"
    )
    more = f" and {rest:,} more" if (rest := len(case.losses) - _LOSSES_NAMED) > 0 else ""
    yield f"Losses to test: {', '.join(case.losses[:_LOSSES_NAMED])}{more}"
    yield from (f"Time in {reading}" for reading in case.times_read)


def reduction(found: Reduction) -> Lines:
    yield table(
        ["Tie", "Synchronising, MW/rad", "Damping, MW/Hz"],
        (
            (name, number(tie.synchronizing_mw_per_rad, 1), number(tie.damping_mw_per_hz, 1))
            for name, tie in found.ties.items()
        ),
    )
    yield f"Modes between regions, Hz: {', '.join(map(number, found.modes_hz)) or 'none'}"
    yield keyed_table(
        {
            "Step at bus": bus,
            "Region": step.region,
            **{f"Share of {name}": number(share) for name, share in step.shares.items()},
            "Loss factor": number(step.loss_factor),
        }
        for bus, step in found.buses.items()
    )
