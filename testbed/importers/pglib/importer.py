"""The JSON instances of Power Grid Lib's unit commitment benchmarks."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.importers.common.draft import (
    GOVERNOR,
    INERTIA_S,
    Draft,
    Entry,
    convex_curve,
    midnight,
    series_table,
)
from testbed.importers.pglib.file import Thermal, read_instance, unused_keys
from testbed.readers.tables.names import some_of

_REGION = "system"


def import_pglib(path: Path, day: date | None) -> Draft:
    instance = read_instance(path)
    series = [(f"{_REGION}_load_mw", instance.demand)]
    if instance.reserves:
        series.append(("spinning_reserve_mw", instance.reserves))
    plants = []
    for name, plant in instance.renewable_generators.items():
        series.append((f"{name}_mw", plant.power_output_maximum))
        if any(plant.power_output_minimum):
            series.append((f"{name}_min_mw", plant.power_output_minimum))
        kind = "wind" if "wind" in name.lower() else "pv" if "pv" in name.lower() else "other"
        capacity_mw = max([*plant.power_output_maximum, 1.0])
        plants.append(
            {
                "name": name,
                "region": _REGION,
                "kind": kind,
                "capacity_mw": capacity_mw,
                "has_error": kind == "wind",
            }
        )
    converted = [_unit(name, unit) for name, unit in instance.thermal_generators.items()]
    units = [unit for unit, _ in converted]
    largest = max(units, key=lambda unit: unit["max_output_mw"])
    start = midnight(day)
    document = {
        "name": path.stem,
        "description": f"Imported from the pglib-uc instance {path.name}",
        "nominal_hz": 60,
        "day": {"start": start, "slot_minutes": 60},
        "contingency": {"region": _REGION, "unit": largest["name"]},
        "uncertainty": {"step": "change"},
        "regions": [{"name": _REGION, "error_std_fraction": 0.1}],
        "units": units,
        "renewables": plants,
    }
    times = pd.date_range(start, periods=instance.time_periods, freq="h", name="time")
    assumed = [
        f"one region at 60 Hz, from {start.date()}; inertia_s {INERTIA_S} for every unit",
        f"the contingency is the largest unit, {largest['name']}",
        (
            "synthetic errors of 10% on plants named wind, applied as their change; a plant's "
            "capacity is its largest value"
        ),
    ]
    if plants:
        assumed.append("no renewable generator has inertia or reserve, not even hydro or CSP")
    if bent := [unit["name"] for unit, changed in converted if changed]:
        assumed.append(f"cost curves that are not convex take their lower hull: {', '.join(bent)}")
    groups = instance.thermal_generators, instance.renewable_generators
    if renamed := [key for group in groups for key in group if group[key].name not in (None, key)]:
        assumed.append(f"a generator is called by its key, and not its 'name': {some_of(renamed)}")
    left_out = unused_keys(instance, path) or [
        "nothing. With dispatch.security=none the model is the benchmark's own"
    ]
    draft = Draft(document, {"series.csv": series_table(series, times, path)}, assumed, left_out)
    draft.assume_dynamics()
    return draft


def _unit(name: str, unit: Thermal) -> tuple[Entry, bool]:
    least_mw, most_mw = unit.power_output_minimum, unit.power_output_maximum
    points = np.array([(point.mw, point.cost) for point in unit.piecewise_production])
    points = points[points[:, 0].argsort(kind="stable")]
    for end, output_mw in ((0, least_mw), (-1, most_mw)):  # they differ by rounding in some files
        if np.isclose(points[end, 0], output_mw):
            points[end, 0] = output_mw
    curve, changed = convex_curve(points)
    hot, *colder = sorted(unit.startup, key=lambda start: start.lag)
    entry = {
        "name": name,
        "region": _REGION,
        "inertia_s": INERTIA_S,
        "min_output_mw": least_mw,
        "max_output_mw": most_mw,
        "cost_curve": curve,
        "start_cost": hot.cost,
        "colder_starts": [[start.lag, start.cost] for start in colder] or None,
        "ramp_mw_per_h": unit.ramp_up_limit,
        "ramp_down_mw_per_h": unit.ramp_down_limit,
        "start_limit_mw": unit.ramp_startup_limit,
        "stop_limit_mw": unit.ramp_shutdown_limit,
        "min_up_h": unit.time_up_minimum,
        "min_down_h": unit.time_down_minimum,
        "must_run": unit.must_run,
        "initially_on": unit.unit_on_t0,
        "initial_state_h": unit.time_up_t0 if unit.unit_on_t0 else unit.time_down_t0,
        "initial_output_mw": unit.power_output_t0 * unit.unit_on_t0,
    }
    return entry | GOVERNOR, changed
