"""Short searches that hold most of a commitment: near the relaxation, or near the best so far."""

import numpy as np
from pyomo.environ import value

from testbed.arrays import Bools, Floats
from testbed.dispatch.search.neighbourhoods import Neighbourhood, neighbourhoods
from testbed.dispatch.search.securing import (
    COMMITTED,
    NEAR_NODES,
    NEAR_SHARE_OF_GAP,
    RELAXED,
    WHOLE,
    Securing,
)
from testbed.logs import logger

log = logger(__name__)

_SEARCH_SHARE_OF_GAP = 0.7  # the rest is left for what the repair adds
_MOST_NEAR_TRIES, _MOST_SWEEPS, _MOST_SWAPS = 3, 3, 5
_ROUNDING_GAP = 1e-7
_IMPROVING = "improving the best commitment"


class NearSearch(Securing):
    def _search_near_the_relaxation(self) -> bool:
        """Free only the units that it left partly on. That small search often closes the gap."""
        relaxed = self._committed().reshape(self.case.slots, -1)
        undecided = (np.abs(relaxed - relaxed.round()) > WHOLE).any(axis=0)
        free = np.broadcast_to(undecided, relaxed.shape).ravel()
        lower, upper = np.where(free, self._free, relaxed.round().ravel())
        gap, chosen, found = self.case.spec.dispatch.gap * NEAR_SHARE_OF_GAP, None, False
        failed: dict[float, Floats] = {}
        for _ in range(_MOST_NEAR_TRIES):  # a commitment that fails leaves cuts for the next
            self._stage = "searching near the relaxation"
            self.commitment(True, (lower, upper))
            enough = self._enough_cost if chosen is None else -np.inf
            left_s = self.deadline.left_s / 2
            cost = self.solver.solve(gap, left_s, nodes=NEAR_NODES, enough_cost=enough).cost
            if cost is None:
                break
            if self._cut_until_secure(chosen := self._chosen(cost)):
                found = True
                break
            failed[cost] = chosen
        found = found or (chosen is not None and self._start_enough(chosen))
        if found and failed and not self._is_done:
            self._mend_if_cheaper(min(failed), failed[min(failed)], gap)
        self._renew_a_lost_bound()
        return found

    def _mend_if_cheaper(self, cost: float, committed: Floats, gap: float) -> None:
        """A commitment that failed may lack only one small unit, and beat a later one with it."""
        if (best := self._best) and cost < best.objective - gap * abs(cost):
            solution = self.solver.snapshot()
            self._start_enough(committed, below=best.objective - gap * abs(cost) / 4)
            if self._best is best:
                self.solver.restore(solution)

    def _search_near_the_best(self) -> None:
        """Choose each part of its commitment again. The model holds the best, before and after."""
        self._stage, kept = _IMPROVING, self.solver.snapshot()
        self.commitment(whole=False)
        self.storage_modes(whole=False)
        if self.solver.solve(0, self.deadline.left_s / 4, basis=RELAXED).cost is None:
            return
        parts = neighbourhoods(self._committed().reshape(self.case.slots, -1), self.case.slot_h)
        self.solver.restore(kept)
        self.storage_modes(whole=self._has_mixed_modes)  # or mixing them would pass for a gain
        target = self.case.spec.dispatch.gap
        gap = target * NEAR_SHARE_OF_GAP / 2
        for _ in range(_MOST_SWEEPS):
            best, before = self._best, value(self.model.cost)
            cost = self._sweep(parts, gap)
            has_gained = best is None or cost < best.objective - gap * abs(cost) / 2
            if not (has_gained or self._is_within_the_gap(cost)):
                break
            found = self._secure_by_choosing_again(cost, gap)
            kept = kept if self._best is best else self.solver.snapshot()
            if self._is_done or not found:
                break
            # After a great change, by the sweep or by the mending, other units may be needless.
            is_great = max(before, value(self.model.cost)) > cost + target * abs(cost)
            if not (is_great or self._is_within_the_gap(cost)):  # the latter cuts a sweep short
                break
        self.solver.restore(kept)

    def _sweep(self, parts: list[Neighbourhood], gap: float) -> float:
        """From the model's solution to a cheaper one, within the present cuts. Its cost."""
        cost = float(value(self.model.cost))
        for part in parts:
            solution, committed = self.solver.snapshot(), self._committed().round()
            free = part(committed.reshape(self.case.slots, -1)).ravel()
            found = self._choose_again(committed, free, gap, warm=True)
            if found is None or found >= cost:
                self.solver.restore(solution)
            elif self._is_within_the_gap(cost := found):  # by now the cuts add little to it
                break
        return cost

    def _secure_by_choosing_again(self, cost: float, gap: float) -> bool:
        """Secure the model's commitment, and tell whether that worked.

        Where it lacks a unit, the hours around are chosen again. Merely adding units could force a
        large one to start, where a swap would do.
        """
        chosen = self._chosen(cost)
        for _ in range(_MOST_SWAPS):
            if found := self._cut_until_secure(chosen):
                break
            self.commitment(False, (chosen, self._free[1]))
            if self.solver.solve(gap, self.deadline.left_s / 4, basis=COMMITTED).cost is None:
                break
            lacking = self._hours_around(self._committed() > chosen + WHOLE)
            if self._choose_again(chosen, lacking, gap) is None:
                break
            chosen = self._committed().round()
        found = found or self._start_enough(chosen)
        self._renew_a_lost_bound()
        return found

    def _choose_again(
        self, committed: Floats, free: Bools, gap: float, warm: bool = False
    ) -> float | None:
        self._stage = _IMPROVING
        lower, upper = np.where(free, self._free, committed)
        self.commitment(True, (lower, upper))
        left_s, enough = self.deadline.left_s / 4, self._enough_cost
        return self.solver.solve(gap, left_s, warm=warm, nodes=NEAR_NODES, enough_cost=enough).cost

    def _chosen(self, cost: float) -> Floats:
        log.info("commitment found at a cost of %s; checking it", self._with_its_gap(cost))
        return self._committed().round()

    def _secure_the_commitment(self, cost: float) -> bool:
        chosen = self._chosen(cost)
        found = self._cut_until_secure(chosen) or self._start_enough(chosen)
        self._renew_a_lost_bound()
        return found

    @property
    def _is_done(self) -> bool:
        return self._best is not None and self._is_within_the_gap(self._best.objective)

    def _is_within_the_gap(self, cost: float) -> bool:
        return self._gap(cost) <= self.case.spec.dispatch.gap + _ROUNDING_GAP

    @property
    def _enough_cost(self) -> float:
        return float(self._bound * (1 + self._search_gap * np.sign(self._bound)))

    @property
    def _search_gap(self) -> float:
        repairs = self._rows > self._plain_rows
        return self.case.spec.dispatch.gap * (_SEARCH_SHARE_OF_GAP if repairs else 1)
