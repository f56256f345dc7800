"""Hold each rated tie's settled flow within its emergency rating, beside any other method.

The CVaR of a flow is the scheduled flow plus the CVaR of its change, and that change depends on
where the reserve is. Each cut is a tangent of that sum, for one tie and direction.
"""

from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, ConstraintList, quicksum, value

from testbed.arrays import Floats, Ints
from testbed.dispatch.balance import outputs_mw, served_mw
from testbed.dispatch.extract import values
from testbed.dispatch.security.interface import SecurityMethod, SecurityProblem, StalledError
from testbed.network.grid import grid_of
from testbed.security.cvar import tail_of, tail_size
from testbed.security.limits import UNSEEN_PER_LIMIT
from testbed.security.margin import margin

_INSIDE, _NEAR_MISS = 0.002, 0.005  # shares of a rating
_STEP = 0.02
_MOST_FINAL_ROUNDS = 60


class Deliverable(SecurityMethod):
    def __init__(self, inner: SecurityMethod, problem: SecurityProblem) -> None:
        super().__init__(problem)
        self._inner, self._case = inner, problem.case
        self._rated = self._case.rated_ties
        self._rating_mw = self._case.emergency_rating_mw[self._rated, None]
        self._changes: dict[int, tuple[Floats, Floats, Ints]] = {}  # by slot, at the last state
        self._misses, self._was_cut = np.zeros((2, self._case.slots))

    def build(self, model: ConcreteModel) -> None:
        model.tie_cuts = ConstraintList()
        self._inner.build(model)
        self._flows = self._flows_mw(model)

    def _flows_mw(self, model: ConcreteModel) -> list[list[Any]]:
        """[slot][rated tie]. A network decides their routes itself, whatever is scheduled."""
        case = self._case
        if not (case.reduced and len(self._rated)):
            return [[model.flow_mw[slot, tie] for tie in self._rated] for slot in model.slots]
        grid, whole = grid_of(case), np.ones(len(case.spec.ties))
        direct = np.flatnonzero(case.dc_links)
        factors = grid.tie_factors(whole)[:, self._rated]
        taken = grid.spread @ factors
        by_link = (direct[:, None] == self._rated) - case.tie_incidence[direct] @ taken
        shares = np.vstack([grid.sites @ factors, -taken, by_link]).T.tolist()
        idle_mw = grid.circuit(whole).branch_flows_mw(0 * grid.spread[0])
        shifted_mw = grid.tie_flows_mw(idle_mw, whole)[self._rated].tolist()

        def in_slot(slot: int) -> list[Any]:
            links_mw = [model.flow_mw[slot, tie] for tie in direct]
            powers = [*outputs_mw(model, case, slot), *served_mw(model, case, slot), *links_mw]
            return [
                base + quicksum(s * mw for s, mw in zip(row, powers, strict=True) if abs(s) > 1e-7)
                for base, row in zip(shifted_mw, shares, strict=True)
            ]

        return [in_slot(slot) for slot in model.slots]

    def tighten(self, model: ConcreteModel, final: bool) -> list[Any]:
        # While reserve is still lacking, the flows say nothing of the schedule to come.
        if rows := self._inner.tighten(model, final=False):
            return rows
        support = self.problem.inertia_and_reserve(model)
        open_slots = values(model.insecurity, self._case.slots)[:, 0] < 1e-7
        for slot in np.flatnonzero(open_slots).tolist():
            excess_mw = self._excess_mw(model, slot, support[slot])
            broken = np.argwhere(excess_mw > _NEAR_MISS * (not final) * self._rating_mw)
            self._misses[slot] += final and len(broken) > 0
            if self._misses[slot] > _MOST_FINAL_ROUNDS:
                raise StalledError
            cuts = (self._cut(model, slot, support[slot], *at) for at in broken.tolist())
            rows += map(model.tie_cuts.add, cuts)
        return rows or (self._inner.tighten(model, final=True) if final else [])

    def loading(self, model: ConcreteModel) -> Floats:
        """The largest CVaR of a flow with its margin, over the rating, [slot]."""
        if not len(self._rated):
            return np.zeros(self._case.slots)
        support = enumerate(self.problem.inertia_and_reserve(model))
        return np.array(
            [1 + (self._excess_mw(model, *at) / self._rating_mw).max() for at in support]
        )

    def rows(self, model: ConcreteModel) -> list[Any]:
        """A tangent for every rating that is broken, whatever slack is in use."""
        support = self.problem.inertia_and_reserve(model)
        return [
            self._cut(model, slot, support[slot], *at)
            for slot in np.flatnonzero(self.loading(model) > 1).tolist()
            for at in np.argwhere(self._excess_mw(model, slot, support[slot]) > 0).tolist()
        ]

    def shortfall(self, model: ConcreteModel, slot: int) -> str:
        excess_mw = self._excess_mw(model, slot, self.problem.inertia_and_reserve(model)[slot]).max(
            axis=1
        )
        if excess_mw.max() <= 0 or not self._was_cut[slot]:
            return self._inner.shortfall(model, slot)
        tie = self._case.spec.ties[self._rated[excess_mw.argmax()]]
        return (
            f"{self._case.slot_label(slot)}, tie {tie.name}: no secure schedule was found, though "
            f"one may exist. Its flow is {excess_mw.max():.1f} MW above its emergency rating. Try "
            "a higher rating, or more reserve beyond it"
        )

    def _signed_changes_mw(self, slot: int, support: Floats, scenarios: Ints) -> Floats:
        """For [point, lever] support: [scenario, point, rated tie, forth or back]."""
        change_mw = self.problem.scenarios.settled_flow_mw(slot, support, scenarios)
        signed_mw = change_mw[..., self._rated, None].swapaxes(0, 1) * [1, -1]
        return signed_mw.clip(min=0)  # the flow before the disturbance must fit too

    def _excess_mw(self, model: ConcreteModel, slot: int, support: Floats) -> Floats:
        """[rated tie, forth or back]"""
        spec = self._case.spec
        state = np.append(support, self.problem.scenarios.revision[slot])
        if slot not in self._changes or not np.allclose(self._changes[slot][0], state, 0, 1e-5):
            scenarios = np.arange(len(self.problem.days.step_mw))
            changes_mw = self._signed_changes_mw(slot, support[None], scenarios)[:, 0]
            found = tail_of(changes_mw, spec.security.beta)
            tail = tail_size(len(scenarios), spec.security.beta) + 1
            tails = np.argsort(-changes_mw, axis=0)[:tail]
            share = self.problem.scenarios.margin_share[slot]
            margin_mw = share * margin(spec, found, UNSEEN_PER_LIMIT * self._rating_mw)
            self._changes[slot] = state, found.cvar + margin_mw, tails
        flow_mw = np.array([value(flow) for flow in self._flows[slot]])
        return np.outer(flow_mw, [1, -1]) + self._changes[slot][1] - self._rating_mw

    def _cut(self, model: ConcreteModel, slot: int, support: Floats, tie: int, way: int) -> Any:
        (_, change_mw, tails), self._was_cut[slot] = self._changes[slot], True
        regions = len(self._case.region_names)
        step_mw = _STEP * max(support[regions:].sum(), 1)
        nudged = support + step_mw * np.eye(len(support) + 1, len(support), k=-1)
        nudged_mw = self._signed_changes_mw(slot, nudged, tails[:, tie, way])
        means = nudged_mw[:, :, tie, way].mean(axis=0)
        slopes = ((means[1:] - means[0]) / step_mw).round(6)
        moved_mw = sum(
            s * (model.support[slot, i] - support[i])
            for i, s in enumerate(slopes.tolist())
            if s and i >= regions
        )
        flow_mw = (1 - 2 * way) * self._flows[slot][tie]
        rating_mw = self._rating_mw.item(tie)
        aim = 1 - _INSIDE * max(1, self._misses[slot] - 1) + model.insecurity[slot]
        return flow_mw + change_mw[tie, way] + moved_mw <= rating_mw * aim
