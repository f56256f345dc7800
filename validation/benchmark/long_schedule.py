"""`verify` on a month of Australia's market, beside release 145d0b3 and beside a year."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import testbed
from validation.benchmark.measure import Row, Usage, checked_out, command

_RELEASE = "145d0b3"
_FIRST_DAY = "day.end=2017-06-02T00:00:00+10:00"
_MOST_MB = 2048


def rows(folder: Path, month: Path) -> Iterator[Row]:
    """`month` is the folder of the case, with its `output.csv`."""
    # One sample is the least work that the release can be given.
    day = _verify(
        folder, month, "--set", _FIRST_DAY, "--samples", "1", source=checked_out(_RELEASE, folder)
    )
    whole = _verify(folder, month)
    verdict = testbed.Verdict.model_validate_json(whole.output)
    detail = (
        f"{whole.seconds:,.0f} s against {day.seconds:,.0f} s; {verdict.verdict} in "
        f"{len(verdict.insecure_slots):,} slots and {len(verdict.insecure_periods)} periods"
    )
    what = f"`verify` on the NEM month against {_RELEASE} on its first day"
    yield Row(
        what, whole.seconds / day.seconds, detail, most=1, sound=verdict.verdict == "not secure"
    )
    peak = f"{whole.peak_mb:,.0f} MB"
    yield Row("The NEM month: peak memory over 2 GB", whole.peak_mb / _MOST_MB, peak, most=1)
    for what, days, minutes, most in (
        ("That month repeated to a year", 365, 30, 13),
        ("The same in 35,136 quarter-hours", 366, 15, 26),
    ):
        case = _repeated(month, folder / f"year-{minutes}", days, minutes)
        year = _verify(folder, case, "--set", f"day.slot_minutes={minutes}")
        detail = f"{year.seconds:,.0f} s against {whole.seconds:,.0f} s; {year.peak_mb:,.0f} MB"
        yield Row(f"{what}, against the month", year.seconds / whole.seconds, detail, most=most)


def risk_rows(folder: Path, month: Path, trace: Path | None) -> Iterator[Row]:
    """The rates are made up. They hardly bear on the time."""
    whole, rates = _verify(folder, month), folder / "rates.csv"
    rates.write_text("loss,events,years\n*,30,10\n")
    starts = {"a spread of 0.085 Hz": ("--initial-std-hz", 0.085)}
    for what, start in (starts | ({"a trace": ("--frequency", trace)} if trace else {})).items():
        risk = command("risk", folder / "long.nc", "--rates", rates, "--below", "0.5,0.8", *start)
        detail = f"{risk.seconds:,.0f} s against {whole.seconds:,.0f} s; {risk.peak_mb:,.0f} MB"
        what = f"`risk` on the NEM month from {what}, against `verify`"
        yield Row(what, risk.seconds / whole.seconds, detail, most=10)


def _verify(folder: Path, case: Path, *more: str, source: Path | None = None) -> Usage:
    files = "--output", case / "output.csv", "--out", folder / "long.nc"
    return command("verify", case, *files, "--json", *more, source=source)


def _repeated(month: Path, case: Path, days: int, minutes: int) -> Path:
    """Each row's time closes its slot."""
    case.mkdir()
    for name in ("case.toml", "units.csv"):
        shutil.copyfile(month / name, case / name)
    slots = pd.RangeIndex(days * 1440 // minutes)
    for name in ("series.csv", "output.csv"):
        table = pd.read_csv(month / name, dtype=str, keep_default_na=False)
        opening = pd.Timestamp(table.time[0]) - pd.Timedelta(minutes=30)
        table = table.iloc[slots * minutes // 30 % len(table)]
        ends = opening + pd.to_timedelta((slots + 1) * minutes, "min")
        table.assign(time=ends).to_csv(case / name, index=False)
    return case
