"""The SimPy loop. It carries a whole batch of sampled days as arrays; time is in seconds."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import simpy

from testbed.arrays import Bools, Floats, marked_rows
from testbed.case.script import Script, incident_problems
from testbed.dynamics.system import system_of
from testbed.progress import advance
from testbed.readers.documents import report
from testbed.readers.script import read_incident
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.effects import incident_effects
from testbed.replay.probing import Probe, Probed
from testbed.replay.redispatch import Planner, replan
from testbed.replay.results import BatchResult, LogEntry, RealisedSchedule, Timeline
from testbed.replay.setup import slot_errors
from testbed.replay.state import State
from testbed.security.limits import Limits
from testbed.security.losses import losses_of
from testbed.security.violations import Outcome
from testbed.surrogate.runtime import Surrogate

Process = Generator[simpy.Event, Any, None]

# The state is fixed this long after a slot opens, so all that happens at the opening is in it.
_SETTLING_S = 0.001
_LOGGED_INDICATORS = (
    "nadir_hz",
    "rocof_hz_per_s",
    "zenith_hz",
    "settled_hz",
    "nadir_reached",
    "swing_growing",
    "peak_flow_mw",
    "coi_nadir_hz",
    "coi_rocof_hz_per_s",
)


@dataclass(frozen=True, eq=False)
class WhatIf:
    """What a replay adds to the plain day."""

    script: Script = field(default_factory=Script)
    processes: Sequence[Callable[["Replay"], Process]] = ()
    planner: Planner | None = None
    known: Timeline | None = None  # what all this came to before; it is then not played again


class Slot:
    """The moments of one slot, in order. Each is a SimPy event that a process can wait for."""

    def __init__(self, env: simpy.Environment, index: int) -> None:
        self.index = index
        self.opened = env.event()
        self.errors_drawn = env.event()  # its value: the errors and their steps, [sample, region]
        self.state_known = env.event()  # the SlotSetup under each loss
        self.simulated = env.event()  # the Probe, and what it found
        self.checked = env.event()  # the Indicators


class Replay:
    """What a user's process is given. `env`, `case`, `slots` and the methods below are for it."""

    def __init__(
        self,
        dispatched: DispatchedCase,
        days: SampledDays,
        samples: range,
        what_if: WhatIf | None = None,
    ) -> None:
        self.case, self.env = dispatched.case, simpy.Environment()
        self.slots = [Slot(self.env, index) for index in range(self.case.slots)]
        self._dispatched, self._days, self._samples = dispatched, days, samples
        self._what_if, self._system = what_if or WhatIf(), system_of(dispatched.case)
        self._state = State(self._system, dispatched.plan.schedule, self._what_if.script)
        self._limits = Limits.of(self.case.spec)
        self._committed = self.env.event()
        self._changes = simpy.Store(self.env)  # slots in which the equipment changed
        self._values: dict[str, np.ndarray] = {}

    def trigger(self, kind: str, **keys: Any) -> None:
        """Cause a script's event. Untimed, it strikes the first slot that is not yet fixed."""
        upcoming = len(self._state.points)
        if "slot" not in keys and "at" not in keys:
            if upcoming == self.case.slots:
                return self.log(f"{kind} comes after the last slot, and has no effect")
            keys["slot"] = upcoming
        incident = read_incident({"kind": kind, **keys}, "trigger")
        problems = list(incident_problems(incident, self.case, kind))
        if not problems and incident.span(self.case).start < upcoming:
            problems.append(f"{kind} is for a slot that has passed. The next is {upcoming}")
        if problems:
            raise report("trigger", problems)
        return self._state.add(incident)

    def log(self, message: str) -> None:
        """Write to the run's event log."""
        slot = max(sum(slot.opened.triggered for slot in self.slots) - 1, 0)
        self._state.log.append(LogEntry(slot, "user", message))

    def operation(self, slot: int) -> RealisedSchedule:
        """A slot's outputs, reserves, stored energy and flows, once its state is known."""
        return self._state.points[slot]

    def _run(self) -> BatchResult:
        known, own = self._what_if.known, (self._draw_errors, self._probe, self._check)
        playing = self._keep_state, self._play_script, self._redispatch
        for process in (self._dispatcher, *own, *([self._recall_state] if known else playing)):
            self.env.process(process())
        for users in self._what_if.processes:
            self.env.process(users(self))
        self.env.run(until=self.env.process(self._clock()))
        return BatchResult(self._samples, known or self._state.timeline(), self._values)

    def _dispatcher(self) -> Process:
        cost = self._dispatched.plan.total_cost
        self._state.log.append(
            LogEntry(0, "commit", f"schedule committed at a cost of {cost:,.0f}")
        )
        yield self._committed.succeed()

    def _clock(self) -> Process:
        yield self._committed
        for slot in self.slots:
            slot.opened.succeed()
            yield slot.checked & self.env.timeout(60 * self.case.spec.day.slot_minutes)
            advance(len(self._samples))

    def _play_script(self) -> Process:
        timed = [
            (incident.span(self.case).start, incident) for incident in self._what_if.script.event
        ]
        for first, incident in sorted(timed, key=lambda entry: entry[0]):
            yield self.slots[first].opened
            self._state.add(incident)

    def _keep_state(self) -> Process:
        for slot in self.slots:
            yield slot.opened
            yield self.env.timeout(_SETTLING_S)
            before = self._state.given
            slot.state_known.succeed(self._state.advance(slot.index))
            if self._state.given.differs_from(before):
                self._changes.put(slot.index)

    def _recall_state(self) -> Process:
        assert self._what_if.known
        for slot, setup in zip(self.slots, self._what_if.known.by_loss, strict=True):
            yield slot.opened
            slot.state_known.succeed(setup)

    def _redispatch(self) -> Process:
        what_if, state = self._what_if, self._state
        if not (what_if.script.redispatch and what_if.planner):
            return
        delay = what_if.script.redispatch.delay_minutes / self.case.spec.day.slot_minutes
        later = max(1, math.ceil(delay - 1e-9))
        while (first := (yield self._changes.get()) + later) < len(self.slots):
            yield self.slots[first].opened
            given = incident_effects(self.case, state.standing(first))
            state.schedule = replan(what_if.planner, self.case, state.schedule, state.points, given)
            state.log.append(
                LogEntry(first, "redispatch", "a new schedule for the rest of the day")
            )

    def _draw_errors(self) -> Process:
        drawn = self._days.draw(
            self._dispatched, self._samples
        )  # at once, since errors persist in time
        for slot in self.slots:
            yield slot.opened
            slot.errors_drawn.succeed((drawn.error_mw[:, slot.index], drawn.step_mw[:, slot.index]))

    def _probe(self) -> Process:
        """Simulate each loss on top of the errors. It leaves the state alone."""
        for slot in self.slots:
            error_mw, step_mw = yield slot.errors_drawn
            by_loss = yield slot.state_known
            case, setup = self.case, next(iter(by_loss.values()))
            error_mw, step_mw = slot_errors(case, setup, error_mw, step_mw, self._days.error_scale)
            probe = Probe(self._system, by_loss, error_mw, step_mw)
            worst = probe.worst()
            self._keep(slot, forecast_error_mw=error_mw, disturbance_mw=worst.disturbance_mw)
            self._keep(slot, worst_loss=worst.worst_loss)
            if setup.sharing and case.spec.uncertainty.step == "change":
                self._keep(slot, error_step_mw=step_mw)
            self._keep(slot, **{name: getattr(worst.found, name) for name in _LOGGED_INDICATORS})
            if case.judges_rises:
                self._keep(slot, rising_rocof_hz_per_s=worst.found.rising_rocof_hz_per_s)
            if case.judges_rises or (losses_of(case).limit_scale != 1).any():
                self._keep(slot, judged_magnitude=worst.magnitudes)
            if worst.settled_flow_mw is not None:
                self._keep(slot, settled_flow_mw=worst.settled_flow_mw)
            if self._what_if.script.shedding:
                self._keep(slot, shed_mw=worst.found.shed_mw)
            slot.simulated.succeed((probe, worst))

    def _check(self) -> Process:
        """Set the surrogate beside the simulator, for every event."""
        for slot in self.slots:
            probe, worst = yield slot.simulated
            nadir_hz, rocof, outside = _predicted(self._dispatched.surrogate, probe, worst)
            scale = losses_of(self.case).limit_scale[worst.worst_loss].astype(np.float32)
            guess = Outcome.estimated(nadir_hz * scale[..., 0], rocof * scale[..., 1])
            self._keep(
                slot,
                surrogate_nadir_hz=nadir_hz,
                surrogate_rocof_hz_per_s=rocof,
                surrogate_out_of_range=outside,
                surrogate_false_safe=(worst.severity > 1) & (guess.severity(self._limits) <= 1),
            )
            slot.checked.succeed(worst.found)

    def _keep(self, slot: Slot, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            if name not in self._values:
                self._values[name] = np.empty((self.case.slots, *array.shape), array.dtype)
            self._values[name][slot.index] = array


def _predicted(
    surrogate: Surrogate | None, probe: Probe, worst: Probed
) -> tuple[Floats, Floats, Bools]:
    """Its nadirs and RoCoFs, each under the loss that gave the logged one; and its doubts."""
    nadir_hz, rocof = np.full((2, *worst.severity.shape), np.nan, np.float32)
    outside = np.zeros(len(nadir_hz), dtype=bool)
    if surrogate is None:
        return nadir_hz, rocof, outside
    chosen = np.hstack([worst.deepest_loss, worst.steepest_loss])
    for loss in np.flatnonzero(np.bincount(chosen.ravel())).tolist():
        rows = marked_rows(chosen == loss)
        events = probe.events(loss, None if len(rows) == len(chosen) else rows)
        found = surrogate.predict(events.event_inputs)
        nadir_hz[rows] = np.where(worst.deepest_loss[rows] == loss, found.nadir_hz, nadir_hz[rows])
        rocof[rows] = np.where(worst.steepest_loss[rows] == loss, found.rocof_hz_per_s, rocof[rows])
        outside[rows] |= found.out_of_range | (not events.as_trained)
    return nadir_hz, rocof, outside


def replay_days(
    dispatched: DispatchedCase, days: SampledDays, samples: range, what_if: WhatIf | None = None
) -> BatchResult:
    return Replay(dispatched, days, samples, what_if)._run()


def rehearsed(
    dispatched: DispatchedCase, days: SampledDays, what_if: WhatIf | None = None
) -> WhatIf:
    """With its timeline known, which is the same for every batch of days."""
    return replace(
        what_if or WhatIf(), known=replay_days(dispatched, days, range(1), what_if).timeline
    )
