"""Between one event and a batch."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from testbed.case.base import (
    LARGEST,
    Record,
)
from testbed.case.responses import ResponseShape
from testbed.dynamics.batch import EventBatch, Structure, Switch, no_columns
from testbed.dynamics.event import (
    Block,
    Event,
    EventRegion,
    EventTie,
    GenerationRelay,
    LaterLoss,
    Responder,
    SheddingRelay,
)

_LIMITS = "rate_up_mw_per_s", "rate_down_mw_per_s", "load_limit_mw"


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
        duration_s=event.simulated_s,
        rocof_window_s=event.rocof_window_s,
        regions=len(index),
        tie_ends=np.array([(index[t.start], index[t.end]) for t in event.ties], int).reshape(-1, 2),
        synchronizing_mw_per_rad=row(event.ties, "synchronizing_mw_per_rad")[0],
        responder_region=np.array([index[r.region] for r in event.responders], dtype=int),
        shapes=event.responders,
        line_ties=tuple(k for k, shares in enumerate(lines) if any(shares)) if lines else None,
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
        export_shares=np.transpose(lines).reshape(1, -1)[:, : structure.shares],
        initial_hz=row([event], "initial_hz") if event.initial_hz else no_columns(),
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
    if structure.line_ties is not None:
        shares = np.zeros((len(regions), len(structure.tie_ends)))
        shares.flat[: structure.shares] = batch.export_shares[0]
        ties["export_shares"] = np.array([[dict(zip(regions, it, strict=True)) for it in shares.T]])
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
        initial_hz=batch.initial_hz[0, 0] if batch.initial_hz.size else 0.0,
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
