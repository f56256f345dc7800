"""The equipment of a case: regions, ties, and all that gives or takes power."""

import math
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from testbed.case.base import Count, Fraction, Name, NonNegative, Number, Positive, Record

Efficiency = Annotated[Fraction, Field(gt=0)]
Reactance = Annotated[Number, Field(ge=1e-4, le=100)]

_ROUNDING_MW = 1e-3  # within the auditor's tolerance


class Region(Record):
    name: Name
    """Unique among regions."""
    column: Name | None = None
    """The series column of its load; `NAME_load_mw` if absent."""
    damping_fraction_per_hz: NonNegative = 0.02
    """Share of the load that falls away for each hertz of deviation."""
    load_inertia_s: NonNegative = 0.0
    """Kinetic energy of its motors, in MW s for each MW of load."""
    error_std_fraction: Fraction = 0.0
    """Standard deviation of the synthetic forecast error, as a share of the renewable forecast."""


class Tie(Record):
    label: Name | None = Field(None, alias="name")
    """Needed only for a second tie between two regions; `FROM-TO` if absent."""
    start: Name = Field(alias="from")
    """The region that a positive flow leaves."""
    end: Name = Field(alias="to")
    """The region that it enters."""
    limit_mw: NonNegative
    """Largest scheduled flow, either way."""
    emergency_rating_mw: Positive | None = None
    """Largest flow, before a disturbance or settled after it. With one, the tie is judged."""
    synchronizing_mw_per_rad: Number | None = None
    """Extra flow for each radian between the regions; 0 for a DC link. A network derives it."""
    damping_mw_per_hz: NonNegative = 0.0
    """Extra flow for each hertz between them, from damper windings. A network derives this too."""
    credible_loss: bool | None = None
    """Whether `n-1` opens it. If absent, it opens DC links, and no AC ties."""
    from_bus: int | None = None
    """Where a DC link draws its power, for line flows. Without one, it is spread like the load."""
    to_bus: int | None = None
    """Where it delivers it."""

    @property
    def couples(self) -> bool:
        return self.synchronizing_mw_per_rad != 0

    @property
    def name(self) -> str:
        return self.label or f"{self.start}-{self.end}"


class Windings(Record):
    """A synchronous machine's data sheet, per unit of its rating. Times are open-circuit ones."""

    resistance_pu: Fraction = 0.0
    """Of the stator."""
    d_reactance_pu: Reactance
    """Synchronous, direct axis. The transient one is the resource's `transient_reactance_pu`."""
    q_reactance_pu: Reactance
    """Synchronous, quadrature axis."""
    q_transient_reactance_pu: Reactance | None = None
    """If absent, as for a salient pole, `q_reactance_pu`."""
    subtransient_reactance_pu: Reactance
    """Of both axes."""
    d_transient_s: Positive
    """T'd0."""
    d_subtransient_s: NonNegative
    """T''d0."""
    q_transient_s: NonNegative = 0.0
    """T'q0."""
    q_subtransient_s: NonNegative
    """T''q0."""

    @property
    def q_transient_pu(self) -> float:
        return self.q_transient_reactance_pu or self.q_reactance_pu


class Offer(Record):
    response: Name
    """The `[responses.NAME]` table of the product."""
    max_reserve_mw: NonNegative | None = None
    """Most of it either way; if absent, as for the resource's own response."""
    reserve_cost_per_mwh: NonNegative = 0.0
    """Price of holding 1 MW of it for an hour."""
    down_reserve_cost_per_mwh: NonNegative | None = None
    """The same downward, if it differs."""


