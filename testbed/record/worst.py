"""Keep the worst events of a run as its batches pass, and trace them in full at the end."""

from functools import reduce
from typing import NamedTuple

import numpy as np
import xarray as xr

from testbed.arrays import Floats
from testbed.dynamics.simulator import trace
from testbed.dynamics.system import System
from testbed.record.dataset import described, text
from testbed.replay.results import BatchResult
from testbed.replay.setup import slot_events
from testbed.replay.timeline import Timeline
from testbed.security.losses import losses_of
from testbed.security.violations import worse_start

_TRACE_POINTS = 1201


class _Kept(NamedTuple):
    severity: float
    sample: int
    slot: int
    loss: int
    error_mw: Floats
    step_mw: Floats


class WorstEvents:
    def __init__(self, system: System) -> None:
        self._system, self._count = system, system.case.spec.replay.traced_events
        self._kept: list[_Kept] = []

    def consider(self, result: BatchResult, by_region: Floats) -> None:
        """Takes [slot, sample, region] severities. Of equals the earliest wins, in any batching."""
        if not self._count:
            return
        flat = reduce(np.maximum, by_region.T).ravel()
        least = np.partition(flat, -min(self._count, len(flat)))[-min(self._count, len(flat))]
        candidates = np.flatnonzero(flat >= least)
        for index in candidates[np.argsort(-flat[candidates], kind="stable")[: self._count]]:
            row, slot = divmod(int(index), len(by_region))
            values = {name: array[slot, [row]] for name, array in result.values.items()}
            error_mw = values["forecast_error_mw"]
            step_mw = values.get("error_step_mw", error_mw)
            loss = int(values["worst_loss"][0, by_region[slot, row].argmax()])
            self._kept.append(
                _Kept(flat[index], result.samples[row], slot, loss, error_mw, step_mw)
            )
        self._kept.sort(key=lambda kept: (-kept.severity, kept.sample, kept.slot))
        del self._kept[self._count :]

    def dataset(self, timeline: Timeline) -> xr.Dataset:
        if not self._kept:
            return xr.Dataset()
        system = self._system
        time_s = np.linspace(0, system.structure.duration_s, _TRACE_POINTS)
        frequency, response, flow = [], [], []
        for kept in self._kept:
            setup = timeline.setup(kept.slot, kept.loss)
            events = slot_events(system, setup, kept.error_mw, kept.step_mw)
            traces = trace(
                worse_start(events.batch, losses_of(system.case).limits[kept.loss]), time_s
            )
            frequency.append(traces.frequency_hz[0])
            response.append(
                traces.response_mw[0] @ np.eye(len(system.pools))[events.responders.pools]
            )
            flow.append(traces.flow_mw[0])
        return described(
            {
                "trace_time": time_s,
                "pool": text(system.pool_names),
                "worst_sample": [kept.sample for kept in self._kept],
                "worst_slot": [kept.slot for kept in self._kept],
                "trace_frequency_hz": np.array(frequency, dtype=np.float32),
                "trace_response_mw": np.array(response, dtype=np.float32),
                "trace_flow_mw": np.array(flow, dtype=np.float32),
            }
        )
