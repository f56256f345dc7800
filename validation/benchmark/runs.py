"""Whole secure runs, each in a process of its own, beside the one-loss run of `ieee118`."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import testbed
from validation.benchmark.measure import Row, command

SEASONS = "2020-01-15", "2020-04-15", "2020-07-15", "2020-10-15"
N_1_DAY = SEASONS[2]

N_1 = "security.losses=n-1"
RTS_LIMIT = "dispatch.time_limit_s=600"  # a day that needs more has missed its target by then
_INTACT = "network.line_limits=intact"
_MOST_MB = 2048


class Run(NamedTuple):
    seconds: float
    peak_mb: float
    file_mb: float
    verdict: testbed.Verdict

    def against(self, other: "Run", what: str, least: float = 0, **target: float) -> Row:
        """It has missed, however quick, unless it is secure and within its gap."""
        found = self.verdict
        detail = (
            f"{self.seconds:,.0f} s against {other.seconds:,.0f} s; {found.verdict} at "
            f"{found.total_cost:,.0f}, gap {found.gap:.2%}"
        )
        sound = found.secure and found.status == "optimal"
        return Row(what, self.seconds / other.seconds, detail, least, **target, sound=sound)


@cache
def _run(folder: Path, case: Path | str, *settings: str) -> Run:
    out, changes = folder / "whole.nc", [word for each in settings for word in ("--set", each)]
    used = command("run", case, *changes, "--out", out, "--json")
    verdict = testbed.Verdict.model_validate(json.loads(used.output))
    return Run(used.seconds, used.peak_mb, out.stat().st_size / 2**20, verdict)


def _memory(what: str, runs: list[Run]) -> Row:
    peak_mb = max(run.peak_mb for run in runs)
    return Row(f"{what}: peak memory over 2 GB", peak_mb / _MOST_MB, f"{peak_mb:,.0f} MB", most=1)


def imported(folder: Path, source: Path, date: str) -> Path:
    if not (case := folder / f"rts-{date}").exists():
        command("import", source, "--date", date, "--out", case)
    return case


def rts_rows(folder: Path, source: Path) -> Iterator[Row]:
    runs = []
    for date in SEASONS:
        runs.append(_run(folder, imported(folder, source, date), RTS_LIMIT))
        what = f"RTS-GMLC on {date} against `ieee118`"
        yield runs[-1].against(_run(folder, "ieee118"), what, most=8)
    yield _memory("RTS-GMLC", runs)


def line_rows(folder: Path, source: Path) -> Iterator[Row]:
    case = imported(folder, source, N_1_DAY)
    held, free = (_run(folder, case, RTS_LIMIT, *more) for more in ([_INTACT], []))
    yield held.against(free, f"RTS-GMLC on {N_1_DAY} with line limits, against none", most=1.5)
