"""One solver, kept alive while rows are added and commitments are relaxed or fixed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.environ import Binary, ConcreteModel, UnitInterval, Var

from testbed.errors import InputError, NoScheduleError

_NO_TIME_LIMIT_S, _NO_NODE_LIMIT = 1e9, 2**31 - 1
_IMPOSSIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


class SolverStoppedError(NoScheduleError):
    """By a fault or a signal, which says nothing of the day."""


@dataclass(frozen=True)
class Outcome:
    cost: float | None  # None if no solution was found; otherwise it is loaded into the model
    bound: float
    timed_out: bool


class Solver:
    def __init__(self, model: ConcreteModel, name: str) -> None:
        self.model, self.name = model, name
        self._solver = SolverFactory("gurobi_persistent" if name == "gurobi" else name)
        if name == "gurobi":
            try:
                import gurobipy  # noqa: F401
            except ImportError:
                raise InputError(
                    "dispatch.solver is gurobi, which is not installed. Install this package with "
                    "its `gurobi` extra, or set dispatch.solver=highs"
                ) from None
        config = self._solver.config
        config.load_solutions = config.raise_exception_on_nonoptimal_result = False
        for option in config.auto_updates:  # every change is announced, which saves the search
            config.auto_updates[option] = False
        self._guarded(self._solver.set_instance, model)

    def add(self, constraints: Sequence[Any]) -> None:
        self._solver.add_constraints(list(constraints))

    def set_objective(self, objective: Any) -> None:
        with capture_output(capture_fd=True):  # HiGHS remarks on it, on standard output
            self._solver.set_objective(objective)

    def set_whole(self, variable: Var, whole: bool) -> None:
        for entry in variable.values():
            entry.domain = Binary if whole else UnitInterval
        self._solver.update_variables(list(variable.values()))

    def set_bounds(
        self, variable: Var, lower: Iterable[float], upper: Iterable[float | None]
    ) -> None:
        for entry, low, high in zip(variable.values(), lower, upper, strict=False):
            entry.bounds = low, high
        self._solver.update_variables(list(variable.values()))

    def solve(
        self,
        gap: float = 0,
        time_limit_s: float = _NO_TIME_LIMIT_S,
        warm: bool = False,
        nodes: int = _NO_NODE_LIMIT,
    ) -> Outcome:
        """`warm` starts from the integer variables' present values."""
        results = self._guarded(
            self._solver.solve,
            self.model,
            rel_gap=gap,
            time_limit=max(time_limit_s, 0.01),
            warmstart_discrete_vars=warm,
            solver_options={"NodeLimit" if self.name == "gurobi" else "mip_max_nodes": nodes},
        )
        ending = results.termination_condition
        solved = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
        timed_out = ending == TerminationCondition.maxTimeLimit
        solved &= ending != TerminationCondition.error  # as when a signal strikes in a callback
        if ending == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        if not (
            solved or timed_out or ending in (*_IMPOSSIBLE, TerminationCondition.iterationLimit)
        ):
            raise SolverStoppedError(
                f"the solver {self.name} stopped without a result: {ending.name}"
            )
        if solved:
            self._guarded(results.solution_loader.load_vars)
        bound = results.objective_bound
        return Outcome(
            results.incumbent_objective if solved else None,
            float("-inf") if bound is None else bound,
            timed_out,
        )

    def _guarded(self, call: Any, *arguments: Any, **options: Any) -> Any:
        try:
            with PauseGC():  # it would walk the whole model, again and again
                return call(*arguments, **options)
        except Exception as error:
            if self.name != "gurobi" or "licen" not in str(error).lower():
                raise
            raise InputError(
                f"Gurobi's licence refused this model of {self.model.nvariables():,} variables and "
                f"{self.model.nconstraints():,} constraints (the free one admits 2,000 of each). "
                "Use a full licence, or set dispatch.solver=highs"
            ) from None
