"""One event's indicators, by name."""

import math

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.dynamics.batch import Indicators
from testbed.dynamics.event import Event, to_batch
from testbed.dynamics.simulator import simulate


class RegionResult(Record):
    nadir_hz: float
    rocof_hz_per_s: float
    nadir_time_s: float
    nadir_reached: bool
    zenith_hz: float
    settled_hz: float | None  # None where nothing stops the drift
    shed_mw: float


class TieResult(Record):
    start: str
    end: str
    peak_flow_mw: float
    settled_flow_mw: float | None


class EventResult(Record):
    """Deviations from nominal frequency and from the scheduled flows."""

    regions: dict[str, RegionResult]
    ties: tuple[TieResult, ...]
    coi_nadir_hz: float
    coi_rocof_hz_per_s: float


def solve_event(event: Event) -> EventResult:
    found = simulate(to_batch(event))
    settles = np.abs(found.settled_hz[0]) < event.nominal_hz * (1 - 1e-5)
    flow_mw = _settled_flow_mw(event, found)
    regions = {
        region.name: RegionResult(
            nadir_hz=found.nadir_hz[0, z],
            rocof_hz_per_s=found.rocof_hz_per_s[0, z],
            nadir_time_s=found.nadir_time_s[0, z],
            nadir_reached=bool(found.nadir_reached[0, z]),
            zenith_hz=found.zenith_hz[0, z],
            settled_hz=found.settled_hz[0, z] if settles[z] else None,
            shed_mw=found.shed_mw[0, z],
        )
        for z, region in enumerate(event.regions)
    }
    ties = tuple(
        TieResult(
            start=tie.start,
            end=tie.end,
            peak_flow_mw=found.peak_flow_mw[0, k],
            settled_flow_mw=None if regions[tie.start].settled_hz is None else flow_mw[k],
        )
        for k, tie in enumerate(event.ties)
    )
    return EventResult(
        regions=regions,
        ties=ties,
        coi_nadir_hz=found.coi_nadir_hz[0],
        coi_rocof_hz_per_s=found.coi_rocof_hz_per_s[0],
    )


def _settled_flow_mw(event: Event, found: Indicators) -> Floats:
    """Spread each region's surplus at the settled frequency over the ties."""
    index = {region.name: z for z, region in enumerate(event.regions)}
    settled_hz = found.settled_hz[0].astype(float)
    surplus_mw = found.shed_mw[0] - np.array(
        [r.disturbance_mw + r.damping_mw_per_hz * settled_hz[index[r.name]] for r in event.regions]
    )
    for loss in event.later_losses:
        surplus_mw[index[loss.region]] -= loss.size_mw * (loss.after_s < event.duration_s)
    for responder in event.responders:
        deviation = settled_hz[index[responder.region]]
        beyond_hz = math.copysign(max(abs(deviation) - responder.deadband_hz, 0), deviation)
        call_mw = -responder.gain_mw_per_hz * beyond_hz
        surplus_mw[index[responder.region]] += np.clip(call_mw, -responder.down_mw, responder.up_mw)
    incidence = np.zeros((len(event.ties), len(index)))
    for row, tie in zip(incidence, event.ties, strict=True):
        row[[index[tie.start], index[tie.end]]] = 1, -1
    flow_per_rad = incidence * np.array([t.synchronizing_mw_per_rad for t in event.ties])[:, None]
    return flow_per_rad @ np.linalg.pinv(incidence.T @ flow_per_rad, rcond=1e-10) @ surplus_mw
