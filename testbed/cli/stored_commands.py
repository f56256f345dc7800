"""The commands that start from a run file."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import testbed
from testbed.cli import display, display_analysis, display_ranges, display_verdict
from testbed.cli.options import (
    Fix,
    Json,
    Out,
    RunOrRange,
    RunPath,
    RunSamples,
    Scheduler,
    Seed,
    Set,
    Strict,
    Workers,
)
from testbed.exceptions import InputError
from testbed.readers.case.overrides import parse_settings, parse_value_lists

app = Typer()

_SCRIPT = Option("--script", help="A script, a bundled one's name, or a what-if's run file.")
FirstDays = Annotated[int | None, Option("--samples", help="Replay only the first so many days.")]
Remedies = Annotated[bool, Option(help="Size each slot's remedies and largest safe loss.")]


@app.command()
def repair(
    run: RunPath,
    out: Out = Path("repaired.nc"),
    fix: Fix = None,
    clear_breaches: Annotated[
        bool,
        Option(
            "--clear-breaches",
            help="Also change a secure schedule that breaks a ramp or another limit of the plant.",
        ),
    ] = False,
    samples: RunSamples = None,
    settings: Set = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Make the least costly change that secures a schedule, and judge the result."""
    verdict = testbed.repair_run(
        run,
        out,
        fixed=fix or (),
        samples=samples,
        settings=parse_settings(settings),
        clear_breaches=clear_breaches,
    )
    render = partial(display_verdict.verdict, with_actions=True)
    display_verdict.conclude(verdict, as_json, strict, render)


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


@app.command()
def flows(
    run: RunPath,
    outages: Annotated[
        bool, Option("--outages", help="Also after the outage of any one branch.")
    ] = False,
    csv: Annotated[Path | None, Option(metavar="FOLDER", help="Write the table here.")] = None,
    as_json: Json = False,
) -> None:
    """List each overloaded branch by slot, with its flow and its rating."""
    display.show(
        testbed.list_overloads(run, outages=outages, csv=csv), as_json, display_analysis.flows
    )


@app.command()
def event(
    run: RunPath,
    slot: Annotated[int, Option(help="The slot, from 0.")],
    sample: Annotated[
        int | None, Option(help="The sampled day, from 0. An exact run needs none.")
    ] = None,
    out: Out = Path("event.json"),
    loss: Annotated[str | None, Option(help="A tested loss, in place of the worst.")] = None,
    as_json: Json = False,
) -> None:
    """Export one logged event, ready for `simulate`."""
    exported = testbed.export_event(run, sample, slot, out, loss=loss)
    display.show(exported, as_json, lambda _: [f"Wrote {out}"])


