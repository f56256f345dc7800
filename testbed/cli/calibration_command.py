"""The command that fits a case to measured events, and its text."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import testbed
from testbed.cli import options
from testbed.cli.display import Lines, keyed_table, show
from testbed.readers.case.overrides import parse_settings
from testbed.report import wording
from testbed.words import counted

app = Typer()


@app.command()
def calibrate(
    case: Annotated[
        str, Argument(metavar="CASE", help="A preset such as gb, or a case. It needs no fleet.")
    ],
    states: Annotated[Path, Option(help="A row for each event, with its measured_nadir_hz.")],
    out: Annotated[Path, Option(help="A folder for the fitted case, and its tables.")],
    trace: Annotated[
        list[Path] | None, Option(help="A recording of the frequency. Can be repeated.")
    ] = None,
    fit: Annotated[
        list[str] | None, Option(metavar="KEY", help="A constant to fit. Can be repeated.")
    ] = None,
    into: Annotated[
        str | None, Option(metavar="CASE", help="Also write this full case with the constants.")
    ] = None,
    report: options.Report = None,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Fit a few constants to measured nadirs or traces, and test them on later events."""
    write_page = options.page_writer(report, case, states, *trace or (), out=out)
    found = testbed.calibrate_case(
        case, states, out, trace=trace, fit=fit or (), into=into, settings=parse_settings(settings)
    )
    write_page(found)
    written = f"The case is in {out}"
    written += (
        ", and the full one is its full.toml."
        if into
        else ". --into CASE copies its constants into a case with a fleet."
    )
    show(found, as_json, lambda it: [*_calibration(it), written])


def _calibration(found: "testbed.Calibration") -> Lines:
    yield wording.fitted_to(found)
    yield keyed_table(wording.constant_rows(found))
    if held := found.held_out:
        yield (
            f"Mean error on the last {counted(held.events, 'event')}, held out: "
            f"{1000 * held.fitted_error_hz:.1f} mHz. "
            f"Unfitted: {1000 * held.unfitted_error_hz:.1f}. "
            f"Guessing the earlier mean: {1000 * held.constant_error_hz:.1f}."
        )
    yield from found.notes
    yield from wording.proposed_margin(found)
