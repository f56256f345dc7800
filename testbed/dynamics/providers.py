"""The providers of inertia and reserve: their pools, and what a schedule holds of each."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.network.reduction import LEAST_INERTIA_SHARE


class Pool(NamedTuple):
    """Resources of one region that respond alike, and so merge exactly."""

    region: int
    response: str
    renewable: bool  # its reserve shrinks with the weather
    activation_hz: float


class Providers:
    def __init__(self, case: Case) -> None:
        self.case = case
        spec = case.spec
        first_order = spec.physics.responders == "first-order"
        self.shapes = {
            name: r.first_order() if first_order else r for name, r in spec.responses.items()
        }
        plants = {plant.name for plant in spec.renewables if plant.has_error}
        resources, products = spec.resources, case.products
        hosts = (resources[host] for host in products.hosts)
        product_pools = [
            Pool(case.region_names.index(r.region), name, r.name in plants, hz) if name else None
            for r, name, hz in zip(
                hosts, products.responses, products.activation_hz.tolist(), strict=True
            )
        ]
        self.pools = sorted({pool for pool in product_pools if pool})
        self.pool_region = np.array([pool.region for pool in self.pools], dtype=int)
        self.is_renewable = np.array([pool.renewable for pool in self.pools], dtype=bool)
        # By product.
        self.pool_of = np.array([self.pools.index(it) if it else -1 for it in product_pools])
        self.host_names = [resources[host].name for host in products.hosts]
        self.has_own_gain = (np.arange(len(products.hosts)) < len(resources)) & ~products.is_shaped
        self.has_own_gain &= products.follows_droop | (spec.replay.response == "droop")
        self.has_a_ramp = np.array(
            [bool(n and spec.responses[n].ramp_s) for n in products.responses]
        )
        self.ways = 1 + case.judges_rises  # in which reserve is scheduled; each has its responders
        # These sum products into pools, and the kinetic energy of resources into regions.
        self.pooling = 1.0 * (self.pool_of[:, None] == np.arange(len(self.pools)))
        own_mws = np.array([getattr(r, "kinetic_energy_mws", 0) for r in resources])
        self.installed_mws = case.homes * own_mws[:, None]  # a plant's follows its forecast instead
        left_mws = self.installed_mws * case.survives[:, None]
        self.unit_mws, _, self.storage_mws = (part.T for part in case.by_kind(left_mws.T))
        inertia_s = case.by_kind(case.homes.T * [r.inertia_s for r in resources]).plants.T
        self.plant_s, self.firm_plant_s = inertia_s * case.exposure, inertia_s * (1 - case.exposure)
        self.activation_hz = np.array([pool.activation_hz for pool in self.pools])
        capacity_mw = np.array([plant.capacity_mw for plant in spec.renewables])
        installed_mws = self.unit_mws.sum(0) + self.storage_mws.sum(0) + capacity_mw @ inertia_s
        self.least_mws = LEAST_INERTIA_SHARE * installed_mws

    @cached_property
    def pool_names(self) -> list[str]:
        return [
            f"{self.case.region_names[pool.region]} {pool.response}"
            + (" (renewable)" if pool.renewable else "")
            + (" (fixed droop)" if pool.activation_hz != shape.activation_hz else "")
            for pool, shape in ((pool, self.shapes[pool.response]) for pool in self.pools)
        ]

    def caps_mw(self, slots: Any, online: np.ndarray) -> Floats:
        """The most of each product, with these [slot, unit] online, [slot, product]."""
        case = self.case
        return case.product_cap_mw[slots] * case.from_units(online, 1)[:, case.products.hosts]

    def inertia_and_reserve(self, schedule: Schedule) -> Floats:
        """A schedule's inertia by region, and then its reserve by pool, [slot, region or pool]."""
        share = self.case.storage_inertia_share(schedule)
        energy_mws = schedule.committed @ self.unit_mws + share @ self.storage_mws
        return np.hstack([energy_mws, *(mw @ self.pooling for mw in self.reserves_mw(schedule))])

    def reserves_mw(self, schedule: Schedule) -> list[Floats]:
        """Upward, and downward if that is scheduled; each [slot, product]."""
        return self.pooled_mw(self.response_limits_mw(schedule), schedule.committed)

    def pooled_mw(self, limits_mw: list[Floats], running: np.ndarray) -> list[Floats]:
        """The same from `response_limits_mw`, and the [slot, unit] commitment.

        A fixed droop holds what its headroom and its gain allow, whatever was bought.
        """
        products = self.case.products
        gain = self.case.droop_gain_mw_per_hz[0, products.hosts]
        droop_mw = (
            gain * products.activation_hz * self.case.from_units(running)[..., products.hosts]
        )
        return [
            np.where(products.follows_droop, np.minimum(mw, droop_mw), mw)
            for mw in limits_mw[: self.ways]
        ]

    def response_limits_mw(
        self, schedule: Schedule, slots: slice = np.s_[:], held_mw: list[Floats] | None = None
    ) -> list[Floats]:
        """How far each product can move up, and down, [slot, product]. It may be `held_mw`."""
        case, products = self.case, self.case.products
        up_mw, down_mw = held_mw or products.held_mw(schedule)
        down_mw = down_mw if case.judges_rises else up_mw * ~products.is_block
        if not case.follows_droop.any():
            return [up_mw, down_mw]
        on, output_mw = schedule.committed, schedule.output_mw
        rooms = on * case.most_mw[slots] - output_mw, output_mw - on * case.least_mw[slots]
        rooms_mw = case.from_units(np.array(rooms))[..., products.hosts]
        most_mw = np.where(case.survives[products.hosts], products.stated_mw, 0)
        return [
            np.where(products.follows_droop, room.clip(0, most_mw), held)
            for room, held in zip(rooms_mw, (up_mw, down_mw), strict=True)
        ]

    def gains_mw_per_hz(self, slots: slice, schedule: Schedule) -> Floats:
        """For `droop_events`, [slot, resource]."""
        online = np.where(self.case.follows_droop, self.case.from_units(schedule.committed), 1)
        return self.case.droop_gain_mw_per_hz[slots] * online

    def product_gains(self, droop_gain: Floats, held_mw: Floats) -> Floats:
        """Its resource's droop, or what its contract gives, in MW/Hz, [slot, product]."""
        products = self.case.products
        hz = np.where(products.activation_hz, products.activation_hz, 1)
        return np.where(self.has_own_gain, droop_gain[:, products.hosts], held_mw / hz)