@app.command()
def campaign(
    run: RunPath,
    out: Out = Path("campaign.nc"),
    samples: Annotated[int | None, Option(help="Days to replay; with --width, the most.")] = None,
    seed: Annotated[int | None, Option(help="Of the draws; by default the run's plus one.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    batch_size: Annotated[int | None, Option(help="Days in a batch. It changes no result.")] = None,
    width: Annotated[float | None, Option(help="Stop once every interval is this narrow.")] = None,
    error_scale: Annotated[float, Option(help="Multiply the forecast errors.")] = 1.0,
    errors: Annotated[list[Path] | None, Option(help="Draw from a model of this history.")] = None,
    measured: Annotated[list[Path] | None, Option(help="Replay this history's own days.")] = None,
    settings: Set = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Validate a stored schedule on fresh days. The same command resumes after a break."""
    verdict = testbed.run_campaign(
        run,
        out,
        samples=samples,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        batch_size=batch_size,
        width=width,
        error_scale=error_scale,
        errors=errors,
        measured=measured,
        settings=parse_settings(settings),
    )
    display_verdict.conclude(verdict, as_json, strict)


@app.command()
def rare(
    run: RunPath,
    slot: Annotated[int, Option(help="The slot, from 0.")],
    region: Annotated[
        str | None, Option(help="Count its violations alone; else any region's.")
    ] = None,
    simulations: Annotated[int, Option(help="Events to simulate.")] = 20_000,
    seed: Seed = 0,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Estimate a very small violation probability by importance sampling."""
    found = testbed.estimate_rare_event(
        run,
        slot,
        region=region,
        simulations=simulations,
        seed=seed,
        settings=parse_settings(settings),
    )
    display.show(found, as_json, display_analysis.rare_event)


@app.command()
def replay(
    run: RunPath,
    script: Annotated[Path | None, _SCRIPT] = None,
    out: Out = Path("what-if.nc"),
    samples: FirstDays = None,
    settings: Set = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Replay the same days with scripted events. Without a script, log a summary in full."""
    verdict = testbed.replay_script(
        run, script, out, samples=samples, settings=parse_settings(settings)
    )
    display_verdict.conclude(verdict, as_json, strict)


@app.command()
def sweep(
    run: RunPath,
    script: Annotated[Path, _SCRIPT],
    vary: Annotated[
        list[str], Option(metavar="KEY=A,B,...", help="A script's key and its values.")
    ],
    out: Annotated[Path | None, Option(help="A CSV file for the table.")] = None,
    samples: FirstDays = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Replay a script for every combination of values, and give one table."""
    found = testbed.sweep_script(
        run,
        script,
        parse_value_lists(vary),
        out,
        samples=samples,
        settings=parse_settings(settings),
    )
    display.show(found, as_json, display_analysis.sweep)


@app.command()
def analyze(
    run: RunOrRange,
    csv: Annotated[Path | None, Option(metavar="FOLDER", help="Write every table here.")] = None,
    remedies: Remedies = True,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Find where, how badly and why a run violates, and what would secure it."""
    if run.is_dir():
        days = testbed.analyze_range(run, csv=csv)
        display_verdict.conclude(days, as_json, strict, display_ranges.date_range)
        return
    found = testbed.analyze_run(run, csv=csv, remedies=remedies)
    display_verdict.conclude(found, as_json, strict, display_analysis.analysis)


@app.command()
def compare(
    a: Annotated[Path, Argument(metavar="A.nc", help="A run file, or a folder that `days` wrote.")],
    b: Annotated[Path, Argument(metavar="B.nc", help="Another of the same kind.")],
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the differences here.")] = None,
    as_json: Json = False,
) -> None:
    """Set two runs, or two ranges of dates, side by side."""
    if a.is_dir() and b.is_dir():
        display.show(testbed.compare_ranges(a, b, csv=csv), as_json, display_ranges.comparison)
        return
    display.show(testbed.compare_runs(a, b, csv=csv), as_json, display_analysis.comparison)


@app.command()
def report(
    run: RunOrRange,
    out: Out = Path("report.html"),
    against: Annotated[
        Path | None, Option(metavar="B.nc", help="Set the run beside this one.")
    ] = None,
    remedies: Remedies = True,
    prices: Annotated[
        bool,
        Option(help="Solve for the prices and the cost of security, and try the advised repair."),
    ] = True,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Write one offline HTML page on a run, on two runs, or on a range of days."""
    found: Any
    lines: display.Lines
    if against and strict:
        raise InputError("--strict needs one verdict, so it can't go with --against")
    if maker := _maker_of(run):
        raise InputError(
            f"{run} is no run file or range. For a page on what {maker} finds, give that command "
            "--report PAGE.html"
        )
    if against and run.is_dir():
        raise InputError(
            "a page sets only two run files side by side. For two ranges, use `compare`"
        )
    if against:
        found = testbed.write_comparison_report(run, against, out)
        lines = [
            f"Wrote {out}. A: {found.a.label}. B: {found.b.label}",
            *display_analysis.doubts(found),
        ]
    elif run.is_dir():
        found = testbed.write_range_report(run, out)
        lines = [f"Wrote {out}", *display_ranges.conclusion(found)]
    else:
        found = testbed.write_report(run, out, remedies=remedies, prices=prices)
        lines = [f"Wrote {out}. Verdict: {found.label}{found.conditions}", found.reason]
    display_verdict.conclude(found, as_json, strict, lambda _: lines)


def _maker_of(path: Path) -> str | None:
    """The command that wrote these tables. They hold too little for its page."""
    if path.suffix.lower() == ".csv":
        return "`assess`, `requirement`, `risk`, `calibrate` or `size`"
    makers = {"portfolios": "`size`", "constants": "`calibrate`", "exceedances": "`risk`"}
    if path.is_dir() and not any(path.glob("*.nc")):
        return next((it for name, it in makers.items() if (path / f"{name}.csv").exists()), None)
    return None
