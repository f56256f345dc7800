"""A case on its way to disk, and the defaults for what source formats lack."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from testbed.arrays import Floats, Ints
from testbed.exceptions import InputError
from testbed.importers.common.turbines import water_turbine
from testbed.readers.tables.names import some_of

Entry = dict[str, Any]
_ANY_DAY = date(2025, 1, 1)

# Usual values, for sources that carry none. "governor" is reheat steam. Hydro has a water time of
# 1.5 s at a gate of 0.8, and the transient droop (0.4) and reset that Kundur's rules give for it.
# A combined cycle gives two thirds through its gas turbine, and the rest as its boiler follows.
_SHAPES: dict[str, Entry] = {
    "governor": {"lag_s": 0.3, "lead_s": 2.1, "reheat_s": 7.0},
    "hydro": water_turbine(0.55, 7.0, 8.0, 1.5, 0.8, 0.08),
    "gas_turbine": {"lag_s": 0.4, "reheat_s": 0.4},
    "combined_cycle": {"lag_s": 0.8, "lead_s": 80.0, "reheat_s": 120.0},
    "wind": {"lag_s": 1.0},
    "battery": {"lag_s": 0.1},
}
SUPPORT = {"full_activation_hz": 0.8, "reserve_cost_per_mwh": 5.0}
RESPONSES = {
    name: {key: value if key == "limit" else round(value, 6) for key, value in shape.items()}
    | {"deadband_hz": 0.036, "full_activation_hz": SUPPORT["full_activation_hz"]}
    for name, shape in _SHAPES.items()
}
GOVERNOR = {"response": "governor", "droop_fraction": 0.05, "reserve_cost_per_mwh": 5.0}
WIND_SUPPORT = {"response": "wind", "droop_fraction": 0.05, "reserve_cost_per_mwh": 5.0}
BATTERY_SUPPORT = {"response": "battery", "droop_fraction": 0.005, "reserve_cost_per_mwh": 5.0}
SECURITY = {"beta": 0.95, "nadir_limit_hz": 0.8, "rocof_limit_hz_per_s": 1.0}
INERTIA_S = 4.0
DAMPING = {"damping_fraction_per_hz": 0.02}


@dataclass
class Draft:
    document: Entry
    tables: dict[str, pd.DataFrame]  # by file name
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)  # by file name
    tabled: tuple[str, ...] = ()  # the document's lists that become tables, if they are long

    def assume_dynamics(self) -> None:
        """Add the responses that its resources name, and the security limits; state them all."""
        document = self.document
        resources = [r for key in ("units", "renewables", "storage") for r in document.get(key, ())]
        document["responses"] = {}
        for name, shape in RESPONSES.items():
            if users := [resource for resource in resources if resource.get("response") == name]:
                document["responses"][name] = shape
                values = shape | {key: users[0][key] for key in GOVERNOR if key != "response"}
                named = some_of([resource["name"] for resource in users])
                self.assumed.append(f"{name} response: {listed(values)} ({named})")
        self.assume_limits(DAMPING)

    def assume_limits(self, damping: Entry) -> None:
        """Add the security limits and the load's damping, and state them."""
        self.document["security"] = SECURITY
        for region in self.document["regions"]:
            region |= damping
        self.assumed += [f"security limits: {listed(SECURITY)}", f"load: {listed(damping)}"]


def governor(response: str | None) -> Entry:
    """A unit's keys for one of the assumed responses, or for none."""
    return GOVERNOR | {"response": response} if response else {}


def midnight(day: date | None) -> datetime:
    """In UTC. A source without a calendar is put on a fixed day, unless one is asked for."""
    return datetime.combine(day or _ANY_DAY, time(), UTC)


def listed(values: Entry) -> str:
    return ", ".join(f"{key} {value}" for key, value in values.items())


def series_table(columns: list[tuple[str, Any]], times: pd.Index, source: Path) -> pd.DataFrame:
    """Refuses a plant whose name would make its column replace another."""
    table: Entry = {}
    for name, values in columns:
        if table.setdefault(name, values) is not values:
            raise InputError(
                f"{source}: two series would both be called '{name}'. Rename the generator "
                f"'{name.removesuffix('_mw')}'"
            )
    return pd.DataFrame(table, times)


def convex_curve(points: Floats) -> tuple[list[list[float]], bool]:
    """The lower convex hull of [point, (MW, cost)]; and whether that moved any cost by 0.01%."""
    hull: list[Floats] = []
    for point in points[np.unique(points[:, 0], return_index=True)[1]]:
        while len(hull) > 1:
            (run, rise), (next_run, next_rise) = hull[-1] - hull[-2], point - hull[-1]
            if next_rise * run > rise * next_run:
                break
            hull.pop()
        hull.append(point)
    kept = np.array(hull)
    return kept.tolist(), not np.allclose(np.interp(points[:, 0], *kept.T), points[:, 1], rtol=1e-4)


def ties_between(regions: list[str], sides: Ints, rating_mw: Floats) -> list[Entry]:
    """One tie for each pair of regions that branches join. `sides` is [branch, 2], of regions."""
    ties = []
    for a, b in combinations(range(len(regions)), 2):
        if limit_mw := float(rating_mw[(np.sort(sides, axis=1) == (a, b)).all(axis=1)].sum()):
            ties.append({"from": regions[a], "to": regions[b], "limit_mw": round(limit_mw, 3)})
    return ties


def dc_link(name: str, start: str, end: str, limit_mw: float) -> Entry:
    """It carries scheduled power, and nothing in a transient."""
    return {
        "name": name,
        "from": start,
        "to": end,
        "limit_mw": limit_mw,
        "synchronizing_mw_per_rad": 0,
    }
