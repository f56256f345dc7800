"""A measured history of renewable forecasts and outcomes, in one file or two."""

import logging
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.base import MOST_REGIONS
from testbed.case.history import History
from testbed.case.settings import Uncertainty
from testbed.exceptions import InputError, suggest
from testbed.files import Paths, as_paths
from testbed.readers.table import words
from testbed.readers.times import Times
from testbed.readers.timeseries import Channel, SeriesFile, without_unit

log = logging.getLogger(__name__)

_ROLES = {
    "forecast": re.compile(r"\b(forecast\w*|predict\w+|prognos\w+|day ?ahead)\b"),
    "actual": re.compile(r"\b(actuals?|measured|observed|reali[sz]ed|realisiert\w*|real ?time)\b"),
    "capacity": re.compile(r"\b(capacity|installed)\b"),
}
_MOST_READINGS = 5_000_000
# An idle farm draws a little power. A reading further below zero is a fault code, like -9999.
_LOWEST_SHARE_OF_CAPACITY = -0.1
# Real output has no gap among its highest readings, so what lies past a leap is a fault code.
_SURELY_SOUND_SHARE, _LEAP = 0.8, 2

Sources = dict[str, dict[str, tuple[SeriesFile, Channel]]]  # by region, then by role


def read_history(paths: Paths, options: Uncertainty) -> History:
    """Read a history, dropping and counting the readings that are blank or impossible."""
    named = {words(getattr(options, f"{role}_column") or "") for role in _ROLES}
    files = [
        SeriesFile(
            path,
            options,
            lambda name: bool(_role(name)) or words(name) in named - {""} or "mw" in words(name),
        )
        for path in as_paths(paths)
    ]
    if not 1 <= len(files) <= 2:
        raise InputError(
            "give a history as one file, or as two: the forecasts, then the actual output"
        )
    source = " and ".join(str(file.path) for file in files)
    sources = _complete(_sources(files, options), files, options, source)
    columns = {}
    for file in files:
        own = {
            (role, region): channel
            for region, roles in sources.items()
            for role, (home, channel) in roles.items()
            if home is file
        }
        for (role, region), values in zip(own, file.values(list(own.values())), strict=True):
            if role != "capacity" and values.isna().all():
                raise InputError(f"{file.path} has no data: every {role} for '{region}' is missing")
            columns[role, region] = values
    clocks = dict(zip(files, _times(files), strict=True))
    steps = {file: file.step_minutes(times) for file, times in clocks.items()}
    series = {}
    for (role, region), values in columns.items():
        file, channel = sources[region][role]
        timed = file.in_mw(values, channel, steps[file]).set_axis(clocks[file].utc[values.index])
        series[role, region] = _coarsened(timed.sort_index(), steps[file], max(steps.values()))
    return _clean(
        pd.concat(series, axis=1, sort=True), max(steps.values()), source, trim=len(files) > 1
    )


def _role(name: str) -> str | None:
    if re.search(r"\b(errors?|deviation)\b", words(name)):
        return None
    roles = [role for role, pattern in _ROLES.items() if pattern.search(words(name))]
    return "capacity" if "capacity" in roles else roles[0] if len(roles) == 1 else None


def _sources(files: list[SeriesFile], options: Uncertainty) -> Sources:
    """Each column's role comes from an option, its own name, or else its file."""
    file_roles: list[str | None] = [None]
    if len(files) == 2:
        swapped = _role(files[0].path.name) == "actual" or _role(files[1].path.name) == "forecast"
        file_roles = ["actual", "forecast"] if swapped else ["forecast", "actual"]
        for index, file in enumerate(files):
            if any(_role(channel.header) in ("forecast", "actual") for channel in file.channels):
                file_roles[index] = None
    stated = {role: name for role in _ROLES if (name := getattr(options, f"{role}_column"))}
    headers = [channel.header for file in files for channel in file.channels]
    for key, name in stated.items():
        if words(name) not in map(words, headers):
            raise InputError(
                f"uncertainty.{key}_column is '{name}', which is no column. "
                f"{suggest(name, headers)}"
            )
    sources: Sources = {}
    spellings: dict[str, str] = {}
    for file, file_role in zip(files, file_roles, strict=True):
        for channel in file.channels:
            chosen = [role for role, name in stated.items() if words(name) == words(channel.header)]
            role = (
                (file_role if file_role in chosen else chosen[0])
                if chosen
                else _role(channel.header) or file_role
            )
            if role is None or (role in stated and not chosen):
                continue
            region = channel.label or ("" if stated else _region_in(channel.header))
            roles = sources.setdefault(spellings.setdefault(words(region), region or "total"), {})
            if role in roles:
                raise InputError(
                    f"{file.path}: '{roles[role][1].header}' and '{channel.header}' could each be "
                    f"the {role}. Set uncertainty.{role}_column to the one that is meant"
                )
            roles[role] = file, channel
    return sources


def _region_in(header: str) -> str:
    """What is left of a column's name without its role and unit."""
    name = without_unit(header)
    for pattern in _ROLES.values():
        name = re.sub(pattern.pattern, "", name, flags=re.IGNORECASE)
    return " ".join(name.split())


def _complete(
    sources: Sources, files: list[SeriesFile], options: Uncertainty, source: str
) -> Sources:
    """The wanted regions, each with both a forecast and an actual."""
    having = {role: [roles[role] for roles in sources.values() if role in roles] for role in _ROLES}
    lone = len(having["forecast"]) == len(having["actual"]) == 1
    if lone and (len(files) > 1 or "total" in sources) and not having["forecast"][0][1].label:
        name = next(region for region, roles in sources.items() if "actual" in roles)
        sources = {name: {role: found[0] for role, found in having.items() if len(found) == 1}}
    whole = {
        region: roles for region, roles in sources.items() if {"forecast", "actual"} <= set(roles)
    }
    if not whole:
        lacking = " or ".join(role for role in ("forecast", "actual") if not having[role])
        fault = (
            f"has no {lacking} column" if lacking else "has no forecast and actual of the same name"
        )
        raise InputError(
            f"{source} {fault}. Found: {'; '.join(file.listed for file in files)}. If they are in "
            "two files, give both, the forecasts first; or set uncertainty.forecast_column and "
            "uncertainty.actual_column"
        )
    by_words = {words(region): region for region in whole}
    for name in options.regions:
        if words(name) not in by_words:
            raise InputError(
                f"uncertainty.regions has '{name}', which {source} lacks. {suggest(name, whole)}"
            )
    if options.regions:
        return {by_words[words(name)]: whole[by_words[words(name)]] for name in options.regions}
    if halves := [
        region
        for region, roles in sources.items()
        if region not in whole and set(roles) != {"capacity"}
    ]:
        log.warning(
            "%s: left out, for want of a forecast or an actual: %s", source, ", ".join(halves)
        )
    if len(whole) > MOST_REGIONS:
        raise InputError(
            f"{source} has {len(whole):,} regions, above the limit of {MOST_REGIONS}. Pick some "
            "with uncertainty.regions"
        )
    return whole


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
            clocks[index] = file.times(other.zone)
        elif times.assumed:
            log.info(
                "%s names no time zone, and is read as UTC; uncertainty.timezone sets one",
                file.path,
            )
    return clocks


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
        leaps = np.flatnonzero(top[1:] > _LEAP * top[:-1])
        capacities.append(top[leaps[0]] if len(leaps) else top.max(initial=0))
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
    wide = wide.reindex(grid, columns=pd.MultiIndex.from_product([_ROLES, regions]))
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
