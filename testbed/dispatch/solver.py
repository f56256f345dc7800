"""One solver, kept alive while rows are added and commitments are relaxed or fixed."""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.environ import Binary, ConcreteModel, Constraint, UnitInterval, Var

from testbed.exceptions import InputError, NoScheduleError

_COST_AND_GAP = re.compile(r"% +\S+ +(-?[\d.]+(?:e[-+]\d+)?) +([\d.]+)%")
_NO_NODE_LIMIT = 2**31 - 1
_LARGE_ROWS = 50_000
_IMPOSSIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


class SolverStoppedError(NoScheduleError):
    """By a fault or a signal, which says nothing of the day."""


@dataclass(frozen=True)
class Outcome:
    cost: float | None  # None if no solution was found; otherwise it is loaded into the model
    bound: float
    timed_out: bool


class _SolverLog(io.TextIOBase):
    """Follows the best cost and the gap through HiGHS's table."""

    def __init__(self) -> None:
        self.latest: tuple[float, float] | None = None

    def write(self, text: str) -> int:
        for cost, percent in _COST_AND_GAP.findall(text):
            self.latest = float(cost), float(percent) / 100
        return len(text)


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
        self._whole = {
            variable.name: any(entry.is_integer() for entry in variable.values())
            for variable in model.component_objects(Var)
        }
        self._highs_ran_s, self._log = 0.0, _SolverLog()
        self._solution: Any = None

    @property
    def under_way(self) -> tuple[float, float] | None:
        """The best cost and the gap of a search that is running, once it has both."""
        return self._log.latest

    def add(self, constraints: Sequence[Any]) -> None:
        with capture_output(capture_fd=True):  # HiGHS remarks on standard output
            self._solver.add_constraints(list(constraints))

    def remove(self, constraints: Sequence[Any]) -> None:
        if constraints:
            self._solver.remove_constraints(list(constraints))
        for constraint in constraints:
            constraint.deactivate()

    def update(self, entries: Iterable[Any]) -> None:
        """Announce variables whose bounds or domain have changed."""
        self._solver.update_variables(list(entries))

    def snapshot(self) -> list[tuple[Any, float | None]]:
        """The model's present solution, for `restore`."""
        return [(entry, entry.value) for entry in self.model.component_data_objects(Var)]

    def restore(self, snapshot: list[tuple[Any, float | None]]) -> None:
        for entry, value in snapshot:
            entry.set_value(value, skip_validation=True)

    def hold(self, variable: Var, within: float) -> None:
        """Keep it this near to its present value; at 0, to the nearest whole number."""
        for entry in variable.values():
            now = entry.value or 0.0
            low, high = (now - within, now + within) if within else (round(now), round(now))
            entry.bounds = (
                low if entry.lb is None else max(low, entry.lb),
                high if entry.ub is None else min(high, entry.ub),
            )
        self.update(variable.values())

    def set_objective(self, objective: Any) -> None:
        with capture_output(capture_fd=True):
            self._solver.set_objective(objective)

    def set_whole(self, variable: Var, whole: bool) -> None:
        for entry in variable.values():
            entry.domain = Binary if whole else UnitInterval
        self._whole[variable.name] = whole and len(variable) > 0
        self.update(variable.values())

    def set_bounds(
        self, variable: Var, lower: Iterable[float], upper: Iterable[float | None]
    ) -> None:
        for entry, low, high in zip(variable.values(), lower, upper, strict=False):
            entry.bounds = low, high
        self.update(variable.values())

    def solve(
        self,
        gap: float,
        time_limit_s: float,
        warm: bool = False,
        nodes: int = _NO_NODE_LIMIT,
        far: bool = False,
    ) -> Outcome:
        """`warm` starts from the integer variables' present values.

        `far` says that the solution lies far from the last one. The last basis is then no help, and
        on a large linear program the interior-point method is several times quicker.
        """
        if time_limit_s <= 0:
            return Outcome(None, float("-inf"), timed_out=True)
        linear = not any(self._whole.values())
        options: dict[str, object] = {"NodeLimit": nodes}
        if self.name != "gurobi":
            afresh = far and linear and self.model.nconstraints() > _LARGE_ROWS
            options = {"mip_max_nodes": nodes, "solver": "ipm" if afresh else "choose"}
        results = self._guarded(
            self._solver.solve,
            self.model,
            rel_gap=gap,
            tee=[self._log],
            # HiGHS counts a linear program's limit over all of this instance's solves.
            time_limit=time_limit_s + self._highs_ran_s * linear,
            warmstart_discrete_vars=warm,
            solver_options=options,
        )
        self._log.latest = None
        self._highs_ran_s = getattr(results.timing_info, "highs_time", 0.0)
        ending = results.termination_condition
        solved = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
        timed_out = ending == TerminationCondition.maxTimeLimit
        solved &= ending != TerminationCondition.error  # as when a signal strikes in a callback
        solved &= not (timed_out and linear)  # its cost would be taken for a bound
        if ending == TerminationCondition.interrupted:
            raise KeyboardInterrupt
        if not (
            solved or timed_out or ending in (*_IMPOSSIBLE, TerminationCondition.iterationLimit)
        ):
            raise SolverStoppedError(
                f"the solver {self.name} stopped without a result: {ending.name}"
            )
        if solved:
            self._solution = results.solution_loader
            self._guarded(self._solution.load_vars)
        bound = results.objective_bound
        return Outcome(
            results.incumbent_objective if solved else None,
            float("-inf") if bound is None else bound,
            timed_out,
        )

    def duals(self, rows: Constraint) -> list[float]:
        """At the last solution, which was a linear program's: its cost per unit of their sides."""
        found = self._solution.get_duals(list(rows.values()))
        return [found[row] for row in rows.values()]

    def _guarded(self, call: Any, *arguments: Any, **options: Any) -> Any:
        try:
            with PauseGC():  # it would walk the whole model, again and again
                return call(*arguments, **options)
        except Exception as error:
            if not type(error).__module__.startswith("gurobipy") and not (
                self.name == "gurobi" and "licen" in str(error).lower()
            ):
                raise
            size = (
                f" This model has {self.model.nvariables():,} variables and "
                f"{self.model.nconstraints():,} constraints, and the free licence admits 2,000 of "
                "each."
            )
            raise InputError(
                f'Gurobi says: "{str(error).strip()}".{size * ("size-limited" in str(error))} '
                "Mend that, or set dispatch.solver=highs"
            ) from None
