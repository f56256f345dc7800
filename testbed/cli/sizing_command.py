"""The command that chooses what to build, and its text."""

from pathlib import Path
from typing import Annotated

from rich.text import Text
from typer import Option, Typer

import testbed
from testbed.cli import options
from testbed.cli.display import Lines, keyed_table, show
from testbed.readers.case.overrides import parse_settings
from testbed.report import wording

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
    report: options.Report = None,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Choose which candidates to build, where and how large. The same command resumes."""
    write_page = options.page_writer(report, case, candidates, *errors or (), out=out)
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
    write_page(found)
    show(found, as_json, _sizing)


def _sizing(found: "testbed.Sizing") -> Lines:
    yield wording.sized_for(found)
    yield keyed_table(wording.portfolio_rows(found, _SHOWN))
    yield from found.notes
    yield Text(found.advice, style="bold")
