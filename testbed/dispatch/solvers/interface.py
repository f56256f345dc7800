"""What a solver is asked, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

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
    vertex: Any = field(default=None, compare=False)  # of a linear program, if the engine has one


class Engine(Protocol):
    """It holds one Pyomo model, and is told of every change."""

    under_way: tuple[float, float] | None  # the best cost and the gap of a running search

    def add(self, constraints: Sequence[Any]) -> None: ...

    def remove(self, constraints: Sequence[Any]) -> None: ...

    def update(self, variables: Sequence[Any]) -> None: ...

    def set_objective(self, objective: Any) -> None: ...

    def solve(self, request: Request) -> SolveResult: ...

    def duals(self, constraints: Sequence[Any]) -> list[float]: ...
