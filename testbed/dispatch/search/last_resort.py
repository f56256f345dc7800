"""Find any secure schedule, whatever it costs.

A cut is no proof, so a day that the cuts make infeasible may still have a secure schedule. This
search starts from as much inertia and reserve as the load leaves room for, and follows tangents
that may be broken, at a price. Each is turned to agree with the safest point yet seen in its slot.
"""

from typing import NamedTuple

import numpy as np
from pyomo.environ import ConstraintList, Objective, quicksum

from testbed.arrays import Floats
from testbed.case.schedule import KINDS
from testbed.dispatch.cuts.contingencies import Points
from testbed.dispatch.cuts.evaluator import SecurityEvaluator
from testbed.dispatch.cuts.frequency import CUT_IN_A_SLOT, Decided
from testbed.dispatch.cuts.pool import Cut, CutPool
from testbed.dispatch.cuts.refusal import none_found
from testbed.dispatch.cuts.simulators import Simulator
from testbed.dispatch.cuts.tangents import Tangent, Tangents
from testbed.dispatch.cuts.ties import TieCuts
from testbed.dispatch.formulation.extract import read_plan, values
from testbed.dispatch.problem import SecurityProblem
from testbed.dispatch.search.deadline import Deadline, OutOfTimeError
from testbed.dispatch.search.master import RELAXED, Master, Solution
from testbed.dispatch.search.neighbourhoods import WINDOW_SHARE, around
from testbed.dispatch.search.securing import Secure, round_up_counts
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.exceptions import NoScheduleError
from testbed.logs import logger
from testbed.progress import task

log = logger(__name__)

_AIM = 1.01  # of strength
_GAP = 0.05
_WEIGHT_OF_SUPPORT = 0.01  # against a slot's lack of strength; it only breaks ties
_MOST_ROUNDS, _PATIENCE = 40, 8
_STARTS = 2  # the second forgets the first's tangents, since some may be wrong
_MARGIN_SHARES = 0.75, 0.5, 0.25, 0.0
_RESERVE_SHARES = 0.75, 0.5, 0.25  # of the most that a pool can hold
_HELD_MW = 1e-4
_DECISIONS = (
    "above_min_mw",
    *(f"{kind}{way}reserve_mw" for kind in (*KINDS, "offer_") for way in ("", "down_")),
    "plant_output_mw",
    "charge_mw",
    "discharge_mw",
    "flow_mw",
)


class Safest(NamedTuple):
    secure: Secure
    levers: Floats  # [cell, lever]
    measured: Points
    decisions: Decided


def find_a_secure_schedule(
    problem: SecurityProblem, simulator: Simulator, deadline: Deadline
) -> Safest | None:
    """None if the load can't be served at all. Where the margin is out of reach, it is cut."""
    log.info("looking for any secure schedule")
    with task("still looking for any secure schedule"):
        search = _Search(problem, simulator, deadline)
        if not search.solve():
            return None
        if not search.climb():
            problem.scenarios.keep_margin(np.arange(problem.case.slots), 0.0)
            if not any(search.climb() for _ in range(_STARTS)):
                cause = problem.lines.as_a_cause(search.model) if problem.lines else ""
                refusal = NoScheduleError(search.describe() + cause)
                try:
                    if not search.back_off():
                        raise refusal
                except OutOfTimeError:
                    raise refusal from None
            search.restore_margins()
        return search.priced()


