"""Look at the folders that `run_days` wrote."""

import os
from contextlib import suppress
from pathlib import Path

import xarray as xr

from testbed.analysis.by_time import day_by_time, joined_by_time
from testbed.analysis.range_comparison import RangeComparison, Totals, compare_days
from testbed.analysis.range_result import RangeResult
from testbed.analysis.tables import flat_tables, frame_as_csv, table_paths, write_tables
from testbed.exceptions import InputError
from testbed.files import PathLike, check_output, write_files, write_text
from testbed.logs import logger, warns_once
from testbed.workflows.ranges.folder import read_range
from testbed.workflows.ranges.manifest import MANIFEST, day_files

log = logger(__name__)

_TABLES = "days", "doubts", "seams", "slots", "slots_by_region"  # regions.csv is a case's own


@warns_once
def analyze_range(folder: PathLike, *, csv: PathLike | None = None) -> RangeResult:
    """Judge the days in `folder` as one range. `csv` is a folder for its tables by day and time."""
    if csv is None:
        return read_range(Path(folder), lambda *_: None)[0]
    paths = table_paths(csv, _TABLES)
    found, whole = _as_one(Path(folder))
    tables = found.tables() | flat_tables(whole, ("slots", "regions"))
    tables["slots_by_region"] = tables["regions"]
    write_files(Path(csv), {path.name: frame_as_csv(tables[name]) for name, path in paths.items()})
    return found


def range_dataset(folder: Path) -> xr.Dataset:
    found, whole = _as_one(folder)
    missing = [doubt.date for doubt in found.doubts if doubt.kind == "no run"]
    for words in found.doubts_in_words():
        log.warning("%s", words)
    if missing:
        log.warning("%s has no run for %d of its dates, first %s", folder, len(missing), missing[0])
    return whole


def _as_one(folder: Path) -> tuple[RangeResult, xr.Dataset]:
    found, days = read_range(folder, day_by_time)
    if not days:
        raise InputError(" ".join([f"{folder} has no finished day.", *found.doubts_in_words()]))
    return found, joined_by_time(days, [doubt.date for doubt in found.doubts])


@warns_once
def compare_ranges(a: PathLike, b: PathLike, *, csv: PathLike | None = None) -> RangeComparison:
    """Set two ranges side by side, over the dates that both have. `csv` takes the table of days."""
    if csv is not None:
        check_output(csv, *_files_of(a), *_files_of(b))
    comparison = compare_days(*(read_range(Path(each), Totals.of_a_day) for each in (a, b)))
    if csv is not None:
        write_tables(comparison, {"days": csv})
    return comparison


@warns_once
def write_range_report(folder: PathLike, out: PathLike) -> RangeResult:
    """Write one offline HTML page on the days that `run_days` left in `folder`.

    The range is not `secure` while it has `doubts`: dates that were not run or are impossible,
    whose file is from other inputs, or that do not follow from the day before.
    """
    from testbed.report.pages.range_page import range_page, read_day

    check_output(out, *_files_of(folder))
    found, days = read_range(Path(folder), read_day)
    reached = Path(folder).resolve()
    with suppress(ValueError):  # on Windows, from another drive
        reached = Path(os.path.relpath(reached, Path(out).resolve().parent))
    write_text(out, range_page(found, days, reached))
    return found


def _files_of(folder: PathLike) -> list[Path]:
    return [Path(folder, MANIFEST), *day_files(Path(folder)).values()]
