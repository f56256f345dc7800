"""Hold each rated tie's settled flow within its emergency rating.

The CVaR of a flow is the scheduled flow plus the CVaR of its change, and that change depends on
where the reserve is. Each cut is a tangent of that sum, for one tie and direction.
"""

import numpy as np
from pyomo.environ import ConcreteModel, value

from testbed.arrays import Floats, Ints
from testbed.dispatch.cuts.evaluator import FAR_SHARE_OF_LOAD
from testbed.dispatch.cuts.pool import CutPool, Separator, StalledError
from testbed.dispatch.formulation.balance import line_flows_mw
from testbed.dispatch.problem import SecurityProblem
from testbed.security.cvar import tail_of, tail_size
from testbed.security.limits import UNSEEN_PER_LIMIT
from testbed.security.margin import margin

_INSIDE, _NEAR_MISS, _ROUNDING = 0.002, 0.005, 1e-5  # shares of a rating
_STEP = 0.02
_MOST_FINAL_ROUNDS = 60


class TieCuts(Separator):
    def __init__(self, problem: SecurityProblem) -> None:
        super().__init__(problem)
        self._case = problem.case
        self._rated = self._case.rated_ties
        self._rating_mw = self._case.emergency_rating_mw[self._rated, None]
        self._changes: dict[int, tuple[Floats, Floats, Ints]] = {}  # by cell, at the last state
        self._misses, self._was_cut = np.zeros((2, self._case.slots))

    def build(self, model: ConcreteModel) -> None:
        self._flows = line_flows_mw(model, self._case, self._rated, model.slots)

    def begin_trial(self) -> None:
        self._misses[:] = 0

    def separate(self, pool: CutPool, final: bool) -> None:
        cells = self.problem.scenarios.cells
        self.problem.scenarios.relinearise(cells.tested, 0 if final else FAR_SHARE_OF_LOAD)
        open_slots = self.problem.open_slots(pool.model)
        broken = [
            at for at in self._broken(_NEAR_MISS * (not final)) if open_slots[cells.slot[at[0]]]
        ]
        self._misses[cells.slot[[cell for cell, _, _ in broken]]] += final
        if self._misses.max() > _MOST_FINAL_ROUNDS:
            raise StalledError
        for at in broken:
            self._cut(pool, *at)

    def loading(self) -> Floats:
        """The largest CVaR of a flow with its margin, over the rating, [slot]."""
        cells, loading = self.problem.scenarios.cells, np.zeros(self._case.slots)
        for cell in cells.tested.tolist() if len(self._rated) else []:
            np.maximum.at(
                loading, cells.slot[cell], 1 + (self._excess_mw(cell) / self._rating_mw).max()
            )
        return loading

    def cut_all(self, pool: CutPool) -> None:
        """A tangent for every rating that is broken, whatever slack is in use."""
        for at in self._broken(0):
            self._cut(pool, *at)

    def _broken(self, allowed: float) -> list[tuple[int, int, int]]:
        """Each cell, rated tie and direction that is over its rating by more than this share."""
        tested = self.problem.scenarios.cells.tested.tolist() if len(self._rated) else []
        return [
            (cell, tie, way)
            for cell in tested
            for tie, way in np.argwhere(self._excess_mw(cell) > allowed * self._rating_mw).tolist()
        ]

    def shortfall(self, model: ConcreteModel, slot: int) -> str:
        """Empty if the ties are not at fault."""
        cells = self.problem.scenarios.cells
        tested = cells.tested[cells.slot[cells.tested] == slot].tolist()
        excess_mw = np.max([self._excess_mw(cell) for cell in tested], axis=(0, 2))
        if excess_mw.max() <= 0 or not self._was_cut[slot]:
            return ""
        tie = self._case.spec.ties[self._rated[excess_mw.argmax()]]
        return (
            f"{self._case.slot_label(slot)}, tie {tie.name}: no secure schedule was found, though "
            f"one may exist. Its flow is {excess_mw.max():.1f} MW above its emergency rating. Try "
            "a higher rating, or more reserve beyond it"
        )

    def _signed_changes_mw(self, cell: int, levers: Floats, scenarios: Ints, exact: bool) -> Floats:
        """For [point, lever] amounts: [scenario, point, rated tie, forth or back]."""
        change_mw = self.problem.scenarios.settled_flow_mw(cell, levers, scenarios, exact)
        opened = self.problem.scenarios.cells.losses.opens[self.problem.scenarios.cells.loss[cell]]
        signed_mw = ((change_mw * ~opened)[..., self._rated, None] * [1, -1]).max(axis=0)
        return signed_mw.swapaxes(0, 1).clip(min=0)  # the flow before the disturbance must fit too

    def _excess_mw(self, cell: int) -> Floats:
        """[rated tie, forth or back]"""
        scenarios, spec = self.problem.scenarios, self._case.spec
        levers, slot, beta = (
            scenarios.cells.now[cell],
            scenarios.cells.slot[cell],
            spec.security.beta,
        )
        state = np.append(scenarios.cells.state(np.array([cell])), scenarios.revision[cell])
        if cell not in self._changes or not np.allclose(self._changes[cell][0], state, 0, 1e-4):
            every = np.append(np.arange(scenarios.count), scenarios.calm)
            tried_mw = self._signed_changes_mw(cell, levers[None], every, exact=True)[:, 0]
            changes_mw, calm_mw = tried_mw[:-1], tried_mw[-1] + _ROUNDING * self._rating_mw
            found, size = tail_of(changes_mw, beta), tail_size(scenarios.count, beta) + 1
            tails = np.argsort(-changes_mw, axis=0)[:size]
            margin_mw = margin(spec, found, UNSEEN_PER_LIMIT * self._rating_mw)
            self._changes[cell] = (
                state,
                np.maximum(found.cvar + scenarios.margins.share[slot] * margin_mw, calm_mw),
                np.where(tried_mw[-1] > found.cvar, scenarios.calm, tails),
            )
        flow_mw = np.array([value(flow) for flow in self._flows[slot]])
        return np.outer(flow_mw, [1, -1]) + self._changes[cell][1] - self._rating_mw

    def _cut(self, pool: CutPool, cell: int, tie: int, way: int) -> None:
        cells, regions = self.problem.scenarios.cells, len(self._case.region_names)
        levers, slot = cells.now[cell], int(cells.slot[cell])
        (_, change_mw, tails), self._was_cut[slot] = self._changes[cell], True
        step_mw = _STEP * max(levers[regions:-regions].sum(), 1)
        nudged = levers + step_mw * np.eye(len(levers) + 1, len(levers), k=-1)
        nudged_mw = self._signed_changes_mw(cell, nudged, tails[:, tie, way], exact=False)
        means = nudged_mw[:, :, tie, way].mean(axis=0)
        slopes = ((means[1:] - means[0]) / step_mw).round(6).tolist()
        moves = list(zip(slopes, cells.terms(pool.model, cell), levers.tolist(), strict=True))[
            regions:
        ]
        moved_mw = sum(slope * (term - now) for slope, term, now in moves if slope)
        flow_mw = (1 - 2 * way) * self._flows[slot][tie]
        aim, rating_mw = (
            1 - _INSIDE * max(1, self._misses.item(slot) - 1),
            self._rating_mw.item(tie),
        )
        room = aim - (flow_mw + change_mw.item(tie, way) + moved_mw) / rating_mw
        pool.add(slot, room, rating_mw)
