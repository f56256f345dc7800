"""The commands that start from a case, a history or an event."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import testbed
from testbed.cli import display, display_ranges, display_verdict
from testbed.cli.options import (
    BlockDays,
    CaseName,
    Errors,
    First,
    Json,
    Last,
    LookAhead,
    Out,
    OverlapDays,
    Samples,
    Scheduler,
    Seed,
    Set,
    Strict,
    Workers,
    case_with,
)
from testbed.readers.case.overrides import parse_settings

app = Typer()

Trace = Annotated[
    Path | None,
    Option(metavar="T.csv", help="Also write frequency, responses and flows over time."),
]


@app.command()
def run(
    case: CaseName = "ieee118",
    out: Out = Path("run.nc"),
    samples: Samples = None,
    seed: Seed = 0,
    errors: Errors = None,
    settings: Set = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Dispatch a day, replay sampled days, log them, and give the verdict."""
    verdict = testbed.run_day(
        case_with(case, settings), out, samples=samples, seed=seed, errors=errors
    )
    display_verdict.conclude(verdict, as_json, strict)


@app.command()
def dispatch(
    case: CaseName,
    out: Out = Path("schedule.nc"),
    seed: Seed = 0,
    errors: Errors = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Find a day's cheapest secure schedule, without replaying it."""
    cost = testbed.dispatch_day(case_with(case, settings), out, seed=seed, errors=errors)
    display.show(cost, as_json, display.cost)


@app.command()
def train(
    case: CaseName,
    out: Annotated[
        Path | None, Option(help="The ONNX file; by default where the case looks.")
    ] = None,
    seed: Seed = 0,
    errors: Errors = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Train a case's surrogate. It needs the `train` extra."""
    card = testbed.train_surrogate(case_with(case, settings), out, seed=seed, errors=errors)
    display.show(card, as_json, display.card)


@app.command()
def fit(
    errors: Annotated[
        list[Path], Argument(metavar="ERRORS.csv", help="One file, or forecasts then actuals.")
    ],
    seed: Seed = 0,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Fit the error model to a measured history, and judge it."""
    report = testbed.fit_errors(errors, settings=parse_settings(settings), seed=seed)
    display.show(report, as_json, display.fit)


@app.command()
def simulate(
    event: Annotated[Path, Argument(metavar="EVENT.json", help="One event, or a list of them.")],
    trace: Trace = None,
    as_json: Json = False,
) -> None:
    """Simulate the frequency after a disturbance."""
    display.show(testbed.simulate_event(event, trace=trace), as_json, display.event_result)


@app.command()
def disturb(
    case: CaseName,
    trip: Annotated[
        list[str] | None, Option(metavar="UNIT", help="What trips. Repeat it for several.")
    ] = None,
    bus: Annotated[int | None, Option(help="The bus at which --step-mw falls.")] = None,
    step_mw: Annotated[float | None, Option(help="A deficit; negative for lost load.")] = None,
    out: Annotated[Path | None, Option(help="Also write the event, as JSON.")] = None,
    trace: Trace = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Simulate one event at the network file's own operating point."""
    result = testbed.disturb_case(
        case_with(case, settings), trip or (), bus=bus, step_mw=step_mw, out=out, trace=trace
    )
    display.show(result, as_json, display.disturbance)


@app.command()
def reduce(case: CaseName, settings: Set = None, as_json: Json = False) -> None:
    """Show the ties, shares and loss factors that a case's network reduces to."""
    display.show(testbed.reduce_network(case_with(case, settings)), as_json, display.reduction)


@app.command()
def days(
    case: CaseName,
    first: First,
    last: Last,
    out: Annotated[Path, Option(help="A folder for each day's run file.")],
    samples: Annotated[int | None, Option(help="Sampled days for each date.")] = None,
    seed: Seed = 0,
    errors: Errors = None,
    look_ahead_h: LookAhead = 0.0,
    block_days: BlockDays = None,
    overlap_days: OverlapDays = None,
    keep_going: Annotated[
        bool, Option("--keep-going", help="Record an impossible day, and go on.")
    ] = False,
    summary: Annotated[
        bool, Option("--summary", help="Keep each day's verdict, and not its sampled days.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    settings: Set = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Run a range of dates, each from the day before's state. The same command resumes."""
    found = testbed.run_days(
        case_with(case, settings),
        first,
        last,
        out,
        samples=samples,
        seed=seed,
        errors=errors,
        look_ahead_h=look_ahead_h,
        block_days=block_days,
        overlap_days=overlap_days,
        keep_going=keep_going,
        summary=summary,
        workers=workers,
        scheduler=scheduler,
    )
    display_verdict.conclude(found, as_json, strict, display_ranges.date_range)


@app.command()
def init(folder: Annotated[Path, Argument(help="Where to write.")], as_json: Json = False) -> None:
    """Write a small commented case to edit."""
    display.show(testbed.init_case(folder), as_json, display.case_summary)


@app.command()
def check(case: CaseName, settings: Set = None, as_json: Json = False) -> None:
    """List every problem of a case, its series and its history."""
    summary = testbed.check_case(case, parse_settings(settings))
    display.show(summary, as_json, lambda _: [*display.case_summary(summary), "No problems found."])


@app.command("import")
def import_(
    source: Annotated[
        Path,
        Argument(
            help="RTS-GMLC, PyPSA's folder or .nc, MATPOWER .m, PSS/E .raw or pglib-uc .json."
        ),
    ],
    out: Annotated[Path, Option(help="The folder for the case.")],
    date: Annotated[
        str | None,
        Option(
            metavar="YYYY-MM-DD",
            help="The day to import, or the date for a source without one. RTS-GMLC needs it.",
        ),
    ] = None,
    until: Annotated[str | None, Option(help="RTS-GMLC: the last date of a range.")] = None,
    regions: Annotated[
        str | None,
        Option(help="By area, zone, a count or a table; for PyPSA also by bus or country."),
    ] = None,
    dyr: Annotated[Path | None, Option(help="PSS/E: the file of dynamic models.")] = None,
    carriers: Annotated[
        Path | None, Option(help="PyPSA: a table of inertia and governors by carrier.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Turn another tool's data into a case, and say what was assumed and left out."""
    summary = testbed.import_case(
        source, out, date=date, until=until, regions=regions, dyr=dyr, carriers=carriers
    )
    display.show(summary, as_json, display.case_summary)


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
