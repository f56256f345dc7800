"""A case's resources and load on its network, and the reduction at a slot's operating point."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from testbed.arrays import Floats
from testbed.case.equipment import Resource
from testbed.case.model import Case
from testbed.case.network import BUS_I, GEN_BUS, PD, PG, QD, VG, Network
from testbed.dynamics.power_flow import Circuit
from testbed.dynamics.reduction import Machines, Reduced, holds_together, reduce
from testbed.errors import InputError

# A region with nothing online has no frequency of its own. It is simulated with this share of
# its installed kinetic energy, which leaves it to follow its ties.
LEAST_INERTIA_SHARE = 0.01

# The power flow has no reactive limits. What a machine could not give stays a constant injection.
_REACTIVE_PU = -0.3, 0.6
_SANE_LOSS_FACTORS = 0.5, 1.6  # beyond these the point is close to voltage collapse
_LOADINGS = 1, 0.9, 0.75, 0.5, 0.25  # tried in turn, before the idle network
_REMEMBERED_PER_SLOT = 3


class Point(NamedTuple):
    """One slot's operation."""

    load_mw: Floats  # [region]
    output_mw: Floats  # [resource]
    rating_mva: Floats  # [resource], what is online; for a plant, its available power
    flow_mw: Floats  # [tie]; only those of DC links matter
    tie_fraction: Floats  # [tie], in service
    contingency_mw: Floats  # [region]


@dataclass(frozen=True, eq=False)
class Coupling(Reduced):
    machine_buses: Floats  # [region, bus], where a region's machines are, by their inertia
    eased: bool  # no sound power flow was found, so it is that of a lighter loading


