"""Find a secure schedule: cut the relaxation, choose the commitment, then repair it."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import repeat
from typing import Any, Literal, NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel, Var, value
from scipy.ndimage import maximum_filter1d

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Plan
from testbed.dispatch.clock import Clock
from testbed.dispatch.extract import read_plan, values
from testbed.dispatch.security.interface import SecurityMethod, StalledError
from testbed.dispatch.solver import Outcome, Solver
from testbed.dispatch.storage import modes
from testbed.logs import logger
from testbed.progress import task

log = logger(__name__)

_MOST_RELAXED_ROUNDS = 30
_MOST_IMPROVING_PASSES = 4
_SEARCH_SHARE_OF_GAP = 0.7  # the rest is left for what the repair adds
_NEAR_SHARE_OF_GAP, _NEAR_NODES = 0.5, 1  # a limit on nodes, unlike one on time, repeats exactly
_AROUND_H = 2  # enough for the shortest run of a peaking unit
_WHOLE = 1e-6
_ROUNDING_GAP = 1e-7


class _Candidate(NamedTuple):
    objective: float  # its cost, and that of any slack
    plan: Plan


class Search:
    def __init__(
        self,
        case: Case,
        model: ConcreteModel,
        security: SecurityMethod,
        clock: Clock,
        plain_rows: int,
    ) -> None:
        """`plain_rows` is how many the model had before its security was built."""
        self.case, self.model, self.security = case, model, security
        self.clock, self._timed_out = clock, False
        self._best: _Candidate | None = None
        self._plain_rows = plain_rows
        self.solver = Solver(model, case.spec.dispatch.solver)
        self._free = np.array([entry.bounds for entry in model.committed.values()], dtype=float).T
        self._bound, self._stage = -np.inf, "searching for a commitment"
        ours = model.committed, model.charging, model.generating
        variables = (v for v in model.component_objects(Var) if not any(v is own for own in ours))
        self._switches = [entry for v in variables for entry in v.values() if entry.is_integer()]

    def run(self, start: Plan | None = None, objective: float | None = None) -> Plan | None:
        """The best secure schedule; None if the method's rows leave none.

        `start` is known already. It needs its `objective` where that is not its cost.
        """
        self._best = _Candidate(objective or start.total_cost, start) if start else None
        with suppress(StalledError), task(self._progress):
            if self._switches:
                self._run_whole(start)
            else:
                self._run_in_stages()
        if self._best is None and self._timed_out:
            raise self.clock.run_out()
        return self._best and self._labelled(self._best)

    def _progress(self) -> str:
        parts = [self._stage]
        if under_way := self.solver.under_way:
            parts.append(f"the solver's best is {under_way[0]:,.0f}, gap {under_way[1]:.2%}")
        if best := self._best:
            parts.append(f"the best secure one is {best.objective:,.0f}, gap {self._gap(best):.2%}")
        elif np.isfinite(self._bound):
            parts.append(f"the bound is {self._bound:,.0f}")
        return "; ".join(parts)

    def _run_in_stages(self) -> None:
        target, passes = self.case.spec.dispatch.gap, 0
        if not self._cut_the_relaxation():
            return
        found = self._search_near_the_relaxation()
        while self.clock.left_s > 0 and passes < _MOST_IMPROVING_PASSES:
            if self._best and self._gap(self._best) <= target + _ROUNDING_GAP:
                return
            self._stage = "searching for a commitment"
            self.commitment(whole=True)
            repairs = self.model.nconstraints() > self._plain_rows
            gap = target * (_SEARCH_SHARE_OF_GAP if repairs else 1) / 2**passes
            outcome = self.solver.solve(gap, self.clock.left_s, warm=found)
            if outcome.cost is None:
                if not outcome.timed_out:
                    return
                break
            self._bound = max(self._bound, outcome.bound)
            found |= self._secure_the_commitment(outcome.cost)
            passes += found
        if not found:
            self._start_enough(self._free[0])
            self._renew_a_lost_bound()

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

    def _solve_regardless(self, gap: float, far: bool = False) -> Outcome:
        """One of the solves that go on past the time limit."""
        outcome = self.solver.solve(gap, self.clock.for_a_solve_s, far=far)
        self._timed_out |= outcome.timed_out
        return outcome

    def _tighten(self, final: bool) -> list[Any]:
        self.security.problem.follow(self.model, final)
        rows, withdrawn = self.security.tighten(self.model, final), self.security.problem.withdrawn
        if withdrawn:
            self.solver.update(withdrawn)
            self._bound = -np.inf  # what the rows proved went with them
            withdrawn.clear()
        return rows

    def _keep(self) -> None:
        """The model's solution, if it is the best so far."""
        objective = value(self.model.cost)
        if self._best is None or objective < self._best.objective:
            self._best = _Candidate(objective, read_plan(self.model, self.case))

    def commitment(self, whole: bool, bounds: tuple[Floats, Floats] | None = None) -> None:
        lower, upper = self._free if bounds is None else bounds
        self.solver.set_whole(self.model.committed, whole)
        self.solver.set_bounds(self.model.committed, lower.tolist(), upper.tolist())

    def _committed(self) -> Floats:
        return values(self.model.committed, self.case.slots).ravel()

    def _cut_the_relaxation(self) -> bool:
        self.commitment(whole=False)
        self.storage_modes(whole=False)
        cuts = 0
        for round_ in range(_MOST_RELAXED_ROUNDS):
            self._stage = f"solving the relaxation with {cuts:,} cuts"
            outcome = self._solve_regardless(0, far=round_ == 1)  # after the first cuts
            if outcome.cost is None:
                return False
            self._bound = outcome.cost
            rows = self._tighten(final=False) if self.clock.left_s > 0 else []
            if not rows:
                break
            self.solver.add(rows)
            cuts += len(rows)
        log.info("relaxation settled at a cost of %s with %d cuts", f"{outcome.cost:,.0f}", cuts)
        return True

    def settle_the_relaxation(self) -> bool:
        """Cut it until it is secure, fractions and all. False if that leaves nothing, or stalls."""
        with suppress(StalledError), task(self._progress):
            solved = self._cut_the_relaxation()
            while solved and (rows := self._tighten(final=True)):
                self.solver.add(rows)
                solved = self._solve_regardless(0).cost is not None
            if self._timed_out:
                raise self.clock.run_out()
            return solved
        return False

    def _search_near_the_relaxation(self) -> bool:
        """Free only the units that it left partly on. That small search often closes the gap."""
        if self.clock.left_s <= 0:
            return False
        relaxed = self._committed().reshape(self.case.slots, -1)
        undecided = (np.abs(relaxed - relaxed.round()) > _WHOLE).any(axis=0)
        free = np.broadcast_to(undecided, relaxed.shape).ravel()
        lower, upper = np.where(free, self._free, relaxed.round().ravel())
        self._stage = "searching near the relaxation"
        self.commitment(True, (lower, upper))
        gap = self.case.spec.dispatch.gap * _NEAR_SHARE_OF_GAP
        cost = self.solver.solve(gap, self.clock.left_s / 2, nodes=_NEAR_NODES).cost
        return cost is not None and self._secure_the_commitment(cost)

    def _secure_the_commitment(self, cost: float) -> bool:
        log.info("commitment found at a cost of %s; making it secure", f"{cost:,.0f}")
        chosen = self._committed().round()
        found = self._cut_until_secure(chosen) or self._start_enough(chosen)
        self._renew_a_lost_bound()
        return found

    def _renew_a_lost_bound(self) -> None:
        """From the relaxation. The model's solution stays, as the next search's start."""
        if np.isinf(self._bound):
            solution = self.solver.snapshot()
            self.commitment(whole=False)
            self._bound = self._solve_regardless(self.case.spec.dispatch.gap, far=True).bound
            self.solver.restore(solution)

    def _start_enough(self, lower: Floats) -> bool:
        """With at least these units online, start as many more as it takes to be secure."""
        rows = 0
        while True:
            self.commitment(False, (lower, self._free[1]))
            if self._solve_regardless(self.case.spec.dispatch.gap / 10).cost is None:
                return False
            committed = self._committed()
            # With no new row, the choice would only be the same again.
            has_learnt, rows = self.model.nconstraints() > rows, self.model.nconstraints()
            if np.abs(committed - committed.round()).max() <= _WHOLE:
                chosen = committed.round()
            elif has_learnt and (best := self._made_whole(committed, lower)) is not None:
                chosen = best
            else:
                lower = np.maximum(lower, committed > _WHOLE)
                continue
            if self._cut_until_secure(chosen):
                return True
            if not has_learnt and self.model.nconstraints() == rows:
                return False
            lower = chosen

    def _cut_until_secure(self, committed: Floats) -> bool:
        self._stage = "making a commitment secure"
        self.commitment(False, (committed, committed))
        while self._solve_regardless(self.case.spec.dispatch.gap / 10).cost is not None:
            if self._modes_are_mixed():
                self.storage_modes(whole=True)
            elif rows := self._tighten(final=True):
                self.solver.add(rows)
            else:
                self._keep()
                return True
        return False

    def _made_whole(self, committed: Floats, lower: Floats) -> Floats | None:
        """Rounding up always serves, but may start a large unit for a sliver of it.

        So while there is time, any unit may be started instead, in the hours around the fractions.
        """
        slots, on = self.case.slots, np.maximum(lower, committed > 1 - _WHOLE)
        partly = (np.abs(committed - committed.round()) > _WHOLE).reshape(slots, -1).any(axis=1)
        near = maximum_filter1d(partly, 2 * math.ceil(_AROUND_H / self.case.slot_h) + 1)
        self.commitment(True, (on, np.where(near.repeat(len(on) // slots), self._free[1], on)))
        gap = self.case.spec.dispatch.gap * _NEAR_SHARE_OF_GAP / 2
        found = self.solver.solve(gap, self.clock.left_s / 4, nodes=_NEAR_NODES).cost is not None
        return self._committed().round() if found else None

    def storage_modes(self, whole: bool) -> None:
        for variable in modes(self.model):
            self.solver.set_whole(variable, whole)

    def _modes_are_mixed(self) -> bool:
        """Whether a store charges and discharges at once, or pumped hydro runs in part."""
        model, slots = self.model, self.case.slots
        both_mw = np.minimum(values(model.charge_mw, slots), values(model.discharge_mw, slots))
        pumping = values(model.charging, slots)[:, self.case.synchronous_stores]
        running = np.hstack([pumping, values(model.generating, slots)])
        mixed = (both_mw > _WHOLE).any() or (np.abs(running - running.round()) > _WHOLE).any()
        return bool(mixed) and not model.charging[0, 0].is_binary()

    def _gap(self, found: _Candidate) -> float:
        return float(
            np.clip((found.objective - self._bound) / max(abs(found.objective), 1e-9), 0, 1)
        )

    def _labelled(self, found: _Candidate) -> Plan:
        gap = self._gap(found)
        status: Literal["optimal", "time_limit", "feasible"] = "optimal"
        if gap > self.case.spec.dispatch.gap + _ROUNDING_GAP:
            status = "feasible" if self.clock.left_s > 0 else "time_limit"
            cause = "the time limit passed" if status == "time_limit" else "the search stalled"
            log.warning("%s: this schedule may cost up to %.2f%% too much", cause, 100 * gap)
        return replace(
            found.plan,
            status=status,
            gap=gap,
            target_gap=self.case.spec.dispatch.gap,
            security_rows=self.model.nconstraints() - self._plain_rows,
        )

    @property
    def used_a_slack(self) -> bool:
        best = self._best
        return best is not None and not math.isclose(
            best.objective, best.plan.total_cost, rel_tol=1e-6
        )

    def open_slacks(self) -> None:
        model = self.model
        for slack in (
            model.unserved_mw,
            model.surplus_mw,
            model.spinning_short_mw,
            model.insecurity,
            model.rule_short,
        ):
            self.solver.set_bounds(slack, repeat(0), repeat(None))
