"""The command that plans the rest of a day again."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option, Typer

import testbed
from testbed.cli import display, display_verdict
from testbed.cli.options import Fix, Json, Out, RunPath, RunSamples, Set
from testbed.readers.case.overrides import parse_settings

app = Typer()


@app.command()
def replan(
    run: RunPath,
    at: Annotated[str, Option(metavar="TIME", help="HH:MM on the case's clock, or a full time.")],
    out: Out = Path("replanned.nc"),
    series: Annotated[
        list[Path] | None, Option(metavar="NEW.csv", help="New forecasts or limits.")
    ] = None,
    unavailable: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A resource that is lost from then on. Can be repeated."),
    ] = None,
    fix: Fix = None,
    samples: RunSamples = None,
    settings: Set = None,
    strict: Annotated[
        bool, Option("--strict", help="Exit with status 4 unless the rest of the day is secure.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Judge and repair the rest of a day, with new forecasts or a resource lost."""
    found = testbed.replan_run(
        run,
        at,
        out,
        series=series,
        unavailable=unavailable or (),
        fixed=fix or (),
        samples=samples,
        settings=parse_settings(settings),
    )
    display.show(found, as_json, lambda _: display_verdict.verdict(found, with_actions=True))
    if strict and found.rest_verdict != "secure":
        raise Exit(display_verdict.NOT_SECURE)
