"""How a range's time and memory grow with its days, and fall with its workers."""

from collections.abc import Iterator
from pathlib import Path

from validation.benchmark.measure import Row, Usage, command

SHORT, LONG = "2025-06-03", "2025-06-21"  # from 2 June, 2 and 20 days


def _days(case: str, first: str, last: str, out: Path, *options: object) -> Usage:
    dates = "--from", first, "--to", last
    return command("days", case, *dates, "--out", out, "--summary", "--json", *options)


def length_rows(folder: Path) -> Iterator[Row]:
    short, long = (_days("ieee118", "2025-06-02", last, folder / last) for last in (SHORT, LONG))
    what = "20 days of `ieee118` against 2"
    detail = f"{long.seconds:.0f} s against {short.seconds:.0f} s"
    yield Row(f"{what}, time", long.seconds / short.seconds, detail, most=11)
    detail = f"{long.peak_mb:.0f} MB against {short.peak_mb:.0f} MB"
    yield Row(f"{what}, memory", long.peak_mb / short.peak_mb, detail, most=1.2)
    largest_mb = max(path.stat().st_size for path in (folder / LONG).glob("*.nc")) / 1e6
    yield Row("Its largest summary, in MB", largest_mb, "", most=2)


def worker_rows(folder: Path) -> Iterator[Row]:
    options = "--block-days", 14, "--look-ahead-h", 6, "--workers"
    one, two = (
        _days("two-region", "2025-01-01", "2025-02-25", folder / f"on-{count}", *options, count)
        for count in (1, 2)
    )
    yield Row(
        "56 days of `two-region` in four blocks, one worker against two",
        one.seconds / two.seconds,
        f"{one.seconds:.0f} s against {two.seconds:.0f} s",
        least=1.6,
        sound=one.output == two.output,
    )
