"""Arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import testbed
from testbed.exceptions import InputError
from testbed.readers.case.overrides import parse_settings

CaseName = Annotated[
    str,
    Argument(metavar="CASE", help="ieee118, island, two-region, a TOML file, or a case's folder."),
]
RunPath = Annotated[Path, Argument(metavar="RUN.nc", help="A run file.")]
RunOrRange = Annotated[
    Path, Argument(metavar="RUN.nc", help="A run file, or a folder that `days` wrote.")
]
Out = Annotated[Path, Option("--out", help="The file to write.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the case. Can be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Report = Annotated[
    Path | None, Option("--report", metavar="PAGE.html", help="Also write one offline HTML page.")
]
Seed = Annotated[int, Option("--seed", help="The same seed gives the same numbers.")]
Samples = Annotated[int | None, Option(help="Days to replay; replay.samples if absent.")]
Errors = Annotated[
    list[Path] | None,
    Option("--errors", help="A history of forecast errors. Or twice: forecasts, then actuals."),
]
Strict = Annotated[
    bool, Option("--strict", help="Exit with status 4 unless the verdict is secure.")
]
Fix = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A resource that may not be moved. Can be repeated."),
]
RunSamples = Annotated[
    int | None, Option(help="Days to replay; else the run's, or replay.samples.")
]
Workers = Annotated[int | None, Option(help="Start this many local Dask workers.")]
Scheduler = Annotated[str | None, Option(help="Address of a running Dask scheduler.")]
First = Annotated[str, Option("--from", metavar="DATE", help="The first date, as YYYY-MM-DD.")]
Last = Annotated[str, Option("--to", metavar="DATE", help="The last date, which is included.")]
LookAhead = Annotated[float, Option(help="Hours of the next day that each dispatch sees.")]
BlockDays = Annotated[int | None, Option(help="Split the range into parallel blocks this long.")]
OverlapDays = Annotated[int | None, Option(help="Days that each block starts early; 1 if absent.")]


def case_with(name: str, assignments: list[str] | None) -> "testbed.Case":
    return testbed.load_case(name, parse_settings(assignments))


def page_writer(
    page: Path | None, *inputs: Path | str | None, out: Path | None = None
) -> Callable[[Any], None]:
    """Refuse a --report now that could not be written after the work, which may make `out`."""
    if page is None:
        return lambda _: None
    from testbed.files import check_output, check_outputs  # here, so that --help stays quick

    # The ending keeps it off every table, case and run file, named here or not.
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report is {page}, but should end in .html")
    if out and page.resolve() == out.resolve():
        raise InputError(f"{page} is given for two outputs. Choose another for --report")
    if out and not out.suffix and page.resolve().parent == out.resolve():
        check_outputs(out, [page.name], *inputs)
    else:
        check_output(page, *inputs)
    return lambda result: testbed.write_result_report(result, page)
