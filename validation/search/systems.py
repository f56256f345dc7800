"""Seeded small systems under N-1, each with what makes a CVaR least like a plane.

One slot and five or six units, so that every commitment can be tried.
"""

from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

FEATURES = "block", "relay", "hydro", "curve"

_BAND = {"deadband_hz": 0.015}
_RESPONSES = {
    "steam": {"lag_s": 0.3, "lead_s": 2.1, "reheat_s": 7.0} | _BAND,
    "gas": {"lag_s": 0.4, "reheat_s": 0.5} | _BAND,
    "hydro": {"lag_s": 0.5, "lead_s": 5.0, "reheat_s": 35.0, "limit": "gate"}
    | {"second_lead_s": -0.9, "second_lag_s": 0.5}
    | _BAND,
    "fast": {"lag_s": 0.2} | _BAND,
    "curve": {"lag_s": 0.2, "delay_s": 0.15, "curve": [[0.015, 0], [0.2, 0.05], [0.5, 1]]},
    "block": {"trigger_hz": 0.35, "delay_s": 0.2, "ramp_s": 0.4},
}


def write_system(seed: int, folder: Path) -> Path:
    """It has the seed's own feature, and each of the others with a chance of a quarter."""
    draw = np.random.default_rng([seed, 25])
    has = {name for at, name in enumerate(FEATURES) if at == seed % 4 or draw.random() < 0.25}
    governors = ["steam", "gas", "gas"] + ["hydro"] * (2 * ("hydro" in has))
    units = [_unit(draw, index, governors) for index in range(draw.integers(5, 7))]
    battery_mw, limit_hz = 10 * int(draw.integers(4, 9)), float(draw.choice([0.5, 0.8, 0.8]))
    document: dict[str, Any] = {
        "name": f"system {seed} with {', '.join(sorted(has))}",
        "nominal_hz": 50,
        "day": {"start": "2026-01-13T00:00:00Z", "slot_minutes": 60},
        "security": {"losses": "n-1", "nadir_limit_hz": limit_hz, "rocof_limit_hz_per_s": 1.0},
        "dispatch": {"method": "simulator", "scenarios": 1000},
        "regions": [
            {
                "name": "A",
                "error_std_fraction": float(draw.choice([0, 0, 0.1])),
                "load_inertia_s": round(draw.uniform(0, 1), 2),
            }
        ],
        "units": units,
        "renewables": [{"name": "wind", "region": "A", "capacity_mw": 200}],
        "storage": [
            {
                "name": "battery",
                "region": "A",
                "power_mw": battery_mw,
                "energy_mwh": 3 * battery_mw,
                "initial_energy_mwh": 1.5 * battery_mw,
                "response": "curve" if "curve" in has else "fast",
                "reserve_cost_per_mwh": int(draw.integers(8, 21)),
            }
        ],
        "responses": _RESPONSES,
    }
    if "block" in has:
        sizes = {"max_reserve_mw": int(draw.integers(20, 70)), "reserve_cost_per_mwh": 3}
        document["demand_response"] = [{"name": "DR", "region": "A", "response": "block"} | sizes]
    if "relay" in has:
        relay = {"below_hz": round(limit_hz * draw.uniform(0.5, 0.9), 2), "delay_s": 0.1}
        size_mw = int(draw.integers(5, 30))
        document["embedded"] = [{"name": "PV", "region": "A", "size_mw": size_mw} | relay]
    load_mw, wind_mw = draw.integers(220, 340), draw.integers(80, 120)
    folder.mkdir()
    (folder / "case.toml").write_text(tomlkit.dumps(document))
    (folder / "series.csv").write_text(f"A_load_mw,wind_mw\n{load_mw},{wind_mw}\n")
    return folder


def _unit(draw: np.random.Generator, index: int, governors: list[str]) -> dict[str, Any]:
    most_mw = 10 * int(draw.integers(8, 22))
    return {
        "name": f"G{index}",
        "region": "A",
        "max_output_mw": most_mw,
        "min_output_mw": round(most_mw * draw.uniform(0.15, 0.3)),
        "inertia_s": round(draw.uniform(4, 7.6), 2),
        "response": str(draw.choice(governors)),
        "incremental_cost_per_mwh": int(draw.integers(20, 90)),
        "no_load_cost_per_h": 100 * int(draw.integers(3, 16)),
        "reserve_cost_per_mwh": int(draw.integers(2, 11)),
    }
