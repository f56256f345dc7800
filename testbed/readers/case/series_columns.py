"""The columns that a case looks for in its series, and what each of them sets."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.case.equipment import DemandResponse, Storage, Unit
from testbed.case.model import Series
from testbed.case.spec import CaseSpec
from testbed.readers.time.row_times import SlotValues

_TOO_LARGE_FOR_SHARES_MW = 10
_LIMITS = (
    *("most_mw", "least_mw", "storage_power_mw"),
    *("tie_limit_mw", "condenser_mva", "branch_rating_mw"),
)


class Need(NamedTuple):
    sets: str  # an array of `Series`
    item: int  # its column there
    name: str  # of the table's column, as the messages spell it
    most_mw: float
    required: bool = False
    other_name: str | None = None
    least_mw: float = 0.0
    factor: float = 1.0  # from the table's values to those of the array
    unit: str = "MW"
    key: str = "column"  # of the case, which can name the column
    usual_mw: float = 0.0  # what holds without it

    def by_slot(self, found: SlotValues) -> Floats:
        """A limit holds throughout a slot, so its tightest row counts. Others take the mean."""
        if self.sets not in _LIMITS:
            return found.mean
        return found.most if self.sets == "least_mw" and self.factor > 0 else found.least


def needs_of(spec: CaseSpec) -> list[Need]:
    needs = [
        Need("load_mw", z, r.column or f"{r.name}_load_mw", LARGEST, True, r.name)
        for z, r in enumerate(spec.regions)
    ]
    for p, plant in enumerate(spec.renewables):
        most_mw = plant.capacity_mw
        needs.append(Need("forecast_mw", p, plant.column or f"{plant.name}_mw", most_mw, True))
        needs.append(Need("plant_min_mw", p, f"{plant.name}_min_mw", most_mw))
    needs.append(Need("spinning_reserve_mw", 0, "spinning_reserve_mw", LARGEST))
    for index, loss in enumerate(spec.losses):
        if loss.column:
            needs.append(Need("loss_mw", index, loss.column, LARGEST, True, least_mw=-LARGEST))
    for index, bus in enumerate(spec.network.load_buses if spec.network else ()):
        column, key = f"bus_{bus}_load_mw", "load_buses"
        needs.append(Need("bus_load_mw", index, column, LARGEST, True, least_mw=-LARGEST, key=key))
    for index, name in enumerate(spec.network.branch_names if spec.network else ()):
        needs.append(Need("branch_rating_mw", index, f"{name}_rating_mw", LARGEST))
    for index, relay in enumerate(spec.embedded):
        if relay.column:
            needs.append(Need("embedded_mw", index, relay.column, LARGEST, True))
    for u, demand in enumerate(spec.demand_response, len(spec.units) + len(spec.interconnectors)):
        if not demand.always_held:
            needs += _availability("most_mw", u, demand, demand.max_reserve_mw)
    for u, unit in enumerate(spec.units):
        if not unit.max_output_mw:
            needs += _availability("condenser_mva", u, unit, unit.rating_mva or 0)
            continue
        needs += _availability("most_mw", u, unit, unit.max_output_mw)
        needs.append(
            Need(
                "least_mw",
                u,
                f"{unit.name}_min_mw",
                unit.max_output_mw,
                usual_mw=unit.min_output_mw,
            )
        )
    for index, link in enumerate(spec.interconnectors):
        u, in_mw, out_mw = len(spec.units) + index, link.import_limit_mw, link.export_limit_mw
        if link.column:
            needs.append(Need("interconnector_mw", index, link.column, in_mw, True, None, -out_mw))
        needs.append(Need("most_mw", u, f"{link.name}_import_limit_mw", in_mw, usual_mw=in_mw))
        needs.append(
            Need("least_mw", u, f"{link.name}_export_limit_mw", out_mw, factor=-1, usual_mw=out_mw)
        )
    for s, store in enumerate(spec.storage):
        needs += _availability("storage_power_mw", s, store, store.power_mw)
    for k, tie in enumerate(spec.ties):
        needs.append(
            Need("tie_limit_mw", k, f"{tie.name}_limit_mw", tie.limit_mw, usual_mw=tie.limit_mw)
        )
    return needs


def _availability(
    sets: str, item: int, resource: Unit | Storage | DemandResponse, size_mw: float
) -> list[Need]:
    stated, usual = resource.available_column, f"{resource.name}_available"
    return [
        Need(
            sets,
            item,
            stated or f"{usual}_mw",
            size_mw,
            bool(stated),
            key="available_column",
            usual_mw=size_mw,
        ),
        Need(sets, item, f"{usual}_fraction", 1, factor=size_mw, unit=""),
    ]


def assemble(spec: CaseSpec, slots: int, columns: Mapping[Need, Floats]) -> Series:
    """From the columns that were found, each [slot]."""
    usual = {
        "load_mw": [0.0] * len(spec.regions),
        "forecast_mw": [0.0] * len(spec.renewables),
        "plant_min_mw": [0.0] * len(spec.renewables),
        "spinning_reserve_mw": [0.0],
        "tie_factor": [],
        "loss_mw": [0.0] * len(spec.losses),
        "embedded_mw": [relay.size_mw or 0.0 for relay in spec.embedded],
        "interconnector_mw": [0.0] * len(spec.interconnectors),
    }
    if spec.network and spec.network.load_buses:
        usual["bus_load_mw"] = [0.0] * len(spec.network.load_buses)
    limits = {
        "least_mw": [unit.min_output_mw for unit in spec.fleet],
        "most_mw": [unit.max_output_mw for unit in spec.fleet],
        "storage_power_mw": [store.power_mw for store in spec.storage],
        "tie_limit_mw": [tie.limit_mw for tie in spec.ties],
        "branch_rating_mw": [LARGEST] * len(spec.network.branch_names if spec.network else ()),
        "condenser_mva": [unit.rating_mva or unit.max_output_mw for unit in spec.fleet],
    }
    usual |= {need.sets: limits[need.sets] for need in columns if need.sets in limits}
    arrays = {name: np.tile(np.array(row, float), (slots, 1)) for name, row in usual.items()}
    for need, values in columns.items():
        own, values = arrays[need.sets][:, need.item], need.factor * values + 0.0
        tighter = np.maximum if need.sets == "least_mw" else np.minimum
        own[:] = tighter(own, values) if need.sets in limits else values
    must_take = [plant.must_take for plant in spec.renewables]
    arrays["plant_min_mw"] = np.where(must_take, arrays["forecast_mw"], arrays["plant_min_mw"])
    arrays["spinning_reserve_mw"] = arrays["spinning_reserve_mw"][:, 0]
    return Series(**arrays)


def ratings_that_cannot_follow(spec: CaseSpec, series: Series) -> Iterator[str]:
    if spec.security.emergency_rating_fraction:
        for tie, limit_mw in zip(spec.ties, series.tie_limit_mw.T, strict=False):
            if not tie.emergency_rating_mw and (limit_mw != tie.limit_mw).any():
                yield (
                    f"the limit of {tie.name} changes by slot, and emergency_rating_fraction can't "
                    "follow it. Give the tie its emergency_rating_mw"
                )


def _more_demand_than_load(spec: CaseSpec, series: Series) -> Iterator[str]:
    first = len(spec.units) + len(spec.interconnectors)
    sizes_mw = np.array([[demand.max_reserve_mw for demand in spec.demand_response]])
    sizes_mw = series.most_mw[:, first:] if series.most_mw.size else sizes_mw
    for region, load_mw in zip(spec.regions, series.load_mw.T, strict=True):
        there = np.array([demand.region == region.name for demand in spec.demand_response], float)
        if (wrong := sizes_mw @ there > load_mw + 1e-6).any():
            yield (
                f"in slot {wrong.argmax()}, {region.name} has more demand response than load. "
                "Lower it, or give it a column NAME_available_mw"
            )


def conflicts(spec: CaseSpec, series: Series, columns: Mapping[Need, Floats]) -> Iterator[str]:
    """Between columns, or between a column and the case."""
    yield from ratings_that_cannot_follow(spec, series)
    yield from _more_demand_than_load(spec, series)
    for need, values in columns.items():
        name, item, wrong, fault = need.name, need.item, np.zeros(0, bool), ""
        if need.sets == "plant_min_mw":
            wrong, fault = values > series.forecast_mw[:, item], "is above its forecast"
        elif need.sets == "least_mw" and item < len(spec.units):
            least_mw = spec.units[item].min_output_mw
            wrong = (values > 0) & (values < least_mw)
            fault = f"is below min_output_mw ({least_mw:g}), which it can only raise"
        elif need.sets == "interconnector_mw":
            unit = len(spec.units) + item
            wrong, fault = np.zeros(len(values), bool), "is beyond that slot's limit"
            for sign, limit_mw in ((1, series.most_mw), (-1, series.least_mw)):
                wrong |= sign * (values - limit_mw[:, unit]) > 1e-6 if limit_mw.size else False
        elif need.key == "available_column" and need.most_mw > _TOO_LARGE_FOR_SHARES_MW:
            wrong = (values > 0) & (values.max() <= 1) & (need.sets != "condenser_mva")
            fault = "is in MW, but never above 1. For shares, use NAME_available_fraction"
        if wrong.any():
            yield f"in slot {wrong.argmax()}, {name} {fault}"
