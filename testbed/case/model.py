"""A case: what its file says, joined with its time series."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.equipment import Resource
from testbed.case.network import Network
from testbed.case.products import Products
from testbed.case.resources import KINDS, ByKind
from testbed.case.schedule import Schedule
from testbed.case.spec import CaseSpec
from testbed.case.storage import Stores
from testbed.case.topology import Topology
from testbed.words import counted


class Series(NamedTuple):
    load_mw: Floats  # [slot, region]
    forecast_mw: Floats  # [slot, plant]
    plant_min_mw: Floats  # [slot, plant]
    spinning_reserve_mw: Floats  # [slot], required of the units together
    tie_factor: Floats  # [slot, tie] on the stated coefficients; no columns where those hold
    # Each has no columns, or a column of zeros for an entry that names none.
    loss_mw: Floats = np.zeros((0, 0))  # [slot, listed loss]
    interconnector_mw: Floats = np.zeros((0, 0))  # [slot, interconnector]
    # Limits that change by slot. Each is empty where none of its kind does; `Case` fills it in.
    least_mw: Floats = np.zeros((0, 0))  # [slot, unit], while committed
    most_mw: Floats = np.zeros((0, 0))  # [slot, unit]
    storage_power_mw: Floats = np.zeros((0, 0))  # [slot, store]
    tie_limit_mw: Floats = np.zeros((0, 0))  # [slot, tie]
    embedded_mw: Floats = np.zeros((0, 0))  # [slot, embedded]
    condenser_mva: Floats = np.zeros((0, 0))  # [slot, unit]; a condenser with none is out
    bus_load_mw: Floats = np.zeros((0, 0))  # [slot, bus of `network.load_buses`]
    branch_rating_mw: Floats = np.zeros((0, 0))  # [slot, branch]; LARGEST where none is stated

    def during(self, first: int, stop: int) -> "Series":
        return Series(*(values[first:stop] for values in self))


class Origin(NamedTuple):
    """What a case was read from, beside the files that its settings name."""

    fleet_tables: tuple[Path, ...] = ()
    in_memory: tuple[Path, ...] = ()  # stand-ins for DataFrames, under the names in the settings
    seen: tuple[str, ...] = ()  # series whose unused columns have had their warning
    times_read: tuple[str, ...] = ()  # a sentence for each table of the series
    from_preset: tuple[str, ...] = ()  # each value, with the standing of its source


@dataclass(frozen=True, eq=False)
class Case(Topology):
    """A checked case. Make one with `load_case`, `build_case` or `change_case`."""

    spec: CaseSpec
    series: Series
    source: Path | None = None  # the case file; None for a case that has none
    network: Network | None = None
    origin: Origin = Origin()  # noqa: RUF009 (a tuple)
    first_slot: int = 0  # of the rest of a day: the number that its slot 0 has in the whole day

    def __repr__(self) -> str:
        spec = self.spec
        parts = spec.regions, spec.units, spec.renewables, spec.storage, self.load_mw
        counts = map(counted, map(len, parts), ("region", "unit", "plant", "store", "slot"))
        return f"<Case {spec.name!r}: {', '.join(counts)}>"

    @property
    def judges_rises(self) -> bool:
        return self.spec.security.zenith_limit_hz is not None

    @property
    def has_one_loss(self) -> bool:
        """Whether only the contingency is tested, and only for falling frequency."""
        return not (self.spec.losses or self.spec.security.losses == "n-1" or self.judges_rises)

    @cached_property
    def follows_droop(self) -> Bools:
        """True for a governor that responds whatever was bought, [resource]."""
        spec = self.spec
        units = [spec.follows_droop(spec.responses.get(u.response or "")) for u in spec.units]
        return np.array(units + [False] * (len(spec.resources) - len(units)))

    @cached_property
    def fixed_output_mw(self) -> Floats:
        """Of demand response and of an interconnector with a column, else NaN, [slot, unit]."""
        fixed_mw = np.full((self.slots, len(self.spec.fleet)), np.nan)
        fixed_mw[:, len(self.spec.units) + len(self.spec.interconnectors) :] = 0
        for index, link in enumerate(self.spec.interconnectors):
            if link.column:
                fixed_mw[:, len(self.spec.units) + index] = self.series.interconnector_mw[:, index]
        return fixed_mw

    def _by_slot(self, stated_mw: Floats, usual_mw: list[float]) -> Floats:
        return stated_mw if stated_mw.size else np.tile(np.array(usual_mw, float), (self.slots, 1))

    @cached_property
    def least_mw(self) -> Floats:
        """Of a unit that is committed, [slot, unit]."""
        return self._by_slot(self.series.least_mw, [u.min_output_mw for u in self.spec.fleet])

    @cached_property
    def most_mw(self) -> Floats:
        """Of its output plus reserve, [slot, unit]."""
        return self._by_slot(self.series.most_mw, [u.max_output_mw for u in self.spec.fleet])

    @cached_property
    def in_service(self) -> Bools:
        """False where a unit has too little available to run, [slot, unit]."""
        fleet = self.spec.fleet
        can_run = np.where(
            [not unit.max_output_mw for unit in fleet],
            self._by_slot(self.series.condenser_mva, [1] * len(fleet)) > 0,
            (self.most_mw > 0) & (self.most_mw >= self.least_mw),
        )
        return can_run | (np.arange(len(fleet)) >= len(self.spec.units))

    @cached_property
    def storage_power_mw(self) -> Floats:
        """[slot, store]"""
        return self._by_slot(self.series.storage_power_mw, [s.power_mw for s in self.spec.storage])

    @cached_property
    def embedded_mw(self) -> Floats:
        """What each of its relays would trip, [slot, embedded]."""
        return self._by_slot(self.series.embedded_mw, [e.size_mw or 0 for e in self.spec.embedded])

    @cached_property
    def stores(self) -> Stores:
        return Stores(self.spec.storage)

    @cached_property
    def synchronous_stores(self) -> Bools:
        """[store]"""
        return np.array([store.synchronous for store in self.spec.storage], bool)

    @cached_property
    def tie_limit_mw(self) -> Floats:
        """Of the scheduled flow, [slot, tie]. Ties that only couple come last, and have none."""
        limit_mw = self._by_slot(np.zeros(0), [tie.limit_mw for tie in self.spec.ties])
        if (stated_mw := self.series.tie_limit_mw).size:
            limit_mw[:, : stated_mw.shape[1]] = stated_mw
        return limit_mw

    @property
    def load_mw(self) -> Floats:
        return self.series.load_mw

    @property
    def forecast_mw(self) -> Floats:
        return self.series.forecast_mw

    @property
    def with_a_sized_contingency(self) -> CaseSpec:
        """Its spec, with the same contingency under any other load."""
        contingency = self.spec.contingency
        if not contingency or contingency.peak_load_fraction is None:
            return self.spec
        sized = {"peak_load_fraction": None, "size_mw": float(self.contingency_mw.sum())}
        return self.spec.model_copy(update={"contingency": contingency.model_copy(update=sized)})

    def during(self, first: int, stop: int) -> "Case":
        """Some of its slots, with the whole day's contingency."""
        day = self.spec.day.model_copy(
            update={"start": self.slot_start(first), "end": self.slot_start(stop)}
        )
        spec = self.with_a_sized_contingency.model_copy(update={"day": day})
        return Case(spec, self.series.during(first, stop), None, self.network)

    @property
    def slots(self) -> int:
        return len(self.load_mw)

    @property
    def slot_h(self) -> float:
        return self.spec.day.slot_minutes / 60

    def slot_start(self, slot: int) -> datetime:
        """On the case's own clock."""
        day = self.spec.day
        start = day.start.astimezone(UTC) + timedelta(minutes=slot * day.slot_minutes)
        return start.astimezone(ZoneInfo(day.timezone) if day.timezone else day.start.tzinfo)

    @property
    def spans_days(self) -> bool:
        """Whether it is longer than a day, even one on which the clocks go back."""
        return (self.first_slot + self.slots) * self.slot_h > 25

    def slot_time(self, slot: int) -> str:
        """Its start as people read it, with the date where the time alone is ambiguous."""
        return self.slot_start(slot).strftime("%Y-%m-%d %H:%M" if self.spans_days else "%H:%M")

    def slot_label(self, slot: int) -> str:
        return f"slot {self.first_slot + slot} ({self.slot_time(slot)})"

    def membership(self, resources: tuple[Resource, ...]) -> Floats:
        """A [resource, region] matrix of ones and zeros that sums resources into regions."""
        return np.eye(len(self.region_names))[
            [self.region_names.index(r.region) for r in resources]
        ]

    @cached_property
    def homes(self) -> Floats:
        """The membership of all resources."""
        return self.membership(self.spec.resources)

    @cached_property
    def size_mw(self) -> Floats:
        """Of each resource."""
        kinds = ((getattr(self.spec, kind.members), kind.size) for kind in KINDS.values())
        return np.array([getattr(each, size) for members, size in kinds for each in members])

    @cached_property
    def can_draw(self) -> Bools:
        """True for a resource whose output can be negative, [resource]."""
        draws = self.from_units(np.array([unit.min_output_mw < 0 for unit in self.spec.fleet])) > 0
        self.by_kind(draws).stores[:] = True
        return draws

    def output_range_mw(self, slots: slice | int = np.s_[:]) -> tuple[Floats, Floats]:
        """The least output while online, and the most with reserve, each [slot, resource]."""
        power_mw = self.storage_power_mw[slots]
        return (
            np.hstack([self.least_mw[slots], self.series.plant_min_mw[slots], -power_mw]),
            np.hstack([self.most_mw[slots], self.forecast_mw[slots], power_mw]),
        )

    @cached_property
    def kind_and_position(self) -> list[tuple[str, int]]:
        """Of each resource: its key in `KINDS`, and its position among that kind."""
        sizes = {prefix: len(getattr(self.spec, kind.members)) for prefix, kind in KINDS.items()}
        return [(prefix, position) for prefix, size in sizes.items() for position in range(size)]

    def by_kind(self, values: np.ndarray) -> ByKind:
        """Split a last axis of resources."""
        stores = len(self.spec.storage)
        return ByKind.of(values, len(self.homes) - len(self.spec.renewables) - stores, stores)

    def from_units(self, by_unit: np.ndarray, others: float = 0.0) -> Floats:
        """From [..., unit] to [..., resource]."""
        values = np.full((*by_unit.shape[:-1], len(self.homes)), others, float)
        self.by_kind(values).units[:] = by_unit
        return values

    def among_resources(self, by_plant: Floats) -> Floats:
        """From [..., plant] to [..., resource], with zeros for the others."""
        values = np.zeros((*by_plant.shape[:-1], len(self.homes)))
        self.by_kind(values).plants[:] = by_plant
        return values

    @cached_property
    def exposure(self) -> Floats:
        """A [plant, region] matrix that sums the plants on which errors fall."""
        plants = self.spec.renewables
        return self.membership(plants) * np.array([plant.has_error for plant in plants])[:, None]

    @cached_property
    def region_forecast_mw(self) -> Floats:
        """Of the plants with an error, [slot, region]."""
        return self.forecast_mw @ self.exposure

    @cached_property
    def region_capacity_mw(self) -> Floats:
        """Of the plants with an error, [region]."""
        return np.array([plant.capacity_mw for plant in self.spec.renewables]) @ self.exposure

    @cached_property
    def contingency_region(self) -> int:
        return self.region_names.index(self.spec.design_loss.region)

    @cached_property
    def tests(self) -> int:
        """How many claims a verdict makes: each region and each rated tie, in every slot."""
        return self.slots * (len(self.region_names) + len(self.rated_ties))

    @cached_property
    def survives(self) -> Bools:
        """False for the unit that is the contingency, [resource]."""
        return np.array([r.name != self.spec.design_loss.unit for r in self.spec.resources])

    def survivors(self, contingency_mw: Floats) -> Bools:
        """That unit is back if the loss, [region], is switched off or moved elsewhere."""
        return self.survives | (contingency_mw[self.contingency_region] <= 0)

    @cached_property
    def contingency_mw(self) -> Floats:
        """The design loss, [region]."""
        contingency, region = self.spec.design_loss, self.contingency_region
        loss_mw = np.zeros(len(self.region_names))
        if contingency.size_mw is not None:
            loss_mw[region] = contingency.size_mw
        elif contingency.peak_load_fraction is None:
            loss_mw[region] = self.spec.fleet[self.survives.argmin()].max_output_mw
        else:
            loss_mw[region] = contingency.peak_load_fraction * self.load_mw[:, region].max()
        return loss_mw

    @cached_property
    def rocof_limits(self) -> list[float]:
        """The case's, and then each wider one that a listed loss has."""
        usual = self.spec.security.rocof_limit_hz_per_s
        return sorted({usual, *(max(x.rocof_limit_hz_per_s or 0, usual) for x in self.spec.losses)})

    @cached_property
    def inertial_power_mw(self) -> Floats:
        """What each store's inertia must give while frequency falls at the RoCoF limit, [store]."""
        spec = self.spec
        per_mws = 2 * spec.security.rocof_limit_hz_per_s / spec.nominal_hz
        energy_mws = np.array([store.kinetic_energy_mws for store in spec.storage])
        return per_mws * energy_mws * ~self.synchronous_stores

    def storage_inertia_share(
        self, schedule: Schedule, slots: slice = np.s_[:], rocof_hz_per_s: float | None = None
    ) -> Floats:
        """What counts of each store's inertia, by its headroom or its running, [slot, store]."""
        power_mw, usual = self.storage_power_mw[slots], self.rocof_limits[0]
        needed_mw = self.inertial_power_mw * ((rocof_hz_per_s or usual) / usual)
        used_mw = schedule.storage_output_mw + schedule.storage_reserve_mw
        if self.judges_rises:
            used_mw = np.maximum(
                used_mw, schedule.storage_down_reserve_mw - schedule.storage_output_mw
            )
        share = 1 - (used_mw + needed_mw - power_mw).clip(min=0) / np.maximum(needed_mw, 1e-9)
        # A trace of headroom is only the schedule's rounding.
        share = np.where(needed_mw > 0, share * (share > 1e-4), 1)
        return np.where(self.synchronous_stores, schedule.storage_running * (power_mw > 0), share)

    @cached_property
    def droop_gain_mw_per_hz(self) -> Floats:
        """What each resource's own droop gives in each slot, [slot, resource]; 0 if it has none."""
        spec, rating_mw = self.spec, np.tile(self.size_mw, (self.slots, 1))
        self.by_kind(rating_mw).plants[:] = self.forecast_mw
        per_hz = [bool(r.response) / (r.droop_fraction * spec.nominal_hz) for r in spec.resources]
        return rating_mw * per_hz

    @cached_property
    def products(self) -> Products:
        return Products(self.spec, self.follows_droop)

    @cached_property
    def _room_mw(self) -> Floats:
        """[slot, resource]"""
        units_mw = (self.most_mw - self.least_mw) * self.in_service
        plants_mw = self.forecast_mw - self.series.plant_min_mw
        return np.hstack([units_mw, plants_mw, self.storage_power_mw]) * self.survives

    @cached_property
    def product_cap_mw(self) -> Floats:
        """The most that can be held of each product either way, [slot, product]."""
        return self.products.caps_mw(self.droop_gain_mw_per_hz, self._room_mw)

    @cached_property
    def reserve_cap_mw(self) -> Floats:
        """The same for all of a resource's products together, [slot, resource]."""
        return np.minimum(self.products.summed(self.product_cap_mw), self._room_mw)
