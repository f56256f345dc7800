"""Cut a model until it is secure: its relaxation, or one commitment with the starts it lacks."""

import math
from contextlib import suppress
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel, value
from scipy.ndimage import maximum_filter1d

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.case.schedule import Plan
from testbed.dispatch.formulation.extract import read_plan, values
from testbed.dispatch.formulation.storage import modes
from testbed.dispatch.problem import SecurityMethod, StalledError
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.solvers.interface import SolveResult
from testbed.dispatch.solvers.solver import Solver
from testbed.logs import logger
from testbed.progress import task

log = logger(__name__)

RELAXED, COMMITTED = "relaxed", "committed"  # each keeps a basis of its own
NEAR_SHARE_OF_GAP, NEAR_NODES = 0.5, 1  # a limit on nodes, unlike one on time, repeats exactly
WHOLE = 1e-6

_MOST_RELAXED_ROUNDS = 30
_AROUND_H = 2  # enough for the shortest run of a peaking unit


class Candidate(NamedTuple):
    objective: float  # its cost, and that of any slack
    plan: Plan


def whole_counts(committed: Floats) -> Floats:
    """Round up [slot, unit]. Of twins, which share their fractions, only enough start."""
    _, kinds, sizes = np.unique(committed, axis=1, return_inverse=True, return_counts=True)
    earlier = np.tril(kinds[:, None] == kinds, -1).sum(axis=1)
    return ((committed - WHOLE) * sizes[kinds] > earlier).astype(float)