class Resource(Record):
    name: Name
    """Unique among units, interconnectors, plants and storage."""
    region: Name
    """Where it is connected."""
    bus: Count | None = None
    """Its bus in the `[network]`. Without one, it is spread over its region like the load."""
    inertia_s: NonNegative = 0.0
    """Inertia constant, real or synthetic, on its rating (a plant's: on its available power)."""
    transient_reactance_pu: Reactance = 0.3
    """On its rating, with any transformer that the network lacks. It counts if it has inertia."""
    windings: Name | None = None
    """The `[windings.NAME]` table of its machine. Without one it adds no damping to the ties."""
    response: Name | None = None
    """The `[responses.NAME]` table that it follows. Without one it holds no reserve."""
    unmodelled_governor: Name | None = None
    """Why an import gave its machine no `response`. Results state the share of such capacity."""
    droop_fraction: Annotated[Fraction, Field(gt=0)] = 0.05
    """Share of nominal frequency that calls for its whole rating."""
    max_reserve_mw: NonNegative | None = None
    """Most reserve either way; if absent, what its droop gives, or on a curve or block all."""
    reserve_cost_per_mwh: NonNegative = 0.0
    """Price of holding 1 MW of reserve for an hour."""
    down_reserve_cost_per_mwh: NonNegative | None = None
    """The same for downward reserve, if it differs."""
    offers: tuple[Offer, ...] = ()
    """Further products that it can hold, beside that of its `response`. They share its room."""
    credible_loss: bool | None = None
    """Whether `n-1` trips it. If absent, it trips units and interconnectors, and no others."""
    trip_fraction: Annotated[Fraction, Field(gt=0)] = 1.0
    """Where it stands for several machines or farms: the share that trips at once."""
    up_price_per_mwh: Number | None = None
    """What `repair` pays for more output; if absent, what it adds to the resource's own cost."""
    down_price_per_mwh: Number = 0.0
    """What it pays for less; negative where the resource pays back what it saves."""
    movable: bool = True
    """Whether `repair` may change its output and commitment. It can be asked for reserve anyway."""


class Unit(Resource):
    min_output_mw: NonNegative = 0.0
    """Least output while committed."""
    max_output_mw: NonNegative
    """Most output plus reserve; 0 for a synchronous condenser, which needs a `rating_mva`."""
    rating_mva: Positive | None = None
    """Base of `inertia_s`; `max_output_mw` if absent."""
    incremental_cost_per_mwh: Number | None = None
    """Cost of each MWh that it produces. Give this or `cost_curve`."""
    no_load_cost_per_h: Number | None = None
    """Cost of each hour online, beside the incremental cost."""
    cost_curve: tuple[tuple[NonNegative, Number], ...] = ()
    """Convex `[MW, cost per hour]` points that span the unit's output range."""
    start_cost: NonNegative = 0.0
    """Cost of each start."""
    colder_starts: tuple[tuple[Positive, NonNegative], ...] = ()
    """Rising `[hours offline, cost]` pairs. After so long a rest, a start costs that much."""
    stop_cost: NonNegative = 0.0
    """Cost of each stop."""
    ramp_mw_per_h: Positive | None = None
    """Ramp limit; none if absent."""
    ramp_down_mw_per_h: Positive | None = None
    """The downward limit, if it differs."""
    start_limit_mw: NonNegative | None = None
    """Most output plus reserve in a run's first slot; if absent, one slot's ramp or the minimum."""
    stop_limit_mw: NonNegative | None = None
    """The same for a run's last slot. A limit below the minimum forbids the start or the stop."""
    min_up_h: NonNegative = 0.0
    """Shortest run."""
    min_down_h: NonNegative = 0.0
    """Shortest rest."""
    must_run: bool = False
    """Committed all day, but for its outages."""
    initially_on: bool | None = None
    """State before the day. If absent, the first slot's state is free and costs nothing."""
    initial_state_h: NonNegative | None = None
    """How long it has been in that state; long enough if absent."""
    initial_output_mw: NonNegative | None = None
    """Output just before the day; the first ramp is free if absent."""
    available_column: Name | None = None
    """The series column of its most output in each slot; `NAME_available_mw` if there is one."""
    filed_output_mw: Number | None = None
    """For `disturb`: its output at the network file's point; if absent, what the file gives it."""
    valve_min_mw: Number | None = None
    """For `disturb`: its output with the valve or gate at its least; else `min_output_mw`."""
    valve_max_mw: Number | None = None
    """For `disturb`: the same at its most; else `max_output_mw`."""
    load_limit_mw: NonNegative | None = None
    """For `disturb`: what a gas turbine can sustain, if its response has a `load_limit_lag_s`."""
    damping_mw_per_hz: NonNegative = 0.0
    """For `disturb`: the damping of its machine and turbine, beside the load's."""

    @model_validator(mode="after")
    def _valve_can_travel(self) -> Self:
        least_mw, most_mw = self.valve_min_mw, self.valve_max_mw
        if least_mw is not None and most_mw is not None and least_mw > most_mw:
            raise ValueError(f"valve_min_mw is {least_mw:g}, above valve_max_mw ({most_mw:g})")
        return self

    @property
    def cost_points(self) -> tuple[tuple[float, float], ...]:
        """Its curve, however its costs are stated."""
        idle, slope = self.no_load_cost_per_h or 0.0, self.incremental_cost_per_mwh or 0.0
        return self.cost_curve or tuple((mw, idle + slope * mw) for mw in (0.0, self.max_output_mw))

    @property
    def _first_piece(self) -> tuple[float, float, float]:
        """Of its curve: the first point's MW and cost, and the slope from there."""
        (low_mw, low), (high_mw, high) = (self.cost_points * 2)[:2]
        return low_mw, low, (high - low) / (high_mw - low_mw or 1)

    @property
    def least_cost_per_mwh(self) -> float:
        """That more output can have, from a start or along its curve."""
        low_mw, low, slope = self._first_piece
        return min(slope, low / low_mw) if low_mw > 0 else slope

    @property
    def idling_cost_per_h(self) -> float:
        """Where the first piece of its curve meets no output, if that is above 0."""
        low_mw, low, slope = self._first_piece
        return max(low - low_mw * slope, 0.0)

    @property
    def shortest_run_h(self) -> float:
        """One that must run does so between any two outages, however close."""
        return 0.0 if self.must_run else self.min_up_h

    def ramps_mw(self, slot_h: float) -> tuple[float, float]:
        """Up and down in one slot; infinite where there is no limit."""
        up = self.ramp_mw_per_h or math.inf
        return up * slot_h, (self.ramp_down_mw_per_h or up) * slot_h

    def switching_limits_mw(self, slot_h: float) -> tuple[float, ...]:
        """In a run's first slot, and in its last, where it starts or stops at all."""
        stated = zip((self.start_limit_mw, self.stop_limit_mw), self.ramps_mw(slot_h), strict=True)
        return tuple(
            min(max(ramp_mw if limit is None else limit, self.min_output_mw), self.max_output_mw)
            for limit, ramp_mw in stated
        )

    def is_below_minimum(self, limit_mw: float | None) -> bool:
        """Whether a start or stop limit forbids the switch. A source's rounding does not."""
        return limit_mw is not None and limit_mw < self.min_output_mw - _ROUNDING_MW

    @property
    def can_start(self) -> bool:
        return self.must_run or not self.is_below_minimum(self.start_limit_mw)

    @property
    def mean_cost_per_mwh(self) -> float:
        """At the last point of its curve. This sets the merit order."""
        output_mw, cost_per_h = self.cost_points[-1]
        return cost_per_h / output_mw if output_mw else 0.0

    @property
    def size_mw(self) -> float:
        """What its droop refers to."""
        return max(self.max_output_mw, -self.min_output_mw)

    @property
    def kinetic_energy_mws(self) -> float:
        return self.inertia_s * (self.rating_mva or self.max_output_mw)


