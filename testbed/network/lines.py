"""The branches' flows against their ratings, in a DC power flow: intact, and after each outage."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.base import LARGEST
from testbed.case.model import Case
from testbed.case.network import RATE_A
from testbed.network.grid import grid_of

INTACT = -1  # in place of an outage
ROUNDING = 1e-3  # of a rating; a schedule's last digits may explain so much

_SPLITS = 1e-8  # of a transfer between a branch's ends; with less on other paths, there are none
_LEAST_RATING_MW = 0.01  # in place of none at all, so that a flow is some multiple of it
_VALUES_AT_ONCE = 2_000_000  # bounds the memory


class BranchFlows(NamedTuple):
    """Each is [row]."""

    slot: Ints
    branch: Ints
    outage: Ints
    flow_mw: Floats  # from the branch's first bus
    rating_mw: Floats

    @property
    def loading(self) -> Floats:
        return np.abs(self.flow_mw) / self.rating_mw

    def at(self, rows: Any) -> "BranchFlows":
        return BranchFlows(*(part[rows] for part in self))

    @classmethod
    def joined(cls, parts: list["BranchFlows"]) -> "BranchFlows":
        """In order of slot, and then the most loaded first."""
        none = cls(*np.zeros((3, 0), int), *np.zeros((2, 0)))
        whole = cls(*map(np.concatenate, zip(none, *parts, strict=True)))
        return whole.at(np.lexsort([-whole.loading, whole.slot]))

    def worst_of_each(self) -> "BranchFlows":
        """Of joined rows: for a slot and a branch, the intact one and its worst outage."""
        keys = np.column_stack([self.slot, self.branch, self.outage == INTACT])
        return self.at(np.sort(np.unique(keys, axis=0, return_index=True)[1]))


class RatedLines:
    def __init__(self, case: Case, tie_fraction: tuple[float, ...] | None = None) -> None:
        """With that share of each tie in service, or all."""
        self._case, self._grid, self._settings = case, grid_of(case), case.spec.network
        assert self._settings
        self._network = network = self._grid.network
        self._circuit = self._grid.circuit(np.array(tie_fraction or [1.0] * len(case.spec.ties)))
        usual, later = (
            network.branch[:, RATE_A + "ABC".index(it)]
            for it in ("A", self._settings.rating_after_outage)
        )
        # [intact or after an outage, branch]
        ratings_mw = np.array([usual, np.where(later > 0, later, usual)]) * self._circuit.in_service
        self.rating_mw = np.where(ratings_mw > 0, ratings_mw, np.inf)
        self.idle_mw = self._circuit.branch_flows_mw(np.zeros(len(network.bus)))  # by phase shifts

    def ratings_mw(self, slots: Ints) -> Floats:
        """[intact or after an outage, branch, slot]. A series scales both of a branch's ratings."""
        stated_mw, usual_mw = self._case.series.branch_rating_mw, self._network.branch[:, RATE_A]
        if not stated_mw.size:
            return np.broadcast_to(self.rating_mw[..., None], (*self.rating_mw.shape, len(slots)))
        stated_mw = stated_mw[slots].clip(min=_LEAST_RATING_MW).T
        return np.where(
            np.isfinite(self.rating_mw[0, :, None]),
            self.rating_mw[..., None] * np.minimum(stated_mw / usual_mw.clip(1e-9)[:, None], 1),
            np.where(stated_mw < LARGEST, stated_mw, np.inf),
        )

    @cached_property
    def names(self) -> list[str]:
        """The case's own, or else each branch's buses, with a number for a parallel one."""
        assert self._settings
        if len(self._settings.branch_names) == len(self.idle_mw):
            return list(self._settings.branch_names)
        names, seen = [], Counter[frozenset[float]]()
        for start, end in self._network.branch[:, :2].tolist():
            seen[key := frozenset((start, end))] += 1
            names.append(f"{start:.0f}-{end:.0f}" + f" ({seen[key]})" * (seen[key] > 1))
        return names

    def in_words(self, branch: int, outage: int) -> str:
        after = "" if outage == INTACT else f" after the outage of {self.names[outage]}"
        return f"branch {self.names[branch]}{after}"

    @cached_property
    def by_link(self) -> Floats:
        """What a MW on each DC link injects, [tie, bus]."""
        grid, case = self._grid, self._case
        injected = np.zeros((len(case.spec.ties), len(self._network.bus)))
        for k in np.flatnonzero(case.dc_links):
            buses = case.spec.ties[k].from_bus, case.spec.ties[k].to_bus
            for sign, bus, region in zip((-1, 1), buses, case.tie_ends[k], strict=True):
                injected[k] += sign * (grid.spread[region] if bus is None else grid.at_bus(bus))
        return injected

    def moved_load_mw(self, slots: Ints) -> Floats:
        """What the buses with a load series of their own add to an even spread, [slot, bus]."""
        assert self._settings
        moved_mw = np.zeros((len(slots), len(self._network.bus)))
        if buses := self._settings.load_buses:
            at, own_mw = self._network.positions(np.array(buses)), self._case.series.bus_load_mw
            moved_mw[:, at] = own_mw[slots]
            moved_mw -= own_mw[slots] @ self._grid.spread[self._network.region[at]]
        return moved_mw

    def injections_mw(
        self, slots: Ints, output_mw: Floats, load_mw: Floats, flow_mw: Floats
    ) -> Floats:
        """[slot, bus]. What an island has too much or too little is spread like its load."""
        grid, island = self._grid, self._circuit.island
        injected_mw = output_mw @ grid.sites - load_mw @ grid.spread + flow_mw @ self.by_link
        injected_mw -= self.moved_load_mw(slots)
        members, weights = np.eye(island.max() + 1)[island], np.abs(load_mw) @ grid.spread + 1e-9
        return injected_mw - weights * (injected_mw @ members / (weights @ members))[:, island]

    def beyond(
        self,
        loading: float,
        with_outages: bool,
        output_mw: Floats,
        load_mw: Floats,
        flow_mw: Floats,
        slots: Ints | None = None,
    ) -> BranchFlows:
        """The flows above this share of their rating, in some slots or all.

        The arrays are [slot, resource], [slot, region] and [slot, tie], for every slot.
        """
        slots, found = np.arange(len(load_mw)) if slots is None else slots, []
        size = max(_VALUES_AT_ONCE // max(len(self.idle_mw), 1), 1)
        for own in np.split(slots, range(size, len(slots), size)):
            injected_mw = self.injections_mw(own, output_mw[own], load_mw[own], flow_mw[own])
            flows_mw = self._circuit.carried_mw(injected_mw.T) + self.idle_mw[:, None]
            intact_mw, later_mw = self.ratings_mw(own)
            branch, at = np.nonzero(np.abs(flows_mw) > loading * intact_mw)
            outage, rating_mw = np.full(len(at), INTACT), intact_mw[branch, at]
            found.append(BranchFlows(own[at], branch, outage, flows_mw[branch, at], rating_mw))
            found += self._after_outages(own, flows_mw, later_mw, loading) if with_outages else []
        return BranchFlows.joined(found).worst_of_each()

    def _after_outages(
        self, slots: Ints, flows_mw: Floats, rating_mw: Floats, loading: float
    ) -> Iterator[BranchFlows]:
        """Only the pairs that their largest flows could overload are worked out by slot."""
        most_mw, allowed_mw = np.abs(flows_mw).max(axis=1), loading * rating_mw
        live = np.flatnonzero(self._circuit.in_service)
        size = max(_VALUES_AT_ONCE // max(flows_mw.size // 8, len(most_mw), 1), 1)
        for outages in np.split(live, range(size, len(live), size)):
            factors = self._outage_factors(outages)
            reach_mw = most_mw[:, None] + np.abs(factors) * most_mw[outages]
            branch, k = np.nonzero(reach_mw > allowed_mw.min(axis=1, keepdims=True))
            after_mw = flows_mw[branch] + factors[branch, k, None] * flows_mw[outages[k]]
            pair, at = np.nonzero(np.abs(after_mw) > allowed_mw[branch])
            places = slots[at], branch[pair], outages[k[pair]]
            found = BranchFlows(*places, after_mw[pair, at], rating_mw[branch[pair], at])
            yield BranchFlows.joined([found]).worst_of_each()

    def _outage_factors(self, outages: Ints) -> Floats:
        """The LODF, [branch, outage]. NaN for one that splits the network, which is a loss."""
        each, transfers = np.arange(len(outages)), np.zeros((len(self._network.bus), len(outages)))
        np.add.at(transfers, (self._circuit.ends[outages], each[:, None]), [1, -1])
        carried = self._circuit.carried_mw(transfers)
        elsewhere = 1 - carried[outages, each]
        factors = carried / np.where(np.abs(elsewhere) < _SPLITS, np.nan, elsewhere)
        factors[outages, each] = -1
        return factors

    def factors(self, branch: int, outage: int) -> tuple[Floats, float]:
        """A flow as the PTDF, [bus], of injections that balance, and the flow without any."""
        weights = np.zeros(len(self.idle_mw))
        weights[branch] = 1
        if outage != INTACT:
            weights[outage] = self._outage_factors(np.array([outage]))[branch, 0]
        return self._circuit.flow_factors(weights), float(weights @ self.idle_mw)


lines_of = lru_cache(maxsize=2)(RatedLines)
