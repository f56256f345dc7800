"""One self-contained event, as `simulate` reads it and `event` writes it."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from testbed.case.base import (
    LARGEST,
    Name,
    NonNegative,
    Number,
    Positive,
    Record,
    repeated_names,
    unknown_name,
)
from testbed.case.responses import ResponseShape
from testbed.case.settings import Duration
from testbed.dynamics.batch import EventBatch, Structure, Switch

_LIMITS = "rate_up_mw_per_s", "rate_down_mw_per_s", "load_limit_mw"


class EventRegion(Record):
    name: Name
    kinetic_energy_mws: Positive
    damping_mw_per_hz: NonNegative = 0.0
    disturbance_mw: Number = 0.0


class EventTie(Record):
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    synchronizing_mw_per_rad: Number  # a network reduction can give a negative one
    damping_mw_per_hz: Number = 0.0
    prompt_flow_mw: Number = 0.0
    export_shares: dict[Name, Number] | None = None


class Responder(ResponseShape):
    name: str = ""
    region: Name
    gain_mw_per_hz: NonNegative = 0.0
    up_mw: NonNegative
    down_mw: NonNegative
    rate_up_mw_per_s: NonNegative | None = None
    rate_down_mw_per_s: NonNegative | None = None
    load_limit_mw: Number | None = None  # above its output before the event

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not self.curve and "gain_mw_per_hz" not in self.model_fields_set:
            raise ValueError("gain_mw_per_hz is missing. Give it, or a curve")
        if (self.load_limit_mw is None) == bool(self.load_limit_lag_s):
            raise ValueError("give load_limit_mw and load_limit_lag_s together")
        return self

    @property
    def ramps(self) -> bool:
        return (self.rate_up_mw_per_s, self.rate_down_mw_per_s) != (None, None)


class Block(Record):
    """Reserve that comes all at once, as a relief. One that is set on a rise takes power away."""

    name: str = ""
    region: Name
    below_hz: Positive | None = None
    above_hz: Positive | None = None
    delay_s: NonNegative = 0.0
    ramp_s: NonNegative = 0.0
    hold_s: Positive | None = None
    size_mw: NonNegative

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if (self.below_hz is None) == (self.above_hz is None):
            raise ValueError("give exactly one of below_hz and above_hz")
        return self


class GenerationRelay(Record):
    """Generation that trips by its own protection."""

    name: str = ""
    region: Name
    below_hz: Positive | None = None
    above_hz: Positive | None = None
    rocof_hz_per_s: Positive | None = None
    delay_s: NonNegative = 0.0
    size_mw: NonNegative

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if [self.below_hz, self.above_hz, self.rocof_hz_per_s].count(None) != 2:
            raise ValueError("give exactly one of below_hz, above_hz and rocof_hz_per_s")
        return self


class LaterLoss(Record):
    region: Name
    after_s: NonNegative
    size_mw: Number


class SheddingRelay(Record):
    region: Name
    below_hz: Positive
    delay_s: NonNegative = 0.0
    size_mw: NonNegative


class Event(Record):
    """A system and a disturbance. `Event.model_validate` makes one from parsed JSON."""

    format_version: Literal[1] = 1
    nominal_hz: Positive
    duration_s: Duration = 30.0
    rocof_window_s: NonNegative = 0.5
    regions: tuple[EventRegion, ...] = Field(min_length=1)
    ties: tuple[EventTie, ...] = ()
    responders: tuple[Responder, ...] = ()
    later_losses: tuple[LaterLoss, ...] = ()
    shedding: tuple[SheddingRelay, ...] = ()
    blocks: tuple[Block, ...] = ()
    generation_relays: tuple[GenerationRelay, ...] = ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if problem := next(self._problems(), None):
            raise ValueError(problem)
        return self

    def _problems(self) -> Iterator[str]:
        names = [region.name for region in self.regions]
        yield from repeated_names("regions", names)
        for index, tie in enumerate(self.ties):
            yield from unknown_name(f"ties[{index}].from", tie.start, names)
            yield from unknown_name(f"ties[{index}].to", tie.end, names)
            for name in tie.export_shares or ():
                yield from unknown_name(f"a key of ties[{index}].export_shares", name, names)
            if (tie.export_shares is None) != (self.ties[0].export_shares is None):
                yield f"ties[{index}] and ties[0]: give export_shares to every tie, or to none"
            if tie.start == tie.end:
                yield f"ties[{index}] joins '{tie.start}' to itself. Name two different regions"
        for key in ("responders", "later_losses", "shedding", "blocks", "generation_relays"):
            for index, item in enumerate(getattr(self, key)):
                yield from unknown_name(f"{key}[{index}].region", item.region, names)
        if not self.rocof_window_s and any(r.rocof_hz_per_s for r in self.generation_relays):
            yield "a relay on RoCoF measures over rocof_window_s, which must then be above 0"
        if self.rocof_window_s > self.duration_s:
            yield (
                f"rocof_window_s is {self.rocof_window_s:g}, above duration_s ({self.duration_s:g})"
            )


def to_batch(event: Event) -> EventBatch:
    """A batch that holds this event alone."""
    index = {region.name: z for z, region in enumerate(event.regions)}

    def row(items: Sequence[Record], key: str) -> np.ndarray:
        return np.array([[getattr(item, key) for item in items]], dtype=float)

    lines = [
        [t.export_shares.get(z, 0.0) for z in index]
        for t in event.ties
        if t.export_shares is not None
    ]
    switches = list(_switches(event, index))
    structure = Structure(
        nominal_hz=event.nominal_hz,
        duration_s=event.duration_s,
        rocof_window_s=event.rocof_window_s,
        regions=len(index),
        tie_ends=np.array([(index[t.start], index[t.end]) for t in event.ties], int).reshape(-1, 2),
        synchronizing_mw_per_rad=row(event.ties, "synchronizing_mw_per_rad")[0],
        responder_region=np.array([index[r.region] for r in event.responders], dtype=int),
        shapes=event.responders,
        export_shares=np.array(lines) if lines else None,
        switches=tuple(switch for switch, _ in switches),
    )
    limits = {key: np.nan_to_num(row(event.responders, key), nan=LARGEST) for key in _LIMITS}
    return EventBatch(
        structure,
        kinetic_energy_mws=row(event.regions, "kinetic_energy_mws"),
        damping_mw_per_hz=row(event.regions, "damping_mw_per_hz"),
        disturbance_mw=row(event.regions, "disturbance_mw"),
        gain_mw_per_hz=row(event.responders, "gain_mw_per_hz"),
        up_mw=row(event.responders, "up_mw"),
        down_mw=row(event.responders, "down_mw"),
        switch_mw=np.array([[size_mw for _, size_mw in switches]], dtype=float),
        tie_damping_mw_per_hz=row(event.ties, "damping_mw_per_hz"),
        prompt_flow_mw=row(event.ties, "prompt_flow_mw"),
        **(limits if structure.is_limited else {}),
    )


def _switches(event: Event, index: dict[str, int]) -> Iterator[tuple[Switch, float]]:
    """Each with the deficit that it adds."""
    for loss in event.later_losses:
        yield Switch(index[loss.region], loss.after_s), loss.size_mw
    for stage in event.shedding:
        yield Switch(index[stage.region], stage.delay_s, stage.below_hz), -stage.size_mw
    for it in event.blocks:
        timing = it.below_hz or 0, it.above_hz or 0, 0, it.ramp_s, it.hold_s or 0
        size_mw = -it.size_mw if it.below_hz else it.size_mw
        yield Switch(index[it.region], it.delay_s, *timing, role="block"), size_mw
    for relay in event.generation_relays:
        thresholds = relay.below_hz or 0, relay.above_hz or 0, relay.rocof_hz_per_s or 0
        yield Switch(index[relay.region], relay.delay_s, *thresholds, role="trip"), relay.size_mw


def from_batch(batch: EventBatch, regions: Sequence[str], responders: Sequence[str]) -> Event:
    """The first event of a batch, with these names."""
    structure = batch.structure
    ties = {
        "synchronizing_mw_per_rad": batch.synchronizing_mw_per_rad + 0.0,  # never -0.0
        "damping_mw_per_hz": batch.by_tie(batch.tie_damping_mw_per_hz),
        "prompt_flow_mw": batch.by_tie(batch.prompt_flow_mw),
    }
    if structure.export_shares is not None:
        ties["export_shares"] = np.array(
            [[dict(zip(regions, row, strict=True)) for row in structure.export_shares]]
        )
    batch, kept = batch.with_blocks_as_switches(), [not s.trigger for s in structure.shapes]
    switches = list(zip(batch.structure.switches, batch.switch_mw[0], strict=True))

    def limits(r: int) -> dict[str, Any]:
        shape = structure.shapes[r]
        used = zip(_LIMITS, (shape.ramps, shape.ramps, shape.load_limit_lag_s), strict=True)
        stated = {key: getattr(batch, key)[0, r] for key, is_used in used if is_used}
        return {key: mw for key, mw in stated.items() if mw < LARGEST or key == _LIMITS[-1]}

    def relay(switch: Switch, size_mw: float) -> dict[str, Any]:
        terms = {key: value for key, value in vars(switch).items() if value and key != "role"}
        return terms | {"region": regions[switch.region], "size_mw": abs(size_mw)}

    return Event(
        nominal_hz=structure.nominal_hz,
        duration_s=structure.duration_s,
        rocof_window_s=structure.rocof_window_s,
        regions=tuple(
            EventRegion(
                name=name,
                kinetic_energy_mws=batch.kinetic_energy_mws[0, z],
                damping_mw_per_hz=batch.damping_mw_per_hz[0, z],
                disturbance_mw=batch.disturbance_mw[0, z],
            )
            for z, name in enumerate(regions)
        ),
        ties=tuple(
            EventTie.model_validate(
                {"from": regions[a], "to": regions[b]} | {key: ties[key][0, k] for key in ties}
            )
            for k, (a, b) in enumerate(structure.tie_ends)
        ),
        responders=tuple(
            Responder(
                name=name,
                region=regions[structure.responder_region[r]],
                gain_mw_per_hz=batch.gain_mw_per_hz[0, r],
                up_mw=batch.up_mw[0, r],
                down_mw=batch.down_mw[0, r],
                **structure.shapes[r].model_dump(include=set(ResponseShape.model_fields)),
                **limits(r),
            )
            for r, name in enumerate(responders)
            if kept[r]
        ),
        later_losses=tuple(
            LaterLoss(region=regions[s.region], after_s=s.delay_s, size_mw=size_mw)
            for s, size_mw in switches
            if s.is_timed
        ),
        shedding=tuple(
            SheddingRelay(
                region=regions[s.region], below_hz=s.below_hz, delay_s=s.delay_s, size_mw=-size_mw
            )
            for s, size_mw in switches
            if s.sheds
        ),
        blocks=tuple(Block(**relay(s, mw)) for s, mw in switches if s.role == "block" and mw),
        generation_relays=tuple(
            GenerationRelay(**relay(s, mw)) for s, mw in switches if s.role == "trip"
        ),
    )