class Interconnector(Resource):
    """A DC link to a system outside the case.

    Its droop refers to the larger of its two limits. It counts as a unit in a run file, where an
    export is a negative output, and for a script's `trip_unit`.
    """

    import_limit_mw: NonNegative
    """Most import plus upward reserve."""
    export_limit_mw: NonNegative = 0.0
    """Most export plus downward reserve."""
    price_per_mwh: Number = 0.0
    """What an import costs."""
    export_price_per_mwh: Number | None = None
    """What an export earns, if that is less."""
    column: Name | None = None
    """The series column that fixes its flow, an import positive. Without one it is dispatched."""


class DemandResponse(Resource):
    """Load that is paid to drop off. It gives no energy."""

    response: Name
    """Usually a block."""
    max_reserve_mw: Positive
    """The most that it can drop."""
    available_column: Name | None = None
    """The series column of that in each slot; `NAME_available_mw` if there is one."""
    always_held: bool = False
    """An unlisted response: all of it acts both ways, whatever a schedule or a state holds."""


class Embedded(Record):
    """Generation that the load is net of, and that trips by its own protection.

    The surrogate does not see its size, and `disturb` takes the day's largest.
    """

    name: Name
    """Unique among these."""
    region: Name
    """Where it is."""
    size_mw: NonNegative | None = None
    """What trips. Give this or `column`."""
    column: Name | None = None
    """The series column that gives it slot by slot."""
    rocof_hz_per_s: Positive | None = None
    """It trips past this slope, either way. Give one of this, `below_hz` and `above_hz`."""
    below_hz: Positive | None = None
    """It trips past this fall, as a magnitude."""
    above_hz: Positive | None = None
    """It trips past this rise."""
    delay_s: NonNegative = 0.0
    """For how long the threshold must be passed."""

    @model_validator(mode="after")
    def _has_one_size_and_threshold(self) -> Self:
        if (self.size_mw is None) == (self.column is None):
            raise ValueError("give exactly one of size_mw and column")
        if [self.rocof_hz_per_s, self.below_hz, self.above_hz].count(None) != 2:
            raise ValueError("give exactly one of rocof_hz_per_s, below_hz and above_hz")
        return self


