"""What a network's snapshot needs to become a case: regions, ties, a day and a contingency."""

import re
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.network import BR_X, BUS_AREA, BUS_I, PD, RATE_A, TAP, ZONE
from testbed.importers.common.draft import Draft, Entry, midnight, series_table, ties_between
from testbed.importers.common.partition import merge_unsupplied, partition

HOURS = np.arange(96) / 4  # of the series' rows
PRICE_PER_MWH = 30.0
MINIMUM_TIMES = {"min_up_h": 2.0, "min_down_h": 2.0}

# Every two hours.
_LOAD_SHAPE = (0.74, 0.70, 0.69, 0.75, 0.87, 0.93, 0.94, 0.94, 0.97, 1.0, 0.96, 0.85, 0.74)
_CONTINGENCY_PER_PEAK = 0.02
_HOURLY_FROM_UNITS = 150


class Snapshot:
    """Of MATPOWER's `bus` and `branch`, with only what is in service. Its notes go to the draft."""

    def __init__(self, path: Path, bus: Floats, branch: Floats, draft: Draft) -> None:
        self._path, self._bus, self._branch, self._draft = path, bus, branch, draft
        self._numbers = pd.Index(bus[:, BUS_I].astype(int), name="bus")
        self._ends = self._numbers.get_indexer(branch[:, :2].ravel()).reshape(-1, 2)
        self.peak_mw = bus[:, PD].clip(min=0).sum()
        self.home: dict[int, str] = {}  # each bus's region, once they are divided

    def divide(self, choice: str | None, machine_buses: Floats, hosts: dict[int, int]) -> None:
        """Make regions that each have a machine. A bus in `hosts` goes with the one named there."""
        bus, branch, numbers = self._bus, self._branch, self._numbers
        own = ~numbers.isin(list(hosts))
        buses = pd.DataFrame({"area": bus[:, BUS_AREA], "zone": bus[:, ZONE]}, numbers)[own]
        seats = buses.index.get_indexer([hosts.get(number, number) for number in numbers])
        chosen = partition(choice, buses, seats[self._ends], self._draft)
        reactance = branch[:, BR_X] * np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
        homes = merge_unsupplied(
            self._path,
            [chosen[seat] for seat in seats],
            self._ends,
            1 / np.where(reactance == 0, 1e-5, reactance),
            numbers.get_indexer(machine_buses),
            self._draft,
        )
        self.home = dict(zip(numbers, homes, strict=True))

    def complete(
        self, day: date | None, load_mw: Floats, plants_mw: list[tuple[str, Floats]]
    ) -> None:
        """Give the draft, which has its resources and DC links, all else. `load_mw` is [bus]."""
        draft, document, homes = self._draft, self._draft.document, list(self.home.values())
        names = sorted(
            set(homes), key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)
        )
        region_of = np.array([names.index(home) for home in homes])
        rating_mw = self._branch[:, RATE_A]
        unlimited = (rating_mw == 0) | np.isinf(rating_mw)
        ties = ties_between(
            names, region_of[self._ends], np.where(unlimited, self.peak_mw, rating_mw)
        )
        units: list[Entry] = document["units"]
        minutes = 60 if len(units) >= _HOURLY_FROM_UNITS else 15
        start = midnight(day)
        region_mw = np.bincount(region_of, load_mw).clip(min=0)
        largest_mw = max(unit["max_output_mw"] for unit in units)
        size_mw = round(min(largest_mw, _CONTINGENCY_PER_PEAK * self.peak_mw), 1)
        document |= {
            "day": {"start": start, "slot_minutes": minutes},
            "contingency": {"region": names[region_mw.argmax()], "size_mw": size_mw},
            "network": {"file": "network.m"},
            "uncertainty": {"step": "change"},
            "regions": [{"name": name, "error_std_fraction": 0.05} for name in names],
            "ties": ties + document.get("ties", []),
        }
        shape = np.interp(HOURS, np.linspace(0, 24, len(_LOAD_SHAPE)), _LOAD_SHAPE)
        loads = [(f"{name}_load_mw", mw * shape) for name, mw in zip(names, region_mw, strict=True)]
        times = pd.date_range(start, periods=len(HOURS), freq="15min", name="time")
        draft.tables |= {
            "series.csv": series_table(loads + plants_mw, times, self._path).round(3),
            "regions.csv": pd.DataFrame({"region": homes}, self._numbers),
        }
        draft.assumed += [
            (
                f"{document['nominal_hz']} Hz; {start.date()} in {minutes}-minute slots; load from "
                f"{min(_LOAD_SHAPE):.0%} of the file's at night to all of it at 18:00"
            ),
            (
                f"the contingency is {size_mw:g} MW in {names[region_mw.argmax()]}: "
                f"{_CONTINGENCY_PER_PEAK:.0%} of the load, or the largest unit if that is less"
            ),
        ]
        rated = "a tie's limit is the sum of its branches' RATE_A"
        if unlimited.any():
            rated += f"; each of the {unlimited.sum()} unlimited branches counts as the whole load"
        draft.assumed.append(rated)
        if (np.bincount(region_of, load_mw) < 0).any():
            draft.assumed.append("a region whose loads sum to less than zero has none")
        draft.left_out.append(
            "in the dispatch: reactive power, voltage and losses; and the branches' ratings, "
            "unless you set network.line_limits"
        )
