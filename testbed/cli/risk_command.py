"""The command `risk`, and its result as text."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import testbed
from testbed.cli.display import Lines, keyed_table, show
from testbed.cli.options import Json, Report, RunOrRange, Seed, Set, page_writer
from testbed.exceptions import InputError
from testbed.readers.case.overrides import parse_settings
from testbed.report import wording

app = Typer()


@app.command()
def risk(
    run: RunOrRange,
    rates: Annotated[
        Path, Option(metavar="R.csv", help="Each loss, with per_year or else events and years.")
    ],
    below: Annotated[
        list[str] | None,
        Option(metavar="HZ,HZ", help="Depths, as 0.8 for 49.2 Hz; the nadir limit if absent."),
    ] = None,
    initial_std_hz: Annotated[
        float | None, Option(help="Start from a normal spread with this standard deviation.")
    ] = None,
    frequency: Annotated[
        Path | None, Option(metavar="FILE", help="Start from these measured readings.")
    ] = None,
    samples: Annotated[int | None, Option(help="Draws of the errors in each slot.")] = None,
    seed: Seed = 0,
    csv: Annotated[Path | None, Option(metavar="FOLDER", help="Write the tables here.")] = None,
    report: Report = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Estimate how often in a year frequency falls past each threshold."""
    try:
        below_hz = [float(part) for text in below for part in text.split(",")] if below else None
    except ValueError:
        raise InputError(f"--below has '{' '.join(below or ())}'. Write it as 0.5,0.8") from None
    write_page = page_writer(report, run, rates, frequency, out=csv)
    found = testbed.estimate_risk(
        run,
        rates,
        below_hz,
        initial_std_hz=initial_std_hz,
        frequency=frequency,
        samples=samples,
        seed=seed,
        csv=csv,
        settings=parse_settings(settings),
    )
    write_page(found)
    show(found, as_json, _described)


def _described(found: "testbed.Risk") -> Lines:
    yield f"{found.case}: {found.hours:,.6g} hours from {found.first}"
    yield from wording.risk_basis(found)
    yield keyed_table(wording.exceedance_rows(found))
    for title, lines in (
        ("What makes the risk", list(_causes(found))),
        ("Doubts", found.doubts),
        ("Left out", found.left_out),
    ):
        if lines:
            yield "\n".join([f"{title}:", *(f"- {line}" for line in lines), ""])


def _causes(found: "testbed.Risk") -> Lines:
    for it in found.exceedances:
        if it.per_year.value > wording.RAREST_PER_YEAR:
            named = (f"{kind}: {parts}." for kind, parts in wording.contributors(found, it).items())
            yield f"{it.region}, {found.nominal_hz - it.below_hz:g} Hz. {' '.join(named)}"
