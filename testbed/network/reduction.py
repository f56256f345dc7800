"""The reduction of a case's network at an operating point."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from testbed.arrays import Floats
from testbed.case.equipment import Resource
from testbed.case.model import Case
from testbed.case.network import GEN_BUS, PD, PG, QD, holds_together
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.network.grid import GridPoint, even_point, grid_of
from testbed.network.kron import KronReduction, Machines, reduce
from testbed.network.power_flow import Circuit

log = logger(__name__)


# A region with nothing online has no frequency of its own. It is simulated with this share of
# its installed kinetic energy, which leaves it to follow its ties.
LEAST_INERTIA_SHARE = 0.01

# The power flow has no reactive limits. What a machine could not give stays a constant injection.
_REACTIVE_PU = -0.3, 0.6
_SANE_LOSS_FACTORS = 0.5, 1.6  # beyond these the point is close to voltage collapse
_LOADINGS = 1, 0.9, 0.75, 0.5, 0.25  # tried in turn, before the idle network
_REMEMBERED_PER_SLOT = 3
_REMEMBERED_VALUES = 3_000_000  # about 60 MB, so that a replay finds the dispatcher's last ones


@dataclass(frozen=True, eq=False)
class ReducedNetwork(KronReduction):
    machine_buses: Floats  # [region, bus], where a region's machines are, by their inertia
    has_no_power_flow: bool  # no sound power flow was found, so it is that of a lighter loading


def reduce_at(case: Case, point: GridPoint) -> ReducedNetwork:
    """Just after the contingency. Losses outgrow flows, so that errs on the safe side."""
    return _reducer(case).remembered(tuple(np.asarray(part, float).tobytes() for part in point))


def reduce_as_filed(case: Case) -> ReducedNetwork:
    """With the network file's own load and generation, and every resource online in full."""
    grid = grid_of(case)
    network, buses = grid.network, len(grid.network.bus)
    made_mw = np.bincount(network.positions(network.gen[:, GEN_BUS]), network.gen[:, PG], buses)
    loading = made_mw / np.maximum(grid.installed_mva @ grid.sites, 1e-9)
    return reduce_injections(
        case,
        made_mw - network.bus[:, PD] - 1j * network.bus[:, QD],
        grid.installed_mva * (grid.sites @ loading.clip(-1, 1)),
        grid.installed_mva,
        0 * grid.installed_mva,
    )


def reduce_injections(
    case: Case,
    injection_mva: Floats,
    output_mw: Floats,
    rating_mva: Floats,
    tripped: Floats,
    places: Floats | None = None,
) -> ReducedNetwork:
    """With every tie in service. The first is [bus], and the next three are [resource].

    With `places`, [place, bus], it is enough that a step there is sound.
    """
    circuit = grid_of(case).circuit(np.ones(len(case.spec.ties)))
    return _reducer(case).reduce(circuit, injection_mva, output_mw, rating_mva, tripped, places)


