"""One self-contained event, as `simulate` reads it and `event` writes it."""

from collections.abc import Iterator, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from testbed.case.base import (
    Name,
    NonNegative,
    Number,
    Positive,
    Record,
    repeated_names,
    unknown_name,
)
from testbed.case.equipment import ResponseShape
from testbed.case.settings import Duration
from testbed.dynamics.batch import EventBatch, Structure, Switch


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
    gain_mw_per_hz: NonNegative
    up_mw: NonNegative
    down_mw: NonNegative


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
        for key in ("responders", "later_losses", "shedding"):
            for index, item in enumerate(getattr(self, key)):
                yield from unknown_name(f"{key}[{index}].region", item.region, names)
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
        switches=(
            *(Switch(index[loss.region], loss.after_s) for loss in event.later_losses),
            *(Switch(index[s.region], s.delay_s, s.below_hz) for s in event.shedding),
        ),
    )
    return EventBatch(
        structure,
        kinetic_energy_mws=row(event.regions, "kinetic_energy_mws"),
        damping_mw_per_hz=row(event.regions, "damping_mw_per_hz"),
        disturbance_mw=row(event.regions, "disturbance_mw"),
        gain_mw_per_hz=row(event.responders, "gain_mw_per_hz"),
        up_mw=row(event.responders, "up_mw"),
        down_mw=row(event.responders, "down_mw"),
        switch_mw=np.hstack([row(event.later_losses, "size_mw"), -row(event.shedding, "size_mw")]),
        tie_damping_mw_per_hz=row(event.ties, "damping_mw_per_hz"),
        prompt_flow_mw=row(event.ties, "prompt_flow_mw"),
    )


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
    switches = list(zip(structure.switches, batch.switch_mw[0], strict=True))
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
            )
            for r, name in enumerate(responders)
        ),
        later_losses=tuple(
            LaterLoss(region=regions[s.region], after_s=s.delay_s, size_mw=size_mw)
            for s, size_mw in switches
            if not s.below_hz
        ),
        shedding=tuple(
            SheddingRelay(
                region=regions[s.region], below_hz=s.below_hz, delay_s=s.delay_s, size_mw=-size_mw
            )
            for s, size_mw in switches
            if s.below_hz
        ),
    )
