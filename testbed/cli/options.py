"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import testbed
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
