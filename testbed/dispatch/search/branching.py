"""Split the relaxation on how many large units of a kind are online.

A relaxation runs a third of a combined cycle where a schedule can't. Told to drop it, it takes a
third of the next one, so a solver's branching on single units proves little, and its search near
the relaxation may never try the right one. A few splits on counts raise the bound, and lead to
relaxations that have only small units left to decide.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pyomo.environ import ConcreteModel, value
from scipy.ndimage import uniform_filter1d

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.dispatch.formulation.commitment import like_units, whole_slots
from testbed.dispatch.formulation.cost import cost_curve
from testbed.dispatch.formulation.extract import values
from testbed.dispatch.solvers.interface import SolveResult
from testbed.dispatch.solvers.solver import Solver

_HEAVY, _HEAVY_IN_LONG_SLOTS = 0.1, 0.25  # of the gap; a lighter fraction is left to a search
_FEW_SOLVES, _MOST_SOLVES = 40, 160  # the first few bring most of the gain
_PER_MEMBER = 0.1  # of two like fractions, that of the larger group proves more

Place = tuple[int, int]  # a slot and a group
Limits = dict[Place, tuple[int, int]]


@dataclass(order=True)
class _Node:
    cost: float
    number: int  # of its solve
    limits: Limits = field(compare=False)
    rows: int = field(compare=False)  # that had been added when it was solved
    split: tuple[Place, int] | None = field(compare=False)  # its heaviest fraction, rounded down
    vertex: Any = field(compare=False)  # its children are solved from there


class Branching:
    def __init__(self, case: Case, solver: Solver, solve: Callable[[Any], SolveResult]) -> None:
        """The model holds its relaxation's solution.

        `solve` solves that again as limited, from an earlier outcome's vertex or from None.
        """
        self._case, self._solver, self._solve = case, solver, solve
        self._model: ConcreteModel = solver.model
        # In shorter slots a split often just moves a fraction's edge, and a dive gets nowhere.
        self.can_dive = case.slot_h >= 1
        self._groups = like_units(case)
        firsts = [case.spec.fleet[group[0]] for group in self._groups]
        self._run_slots = [max(whole_slots(case, unit.shortest_run_h), 1) for unit in firsts]
        self._run_costs = np.array(
            [
                unit.start_cost + abs(cost_curve(unit).at_minimum) * slots * case.slot_h
                for unit, slots in zip(firsts, self._run_slots, strict=True)
            ]
        )
        self._solves, self._limits, self._searched = 0, Limits(), list[Limits]()
        self._holds_the_last_solve = True
        self._open = [self._node(value(self._model.cost))]  # between them, they hold every schedule

    @property
    def bound(self) -> float:
        """No schedule within the model's rows costs less."""
        return min(self._open).cost if self._open else -np.inf

    def dive(self) -> bool:
        """Follow the cheaper side of each split. True if the model then holds such a relaxation."""
        with self._exploring():
            node = min(self._open)
            while node.split and self._solves < _FEW_SOLVES:
                self._replace(node, children := self._children(node))
                if not children:
                    return False
                node = min(children)
            return self._show(node)
        return False

    def raise_the_bound(self, enough: float, briefly: bool = False) -> bool:
        """True if it stops short at a relaxation worth a search, which the model then holds.

        `briefly` takes only a few more solves. A later call goes on from there.
        """
        most = min(self._solves + _FEW_SOLVES, _MOST_SOLVES) if briefly else _MOST_SOLVES
        with self._exploring():
            while self._open and self.bound < enough and self._solves < most:
                node = min(self._open)
                if node.rows != self._solver.rows_added:
                    self._replace(node, self._solved(node.limits))
                elif node.split:
                    self._replace(node, self._children(node))
                else:
                    return node.limits not in self._searched and self._show(node)
        return False

    @contextmanager
    def _exploring(self) -> Iterator[None]:
        with suppress(_OutOfTimeError):
            yield
        self._limit({})
        self._holds_the_last_solve = False

    def _replace(self, node: _Node, others: list[_Node]) -> None:
        self._open = [each for each in self._open if each is not node] + others

    def _show(self, node: _Node) -> bool:
        self._searched.append(node.limits)
        is_held = self._holds_the_last_solve and node.number == self._solves
        return is_held or bool(self._solved(node.limits, node.vertex))

    def _children(self, node: _Node) -> list[_Node]:
        """Those that have a solution."""
        assert node.split
        place, count = node.split
        least, most = node.limits.get(place, (0, len(self._groups[place[1]])))
        sides = [node.limits | {place: side} for side in ((least, count), (count + 1, most))]
        return [child for limits in sides for child in self._solved(limits, node.vertex)]

    def _solved(self, limits: Limits, vertex: Any = None) -> list[_Node]:
        self._limit(limits)
        self._solves, self._holds_the_last_solve = self._solves + 1, True
        if (outcome := self._solve(vertex)).timed_out:
            raise _OutOfTimeError
        return [] if outcome.cost is None else [self._node(outcome.cost, outcome.vertex)]

    def _limit(self, limits: Limits) -> None:
        counts, places = self._model.units_online, self._limits.keys() | limits.keys()
        for place in places:
            counts[place].bounds = limits.get(place, (0, None))
        self._solver.update(counts[place] for place in places)
        self._limits = limits

    def _node(self, cost: float, vertex: Any = None) -> _Node:
        """Of the model's solution. A fraction weighs what its shortest run would cost."""
        counts = values(self._model.units_online, self._case.slots)
        weigh = _mean_fractions if self.can_dive else lasting_fractions
        weights = np.column_stack(list(map(weigh, counts.T, self._run_slots))) * self._run_costs
        share = _HEAVY_IN_LONG_SLOTS if self.can_dive else _HEAVY
        weights *= weights > share * self._case.spec.dispatch.gap * abs(cost) + 1e-3
        weights *= [1 + _PER_MEMBER * len(group) for group in self._groups]
        slot, group = map(int, np.unravel_index(weights.argmax(), weights.shape))
        split = ((slot, group), int(counts[slot, group])) if weights.any() else None
        return _Node(cost, self._solves, self._limits, self._solver.rows_added, split, vertex)


def _mean_fractions(counts: Floats, run_slots: int) -> Floats:
    """How far each slot's count is from whole, and no further than on average over a run."""
    fractions = np.abs(counts - counts.round())
    return np.asarray(np.minimum(fractions, uniform_filter1d(fractions, run_slots)))


def lasting_fractions(counts: Floats, run_slots: int) -> Floats:
    """How far each slot's count is from whole, as far as that lasts for half a run on each side.

    A split near the edge of a fraction, or of the day, only moves the edge and proves little.
    """
    half, whole = run_slots // 2, np.floor(counts)[:, None]
    around = sliding_window_view(np.pad(counts, half, constant_values=np.nan), 2 * half + 1)
    fraction = counts[:, None] - whole
    moves = (around - whole).clip(0, fraction), (whole + 1 - around).clip(0, 1 - fraction)
    sides = np.s_[..., : half + 1], np.s_[..., half:]
    return np.min([np.nan_to_num(moves)[side].mean(axis=2) for side in sides], axis=(0, 1))


class _OutOfTimeError(Exception):
    pass
