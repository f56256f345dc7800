"""The SimPy loop. It carries a whole batch of sampled days as arrays; time is in seconds."""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from testbed.arrays import Floats
from testbed.dynamics.simulator import simulate
from testbed.dynamics.system import System
from testbed.replay.days import Days
from testbed.replay.limits import severity
from testbed.replay.results import BatchResult, Course, LogEntry, Operation
from testbed.replay.setup import SlotSetup, slot_events
from testbed.replay.state import as_scheduled, slot_setup, whole_day
from testbed.replay.study import Study

Process = Generator[simpy.Event, Any, None]

_LOGGED_INDICATORS = (
    "nadir_hz",
    "rocof_hz_per_s",
    "zenith_hz",
    "settled_hz",
    "nadir_reached",
    "peak_flow_mw",
    "coi_nadir_hz",
    "coi_rocof_hz_per_s",
)


class Slot:
    """The moments of one slot, in order. Each is a SimPy event that a process can wait for."""

    def __init__(self, env: simpy.Environment, index: int) -> None:
        self.index = index
        self.opened = env.event()
        self.state_known = env.event()  # its value is the SlotSetup
        self.errors_drawn = env.event()  # the errors and their steps, each [sample, region]
        self.simulated = env.event()  # the SlotEvents and their Indicators
        self.checked = env.event()


class Replay:
    def __init__(self, study: Study, days: Days, samples: range) -> None:
        self.study, self.days, self.samples = study, days, samples
        self.case, self.system = study.case, System(study.case)
        self.env = simpy.Environment()
        self.slots = [Slot(self.env, index) for index in range(self.case.slots)]
        self._committed = self.env.event()
        self._points: list[Operation] = []
        self._setups: list[SlotSetup] = []
        self._log: list[LogEntry] = []
        self._values: dict[str, np.ndarray] = {}

    def run(self) -> BatchResult:
        for process in (
            self._dispatcher,
            self._keep_state,
            self._draw_errors,
            self._probe,
            self._check,
        ):
            self.env.process(process())
        self.env.run(until=self.env.process(self._clock()))
        course = Course(whole_day(self._points), self._setups, self._log)
        return BatchResult(self.samples, course, self._values)

    def _dispatcher(self) -> Process:
        plan = self.study.plan
        self._log.append(
            LogEntry(0, "commit", f"schedule committed at a cost of {plan.total_cost:,.0f}")
        )
        yield self._committed.succeed(plan.schedule)

    def _clock(self) -> Process:
        yield self._committed
        for slot in self.slots:
            slot.opened.succeed()
            yield slot.checked & self.env.timeout(3600 * self.case.slot_h)

    def _keep_state(self) -> Process:
        schedule = yield self._committed
        for slot in self.slots:
            yield slot.opened
            point = as_scheduled(self.system, schedule, slot.index)
            self._log_switching(slot.index, point)
            self._points.append(point)
            self._setups.append(slot_setup(self.system, slot.index, point))
            slot.state_known.succeed(self._setups[-1])

    def _log_switching(self, slot: int, point: Operation) -> None:
        before = self._points[-1].committed if self._points else point.committed
        for kind, changed in (
            ("start", point.committed & ~before),
            ("stop", before & ~point.committed),
        ):
            if changed.any():
                names = (self.case.spec.units[unit].name for unit in np.flatnonzero(changed))
                self._log.append(LogEntry(slot, kind, ", ".join(names)))

    def _draw_errors(self) -> Process:
        drawn = self.days.draw(self.study, self.samples)  # at once, since errors persist in time
        for slot in self.slots:
            yield slot.opened
            slot.errors_drawn.succeed((drawn.error_mw[:, slot.index], drawn.step_mw[:, slot.index]))

    def _probe(self) -> Process:
        """Simulate the contingency on top of the errors. It leaves the state alone."""
        for slot in self.slots:
            setup = yield slot.state_known
            error_mw, step_mw = yield slot.errors_drawn
            disturbance_mw: Floats = (step_mw + setup.loss_mw).astype(np.float32)
            events = slot_events(self.system, setup, error_mw, disturbance_mw)
            found = simulate(events.batch)
            self._keep(slot, forecast_error_mw=error_mw, disturbance_mw=disturbance_mw)
            self._keep(slot, **{name: getattr(found, name) for name in _LOGGED_INDICATORS})
            slot.simulated.succeed((events, found))

    def _check(self) -> Process:
        """Set the surrogate beside the simulator, for every event."""
        surrogate, limits = self.study.surrogate, self.case.spec.security
        for slot in self.slots:
            events, found = yield slot.simulated
            nadir_hz = rocof = np.full_like(found.nadir_hz, np.nan)
            outside = np.zeros(len(nadir_hz), dtype=bool)
            if surrogate:
                predicted = surrogate.predict(events.conditions)
                nadir_hz, rocof = predicted.nadir_hz, predicted.rocof_hz_per_s
                outside = predicted.out_of_range | (not events.as_trained)
            violated = severity(limits, found.nadir_hz, found.settled_hz, found.rocof_hz_per_s) > 1
            self._keep(
                slot,
                surrogate_nadir_hz=nadir_hz,
                surrogate_rocof_hz_per_s=rocof,
                surrogate_out_of_range=outside,
                surrogate_false_safe=violated & (severity(limits, nadir_hz, nadir_hz, rocof) <= 1),
            )
            slot.checked.succeed()

    def _keep(self, slot: Slot, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            if name not in self._values:
                self._values[name] = np.empty((self.case.slots, *array.shape), array.dtype)
            self._values[name][slot.index] = array
