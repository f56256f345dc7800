"""A measured history of renewable forecasts and outcomes, long or wide."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.case.history import History
from testbed.case.settings import FileOptions
from testbed.errors import InputError
from testbed.readers.numbers import read_numbers
from testbed.readers.table import Table, read_table, words
from testbed.readers.times import is_time_name, read_times, step_minutes, time_columns

log = logging.getLogger(__name__)

_ROLES = {
    "forecast": re.compile(r"\b(forecast|forecasted|predicted|prognose)\b"),
    "actual": re.compile(r"\b(actual|actuals|measured|observed|realised|realized)\b"),
    "capacity": re.compile(r"\b(capacity|installed)\b"),
}
_REGION = re.compile(r"(region|area|zone)( name)?")
_UNITS = re.compile(r"\b(mwh?)\b")
_MOST_ROWS = 5_000_000
# An idle farm draws a little power. A reading further below zero is a fault code, like -9999.
_LOWEST_SHARE_OF_CAPACITY = -0.1


def read_history(path: Path, options: FileOptions) -> History:
    """Read a history, dropping and counting the readings that are blank or impossible."""
    table = read_table(path, _is_expected)
    readings, minutes = _readings(table, options)
    return _clean(readings, minutes, str(path))


def _role(name: str) -> str | None:
    roles = [role for role, pattern in _ROLES.items() if pattern.search(words(name))]
    return roles[0] if len(roles) == 1 else None


def _is_expected(name: str) -> bool:
    return bool(_role(name) or is_time_name(name) or _REGION.fullmatch(words(name)))


def _region_in(name: str, role: str) -> str:
    """What is left of a column's name without its role and unit."""
    parts = re.findall(r"[^\W_]+", name)
    kept = [p for p in parts if not (_ROLES[role].match(words(p)) or _UNITS.match(words(p)))]
    return " ".join(kept)


def _readings(table: Table, options: FileOptions) -> tuple[pd.DataFrame, float]:
    """A frame indexed by time and region with a column for each role, in MW; and its step."""
    listed = ", ".join(f"'{name}'" for name in table.header)
    clock = time_columns(table)
    if not clock:
        raise InputError(f"{table.path} has no column of times. Name one 'time'. Found: {listed}")
    named = [c for c, name in enumerate(table.header) if _REGION.fullmatch(words(name))]
    row_region = _spelt_alike(table, named[0]) if named else None

    columns: dict[tuple[str, str], int] = {}
    spellings: dict[str, str] = {}
    for column, name in enumerate(table.header):
        if (role := _role(name)) and column not in clock:
            region = "" if named else _region_in(name, role)
            region = spellings.setdefault(words(region), region)
            if (region, role) in columns:
                raise InputError(
                    f"{table.path}: '{table.header[columns[region, role]]}' and '{name}' could "
                    f"each be the {role}. Keep one"
                )
            columns[region, role] = column
    for region in spellings.values() or [""]:
        for role in ("forecast", "actual"):
            if (region, role) not in columns:
                whose = f" for '{region}'" if region else ""
                raise InputError(f"{table.path} has no {role} column{whose}. Found: {listed}")

    times = read_times(table, clock, options, row_region)
    minutes = step_minutes(table, times)
    values = read_numbers(table, list(columns.values()), options.decimal)
    frames: dict[str, dict[str, np.ndarray]] = {}
    for ((region, role), column), series in zip(columns.items(), values.T, strict=True):
        is_energy = "mwh" in words(table.header[column]).split()
        frames.setdefault(region, {})[role] = series * (60 / minutes if is_energy else 1)
    parts = [
        pd.DataFrame(roles).assign(
            time=times, region=(region or "total") if row_region is None else row_region.to_numpy()
        )
        for region, roles in frames.items()
    ]
    return pd.concat(parts).set_index(["time", "region"]).reindex(columns=list(_ROLES)), minutes


def _spelt_alike(table: Table, column: int) -> pd.Series:
    """Region names. Those that differ only in case or punctuation take the commonest spelling."""
    names = table.cells[column]
    if (names == "").any():
        raise InputError(f"{table.place((names == '').idxmax(), column)}: the region is blank")
    spellings: dict[str, str] = {}
    for name in names.value_counts().index:
        spellings.setdefault(words(name), name)
    return names.map({name: spellings[words(name)] for name in names.unique()})


def _clean(readings: pd.DataFrame, minutes: float, source: str) -> History:
    wide = readings.unstack("region").sort_index()
    regions = sorted(wide["forecast"].columns, key=str.casefold)
    step = pd.Timedelta(minutes=minutes)
    if (wide.index[-1] - wide.index[0]) / step * len(regions) > _MOST_ROWS:
        raise InputError(
            f"{source} spans {wide.index[0]} to {wide.index[-1]}, more than the limit of "
            f"{_MOST_ROWS:,} readings. Check its first and last dates"
        )
    for role in ("forecast", "actual"):
        for region in regions:
            if wide[role][region].isna().all():
                raise InputError(f"{source} has no data: every {role} for '{region}' is missing")
    blank = int((wide["forecast"].isna() | wide["actual"].isna()).to_numpy().sum())
    wide = wide.reindex(pd.date_range(wide.index[0], wide.index[-1], freq=step))
    forecast, actual = (wide[role][regions].to_numpy(copy=True) for role in ("forecast", "actual"))
    largest = np.nanmax(np.fmax(forecast, actual), axis=0)
    stated = wide["capacity"][regions].ffill().bfill().to_numpy()
    capacity = np.where(np.isnan(stated), np.maximum(largest, 0), stated)
    above = np.fmax(forecast, actual) > capacity
    below = np.fmin(forecast, actual) < _LOWEST_SHARE_OF_CAPACITY * capacity
    dropped = (above | below | np.isnan(forecast + actual)).any(axis=1)
    forecast[dropped] = actual[dropped] = np.nan
    if blank or above.any() or below.any():
        log.warning(
            "%s: dropped %d blank readings%s and %d above capacity; %d of %d times are used",
            source,
            blank,
            f", {below.sum()} far below zero" if below.any() else "",
            above.sum(),
            (~dropped).sum(),
            len(dropped),
        )
    return History(
        source=source,
        regions=tuple(regions),
        start=wide.index[0].tz_localize(None).to_datetime64(),
        step_minutes=minutes,
        forecast_mw=forecast,
        actual_mw=actual,
        capacity_mw=capacity,
        blank_readings=blank,
        readings_above_capacity=int(above.sum()),
    )
