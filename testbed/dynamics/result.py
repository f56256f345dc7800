"""One event's indicators, by name."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from testbed.arrays import marked_rows
from testbed.case.base import Record
from testbed.case.results import Result
from testbed.dynamics.batch import ACCURACY_HZ, EventBatch, Indicators
from testbed.dynamics.conversion import to_batch
from testbed.dynamics.event import Event
from testbed.dynamics.following import follow_further
from testbed.dynamics.settling import settled_flow_mw
from testbed.dynamics.simulator import simulate


class RegionResult(Record):
    nadir_hz: float  # the lowest deviation; never positive
    rocof_hz_per_s: float  # the steepest fall; never positive
    nadir_time_s: float
    nadir_reached: bool  # false where frequency falls further after the simulated time
    zenith_hz: float
    settled_hz: float | None  # None where nothing stops the drift
    shed_mw: float
    rising_rocof_hz_per_s: float = 0.0
    swing_growing: bool = False  # also when the event is followed further


class TieResult(Record):
    start: str
    end: str
    peak_flow_mw: float
    settled_flow_mw: float | None


class EventResult(Result):
    """Deviations from nominal frequency and from the scheduled flows."""

    regions: dict[str, RegionResult]
    ties: tuple[TieResult, ...]
    coi_nadir_hz: float
    coi_rocof_hz_per_s: float
    switching: bool = False  # a relay or block is still to act, or acted too late to be followed
    lost_mw: float | None = None  # this and the rest are of an event that `disturb` made
    loss_factor: float | None = None
    has_no_power_flow: bool = False  # then the numbers are not the real system's
    unmodelled_governor_fraction: float | None = None  # of the case's capacity


def solve_event(event: Event) -> EventResult:
    batch = to_batch(event)
    batch = replace(batch, structure=replace(batch.structure, rising=True))
    found = simulate(batch)
    further = _looking_ahead(event, batch, found)
    settles = np.abs(found.settled_hz[0]) < event.nominal_hz * (1 - 1e-5)
    deepens = further.nadir_hz[0] < found.nadir_hz[0] - 2 * ACCURACY_HZ  # each may be off by one
    flow_mw = settled_flow_mw(batch, found)[0]
    regions = {
        region.name: RegionResult(
            nadir_hz=found.nadir_hz[0, z],
            rocof_hz_per_s=found.rocof_hz_per_s[0, z],
            nadir_time_s=found.nadir_time_s[0, z],
            nadir_reached=bool(found.nadir_reached[0, z] and not deepens[z]),
            zenith_hz=found.zenith_hz[0, z],
            settled_hz=found.settled_hz[0, z] if settles[z] else None,
            shed_mw=found.shed_mw[0, z],
            rising_rocof_hz_per_s=found.rising_rocof_hz_per_s[0, z],
            swing_growing=bool(further.swing_growing[0, z]),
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
        switching=bool(found.switching[0]),
    )


def _looking_ahead(event: Event, batch: EventBatch, found: Indicators) -> Indicators:
    """Follow the last loss for a whole duration, and a swing that lasts for longer still."""
    further = deepcopy(found)
    if last_s := event.last_loss_s:
        # A swing's trend is judged over the second half, so no loss may fall there.
        duration_s = last_s + max(event.duration_s, last_s)
        batch = replace(batch, structure=replace(batch.structure, duration_s=duration_s))
        further = simulate(batch)
    follow_further(batch, further, marked_rows(further.swing_lasting))
    return further
