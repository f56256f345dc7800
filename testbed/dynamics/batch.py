"""Events in bulk, and what the simulator finds in them."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from testbed.arrays import Bools, Floats, Ints, islands
from testbed.case.responses import ResponseShape

# The simulator's stated accuracy. A deviation this near its settled value has arrived.
ACCURACY_HZ = 0.0005
AT_REST_HZ_PER_S = 1e-4  # any faster, it may only be passing through that value


IDLE = ResponseShape(lag_s=1.0)  # keeps a block's place among the responders


def no_columns() -> Floats:
    return np.zeros((1, 0))


@dataclass(frozen=True)
class Switch:
    """A later step of power: at a set time, or once a threshold has been passed for a while."""

    region: int
    delay_s: float
    # At most one threshold, as a magnitude. Without any, the delay counts from the disturbance.
    below_hz: float = 0.0
    above_hz: float = 0.0
    rocof_hz_per_s: float = 0.0
    ramp_s: float = 0.0
    hold_s: float = 0.0  # at full size, before it ends; 0 for ever
    role: Literal["", "block", "trip"] = ""  # reserve, or lost generation; else load is shed

    @property
    def is_timed(self) -> bool:
        return not (self.below_hz or self.above_hz or self.rocof_hz_per_s)

    @property
    def sheds(self) -> bool:
        return bool(self.below_hz) and not self.role

    def is_passed_at(self, hz: Floats) -> Bools:
        """Whether these steady deviations are beyond its threshold, in the kernel's precision."""
        threshold_hz = np.float32(self.below_hz or self.above_hz or np.inf)
        return (-hz if self.below_hz else hz) > threshold_hz


@dataclass(frozen=True, eq=False)
class Structure:
    """What the events of a batch have in common."""

    nominal_hz: float
    duration_s: float
    rocof_window_s: float
    regions: int
    tie_ends: Ints  # [tie, 2]
    synchronizing_mw_per_rad: Floats  # [tie]
    responder_region: Ints  # [responder]
    shapes: tuple[ResponseShape, ...]  # [responder]
    switches: tuple[Switch, ...] = ()
    # A reduced network's ties pull where no line is. Only these have lines, and their flows are
    # shares of the regions' exports. With None, each tie carries its own pull.
    line_ties: tuple[int, ...] | None = None
    rising: bool = False  # whether the steepest rise is wanted too

    @property
    def shares(self) -> int:
        """How many `EventBatch.export_shares` an event has."""
        return self.regions * len(self.tie_ends) if self.line_ties else 0

    @cached_property
    def is_limited(self) -> bool:
        """Whether any responder has a rate limit or a load limit."""
        return any(shape.ramps or shape.load_limit_lag_s for shape in self.shapes)

    @cached_property
    def blocks(self) -> list[int]:
        """The responders that are all or nothing."""
        return [r for r, shape in enumerate(self.shapes) if shape.trigger]

    @cached_property
    def with_blocks_as_switches(self) -> "Structure":
        """Those for a fall, and then those for a rise."""
        falls = [
            Switch(z, shape.delay_s, it.deviation_hz, 0, 0, it.ramp_s, it.hold_s, "block")
            for z, shape in zip(self.responder_region.tolist(), self.shapes, strict=True)
            if (it := shape.trigger)
        ]
        rises = [replace(fall, below_hz=0, above_hz=fall.below_hz) for fall in falls]
        shapes = tuple(IDLE if shape.trigger else shape for shape in self.shapes)
        return replace(self, shapes=shapes, switches=(*self.switches, *falls, *rises))

    @cached_property
    def without_relays(self) -> "Structure":
        """It shows how near an event comes to each of them."""
        rising = self.rising or any(switch.rocof_hz_per_s for switch in self.switches)
        return replace(self, switches=(), rising=rising)

    @cached_property
    def switching_s(self) -> float:
        """The longest that a relay takes from picking up to its last change."""
        relays = (it for it in self.with_blocks_as_switches.switches if not it.is_timed)
        return max((it.delay_s + it.ramp_s + it.hold_s for it in relays), default=0)

    @cached_property
    def island(self) -> Ints:
        """A label shared by regions that are joined, [region]."""
        joined = np.zeros((self.regions, self.regions), bool)
        joined[*self.tie_ends[self.synchronizing_mw_per_rad != 0].T] = True
        return islands(joined)


