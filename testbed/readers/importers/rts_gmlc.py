"""The RTS-GMLC test system, from a copy of its repository."""

from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.exceptions import InputError
from testbed.readers.importers import draft as defaults
from testbed.readers.importers.draft import Draft, Entry, convex_curve, dc_link, ties_between
from testbed.readers.importers.matpower_file import matpower_text
from testbed.readers.importers.rts_files import RtsFiles
from testbed.readers.importers.rts_network import BASE_MVA, network_tables, site

_SLOT = "15min"
_THERMAL = ("CT", "STEAM", "CC", "NUCLEAR")
_PLANT_KINDS = {
    "WIND": "wind",
    "PV": "pv",
    "RTPV": "pv",
    "CSP": "other",
    "HYDRO": "other",
    "ROR": "other",
}
_KNOWN_TYPES = (*_THERMAL, *_PLANT_KINDS, "STORAGE", "SYNC_COND")
_GAP = 0.02
_NEVER_H = 9999  # how the data mark a start that does not exist

ASSUMED = (
    "times are taken as UTC; slots lie on straight lines between the middles of the hours",
    "the first slot's commitment is free: the data give no state before the day",
    "'Inertia MJ/MW' is taken on PMax, and the unit and transformer reactances on 'Base MVA'",
    "a start is hot, then warm from 'Start Time Warm Hr', then cold from 'Start Time Cold Hr'",
    f"dispatch.gap is {_GAP}: with security, the default gap takes several times as long",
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
    "synchronous condensers, to which the data give no inertia",
    "the spinning, regulation and flexibility reserve products, forced outages and emissions",
    "in the dispatch: reactive power, voltage, losses, and line limits inside an area",
)


def import_rts_gmlc(root: Path, first: date | None, last: date | None) -> Draft:
    """The case is for `first`. Its series run through `last`; its history omits those days."""
    files = RtsFiles(root)
    if first is None:
        raise InputError("RTS-GMLC needs a day, as in --date 2020-07-15")
    last = last or first
    if last < first:
        raise InputError(f"--until ({last}) is before --date ({first})")
    try:
        return _draft(files, first, last)
    except (KeyError, IndexError, TypeError) as error:
        raise InputError(
            f"{root} is not laid out as RTS-GMLC: it lacks or garbles {error}"
        ) from None


