"""Find a secure schedule: cut the relaxation, choose the commitment, then repair it."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from pyomo.environ import Var

from testbed.arrays import Floats
from testbed.case.schedule import Plan
from testbed.dispatch.branching import Branching
from testbed.dispatch.securing import (
    NEAR_NODES,
    NEAR_SHARE_OF_GAP,
    RELAXED,
    WHOLE,
    Candidate,
    Securing,
)
from testbed.dispatch.security.interface import StalledError
from testbed.dispatch.solving.interface import Outcome, SolverStoppedError
from testbed.logs import logger
from testbed.progress import task

log = logger(__name__)

_MOST_IMPROVING_PASSES = 4
_SEARCH_SHARE_OF_GAP = 0.7  # the rest is left for what the repair adds
_LEAST_ROWS_TO_BRANCH = 20_000  # the solver is through with fewer in no time
_MOST_NEAR_SEARCHES, _MOST_NEAR_TRIES = 3, 3
_ROUNDING_GAP = 1e-7


class Search(Securing):
    def run(self, start: Plan | None = None, objective: float | None = None) -> Plan | None:
        """The best secure schedule; None if the method's rows leave none.

        `start` is known already. It needs its `objective` where that is not its cost.
        """
        self._best = Candidate(objective or start.total_cost, start) if start else None
        try:
            with suppress(StalledError), task(self._progress):
                if self._has_switches:
                    self._run_whole(start)
                else:
                    self._run_in_stages()
        except SolverStoppedError as fault:
            if self._best is None:
                raise
            log.warning("%s. The best schedule so far stands", fault)
        if self._best is None and self._timed_out:
            raise self.clock.run_out()
        return self._best and self._labelled(self._best)

    @property
    def _has_switches(self) -> bool:
        """Whether the method has integers of its own."""
        model = self.model
        ours = model.committed, model.units_online, model.charging, model.generating
        variables = (v for v in model.component_objects(Var) if not any(v is own for own in ours))
        return any(entry.is_integer() for v in variables for entry in v.values())

    def _run_whole(self, start: Plan | None) -> None:
        """A method with integers of its own gains nothing from the stages, so it is one search."""
        if start:
            for entry, on in zip(
                self.model.committed.values(), start.schedule.committed.flat, strict=True
            ):
                entry.value = int(on)
        gap = self.case.spec.dispatch.gap
        while True:
            outcome = self.solver.solve(gap, self.clock.left_s, warm=bool(start))
            self._bound, self._timed_out = max(self._bound, outcome.bound), outcome.timed_out
            if outcome.cost is None:
                return
            if not (rows := self._tighten(final=True)):
                return self._keep()
            self.solver.add(rows)

    def _run_in_stages(self) -> None:
        passes = 0
        if not self._cut_the_relaxation():
            return
        large = self._rows >= _LEAST_ROWS_TO_BRANCH
        found = self._branch_on_counts() if large else self._search_near_the_relaxation()
        while self.clock.left_s > 0 and passes < _MOST_IMPROVING_PASSES:
            if self._is_done:
                return
            self._stage = "searching for a commitment"
            self.commitment(whole=True)
            outcome = self.solver.solve(
                self._search_gap / 2**passes,
                self.clock.left_s,
                warm=found,
                enough_bound=self._enough_bound,
            )
            self._bound = max(self._bound, outcome.bound)
            is_no_better = self._best and (outcome.cost or 0) >= self._best.objective - 0.01
            if self._is_done or (outcome.timed_out and is_no_better):
                return
            if outcome.cost is None:
                if not outcome.timed_out:
                    return
                break
            found |= self._secure_the_commitment(outcome.cost)
            passes += found
        if not found:
            self._round_up()

    def _branch_on_counts(self) -> bool:
        """Search near the cheapest relaxations whose large units are whole. Tell if that found any.

        The model is left with the best, as the start of any further search.
        """

        def solve() -> Outcome:
            self._stage = "branching on counts of like units"
            if withdrawals == self._withdrawals:
                self._bound = max(self._bound, tree.bound)
            return self.solver.solve(0, self.clock.left_s - spare_s, basis=RELAXED)

        spare_s, start, withdrawals = self.clock.left_s / 3, None, self._withdrawals
        root, tree = self.solver.snapshot(), Branching(self.case, self.solver, solve)
        # In shorter slots a split often just moves a fraction's edge, and a dive gets nowhere.
        if self.case.slot_h >= 1 and not tree.dive():
            self.solver.restore(root)
        for _ in range(_MOST_NEAR_SEARCHES):
            self._bound, best = max(self._bound, tree.bound), self._best
            if not (self._search_near_the_relaxation() or best):
                self._round_up()
            start = start if self._best is best else self.solver.snapshot()
            if self._is_done or not self._best:
                break
            self.commitment(whole=False)
            self.storage_modes(whole=False)
            if withdrawals != self._withdrawals:  # what the tree has shown went with those rows
                if solve().cost is None:
                    break
                tree, withdrawals = Branching(self.case, self.solver, solve), self._withdrawals
            is_promising = tree.raise_the_bound(self._enough_bound)
            self._bound = max(self._bound, tree.bound)
            if self._is_done or not is_promising:
                break
        self.solver.restore(start or [])
        return start is not None

    def _search_near_the_relaxation(self) -> bool:
        """Free only the units that it left partly on. That small search often closes the gap."""
        relaxed = self._committed().reshape(self.case.slots, -1)
        undecided = (np.abs(relaxed - relaxed.round()) > WHOLE).any(axis=0)
        free = np.broadcast_to(undecided, relaxed.shape).ravel()
        lower, upper = np.where(free, self._free, relaxed.round().ravel())
        gap, chosen, found = self.case.spec.dispatch.gap * NEAR_SHARE_OF_GAP, None, False
        failed: dict[float, Floats] = {}
        for _ in range(_MOST_NEAR_TRIES):  # a commitment that fails leaves cuts for the next
            self._stage = "searching near the relaxation"
            self.commitment(True, (lower, upper))
            enough = (
                self._bound + self._search_gap * abs(self._bound) if chosen is None else -np.inf
            )
            left_s = self.clock.left_s / 2
            cost = self.solver.solve(gap, left_s, nodes=NEAR_NODES, enough_cost=enough).cost
            if cost is None:
                break
            if self._cut_until_secure(chosen := self._chosen(cost)):
                found = True
                break
            failed[cost] = chosen
        found = found or (chosen is not None and self._start_enough(chosen))
        if found and failed and not self._is_done:
            self._mend_if_cheaper(min(failed), failed[min(failed)], gap)
        self._renew_a_lost_bound()
        return found

    def _mend_if_cheaper(self, cost: float, committed: Floats, gap: float) -> None:
        """A commitment that failed may lack only one small unit, and beat a later one with it."""
        if (best := self._best) and cost < best.objective - gap * abs(cost):
            solution = self.solver.snapshot()
            self._start_enough(committed)
            if self._best is best:
                self.solver.restore(solution)

    def _chosen(self, cost: float) -> Floats:
        log.info("commitment found at a cost of %s; making it secure", f"{cost:,.0f}")
        return self._committed().round()

    def _secure_the_commitment(self, cost: float) -> bool:
        chosen = self._chosen(cost)
        found = self._cut_until_secure(chosen) or self._start_enough(chosen)
        self._renew_a_lost_bound()
        return found

    @property
    def _is_done(self) -> bool:
        target = self.case.spec.dispatch.gap
        return self._best is not None and self._gap(self._best) <= target + _ROUNDING_GAP

    @property
    def _enough_bound(self) -> float:
        best = self._best.objective if self._best else np.inf
        return float(best * (1 - self.case.spec.dispatch.gap * np.sign(best)))

    @property
    def _search_gap(self) -> float:
        repairs = self._rows > self._plain_rows
        return self.case.spec.dispatch.gap * (_SEARCH_SHARE_OF_GAP if repairs else 1)

    def _labelled(self, found: Candidate) -> Plan:
        gap = self._gap(found)
        status: Literal["optimal", "time_limit", "feasible"] = "optimal"
        if not self._is_done:
            status = "feasible" if self.clock.left_s > 0 else "time_limit"
            cause = "the time limit passed" if status == "time_limit" else "the search stalled"
            log.warning("%s: this schedule may cost up to %.2f%% too much", cause, 100 * gap)
        return replace(
            found.plan,
            status=status,
            gap=gap,
            target_gap=self.case.spec.dispatch.gap,
            security_rows=self._rows - self._plain_rows,
        )

    @property
    def used_a_slack(self) -> bool:
        best = self._best
        return best is not None and not math.isclose(
            best.objective, best.plan.total_cost, rel_tol=1e-6
        )
