"""A case's frequency model: from inertia, reserve and a disturbance to a batch of events."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.case.spec import CaseSpec
from testbed.dynamics.batch import EventBatch, Structure, Switch
from testbed.dynamics.inertia import inertia_floor_mws, simulated_inertia
from testbed.dynamics.providers import Providers
from testbed.dynamics.valves import batch_limits, rates_mw_per_s
from testbed.network.coupling import Coupling, spread
from testbed.network.grid import even_point
from testbed.network.reduction import reduce_at

_INSTANT_PER_S = 1e4


class Responders(NamedTuple):
    """What the responders of a batch stand for."""

    names: list[str]
    pools: list[int]


@dataclass(frozen=True, eq=False)
class EventInputs:
    """All that varies between the events of a case. This is the surrogate's input."""

    kinetic_energy_mws: Floats  # [event, region], at least `System.least_mws`
    damping_mw_per_hz: Floats  # [event, region]
    disturbance_mw: Floats  # [event, region]
    reserve_mw: Floats  # [event, pool], deliverable
    tie_factor: Floats  # [event, tie]; no columns unless the ties vary by slot
    tie_damping_mw_per_hz: Floats  # [event, tie]; no columns unless the ties are damped
    # [event, pool]; no columns unless it is scheduled. It is no input of the surrogate.
    down_reserve_mw: Floats
    embedded_mw: Floats  # [event, embedded]; nor is this, or any that follows
    online_mws: Floats  # [event, region], the kinetic energy that is there
    # [event, region], what the deficit gains where the event starts above nominal; or no columns
    from_above_mw: Floats

    def matrix(self, dtype: type = np.float32) -> Floats:
        """[event, input]"""
        return np.concatenate(list(vars(self).values())[:-4], axis=1, dtype=dtype)


@dataclass(frozen=True, eq=False)
class Support:
    """What stands ready at the forecast. Leading axes broadcast against those of the events."""

    firm_mws: Floats  # [..., region], kinetic energy that the weather leaves alone
    renewable_mws: Floats  # [..., region], synthetic inertia of the plants
    damping_mw_per_hz: Floats  # [..., region]
    reserve_mw: Floats  # [..., pool]; where downward reserve is scheduled, that follows
    load_mws: Floats  # [..., region]; apart, since it has no reactance in a network
    embedded_mw: Floats  # [..., embedded]


