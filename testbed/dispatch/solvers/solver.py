"""One solver, kept alive while rows are added and commitments are relaxed or fixed."""

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConcreteModel, Constraint, Integers, Reals, Var

from testbed.dispatch.solvers.gurobi import GurobiEngine
from testbed.dispatch.solvers.highs import HighsEngine
from testbed.dispatch.solvers.interface import Engine, Request, SolveResult


class Solver:
    def __init__(self, model: ConcreteModel, name: str) -> None:
        self.model = model
        with PauseGC():  # it would walk the whole model, again and again
            self._engine: Engine = (GurobiEngine if name == "gurobi" else HighsEngine)(model)

    @property
    def under_way(self) -> tuple[float, float] | None:
        """The best cost and the gap of a search that is running, once it has both."""
        return self._engine.under_way

    def add(self, constraints: Sequence[Any]) -> None:
        self._engine.add(constraints)

    def remove(self, constraints: Sequence[Any]) -> None:
        self._engine.remove(constraints)
        for constraint in constraints:
            constraint.deactivate()

    def update(self, entries: Iterable[Any]) -> None:
        """Announce variables whose bounds or domain have changed."""
        self._engine.update(list(entries))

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
        self._engine.set_objective(objective)

    def set_integer(self, entries: Sequence[Any], integer: bool) -> None:
        for entry in entries:
            entry.bounds, entry.domain = entry.bounds, Integers if integer else Reals
        self.update(entries)

    def set_bounds(
        self, entries: Iterable[Any], lower: Iterable[float], upper: Iterable[float | None]
    ) -> None:
        entries = list(entries)
        for entry, low, high in zip(entries, lower, upper, strict=False):
            entry.bounds = low, high
        self.update(entries)

    def solve(self, gap: float, time_limit_s: float, **wishes: Any) -> SolveResult:
        """The `wishes` are those of a `Request`."""
        if time_limit_s <= 0:
            return SolveResult(None, float("-inf"), timed_out=True)
        with PauseGC():
            return self._engine.solve(Request(gap, time_limit_s, **wishes))

    def duals(self, rows: Constraint) -> list[float]:
        """At the last solution, which was a linear program's: its cost per unit of their sides."""
        return self._engine.duals(list(rows.values()))
