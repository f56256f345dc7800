"""Find the cheapest secure schedule: cut the relaxation, search its neighbourhoods, and polish."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from testbed.case.schedule import Plan
from testbed.dispatch.cuts.pool import StalledError
from testbed.dispatch.search.branching import Branching
from testbed.dispatch.search.master import RELAXED, Master, Solution
from testbed.dispatch.search.neighbourhoods import (
    WINDOWS,
    Neighbourhood,
    gap_to_search,
    rens,
    search_in,
    window,
)
from testbed.dispatch.search.polish import polish
from testbed.dispatch.search.securing import Secure, cut_the_relaxation, round_up, secure
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.logs import logger
from testbed.progress import task

log = logger(__name__)

_MOST_IDLE_PASSES = 3
_LEAST_GAIN = 0.2  # of the gap
_ROUNDING_GAP = 1e-7

# Gives the next neighbourhood, if it has one. It may raise the bound on the way.
Step = Callable[["Search"], Neighbourhood | None]


def around_the_relaxation(search: "Search") -> Neighbourhood | None:
    return rens(search.relaxed) if search.relaxed else None


def around_a_dive(search: "Search") -> Neighbourhood | None:
    relaxed = search.tree.dive() or search.relaxed
    return rens(relaxed) if relaxed else None


def around_a_branch(search: "Search", briefly: bool = True) -> Neighbourhood | None:
    relaxed = search.tree.raise_the_bound(search.enough_bound, briefly)
    return rens(relaxed) if relaxed else None


def time_window(search: "Search", number: int) -> Neighbourhood | None:
    return search.best and window(search.best.solution, number)


def rounding_up(search: "Search") -> None:
    if not search.best:
        search.round_up()


def giving_up(search: "Search") -> None:
    """Where even rounding up gives no schedule, the search for any secure one is quicker."""
    if search.has_a_last_resort and not search.best:
        raise StalledError


class Options(NamedTuple):
    steps: Sequence[Step]  # each is taken once, in order. With none, no relaxation is cut
    searches_everything: bool = True  # after the steps, until the gap closes
    polishes: bool = True


AT_ONCE = Options(steps=[], polishes=False)
SMALL = Options([around_the_relaxation])
LARGE = Options(
    [
        around_a_dive,
        rounding_up,
        giving_up,
        around_a_branch,
        around_a_branch,
        *(partial(time_window, number=number) for number in range(WINDOWS)),
        partial(around_a_branch, briefly=False),
    ]
)


class Search:
    def __init__(
        self, master: Master, known: Secure | None = None, has_a_last_resort: bool = False
    ) -> None:
        self.has_a_last_resort = has_a_last_resort
        self.master, self.best, self._pool = master, known, master.pool
        self.relaxed: Solution | None = None
        self._tree: Branching | None = None
        self._has_stalled = self._is_cut_short = False

    def run(self, options: Options | None = None) -> Plan | None:
        """The best secure schedule; None if the method's rows leave none."""
        options = options or (LARGE if self.master.is_large else SMALL)
        try:
            with task(self._progress):
                self._descend(options)
                if self.best and options.polishes:
                    self._polish(self.best)
                if self.best and self._has_stalled and self._goes_on:
                    self._solve_everything(1)  # for its bound, now that no row is pinned
                self._renew_a_lost_bound()
        except SolverStoppedError as fault:
            if self.best is None:
                raise
            log.warning("%s. The best schedule so far stands", fault)
        if self.best is None and self.master.timed_out:
            raise self.master.deadline.run_out()
        return self.best and self._labelled(self.best)

    def _descend(self, options: Options) -> None:
        with self._until_stalled():
            if options.steps:
                self.relaxed = cut_the_relaxation(self.master)
                if self.relaxed is None:
                    return
            for step in options.steps:
                if self._goes_on and (part := step(self)) and self._goes_on:
                    self._try(search_in(self.master, part))
            if options.searches_everything:
                self._search_everything()
            if not self.best and self.master.deadline.left_s <= 0:
                self.round_up()

    def _search_everything(self) -> None:
        """Until the gap closes. After a pass that brings no new row, the next is more exact."""
        idle = 0
        while self._goes_on and idle <= _MOST_IDLE_PASSES:
            rows, found = self._pool.rows, self._solve_everything(0.5**idle)
            if found is None or self._is_done:
                return
            self._try(found)
            idle += self._pool.rows == rows

    def _solve_everything(self, share_of_gap: float) -> Solution | None:
        master, start = self.master, self.best.solution if self.best else None
        master.stage, gap = "searching for a commitment", share_of_gap * gap_to_search(master)
        limit_s = master.deadline.left_s
        return master.search(master.free, gap, limit_s, start, enough_bound=self.enough_bound)

    def _try(self, candidate: Solution | None) -> None:
        if candidate and candidate.cost < self._cutoff:
            log.info("commitment found at a cost of %s; checking it", self._shown(candidate.cost))
            self.best = secure(self.master, candidate, self._cutoff) or self.best
            self._renew_a_lost_bound()

    def round_up(self) -> Secure | None:
        self.best = round_up(self.master, self.master.free[0], np.inf, RELAXED)
        self._renew_a_lost_bound()
        return self.best

    def _polish(self, best: Secure) -> None:
        withdrawals, self.master.timed_out = self._pool.withdrawals, False
        for better in polish(self.master, best):
            self.best, cost = better, f"{better.solution.cost:,.0f}"
            log.info("a neighbouring commitment is secure at a cost of %s", cost)
        self._is_cut_short = self.master.timed_out
        if self._pool.withdrawals > withdrawals:
            self._descend(AT_ONCE)

    @contextmanager
    def _until_stalled(self) -> Iterator[None]:
        try:
            yield
            self._has_stalled |= self._pool.is_pinned
        except StalledError:
            self._has_stalled = True
        self._pool.unpin()

    def _renew_a_lost_bound(self) -> None:
        if self.best and np.isinf(self._pool.bound) and not self._pool.is_pinned:
            self.master.relaxed()

    @property
    def tree(self) -> Branching:
        """What it has shown goes with any cut that is withdrawn, so it then starts afresh."""
        if self._tree is None or self._tree.withdrawals != self._pool.withdrawals:
            self._tree = Branching(self.master)
        return self._tree

    @property
    def _cutoff(self) -> float:
        """A candidate that saves less than a small part of the gap is not worth securing."""
        cost = self.best.solution.cost if self.best else np.inf
        return float(cost * (1 - _LEAST_GAIN * self.master.gap * np.sign(cost)) - 0.01)

    @property
    def enough_bound(self) -> float:
        """The bound at which the best schedule is within the gap."""
        cost = self.best.solution.cost if self.best else np.inf
        return float(cost * (1 - self.master.gap * np.sign(cost)))

    def _gap(self, cost: float) -> float:
        return float(np.clip((cost - self._pool.bound) / max(abs(cost), 1e-9), 0, 1))

    @property
    def _is_done(self) -> bool:
        best = self.best
        return bool(best and self._gap(best.solution.cost) <= self.master.gap + _ROUNDING_GAP)

    @property
    def _goes_on(self) -> bool:
        return self.master.deadline.left_s > 0 and not self._is_done

    def _shown(self, cost: float) -> str:
        """Just after a cut is withdrawn, there is no bound to give a gap."""
        has_gap = np.isfinite(self._pool.bound)
        return f"{cost:,.0f}, gap {self._gap(cost):.2%}" if has_gap else f"{cost:,.0f}"

    def _progress(self) -> str:
        parts = [self.master.stage]
        if under_way := self.master.solver.under_way:
            parts.append(f"the solver's best is {under_way[0]:,.0f}, gap {under_way[1]:.2%}")
        if best := self.best:
            parts.append(f"the best secure one is {self._shown(best.solution.cost)}")
        elif np.isfinite(self._pool.bound):
            parts.append(f"the bound is {self._pool.bound:,.0f}")
        return "; ".join(parts)

    def _labelled(self, best: Secure) -> Plan:
        gap = self._gap(best.solution.cost)
        status: Literal["optimal", "time_limit", "feasible"] = "optimal"
        if self._has_stalled or self._is_cut_short or not self._is_done:
            status = "feasible" if self.master.deadline.left_s > 0 else "time_limit"
            cause = "the time limit passed" if status == "time_limit" else "the search stalled"
            log.warning("%s at a gap of %.2f%%, so a cheaper schedule may exist", cause, 100 * gap)
        return replace(
            best.plan,
            status=status,
            gap=gap,
            target_gap=self.master.gap,
            security_rows=self._pool.rows,
        )
