"""A case's reserve products, as arrays."""

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.equipment import Storage
from testbed.case.schedule import Schedule
from testbed.case.spec import CaseSpec


class Products:
    """One for each resource, with a response or not, and then one for each further offer.

    Arrays are [product] unless stated.
    """

    def __init__(self, spec: CaseSpec, follows_droop: Bools) -> None:
        resources, (hosts, terms) = spec.resources, zip(*spec.products, strict=True)
        shapes = [spec.responses.get(each.response or "") for each in terms]
        self.hosts, self._resources = np.array(hosts), len(resources)
        self.responses: list[str | None] = [each.response for each in terms]
        self.of: list[list[int]] = [[] for _ in resources]  # by resource, its own first
        for product, host in enumerate(hosts):
            self.of[host].append(product)
        self.follows_droop = follows_droop[self.hosts]
        self.is_block = np.array([bool(shape and shape.trigger) for shape in shapes])
        self.is_shaped = self.is_block | [bool(shape and shape.curve) for shape in shapes]
        always = {it.name for it in spec.demand_response if it.always_held}
        self.is_always_held = np.array([resources[host].name in always for host in hosts])
        pumped = np.array([isinstance(r, Storage) and r.synchronous for r in resources])
        self.trips_pumps = self.is_block & pumped[self.hosts]
        self.stated_mw = np.array(
            [np.inf if each.max_reserve_mw is None else each.max_reserve_mw for each in terms]
        )
        # For how long a store must have the energy.
        minutes = [(shape and shape.sustain_minutes) or spec.day.slot_minutes for shape in shapes]
        self.backing_h = np.divide(minutes, 60) * ~self.trips_pumps
        # The deviation that calls for all of it; 0 without a response. A fixed droop has no such
        # point, so its reserve is what it gives at the widest limit.
        stated_hz = np.array([shape.activation_hz if shape else 0.0 for shape in shapes])
        limits = spec.security
        widest_hz = min(max(limits.nadir_limit_hz, limits.zenith_limit_hz or 0), spec.collapse_hz)
        self.activation_hz = np.where(self.follows_droop & (stated_hz > 0), widest_hz, stated_hz)
        # Per MW and hour, [up or down, product]. What responds anyway is not paid for.
        up = [each.reserve_cost_per_mwh for each in terms]
        down = [each.down_reserve_cost_per_mwh for each in terms]
        down = [usual if own is None else own for usual, own in zip(up, down, strict=True)]
        self.prices = np.array([up, down], float) * ~self.follows_droop

    @property
    def offer_hosts(self) -> np.ndarray:
        return self.hosts[self._resources :]

    def summed(self, amounts: Floats) -> Floats:
        """From [..., product] to [..., resource]."""
        total = amounts[..., : self._resources].copy()
        for offer, host in enumerate(self.offer_hosts, start=self._resources):
            total[..., host] += amounts[..., offer]
        return total

    def caps_mw(self, droop_gain_mw_per_hz: Floats, room_mw: Floats) -> Floats:
        """From two [slot, resource] arrays, the most of each product either way, [slot, product].

        A stated cap replaces the droop's, unless the governor follows its droop regardless.
        """
        droop_mw = droop_gain_mw_per_hz[:, self.hosts] * self.activation_hz
        is_stated = np.isfinite(self.stated_mw) & (self.activation_hz > 0)
        free = (is_stated | self.is_shaped) & ~self.follows_droop
        cap_mw = np.minimum(np.where(free, np.inf, droop_mw), self.stated_mw)
        return np.minimum(cap_mw, room_mw[:, self.hosts])

    def offer_shares(self, offers_mw: Floats, total_mw: Floats) -> Floats:
        """As a schedule states them, from [slot, offer] and [slot, resource] amounts."""
        return offers_mw / np.maximum(total_mw[:, self.offer_hosts], 1e-9)

    def held_mw(self, schedule: Schedule) -> list[Floats]:
        """Upward and downward, each [..., product]."""
        held = []
        for total_mw, shares in (
            (schedule.all_reserve_mw, schedule.offer_share),
            (schedule.all_down_reserve_mw, schedule.offer_down_share),
        ):
            offers_mw = total_mw[..., self.offer_hosts] * shares
            own_mw = self.summed(np.concatenate([total_mw, -offers_mw], axis=-1)).clip(min=0)
            held.append(np.concatenate([own_mw, offers_mw], axis=-1))
        return held