def _draft(files: RtsFiles, first: date, last: date) -> Draft:
    buses, gens = files.table("bus").set_index("Bus ID"), files.table("gen").set_index("GEN UID")
    buses["region"] = "area" + buses["Area"].astype(str)
    gens["region"] = gens["Bus ID"].map(buses["region"])
    gens["Unit Type"] = gens["Unit Type"].fillna("").astype(str).str.strip().str.upper()
    regions = sorted(set(buses["region"]))
    start, end = (datetime.combine(day, time(), UTC) for day in (first, last + timedelta(days=1)))
    slots = pd.date_range(start, end, freq=_SLOT, inclusive="left", name="time")

    loads = {
        f"{name}_load_mw": files.series("DAY_AHEAD", name.removeprefix("area"), "MW Load")
        for name in regions
    }
    hours = next(iter(loads.values())).index
    if slots[0] < hours[0] or slots[-1].floor("h") > hours[-1]:
        raise InputError(
            f"the data cover {hours[0].date()} to {hours[-1].date()}, so not "
            f"{first if slots[0] < hours[0] else last}"
        )
    stores = files.table("storage").query("position == 'head'").set_index("GEN UID")
    renewable = gens[gens["Unit Type"].isin(list(_PLANT_KINDS))]
    forecasts = {
        name: _forecast(files, str(name), gen, stores) for name, gen in renewable.iterrows()
    }
    hourly = loads | {f"{name}_mw": mw for name, mw in forecasts.items()}
    series = pd.DataFrame({name: _in_slots(mw)[slots] for name, mw in hourly.items()}, slots)

    units = [
        _unit(str(name), gen) for name, gen in gens[gens["Unit Type"].isin(_THERMAL)].iterrows()
    ]
    largest = max(units, key=lambda unit: unit["max_output_mw"])
    history = _wind_history(files, renewable[renewable["Unit Type"] == "WIND"])
    chosen = (history.index >= start) & (history.index < end)
    document = {
        "name": "rts-gmlc",
        "description": (
            f"RTS-GMLC on {first}. Data: DOE/NREL/ALLIANCE, under the notice in its README"
        ),
        "nominal_hz": 60,
        "day": {"start": start, "end": start + timedelta(days=1), "slot_minutes": 15},
        "contingency": {"region": largest["region"], "unit": largest["name"]},
        "network": {"file": "network.m"},
        "dispatch": {"gap": _GAP},
        "uncertainty": {"step": "change", "history": "history.csv"},
        "regions": [{"name": name} for name in regions],
        "ties": _ties(files, buses, regions),
        "units": units,
        "renewables": [
            _plant(str(name), gen, forecasts[name].max()) for name, gen in renewable.iterrows()
        ],
        "storage": [
            _battery(str(name), gen, stores.loc[name])
            for name, gen in gens[gens["Unit Type"] == "STORAGE"].iterrows()
        ],
    }
    # A change needs the slot before the day. Where the data start with the day, it is none.
    before = history[history.index == max(start - pd.Timedelta(_SLOT), history.index[0])]
    measured = pd.concat(
        [
            before.set_axis(
                pd.DatetimeIndex([start - pd.Timedelta(_SLOT)] * len(before), name="time")
            ),
            history[chosen],
        ]
    )
    tables = {
        "series.csv": series.round(4),
        "history.csv": history[~chosen],
        "measured.csv": measured,
        "regions.csv": buses[["region"]].rename_axis("bus"),
    }
    contingency = (
        f"the contingency is the largest unit, {largest['name']}, at its full "
        f"{largest['max_output_mw']:g} MW in every slot"
    )
    draft = Draft(document, tables, [contingency, *ASSUMED], list(LEFT_OUT))
    draft.left_out += [
        f"{name} ({gen['PMax MW']:g} MW), whose 'Unit Type' is '{gen['Unit Type']}' and none of "
        f"{', '.join(_KNOWN_TYPES)}"
        for name, gen in gens[~gens["Unit Type"].isin(_KNOWN_TYPES)].iterrows()
    ]
    matrices = network_tables(buses, gens, files.table("branch"))
    draft.texts = {"network.m": matpower_text(BASE_MVA, matrices, "RTS-GMLC")}
    draft.assume_dynamics()
    return draft


def _in_slots(hourly: pd.Series) -> pd.Series:
    """Held values would jump on the hour, and each jump would count as a sudden disturbance."""
    middles_h = (np.arange(4 * len(hourly)) - 1.5) / 4
    values = np.interp(middles_h, np.arange(len(hourly)), hourly)
    return pd.Series(values, pd.date_range(hourly.index[0], periods=len(values), freq=_SLOT))


def _unit(name: str, gen: pd.Series) -> Entry:
    fuel = gen["Fuel Price $/MMBTU"]
    shares = gen[[f"Output_pct_{point}" for point in range(5)]].dropna().to_numpy(float)
    points_mw = (shares * gen["PMax MW"]).round(6)
    points_mw[[0, -1]] = gen["PMin MW"], gen["PMax MW"]
    rates = gen[["HR_avg_0", *(f"HR_incr_{point}" for point in range(1, len(shares)))]].to_numpy(
        float
    )
    heat = np.cumsum(np.diff(points_mw, prepend=0) * rates / 1000)  # BTU/kWh by MW, in MMBTU/h
    curve, _ = convex_curve(
        np.column_stack([points_mw, (fuel * heat + gen["VOM"] * points_mw).round(4)])
    )
    starts = {
        max(gen[f"Start Time {state} Hr"] * (state != "Hot"), gen["Min Down Time Hr"]): round(
            fuel * gen[f"Start Heat {state} MBTU"] + gen["Non Fuel Start Cost $"], 2
        )
        for state in ("Hot", "Warm", "Cold")
    }
    if gen["Start Time Hot Hr"] == _NEVER_H:
        starts = {0: max(starts.values())}
    (_, hottest), *colder = sorted(starts.items())
    return (defaults.GOVERNOR if gen["Unit Type"] != "NUCLEAR" else {}) | {
        "name": name,
        **site(gen),
        "inertia_s": gen["Inertia MJ/MW"],
        "min_output_mw": gen["PMin MW"],
        "max_output_mw": gen["PMax MW"],
        "cost_curve": curve,
        "start_cost": hottest,
        "colder_starts": [list(tier) for tier in colder] or None,
        "stop_cost": gen["Non Fuel Shutdown Cost $"],
        "ramp_mw_per_h": round(60 * gen["Ramp Rate MW/Min"], 6),
        "min_up_h": gen["Min Up Time Hr"],
        "min_down_h": gen["Min Down Time Hr"],
    }


