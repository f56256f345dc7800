"""Put the readings of a wall clock onto UTC, across the hours that it skips and repeats."""

from datetime import UTC, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from testbed.logs import logger
from testbed.readers.time.periods import Periods, on_the_clock
from testbed.readers.time.repeats import Rows
from testbed.readers.time.stamps import Stamps
from testbed.readers.time.stated_zones import StatedZones
from testbed.readers.time.steps import as_lengths, row_steps

log = logger(__name__)

# European clocks all change at one instant, so the hour that they repeat shows the zone.
_TELLING_ZONES = ("Europe/London", "Europe/Berlin", "Europe/Athens")
_NO_TIME = pd.Timedelta(0)


class Wall(NamedTuple):
    """All that the rows say of their times."""

    rows: Rows
    stamps: Stamps
    periods: Periods | None
    flag: pd.Series | None  # by line, from a column such as DSTFlag


class Placed(NamedTuple):
    utc: pd.Series  # by line; NaT for a time that never was
    wall: pd.Series
    at_starts: bool  # ends were moved to their starts on the wall clock
    by_order: bool  # only the order of rows told the two passes of an hour apart
    clock: tzinfo | None = None  # if one holds for all rows, and they don't carry it as an offset
    described: str = ""


def place_on(wall: Wall, statement: StatedZones) -> Placed:
    """Where a name can mean two clocks, take the one on which the rows run evenly."""
    zones, path = statement.zones, wall.rows.table.path
    usual = {label: zone.clocks[0] for label, zone in zones.items()}
    placed = _best_placed(wall, usual)
    if len(set(zones.values())) > 1 and "" not in zones:
        placed = placed._replace(described="with the zone or offset that each row states")
    else:
        zone = zones.get("") or next(iter(zones.values()))
        clock, name = zone.clocks[0], zone.name
        if len(zone.clocks) > 1 and len(set(zones.values())) == 1:
            other = _best_placed(wall, dict.fromkeys(zones, zone.clocks[1]))
            if not other.utc.equals(placed.utc):
                faults = [_unevenness(wall, each) for each in (placed, other)]
                if faults[1] < faults[0]:
                    placed, clock = other, zone.clocks[1]
                name += f" ({_seasons(clock)})"
                if faults[0] == faults[1]:
                    log.warning(
                        "%s is read in %s. If it is %s, write %s in place of %s",
                        path,
                        name,
                        _seasons(zone.clocks[1]),
                        zone.clocks[1],
                        zone.name,
                    )
        carried = "" not in zones and isinstance(clock, timezone)
        described = f"in {name} {statement.reason}".replace(" since", ", since")
        placed = placed._replace(clock=None if carried else clock, described=described)
    if placed.by_order and not _is_in_order(wall.rows, placed.wall):
        log.warning(
            "%s is not in time order, so its repeated hour is taken in the order of its rows", path
        )
    return placed


def _seasons(clock: tzinfo) -> str:
    return f"{clock} all year" if isinstance(clock, timezone) else "changing with the seasons"


def zone_by_clock_changes(wall: Wall) -> str | None:
    """The zone that repeats just the hours that the rows do, and skips none that they have."""
    times = wall.stamps.wall
    if wall.periods:
        times = times + pd.to_timedelta(wall.periods.start_min, unit="min")
    keys = wall.rows.keys(times)
    repeated = keys.duplicated(keep=False)
    if not repeated.any():
        return None
    if wall.stamps.side == "end" and not wall.periods:
        return None  # an end at 02:00 may be of the hour that two zones repeat
    differing = keys.duplicated() & ~wall.rows.copies(times)
    for zone in _TELLING_ZONES:
        twice, never = _changing_hours(times, ZoneInfo(zone))
        wrong = (twice & ~repeated) | (differing & ~twice) | (never & wall.rows.filled)
        if twice.any() and not wrong.any():
            return zone
    return None


def _changing_hours(times: pd.Series, zone: tzinfo) -> tuple[pd.Series, pd.Series]:
    """By line, whether the zone's clocks show a time twice, and whether never."""
    unclear, never = (
        times.dt.tz_localize(zone, ambiguous=choice, nonexistent="NaT").isna()
        for choice in ("NaT", np.ones(len(times), bool))
    )
    return unclear & ~never, never