@lru_cache(maxsize=256)
def as_unit(link: Interconnector | DemandResponse) -> Unit:
    """To the dispatcher and the replay it is a unit that always runs, and may run below zero."""
    shared = {key: getattr(link, key) for key in Resource.model_fields}
    if isinstance(link, DemandResponse):
        most_mw = link.max_reserve_mw
        return Unit.model_construct(
            **shared,
            min_output_mw=-most_mw if link.always_held else 0.0,  # its room downward
            max_output_mw=most_mw,
            must_run=True,
        )
    least_mw, most_mw = -link.export_limit_mw, link.import_limit_mw
    earned = link.price_per_mwh if link.export_price_per_mwh is None else link.export_price_per_mwh
    curve = {least_mw: least_mw * earned, 0.0: 0.0, most_mw: most_mw * link.price_per_mwh}
    return Unit.model_construct(
        **shared,
        min_output_mw=least_mw,
        max_output_mw=most_mw,
        rating_mva=max(most_mw, -least_mw),
        cost_curve=tuple(curve.items()),
        must_run=True,
    )


class Plant(Resource):
    kind: Literal["wind", "pv", "other"] = "wind"
    """For figures, and for a script's `drop_wind`."""
    column: Name | None = None
    """The series column of its forecast; `NAME_mw` if absent."""
    capacity_mw: Positive
    """Installed capacity."""
    cost_per_mwh: Number = 0.0
    """Of its output; negative for a subsidy, which makes curtailment costly."""
    has_error: bool = True
    """Whether its region's forecast error falls on it."""
    must_take: bool = False
    """It can't be curtailed. For a partial minimum, give the series column `NAME_min_mw`."""

    @property
    def is_synchronous(self) -> bool:
        """As run-of-river hydro is. The inertia of wind and PV is a converter's."""
        return self.kind == "other" and self.inertia_s > 0


class Storage(Resource):
    power_mw: Positive
    """Limit on charging, and on discharging plus reserve. Inertia counts as far as room is left."""
    energy_mwh: Positive
    """Most stored energy."""
    min_energy_mwh: NonNegative = 0.0
    """Least stored energy."""
    initial_energy_mwh: NonNegative
    """Stored energy at the start of the day."""
    final_energy_mwh: NonNegative | None = None
    """Stored energy at its end; the same if absent."""
    may_end_fuller: bool = False
    """Makes that the least that it ends with. Pumped hydro always may."""
    charge_efficiency: Efficiency = 0.95
    """Stored energy per unit of energy drawn."""
    discharge_efficiency: Efficiency = 0.95
    """Delivered energy per unit of stored energy."""
    discharge_cost_per_mwh: NonNegative = 0.0
    """Cost of wear."""
    synchronous: bool = False
    """Pumped hydro: its inertia counts only while it runs, and its blocks are its pumps' trip."""
    min_output_mw: NonNegative = 0.0
    """Least that a synchronous one generates."""
    min_pumping_mw: NonNegative | None = None
    """Least that it pumps; if absent, `power_mw`, as for a pump of fixed speed."""
    available_column: Name | None = None
    """The series column of its power in each slot; `NAME_available_mw` if there is one."""

    @property
    def kinetic_energy_mws(self) -> float:
        return self.inertia_s * self.power_mw

    @property
    def aim_mwh(self) -> float:
        """Its energy at the end of the day."""
        return self.initial_energy_mwh if self.final_energy_mwh is None else self.final_energy_mwh

    @property
    def ends_at_least(self) -> bool:
        """Whether it may end above its aim. Whole slots of pumping may not add up to it exactly."""
        return self.synchronous or self.may_end_fuller

    def miss_mwh(self, final_mwh: float) -> float:
        """By how much this final energy misses its aim."""
        short_mwh = self.aim_mwh - final_mwh
        return max(short_mwh, 0) if self.ends_at_least else abs(short_mwh)
