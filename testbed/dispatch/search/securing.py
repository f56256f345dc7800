"""The cutting loop, and how a commitment that it rules out is repaired."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.schedule import Plan
from testbed.dispatch.formulation.extract import read_plan
from testbed.dispatch.search.master import COMMITTED, INTEGRAL, Master, Solution
from testbed.dispatch.search.neighbourhoods import around, search_in
from testbed.logs import logger

log = logger(__name__)

_MOST_RELAXED_ROUNDS = 30
_MOST_REPAIRS = 5


class Secure(NamedTuple):
    """A solution that every method has passed."""

    solution: Solution
    plan: Plan


def cut_until_passed(
    master: Master,
    solve: Callable[[int, Solution | None], Solution | None],
    final: bool,
    stop: Callable[[int, Solution], bool] = lambda *_: False,
) -> tuple[Solution | None, bool]:
    """Outer approximation: solve, cut the solution off, and solve again.

    Both functions take the round's number and the latest solution. It gives the last solution, and
    whether that passed.
    """
    master.pool.begin_trial()
    solution = None
    for round_ in count():
        if (solution := solve(round_, solution)) is None or stop(round_, solution):
            return solution, False
        if not master.pool.separate(final):
            break
    return solution, True


def cut_the_relaxation(master: Master) -> Solution | None:
    def solve(round_: int, _: Solution | None) -> Solution | None:
        master.stage = f"solving the relaxation with {master.pool.rows:,} cuts"
        return master.relaxed(far=round_ == 1)  # after the first cuts

    def stop(round_: int, _: Solution) -> bool:
        return round_ == _MOST_RELAXED_ROUNDS or master.deadline.left_s <= 0

    if relaxed := cut_until_passed(master, solve, False, stop)[0]:
        cost = f"{relaxed.cost:,.0f}"
        log.info("relaxation settled at a cost of %s with %d cuts", cost, master.pool.rows)
    return relaxed


def secure(master: Master, candidate: Solution, cutoff: float) -> Secure | None:
    """Cut at the candidate's commitment, unless its cost reaches `cutoff`.

    Where the cuts rule it out, the hours around the slots that lack a unit are chosen again.
    Merely adding units could force a large one to start, where a swap would do.
    """
    committed = candidate.committed.round()
    for _ in range(_MOST_REPAIRS):
        solution, passed = try_commitment(master, committed, cutoff)
        if solution:
            return Secure(solution, read_plan(master.model, master.case)) if passed else None
        if not (raised := master.between(committed, master.free[1])):
            return None
        lacking = np.asarray((raised.committed > committed + INTEGRAL).any(axis=1))
        if not (repaired := search_in(master, around(committed, lacking, master.case.slot_h))):
            break
        committed = repaired.committed.round()
    return round_up(master, committed, cutoff)


def try_commitment(
    master: Master, committed: Floats, cutoff: float
) -> tuple[Solution | None, bool]:
    master.stage = "making a commitment secure"
    return cut_until_passed(
        master,
        lambda _, last: master.fixed(committed, last),
        True,
        lambda _, solution: solution.cost >= cutoff,
    )


def round_up(master: Master, least: Floats, cutoff: float, basis: str = COMMITTED) -> Secure | None:
    """With at least these units online, start more until it is secure. It needs no search."""
    while (raised := master.between(least, master.free[1], basis)) and raised.cost < cutoff:
        if raised.fractional.any():
            least = np.maximum(least, _rounded_up(raised, at_once=master.deadline.left_s <= 0))
            continue
        least, rows = raised.committed.round(), master.pool.rows
        solution, passed = try_commitment(master, least, cutoff)
        if solution and passed:
            return Secure(solution, read_plan(master.model, master.case))
        if master.pool.rows == rows:  # it would only be chosen again
            break
    return None


def _rounded_up(solution: Solution, at_once: bool) -> Floats:
    """Unless `at_once`, only the unit that is most nearly on. The others may then go off."""
    if at_once:
        return round_up_counts(solution.committed)
    fractions = solution.committed * solution.fractional
    unit = (fractions**2).sum(axis=0).argmax()
    raised = np.zeros_like(fractions)
    raised[:, unit] = fractions[:, unit] >= fractions[:, unit].max() / 2
    return raised


def round_up_counts(committed: Floats) -> Floats:
    """[slot, unit]. Of identical units, which share their fractions, only enough start."""
    _, kinds, sizes = np.unique(committed, axis=1, return_inverse=True, return_counts=True)
    earlier = np.tril(kinds[:, None] == kinds, -1).sum(axis=1)
    return ((committed - INTEGRAL) * sizes[kinds] > earlier).astype(float)
