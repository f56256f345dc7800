"""Gather what a table says about its zone: its cells outrank its header, and that its title."""

import re
from typing import NamedTuple

import pandas as pd

from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.tables.table import Table, words
from testbed.readers.time.columns import Clock, holds_times, may_tell_time
from testbed.readers.time.periods import is_settlement
from testbed.readers.time.stamps import Stamps, is_aemo_stamp
from testbed.readers.time.vocabulary import is_local, side
from testbed.readers.time.zones import (
    Zone,
    family_of,
    fixed,
    is_plainly_a_zone,
    named,
    settled,
    zone_in,
)

log = logger(__name__)

_MOST_LABELS = 100
_AEMO_COLUMNS = {"regionid", "duid", "totaldemand", "rrp", "periodtype"}
# The tz database gives these names to the changing clocks, and so do Europe's markets.
_ALSO_IN_SUMMER = {"CET", "MEZ", "EET", "OEZ", "WET", "WEZ"}


class StatedZones(NamedTuple):
    zones: dict[str, Zone]  # by a row's label. Other rows have the empty label's
    reason: str


def stated_zones(
    table: Table, clock: Clock, stamps: Stamps, option: str | None
) -> StatedZones | None:
    column = clock.columns[-1] if clock.zone is None else clock.zone
    labels = stamps.label.drop_duplicates()
    if clock.number is not None and is_settlement(table.header[clock.number]):
        labels = labels.replace("Z", "")  # a database's way to write a plain date
    if len(labels) > _MOST_LABELS:
        line = labels.index[-1]
        raise InputError(f"{table.place(line, column)}: '{labels[line]}' is no time zone")
    found = {
        line: zone for line, label in labels.items() if label and (zone := zone_in(label, "cells"))
    }
    names = {zone.name for zone in found.values()}
    zones = {
        labels[line]: settled(zone, option, table.place(line, column), names)
        for line, zone in found.items()
    }
    if len(zones) == len(labels):
        after_intervals = stamps.has_intervals and len(names) == 1
        if after_intervals:
            zones = {label: _as_markets_mean(zone, option) for label, zone in zones.items()}
        return StatedZones(zones, "as its cells say")
    if statement := _for_the_whole(table, clock, option):
        return statement._replace(zones=zones | statement.zones)
    if not zones:
        return None
    if len(names) > 1 and (family := family_of(names)):  # only the ambiguous hours are labelled
        return StatedZones(zones | {"": family}, "as its cells say")
    line = next(line for line in labels.index if line not in found)
    raise InputError(
        f"{table.place(line, column)}: '{table.cells.at[line, column]}' lacks the others' offset "
        "or zone. Give one in every row, or in the header"
    )


def _for_the_whole(table: Table, clock: Clock, option: str | None) -> StatedZones | None:
    used = [table.header[column] for column in clock.columns]
    ends = [table.header[c] for c in clock.spare if side(table.header[c]) == "end"]
    if any(is_local(name) for name in used):
        ends = []
    remarks = [  # on a column of values
        name
        for column, name in enumerate(table.header)
        if column not in clock.related
        and not (may_tell_time(name) or holds_times(table, column))
        and any(map(is_plainly_a_zone, re.findall(r"[(\[]([^+-].*?)[)\]]", name)))
    ]
    for headers in (used, ends, remarks):
        if zones := {zone: name for name in headers if (zone := zone_in(name, "header"))}:
            zone, name = next(iter(zones.items()))
            if len(zones) > 1:
                zone = Zone(" or ".join(zone.name for zone in zones), ())
            return _from(zone, "header", f"{table.path}, column '{name}'", option)
    if titled := zone_in(f"{table.title}\n{table.notes}", "title"):
        return _from(titled, "title", f"{table.path}, title", option)
    if is_aemo_stamp(table, clock) and _AEMO_COLUMNS & set(map(words, table.header)):
        return StatedZones({"": named(fixed(10))}, "as AEMO's market time is")
    return None


def _from(stated: Zone, source: str, place: str, option: str | None) -> StatedZones:
    zone = _as_markets_mean(settled(stated, option, place), option)
    if not stated.clocks:
        return StatedZones({"": zone}, "as the option timezone says")
    # UTC in a header beside a local clock for display is too common to be worth a warning.
    plain_utc = source == "header" and zone.clocks == (fixed(0),)
    if option and not plain_utc and _offsets(named(option)) != _offsets(zone):
        log.warning(
            "%s says %s, which counts over the option timezone (%s)", place, zone.name, option
        )
    return StatedZones({"": zone}, f"as its {source} says")


def _as_markets_mean(zone: Zone, option: str | None) -> Zone:
    """CET follows the summer clock too, unless the option names the same offset all year."""
    all_year = option and _offsets(named(option)) == _offsets(zone)
    if zone.name in _ALSO_IN_SUMMER and not all_year:
        return zone._replace(clocks=zone.clocks[::-1])
    return zone


def _offsets(zone: Zone) -> list[object]:
    return [
        pd.Timestamp(2025, month, 1).tz_localize(zone.clocks[0]).utcoffset() for month in (1, 7)
    ]
