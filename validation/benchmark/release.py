"""Whole jobs beside release 145d0b3. Each runs in a process of its own, on every core."""

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from validation.benchmark.measure import Row, Usage, checked_out, command
from validation.benchmark.runs import N_1, N_1_DAY, RTS_LIMIT

_MOST_MB = 2048
_CAMPAIGN_DAYS = 30_000
# The first run pays for the imports and the kernels.
_IN_ONE_PROCESS = """
import sys, time, testbed
out, *cases = sys.argv[1:]
for case in cases:
    start = time.perf_counter()
    testbed.run_day(case, out)
    print(time.perf_counter() - start)
"""


@cache
def _release(folder: Path) -> Path:
    (own := folder / "beside").mkdir()
    source = checked_out("145d0b3", own)
    for each in (source, None):  # bytecode
        command("run", "two-region", "--samples", 100, "--out", own / "first.nc", source=each)
    return source


def _rows(what: str, old: Usage, new: Usage, least: float) -> Iterator[Row]:
    was, now = (json.loads(it.output) for it in (old, new))
    detail = (
        f"{new.seconds:,.0f} s against {old.seconds:,.0f} s; {now['verdict']} at "
        f"{now['total_cost']:,.0f} against {was['total_cost']:,.0f}; {new.peak_mb:,.0f} MB"
    )
    sound = now["verdict"] == was["verdict"] and new.peak_mb < _MOST_MB
    sound &= now["total_cost"] <= was["total_cost"] * (1 + now["target_gap"])
    yield Row(f"{what}: times as fast", old.seconds / new.seconds, detail, least, sound=sound)


def _both(folder: Path, *words: object, out: str = "beside.nc") -> Iterator[Usage]:
    for source in (_release(folder), None):
        yield command(*words, "--out", folder / out, "--json", source=source)


def ieee118_rows(folder: Path) -> Iterator[Row]:
    old, new = _both(folder, "run", "ieee118")
    yield from _rows("`ieee118` against its one loss", old, new, 1.3)
    schedule, words = folder / "released.nc", ("run", "ieee118", "--set", N_1, "--json", "--out")
    old = command(*words, schedule, source=_release(folder))
    yield from _rows("`ieee118` under N-1", old, command(*words, folder / "beside.nc"), 3)
    old, new = _both(folder, "campaign", schedule, "--samples", _CAMPAIGN_DAYS)
    yield from _rows(f"A campaign of {_CAMPAIGN_DAYS:,} days on that schedule", old, new, 5)


def rts_rows(folder: Path, source: Path) -> Iterator[Row]:
    case = folder / "rts-as-released"
    command("import", source, "--date", N_1_DAY, "--out", case, source=_release(folder))
    old, new = _both(folder, "run", case, "--set", RTS_LIMIT, "--set", N_1)
    yield from _rows(f"RTS-GMLC on {N_1_DAY} under N-1", old, new, 3)


def twenty_regions_rows(folder: Path, case: Path) -> Iterator[Row]:
    """`case` holds a case of two regions, `two`."""

    def seconds(cwd: Path, *cases: Path) -> list[float]:
        line = [sys.executable, "-c", _IN_ONE_PROCESS, *map(str, [folder / "ring.nc", *cases])]
        ended = subprocess.run(line, capture_output=True, check=True, cwd=cwd)
        return list(map(float, ended.stdout.split()))

    two = case.resolve() / "two"
    _, *twos_s, twenty_s = seconds(Path(__file__).parents[2], *[two] * 4, case.resolve())
    two_s, released_s = min(twos_s), min(seconds(_release(folder), *[two] * 4))
    detail = f"{twenty_s:.1f} s against {two_s:.2f} s"
    yield Row("Twenty regions against two", twenty_s / two_s, detail, most=20)
    detail = f"{two_s:.2f} s against {released_s:.2f} s"
    yield Row("Those two against 145d0b3", two_s / released_s, detail, most=1)
