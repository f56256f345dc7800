"""The SimPy loop. It carries a whole batch of sampled days as arrays; time is in seconds."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import simpy

from testbed.case.script import Script, incident_problems
from testbed.dynamics.system import system_of
from testbed.operation.point import RealisedSchedule
from testbed.progress import advance
from testbed.readers.case.script import read_incident
from testbed.readers.tables.documents import report
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.effects import incident_effects
from testbed.replay.logged import predicted, simulated_values, surrogate_values
from testbed.replay.plain import joined, replay_block
from testbed.replay.probing import Probe
from testbed.replay.redispatch import Planner, replan
from testbed.replay.results import BatchResult, Values
from testbed.replay.screen import Screen
from testbed.replay.screening import marks, screens_for
from testbed.replay.setup import slot_errors
from testbed.replay.state import State
from testbed.replay.timeline import LogEntry, Timeline, undisturbed_timeline

Process = Generator[simpy.Event, Any, None]

# The state is fixed this long after a slot opens, so all that happens at the opening is in it.
_SETTLING_S = 0.001


@dataclass(frozen=True, eq=False)
class WhatIf:
    """What a replay adds to the plain day."""

    script: Script = field(default_factory=Script)
    processes: Sequence[Callable[["Replay"], Process]] = ()
    planner: Planner | None = None
    known: Timeline | None = None  # what all this came to before; it is then not played again
    screens: Sequence[Screen] | None = None  # by slot, for that timeline


class Slot:
    """The moments of one slot, in order. Each is a SimPy event that a process can wait for."""

    def __init__(self, env: simpy.Environment, index: int) -> None:
        self.index = index
        self.opened = env.event()
        self.errors_drawn = env.event()  # its value: the errors and their steps, [sample, region]
        self.state_known = env.event()  # the SlotSetup under each loss
        self.simulated = env.event()  # the Probe, the days as they were met, and what was found
        self.checked = env.event()  # the indicators by name


class Replay:
    """What a user's process is given. `env`, `case`, `slots` and the methods below are for it.

    `env` is the SimPy environment, whose time is in seconds from the start of the day. Each of
    `slots` has the SimPy events `opened` and `checked`. The latter gives `nadir_hz` and
    `rocof_hz_per_s`, as [day, region].
    """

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
        self._changes = simpy.Store(self.env)  # slots in which the equipment changed
        self._values: Values = {}
        self._by_slot: list[Values] = []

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
        known, own = self._what_if.known, [self._draw_errors, self._probe, self._check]
        if not self._samples:
            own = []
        elif not known and self._days.are_certain(self._dispatched):
            own = [self._draw_errors, self._check_exactly]
        playing = [self._keep_state, self._play_script, self._redispatch]
        for process in own + ([self._recall_state] if known else playing):
            self.env.process(process())
        for users in self._what_if.processes:
            self.env.process(users(self))
        self.env.run(until=self.env.process(self._open_slots()))
        by_slot = joined(self._by_slot) if self._by_slot else None
        return BatchResult(self._samples, known or self._state.timeline(), self._values, by_slot)

    def _open_slots(self) -> Process:
        for slot in self.slots:
            slot.opened.succeed()
            done = slot.checked if self._samples else slot.state_known
            yield done & self.env.timeout(60 * self.case.spec.day.slot_minutes)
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
        for slot in self.slots:
            yield slot.opened
            slot.state_known.succeed(
                None if self._what_if.screens else self._what_if.known.by_loss(slot.index)
            )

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
        # All at once, since errors persist in time.
        drawn = self._days.draw(self._dispatched, self._samples)
        for slot in self.slots:
            yield slot.opened
            slot.errors_drawn.succeed((drawn.error_mw[:, slot.index], drawn.step_mw[:, slot.index]))

    def _probe(self) -> Process:
        """Simulate each loss on top of the errors. It leaves the state alone."""
        for slot in self.slots:
            error_mw, step_mw = yield slot.errors_drawn
            by_loss = yield slot.state_known
            screen = self._what_if.screens[slot.index] if self._what_if.screens else None
            case, probe = self.case, screen.probe if screen else Probe(self._system, by_loss)
            days = slot_errors(case, probe.setups[0], error_mw, step_mw, self._days.error_scale)
            if screen:
                worst = (found := screen.worst(days)).worst
                self._keep(slot, **marks(case, found, not screen.passed_its_audit))
            else:
                worst = probe.worst(days)
            sheds = bool(self._what_if.script.shedding)
            self._keep(slot, **simulated_values(case, worst, days, probe.before_mw, sheds))
            slot.simulated.succeed((probe, days, worst))

    def _check(self) -> Process:
        """Set the surrogate beside every simulated value."""
        for slot in self.slots:
            probe, days, worst = yield slot.simulated
            guess = predicted(self._dispatched.surrogate, probe, days, worst)
            values = surrogate_values(self.case, worst, guess)
            if self._what_if.screens:
                for bit, name in enumerate(("surrogate_nadir_hz", "surrogate_rocof_hz_per_s")):
                    values[name][self._values["estimated"][slot.index] & 1 << bit > 0] = np.nan
            self._keep(slot, **values)
            slot.checked.succeed(worst.found if self._what_if.processes else None)

    def _check_exactly(self) -> Process:
        """Where nothing is random, one simulation serves the user's process and the run file."""
        for slot in self.slots:
            yield slot.state_known
            setups = self._state.setups[slot.index]
            events, by_slot, worst = replay_block(self.case, setups, self._dispatched.surrogate)
            self._keep(slot, **events)
            self._by_slot.append(by_slot)
            yield slot.simulated.succeed((None, None, worst))
            slot.checked.succeed(worst.found)

    def _keep(self, slot: Slot, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            if name not in self._values:
                self._values[name] = np.empty((self.case.slots, *array.shape), array.dtype)
            self._values[name][slot.index] = array


def replay_days(
    dispatched: DispatchedCase, days: SampledDays, samples: range, what_if: WhatIf | None = None
) -> BatchResult:
    return Replay(dispatched, days, samples, what_if)._run()


def rehearsed(
    dispatched: DispatchedCase, days: SampledDays, what_if: WhatIf | None = None
) -> WhatIf:
    """With its timeline known, which is the same for every batch. It has no user's process."""
    what_if = what_if or WhatIf()
    if what_if.script == Script():
        timeline = undisturbed_timeline(dispatched.case, dispatched.plan.schedule)
    else:
        timeline = replay_days(dispatched, days, range(0), what_if).timeline
    return replace(what_if, known=timeline)


def screened(
    dispatched: DispatchedCase, days: SampledDays, what_if: WhatIf, stops: Sequence[int]
) -> WhatIf:
    """A rehearsed one, with the screens for a run that ends after one of these numbers of days."""
    assert what_if.known
    return replace(what_if, screens=screens_for(dispatched, days, what_if.known, stops))