class Grid:
    def __init__(self, case: Case, network: Network) -> None:
        self.case, self.network = case, network
        spec, homes = case.spec, np.eye(len(case.region_names))[network.region]
        self.load_mw = homes.T * network.bus[:, PD].clip(min=0)
        spread = np.where(self.load_mw.any(axis=1, keepdims=True), self.load_mw, homes.T)
        self.spread = spread / spread.sum(axis=1, keepdims=True)  # [region, bus]
        self.sites = sparse.vstack([self._site(r.bus, r.region) for r in spec.resources]).tocoo()
        lost = [r.bus for r, stays in zip(spec.resources, case.survives, strict=True) if not stays]
        struck = self._site(lost[0] if lost else spec.contingency.bus, spec.contingency.region)
        self.struck = self.spread.copy()  # [region, bus], where a contingency in each would fall
        self.struck[case.region_names.index(spec.contingency.region)] = struck.toarray()
        self._places = sparse.vstack([self.sites, sparse.csr_array(self.spread), struck]).tocsr()
        self.held = np.full(len(network.bus), np.nan)
        self.held[network.positions(np.array([u.bus for u in spec.units if u.bus is not None]))] = 1
        self.held[network.positions(network.gen[:, GEN_BUS])] = np.where(
            network.gen[:, VG] > 0, network.gen[:, VG], 1
        )
        self.installed_mva = np.array(
            [unit.rating_mva or unit.max_output_mw for unit in spec.units]
            + [plant.capacity_mw for plant in spec.renewables]
            + [store.power_mw for store in spec.storage]
        )
        self._homes = case.membership(spec.resources)
        self._inertia_s = np.array([resource.inertia_s for resource in spec.resources])
        self._circuit = lru_cache(4)(self._make_circuit)
        self._tie_factors = lru_cache(4)(self._make_tie_factors)
        self._remembered = lru_cache(_REMEMBERED_PER_SLOT * case.slots)(self._couple)

    def _site(self, bus: int | None, region: str) -> sparse.csr_array:
        """What has no bus is spread over its region like the load."""
        if bus is None:
            return sparse.csr_array(self.spread[[self.case.region_names.index(region)]])
        at = self.network.positions(np.array([bus]))
        return sparse.csr_array(([1.0], ([0], at)), (1, len(self.network.bus)))

    @cached_property
    def _data(self) -> list[Floats]:
        """Each resource's resistance, reactances and time constants, as `Machines` has them."""
        rows = [_machine_data(self.case, resource) for resource in self.case.spec.resources]
        return [np.array(column, dtype=float) for column in zip(*rows, strict=True)]

    def circuit(self, tie_fraction: Floats) -> Circuit:
        return self._circuit(tuple(tie_fraction))

    def _make_circuit(self, tie_fraction: tuple[float, ...]) -> Circuit:
        return Circuit(self.network, self.case.branch_fraction(np.array(tie_fraction)))

    def tie_factors(self, tie_fraction: Floats) -> Floats:
        """The flow on each tie's lines for each bus's injection, without losses, [bus, tie]."""
        return self._tie_factors(tuple(tie_fraction))

    def _make_tie_factors(self, tie_fraction: tuple[float, ...]) -> Floats:
        circuit = self._circuit(tie_fraction)
        carried = (
            self.case.branch_ties * tie_fraction / np.maximum(circuit.in_service, 1e-9)[:, None]
        )
        return circuit.flow_factors(carried)

    def injections_mva(self, point: Point) -> Floats:
        """Complex, [bus]. Reactive load follows its region's active load."""
        direct = np.array([not tie.couples for tie in self.case.spec.ties])
        taken_mw = point.load_mw + (point.flow_mw * direct) @ self.case.tie_incidence
        stated_mw = self.load_mw.sum(axis=1)
        loading = np.divide(point.load_mw, stated_mw, out=0 * stated_mw, where=stated_mw > 0)
        reactive = self.network.bus[:, QD] * loading[self.network.region]
        return point.output_mw @ self.sites - taken_mw @ self.spread - 1j * reactive

    def voltages(
        self, circuit: Circuit, injection_mva: Floats, rating_mva: Floats
    ) -> Floats | None:
        """Every generator bus holds its voltage, and what is online makes up the losses."""
        return circuit.solve(
            injection_mva / self.network.base_mva, self.held, rating_mva @ self.sites
        )

    def couple(self, point: Point) -> Coupling:
        """Just after the contingency. Losses outgrow flows, so that errs on the safe side."""
        return self._remembered(tuple(np.asarray(part, float).tobytes() for part in point))

    def _couple(self, key: tuple[bytes, ...]) -> Coupling:
        point = Point(*map(np.frombuffer, key))
        circuit = self.circuit(point.tie_fraction)
        injection_mva = self.injections_mva(point) - point.contingency_mw @ self.struck
        return self._reduce(circuit, injection_mva, point.output_mw, point.rating_mva)

    def at_its_own_point(self) -> Coupling:
        """With the network file's own load and generation, and every resource online in full."""
        network, buses = self.network, len(self.network.bus)
        made_mw = np.bincount(network.positions(network.gen[:, GEN_BUS]), network.gen[:, PG], buses)
        loading = made_mw / np.maximum(self.installed_mva @ self.sites, 1e-9)
        return self._reduce(
            self.circuit(np.ones(len(self.case.spec.ties))),
            made_mw - network.bus[:, PD] - 1j * network.bus[:, QD],
            self.installed_mva * (self.sites @ loading.clip(-1, 1)),
            self.installed_mva,
        )

    def _reduce(
        self, circuit: Circuit, injection_mva: Floats, output_mw: Floats, rating_mva: Floats
    ) -> Coupling:
        nominal_hz, least_mva = self.case.spec.nominal_hz, LEAST_INERTIA_SHARE * self.installed_mva
        empty = (self._inertia_s * (rating_mva - least_mva)) @ self._homes < 0
        rating_mva = np.maximum(rating_mva, least_mva * (self._homes @ empty))
        idle = self._machines(0 * output_mw, rating_mva, 0 * injection_mva)
        self._refuse_split_regions(circuit, idle)
        weights = sparse.coo_array(
            (idle.kinetic_energy_mws, (idle.region, idle.bus)), self.spread.shape
        ).toarray()
        weights /= weights.sum(axis=1, keepdims=True)
        for loading in _LOADINGS:
            wanted_mva = loading * injection_mva
            if (voltage := self.voltages(circuit, wanted_mva, rating_mva)) is not None:
                extra_mva = circuit.injections(voltage) * self.network.base_mva - wanted_mva
                machines = self._machines(loading * output_mw, rating_mva, extra_mva)
                if self._is_sound(reduced := reduce(circuit, voltage, machines, nominal_hz)):
                    return Coupling(**vars(reduced), machine_buses=weights, eased=loading < 1)
        level = np.ones_like(injection_mva)
        if not self._is_sound(
            reduced := reduce(replace(circuit, shunts=False), level, idle, nominal_hz)
        ):
            raise InputError("even idle, the network is unstable. Check its negative reactances")
        return Coupling(**vars(reduced), machine_buses=weights, eased=True)

    def _is_sound(self, reduced: Reduced) -> bool:
        loss_factors, (low, high) = self._places @ reduced.shares.sum(axis=1), _SANE_LOSS_FACTORS
        sane = low < loss_factors.min() and loss_factors.max() < high
        return bool(sane) and holds_together(reduced.stiffness_mw_per_rad)

    def _refuse_split_regions(self, circuit: Circuit, machines: Machines) -> None:
        for z, name in enumerate(self.case.region_names):
            buses = machines.bus[machines.region == z]
            if len(firsts := np.unique(circuit.island[buses], return_index=True)[1]) > 1:
                one, other = self.network.bus[buses[firsts[:2]], BUS_I]
                raise InputError(
                    f"no line in service joins the machines at buses {one:.0f} and {other:.0f}, so "
                    f"region {name} has no one frequency. Make each part a region of its own"
                )

    def _machines(self, output_mw: Floats, rating_mva: Floats, extra_mva: Floats) -> Machines:
        """Whatever has inertia is a machine. A bus's machines share its `extra_mva` by rating."""
        spinning = (self._inertia_s * rating_mva)[self.sites.row] > 0
        resource, bus = self.sites.row[spinning], self.sites.col[spinning]
        own_mva = self.sites.data[spinning] * rating_mva[resource]
        power = output_mw[resource] / rating_mva[resource]
        power = power + extra_mva[bus] / (rating_mva @ self.sites)[bus]
        return Machines(
            bus,
            self.network.region[bus],
            own_mva,
            own_mva * self._inertia_s[resource],
            power.real.clip(-1, 1) + 1j * power.imag.clip(*_REACTIVE_PU),
            *(column[resource] for column in self._data),
        )


def _machine_data(case: Case, resource: Resource) -> tuple[object, ...]:
    transient = resource.transient_reactance_pu
    if resource.windings is None:
        return 0, [[transient] * 3] * 2, [[0, 0]] * 2
    given = case.spec.windings[resource.windings]
    reactances = [
        [given.d_reactance_pu, transient, given.subtransient_reactance_pu],
        [given.q_reactance_pu, given.q_transient_pu, given.subtransient_reactance_pu],
    ]
    times_s = [
        [given.d_transient_s, given.d_subtransient_s],
        [given.q_transient_s, given.q_subtransient_s],
    ]
    return given.resistance_pu, reactances, times_s


@lru_cache(maxsize=2)
def grid_of(case: Case) -> Grid:
    """One for each case, so that all of a run's batches share its reductions."""
    if case.network is None:
        raise InputError(f"the case {case.spec.name} has no [network] in use")
    return Grid(case, case.network)
