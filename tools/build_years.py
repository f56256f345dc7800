"""Write each bundled case's `year.csv`: `python -m tools.build_years [FOLDER]`.

The weather is made up, from one seed. Load follows the time of day, the week and the season, up to
the peak of the case's own day. Wind drifts over a day or two, and PV follows sun, season and cloud.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

import testbed
from testbed.case.model import Case
from tools.build_ieee118 import LOAD_SHAPE, PV_SHAPE

CASES, SEED = ("two-region", "island", "ieee118"), 2025
FIRST, LAST = "2025-01-01", "2026-02-01"
SUMMER_LOAD, WEEKEND_LOAD, WINTER_SUN = 0.85, 0.92, 0.45  # over winter, a weekday and summer
LOAD_STD, LOAD_MEMORY_H = 0.02, 48
WIND_RANGE, WIND_MEMORY_H = (0.15, 0.8), 30  # of capacity
CLOUD_RANGE, CLOUD_MEMORY_H = (0.45, 1.0), 20
SHARED = 0.8  # the correlation between two plants' weather


def year_of(case: Case, random: np.random.Generator) -> pd.DataFrame:
    step_h = max(case.slot_h, 1)
    times = pd.date_range(FIRST, LAST, freq=f"{step_h}h", tz="UTC", inclusive="left", name="time")
    winter = (1 + np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 15) / 365)) / 2

    def daily(points: tuple[float, ...]) -> np.ndarray:
        return np.interp(times.hour, np.linspace(0, 24, len(points)), points)

    def noise(memory_h: float) -> np.ndarray:
        """Standard normal, and as persistent as stated."""
        kept = np.exp(-step_h / memory_h)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.standard_normal(len(times)))

    load = daily(LOAD_SHAPE) * np.interp(winter, (0, 1), (SUMMER_LOAD, 1))
    load *= np.where(times.day_of_week >= 5, WEEKEND_LOAD, 1) * (
        1 + LOAD_STD * noise(LOAD_MEMORY_H)
    )
    peaks_mw = case.load_mw.max(axis=0) / load.max()
    columns = {f"{r}_load_mw": mw * load for r, mw in zip(case.region_names, peaks_mw, strict=True)}
    weather = {"wind": noise(WIND_MEMORY_H), "pv": noise(CLOUD_MEMORY_H)}
    sun = daily(PV_SHAPE) * np.interp(winter, (0, 1), (1, WINTER_SUN))
    for plant in case.spec.renewables:
        is_pv = plant.kind == "pv"
        own = noise(CLOUD_MEMORY_H if is_pv else WIND_MEMORY_H)
        score = np.sqrt(SHARED) * weather["pv" if is_pv else "wind"] + np.sqrt(1 - SHARED) * own
        share = np.interp(ndtr(score), (0, 1), CLOUD_RANGE if is_pv else WIND_RANGE)
        columns[f"{plant.name}_mw"] = plant.capacity_mw * share * (sun if is_pv else 1)
    return pd.DataFrame(columns, times).round().astype(int)


def build(folder: Path) -> None:
    for name in CASES:
        (folder / name).mkdir(exist_ok=True)
        year = year_of(testbed.load_case(name), np.random.default_rng(SEED))
        year.to_csv(folder / name / "year.csv", date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n")


if __name__ == "__main__":
    build(Path(sys.argv[1] if len(sys.argv) > 1 else "scenarios"))
