"""Find any secure schedule, whatever it costs.

A cut is no proof, so a day that the cuts make infeasible may still have a secure schedule. This
search starts from as much inertia and reserve as the load leaves room for, and follows tangents
that may be broken, at a price. Each is turned to agree with the safest point yet seen in its slot.
"""

from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConstraintList, Objective, quicksum, value

from testbed.arrays import Floats
from testbed.case.schedule import KINDS, Plan
from testbed.dispatch.cuts.contingencies import Points
from testbed.dispatch.cuts.evaluator import SecurityEvaluator
from testbed.dispatch.cuts.refusal import none_found
from testbed.dispatch.cuts.simulators import Simulator
from testbed.dispatch.cuts.tangents import Tangent, Tangents
from testbed.dispatch.cuts.ties import Deliverable
from testbed.dispatch.formulation.extract import read_plan, values
from testbed.dispatch.problem import SecurityMethod, SecurityProblem
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.dispatch.solvers.solver import Solver
from testbed.exceptions import NoScheduleError
from testbed.logs import logger
from testbed.progress import task

log = logger(__name__)

_AIM = 1.01  # of strength
_GAP = 0.05
_WEIGHT_OF_SUPPORT = 0.01  # against a slot's lack of strength; it only breaks ties
_CUT_IN_A_SLOT = 6
_MOST_ROUNDS, _PATIENCE = 40, 8
_STARTS = 2  # the second forgets the first's tangents, since some may be wrong
_MARGIN_SHARES = 0.75, 0.5, 0.25, 0.0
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
    plan: Plan
    levers: Floats  # [cell, lever]
    objective: float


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
                raise NoScheduleError(search.describe())
            search.restore_margins()
        return search.priced()


class _Search:
    def __init__(self, problem: SecurityProblem, simulator: Simulator, deadline: Deadline) -> None:
        self._problem, self._simulator, self._deadline = problem, simulator, deadline
        self._evaluator, self._most = (
            SecurityEvaluator(problem.scenarios, simulator),
            problem.most_inertia_and_reserve,
        )
        with PauseGC():
            self._model = model = problem.model()
            self._ties = Deliverable(SecurityMethod(problem), problem)
            self._ties.build(model)
        model.tangents = ConstraintList()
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
        self._solver = Solver(model, problem.case.spec.dispatch.solver)
        self._rows: list[Any] = []

    def solve(self, gap: float = _GAP) -> bool:
        outcome = self._solver.solve(gap, self._deadline.for_a_solve_s)
        if outcome.cost is None and outcome.timed_out:
            raise self._deadline.run_out()
        return outcome.cost is not None

    def climb(self) -> bool:
        """From the present solution, until it is secure or gets no safer. It ends at the safest."""
        model, tangents, tie_rows = self._model, list[Tangent](), list[Any]()
        maker = Tangents(
            self._problem.scenarios, self._simulator, self._problem.scenarios.cells.safest
        )
        least, idle, kept = np.inf, 0, []
        for _ in range(_MOST_ROUNDS):
            points, worst = self._measure()
            if worst.max() <= 1:
                return True
            shortfall = (1 - 1 / np.maximum(worst, 1)).sum()
            idle = 0 if shortfall < least * (1 - _GAP / 5) else idle + 1
            if shortfall < least:
                least, kept = shortfall, self._solver.snapshot()
            foreseen = (values(model.insecurity, len(worst))[:, 0] - (_AIM - 1)).clip(min=0).sum()
            if idle > _PATIENCE or ((tangents or tie_rows) and foreseen >= least * (1 - _GAP / 5)):
                break
            maker.refer_to(points, if_safer=True)
            insecure = points.at(points.worst > 1)
            tangents += self._tangents_at(
                maker, insecure.at(self._evaluator.worst_in_each_slot(insecure, _CUT_IN_A_SLOT))
            )
            tie_rows += self._ties.rows(model)
            self._replace_rows([maker.row(model, each, _AIM) for each in tangents] + tie_rows)
            if not self.solve():
                break
        self._solver.restore(kept)
        return False

    def _measure(self) -> tuple[Points, Floats]:
        """The regions, and each slot's worst of those and the ties."""
        self._problem.follow(self._model, final=True)
        points, ties = self._evaluator.screen(final=True), self._ties.loading()
        if max(points.worst.max(), ties.max()) <= 1:
            points, ties = self._evaluator.verify(), self._ties.loading()
        return points, np.maximum(self._evaluator.by_slot(points), ties)

    def _tangents_at(self, maker: Tangents, points: Points) -> list[Tangent]:
        tangents, points = maker.of_missing_inertia(points)
        unstable = maker.unstable(points)
        stable = points.at(~unstable)
        return [
            *tangents,
            *maker.of_swings(points.at(unstable)),
            *maker.of_limits(self._simulator, stable, stable.cvar_over_limit > 1),
        ]

    def _replace_rows(self, expressions: list[Any]) -> None:
        self._solver.remove(self._rows)
        self._rows = [self._model.tangents.add(expression) for expression in expressions]
        self._solver.add(self._rows)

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
            return self._ties.shortfall(self._model, int(worst.argmax()))
        points = self._evaluator.verify()
        unstable = Tangents(self._problem.scenarios, self._simulator, points.levers).unstable(
            points
        )
        return none_found(self._problem, points, unstable)

    def priced(self) -> Safest:
        """Hold the schedule still, and let the variables of its cost come to rest."""
        model, solver = self._model, self._solver
        secure = self._problem.scenarios.cells.now
        self._replace_rows([])
        solver.hold(model.committed, 0)
        solver.hold(model.generating, 0)
        for name in _DECISIONS:
            if hasattr(model, name):
                solver.hold(getattr(model, name), _HELD_MW)
        model.shortfall.deactivate()
        model.cost.activate()
        solver.set_objective(model.cost)
        if not self.solve(gap=0):
            raise SolverStoppedError("the solver found a secure schedule, but could not cost it")
        return Safest(read_plan(model, self._problem.case), secure, value(model.cost))
