"""The start of each row's step in UTC, and a sentence on how that was read."""

from datetime import date, tzinfo
from typing import Any, NamedTuple

import pandas as pd

from testbed.case.settings import FileOptions
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.time.columns import Clock
from testbed.readers.time.local_time import Placed, Wall, place_on, zone_by_clock_changes
from testbed.readers.time.periods import is_settlement, may_change_clocks, read_periods
from testbed.readers.time.repeats import Rows, without_repeats
from testbed.readers.time.stamps import Stamps, flagged, is_aemo_stamp
from testbed.readers.time.stated_zones import StatedZones, stated_zones
from testbed.readers.time.steps import as_lengths, lengths_named, row_steps
from testbed.readers.time.vocabulary import is_local
from testbed.readers.time.zones import named

log = logger(__name__)


class Times(NamedTuple):
    utc: pd.Series  # by line, without the rows that are passed over
    zone: str | tzinfo | None  # of the local times; None if they carry offsets
    assumed: bool  # nothing in the file or the options told the zone
    described: str  # how the times were read, for the user to check
    steps_min: pd.Series | None  # by line; None for a single time
    has_intervals: bool  # which state each row's step
    ends: pd.Series | None = None  # like `utc`, where they are asked for and the rows state them


def as_date(value: Any) -> Any:
    """A date from a date or its ISO spelling; None stays None."""
    try:
        return value if value is None else date.fromisoformat(str(value).removesuffix(" 00:00:00"))
    except ValueError:
        raise InputError(f"'{value}' is no date. Write it as 2020-07-15") from None


def read_times(
    rows: Rows, clock: Clock, stamps: Stamps, options: FileOptions, default_zone: str | tzinfo
) -> Times:
    """The zone is the file's own, or else the option's, or else `default_zone`."""
    table, column = rows.table, clock.columns[0]
    periods = None
    if clock.number is not None:
        periods = read_periods(table, clock, stamps.wall, stamps.side, options)
    wall = Wall(rows, stamps, periods, flagged(table, clock))
    stated = stated_zones(table, clock, stamps, options.timezone) or _implied(wall, clock, options)
    statement = stated or StatedZones({"": named(default_zone)}, "since the file names no zone")
    placed = place_on(wall, statement)
    _require_every_time(wall, clock, placed, assumed=stated is None)
    _require_a_known_hour_25(wall, clock, placed)
    utc = placed.utc.dropna().dt.as_unit("s")
    if utc.empty:
        raise InputError(f"{table.path} has no row but those of an hour that the clocks skipped")
    at_night = may_change_clocks(stamps.wall) & (placed.wall.dt.hour < 4) & (stated is None)
    utc = without_repeats(rows, utc, clock.columns, at_night)
    are_ends = stamps.side == "end" and not periods and not placed.at_starts
    steps_min = row_steps(utc, stamps.length_min, are_ends) if utc.nunique() > 1 else None
    if are_ends:
        if steps_min is None:
            raise InputError(f"{table.path} has a single time, so its step is unknown")
        utc -= as_lengths(steps_min)
    if stamps.side == "end" and is_aemo_stamp(table, clock) and not options.time_marks:
        log.warning(
            "%s: '%s' is read as the end of each step, as AEMO means it; the option time_marks "
            "settles it",
            table.path,
            table.header[column],
        )
    names = [f"'{table.header[c]}'" for c in clock.columns]
    listed = (
        f"columns {', '.join(names[:-1])} and {names[-1]}" if names[1:] else f"column {names[0]}"
    )
    step = "" if steps_min is None else f"{lengths_named(steps_min)} "
    steps = periods.described if periods else f"the {stamps.side or 'start'} of each {step}step"
    steps = "each row from its start to its end" if rows.lengths is not None else steps
    described = f"{listed}, {steps}, {placed.described}"
    return Times(utc, placed.clock, stated is None, described, steps_min, stamps.has_intervals)


def _implied(wall: Wall, clock: Clock, options: FileOptions) -> StatedZones | None:
    """The zone of a file that states none."""
    table = wall.rows.table
    if options.timezone:
        return StatedZones({"": named(options.timezone)}, "as the option timezone says")
    half_hours = wall.periods and (wall.periods.length_min == 30).all()
    if half_hours and is_settlement(table.header[clock.columns[-1]]):
        zone, reason = "Europe/London", "as Britain's settlement periods are"
    elif found := zone_by_clock_changes(wall):
        zone, reason = found, "as its clock changes show"
    else:
        if any(is_local(table.header[column]) for column in clock.columns):
            log.warning("%s has local times, but no zone. Set the option timezone", table.path)
        return None
    log.warning(
        "%s names no time zone, and is read in %s, %s; the option timezone sets another",
        table.path,
        zone,
        reason,
    )
    return StatedZones({"": named(zone)}, reason)


def _require_every_time(wall: Wall, clock: Clock, placed: Placed, assumed: bool) -> None:
    """Only a blank row may have a time that never was."""
    table, column = wall.rows.table, clock.columns[-1]
    if wall.periods and assumed:
        ends_min = (wall.periods.start_min + wall.periods.length_min)[wall.rows.filled]
        hours = ends_min.groupby(wall.stamps.wall).transform("max") / 60
        odd = hours.isin([23, 25]) & may_change_clocks(wall.stamps.wall[hours.index])
        if odd.any():
            line = ends_min[odd].idxmax()
            raise InputError(
                f"{table.place(line, column)}: this day has {hours[line]:g} hours, so its clocks "
                "changed. Set the option timezone, as in Europe/Madrid"
            )
    if placed.utc.notna().all() or not (never := placed.utc.isna() & wall.rows.filled).any():
        return
    line = never.idxmax()
    if pd.isna(placed.wall[line]):
        fault = (
            f"'{table.cells.at[line, column]}' is past the end of {wall.stamps.wall[line].date()}"
        )
    else:
        fault = f"{placed.wall[line]} does not exist, since the clocks went forward then"
    raise InputError(
        f"{table.place(line, column)}: {fault}. It is read {placed.described}. Check the time "
        "zone, or leave the row blank"
    )


def _require_a_known_hour_25(wall: Wall, clock: Clock, placed: Placed) -> None:
    """Europe's markets count on to 25. Elsewhere some do, and some so call the repeated hour."""
    periods, table = wall.periods, wall.rows.table
    if not periods or periods.hour_25 != "unknown":
        return
    if not (extra := (periods.start_min >= 24 * 60) & wall.rows.filled).any():
        return
    place = table.place(extra.idxmax(), clock.number or 0)
    if not str(placed.clock).startswith("Europe/"):
        raise InputError(
            f"{place}: hour 25 could be the hour that the clocks repeat, as in California's "
            "market, or the day's last. Set the option hour_25 to repeated or last"
        )
    log.warning(
        "%s: hour 25 is read as the day's last, as in Europe's markets; the option hour_25 "
        "settles it",
        place,
    )
