"""A measured history of renewable forecasts and outcomes, in one file or two."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.history import History
from testbed.case.settings import Uncertainty
from testbed.exceptions import InputError, suggest
from testbed.files import Paths, as_paths
from testbed.logs import logger
from testbed.readers.history.pairing import ROLES, is_history_column, pair_columns
from testbed.readers.tables.table import words
from testbed.readers.time.steps import one_step
from testbed.readers.time.times import Times
from testbed.readers.time.timeseries import SeriesFile

log = logger(__name__)

_MOST_READINGS = 5_000_000
# An idle farm draws a little power. A reading further below zero is a fault code, like -9999.
_LOWEST_SHARE_OF_CAPACITY = -0.1
# Real output has no gap among its highest readings, so what lies past a jump is a fault code.
_SURELY_SOUND_SHARE, _JUMP = 0.8, 2


def read_history(paths: Paths, options: Uncertainty) -> History:
    """Read a history, dropping and counting the readings that are blank or impossible."""
    files = [
        SeriesFile(path, options, lambda name: is_history_column(name, options))
        for path in as_paths(paths)
    ]
    if not 1 <= len(files) <= 2:
        raise InputError(
            "give a history as one file, or as two: the forecasts, then the actual output"
        )
    source = " and ".join(str(file.path) for file in files)
    headers = [name for file in files for name in file.table.header]
    for name in options.sum_over:
        if words(name) not in map(words, headers):
            raise InputError(
                f"uncertainty.sum_over has '{name}', which is no column of {source}. "
                f"{suggest(name, headers)}"
            )
    sources = pair_columns(files, options, source)
    clocks = dict(zip(files, _times(files), strict=True))
    columns = {}
    for file in files:
        own = {
            (role, region): channel
            for region, roles in sources.items()
            for role, (home, channel) in roles.items()
            if home is file
        }
        readings = file.values(list(own.values()), _LOWEST_SHARE_OF_CAPACITY)
        for (role, region), values in zip(own, readings, strict=True):
            if role != "capacity" and values.isna().all():
                raise InputError(f"{file.path} has no data: every {role} for '{region}' is missing")
            columns[role, region] = values
    steps = {file: _step_minutes(file, times) for file, times in clocks.items()}
    series = {}
    for (role, region), values in columns.items():
        file, channel = sources[region][role]
        timed = file.in_mw(values, channel, steps[file]).set_axis(clocks[file].utc[values.index])
        series[role, region] = _coarsened(timed.sort_index(), steps[file], max(steps.values()))
    history = _clean(
        pd.concat(series, axis=1, sort=True), max(steps.values()), source, trim=len(files) > 1
    )
    return replace(history, times_read=tuple(times.described for times in clocks.values()))


def _times(files: Sequence[SeriesFile]) -> list[Times]:
    """Two files must be on one clock, though only one of them may show which."""
    clocks = [file.times() for file in files]
    for index, (file, times) in enumerate(zip(files, clocks, strict=True)):
        other = clocks[index - 1]
        if times.assumed and not other.assumed:
            if other.zone is None:
                raise InputError(
                    f"{file.path} does not say its time zone, as its partner does. Set "
                    "uncertainty.timezone"
                )
            times = file.times(other.zone)
            clocks[index] = times._replace(described=f"{times.described} and its partner does")
        elif times.assumed:
            log.info(
                "%s names no time zone, and is read as UTC; uncertainty.timezone sets one",
                file.path,
            )
    return clocks


def _step_minutes(file: SeriesFile, times: Times) -> float:
    if times.steps_min is None:
        raise InputError(f"{file.path} has a single time, so its step is unknown")
    return one_step(file.table, times.utc, times.steps_min)


def _coarsened(values: pd.Series, minutes: float, wanted_minutes: float) -> pd.Series:
    if minutes == wanted_minutes:
        return values
    groups = values.resample(pd.Timedelta(minutes=wanted_minutes))
    return groups.mean().where(groups.count() == wanted_minutes / minutes)


def _likely_capacity_mw(forecast: Floats, actual: Floats) -> Floats:
    """The largest reading, short of a fault code such as 99999, which would shrink every error."""
    capacities = []
    for readings in np.nan_to_num(np.vstack([forecast, actual])).T:
        positive = np.sort(readings[readings > 0])
        top = positive[int(_SURELY_SOUND_SHARE * len(positive)) :]
        jumps = np.flatnonzero(top[1:] > _JUMP * top[:-1])
        capacities.append(top[jumps[0]] if len(jumps) else top.max(initial=0))
    return np.array(capacities)


def _clean(wide: pd.DataFrame, minutes: float, source: str, trim: bool) -> History:
    regions = sorted(wide["forecast"].columns, key=str.casefold)
    if trim:  # to the period that both files cover
        spans = [wide[role].dropna(how="all").index for role in ("forecast", "actual")]
        wide = wide.loc[max(span[0] for span in spans) : min(span[-1] for span in spans)]
        if wide.empty:
            raise InputError(f"{source} have no time in common")
    step = pd.Timedelta(minutes=minutes)
    if (wide.index[-1] - wide.index[0]) / step * len(regions) > _MOST_READINGS:
        raise InputError(
            f"{source} spans {wide.index[0]} to {wide.index[-1]}, more than the limit of "
            f"{_MOST_READINGS:,} readings. Check its first and last dates"
        )
    blank = int((wide["forecast"].isna() | wide["actual"].isna()).to_numpy().sum())
    grid = pd.date_range(wide.index[0], wide.index[-1], freq=step)
    wide = wide.reindex(grid, columns=pd.MultiIndex.from_product([ROLES, regions]))
    forecast, actual = (wide[role].to_numpy(copy=True) for role in ("forecast", "actual"))
    stated = wide["capacity"].ffill().bfill().to_numpy()
    capacity = np.where(np.isnan(stated), _likely_capacity_mw(forecast, actual), stated)
    if unstated := [
        f"{r} {mw:g} MW"
        for r, mw, s in zip(regions, capacity[0], stated[0], strict=True)
        if np.isnan(s)
    ]:
        log.info(
            "%s states no capacity, so the largest sound reading stands for it: %s",
            source,
            ", ".join(unstated),
        )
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
