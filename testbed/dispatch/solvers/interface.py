"""What a solver is asked, and what it answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConcreteModel, Integers, Reals, Var

from testbed.exceptions import NoScheduleError


class SolverStoppedError(NoScheduleError):
    """By a fault, which says nothing of the day."""


@dataclass(frozen=True)
class Request:
    gap: float
    time_limit_s: float
    warm: bool = False  # start from the integer variables' present values
    nodes: int | None = None
    # A search may stop at a solution so cheap, or once it has shown that none is cheaper than that.
    enough_cost: float = -math.inf
    enough_bound: float = math.inf
    basis: str = ""  # a linear program starts from the last that was solved under this name
    far: bool = False  # the solution lies so far from the last that its basis is no help
    vertex: Any = None  # an earlier outcome's under the same name, which is nearer than the last


@dataclass(frozen=True)
class SolveResult:
    cost: float | None  # None if no solution was found; otherwise it is loaded into the model
    bound: float
    timed_out: bool
    vertex: Any = field(default=None, compare=False)  # of a linear program, if the solver has one


class Solver(ABC):
    """It holds one Pyomo model while rows and bounds change, and is told of every change."""

    model: ConcreteModel
    cost = math.inf  # of the solution that the model holds
    under_way: tuple[float, float] | None = None  # the best cost and the gap of a running search

    @abstractmethod
    def add(self, constraints: Sequence[Any]) -> None: ...

    @abstractmethod
    def remove(self, constraints: Sequence[Any]) -> None: ...

    @abstractmethod
    def update(self, variables: Sequence[Any]) -> None:
        """Announce variables whose bounds or domain have changed."""

    @abstractmethod
    def set_objective(self, objective: Any) -> None: ...

    @abstractmethod
    def duals(self, constraints: Sequence[Any]) -> list[float]:
        """At the last solution, which was a linear program's: its cost per unit of their sides."""

    @abstractmethod
    def _solve(self, request: Request) -> SolveResult: ...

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
        self.update(list(variable.values()))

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
        with PauseGC():  # it would walk the whole model, again and again
            result = self._solve(Request(gap, time_limit_s, **wishes))
        self.cost = self.cost if result.cost is None else result.cost
        return result
