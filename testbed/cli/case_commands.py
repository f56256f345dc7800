"""The commands that start from a case, a history or an event."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import testbed
from testbed.cli import display
from testbed.cli.options import CaseName, Errors, Json, Out, Seed, Set, Strict
from testbed.readers.overrides import parse_settings

app = Typer()


def _case(name: str, assignments: list[str] | None) -> "testbed.Case":
    return testbed.load_case(name, parse_settings(assignments))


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
    display.conclude(verdict, as_json, strict)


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
    report = testbed.fit_errors(errors, settings=parse_settings(settings), seed=seed)
    display.show(report, as_json, display.fit)


@app.command()
def simulate(
    event: Annotated[Path, Argument(metavar="EVENT.json", help="One event, or a list of them.")],
    as_json: Json = False,
) -> None:
    """Simulate the frequency after a disturbance."""
    display.show(testbed.simulate_event(event), as_json, display.event_result)
