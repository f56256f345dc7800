"""The numbers that a fit compares, from the measurements and from the simulator alike."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.measurements import Measurements, Recording
from testbed.case.states import FleetlessCase
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.simulator import trace
from testbed.security.limits import Limits
from testbed.security.states import state_events
from testbed.security.violations import simulate_to_the_end

# A recording counts by its mean in each of these spans. Neighbouring samples say much the same, and
# would otherwise make the intervals shrink with the recorder's rate.
_SPANS_END_S = 1, 2, 4, 8, 16, 32
_GRID_S = 0.05
_OF_A_RESPONDER = "gain_mw_per_hz", "up_mw", "down_mw", "rate_up_mw_per_s", "rate_down_mw_per_s"


def events_of(
    case: FleetlessCase,
    measured: Measurements,
    unlisted_factor: Floats | float = 1.0,
    loss_factor: Floats | float = 1.0,
) -> EventBatch:
    """As they happened, so without any margin. Each factor is one for all, or [event]."""
    states = measured.states
    batch = state_events(case, states)
    factor = np.ones(batch.up_mw.shape)
    factor[:, len(batch.structure.shapes) - len(case.spec.demand_response) :] = np.c_[
        unlisted_factor
    ]
    scaled = {key: mw * factor for key in _OF_A_RESPONDER if (mw := getattr(batch, key)).size}
    deficit_mw = states.loss_mw * np.c_[loss_factor]
    return replace(batch, disturbance_mw=deficit_mw, switch_mw=states.embedded_mw, **scaled)


def extremes_hz(case: FleetlessCase, measured: Measurements, batch: EventBatch) -> Floats:
    """[event, region], as `assess` gives them."""
    found = simulate_to_the_end(batch, Limits.of(case.spec))
    return np.where(measured.rises, found.zenith_hz, found.nadir_hz).astype(float)


class Observations:
    """Of an event with recordings, their means; of another, its extremes."""

    def __init__(self, measured: Measurements) -> None:
        self._measured = measured
        self._recorded = np.flatnonzero(list(map(bool, measured.recordings)))
        self._known = ~np.isnan(measured.extreme_hz)
        self._known[self._recorded] = False
        means = [(event, _means(it, it.deviation_hz)) for _, event, it in self._recordings()]
        self.values_hz: Floats = np.concatenate(
            [measured.extreme_hz[self._known], *(hz for _, hz in means)]
        )
        self.event: Ints = np.concatenate(
            [np.nonzero(self._known)[0], *(np.full(len(hz), event) for event, hz in means)]
        )

    def _recordings(self) -> Iterator[tuple[int, int, Recording]]:
        """Each with its event's place among the recorded ones, and among all."""
        for place, event in enumerate(self._recorded.tolist()):
            yield from ((place, event, it) for it in self._measured.recordings[event])

    def predicted_hz(self, case: FleetlessCase, batch: EventBatch) -> Floats:
        parts = []
        if self._known.any():
            parts.append(extremes_hz(case, self._measured, batch)[self._known])
        if len(self._recorded):
            end_s = max(it.time_s[-1] for *_, it in self._recordings())
            grid_s = np.linspace(0, end_s, round(end_s / _GRID_S) + 2)
            own = batch.subset(self._recorded)
            hz = trace(own, grid_s, finer=1, frequency_only=True).frequency_hz
            parts += [
                _means(it, np.interp(it.time_s, grid_s, hz[place, :, it.region]))
                for place, _, it in self._recordings()
            ]
        return np.concatenate(parts)


def _means(recording: Recording, hz: Floats) -> Floats:
    span = np.searchsorted(_SPANS_END_S, recording.time_s)
    counts = np.bincount(span)
    return np.bincount(span, hz)[counts > 0] / counts[counts > 0]
