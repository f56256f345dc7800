"""Find a secure schedule: cut the relaxation, choose the commitment, then repair it."""

import logging
import time
from dataclasses import replace
from itertools import repeat
from typing import Literal, NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel, value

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
_NEAR_SHARE_OF_GAP = 0.5
_WHOLE = 1e-6
_ROUNDING_GAP = 1e-7


class _Candidate(NamedTuple):
    objective: float  # its cost, and that of any slack
    plan: Plan


class Search:
    def __init__(self, case: Case, model: ConcreteModel, security: SecurityMethod) -> None:
        self.case, self.model, self.security = case, model, security
        self._deadline = time.monotonic() + case.spec.dispatch.time_limit_s
        self.solver = Solver(model, case.spec.dispatch.solver)
        self._free = np.array([entry.bounds for entry in model.committed.values()], dtype=float).T
        self._bound = -np.inf

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def run(self) -> Plan | None:
        """The best secure schedule; None if there is none."""
        target = self.case.spec.dispatch.gap
        if not self._cut_the_relaxation():
            return None
        best, passes = self._search_near_the_relaxation(), 0
        while self.seconds_left > 0 and passes < _MOST_IMPROVING_PASSES:
            if best and self._gap(best) <= target + _ROUNDING_GAP:
                break
            self.commitment(whole=True)
            gap = target * _SEARCH_SHARE_OF_GAP / 2**passes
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
            raise NoScheduleError(
                f"no schedule was found within {self.case.spec.dispatch.time_limit_s:g} s. "
                "Raise dispatch.time_limit_s"
            )
        return self._labelled(best)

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
            rows = self.security.tighten(self.model, final=False) if self.seconds_left > 0 else []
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
        cost = self.solver.solve(gap, self.seconds_left / 2).cost
        return None if cost is None else self._secure_the_commitment(cost)

    def _secure_the_commitment(self, cost: float) -> _Candidate | None:
        log.info("commitment found at a cost of %s; making it secure", f"{cost:,.0f}")
        chosen = self._committed().round()
        return self._repair(chosen, chosen)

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
            elif rows := self.security.tighten(model, final=True):
                self.solver.add(rows)
            else:
                costs = (model.energy_cost, model.commitment_cost, model.reserve_cost)
                plan = Plan(read_schedule(model, self.case), "feasible", 1.0, *map(value, costs))
                return _Candidate(value(model.cost), plan)
        return None

    def _storage_overlaps(self) -> bool:
        """Whether a store charges and discharges at once, for want of a whole `charging`."""
        model, slots = self.model, self.case.slots
        both_mw = np.minimum(values(model.charge_mw, slots), values(model.discharge_mw, slots))
        return bool((both_mw > _WHOLE).any()) and not model.charging[0, 0].is_binary()

    def _gap(self, found: _Candidate) -> float:
        return max(0.0, (found.objective - self._bound) / max(abs(found.objective), 1e-9))

    def _labelled(self, found: _Candidate) -> Plan:
        gap = self._gap(found)
        status: Literal["optimal", "time_limit", "feasible"] = "optimal"
        if gap > self.case.spec.dispatch.gap + _ROUNDING_GAP:
            status = "feasible" if self.seconds_left > 0 else "time_limit"
            cause = "the time limit passed" if status == "time_limit" else "the search stalled"
            log.warning("%s: this schedule may cost up to %.2f%% too much", cause, 100 * gap)
        return replace(found.plan, status=status, gap=gap)

    def open_slacks(self) -> None:
        model = self.model
        for slack in (
            model.unserved_mw,
            model.surplus_mw,
            model.spinning_short_mw,
            model.insecurity,
        ):
            self.solver.set_bounds(slack, repeat(0), repeat(None))