class System(Providers):
    def __init__(self, case: Case) -> None:
        super().__init__(case)
        regions, prefault_hz = case.spec.regions, case.spec.security.prefault_hz
        # The deviations that events start from, if not from nominal.
        self.starts_hz = [-prefault_hz, prefault_hz][: self.ways] if prefault_hz else []
        self.damping_per_hz = np.array([region.damping_fraction_per_hz for region in regions])
        self.load_s = np.array([region.load_inertia_s for region in regions])
        self.floor_mws = inertia_floor_mws(case, self.least_mws)
        self.has_load = case.load_mw.any(axis=0)

    @property
    def pooled_responders(self) -> Responders:
        down = [f"{name} (down)" for name in self.pool_names if self.case.judges_rises]
        return Responders(self.pool_names + down, list(range(len(self.pools))) * self.ways)

    @cached_property
    def input_names(self) -> list[str]:
        """The columns of `EventInputs.matrix`."""
        regional = ("kinetic_energy_mws", "damping_mw_per_hz", "disturbance_mw")
        names = [f"{key}[{region}]" for key in regional for region in self.case.region_names]
        case = self.case
        coupling = "synchronizing_mw_per_rad" if case.reduced else "tie_factor"
        varying = [coupling] if case.spec.uses_network or case.series.tie_factor.size else []
        if case.spec.windings if case.reduced else case.stated_damping_mw_per_hz.size:
            varying.append("tie_damping_mw_per_hz")
        names += [f"reserve_mw[{pool}]" for pool in self.pool_names]
        return names + [f"{key}[{tie.name}]" for key in varying for tie in case.spec.ties]

    @cached_property
    def _tie_bases(self) -> Floats:
        """What `tie_factor` multiplies. With a reduction it is 1 for a tie that couples at all."""
        case = self.case
        if not case.reduced:
            stated = (tie.synchronizing_mw_per_rad for tie in case.spec.ties)
            return np.array([1.0 if value is None else value for value in stated])
        point = even_point(case, 0, np.ones(len(case.spec.fleet)))
        joined = reduce_at(case, point).stiffness_mw_per_rad != 0
        start, end = case.tie_ends.T
        return 1.0 * (joined[start, end] & (case.tie_weights > 0))

    @cached_property
    def structure(self) -> Structure:
        spec = self.case.spec
        return Structure(
            nominal_hz=spec.nominal_hz,
            duration_s=spec.security.duration_s,
            rocof_window_s=spec.security.rocof_window_s,
            regions=len(spec.regions),
            tie_ends=self.case.tie_ends,
            synchronizing_mw_per_rad=self._tie_bases,
            responder_region=np.tile(self.pool_region, self.ways),
            shapes=tuple(self.shapes[pool.response] for pool in self.pools) * self.ways,
            switches=embedded_relays(spec),
            line_ties=(),  # following the flows takes time, and only a replay needs them
            rising=self.case.judges_rises,
        )

    @cached_property
    def line_ties(self) -> tuple[int, ...] | None:
        """As a `Structure` has them."""
        case = self.case
        return (
            tuple(np.flatnonzero(case.branch_ties.any(axis=0)).tolist()) if case.reduced else None
        )

    def without(self, ties: tuple[bool, ...]) -> Structure:
        """With those ties open."""
        return _opened(self.structure, ties) if any(ties) else self.structure

    def support(self, slots: np.ndarray, scheduled_mws: Floats, reserve_mw: Floats) -> Support:
        """The support in some slots of the case's own day, given the dispatcher's two choices.

        `scheduled_mws` is the inertia that the schedule sets: all but that of plants and load.
        """
        return Support(
            firm_mws=scheduled_mws + (self.case.forecast_mw @ self.firm_plant_s)[slots],
            renewable_mws=(self.case.forecast_mw @ self.plant_s)[slots],
            damping_mw_per_hz=self.case.load_mw[slots] * self.damping_per_hz,
            reserve_mw=reserve_mw,
            load_mws=self.case.load_mw[slots] * self.load_s,
            embedded_mw=self.case.embedded_mw[slots],
        )

    def forecast_mws(self, support: Support) -> Floats:
        """The kinetic energy if the forecast comes true, [..., region]."""
        return np.maximum(support.firm_mws + support.renewable_mws, self.least_mws)

    def event_inputs(
        self,
        support: Support,
        coupling: Coupling,
        availability: Floats,
        sizes_mw: Floats,
        from_above_mw: Floats = np.zeros(0),  # noqa: B008 (empty)
    ) -> EventInputs:
        """Let the weather act. `availability` is [..., region], and `sizes_mw` [..., source].

        `from_above_mw` is as `TakenAlong` gives it.
        """
        energy_mws = support.firm_mws + support.renewable_mws * availability
        delivered = np.where(self.is_renewable, availability[..., self.pool_region], 1)
        up_mw, down_mw = np.split(support.reserve_mw, [len(self.pools)], axis=-1)
        parts = (
            np.maximum(energy_mws, self.least_mws) + support.load_mws,
            support.damping_mw_per_hz,
            spread(sizes_mw, coupling.shares).astype(np.float32),  # as precise as the log
            up_mw * delivered,
            coupling.tie_factor,
            coupling.tie_damping_mw_per_hz,
            down_mw * delivered if down_mw.size else down_mw,
            support.embedded_mw * self.case.spec.security.step_factor,
            energy_mws + support.load_mws,
            spread(from_above_mw, coupling.shares) if from_above_mw.size else from_above_mw,
        )
        events = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        count = int(np.prod(events))
        return EventInputs(
            *(
                np.broadcast_to(part, (*events, part.shape[-1])).reshape(count, part.shape[-1])
                for part in parts
            )
        )

    def events(
        self, inputs: EventInputs, structure: Structure | None = None, as_it_is: Bools | bool = True
    ) -> EventBatch:
        """Contracted response: a pool's reserve sets its gain and its limit.

        Unless downward reserve is scheduled, it is taken to mirror the upward one, blocks apart.
        `as_it_is` is for `simulated_inertia`.
        """
        held_mw = up_mw = down_mw = inputs.reserve_mw
        if blocks := self.structure.blocks:
            down_mw = up_mw * ~np.isin(np.arange(len(self.pools)), blocks)
        if self.case.judges_rises:
            held_mw = np.hstack([inputs.reserve_mw, inputs.down_reserve_mw])
            rises = np.arange(held_mw.shape[1]) < len(self.pools)
            up_mw, down_mw = held_mw * rises, held_mw * ~rises
        damping = inputs.tie_damping_mw_per_hz
        if structure and self.case.stated_damping_mw_per_hz.size:
            damping = damping * (structure.synchronizing_mw_per_rad != 0)
        structure = structure or self.structure
        energy_mws, has_no_inertia = simulated_inertia(
            inputs.online_mws, self.floor_mws, structure.island, as_it_is
        )
        if has_no_inertia.size:  # an island without load or loss has no frequency to keep
            has_no_inertia &= self.has_load | (inputs.disturbance_mw != 0)
        return EventBatch(
            structure,
            kinetic_energy_mws=energy_mws,
            has_no_inertia=has_no_inertia,
            initial_hz=np.array([self.starts_hz[:1]]),
            from_above_mw=inputs.from_above_mw,
            damping_mw_per_hz=inputs.damping_mw_per_hz,
            disturbance_mw=inputs.disturbance_mw,
            gain_mw_per_hz=held_mw / np.tile(self.activation_hz, self.ways),
            up_mw=up_mw,
            down_mw=down_mw,
            tie_factor=inputs.tie_factor,
            tie_damping_mw_per_hz=damping,
            switch_mw=inputs.embedded_mw,
            **self.valve_limits(held_mw, self.pooled_responders.pools),
        )

    def valve_limits(self, held_mw: Floats, pools: Any) -> dict[str, Floats]:
        """For `EventBatch`, of [event, responder] reserves in these pools; none if none has any."""
        if not self.structure.is_limited:
            return {}
        return batch_limits(*(held_mw * rates[pools] for rates in self.rates_per_s))

    @cached_property
    def rates_per_s(self) -> Floats:
        """The share of its reserve that a pool's slowest member moves, [up or down, pool]."""
        cap_mw = self.case.product_cap_mw.max(axis=0)
        own = rates_mw_per_s(self.case, self.shapes, cap_mw) / np.maximum(cap_mw, 1e-9)
        members = self.pooling.T * cap_mw > 0
        return np.where(members, own[:, None], _INSTANT_PER_S).min(axis=2).clip(max=_INSTANT_PER_S)


def embedded_relays(spec: CaseSpec) -> tuple[Switch, ...]:
    names = [region.name for region in spec.regions]
    return tuple(
        Switch(
            names.index(it.region),
            it.delay_s,
            it.below_hz or 0,
            it.above_hz or 0,
            it.rocof_hz_per_s or 0,
            role="trip",
        )
        for it in spec.embedded
    )


@lru_cache(maxsize=128)
def _opened(structure: Structure, ties: tuple[bool, ...]) -> Structure:
    coefficients = structure.synchronizing_mw_per_rad * ~np.array(ties)
    return replace(structure, synchronizing_mw_per_rad=coefficients)


@lru_cache(maxsize=2)
def system_of(case: Case) -> System:
    """One for each case, so that a run's batches share what it works out."""
    return System(case)


def availability(forecast_mw: Floats, error_mw: Floats) -> Floats:
    """The share of a region's renewable forecast that is there. A surplus adds no support."""
    return np.clip(1 - error_mw / np.maximum(forecast_mw, 1e-9), 0, 1)
