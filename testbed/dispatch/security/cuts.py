"""Hold the CVaR limits by cutting planes: from the surrogate first, from the simulator last."""

from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, ConstraintList

from testbed.arrays import Bools, Floats, Ints
from testbed.dispatch.extract import values
from testbed.dispatch.security.evaluators import Evaluator, by_surrogate
from testbed.dispatch.security.gauge import Gauge
from testbed.dispatch.security.interface import SecurityMethod, SecurityProblem, StalledError
from testbed.dispatch.security.refusal import refuse_what_cannot_settle
from testbed.dispatch.security.tangents import INSIDE, Points, Tangents
from testbed.exceptions import InputError

# All of these are shares of a limit.
_NEAR_MISS = 0.005  # passes while the search is still finding its way
_FAR = 1.15  # beyond this a tangent may be wrong at the boundary, so the cut is taken there
_NEARLY_THE_BEST = 1.02

_BISECTIONS = 6
_MOST_FINAL_ROUNDS, _MOST_ROUNDS = 25, 100  # in one slot


class Cuts(SecurityMethod):
    def __init__(
        self, problem: SecurityProblem, simulator: Evaluator, guide: Evaluator | None
    ) -> None:
        """`simulator` has the last word; `guide` is quicker, and gives the first cuts."""
        super().__init__(problem)
        self.simulator, self._guide = simulator, guide
        self._scenarios, self._slots = problem.scenarios, np.arange(problem.case.slots)
        self._attainable = self._settling = False
        self._refer_to(problem.most_inertia_and_reserve)

    def _refer_to(self, reference: Floats) -> None:
        self._gauge = Gauge(self._scenarios, self.simulator)
        most, at = self.problem.most_inertia_and_reserve, self._screened(self._slots, reference)
        self._tangents = Tangents(self._scenarios, most, at)
        self._misses, self._rounds = np.zeros((2, len(self._slots)))

    def _screened(self, slots: Ints, at: Floats, evaluate: Evaluator | None = None) -> Points:
        found = self._scenarios.cvar_over_limit(evaluate or self.simulator, slots, at, "screened")
        return Points(slots, at, found)

    @property
    def has_a_secure_reference(self) -> bool:
        """At first that is all the inertia and reserve there is, which may be out of reach."""
        return bool(self._tangents.reference.worst.max() <= 1)

    def begin_again(self, secure: Floats) -> None:
        """From the inertia and reserve of a secure schedule, which no cut will then cut off."""
        self._refer_to(secure)
        self._attainable, self._guide = True, None

    def refuse_impossible_slots(self) -> None:
        refuse_what_cannot_settle(self.problem, np.flatnonzero(self._tangents.reference.worst > 1))

    def settle_for_the_possible(self) -> None:
        """Where a limit can't be held, ask for nearly the best that can be done."""
        self._settling = True
        self._settle(self._slots)

    def _settle(self, slots: Ints) -> None:
        """What a slot can reach changes as its network's operating point does."""
        reference = self._tangents.reference
        best = self._screened(slots, reference.inertia_and_reserve[slots]).cvar_over_limit
        more = np.maximum(_NEARLY_THE_BEST * best, 1)
        self._scenarios.widen_limits(slots, more)
        reference.cvar_over_limit[slots] = best / more

    def build(self, model: ConcreteModel) -> None:
        model.security_cuts = ConstraintList()

    def tighten(self, model: ConcreteModel, final: bool) -> list[Any]:
        now, allowed = self.problem.inertia_and_reserve(model), 1 + _NEAR_MISS * (not final)
        # A slot whose slack is in use is known to be insecure, and no cut could mend it.
        open_slots = values(model.insecurity, len(now))[:, 0] < 1e-7
        if self._guide and not final:
            points = self._screened(self._slots, now, self._guide)
            if (insecure := open_slots & (points.worst > allowed + _NEAR_MISS)).any():
                self._count(insecure, final)
                return self._cut(model, self._guide, points.at(insecure))
            self._guide = None
        if self._settling:
            open_slots &= ~self._stuck
            if (over := self._gauge.screen(now).worst > allowed).any():
                self._settle(np.flatnonzero(over))
        points = self._gauge.screen(now)
        if final and not (open_slots & (points.worst > allowed)).any():
            points = self._gauge.verify(now)
        insecure = open_slots & (points.worst > allowed)
        stuck = insecure & self._stuck
        self._count(insecure, final)
        return self._pin(model, stuck) + self._cut(
            model, self.simulator, points.at(insecure & ~stuck)
        )

    @property
    def _stuck(self) -> Bools:
        return (self._misses >= _MOST_FINAL_ROUNDS) | (self._rounds >= _MOST_ROUNDS)

    @property
    def gave_up(self) -> bool:
        """In some slot, which only one that settles for the possible does."""
        return bool(self._stuck.any())

    def _count(self, insecure: Bools, final: bool) -> None:
        self._misses += insecure * final
        self._rounds += insecure
        if self._rounds.max() > _MOST_ROUNDS / 2:
            self._guide = None

    def _pin(self, model: ConcreteModel, stuck: Bools) -> list[Any]:
        """A slot whose cuts don't converge takes the inertia and reserve that are known to do."""
        rows = []
        for slot in np.flatnonzero(stuck).tolist():
            if not self._attainable or self._rounds[slot] == np.inf:
                raise StalledError
            self._rounds[slot] = np.inf
            for lever, amount in enumerate(self._tangents.reference.inertia_and_reserve[slot]):
                held = model.inertia_and_reserve[slot, lever]
                rows.append(model.security_cuts.add((amount - 1e-5, held, amount + 1e-5)))
        return rows

    def _cut(self, model: ConcreteModel, evaluate: Evaluator, points: Points) -> list[Any]:
        if not len(points.slots):
            return []
        unstable = self._tangents.unstable(points)
        if unstable.any():  # a stable reference shows that it can be helped
            unstable &= ~self._tangents.unstable(self._tangents.reference.at(points.slots))
        tangents, points = list(self._tangents.of_swings(points.at(unstable))), points.at(~unstable)
        near, far = Points(*(part.copy() for part in points)), points.worst > _FAR
        if far.any():
            boundary = self._boundary(evaluate, points.at(far))
            _, *moved = self._screened(points.slots[far], boundary, evaluate)
            near.inertia_and_reserve[far], near.cvar_over_limit[far] = moved
        taken = self._tangents.of_limits(evaluate, near, points.cvar_over_limit > 1)
        tangents += [self._tangents.biting(tangent, points) for tangent in taken]
        aims = 1 + INSIDE * np.maximum(self._misses - 1, 1)  # further in a slot that keeps missing
        return [
            model.security_cuts.add(self._tangents.row(model, tangent, aims[tangent.slot]))
            for tangent in tangents
        ]

    def _boundary(self, evaluate: Evaluator, points: Points) -> Floats:
        """Bisect between insecure points and their references."""
        slots, insecure = points.slots, points.inertia_and_reserve
        secure = self._tangents.reference.inertia_and_reserve[slots]
        for _ in range(_BISECTIONS):
            middle = (insecure + secure) / 2
            ratios = self._scenarios.cvar_over_limit(evaluate, slots, middle, "thinned")
            passes = ratios.max(axis=(1, 2))[:, None] <= 1
            insecure, secure = np.where(passes, insecure, middle), np.where(passes, middle, secure)
        return (insecure + secure) / 2


def network_cuts(problem: SecurityProblem) -> Cuts:
    """Cuts on the surrogate's word alone: the same problem that `BigM` solves exactly."""
    if problem.surrogate is None:
        raise InputError("this case has no surrogate")
    return Cuts(problem, by_surrogate(problem.surrogate, problem.scenarios.limits), None)