class Securing:
    """It keeps the best secure schedule that it meets, and a bound on the cost of any."""

    def __init__(
        self,
        case: Case,
        model: ConcreteModel,
        security: SecurityMethod,
        deadline: Deadline,
        plain_rows: int,
    ) -> None:
        """`plain_rows` is how many the model had before its security was built."""
        self.case, self.model, self.security = case, model, security
        self.deadline, self._timed_out = deadline, False
        self._best: Candidate | None = None
        self._plain_rows, self._withdrawals = plain_rows, 0
        self._first_rows = model.nconstraints()  # it walks the whole model
        self.solver = Solver(model, case.spec.dispatch.solver)
        self._free = np.array([entry.bounds for entry in model.committed.values()], dtype=float).T
        self._bound, self._stage = -np.inf, "searching for a commitment"
        self._has_mixed_modes = False  # in any commitment so far

    @property
    def _rows(self) -> int:
        return self._first_rows + self.solver.rows_added

    def _progress(self) -> str:
        parts = [self._stage]
        if under_way := self.solver.under_way:
            parts.append(f"the solver's best is {under_way[0]:,.0f}, gap {under_way[1]:.2%}")
        if best := self._best:
            parts.append(f"the best secure one is {self._with_its_gap(best.objective)}")
        elif np.isfinite(self._bound):
            parts.append(f"the bound is {self._bound:,.0f}")
        return "; ".join(parts)

    def _with_its_gap(self, cost: float) -> str:
        """Just after a cut is withdrawn, there is no bound to give one."""
        return f"{cost:,.0f}" + f", gap {self._gap(cost):.2%}" * bool(np.isfinite(self._bound))

    def _gap(self, cost: float) -> float:
        return float(np.clip((cost - self._bound) / max(abs(cost), 1e-9), 0, 1))

    def _solve_regardless(self, gap: float, far: bool = False, basis: str = RELAXED) -> SolveResult:
        """One of the solves that go on past the time limit."""
        outcome = self.solver.solve(gap, self.deadline.for_a_solve_s, far=far, basis=basis)
        self._timed_out |= outcome.timed_out
        return outcome

    def _tighten(self, final: bool) -> list[Any]:
        self.security.problem.follow(self.model, final)
        rows, withdrawn = self.security.tighten(self.model, final), self.security.problem.withdrawn
        if withdrawn:
            self.solver.update(withdrawn)
            self._withdrawals += 1
            self._bound = -np.inf  # what the rows proved went with them
            withdrawn.clear()
        return rows

    def _keep(self) -> None:
        """The model's solution, if it is the best so far."""
        objective = value(self.model.cost)
        if self._best is None or objective < self._best.objective:
            self._best = Candidate(objective, read_plan(self.model, self.case))

    def commitment(self, whole: bool, bounds: tuple[Floats, Floats] | None = None) -> None:
        lower, upper = self._free if bounds is None else bounds
        self.solver.set_integer(self.model.committed, whole)
        self.solver.set_integer(self.model.units_online, whole)
        self.solver.set_bounds(self.model.committed, lower.tolist(), upper.tolist())

    def storage_modes(self, whole: bool) -> None:
        for variable in modes(self.model):
            self.solver.set_integer(variable, whole)

    def _committed(self) -> Floats:
        return values(self.model.committed, self.case.slots).ravel()

    def _cut_the_relaxation(self) -> bool:
        self.commitment(whole=False)
        self.storage_modes(whole=False)
        for round_ in range(_MOST_RELAXED_ROUNDS):
            cuts = self._rows - self._plain_rows
            self._stage = f"solving the relaxation with {cuts:,} cuts"
            outcome = self._solve_regardless(0, far=round_ == 1)  # after the first cuts
            if outcome.cost is None:
                return False
            self._bound = outcome.cost
            goes_on = (
                self.deadline.left_s > 0 and round_ < _MOST_RELAXED_ROUNDS - 1
            )  # it ends solved
            rows = self._tighten(final=False) if goes_on else []
            if not rows:
                break
            self.solver.add(rows)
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
                raise self.deadline.run_out()
            return solved
        return False

    def _renew_a_lost_bound(self) -> None:
        """From the relaxation. The model's solution stays, as the next search's start."""
        if np.isinf(self._bound):
            solution = self.solver.snapshot()
            self.commitment(whole=False)
            self._bound = self._solve_regardless(self.case.spec.dispatch.gap).bound
            self.solver.restore(solution)

    def _cut_until_secure(self, committed: Floats) -> bool:
        self._stage = "making a commitment secure"
        self.commitment(False, (committed, committed))
        far = True
        while (
            self._solve_regardless(self.case.spec.dispatch.gap / 10, far, COMMITTED).cost
            is not None
        ):
            far = False
            if self._modes_are_mixed():
                self._has_mixed_modes = True
                self.storage_modes(whole=True)
            elif rows := self._tighten(final=True):
                self.solver.add(rows)
            else:
                self._keep()
                return True
        return False

    def _modes_are_mixed(self) -> bool:
        """Whether a store charges and discharges at once, or pumped hydro runs in part."""
        model, slots = self.model, self.case.slots
        both_mw = np.minimum(values(model.charge_mw, slots), values(model.discharge_mw, slots))
        pumping = values(model.charging, slots)[:, self.case.synchronous_stores]
        running = np.hstack([pumping, values(model.generating, slots)])
        mixed = (both_mw > WHOLE).any() or (np.abs(running - running.round()) > WHOLE).any()
        return bool(mixed) and not model.charging[0, 0].is_binary()

    def _start_enough(
        self, lower: Floats, basis: str = COMMITTED, rows: int = 0, below: float = np.inf
    ) -> bool:
        """With at least these units online, start as many more as it takes to be secure.

        It searches for them only once the model has over so many `rows`, and rounds up till then.
        It gives up once the result can't cost less than `below`.
        """
        while True:
            self.commitment(False, (lower, self._free[1]))
            cost = self._solve_regardless(self.case.spec.dispatch.gap / 10, False, basis).cost
            if cost is None or cost >= below:
                return False
            committed = self._committed()
            # With no new row, the choice would only be the same again.
            has_learnt, rows = self._rows > rows, self._rows
            if np.abs(committed - committed.round()).max() <= WHOLE:
                chosen = committed.round()
            elif has_learnt and (best := self._made_whole(committed, lower)) is not None:
                chosen = best
            else:
                lower = np.maximum(lower, self._rounded_up(committed))
                continue
            if self._cut_until_secure(chosen):
                return True
            if not has_learnt and self._rows == rows:
                return False
            lower = chosen

    def _made_whole(self, committed: Floats, lower: Floats) -> Floats | None:
        """Rounding up always serves, but may start a large unit for a sliver of it.

        So while there is time, any unit may be started instead, in the hours around the fractions.
        """
        on = np.maximum(lower, committed > 1 - WHOLE)
        near = self._hours_around(np.abs(committed - committed.round()) > WHOLE)
        self.commitment(True, (on, np.where(near, self._free[1], on)))
        gap = self.case.spec.dispatch.gap * NEAR_SHARE_OF_GAP / 2
        found = self.solver.solve(gap, self.deadline.left_s / 4, nodes=NEAR_NODES).cost is not None
        return self._committed().round() if found else None

    def _hours_around(self, marked: Bools) -> Bools:
        """Every unit, in the slots near these places of a commitment."""
        slots = marked.reshape(self.case.slots, -1).any(axis=1)
        near: Bools = maximum_filter1d(slots, 2 * math.ceil(_AROUND_H / self.case.slot_h) + 1)
        return near.repeat(len(marked) // len(near))

    def _rounded_up(self, committed: Floats) -> Floats:
        """While there is time, only the unit that is most nearly on. The others may then go off."""
        if self.deadline.left_s <= 0:
            return whole_counts(committed.reshape(self.case.slots, -1)).ravel()
        fractions = (committed * (committed < 1 - WHOLE)).reshape(self.case.slots, -1)
        unit = (fractions**2).sum(axis=0).argmax()
        raised = np.zeros_like(fractions)
        raised[:, unit] = fractions[:, unit] >= fractions[:, unit].max() / 2
        return raised.ravel()

    def _round_up(self) -> None:
        self._start_enough(self._free[0], RELAXED, self._rows)  # those have had their search
        self._renew_a_lost_bound()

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
