"""The commands. Each is a thin call of a public function, which is imported on first use."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

import testbed
from testbed.cli import display
from testbed.cli.options import CaseName, Errors, Json, Out, RunPath, Seed, Set, Strict
from testbed.readers.overrides import parse_settings

NOT_SECURE = 4

app = Typer(
    help="Will tomorrow's schedule keep every region's frequency safe, and how sure are we?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _case(name: str, assignments: list[str] | None) -> "testbed.Case":
    return testbed.load_case(name, parse_settings(assignments or ()))


def _conclude(verdict: "testbed.Verdict", as_json: bool, strict: bool) -> None:
    display.show(verdict, as_json, display.verdict)
    if strict and not verdict.secure:
        raise Exit(NOT_SECURE)


@app.command()
def run(
    case: CaseName = "ieee118",
    out: Out = Path("run.nc"),
    samples: Annotated[int | None, Option(help="Days to replay; replay.samples if absent.")] = None,
    seed: Seed = 0,
    errors: Errors = None,
    settings: Set = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Dispatch a day, replay sampled days, log them, and give the verdict."""
    verdict = testbed.run_day(_case(case, settings), out, samples=samples, seed=seed, errors=errors)
    _conclude(verdict, as_json, strict)


@app.command()
def dispatch(
    case: CaseName,
    out: Out = Path("schedule.nc"),
    seed: Seed = 0,
    errors: Errors = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Find the schedule alone."""
    cost = testbed.dispatch_day(_case(case, settings), out, seed=seed, errors=errors)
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
    """Train a case's surrogate, and export it with its card."""
    card = testbed.train_surrogate(_case(case, settings), out, seed=seed, errors=errors)
    display.show(card, as_json, display.card)


@app.command()
def fit(
    errors: Annotated[Path, Argument(metavar="ERRORS.csv", help="Forecasts and actual output.")],
    seed: Seed = 0,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Fit the error model to a measured history, and judge it."""
    report = testbed.fit_errors(errors, settings=parse_settings(settings or ()), seed=seed)
    display.show(report, as_json, display.fit)


@app.command()
def simulate(
    event: Annotated[Path, Argument(metavar="EVENT.json", help="One event, or a list of them.")],
    as_json: Json = False,
) -> None:
    """Simulate the frequency after a disturbance."""
    display.show(testbed.simulate_event(event), as_json, display.event_result)


@app.command()
def event(
    run: RunPath,
    sample: Annotated[int, Option(help="The sampled day, from 0.")],
    slot: Annotated[int, Option(help="The slot, from 0.")],
    out: Out = Path("event.json"),
    as_json: Json = False,
) -> None:
    """Export one logged event, ready for `simulate`."""
    exported = testbed.export_event(run, sample, slot, out)
    display.show(exported, as_json, lambda _: [f"Wrote {out}"])
