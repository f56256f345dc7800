"""Hold the CVaR limits by cutting planes: from the surrogate first, from the simulator last.

Depth and steepness are nearly inversely proportional to the support, so each cut is a tangent of
the reciprocal of the CVaR. That is close to a plane, and few rounds are needed.
"""

import math
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, ConstraintList

from testbed.arrays import Floats, Ints
from testbed.dispatch.extract import values
from testbed.dispatch.security.evaluators import Evaluator, by_surrogate
from testbed.dispatch.security.interface import SecurityMethod, SecurityProblem
from testbed.errors import InputError, NoScheduleError

# All of these are shares of a limit.
_NEAR_MISS = 0.005  # passes while the search is still finding its way
_FAR = 1.15  # beyond this a tangent may be wrong at the boundary, so the cut is taken there
_NEARLY_THE_BEST = 1.02
_SURELY_BEYOND = 1.3  # with a network, whose losses a schedule can still lower
_WORTH_A_CUT = 0.85
_INSIDE = 0.002  # cuts aim this far inside, and further for a slot that keeps missing

_BISECTIONS = 6
_STEP = 0.02  # of a lever's range, for the finite differences
_MOST_FINAL_ROUNDS, _MOST_ROUNDS = 60, 150


class Cuts(SecurityMethod):
    def __init__(
        self, problem: SecurityProblem, simulator: Evaluator, guide: Evaluator | None
    ) -> None:
        """`simulator` has the last word; `guide` is quicker, and gives the first cuts."""
        super().__init__(problem)
        scenarios = problem.scenarios
        self._scenarios, self._simulator, self._guide = scenarios, simulator, guide
        self._case = scenarios.system.case
        self._most = problem.most_support
        self._slots = np.arange(self._case.slots)
        self._best = scenarios.cvar_over_limit(simulator, self._slots, self._most, "screened")
        # What screening missed, as a factor, learnt from each check of all scenarios.
        self._correction = np.ones_like(self._best)
        self._misses, self._rounds = np.zeros((2, self._case.slots))
        self._settling = False
        self._seen = self._state(np.nan * self._most)  # what `_usage` was measured at
        self._cvar_over_limit = np.zeros_like(self._best)
        self._verified = self._seen.copy()  # secure over all scenarios

    def refuse_impossible_slots(self) -> None:
        worst = self._best.max(axis=(1, 2)) / (_SURELY_BEYOND if self._case.reduced else 1)
        if worst.max() > 1:
            slot, others = int(worst.argmax()), int((worst > 1).sum()) - 1
            raise NoScheduleError(
                self._describe(slot, self._most[slot], "With every unit online and all")
                + (f". {others} more slots can't be secured either" if others else "")
            )

    def settle_for_the_possible(self) -> None:
        """Where a limit can't be held, ask for nearly the best that can be done."""
        self._scenarios.limit_factor = np.maximum(_NEARLY_THE_BEST * self._best, 1)
        self._settling = True

    def _settle_again(self, slots: Ints) -> None:
        """What a slot can reach changes as its network's operating point does."""
        best = self._scenarios.cvar_over_limit(
            self._simulator, slots, self._most[slots], "screened"
        )
        more = np.maximum(_NEARLY_THE_BEST * best * self._correction[slots], 1)
        self._scenarios.limit_factor[slots] *= more
        self._cvar_over_limit[slots] /= more

    def build(self, model: ConcreteModel) -> None:
        model.security_cuts = ConstraintList()

    def tighten(self, model: ConcreteModel, final: bool) -> list[Any]:
        inertia_and_reserve = self.problem.support(model)
        allowed = 1 + _NEAR_MISS * (not final)
        # A slot whose slack is in use is known to be insecure, and no cut could mend it.
        open_slots = values(model.insecurity, self._case.slots)[:, 0] < 1e-7
        if self._guide and not final:
            cvar_over_limit = self._scenarios.cvar_over_limit(
                self._guide, self._slots, inertia_and_reserve, "screened"
            )
            insecure = open_slots & (cvar_over_limit.max(axis=(1, 2)) > allowed + _NEAR_MISS)
            if insecure.any():
                slots = np.flatnonzero(insecure)
                return self._cut(
                    model, self._guide, slots, inertia_and_reserve[slots], cvar_over_limit[slots]
                )
            self._guide = None

        self._measure(inertia_and_reserve)
        if self._settling and len(
            over := np.flatnonzero(self._cvar_over_limit.max(axis=(1, 2)) > allowed)
        ):
            self._settle_again(over)
        if final and not (open_slots & (self._cvar_over_limit.max(axis=(1, 2)) > allowed)).any():
            self._verify(inertia_and_reserve)
        slots = np.flatnonzero(open_slots & (self._cvar_over_limit.max(axis=(1, 2)) > allowed))
        if not len(slots):
            return []
        self._misses[slots] += final
        self._rounds[slots] += 1
        if (stuck := (self._misses > _MOST_FINAL_ROUNDS) | (self._rounds > _MOST_ROUNDS)).any():
            raise NoScheduleError(self.shortfall(model, int(stuck.argmax())))
        return self._cut(
            model, self._simulator, slots, inertia_and_reserve[slots], self._cvar_over_limit[slots]
        )

    def shortfall(self, model: ConcreteModel, slot: int) -> str:
        inertia_and_reserve = self.problem.support(model)[slot]
        return self._describe(slot, inertia_and_reserve, "With the load served there is room for")

    def _state(self, inertia_and_reserve: Floats) -> Floats:
        """All that a slot's usage depends on."""
        return np.column_stack([inertia_and_reserve, self._scenarios.moves])

    def _changed(self, inertia_and_reserve: Floats, before: Floats) -> Ints:
        return np.flatnonzero(
            ~np.isclose(self._state(inertia_and_reserve), before, 0, 1e-5).all(axis=1)
        )

    def _measure(self, inertia_and_reserve: Floats) -> None:
        if len(slots := self._changed(inertia_and_reserve, self._seen)):
            cvar_over_limit = self._scenarios.cvar_over_limit(
                self._simulator, slots, inertia_and_reserve[slots], "screened"
            )
            self._cvar_over_limit[slots] = cvar_over_limit * self._correction[slots]
            self._seen[slots] = self._state(inertia_and_reserve)[slots]

    def _verify(self, inertia_and_reserve: Floats) -> None:
        if len(slots := self._changed(inertia_and_reserve, self._verified)):
            cvar_over_limit = self._scenarios.cvar_over_limit(
                self._simulator, slots, inertia_and_reserve[slots], "all"
            )
            self._correction[slots] *= np.maximum(cvar_over_limit / self._cvar_over_limit[slots], 1)
            self._cvar_over_limit[slots] = cvar_over_limit
            secure = slots[cvar_over_limit.max(axis=(1, 2)) <= 1]
            self._verified[secure] = self._state(inertia_and_reserve)[secure]

    def _cut(
        self,
        model: ConcreteModel,
        evaluate: Evaluator,
        slots: Ints,
        inertia_and_reserve: Floats,
        cvar_over_limit: Floats,
    ) -> list[Any]:
        """For each slot and indicator, tangents for the third of the regions that is worst off."""
        inertia_and_reserve, cvar_over_limit, broken = (
            inertia_and_reserve.copy(),
            cvar_over_limit.copy(),
            cvar_over_limit > 1,
        )
        far = cvar_over_limit.max(axis=(1, 2)) > _FAR
        if far.any():
            inertia_and_reserve[far] = self._boundary(
                evaluate, slots[far], inertia_and_reserve[far]
            )
            cvar_over_limit[far] = self._scenarios.cvar_over_limit(
                evaluate, slots[far], inertia_and_reserve[far], "screened"
            )
            cvar_over_limit[far] *= self._correction[slots[far]]
        regions = np.argsort(-cvar_over_limit, axis=2, kind="stable")[
            ..., : math.ceil(cvar_over_limit.shape[2] / 3)
        ]
        most = self._most[slots]
        steps = np.maximum(_STEP * np.minimum(most, inertia_and_reserve + 0.25 * most), 1e-3)
        slopes = self._scenarios.log_slopes(evaluate, slots, inertia_and_reserve, steps, regions)
        worst, broken = (
            np.take_along_axis(cvar_over_limit, regions, 2),
            np.take_along_axis(broken, regions, 2),
        )
        wanted = broken & (worst > _WORTH_A_CUT) | (worst == worst.max((1, 2), keepdims=True))
        rows = []
        for point, indicator, choice in np.argwhere(wanted):
            slot, strength = int(slots[point]), 1 / worst[point, indicator, choice]
            gradient = -strength * slopes[point, :, indicator, choice]
            gradient[np.abs(gradient) * self._most[slot] < 1e-5] = 0
            aim = 1 + _INSIDE * max(1, self._misses[slot] - 1)
            needed = min(
                aim - strength + gradient @ inertia_and_reserve[point],
                gradient.clip(min=0) @ self._most[slot],
            )
            # Scaled so that the coefficients are near 1, like those of the model's other rows.
            scale = 1 / max(np.abs(gradient).max(), 1e-6)
            held = sum(
                g * model.support[slot, i] for i, g in enumerate((scale * gradient).tolist()) if g
            )
            rows.append(
                model.security_cuts.add(held + scale * model.insecurity[slot] >= scale * needed)
            )
        return rows

    def _boundary(self, evaluate: Evaluator, slots: Ints, inertia_and_reserve: Floats) -> Floats:
        """Bisect between insecure points and the most support that their slots can have."""
        insecure, secure = inertia_and_reserve, self._most[slots]
        for _ in range(_BISECTIONS):
            middle = (insecure + secure) / 2
            passes = (
                self._scenarios.cvar_over_limit(evaluate, slots, middle, "thinned").max(axis=(1, 2))
                <= 1
            )
            insecure = np.where(passes[:, None], insecure, middle)
            secure = np.where(passes[:, None], middle, secure)
        return (insecure + secure) / 2

    def _describe(self, slot: int, inertia_and_reserve: Floats, given: str) -> str:
        case = self._case
        cvar_over_limit = self._scenarios.cvar_over_limit(
            self._simulator, np.array([slot]), inertia_and_reserve[None], "all"
        )[0]
        indicator, region = np.unravel_index(cvar_over_limit.argmax(), cvar_over_limit.shape)
        excess = max(cvar_over_limit.max() - 1, 0) * self._scenarios.limits[indicator]
        merged = cvar_over_limit.shape[1] < len(case.region_names)
        place = "the centre of inertia" if merged else f"region {case.region_names[region]}"
        fault = (
            f"RoCoF is {excess:.3g} Hz/s too steep"
            if indicator
            else f"nadir is {excess:.3g} Hz too deep"
        )
        reserve_mw = inertia_and_reserve[len(case.region_names) :].sum()
        return (
            f"{case.slot_label(slot)}, {place}: no secure schedule. "
            f"{given} {reserve_mw:.0f} MW of reserve, the {fault}"
        )


def network_cuts(problem: SecurityProblem) -> Cuts:
    """Cuts on the surrogate's word alone: the same problem that `BigM` solves exactly."""
    if problem.surrogate is None:
        raise InputError("this case has no surrogate")
    return Cuts(problem, by_surrogate(problem.surrogate), None)
