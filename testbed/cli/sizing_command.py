"""The command that chooses what to build, and its text."""

from pathlib import Path
from typing import Annotated

from rich.text import Text
from typer import Option, Typer

import testbed
from testbed.cli import options
from testbed.cli.display import Lines, keyed_table, show
from testbed.readers.case.overrides import parse_settings
from testbed.words import counted

app = Typer()

_SHOWN = 12


@app.command()
def size(
    case: options.CaseName,
    candidates: Annotated[Path, Option(help="A table of batteries, condensers and contracts.")],
    first: options.First,
    last: options.Last,
    out: Annotated[Path, Option(help="A folder for each portfolio's days, and the table.")],
    at_most: Annotated[int | None, Option(help="Build no more than so many together.")] = None,
    samples: options.Samples = None,
    seed: options.Seed = 0,
    errors: options.Errors = None,
    look_ahead_h: options.LookAhead = 0.0,
    block_days: options.BlockDays = None,
    overlap_days: options.OverlapDays = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Choose which candidates to build, where and how large. The same command resumes."""
    found = testbed.size_candidates(
        case,
        candidates,
        first,
        last,
        out,
        at_most=at_most,
        samples=samples,
        seed=seed,
        errors=errors,
        look_ahead_h=look_ahead_h,
        block_days=block_days,
        overlap_days=overlap_days,
        workers=workers,
        scheduler=scheduler,
        settings=parse_settings(settings),
    )
    show(found, as_json, _sizing)


def _sizing(found: "testbed.Sizing") -> Lines:
    money = f", in {found.currency}" if found.currency else ""
    yield f"For a year{money}, from {counted(found.days, 'day')}"
    shown = found.portfolios[:_SHOWN]
    yield keyed_table(
        {
            f"Build ({len(shown)} of {len(found.portfolios)})": it.label,
            "Its cost": f"{it.cost_per_year:,.0f}",
            "Saving": f"{saving.value:,.0f}" + (" (within the gap)" if it.is_within_gap else ""),
            "With the gaps": f"{saving.low:,.0f} to {saving.high:,.0f}",
            "Net": f"{it.net_per_year:+,.0f}",
            "Comes first in": f"{it.chance_best:.0%}",
            "Failing days": it.impossible_days + it.insecure_days,
        }
        for it in shown
        for saving in [it.saving_per_year]
    )
    yield from found.notes
    yield Text(found.advice, style="bold")
