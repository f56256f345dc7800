"""Find a secure schedule: cut the relaxation, choose the commitment, then repair it."""

import logging
import time
from dataclasses import replace
from itertools import repeat
from typing import Any, Literal, NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel, Var, value

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Plan
from testbed.dispatch.extract import read_schedule, values
from testbed.dispatch.security.interface import SecurityMethod
from testbed.dispatch.solver import Solver
from testbed.errors import NoScheduleError

log = logging.getLogger(__name__)

_MOST_RELAXED_ROUNDS = 30
_MOST_IMPROVING_PASSES = 4
_SEARCH_SHARE_OF_GAP = 0.7  # the rest is left for what the repair adds
_NEAR_SHARE_OF_GAP, _NEAR_NODES = 0.5, 1  # a limit on nodes, unlike one on time, repeats exactly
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
        deadline: float,
        plain_rows: int,
    ) -> None:
        """`plain_rows` is how many the model had before its security was built."""
        self.case, self.model, self.security = case, model, security
        self._deadline = deadline
        self._plain_rows = plain_rows
        self.solver = Solver(model, case.spec.dispatch.solver)
        self._free = np.array([entry.bounds for entry in model.committed.values()], dtype=float).T
        self._bound = -np.inf
        ours = model.committed, model.charging
        variables = (v for v in model.component_objects(Var) if not any(v is own for own in ours))
        self._switches = [entry for v in variables for entry in v.values() if entry.is_integer()]

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def run(self, start: Plan | None = None) -> Plan | None:
        """The best secure schedule; None if there is none. `start` is one that is known."""
        if self._switches:
            return self._run_whole(start)
        target = self.case.spec.dispatch.gap
        if not self._cut_the_relaxation():
            return None
        best, passes = self._search_near_the_relaxation(), 0
        while self.seconds_left > 0 and passes < _MOST_IMPROVING_PASSES:
            if best and self._gap(best) <= target + _ROUNDING_GAP:
                break
            self.commitment(whole=True)
            repairs = self.model.nconstraints() > self._plain_rows
            gap = target * (_SEARCH_SHARE_OF_GAP if repairs else 1) / 2**passes
            outcome = self.solver.solve(gap, self.seconds_left, warm=best is not None)
            if outcome.cost is None:
                if best is None and not outcome.timed_out:
                    return None
                break
            self._bound = max(self._bound, outcome.bound)
            found = self._secure_the_commitment(outcome.cost)
            if found and (best is None or found.objective < best.objective):
                best = found
            passes += best is not None
        best = best or self._repair(*self._free)
        if best is None:
            raise self._out_of_time()
        return self._labelled(best)

    def _run_whole(self, start: Plan | None) -> Plan | None:
        """A method with integers of its own gains nothing from the stages, so it is one search."""
        best = None if start is None else _Candidate(start.total_cost, start)
        if start:
            for entry, on in zip(
                self.model.committed.values(), start.schedule.committed.flat, strict=True
            ):
                entry.value = int(on)
        while True:
            outcome = self.solver.solve(
                self.case.spec.dispatch.gap, self.seconds_left, warm=bool(start)
            )
            self._bound = max(self._bound, outcome.bound)
            if outcome.cost is None:
                break
            if not (rows := self._tighten(final=True)):
                found = self._candidate()
                best = found if best is None or found.objective < best.objective else best
                break
            self.solver.add(rows)
        if best is None and outcome.timed_out:
            raise self._out_of_time()
        return best and self._labelled(best)

    def _tighten(self, final: bool) -> list[Any]:
        self.security.problem.follow(self.model, final)
        return self.security.tighten(self.model, final)

    def _out_of_time(self) -> NoScheduleError:
        limit_s = self.case.spec.dispatch.time_limit_s
        return NoScheduleError(
            f"no schedule was found within {limit_s:g} s. Raise dispatch.time_limit_s"
        )

    def _candidate(self) -> _Candidate:
        model = self.model
        costs = (model.energy_cost, model.commitment_cost, model.reserve_cost)
        return _Candidate(
            value(model.cost),
            Plan(read_schedule(model, self.case), "feasible", 1.0, *map(value, costs)),
        )

    def commitment(self, whole: bool, bounds: tuple[Floats, Floats] | None = None) -> None:
        lower, upper = self._free if bounds is None else bounds
        self.solver.set_whole(self.model.committed, whole)
        self.solver.set_bounds(self.model.committed, lower.tolist(), upper.tolist())

    def _committed(self) -> Floats:
        return values(self.model.committed, self.case.slots).ravel()

    def _cut_the_relaxation(self) -> bool:
        self.commitment(whole=False)
        self.solver.set_whole(self.model.charging, False)
        cuts = 0
        for _ in range(_MOST_RELAXED_ROUNDS):
            outcome = self.solver.solve()
            if outcome.cost is None:
                return False
            self._bound = outcome.cost
            rows = self._tighten(final=False) if self.seconds_left > 0 else []
            if not rows:
                break
            self.solver.add(rows)
            cuts += len(rows)
        log.info("relaxation settled at a cost of %s with %d cuts", f"{self._bound:,.0f}", cuts)
        return True

    def _search_near_the_relaxation(self) -> _Candidate | None:
        """Free only the units that it left partly on. That small search often closes the gap."""
        if self.seconds_left <= 0:
            return None
        relaxed = self._committed().reshape(self.case.slots, -1)
        undecided = (np.abs(relaxed - relaxed.round()) > _WHOLE).any(axis=0)
        free = np.broadcast_to(undecided, relaxed.shape).ravel()
        lower, upper = np.where(free, self._free, relaxed.round().ravel())
        self.commitment(True, (lower, upper))
        gap = self.case.spec.dispatch.gap * _NEAR_SHARE_OF_GAP
        cost = self.solver.solve(gap, self.seconds_left / 2, nodes=_NEAR_NODES).cost
        return None if cost is None else self._secure_the_commitment(cost)

    def _secure_the_commitment(self, cost: float) -> _Candidate | None:
        log.info("commitment found at a cost of %s; making it secure", f"{cost:,.0f}")
        chosen = self._committed().round()
        return self._repair(chosen, chosen) or self._repair(chosen, self._free[1])

    def _repair(self, lower: Floats, upper: Floats) -> _Candidate | None:
        """Cut until secure, within these bounds on the commitment, rounding any fraction up."""
        model = self.model
        self.commitment(False, (lower, upper))
        while self.solver.solve(self.case.spec.dispatch.gap / 10).cost is not None:
            committed = self._committed()
            if np.abs(committed - committed.round()).max() > _WHOLE:
                self.commitment(False, (np.maximum(lower, committed > _WHOLE), upper))
            elif self._storage_overlaps():
                self.solver.set_whole(model.charging, True)  # seldom needed, so left until now
            elif rows := self._tighten(final=True):
                self.solver.add(rows)
            else:
                return self._candidate()
        return None

    def _storage_overlaps(self) -> bool:
        """Whether a store charges and discharges at once, for want of a whole `charging`."""
        model, slots = self.model, self.case.slots
        both_mw = np.minimum(values(model.charge_mw, slots), values(model.discharge_mw, slots))
        return bool((both_mw > _WHOLE).any()) and not model.charging[0, 0].is_binary()

    def _gap(self, found: _Candidate) -> float:
        return float(
            np.clip((found.objective - self._bound) / max(abs(found.objective), 1e-9), 0, 1)
        )

    def _labelled(self, found: _Candidate) -> Plan:
        gap = self._gap(found)
        status: Literal["optimal", "time_limit", "feasible"] = "optimal"
        if gap > self.case.spec.dispatch.gap + _ROUNDING_GAP:
            status = "feasible" if self.seconds_left > 0 else "time_limit"
            cause = "the time limit passed" if status == "time_limit" else "the search stalled"
            log.warning("%s: this schedule may cost up to %.2f%% too much", cause, 100 * gap)
        return replace(
            found.plan,
            status=status,
            gap=gap,
            security_rows=self.model.nconstraints() - self._plain_rows,
        )

    def open_slacks(self) -> None:
        model = self.model
        for slack in (
            model.unserved_mw,
            model.surplus_mw,
            model.spinning_short_mw,
            model.insecurity,
        ):
            self.solver.set_bounds(slack, repeat(0), repeat(None))
