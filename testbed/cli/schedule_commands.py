"""The commands for a schedule that was made elsewhere, and for prices."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import testbed
from testbed.cli import display, display_analysis, display_verdict
from testbed.cli.options import (
    CaseName,
    Errors,
    Json,
    Out,
    RunPath,
    Samples,
    Seed,
    Set,
    Strict,
    case_with,
)
from testbed.readers.case.overrides import parse_settings

app = Typer()


@app.command()
def verify(
    case: CaseName,
    output: Annotated[Path, Option(help="A table of each resource's output, in MW.")],
    commitment: Annotated[Path | None, Option(help="A table of 1 where a unit is online.")] = None,
    reserve: Annotated[Path | None, Option(help="A table of primary reserve, in MW.")] = None,
    out: Out = Path("run.nc"),
    samples: Samples = None,
    seed: Seed = 0,
    errors: Errors = None,
    csv: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the insecure periods and margins here.")
    ] = None,
    settings: Set = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Replay and judge a schedule that was made elsewhere."""
    verdict = testbed.verify_schedule(
        case_with(case, settings),
        output,
        out,
        commitment=commitment,
        reserve=reserve,
        samples=samples,
        seed=seed,
        errors=errors,
        csv=csv,
    )
    display_verdict.conclude(verdict, as_json, strict)


@app.command()
def repair(
    run: RunPath,
    out: Out = Path("repaired.nc"),
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A resource that may not be moved. Can be repeated."),
    ] = None,
    samples: Annotated[
        int | None, Option(help="Days to replay; else the run's, or replay.samples.")
    ] = None,
    settings: Set = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Make the least costly change that secures a schedule, and judge the result."""
    verdict = testbed.repair_run(
        run, out, fixed=fix or (), samples=samples, settings=parse_settings(settings)
    )
    display_verdict.conclude(verdict, as_json, strict, display_verdict.repair)


@app.command()
def export(
    run: RunPath,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where to write the tables.")],
    as_json: Json = False,
) -> None:
    """Write a run's schedule as the tables that `verify` reads."""
    from pydantic import RootModel  # here, so that --help stays quick

    paths = testbed.export_schedule(run, out)
    display.show(
        RootModel[dict[str, Path]](paths),
        as_json,
        lambda _: [f"Wrote {path}" for path in paths.values()],
    )


@app.command()
def prices(
    run: RunPath,
    relaxed: Annotated[
        bool, Option("--relaxed", help="Let units run in part, so that starts bear on the prices.")
    ] = False,
    csv: Annotated[Path | None, Option(metavar="FOLDER", help="Write the tables here.")] = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Price energy, inertia, each product and a smaller largest loss, by slot and region."""
    found = testbed.price_run(run, relaxed=relaxed, csv=csv, settings=parse_settings(settings))
    display.show(found, as_json, display_analysis.prices)