def _forecast(files: RtsFiles, name: str, gen: pd.Series, stores: pd.DataFrame) -> pd.Series:
    if gen["Unit Type"] != "CSP":
        return files.series("DAY_AHEAD", name, "PMax MW")
    inflow = files.series("DAY_AHEAD", stores.loc[name, "Storage"], "Natural_Inflow", column=name)
    available, stored_mwh, full_mwh = [], 0.0, 1000 * stores.loc[name, "Max Volume GWh"]
    for heat_mw in inflow:
        available.append(min(stored_mwh + heat_mw, gen["PMax MW"]))
        stored_mwh = min(stored_mwh + heat_mw - available[-1], full_mwh)
    return pd.Series(available, inflow.index)


def _plant(name: str, gen: pd.Series, highest_mw: float) -> Entry:
    kind = gen["Unit Type"]
    return (defaults.WIND_SUPPORT if kind == "WIND" else {}) | {
        "name": name,
        **site(gen),
        "kind": _PLANT_KINDS[kind],
        "capacity_mw": max(gen["PMax MW"], round(highest_mw, 4)),
        "inertia_s": gen["Inertia MJ/MW"] or None,
        "has_error": kind == "WIND",
        "must_take": kind in ("RTPV", "HYDRO", "ROR"),
    }


def _battery(name: str, gen: pd.Series, store: pd.Series) -> Entry:
    efficiency = round((gen["Storage Roundtrip Efficiency"] / 100) ** 0.5, 6)
    return defaults.BATTERY_SUPPORT | {
        "name": name,
        **site(gen),
        "power_mw": gen["PMax MW"],
        "energy_mwh": 1000 * store["Max Volume GWh"],
        "initial_energy_mwh": 1000 * store["Initial Volume GWh"],
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
    }


def _ties(files: RtsFiles, buses: pd.DataFrame, regions: list[str]) -> list[Entry]:
    branches = files.table("branch")
    sides = branches[["From Bus", "To Bus"]].map(lambda bus: regions.index(buses["region"][bus]))
    return ties_between(regions, sides.to_numpy(), branches["Cont Rating"].to_numpy()) + [
        dc_link(
            link["UID"],
            buses["region"][link["From Bus"]],
            buses["region"][link["To Bus"]],
            link["MW Load"],
        )
        for _, link in files.table("dc_branch").iterrows()
    ]


def _wind_history(files: RtsFiles, farms: pd.DataFrame) -> pd.DataFrame:
    """Day-ahead against the mean of each slot's real-time values, summed by area."""
    parts = []
    for region, own in farms.groupby("region"):
        forecast = sum(_in_slots(files.series("DAY_AHEAD", name, "PMax MW")) for name in own.index)
        actual = sum(files.series("REAL_TIME", name, "PMax MW") for name in own.index)
        table = pd.DataFrame(
            {"forecast_mw": forecast, "actual_mw": pd.Series(actual).resample(_SLOT).mean()}
        )
        parts.append(table.assign(capacity_mw=own["PMax MW"].sum()).round(2).assign(region=region))
    return pd.concat(parts).sort_index(kind="stable").rename_axis("time")
