"""How a range's time and memory grow with its days, and fall with its workers."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import testbed
from validation.benchmark.measure import Row, Usage, command

FEW, MANY = 2, 20


def _days(case: str, first: str, count: int, out: Path, *options: object) -> Usage:
    dates = "--from", first, "--to", (pd.Timestamp(first) + pd.Timedelta(days=count - 1)).date()
    return command("days", case, *dates, "--out", out, "--summary", "--json", *options)


def length_rows(folder: Path) -> Iterator[Row]:
    """Every day is the case's own, since some weather takes twice as long to schedule as other."""
    day = testbed.case_tables("ieee118")["series"]
    repeated = pd.concat(day.shift(later, "D") for later in range(MANY))
    repeated.to_csv(series := folder / "repeated.csv")
    short, long = (
        _days("ieee118", "2025-06-02", count, folder / str(count), "--set", f"day.series={series}")
        for count in (FEW, MANY)
    )
    what = f"{MANY} days of `ieee118` against {FEW}"
    detail = f"{long.seconds:.0f} s against {short.seconds:.0f} s"
    yield Row(f"{what}, time", long.seconds / short.seconds, detail, most=11)
    detail = f"{long.peak_mb:.0f} MB against {short.peak_mb:.0f} MB"
    yield Row(f"{what}, memory", long.peak_mb / short.peak_mb, detail, most=1.2)
    largest_mb = max(path.stat().st_size for path in (folder / str(MANY)).glob("*.nc")) / 1e6
    yield Row("Its largest summary, in MB", largest_mb, "", most=2)


def worker_rows(folder: Path) -> Iterator[Row]:
    """A lone worker has both cores for its simulator, which only a sampled replay keeps busy."""
    for step, words in (("none", "exact"), ("error", "sampled")):
        options = "--set", f"uncertainty.step={step}", "--block-days", 28, "--look-ahead-h", 6
        one, two = (
            _days("two-region", "2025-01-01", 112, folder / f"{step}-{n}", *options, "--workers", n)
            for n in (1, 2)
        )
        yield Row(
            f"112 {words} days of `two-region` in four blocks, one worker against two",
            one.seconds / two.seconds,
            f"{one.seconds:.0f} s against {two.seconds:.0f} s",
            least=1.6,
            sound=one.output == two.output,
        )
