"""A case's resources and load on its network, and the flows that they cause."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.network import BUS_I, GEN_BUS, PD, QD, VA, VG, VM, Network
from testbed.exceptions import InputError
from testbed.network.power_flow import Circuit


class GridPoint(NamedTuple):
    """One slot's operation."""

    load_mw: Floats  # [region]
    output_mw: Floats  # [resource]
    rating_mva: Floats  # [resource], what is online; for a plant, its available power
    flow_mw: Floats  # [tie]; only those of DC links matter
    tie_fraction: Floats  # [tie], in service
    contingency_mw: Floats  # [region]
    lost_mw: Floats = np.zeros(1)  # [bus], what another loss takes beside its trips
    tripped: Floats = np.zeros(1)  # [resource], 1 for what was online until that loss


class Grid:
    def __init__(self, case: Case, network: Network) -> None:
        self.case, self.network = case, network
        spec, homes = case.spec, np.eye(len(case.region_names))[network.region]
        self.load_mw = homes.T * network.bus[:, PD].clip(min=0)
        spread = np.where(self.load_mw.any(axis=1, keepdims=True), self.load_mw, homes.T)
        self.spread = spread / spread.sum(axis=1, keepdims=True)  # [region, bus]
        self.sites = sparse.vstack([self._site(r.bus, r.region) for r in spec.resources]).tocoo()
        lost = [r.bus for r, stays in zip(spec.resources, case.survives, strict=True) if not stays]
        struck = self._site(lost[0] if lost else spec.design_loss.bus, spec.design_loss.region)
        self.struck = self.spread.copy()  # [region, bus], where a contingency in each would fall
        self.struck[case.contingency_region] = struck.toarray()
        self.held = np.full(len(network.bus), np.nan)
        self.held[network.positions(np.array([u.bus for u in spec.fleet if u.bus is not None]))] = 1
        self.held[network.positions(network.gen[:, GEN_BUS])] = np.where(
            network.gen[:, VG] > 0, network.gen[:, VG], 1
        )
        stated_mva = np.array([getattr(r, "rating_mva", None) or 0 for r in spec.resources])
        self.installed_mva = np.where(stated_mva > 0, stated_mva, case.size_mw)
        self._circuit = lru_cache(16)(self._make_circuit)
        self._tie_factors = lru_cache(16)(self._make_tie_factors)

    def _site(self, bus: int | None, region: str) -> sparse.csr_array:
        """What has no bus is spread over its region like the load."""
        if bus is None:
            return sparse.csr_array(self.spread[[self.case.region_names.index(region)]])
        at = self.network.positions(np.array([bus]))
        return sparse.csr_array(([1.0], ([0], at)), (1, len(self.network.bus)))

    def by_bus(self, values: Floats) -> Floats:
        """Sum [resource] values at their buses. It is much quicker than a sparse product."""
        weights = self.sites.data * values[self.sites.row]
        return np.bincount(self.sites.col, weights, len(self.network.bus)).astype(float, copy=False)

    def at_bus(self, bus: int) -> Floats:
        """One at that bus, [bus]."""
        return 1.0 * (self.network.bus[:, BUS_I] == bus)

    def point(
        self,
        load_mw: Floats,
        output_mw: Floats,
        online: Floats,
        forecast_mw: Floats,
        flow_mw: Floats,
        tie_fraction: Floats,
        contingency_mw: Floats,
    ) -> GridPoint:
        """`online` is the share of each resource that counts; a plant's is of its forecast."""
        rating_mva = self.installed_mva * self.case.survivors(contingency_mw)
        self.case.by_kind(rating_mva).plants[:] = forecast_mw
        direct_mw = flow_mw * self.case.dc_links + 0.0
        return GridPoint(
            load_mw, output_mw, rating_mva * online, direct_mw, tie_fraction, contingency_mw
        )

    def circuit(self, tie_fraction: Floats) -> Circuit:
        return self._circuit(tuple(tie_fraction))

    def _make_circuit(self, tie_fraction: tuple[float, ...]) -> Circuit:
        circuit = Circuit(self.network, self.case.branch_fraction(np.array(tie_fraction)))
        used = np.flatnonzero((self.spread + self.struck).sum(axis=0) + self.sites.sum(axis=0))
        for z, name in enumerate(self.case.region_names):
            buses = used[self.network.region[used] == z]
            if len(firsts := np.unique(circuit.island[buses], return_index=True)[1]) > 1:
                one, other = self.network.bus[buses[firsts[:2]], BUS_I]
                raise InputError(
                    f"no line in service joins buses {one:.0f} and {other:.0f}, so region {name} "
                    "has no one frequency. Give each part to the region that it hangs on"
                )
        return circuit

    def _carried(self, tie_fraction: Floats) -> Floats:
        """The part of each branch's flow that is each tie's, [branch, tie]."""
        in_service = np.maximum(self.circuit(tie_fraction).in_service, 1e-9)
        return self.case.branch_ties * tie_fraction / in_service[:, None]

    def tie_flows_mw(self, branch_mw: Floats, tie_fraction: Floats) -> Floats:
        """Sum the branches' flows over each tie's lines."""
        return branch_mw @ self._carried(tie_fraction)

    def line_flows_mw(self, point: GridPoint) -> Floats:
        """On each tie: a DC link's as scheduled, and any other's as the network routes it."""
        branch_mw = self.circuit(point.tie_fraction).branch_flows_mw(
            self.injections_mva(point).real
        )
        return self.tie_flows_mw(branch_mw, point.tie_fraction) + point.flow_mw * self.case.dc_links

    def tie_factors(self, tie_fraction: Floats) -> Floats:
        """How those flows change with each bus's injection, [bus, tie]."""
        return self._tie_factors(tuple(tie_fraction))

    def _make_tie_factors(self, tie_fraction: tuple[float, ...]) -> Floats:
        return self._circuit(tie_fraction).flow_factors(self._carried(np.array(tie_fraction)))

    def injections_mva(self, point: GridPoint) -> Floats:
        """Complex, [bus]. Reactive load follows its region's active load."""
        taken_mw = point.load_mw + (point.flow_mw * self.case.dc_links) @ self.case.tie_incidence
        stated_mw = self.load_mw.sum(axis=1)
        loading = np.divide(point.load_mw, stated_mw, out=0 * stated_mw, where=stated_mw > 0)
        reactive = self.network.bus[:, QD] * loading[self.network.region]
        return self.by_bus(point.output_mw) - taken_mw @ self.spread - 1j * reactive

    def voltages(
        self, circuit: Circuit, injection_mva: Floats, rating_mva: Floats
    ) -> Floats | None:
        """Every generator bus holds its voltage, and what is online makes up the losses."""
        wanted = injection_mva / self.network.base_mva, self.held, self.by_bus(rating_mva)
        voltage = circuit.solve(*wanted)
        if voltage is None and circuit.ratio.imag.any():  # phase shifts can defeat a flat start
            size, degrees = np.nan_to_num(self.network.bus[:, [VM, VA]]).T
            start = np.where(size > 0, size, 1) * np.exp(1j * np.radians(degrees))
            return circuit.solve(*wanted, start)
        return voltage

    def bears(
        self,
        circuit: Circuit,
        injection_mva: Floats,
        rating_mva: Floats,
        tripped: Floats,
        voltage: Floats,
    ) -> bool:
        """Whether there is still a power flow without the voltage support that has tripped.

        A bus stops holding its voltage with the last resource that was online there.
        """
        if not tripped.any():
            return True
        placed = np.bincount(self.sites.row, minlength=len(rating_mva)) == 1
        lost, left = (self.by_bus(each * placed) > 0 for each in (tripped, rating_mva))
        bare, online_mva = lost & ~left & np.isfinite(self.held), self.by_bus(rating_mva)
        if not bare.any():
            return True
        injection, held = injection_mva / self.network.base_mva, np.where(bare, np.nan, self.held)
        starts = voltage, None
        return any(circuit.solve(injection, held, online_mva, at) is not None for at in starts)


@lru_cache(maxsize=2)
def grid_of(case: Case) -> Grid:
    """One for each case, so that all of a run shares what it works out."""
    if case.network is None:
        raise InputError(f"the case {case.spec.name} has no [network] in use")
    return Grid(case, case.network)


def even_point(case: Case, slot: int, online: Floats) -> GridPoint:
    """Before there is a schedule: renewables first, and the units online equally loaded."""
    load_mw, forecast_mw = case.load_mw[slot].sum(), case.forecast_mw[slot]
    plants_mw = forecast_mw * min(1, load_mw / max(forecast_mw.sum(), 1e-9))
    units_mw = online * [unit.max_output_mw for unit in case.spec.fleet]
    units_mw *= min(1, (load_mw - plants_mw.sum()) / max(units_mw.sum(), 1e-9))
    output_mw = case.from_units(units_mw) + case.among_resources(plants_mw)
    present, ties = case.from_units(online, others=1), np.ones(len(case.spec.ties))
    return grid_of(case).point(
        case.load_mw[slot], output_mw, present, forecast_mw, 0 * ties, ties, case.contingency_mw
    )
