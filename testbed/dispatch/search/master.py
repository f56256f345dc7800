"""The master problem: the day's model with its cuts, solved relaxed, fixed or in part."""

from dataclasses import dataclass, field, replace
from itertools import compress, repeat
from typing import Any

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.dispatch.cuts.pool import CutPool, integers_of
from testbed.dispatch.formulation.extract import values
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.solvers.interface import SolveResult

INTEGRAL = 1e-6
_LARGE_ROWS = 20_000  # the solver is through with fewer in no time
RELAXED, COMMITTED = "relaxed", "committed"  # each keeps a basis of its own

# The least and the most units online, by slot and group of like units.
CountLimits = dict[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Solution:
    """The values of the integer variables, which are fractions in a relaxation."""

    cost: float  # with that of any slack
    committed: Floats  # [slot, unit]
    counts: Floats  # [slot, group of like units]
    switches: Floats  # the stores' modes, then the user's integers; NaN where unknown
    vertex: Any = field(default=None, repr=False)  # a linear program can start from it again

    def __post_init__(self) -> None:
        for array in (self.committed, self.counts, self.switches):
            array.setflags(write=False)

    @property
    def fractional(self) -> Bools:
        """[slot, unit]"""
        return np.abs(self.committed - self.committed.round()) > INTEGRAL


class Master:
    """Each solve leaves its solution in the model too, where the separators read it."""

    def __init__(self, pool: CutPool, deadline: Deadline) -> None:
        self.pool, self.deadline, self.case = pool, deadline, pool.problem.case
        self.model, self.solver = model, _ = pool.model, pool.solver
        self.gap = self.case.spec.dispatch.gap
        self.is_large = pool.plain_rows + pool.rows >= _LARGE_ROWS
        self.stage = "searching for a commitment"
        self.timed_out = False  # in the last solve
        # The modes seldom come out mixed, so they stay relaxed until they do.
        self.has_integer_modes = False
        built_in = model.committed, model.units_online, model.charging, model.generating
        self.own_integers = integers_of(model, skip=built_in)
        self._commitment = [*model.committed.values(), *model.units_online.values()]
        self._modes = [*model.charging.values(), *model.generating.values()]
        bounds = np.array([entry.bounds for entry in self._commitment + self._modes], float).T
        self._widest = self._bounds = np.nan_to_num(bounds, nan=np.inf)  # a count has no most
        # What outages, must-run and the initial state leave open, [least or most, slot, unit].
        self.free: Floats = bounds[:, : len(model.committed)].reshape(2, self.case.slots, -1)
        self._integer = (True,) * 3
        self._cost_of_modes = np.inf  # of the fixed commitment, when they were last chosen

    def relaxed(self, far: bool = False) -> Solution | None:
        """`far` says that the last one's basis is of no help. It goes on past the time limit."""
        self._set(self.free, False, switches=False)
        return self._solve(0, self.deadline.for_a_solve_s, proves=True, basis=RELAXED, far=far)

    def branch(
        self, counts: CountLimits, limit_s: float, parent: Solution | None
    ) -> Solution | None:
        self._set(self.free, False, switches=False, counts=counts)
        return self._solve(0, limit_s, basis=RELAXED, vertex=parent and parent.vertex)

    def fixed(self, committed: Floats, last: Solution | None) -> Solution | None:
        """`last` is the one before the latest cuts. It goes on past the time limit.

        It takes a search to choose the stores' modes, so they stay while that costs little.
        """

        def solve(modes: Floats | None = None) -> Solution | None:
            self._set(np.array([committed, committed]), False, modes=modes)
            limit_s = self.deadline.for_a_solve_s
            return self._solve(self.gap / 10, limit_s, basis=COMMITTED, far=last is None)

        if last and self.has_integer_modes:
            held = solve(last.switches[: len(self._modes)].round())
            if held and held.cost - self._cost_of_modes <= self.gap / 2 * abs(held.cost):
                return held
        found = solve()
        if found and not self.has_integer_modes and self._modes_are_mixed():
            self.has_integer_modes = True
            found = solve()
        self._cost_of_modes = found.cost if found else np.inf
        return found

    def between(self, least: Floats, most: Floats, basis: str = COMMITTED) -> Solution | None:
        """With any fractions of a commitment within these. It goes on past the time limit."""
        self._set(np.array([least, most]), False)
        return self._solve(self.gap / 10, self.deadline.for_a_solve_s, basis=basis)

    def search(
        self, bounds: Floats, gap: float, limit_s: float, start: Solution | None, **wishes: Any
    ) -> Solution | None:
        """Over the commitments within `bounds`. The `wishes` are those of a `Request`."""
        self._set(bounds, True)
        if start:
            given = np.concatenate([start.committed.flat, start.counts.flat, start.switches])
            entries = self._commitment + self._modes + self.own_integers
            for entry, amount in zip(entries, given.round().tolist(), strict=True):
                entry.set_value(None if np.isnan(amount) else amount, skip_validation=True)
        is_whole_model = np.array_equal(bounds, self.free)
        return self._solve(gap, limit_s, proves=is_whole_model, warm=bool(start), **wishes)

    def solution_at(self, committed: Bools, cost: float) -> Solution:
        """Of a schedule that was found elsewhere, with any switches that the model holds."""
        held = self._solution(cost)
        return replace(held, committed=1.0 * committed, counts=np.nan * held.counts)

    def _solution(self, cost: float, vertex: Any = None) -> Solution:
        """As the model holds it."""
        model, slots = self.model, self.case.slots
        switches = np.array([entry.value for entry in self._modes + self.own_integers], float)
        return Solution(
            cost,
            values(model.committed, slots),
            values(model.units_online, slots),
            switches,
            vertex,
        )

    def minimise(self, objective: Any, instead_of: Any) -> None:
        instead_of.deactivate()
        objective.activate()
        self.pool.send()
        self.solver.set_objective(objective)

    def open_slacks(self) -> None:
        model = self.model
        for slack in (
            model.unserved_mw,
            model.surplus_mw,
            model.overload_mw,
            model.spinning_short_mw,
            model.insecurity,
            model.rule_short,
        ):
            self.solver.set_bounds(slack.values(), repeat(0), repeat(None))

    def _solve(
        self, gap: float, limit_s: float, proves: bool = False, **wishes: Any
    ) -> Solution | None:
        self.pool.send()
        result: SolveResult = self.solver.solve(gap, limit_s, **wishes)
        self.timed_out = result.timed_out
        if proves:
            self.pool.prove(result.bound)
        return None if result.cost is None else self._solution(result.cost, result.vertex)

    def _set(
        self,
        bounds: Floats,
        commitment: bool,
        switches: bool = True,
        counts: CountLimits | None = None,
        modes: Floats | None = None,
    ) -> None:
        """Which variables are integers, and their bounds. Only a change is sent to the solver."""
        integer = commitment, switches and self.has_integer_modes and modes is None, switches
        groups = self._commitment, self._modes, self.own_integers
        for entries, was, now in zip(groups, self._integer, integer, strict=True):
            if was != now:
                self.solver.set_integer(entries, now)
        wanted, groups_in_a_slot = (
            self._widest.copy(),
            len(self.model.units_online) // len(bounds[0]),
        )
        wanted[:, : bounds[0].size] = bounds.reshape(2, -1)
        for (slot, group), limits in (counts or {}).items():
            wanted[:, bounds[0].size + slot * groups_in_a_slot + group] = limits
        if modes is not None:
            wanted[:, len(self._commitment) :] = modes
        moved, entries = (wanted != self._bounds).any(axis=0), self._commitment + self._modes
        self.solver.set_bounds(compress(entries, moved), *wanted[:, moved].tolist())
        self._bounds, self._integer = wanted, integer

    def _modes_are_mixed(self) -> bool:
        """Whether a store charges and discharges at once, or pumped hydro runs in part."""
        model, slots = self.model, self.case.slots
        both_mw = np.minimum(values(model.charge_mw, slots), values(model.discharge_mw, slots))
        pumping = values(model.charging, slots)[:, self.case.synchronous_stores]
        running = np.hstack([pumping, values(model.generating, slots)])
        return bool((both_mw > INTEGRAL).any() or (abs(running - running.round()) > INTEGRAL).any())