@dataclass(frozen=True, eq=False)
class EventBatch:
    structure: Structure
    kinetic_energy_mws: Floats  # [event, region]
    damping_mw_per_hz: Floats  # [event, region]
    disturbance_mw: Floats  # [event, region], a deficit is positive
    gain_mw_per_hz: Floats  # [event, responder]
    up_mw: Floats  # [event, responder]
    down_mw: Floats  # [event, responder]
    # [event, switch] or one row for all events; a deficit is positive, so shedding is negative
    switch_mw: Floats = field(default_factory=no_columns)
    # [event, tie] on the structure's coefficients; no columns where those hold for all
    tie_factor: Floats = field(default_factory=no_columns)
    # Each of these is [event, tie], or has no columns where it is zero.
    tie_damping_mw_per_hz: Floats = field(default_factory=no_columns)
    # What crosses the tie at once. The disturbances already hold it: it only adds to the flows.
    prompt_flow_mw: Floats = field(default_factory=no_columns)
    # [event, region * ties + tie], if the structure has `line_ties`.
    export_shares: Floats = field(default_factory=no_columns)
    # Each is [event, responder] if the structure `is_limited`, and counts where a shape has one.
    rate_up_mw_per_s: Floats = field(default_factory=no_columns)
    rate_down_mw_per_s: Floats = field(default_factory=no_columns)
    load_limit_mw: Floats = field(default_factory=no_columns)
    # [event, 1] or one row for all events; no columns where it is zero. The signed deviation at
    # which the event starts, in steady state. The limits above count from the output at nominal.
    initial_hz: Floats = field(default_factory=no_columns)
    # Each is [event, region], or has no columns. The simulator itself passes them over.
    # What the deficit gains if the event starts as far above nominal, where that is tested too.
    from_above_mw: Floats = field(default_factory=no_columns)
    # Its island has no inertia, so that its kinetic energy is only a floor.
    has_no_inertia: np.ndarray = field(default_factory=no_columns)

    def starts(self) -> list[Self]:
        """These events; and then the same from above nominal, if that is tested too."""
        if not self.from_above_mw.size:
            return [self]
        below, deficit_mw = replace(self, from_above_mw=no_columns()), self.disturbance_mw
        above_mw = (deficit_mw + self.from_above_mw).astype(np.float32)
        return [below, replace(below, initial_hz=-self.initial_hz, disturbance_mw=above_mw)]

    @property
    def start_hz(self) -> Floats:
        """`initial_hz` as [event, 1], in the kernel's precision."""
        stated = self.initial_hz if self.initial_hz.size else 0
        return np.broadcast_to(np.asarray(stated, np.float32), (len(self), 1))

    @cached_property
    def synchronizing_mw_per_rad(self) -> Floats:
        """[event, tie]"""
        stated = self.structure.synchronizing_mw_per_rad
        factor = self.tie_factor[:1] if self.tie_factor.strides[0] == 0 else self.tie_factor
        varied = stated * factor if factor.size else stated
        return np.broadcast_to(varied, (len(self), len(stated)))

    def __len__(self) -> int:
        return len(self.disturbance_mw)

    def by_tie(self, values: Floats) -> Floats:
        """[event, tie], with zeros for an array that has no columns."""
        shape = len(self), len(self.structure.tie_ends)
        return np.broadcast_to(values if values.size else 0.0, shape)

    def matrix(self, events: slice) -> Floats:
        """Some events' numbers as the kernel takes them, [input, event]."""
        parts = (
            self.kinetic_energy_mws,
            self.damping_mw_per_hz,
            self.disturbance_mw,
            self.gain_mw_per_hz,
            self.up_mw,
            self.down_mw,
            self.synchronizing_mw_per_rad,
            self.by_tie(self.tie_damping_mw_per_hz),
            self.by_tie(self.prompt_flow_mw),
            np.broadcast_to(self.switch_mw, (len(self), len(self.structure.switches))),
            np.broadcast_to(self.export_shares, (len(self), self.structure.shares)),
        )
        limits = self.rate_up_mw_per_s, self.rate_down_mw_per_s, self.load_limit_mw
        own = [part[events].T for part in (parts + limits if self.structure.is_limited else parts)]
        if self.initial_hz.size and self.start_hz[events].any():
            own.append(self.start_hz[events].T)
        matrix = np.empty((sum(map(len, own)), own[0].shape[1]), np.float32)
        return np.concatenate(own, out=matrix)

    def subset(self, events: Ints) -> Self:
        arrays = (getattr(self, each.name) for each in fields(self)[1:])
        return type(self)(
            self.structure, *(np.broadcast_to(a, (len(self), a.shape[1]))[events] for a in arrays)
        )

    def with_blocks_as_switches(self) -> Self:
        """A responder with a trigger stays in its place with nothing to give, for two switches."""
        if not (blocks := self.structure.blocks):
            return self
        own_mw = np.broadcast_to(self.switch_mw, (len(self), len(self.structure.switches)))
        switch_mw = np.hstack([own_mw, -self.up_mw[:, blocks], self.down_mw[:, blocks]])
        stays = ~np.isin(np.arange(len(self.structure.shapes)), blocks)
        return replace(
            self,
            structure=self.structure.with_blocks_as_switches,
            gain_mw_per_hz=self.gain_mw_per_hz * stays,
            up_mw=self.up_mw * stays,
            down_mw=self.down_mw * stays,
            switch_mw=switch_mw,
        )

    def unified(self) -> Self:
        """The same events with all regions merged into one centre of inertia."""
        structure = replace(
            self.structure,
            regions=1,
            line_ties=None,
            tie_ends=np.zeros((0, 2), dtype=int),
            synchronizing_mw_per_rad=np.zeros(0),
            responder_region=np.zeros_like(self.structure.responder_region),
            switches=tuple(replace(switch, region=0) for switch in self.structure.switches),
        )
        return replace(
            self,
            structure=structure,
            tie_factor=no_columns(),
            tie_damping_mw_per_hz=no_columns(),
            prompt_flow_mw=no_columns(),
            export_shares=no_columns(),
            kinetic_energy_mws=self.kinetic_energy_mws.sum(axis=1, keepdims=True),
            damping_mw_per_hz=self.damping_mw_per_hz.sum(axis=1, keepdims=True),
            disturbance_mw=self.disturbance_mw.sum(axis=1, keepdims=True),
            from_above_mw=self.from_above_mw.sum(1, keepdims=True)[:, : self.from_above_mw.size],
            has_no_inertia=np.all(self.has_no_inertia, 1, keepdims=True)[
                :, : self.has_no_inertia.size
            ],
        )


