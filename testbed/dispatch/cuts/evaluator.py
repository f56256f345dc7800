"""Measure the latest solution against its limits, and again only the cells that have changed.

With many losses, each is first tried on a few scenarios. Those near a limit then get the network as
it stands after that loss, and before a schedule is accepted, every scenario of their tails.
"""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.dispatch.cuts.contingencies import Points
from testbed.dispatch.cuts.scenarios import Coverage, Scenarios
from testbed.dispatch.cuts.simulators import Simulator

_NEAR = 0.9  # of a limit
_DRIFT, _HOPELESS = 0.04, 1.3  # of a limit too
_FOLLOWED_IN_A_SLOT = 6
_UNMOVED = 1e-4
# Moves that call for a new reduction. The last changes a CVaR by far less than the margin.
FAR_SHARE_OF_LOAD, _NEAR_SHARE_OF_LOAD, _SLIGHT_SHARE_OF_LOAD = 0.1, 0.02, 0.004


class _Known(NamedTuple):
    states: Floats  # [cell, amount], that it was last measured in
    cvar_over_limit: Floats  # [cell, indicator, region]


class SecurityEvaluator:
    def __init__(self, scenarios: Scenarios, evaluate: Simulator) -> None:
        self._scenarios, self.evaluate, self._cells = scenarios, evaluate, scenarios.cells
        self._known: dict[Coverage, _Known] = {}
        # By cell: the screened scenarios' result over the thinned ones', and the latter's worst.
        self._bias: dict[int, Floats] = {}
        self._rough_then: dict[int, float] = {}
        # By slot: how much worse the worst of all losses on each day is than any one of them.
        self._together: dict[int, Floats] = {}

    def screen(self, final: bool = False) -> Points:
        """Every tested cell, on the scenarios that are likely to be in a tail."""
        tested = self._cells.tested
        if len(self._cells.losses) == 1:
            return self._best_known(self._estimate(tested, final))
        rough = self._measure(tested, "thinned")
        near = rough.at(rough.worst > _NEAR)
        followed = near.cells[self.worst_in_each_slot(near, _FOLLOWED_IN_A_SLOT)]
        self._scenarios.relinearise(followed, _NEAR_SHARE_OF_LOAD if final else FAR_SHARE_OF_LOAD)
        rough = self._measure(tested, "thinned")
        return self._best_known(
            rough._replace(
                cvar_over_limit=rough.cvar_over_limit * self._thinning_bias(rough, final)
            )
        )

    def _thinning_bias(self, rough: Points, final: bool) -> Floats:
        """As each slot's worst loss shows it, [point, indicator, region].

        A loss of demand hardly lowers frequency, so it says nothing of the falls' bias.
        """
        bias, rises = np.ones_like(rough.cvar_over_limit), self._scenarios.limits.rises
        for way in (way for way in (~rises, rises) if way.any()):
            own = rough._replace(cvar_over_limit=rough.cvar_over_limit[:, way])
            leaders = own.at(self.worst_in_each_slot(own, 1))
            better = self._estimate(leaders.cells, final).cvar_over_limit[:, way]
            slots = np.searchsorted(self._cells.slot[leaders.cells], self._cells.slot[rough.cells])
            bias[:, way] = (better / leaders.cvar_over_limit).clip(0.8, 1.25)[slots]
        return bias

    def _estimate(self, cells: Ints, final: bool) -> Points:
        """Unless `final`, follow the thinned scenarios' change since the screened were tried."""
        if final:
            return self._measure(cells, "screened")
        rough = self._measure(cells, "thinned")
        then = np.array([self._rough_then.get(cell, 0.0) for cell in cells.tolist()])
        stale = rough.at((np.abs(rough.worst - then) > _DRIFT) & (rough.worst < _HOPELESS))
        better = self._measure(stale.cells, "screened").cvar_over_limit
        self._rough_then |= zip(stale.cells.tolist(), stale.worst.tolist(), strict=True)
        for cell, thinned, screened in zip(stale.cells, stale.cvar_over_limit, better, strict=True):
            self._bias[cell] = screened / thinned
        for cell, ratios in zip(cells.tolist(), rough.cvar_over_limit, strict=True):
            ratios *= self._bias.get(cell, 1.0)
        return rough

    def verify(self) -> Points:
        """The same, with each slot's worst loss on every scenario."""
        self._scenarios.relinearise(self._cells.tested, FAR_SHARE_OF_LOAD)
        points = self.screen(final=True)
        near = points.cells[points.worst > _NEAR]
        if self._scenarios.is_certain:  # no margin hides an old reduction
            self._scenarios.relinearise(near, 0)
            return self.screen(final=True)
        if len(self._cells.losses) > 1:
            self._scenarios.relinearise(near, _SLIGHT_SHARE_OF_LOAD)
            for slot in np.unique(self._cells.slot[near]).tolist():
                self._measure_together(slot, near[self._cells.slot[near] == slot])
            points = self.screen(final=True)
        leaders = points.at(self.worst_in_each_slot(points, 1))
        self._measure(leaders.cells[(leaders.worst <= 1) | (len(self._cells.losses) == 1)], "all")
        return self.screen(final=True)

    def worst_in_each_slot(self, points: Points, count: int) -> Ints:
        """Positions in `points`, in order."""
        order = np.lexsort([-points.worst, self._cells.slot[points.cells]])
        slots = self._cells.slot[points.cells[order]]
        return np.sort(order[np.arange(len(slots)) - np.searchsorted(slots, slots) < count])

    def by_slot(self, points: Points) -> Floats:
        worst = np.zeros(self._cells.slot[-1] + 1)
        np.maximum.at(worst, self._cells.slot[points.cells], points.worst)
        return worst

    def _states(self, cells: Ints) -> Floats:
        return np.column_stack([self._cells.state(cells), self._scenarios.revision[cells]])

    def _is_known(self, cells: Ints, coverage: Coverage) -> Bools:
        if coverage not in self._known:
            return np.zeros(len(cells), bool)
        moves = np.abs(self._states(cells) - self._known[coverage].states[cells])
        return np.asarray(moves.max(axis=1) < _UNMOVED)

    def _keep(self, cells: Ints, coverage: Coverage, found: Floats) -> None:
        parts = self._states(cells), found
        if coverage not in self._known:
            blank = (np.full((len(self._cells), *it.shape[1:]), np.nan) for it in parts)
            self._known[coverage] = _Known(*blank)
        for kept, part in zip(self._known[coverage], parts, strict=True):
            kept[cells] = part

    def _measure(self, cells: Ints, coverage: Coverage) -> Points:
        coverage = "all" if self._scenarios.is_certain else coverage
        if len(stale := cells[~self._is_known(cells, coverage)]):
            now = self._cells.now[stale]
            found = self._scenarios.cvar_over_limit(self.evaluate, stale, now, coverage, exact=True)
            self._keep(stale, coverage, found)
        known = self._known[coverage].cvar_over_limit[cells] if len(cells) else np.zeros(0)
        return Points(cells, self._cells.now[cells], known)

    def _measure_together(self, slot: int, cells: Ints) -> None:
        """The verdict takes each day's worst loss, so no loss's CVaR alone is enough."""
        if slot in self._together and self._is_known(cells, "screened").all():
            return
        each, together = self._scenarios.together(self.evaluate, cells)
        self._keep(cells, "screened", each)
        self._together[slot] = np.maximum(together / each.max(axis=0), 1)

    def _best_known(self, points: Points) -> Points:
        """With what more scenarios have shown, where they have been tried."""
        ratios = points.cvar_over_limit
        for coverage in ("screened", "all"):
            if (known := self._is_known(points.cells, coverage)).any():
                ratios[known] = self._known[coverage].cvar_over_limit[points.cells[known]]
        for slot, factor in self._together.items():
            ratios[self._cells.slot[points.cells] == slot] *= factor
        return points
