"""Split the relaxation on how many large units of a kind are online.

A relaxation runs a third of a combined cycle where a schedule can't. Told to drop it, it takes a
third of the next one, so a solver's branching on single units proves little, and its search near
the relaxation may never try the right one. A few splits on counts raise the bound, and lead to
relaxations that have only small units left to decide.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from testbed.arrays import Floats
from testbed.dispatch.formulation.commitment import like_units, whole_slots
from testbed.dispatch.formulation.cost import cost_curve
from testbed.dispatch.search.master import CountLimits, Master, Solution

_HEAVY, _HEAVY_IN_LONG_SLOTS = 0.1, 0.25  # of the gap; a lighter fraction is left to a search
_FEW_SOLVES, _MOST_SOLVES = 40, 160  # the first few bring most of the gain
_PER_MEMBER = 0.1  # of two like fractions, that of the larger group proves more


@dataclass(order=True)
class _Node:
    cost: float
    number: int  # of its solve
    limits: CountLimits = field(compare=False)
    solution: Solution = field(compare=False)
    rows: int = field(compare=False)  # that the pool had when it was solved
    split: tuple[int, int] | None = field(compare=False)  # its heaviest fraction's slot and group


class Branching:
    def __init__(self, master: Master) -> None:
        self._master, self._pool, case = master, master.pool, master.case
        # In shorter slots a split often just moves a fraction's edge, and a dive gets nowhere.
        self._has_long_slots = case.slot_h >= 1
        self._groups = like_units(case)
        firsts = [case.spec.fleet[group[0]] for group in self._groups]
        self._run_slots = [max(whole_slots(case, unit.shortest_run_h), 1) for unit in firsts]
        self._run_costs = np.array(
            [
                unit.start_cost + abs(cost_curve(unit).at_minimum) * slots * case.slot_h
                for unit, slots in zip(firsts, self._run_slots, strict=True)
            ]
        )
        self._spare_s, self.withdrawals = master.deadline.left_s / 3, self._pool.withdrawals
        self._solves, self._searched = 0, list[CountLimits]()
        self._open: list[_Node] = []  # between them, they hold every schedule
        with suppress(_OutOfTimeError):
            self._open = self._solved({})

    def dive(self) -> Solution | None:
        """Follow the cheaper side of each split, to a relaxation whose large units are whole."""
        nodes = self._open if self._has_long_slots else []
        with suppress(_OutOfTimeError):
            while nodes and min(nodes).split and self._solves <= _FEW_SOLVES:
                nodes = self._replace(min(nodes), self._children(min(nodes)))
            return self._new(min(nodes)) if nodes else None
        return None

    def raise_the_bound(self, enough: float, briefly: bool) -> Solution | None:
        """It stops short at a relaxation that is worth a search, and gives that.

        `briefly` takes only a few more solves. A later call goes on from there.
        """
        most = min(self._solves + _FEW_SOLVES, _MOST_SOLVES) if briefly else _MOST_SOLVES
        with suppress(_OutOfTimeError):
            while self._open and (node := min(self._open)).cost < enough and self._solves < most:
                if node.rows != self._pool.rows:
                    self._replace(node, self._solved(node.limits))
                elif node.split:
                    self._replace(node, self._children(node))
                else:
                    return self._new(node)
        return None

    def _replace(self, node: _Node, others: list[_Node]) -> list[_Node]:
        self._open = [each for each in self._open if each is not node] + others
        if self._open:
            self._pool.prove(min(self._open).cost)
        return others

    def _new(self, node: _Node) -> Solution | None:
        if node.limits in self._searched:
            return None
        self._searched.append(node.limits)
        return node.solution

    def _children(self, node: _Node) -> list[_Node]:
        """Those that have a solution."""
        assert node.split
        count = int(node.solution.counts[node.split])
        least, most = node.limits.get(node.split, (0, len(self._groups[node.split[1]])))
        sides = [node.limits | {node.split: side} for side in ((least, count), (count + 1, most))]
        return [child for limits in sides for child in self._solved(limits, node.solution)]

    def _solved(self, limits: CountLimits, parent: Solution | None = None) -> list[_Node]:
        master, self._solves = self._master, self._solves + 1
        master.stage = "branching on counts of like units"
        found = master.branch(limits, master.deadline.left_s - self._spare_s, parent)
        if master.timed_out:
            raise _OutOfTimeError
        if found is None:
            return []
        return [_Node(found.cost, self._solves, limits, found, self._pool.rows, self._split(found))]

    def _split(self, solution: Solution) -> tuple[int, int] | None:
        """A fraction weighs what its shortest run would cost."""
        weigh = _mean_fractions if self._has_long_slots else lasting_fractions
        fractions = np.column_stack(list(map(weigh, solution.counts.T, self._run_slots)))
        share = _HEAVY_IN_LONG_SLOTS if self._has_long_slots else _HEAVY
        weights = fractions * self._run_costs
        weights *= weights > share * self._master.gap * abs(solution.cost) + 1e-3
        weights *= [1 + _PER_MEMBER * len(group) for group in self._groups]
        slot, group = map(int, np.unravel_index(weights.argmax(), weights.shape))
        return (slot, group) if weights.any() else None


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
