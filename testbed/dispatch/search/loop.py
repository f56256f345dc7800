"""Find a secure schedule: cut the relaxation, choose the commitment, then repair it."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pyomo.environ import Var

from testbed.case.schedule import Plan
from testbed.dispatch.problem import PinnedError, StalledError
from testbed.dispatch.search.branching import Branching
from testbed.dispatch.search.near import NearSearch
from testbed.dispatch.search.securing import RELAXED, Candidate
from testbed.dispatch.solvers.interface import SolveResult, SolverStoppedError
from testbed.logs import logger
from testbed.progress import task

log = logger(__name__)

_MOST_IMPROVING_PASSES = 4
_LEAST_ROWS_TO_BRANCH = 20_000  # the solver is through with fewer in no time
_MOST_NEAR_SEARCHES = 3


class Search(NearSearch):
    def run(self, start: Plan | None = None, objective: float | None = None) -> Plan | None:
        """The best secure schedule; None if the method's rows leave none.

        `start` is known already. It needs its `objective` where that is not its cost.
        """
        self._best = Candidate(objective or start.total_cost, start) if start else None
        try:
            with task(self._progress):
                self._run_until_stalled(start)
        except SolverStoppedError as fault:
            if self._best is None:
                raise
            log.warning("%s. The best schedule so far stands", fault)
        if self._best is None and self._timed_out:
            raise self.deadline.run_out()
        return self._best and self._labelled(self._best)

    def _run_until_stalled(self, start: Plan | None) -> None:
        try:
            if self._has_switches:
                self._run_whole(start)
            else:
                self._run_in_stages()
        except StalledError as stall:  # it may have come just after rows were withdrawn
            if self._best and self._withdrawals and not isinstance(stall, PinnedError):
                self._renew_a_lost_bound()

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
            outcome = self.solver.solve(gap, self.deadline.left_s, warm=bool(start))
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
        while self.deadline.left_s > 0 and passes < _MOST_IMPROVING_PASSES:
            if self._is_done:
                return
            self._stage = "searching for a commitment"
            self.commitment(whole=True)
            outcome = self.solver.solve(
                self._search_gap / 2**passes,
                self.deadline.left_s,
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

        def solve(vertex: Any = None) -> SolveResult:
            self._stage = "branching on counts of like units"
            if withdrawals == self._withdrawals:
                self._bound = max(self._bound, tree.bound)
            return self.solver.solve(
                0, self.deadline.left_s - spare_s, basis=RELAXED, vertex=vertex
            )

        spare_s, start, withdrawals = self.deadline.left_s / 3, None, self._withdrawals
        root, tree = self.solver.snapshot(), Branching(self.case, self.solver, solve)
        if tree.can_dive and not tree.dive():
            self.solver.restore(root)
        is_promising, has_swept = True, False
        for step in range(_MOST_NEAR_SEARCHES + 1):
            self._bound, best = max(self._bound, tree.bound), self._best
            if is_promising and (has_swept or step < _MOST_NEAR_SEARCHES):
                if not (self._search_near_the_relaxation() or best):
                    self._round_up()
            else:
                has_swept = True
                if start:  # a schedule that was given is not in the model
                    self.solver.restore(start)
                    self._search_near_the_best()
            start = start if self._best is best else self.solver.snapshot()
            if self._is_done or not self._best:
                break
            self.commitment(whole=False)
            self.storage_modes(whole=False)
            if withdrawals != self._withdrawals:  # what the tree has shown went with those rows
                if solve().cost is None:
                    break
                tree, withdrawals = Branching(self.case, self.solver, solve), self._withdrawals
            is_promising = tree.raise_the_bound(self._enough_bound, briefly=not has_swept)
            self._bound = max(self._bound, tree.bound)
            if self._is_done or (has_swept and not is_promising):
                break
        self.solver.restore(start or [])
        return start is not None

    @property
    def _enough_bound(self) -> float:
        best = self._best.objective if self._best else np.inf
        return float(best * (1 - self.case.spec.dispatch.gap * np.sign(best)))

    def _labelled(self, found: Candidate) -> Plan:
        gap = self._gap(found.objective)
        status: Literal["optimal", "time_limit", "feasible"] = "optimal"
        if not self._is_done:
            status = "feasible" if self.deadline.left_s > 0 else "time_limit"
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
