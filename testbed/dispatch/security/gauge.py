"""Measure a day's slots against their limits, and again only those that have changed."""

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dispatch.security.evaluators import Evaluator
from testbed.dispatch.security.scenarios import Coverage, Scenarios
from testbed.dispatch.security.tangents import Points


class Gauge:
    def __init__(self, scenarios: Scenarios, evaluate: Evaluator) -> None:
        self._scenarios, self._evaluate = scenarios, evaluate
        self._slots = np.arange(scenarios.system.case.slots)
        self._known: dict[int, tuple[Floats, Coverage, Floats]] = {}  # a state, and what it gave

    def screen(self, inertia_and_reserve: Floats) -> Points:
        """On the scenarios that are likely to be in a tail. It takes [slot, lever]."""
        return self._measure(inertia_and_reserve, "screened", self._slots)

    def verify(self, inertia_and_reserve: Floats, slots: Ints | None = None) -> Points:
        """On every scenario, in all slots or in these."""
        return self._measure(inertia_and_reserve, "all", self._slots if slots is None else slots)

    def _measure(self, now: Floats, coverage: Coverage, slots: Ints) -> Points:
        states = np.column_stack([now, self._scenarios.revision])
        stale = [slot for slot in slots.tolist() if not self._holds(slot, states[slot], coverage)]
        if stale:
            at = np.array(stale)
            found = self._scenarios.cvar_over_limit(self._evaluate, at, now[at], coverage)
            self._known |= {s: (states[s], coverage, f) for s, f in zip(stale, found, strict=True)}
        return Points(slots, now[slots], np.array([self._known[s][2] for s in slots.tolist()]))

    def _holds(self, slot: int, state: Floats, coverage: Coverage) -> bool:
        if slot not in self._known:
            return False
        before, covered, _ = self._known[slot]
        return covered in (coverage, "all") and np.allclose(state, before, 0, 1e-5)
