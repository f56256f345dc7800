"""The RTS-GMLC test system, from a copy of its repository."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.exceptions import InputError
from testbed.importers.common.draft import Draft, midnight, series_table
from testbed.importers.rts.files import read_rts_files
from testbed.importers.rts.fleet import RtsFleet
from testbed.importers.rts.network import BASE_MVA, Buses, ac_ties, dc_ties, network_tables
from testbed.importers.rts.pointers import Pointers
from testbed.readers.network.matpower_file import matpower_text

_SLOT = pd.Timedelta(minutes=15)
_GAP, _DAYS = 0.01, 20_000

ASSUMED = (
    "times are taken as UTC; slots lie on straight lines between the middles of the hours",
    "day-ahead.csv has the hours as they stand. Make it day.series where day.slot_minutes is 60",
    "the series are in MW as they stand: 'Scaling Factor' is not applied",
    "the first slot's commitment is free: the data give no state before the day",
    "'Inertia MJ/MW' is taken on PMax, and the unit and transformer reactances on 'Base MVA'",
    "a start is hot, then warm from 'Start Time Warm Hr', then cold from 'Start Time Cold Hr'",
    f"dispatch.gap is {_GAP}: with security, the default gap takes several times as long",
    (
        f"replay.samples is {_DAYS}: a rare fall of wind collapses the system, and fewer samples "
        "need a larger margin, which costs more"
    ),
    "nuclear has no governor response",
    (
        "hydro and rooftop PV must be taken. Hydro holds no reserve, and its inertia counts on "
        "its output, not its rating"
    ),
    "CSP is a curtailable plant without inertia, whose store only defers heat above its rating",
    "the battery loses the square root of its round trip each way, and has no inertia",
    "a tie's limit is the sum of its branches' continuous ratings",
    "the DC link is lossless and gives no support in a transient",
)
LEFT_OUT = (
    (
        "errors of load, PV, rooftop PV, hydro and CSP: only wind errs, so an area without wind "
        "has no error"
    ),
    "the spinning, regulation and flexibility reserve products, forced outages and emissions",
    "in the dispatch: reactive power, voltage, losses; and ratings, without network.line_limits",
)


def import_rts_gmlc(root: Path, first: date | None, until: date | None) -> Draft:
    """The case is for `first`. Its series run through `until`; its history omits those days."""
    files, draft = read_rts_files(root), Draft({}, {}, list(ASSUMED), list(LEFT_OUT))
    start, end = _span(first, until)
    buses = Buses(files.bus)
    fleet = RtsFleet(files, buses, draft)
    areas = [area.name for area in buses.areas.values()]
    pointers = Pointers(files, areas + fleet.series_owners(), start, end)

    units, forecasts = fleet.units(), fleet.forecasts(pointers)
    largest = max(units, key=lambda unit: unit["max_output_mw"])
    draft.assumed.insert(
        0,
        f"the contingency is the largest unit, {largest['name']}, at its full "
        f"{largest['max_output_mw']:g} MW in every slot",
    )
    draft.document = {
        "name": "rts-gmlc",
        "description": (
            f"RTS-GMLC on {first}. Data: DOE/NREL/ALLIANCE, under the notice in its README"
        ),
        "nominal_hz": 60,
        "day": {"start": start, "end": start + timedelta(days=1), "slot_minutes": 15},
        "contingency": {"region": largest["region"], "unit": largest["name"]},
        "network": {"file": "network.m"},
        "dispatch": {"gap": _GAP},
        "replay": {"samples": _DAYS},
        "uncertainty": {"step": "change"},
        "regions": [{"name": name} for name in buses.areas],
        "ties": ac_ties(files.branch, buses, draft) + dc_ties(files.dc_branch, buses, draft),
        "units": units,
        "renewables": fleet.plants(forecasts),
        "storage": fleet.batteries(),
    }
    series = [
        (f"{name}_load_mw", pointers.day_ahead(area, "MW Load"))
        for name, area in buses.areas.items()
    ]
    series += [(f"{fleet.names[line]}_mw", mw) for line, mw in forecasts.items()]
    slots = pd.date_range(start, end, freq=_SLOT, inclusive="left", name="time")
    around = slice(start - timedelta(hours=1), end)
    in_slots = [(name, _in_slots(mw[around])[slots].round(4)) for name, mw in series]
    draft.tables["series.csv"] = series_table(in_slots, slots, files.gen.path)
    own = series[0][1].index.rename("time")
    own = own[(own >= start) & (own < end)]
    stepwise = [(name, mw.reindex(own, method="ffill").round(4)) for name, mw in series]
    draft.tables["day-ahead.csv"] = series_table(stepwise, own, files.gen.path)
    if not fleet.lines("WIND").empty:
        _add_history(draft, _wind_history(fleet, forecasts, pointers), start, end)
    draft.tables["regions.csv"] = buses.region.to_frame("region").rename_axis("bus")
    draft.texts["network.m"] = matpower_text(BASE_MVA, network_tables(files, buses), "RTS-GMLC")

    draft.assumed += [note for sheet in files.sheets for note in sheet.assumed]
    draft.left_out += fleet.left_out() + pointers.left_out() + files.left_out(pointers.paths)
    draft.assume_dynamics()
    return draft


def _span(first: date | None, last: date | None) -> tuple[datetime, datetime]:
    if first is None:
        raise InputError("RTS-GMLC needs a day, as in --date 2020-07-15")
    last = last or first
    if last < first:
        raise InputError(f"--until ({last}) is before --date ({first})")
    if last == date.max:
        raise InputError(f"{last} is past the end of any data")
    return midnight(first), midnight(last + timedelta(days=1))


def _in_slots(values: pd.Series) -> pd.Series:
    """The mean of shorter periods, or straight lines between the middles of longer ones.

    Held values would jump on the hour, and each jump would count as a sudden disturbance.
    """
    first, step = values.index[0], values.index[1] - values.index[0]
    if step <= _SLOT:
        return values.resample(_SLOT).mean()
    slots = pd.date_range(first.ceil(_SLOT), values.index[-1] + step - _SLOT, freq=_SLOT)
    middles = (slots - first + (_SLOT - step) / 2) / step
    return pd.Series(np.interp(middles, np.arange(len(values)), values), slots)


def _wind_history(
    fleet: RtsFleet, forecasts: dict[int, pd.Series], pointers: Pointers
) -> pd.DataFrame:
    """Day-ahead against real time in each slot, summed by area."""
    parts, farms = [], fleet.lines("WIND")
    for region, lines in farms.groupby(fleet.regions[farms]).items():
        outcomes = [pointers.real_time(fleet.owner(line)) for line in lines]
        if len({outcome.index.freq for outcome in outcomes}) > 1:
            outcomes = [_in_slots(outcome) for outcome in outcomes]
        table = pd.DataFrame(
            {
                "forecast_mw": sum(_in_slots(forecasts[line]) for line in lines),
                "actual_mw": _in_slots(sum(outcomes)),
                "capacity_mw": fleet.rating_mw(lines).sum(),
            }
        )
        parts.append(table.round(2).assign(region=region))
    return pd.concat(parts).sort_index(kind="stable").rename_axis("time")


def _add_history(draft: Draft, history: pd.DataFrame, start: datetime, end: datetime) -> None:
    """The case's own days go to measured.csv, and the others to history.csv."""
    chosen = (history.index >= start) & (history.index < end)
    draft.document["uncertainty"]["history"] = "history.csv"
    draft.tables["history.csv"] = history[~chosen]
    if history["actual_mw"][chosen].isna().all():
        draft.left_out.append("measured.csv, since the REAL_TIME series do not cover the days")
        return
    # A change needs the slot before the day. Where the data start with the day, it is none.
    before = history[history.index == max(start - _SLOT, history.index[0])]
    before = before.set_axis(pd.DatetimeIndex([start - _SLOT] * len(before), name="time"))
    draft.tables["measured.csv"] = pd.concat([before, history[chosen]])
