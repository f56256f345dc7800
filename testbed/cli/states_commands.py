"""The commands on a table of states, and their text."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.text import Text
from typer import Argument, Option, Typer

import testbed
from testbed.case.results import Result
from testbed.cli import options
from testbed.cli.display import Lines, keyed_table, show
from testbed.readers.case.overrides import parse_settings
from testbed.report import wording

if TYPE_CHECKING:
    from pandas import DataFrame

app = Typer()

_SHOWN = 12

AnyCase = Annotated[
    str, Argument(metavar="CASE", help="A preset such as gb, or a case, which needs no fleet.")
]
Out = Annotated[Path | None, Option("--out", help="The CSV file to write.")]
Inertias = Annotated[str | None, Option(metavar="A,B", help="A grid's kinetic energies, in MW s.")]
Losses = Annotated[str | None, Option(metavar="A,B", help="A grid's losses.")]
Loads = Annotated[str | None, Option(metavar="A,B", help="A grid's loads.")]


class StateRows(Result):
    states: int
    rows: tuple[dict[str, Any], ...]


@app.command()
def assess(
    case: AnyCase,
    states: Annotated[Path, Option(help="A table of inertia, load, loss and products.")],
    out: Out = None,
    report: options.Report = None,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Give each state's nadir, zenith, RoCoF, settled value and verdict."""
    write_page = options.page_writer(report, case, states, out=out)
    found = testbed.assess_states(case, states, out, settings=parse_settings(settings))
    write_page(found)
    _show(found, as_json, _assessment)


@app.command()
def requirement(
    case: AnyCase,
    product: Annotated[str, Option(help="A response's name, after its region's if need be.")],
    states: Annotated[Path | None, Option(help="A table of states.")] = None,
    inertia_mws: Inertias = None,
    loss_mw: Losses = None,
    load_mw: Loads = None,
    out: Out = None,
    report: options.Report = None,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Find the least MW of a product that keeps the limits, for each state or on a grid."""
    write_page = options.page_writer(report, case, states, out=out)
    found = testbed.find_requirement(
        case,
        product,
        states,
        out,
        inertia_mws=inertia_mws,
        loss_mw=loss_mw,
        load_mw=load_mw,
        settings=parse_settings(settings),
    )
    write_page(found)
    _show(found, as_json, _requirement)


def _show(found: DataFrame, as_json: bool, render: Callable[[DataFrame], Lines]) -> None:
    named = found.loc[:, found.columns != ""]
    rows = json.loads(named.to_json(orient="records")) if as_json else ()
    show(StateRows(states=len(found), rows=rows), as_json, lambda _: render(found))


def _first_rows(found: DataFrame, results: tuple[str, ...]) -> Lines:
    yield keyed_table(wording.state_rows(found.head(_SHOWN), results))
    if len(found) > _SHOWN:
        yield f"These are the first {_SHOWN}. --out writes them all"


def _assessment(found: DataFrame) -> Lines:
    yield from _first_rows(found, wording.ASSESSED)
    first, *others = wording.assessment(found)
    yield Text(first, style="bold")
    yield from others


def _requirement(found: DataFrame) -> Lines:
    yield from _first_rows(found, wording.REQUIRED)
    yield from (Text(line, style="bold") for line in wording.requirement(found))