class _Search:
    def __init__(self, problem: SecurityProblem, simulator: Simulator, deadline: Deadline) -> None:
        self._problem, self._simulator, self._deadline = problem, simulator, deadline
        self._evaluator, self._most = (
            SecurityEvaluator(problem.scenarios, simulator),
            problem.most_inertia_and_reserve,
        )
        self.model = model = problem.model()
        for slack in model.insecurity.values():
            slack.setub(None)
        used = quicksum(
            model.inertia_and_reserve[at] / most for at, most in np.ndenumerate(self._most) if most
        )
        model.cost.deactivate()
        model.shortfall = Objective(
            expr=quicksum(model.insecurity.values())
            + _WEIGHT_OF_SUPPORT * (2 - used / self._most.size)
        )
        self._ties = TieCuts(problem)
        self._pool = CutPool(model, [self._ties])
        self._master, self._solver = Master(self._pool, deadline), self._pool.solver
        self._master.has_integer_modes = True

    def solve(self) -> bool:
        master = self._master
        found = self._rounded() if master.is_large else None
        found = found or master.search(master.free, _GAP, self._deadline.for_a_solve_s, None)
        while found and self._pool.hold_the_lines():
            if not (found := master.fixed(found.committed.round(), found)):
                return self.solve()
        if found is None and master.timed_out:
            raise self._deadline.run_out()
        return found is not None

    def _rounded(self) -> Solution | None:
        """A search of the whole day would take many minutes, so the relaxation is rounded down.

        It runs all it can, so most fractions can go. A few hours that miss them are searched.
        """
        master = self._master
        found = master.relaxed(far=True)
        unavoidable = self._lacking()
        while found and found.fractional.any():
            most = 1 - round_up_counts(1 - found.committed)
            found = master.between(master.free[0], most, RELAXED)
        found = found and master.fixed(found.committed.round(), None)
        missed = self._lacking() > unavoidable + (_AIM - 1) / 2
        part = found and around(found.committed.round(), missed, master.case.slot_h)
        if not (part and 0 < part.free.mean() <= WINDOW_SHARE):
            return found
        bounds, limit_s = np.where(part.free, master.free, part.held), self._deadline.for_a_solve_s
        enough = _WEIGHT_OF_SUPPORT * 2 + unavoidable.sum()
        return master.search(bounds, _GAP, limit_s, found, nodes=1, enough_cost=enough)

    def _lacking(self) -> Floats:
        """Of strength, [slot]."""
        return values(self.model.insecurity, self._problem.case.slots)[:, 0]

    def climb(self) -> bool:
        """From the present solution, until it is secure or gets no safer. It ends at the safest."""
        pool, tangents, cuts = self._pool, list[Tangent](), list[Cut]()
        maker = Tangents(
            self._problem.scenarios, self._simulator, self._problem.scenarios.cells.safest
        )
        least, idle, kept = np.inf, 0, []
        for round_ in range(_MOST_ROUNDS):
            points, worst = self._measure()
            if worst.max() <= 1:
                return True
            shortfall = (1 - 1 / np.maximum(worst, 1)).sum()
            idle = 0 if shortfall < least * (1 - _GAP / 5) else idle + 1
            if shortfall < least:
                least, kept = shortfall, self._solver.snapshot()
            foreseen = (self._lacking() - (_AIM - 1)).clip(min=0).sum()
            if idle > _PATIENCE or (round_ and foreseen >= least * (1 - _GAP / 5)):
                break
            maker.refer_to(points, if_safer=True)
            insecure = points.at(points.worst > 1)
            leading = insecure.at(self._evaluator.worst_in_each_slot(insecure, CUT_IN_A_SLOT))
            tangents += maker.cutting_off(self._simulator, leading, references_pass=False)
            if not round_:
                pool.withdraw_all()
            self._ties.cut_all(pool)
            pool.withdraw(cuts)  # the references have moved
            cuts = [maker.add(pool, each, _AIM) for each in tangents]
            if not self.solve():
                break
        self._solver.restore(kept)
        return False

    def back_off(self) -> bool:
        """Try less reserve in the slots that fail with the most.

        Too much gain makes swings grow. Where that is on a few days only, the CVaR jumps, and its
        tangents lead nowhere.
        """
        model, regions = self.model, len(self._problem.case.region_names)
        model.less_reserve = ConstraintList()
        self._pool.withdraw_all()
        if not self.solve():
            return False
        failing = at_first = np.flatnonzero(self._measure()[1] > 1)
        for share in _RESERVE_SHARES:
            caps = [
                model.less_reserve.add(model.inertia_and_reserve[slot, lever] <= share * most)
                for slot in failing.tolist()
                for lever, most in enumerate(self._most[slot].tolist())
                if lever >= regions and most
            ]
            self._solver.add(caps)
            if not self.solve():
                return False
            if not len(failing := np.flatnonzero(self._measure()[1] > 1)):
                return True
        return len(failing) < len(at_first) and self.climb()

    def _measure(self) -> tuple[Points, Floats]:
        """The regions, and each slot's worst of those and the ties."""
        self._problem.follow(self.model, final=True)
        points, ties = self._evaluator.screen(final=True), self._ties.loading()
        if max(points.worst.max(), ties.max()) <= 1:
            points, ties = self._evaluator.verify(), self._ties.loading()
        return points, np.maximum(self._evaluator.by_slot(points), ties)

    def restore_margins(self) -> None:
        """Give each slot as much of its margin as this schedule has room for."""
        problem, short = self._problem, np.arange(self._problem.case.slots)
        for share in (1.0, *_MARGIN_SHARES):
            problem.scenarios.keep_margin(short, share)
            worst = np.maximum(
                self._evaluator.by_slot(self._evaluator.verify()), self._ties.loading()
            )
            short = np.flatnonzero(worst > 1)

    def describe(self) -> str:
        points, worst = self._measure()
        if worst.max() > points.worst.max():
            return self._ties.shortfall(self.model, int(worst.argmax()))
        points = self._evaluator.verify()
        unstable = Tangents(self._problem.scenarios, self._simulator, points.levers).unstable(
            points
        )
        return none_found(self._problem, points, unstable)

    def priced(self) -> Safest:
        """Hold the schedule still, and let the variables of its cost come to rest."""
        model, solver = self.model, self._solver
        measured, secure = self._evaluator.verify(), self._problem.scenarios.cells.now
        self._pool.withdraw_all()
        committed = values(model.committed, self._problem.case.slots).round()
        solver.hold(model.generating, 0)
        for name in _DECISIONS:
            if hasattr(model, name):
                solver.hold(getattr(model, name), _HELD_MW)
        self._master.minimise(model.cost, instead_of=model.shortfall)
        # A secure schedule is worth this solve, however late it is.
        self._master.deadline = Deadline(self._problem.case.spec.dispatch.time_limit_s)
        if not (solution := self._master.fixed(committed, None)):
            raise SolverStoppedError("the solver found a secure schedule, but could not cost it")
        decisions = {
            name: getattr(model, name).extract_values()
            for name in ("committed", *_DECISIONS)
            if hasattr(model, name)
        }
        plan = read_plan(model, self._problem.case)
        return Safest(Secure(solution, plan), secure, measured, decisions)
