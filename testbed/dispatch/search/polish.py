"""Try commitments that the cuts may have excluded wrongly, with the simulator as the judge.

A cut is exact only at the commitment where it was made. So in a few slots at a time, each cut gives
way for every unit that differs from there. The cheapest commitment that this admits is simulated
and cut afresh, until none is left that could save more than the gap.
"""

import math
from collections.abc import Iterator

import numpy as np

from testbed.dispatch.cuts.pool import StalledError
from testbed.dispatch.formulation.extract import read_plan
from testbed.dispatch.search.master import Master
from testbed.dispatch.search.securing import Secure, try_commitment

_SOFTNESS = 0.15  # of a limit, for each unit; on small systems, more found nothing cheaper
_FREE_AT_ONCE = 32  # commitments of a unit in a slot; with more, the softened model is slow
_MOST_WINDOWS = 2  # a longer day's trials take seconds each, and seldom end in time to gain
_MOST_TRIALS = 40


def polish(master: Master, best: Secure) -> Iterator[Secure]:
    """Each schedule that is cheaper than the last."""
    slots, units = best.solution.committed.shape
    length = _FREE_AT_ONCE // max(units, 1)
    if not (length and master.pool.has_local_cuts) or slots > length * _MOST_WINDOWS:
        return
    windows = np.array_split(np.arange(slots), math.ceil(slots / length))
    for window in windows:
        free = np.isin(np.arange(slots), window)[:, None]
        with master.pool.softened(_SOFTNESS, window.tolist()):
            for _ in range(_MOST_TRIALS // len(windows)):
                master.stage, cost = "polishing the best commitment", best.solution.cost
                enough = cost - master.gap * abs(cost) * len(window) / slots
                bounds = np.where(free, master.free, best.solution.committed.round())
                limit_s = master.deadline.left_s
                found = master.search(bounds, master.gap / 4, limit_s, None, enough_bound=enough)
                if found is None or found.cost >= enough:
                    break
                committed = found.committed.round()
                try:
                    solution, passed = try_commitment(master, committed, enough)
                except StalledError:
                    master.pool.pin(
                        [sum(master.pool.distance(t, committed[t]) for t in window) >= 1]
                    )
                    continue
                if solution and passed:
                    master.pool.withdraw_the_disproved()
                    yield (best := Secure(solution, read_plan(master.model, master.case)))
        master.pool.unpin()