@dataclass(frozen=True, eq=False)
class Indicators:
    """Deviations from nominal, and changes of power. Shapes are [event, region] unless stated."""

    nadir_hz: Floats
    zenith_hz: Floats
    rocof_hz_per_s: Floats
    rising_rocof_hz_per_s: Floats  # 0 unless `Structure.rising`
    nadir_time_s: Floats
    settled_hz: Floats  # the equilibrium; as large as nominal frequency where there is none
    shed_mw: Floats
    triggered_mw: Floats  # lasting relief from blocks; negative where generation has tripped
    nadir_response_mw: Floats  # responders' extra output at the region's nadir
    nadir_export_mw: Floats  # extra export at the region's nadir
    nadir_reached: Bools  # False where frequency goes lower after the simulated time
    end_slope_hz_per_s: Floats  # as the simulated time ends
    swing_lasting: Bools  # a swing of the region's island has not begun to die away by the end
    swing_growing: Bools  # it is larger at the end than before
    peak_flow_mw: Floats  # [event, tie], largest change of flow either way
    coi_nadir_hz: Floats  # [event], of the centre of inertia
    coi_rocof_hz_per_s: Floats  # [event]
    switching: Bools  # [event], a relay is still to act, or what it did has had too little time
    coi_falling: Bools  # [event], it ends at its lowest and has not settled


@dataclass(frozen=True, eq=False)
class Traces:
    time_s: Floats  # [time]
    frequency_hz: Floats  # [event, time, region], deviation from nominal
    response_mw: Floats  # [event, time, responder], from the output at nominal frequency
    flow_mw: Floats  # [event, time, tie], change of flow
    switch_mw: Floats  # [event, time, switch], the deficit that each adds
