"""Two small systems whose falls a year are worked out with none of the package's physics."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

import testbed
from testbed.arrays import Floats

NOMINAL_HZ, RATING_MW, INERTIA_S = 50, 1000, 5
STD_HZ = 0.06

# One region: three units, each with this gain and lag, which no event here saturates.
OUTPUT_MW = pd.DataFrame({"A": [150, 120, 60], "B": [100, 130, 0], "C": [80, 50, 90]})
PER_YEAR = {"A": 2.0, "B": 5.0, "C": 0.5}
_GAIN_MW_PER_HZ, _LAG_S, _ACTIVATION_HZ = 250, 2.0, 2.0

# Two regions, with a deadband and reserve that runs out. A and B are in the first.
TWO_OUTPUT_MW = pd.DataFrame(
    {"A": [130, 90, 150], "B": [70, 120, 30], "C": [140, 100, 60], "D": [60, 110, 120]}
)
TWO_PER_YEAR = {"A": 3.0, "B": 1.0, "C": 2.0, "D": 4.0}
_HOMES = np.array([[1, 0], [1, 0], [0, 1], [0, 1]])
_RESERVE_MW, _DEADBAND_HZ, _DAMPING_PER_HZ, _WIND_MW = 60, 0.02, 0.1, 150
_TIE_MW_PER_RAD, _TIE_MW_PER_HZ = 300, 50
_STEP_S, _DURATION_S = 0.02, 20


def _verified(out: Path, output_mw: pd.DataFrame, held_mw: float, loads: dict, **more: Any) -> Path:
    units = [
        {"name": name, "region": "b" if len(loads) > 1 and name > "B" else "a", "response": "g"}
        | {"max_output_mw": RATING_MW, "inertia_s": INERTIA_S, "incremental_cost_per_mwh": 1}
        | {"max_reserve_mw": held_mw, "droop_fraction": 0.01}
        for name in output_mw
    ]
    document = {
        "name": "truth",
        "nominal_hz": NOMINAL_HZ,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "security": {"losses": "n-1"},
        "regions": [{"name": "a"}],
        "units": units,
    } | more
    wind = {"W": _WIND_MW} if "renewables" in more else {}
    series = pd.DataFrame(loads | {f"{name}_mw": mw for name, mw in wind.items()})
    case = testbed.build_case(document, series.rename_axis("slot"))
    output_mw = output_mw.rename_axis("slot")
    testbed.verify_schedule(case, output_mw.assign(**wind), out, reserve=(output_mw > 0) * held_mw)
    return out


def rates(per_year: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"loss": per_year.keys(), "per_year": per_year.values()})


def one_region(out: Path) -> Path:
    response = {"lag_s": _LAG_S, "full_activation_hz": _ACTIVATION_HZ}
    loads = {"a_load_mw": OUTPUT_MW.sum(axis=1)}
    held_mw = _GAIN_MW_PER_HZ * _ACTIVATION_HZ
    return _verified(out, OUTPUT_MW, held_mw, loads, responses={"g": response})


def closed_form_depths() -> pd.DataFrame:
    """For each slot and trip, depth = depth_hz - slope x start: a second-order step response."""
    rows = []
    for slot, output_mw in OUTPUT_MW.iterrows():
        left, damping = (output_mw > 0).sum() - 1, 0.02 * output_mw.sum()
        mass, gain = 2 * left * RATING_MW * INERTIA_S / NOMINAL_HZ, left * _GAIN_MW_PER_HZ
        decay = (damping / mass + 1 / _LAG_S) / 2
        ringing = np.sqrt((damping + gain) / (mass * _LAG_S) - decay**2)
        peak_s = np.arctan2(ringing * _LAG_S, decay * _LAG_S - 1) / ringing
        overshoot = np.sqrt(gain * _LAG_S / mass) * np.exp(-decay * peak_s)
        hz_per_mw = (1 + overshoot) / (damping + gain)
        # The unit also takes the response that it was giving.
        slope = 1 + hz_per_mw * _GAIN_MW_PER_HZ
        rows += [(slot, name, hz_per_mw * mw, slope) for name, mw in output_mw.items() if mw]
    return pd.DataFrame(rows, columns=["slot", "loss", "depth_hz", "slope"])


def closed_form(below_hz: float, std_hz: float = STD_HZ) -> pd.DataFrame:
    """With each slot's and trip's falls a year."""
    rows = closed_form_depths()
    chance = norm.cdf((rows.depth_hz - below_hz) / (rows.slope * std_hz))
    return rows.assign(per_year=rows.loss.map(PER_YEAR) * chance / len(OUTPUT_MW))


def _two_loads_mw(wind: bool) -> Floats:
    return TWO_OUTPUT_MW.to_numpy() @ _HOMES + [wind * _WIND_MW - 20, 20]


def two_regions(out: Path, days: int = 0) -> Path:
    """With `days`, the first region has wind, whose errors are logged for so many days."""
    tie = {"from": "a", "to": "b", "limit_mw": 500, "damping_mw_per_hz": _TIE_MW_PER_HZ}
    more: dict[str, Any] = {
        "regions": [{"name": name, "damping_fraction_per_hz": _DAMPING_PER_HZ} for name in "ab"],
        "ties": [tie | {"synchronizing_mw_per_rad": _TIE_MW_PER_RAD}],
        "responses": {"g": {"lag_s": _LAG_S, "deadband_hz": _DEADBAND_HZ}},
    }
    if days:
        more["renewables"] = [{"name": "W", "region": "a", "capacity_mw": 400, "inertia_s": 0}]
        more["regions"][0]["error_std_fraction"] = 0.05
        more["replay"] = {"samples": days}
    loads = dict(zip(("a_load_mw", "b_load_mw"), _two_loads_mw(bool(days)).T, strict=True))
    return _verified(out, TWO_OUTPUT_MW, _RESERVE_MW, loads, **more)


def brute_force(run: Path, years: int, seed: int = 0) -> Floats:
    """Draw every trip of so many years, and integrate each. Gives their depths, [trip, region].

    From `run` it takes only the logged forecast errors.
    """
    draw, output_mw = np.random.default_rng(seed), TWO_OUTPUT_MW.to_numpy()
    unit = np.repeat(np.arange(4), draw.poisson(years * np.array([*TWO_PER_YEAR.values()])))
    slot = draw.integers(len(output_mw), size=len(unit))
    with xr.open_dataset(run) as log:
        errors_mw = log.forecast_error_mw.transpose("sample", "slot", "region").to_numpy()
    error_mw = errors_mw[draw.integers(len(errors_mw), size=len(slot)), slot].T
    start_hz = draw.normal(0, STD_HZ, len(slot))
    online = (output_mw[slot] > 0) @ _HOMES
    left, damping = (
        (online - _HOMES[unit]).T,
        _DAMPING_PER_HZ * _two_loads_mw(error_mw.any())[slot].T,
    )
    mass = 2 * left * RATING_MW * INERTIA_S / NOMINAL_HZ

    def called_mw(hz: Floats) -> Floats:
        return _RESERVE_MW / 0.5 * (hz.clip(-_DEADBAND_HZ, _DEADBAND_HZ) - hz)

    given_mw = called_mw(start_hz).clip(-_RESERVE_MW, _RESERVE_MW)  # by each unit
    standing_mw = online.T * given_mw - damping * start_hz
    deficit_mw = standing_mw + error_mw + _HOMES[unit].T * output_mw[slot, unit]

    def slopes(state: Floats) -> Floats:
        hz, unit_mw, angle = state[:2], state[2:4].clip(-_RESERVE_MW, _RESERVE_MW), state[4]
        flow_mw = _TIE_MW_PER_RAD * angle + _TIE_MW_PER_HZ * (hz[0] - hz[1])
        net_mw = left * unit_mw - deficit_mw - damping * hz - [flow_mw, -flow_mw]
        parts = net_mw / mass, (called_mw(hz) - unit_mw) / _LAG_S, 2 * np.pi * (hz[0] - hz[1])
        return np.vstack(parts)

    state = np.array([start_hz, start_hz, given_mw, given_mw, 0 * start_hz])
    lowest_hz = state[:2].copy()
    for _ in range(round(_DURATION_S / _STEP_S)):  # the midpoint rule
        state += _STEP_S * slopes(state + _STEP_S / 2 * slopes(state))
        state[2:4] = state[2:4].clip(-_RESERVE_MW, _RESERVE_MW)
        np.minimum(lowest_hz, state[:2], out=lowest_hz)
    # Where the reserve runs out, frequency sinks on until the load's damping makes up the rest.
    short_mw = deficit_mw.sum(axis=0) - left.sum(axis=0) * _RESERVE_MW
    return np.maximum(-lowest_hz, short_mw / damping.sum(axis=0)).T
