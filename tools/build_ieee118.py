"""Write the bundled `ieee118` case: `python -m tools.build_ieee118 [FOLDER]`.

The network, bus loads, unit sizes and cost polynomials are PYPOWER's `case118`. Every other value
is assumed here, and docs/bundled-cases.md lists the main ones.
"""

import json
import sys
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pypower import idx_brch, idx_bus, idx_gen
from pypower.case118 import case118
from scipy.interpolate import PchipInterpolator

REGIONS = ("R1", "R2", "R3")
WIND_BASE_BUSES = {*range(1, 33), 113, 114, 115, 117}
LOAD_CENTRE_BUSES = {*range(33, 65), 67}
PEAK_PER_BUS_LOAD = (1.0, 1.0, 1.8)
ERROR_STD = (0.10, 0.15, 0.08)
WIND_MW, PV_MW, STORAGE_MW = (400, 1100, 300), (300, 150, 500), (300, 250, 50)
TRANSIENT_REACTANCE_PU = 0.3
POWER_FACTOR = 0.9
LINE_MW, EXTRA_HIGH_VOLTAGE_LINE_MW, EXTRA_HIGH_KV = 175, 500, 345
LARGE_MW = 200
COST_SEGMENTS = 3

# Shares of peak or capacity, every two hours from midnight to midnight.
LOAD_SHAPE = (0.68, 0.62, 0.60, 0.68, 0.88, 0.97, 0.90, 0.86, 0.87, 0.96, 1.0, 0.84, 0.68)
WIND_SHAPE = (0.55, 0.58, 0.55, 0.56, 0.66, 0.78, 0.78, 0.66, 0.52, 0.40, 0.34, 0.42, 0.55)
PV_SHAPE = (0, 0, 0, 0.02, 0.36, 0.76, 0.90, 0.76, 0.36, 0.02, 0, 0, 0)

HEAD = """\
# Written by tools/build_ieee118.py. docs/bundled-cases.md gives the origin of every value.
format_version = 1
name = "ieee118"
description = "PYPOWER's IEEE 118-bus system in three regions, with assumed dynamics and renewables"
nominal_hz = 50

[day]
start = 2025-06-02T00:00:00Z
slot_minutes = 15

[contingency]
region = "R3"
peak_load_fraction = 0.1

[security]
beta = 0.95
nadir_limit_hz = 0.5
rocof_limit_hz_per_s = 0.7

[network]
file = "pypower:case118"

# There is no measured history: the errors are synthetic.
[uncertainty]
synthetic_correlation = 0.5
synthetic_persistence = 0.97

[responses.thermal]
lag_s = 0.3
lead_s = 2.1
reheat_s = 7.0
deadband_hz = 0.015
full_activation_hz = 0.5

[responses.wind]
lag_s = 1.0
deadband_hz = 0.015
full_activation_hz = 0.5

[responses.battery]
lag_s = 0.1
deadband_hz = 0.015
full_activation_hz = 0.5
"""


def region_of(bus: float) -> int:
    return 1 if bus in WIND_BASE_BUSES else 2 if bus in LOAD_CENTRE_BUSES else 0


def unit(generator: np.ndarray, cost: np.ndarray) -> dict[str, Any]:
    most_mw = float(generator[idx_gen.PMAX])
    large = most_mw >= LARGE_MW
    least_mw = round(most_mw * (0.3 if large else 0.2), 1)
    points_mw = np.linspace(least_mw, most_mw, 1 + (COST_SEGMENTS if most_mw > 100 else 1)).round(1)
    no_load_per_h = 2 * most_mw
    return {
        "name": f"G{generator[idx_gen.GEN_BUS]:.0f}",
        "region": REGIONS[region_of(generator[idx_gen.GEN_BUS])],
        "bus": int(generator[idx_gen.GEN_BUS]),
        "min_output_mw": least_mw,
        "max_output_mw": most_mw,
        "rating_mva": round(most_mw / POWER_FACTOR, 1),
        "inertia_s": 5.0 if large else 4.0,
        "transient_reactance_pu": TRANSIENT_REACTANCE_PU,
        "response": "thermal",
        "droop_fraction": 0.04,
        "cost_curve": [
            [mw, round(float(np.polyval(cost[4:], mw)) + no_load_per_h, 2)] for mw in points_mw
        ],
        "start_cost": round(most_mw * (30 if large else 5), 1),
        "reserve_cost_per_mwh": 5.0,
        "ramp_mw_per_h": round(most_mw * (1.2 if large else 4), 1),
        "min_up_h": 4.0 if large else 1.0,
        "min_down_h": 4.0 if large else 1.0,
    }


