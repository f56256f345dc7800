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
from testbed.cli.display import Lines, show, table
from testbed.readers.case.overrides import parse_settings
from testbed.words import counted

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
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Give each state's nadir, zenith, RoCoF, settled value and verdict."""
    found = testbed.assess_states(case, states, out, settings=parse_settings(settings))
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
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Find the least MW of a product that keeps the limits, for each state or on a grid."""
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
    _show(found, as_json, _requirement)


def _show(found: DataFrame, as_json: bool, render: Callable[[DataFrame], Lines]) -> None:
    named = found.loc[:, found.columns != ""]
    rows = json.loads(named.to_json(orient="records")) if as_json else ()
    show(StateRows(states=len(found), rows=rows), as_json, lambda _: render(found))


def _first_rows(found: DataFrame, *results: str) -> Lines:
    def cell(value: Any) -> str:
        return f"{value:,.{3 if abs(value) < 100 else 8}g}" if isinstance(value, float) else value

    given = [it for it in found if it == "time" or it.endswith(("inertia_mws", "loss_mw"))]
    shown = found[[*given, *(it for it in results if it in found)]].head(_SHOWN).astype(object)
    rows = shown.where(shown.notna(), "-").to_numpy()
    yield table(list(shown), ([cell(it) for it in row] for row in rows))
    if len(found) > _SHOWN:
        yield f"These are the first {_SHOWN}. --out writes them all"


def _by_limit(rows: DataFrame) -> str:
    return ", ".join(f"{k} in {n:,}" for k, n in rows["binding_limit"].value_counts().items())


def _assessment(found: DataFrame) -> Lines:
    values = "nadir_hz", "zenith_hz", "rocof_hz_per_s", "settled_hz"
    yield from _first_rows(found, *values, "secure", "binding_limit", "binding_region")
    secure = found["secure"]
    yield Text(f"Secure: {secure.sum():,} of {counted(len(found), 'state')}", style="bold")
    if len(failing := found[~secure.fillna(True)]):
        yield f"Not secure: {len(failing):,}. The limit that binds: {_by_limit(failing)}"
    if unjudged := secure.isna().sum():
        yield f"Not judged, for want of a zenith limit: {unjudged:,}"


def _requirement(found: DataFrame) -> Lines:
    yield from _first_rows(found, "required_mw", "binding_limit", "binding_region")
    required_mw, states = found["required_mw"], counted(len(found), "state")
    if len(needing := found[required_mw > 0]):
        most = f"Up to {required_mw.max():,.1f} MW is needed in {len(needing):,} of {states}"
        yield Text(f"{most}. The limit that binds: {_by_limit(needing)}", style="bold")
    if secure := (required_mw == 0).sum():
        yield f"None is needed in {secure:,} of {states}"
    if len(failing := found[~found["attainable"]]):
        beyond = f"No amount is enough in {len(failing):,} of {states}"
        yield Text(f"{beyond}. The limit that can't be held: {_by_limit(failing)}", style="bold")