class _Reducer:
    def __init__(self, case: Case) -> None:
        self._case, self._grid, resources = case, grid_of(case), case.spec.resources
        self._homes = case.homes
        self._inertia_s = np.array([resource.inertia_s for resource in resources])
        self._sites = self._grid.sites.tocsr()
        self._converts = np.array([r.bus is not None for r in resources])
        self._converts[: len(case.spec.units)] = False
        rows = [_machine_data(case, resource) for resource in resources]
        self._data = [np.array(column, dtype=float) for column in zip(*rows, strict=True)]
        fitting = _REMEMBERED_VALUES // (self._grid.spread.size + len(resources))
        self.remembered = lru_cache(max(_REMEMBERED_PER_SLOT * case.slots, fitting))(self._at)

    def _at(self, key: tuple[bytes, ...]) -> ReducedNetwork:
        grid, point = self._grid, GridPoint(*map(np.frombuffer, key))
        injection_mva = (
            grid.injections_mva(point) - point.contingency_mw @ grid.struck - point.lost_mw
        )
        circuit = grid.circuit(point.tie_fraction)
        tripped = point.tripped + ~self._case.survivors(point.contingency_mw)
        return self.reduce(circuit, injection_mva, point.output_mw, point.rating_mva, tripped)

    def reduce(
        self,
        circuit: Circuit,
        injection_mva: Floats,
        output_mw: Floats,
        rating_mva: Floats,
        tripped: Floats,
        places: Floats | None = None,
    ) -> ReducedNetwork:
        grid, nominal_hz = self._grid, self._case.spec.nominal_hz
        least_mva = LEAST_INERTIA_SHARE * grid.installed_mva * self._case.survives
        empty = (self._inertia_s * (rating_mva - least_mva)) @ self._homes < 0
        rating_mva = np.maximum(rating_mva, least_mva * (self._homes @ empty))
        idle = self._machines(0 * output_mw, rating_mva, 0 * injection_mva)
        weights = np.zeros(grid.spread.shape)
        np.add.at(weights, (idle.region, idle.bus), idle.kinetic_energy_mws)
        weights /= weights.sum(axis=1, keepdims=True)
        generating = np.isfinite(grid.held)
        converting = generating & (grid.by_bus(rating_mva * self._converts) > 0)
        converting[idle.bus] = False
        # A reduction that is sound at every site comes before one that is only at the `places`.
        everywhere = [self._sites, grid.spread, grid.struck]
        standards = [everywhere] if places is None else [[*everywhere, places], [places]]
        for loading in _LOADINGS:
            wanted_mva = loading * injection_mva
            voltage = grid.voltages(circuit, wanted_mva, rating_mva)
            if voltage is not None and grid.bears(
                circuit, wanted_mva, rating_mva, tripped, voltage
            ):
                extra_mva = circuit.injections(voltage) * grid.network.base_mva - wanted_mva
                machines = self._machines(loading * output_mw, rating_mva, extra_mva)
                # Where what is online can't hold the voltage, the support of the power flow must.
                for sites, held in product(standards, (converting, generating)):
                    reduced = reduce(circuit, voltage, machines, held, nominal_hz)
                    if _is_sound(reduced, sites):
                        return ReducedNetwork(
                            **vars(reduced), machine_buses=weights, has_no_power_flow=loading < 1
                        )
        level = np.ones_like(injection_mva)
        reduced = reduce(replace(circuit, shunts=False), level, idle, converting, nominal_hz)
        if not _is_sound(reduced, standards[-1]):
            raise InputError("even idle, the network is unstable. Check its negative reactances")
        return ReducedNetwork(**vars(reduced), machine_buses=weights, has_no_power_flow=True)

    def _machines(self, output_mw: Floats, rating_mva: Floats, extra_mva: Floats) -> Machines:
        """Whatever has inertia is a machine. A bus's machines share its `extra_mva` by rating."""
        sites = self._grid.sites
        spinning = (self._inertia_s * rating_mva)[sites.row] > 0
        resource, bus = sites.row[spinning], sites.col[spinning]
        own_mva = sites.data[spinning] * rating_mva[resource]
        power = output_mw[resource] / rating_mva[resource]
        power = power + extra_mva[bus] / self._grid.by_bus(rating_mva)[bus]
        return Machines(
            bus,
            self._grid.network.region[bus],
            own_mva,
            own_mva * self._inertia_s[resource],
            power.real.clip(-1, 1) + 1j * power.imag.clip(*_REACTIVE_PU),
            *(column[resource] for column in self._data),
        )


def _is_sound(reduced: KronReduction, sites: list[Floats]) -> bool:
    """Each of `sites` is [site, bus], where a step may fall."""
    by_bus, (low, high) = reduced.shares.sum(axis=1), _SANE_LOSS_FACTORS
    factors = np.concatenate([each @ by_bus for each in sites])
    sane = ((low < factors) & (factors < high)).all()
    return bool(sane) and holds_together(reduced.stiffness_mw_per_rad)


def _machine_data(case: Case, resource: Resource) -> tuple[object, ...]:
    """Its resistance, reactances and time constants, as `Machines` has them."""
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


_reducer = lru_cache(maxsize=2)(_Reducer)


def warn_of_an_unsound_network(case: Case) -> None:
    """Say so early, since a fault in the network's data would look like a lack of reserve."""

    peak = int(case.load_mw.sum(axis=1).argmax())
    if (
        case.reduced
        and reduce_at(case, even_point(case, peak, np.ones(len(case.spec.fleet)))).has_no_power_flow
    ):
        log.warning(
            "%s: even with every unit online, the network has no sound power flow after the "
            "contingency. Check that its impedances are per unit, and its loads and set voltages",
            case.slot_label(peak),
        )