def ties(data: dict[str, Any]) -> list[dict[str, Any]]:
    branches = data["branch"]
    ends = branches[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int) - 1
    sides = np.sort(np.vectorize(region_of)(ends + 1), axis=1)
    extra_high = data["bus"][ends, idx_bus.BASE_KV].max(axis=1) >= EXTRA_HIGH_KV
    rating_mw = np.where(extra_high, EXTRA_HIGH_VOLTAGE_LINE_MW, LINE_MW)
    return [
        {
            "from": REGIONS[a],
            "to": REGIONS[b],
            "limit_mw": int(rating_mw[(sides == (a, b)).all(axis=1)].sum()),
        }
        for a, b in combinations(range(len(REGIONS)), 2)
    ]


def converters() -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    plants, stores = [], []
    for region, wind_mw, pv_mw, power_mw in zip(REGIONS, WIND_MW, PV_MW, STORAGE_MW, strict=True):
        wind = {"name": f"{region}_wind", "region": region, "kind": "wind", "capacity_mw": wind_mw}
        support = {"inertia_s": 2.0, "response": "wind", "droop_fraction": 0.04}
        plants.append(wind | support | {"reserve_cost_per_mwh": 8.0})
        plants.append(
            {"name": f"{region}_pv", "region": region, "kind": "pv", "capacity_mw": pv_mw}
        )
        stores.append(
            {
                "name": f"{region}_battery",
                "region": region,
                "power_mw": power_mw,
                "energy_mwh": 2 * power_mw,
                "min_energy_mwh": 0.2 * power_mw,
                "initial_energy_mwh": power_mw,
                "inertia_s": 4.0,
                "response": "battery",
                "droop_fraction": 0.01,
                "reserve_cost_per_mwh": 10.0,
                "discharge_cost_per_mwh": 2.0,
            }
        )
    return plants, stores


def series(data: dict[str, Any], plants: list[dict[str, Any]]) -> pd.DataFrame:
    hours = np.arange(96) / 4

    def shape(points: tuple[float, ...]) -> np.ndarray:
        return PchipInterpolator(np.linspace(0, 24, len(points)), points)(hours)

    homes = [region_of(bus) for bus in data["bus"][:, idx_bus.BUS_I]]
    peak_mw = np.bincount(homes, data["bus"][:, idx_bus.PD]) * PEAK_PER_BUS_LOAD
    columns = {
        f"{r}_load_mw": mw * shape(LOAD_SHAPE) for r, mw in zip(REGIONS, peak_mw, strict=True)
    }
    for plant in plants:
        points = WIND_SHAPE if plant["kind"] == "wind" else PV_SHAPE
        columns[f"{plant['name']}_mw"] = plant["capacity_mw"] * shape(points)
    return pd.DataFrame(columns).round(1).abs().rename_axis("slot")


def build(folder: Path) -> None:
    data = case118()
    units = [unit(*rows) for rows in zip(data["gen"], data["gencost"], strict=True)]
    plants, stores = converters()
    regions = [
        {"name": r, "error_std_fraction": s} for r, s in zip(REGIONS, ERROR_STD, strict=True)
    ]
    tables = {
        "regions": regions,
        "ties": ties(data),
        "renewables": plants,
        "storage": stores,
        "units": [{"table": "units.csv"}],
    }
    lines = [HEAD]
    for key, entries in tables.items():
        for entry in entries:
            lines += [f"[[{key}]]", *(f"{k} = {json.dumps(v)}" for k, v in entry.items()), ""]
    (folder / "case.toml").write_text("\n".join(lines), encoding="utf-8")
    table = pd.DataFrame(units)
    table["cost_curve"] = table["cost_curve"].map(json.dumps)
    table.to_csv(folder / "units.csv", index=False, lineterminator="\n")
    homes = {int(bus): REGIONS[region_of(bus)] for bus in data["bus"][:, idx_bus.BUS_I]}
    pd.Series(homes, name="region").rename_axis("bus").to_csv(
        folder / "regions.csv", lineterminator="\n"
    )
    series(data, plants).to_csv(folder / "series.csv", lineterminator="\n")


if __name__ == "__main__":
    build(Path(sys.argv[1] if len(sys.argv) > 1 else "scenarios/ieee118"))