def _best_placed(wall: Wall, clocks: dict[str, tzinfo]) -> Placed:
    """The hour before the clocks go forward ends at 03:00 in some files, and at 02:00 in others."""
    placed, stamps = _placed(wall, clocks), wall.stamps
    changing = not all(isinstance(clock, timezone) for clock in clocks.values())
    if changing and stamps.side == "end" and not wall.periods and stamps.wall.nunique() > 1:
        starts = stamps.wall - as_lengths(row_steps(stamps.wall, stamps.length_min, are_ends=True))
        at_starts = _placed(wall._replace(stamps=stamps._replace(wall=starts)), clocks)
        return min(placed, at_starts._replace(at_starts=True), key=lambda p: _unevenness(wall, p))
    return placed


def _placed(wall: Wall, clocks: dict[str, tzinfo]) -> Placed:
    stamps, shown, placed, by_order = wall.stamps, [], [], False
    labels = stamps.label.where(stamps.label.isin(list(clocks)), "")
    for label, lines in labels.groupby(labels).groups.items():
        times, mark, clock = stamps.wall, stamps.mark, clocks[str(label)]
        if wall.periods:
            times, mark = on_the_clock(wall.periods, stamps.wall, clock, wall.rows.filled)
        times = times[lines]
        second = pd.Series(False, lines)
        if isinstance(clock, timezone):
            if len(set(clocks.values())) > 1:
                times = times + pd.to_timedelta(stamps.label_ahead_min[lines], unit="min")
        elif (twice := _changing_hours(times, clock)[0]).any():
            said = _marked_as_second(wall, mark[lines], twice)
            by_order |= said is None
            second[twice] = _later_of_two(wall.rows, times, twice) if said is None else said
        local = times.dt.tz_localize(clock, ambiguous=~second.to_numpy(), nonexistent="NaT")
        shown.append(times)
        placed.append(local.dt.tz_convert(UTC))
    utc, times = (pd.concat(parts).sort_index() for parts in (placed, shown))
    return Placed(utc, times, False, by_order)


def _marked_as_second(wall: Wall, mark: pd.Series, twice: pd.Series) -> pd.Series | None:
    """A flag that is set on ordinary rows too says summer time. Otherwise it says a repeat."""
    if mark[twice].any():
        return mark[twice] > 0
    if wall.flag is None or not (flag := wall.flag[twice.index])[twice].any():
        return None
    return flag[twice] != flag[~twice].any()


def _later_of_two(rows: Rows, times: pd.Series, twice: pd.Series) -> pd.Series:
    """Of two rows in the repeated hour, the earlier in the file's direction is summer time."""
    rising, falling = _directions(rows, times)
    keys = rows.keys(times[twice]).assign(content=rows.contents(times.index[twice]))
    groups = keys[:: -1 if falling > rising else 1].groupby(["time", "series"])
    alike = groups["content"].transform("nunique") == 1
    differs = keys["content"] != groups["content"].transform("first").sort_index()
    return (differs | (alike & (groups.cumcount() > 0))).sort_index()


def _directions(rows: Rows, times: pd.Series) -> tuple[int, int]:
    steps = rows.keys(times).groupby("series")["time"].diff()
    return (steps > _NO_TIME).sum(), (steps < _NO_TIME).sum()


def _is_in_order(rows: Rows, times: pd.Series) -> bool:
    rising, falling = _directions(rows, times)
    return min(rising, falling) <= 0.2 * len(times)


def _unevenness(wall: Wall, placed: Placed) -> tuple[int, int]:
    """How many rows have no time of their own, and then how many gaps there are."""
    utc = placed.utc[wall.rows.filled]
    faults = utc.isna().sum() + wall.rows.keys(utc.dropna()).duplicated().sum()
    gaps = utc.dropna().drop_duplicates().sort_values().diff().dropna()
    return faults, (gaps > gaps.min()).sum()
