"""Solve with Gurobi, through Pyomo. It also takes a method's quadratic rows and ordered sets."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.environ import ConcreteModel, Var

from testbed.dispatch.solvers.interface import Request, Solver, SolveResult, SolverStoppedError
from testbed.exceptions import InputError

_NO_NODE_LIMIT = 2**31 - 1
_WITHOUT_A_SOLUTION = (
    TerminationCondition.provenInfeasible,
    TerminationCondition.infeasibleOrUnbounded,
    TerminationCondition.iterationLimit,
    TerminationCondition.objectiveLimit,
    TerminationCondition.maxTimeLimit,
)

# All models share one Gurobi environment, and Pyomo takes over the process's output at each call.
_calling = threading.RLock()


class Gurobi(Solver):
    def __init__(self, model: ConcreteModel) -> None:
        try:
            import gurobipy  # noqa: F401
        except ImportError:
            raise InputError(
                "dispatch.solver is gurobi, which is not installed. Install this package with "
                "its `gurobi` extra, or set dispatch.solver=highs"
            ) from None
        self.model, self._solver = model, SolverFactory("gurobi_persistent")
        config = self._solver.config
        config.load_solutions = config.raise_exception_on_nonoptimal_result = False
        for option in config.auto_updates:  # every change is announced, which saves the search
            config.auto_updates[option] = False
        self._guarded(self._solver.set_instance, model)
        self._solution: Any = None

    def add(self, constraints: Sequence[Any]) -> None:
        with _calling, capture_output(capture_fd=True):
            self._solver.add_constraints(list(constraints))

    def remove(self, constraints: Sequence[Any]) -> None:
        if constraints:
            self._guarded(self._solver.remove_constraints, list(constraints))

    def update(self, variables: Sequence[Any]) -> None:
        for variable in variables:
            with _calling, suppress(KeyError):  # no row holds it yet
                self._solver.update_variables([variable])

    def set_objective(self, objective: Any) -> None:
        self._guarded(self._solver.set_instance, self.model)  # Pyomo can't replace an objective

    def _solve(self, request: Request) -> SolveResult:
        results = self._guarded(
            self._solver.solve,
            self.model,
            rel_gap=request.gap,
            time_limit=request.time_limit_s,
            warmstart_discrete_vars=request.warm,
            solver_options={
                "NodeLimit": request.nodes or _NO_NODE_LIMIT,
                "BestObjStop": request.enough_cost,
                "BestBdStop": request.enough_bound,
            },
        )
        ending = results.termination_condition
        if ending == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        solved = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
        if timed_out := ending == TerminationCondition.maxTimeLimit:
            # A linear program's cost would be taken for a bound.
            solved &= any(entry.is_integer() for entry in self.model.component_data_objects(Var))
        if ending == TerminationCondition.error or not (solved or ending in _WITHOUT_A_SOLUTION):
            raise SolverStoppedError(f"the solver gurobi stopped without a result: {ending.name}")
        if solved:
            self._solution = results.solution_loader
            self._guarded(self._solution.load_vars)
        bound = results.objective_bound
        return SolveResult(
            results.incumbent_objective if solved else None,
            float("-inf") if bound in (None, float("inf")) else bound,
            timed_out,
        )

    def duals(self, constraints: Sequence[Any]) -> list[float]:
        found = self._guarded(self._solution.get_duals, list(constraints))
        return [found[row] for row in constraints]

    def _guarded(self, call: Any, *arguments: Any, **options: Any) -> Any:
        try:
            with _calling:
                return call(*arguments, **options)
        except Exception as error:
            if not (type(error).__module__.startswith("gurobipy") or "licen" in str(error).lower()):
                raise
            size = (
                f" This model has {self.model.nvariables():,} variables and "
                f"{self.model.nconstraints():,} constraints, and the free licence admits 2,000 of "
                "each."
            )
            raise InputError(
                f'Gurobi says: "{str(error).strip()}".{size * ("size-limited" in str(error))} '
                "Fix that, or set dispatch.solver=highs"
            ) from None
