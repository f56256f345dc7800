"""The CVaR of nadir and RoCoF over each slot's scenarios, as a function of the support."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dynamics.batch import depth_hz
from testbed.dynamics.bernstein import bernstein_indicators
from testbed.dynamics.finishing import simulate_to_the_end
from testbed.dynamics.system import Conditions, System, availability
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.model import Draws
from testbed.uncertainty.risk import cvar, likely_tail, tail_size

# Gives each event's depth and steepness as magnitudes, [event, indicator, region].
Evaluator = Callable[[Conditions], Floats]
# Every scenario; those likely to be in a tail; or an even sample of the latter.
Coverage = Literal["all", "screened", "thinned"]

_THINNED_TAIL = 20
_EVENTS_PER_CALL = 60_000  # bounds the memory


def by_simulator(system: System, unified: bool) -> Evaluator:
    def evaluate(conditions: Conditions) -> Floats:
        events = system.events(conditions)
        found = simulate_to_the_end(
            events.unified() if unified else events, system.case.spec.security
        )
        return np.stack(
            [
                depth_hz(system.case.spec.security, found.nadir_hz, found.settled_hz),
                -found.rocof_hz_per_s,
            ],
            axis=1,
        )

    return evaluate


def by_bernstein(system: System) -> Evaluator:
    def evaluate(conditions: Conditions) -> Floats:
        events = system.events(conditions)
        nadir_hz, rocof = bernstein_indicators(events)
        # The spline knows no limits, so the baseline also holds the steady state's balance.
        damping = events.damping_mw_per_hz.sum(axis=1).clip(min=1e-3)
        deficit_mw = events.disturbance_mw.sum(axis=1)
        linear_hz = deficit_mw / (damping + events.gain_mw_per_hz.sum(axis=1))
        settled_hz = -np.maximum(linear_hz, (deficit_mw - events.up_mw.sum(axis=1)) / damping)
        return np.stack(
            [depth_hz(system.case.spec.security, nadir_hz, settled_hz), -rocof], axis=1
        )[..., None]

    return evaluate


def by_surrogate(surrogate: Surrogate) -> Evaluator:
    def evaluate(conditions: Conditions) -> Floats:
        predicted = surrogate.predict(conditions)
        return -np.stack([predicted.nadir_hz, predicted.rocof_hz_per_s], axis=1)

    return evaluate


class Scenarios:
    def __init__(self, system: System, days: Draws) -> None:
        case = system.case
        self.system, self.count = system, len(days.step_mw)
        security = case.spec.security
        self.limits = np.array([security.nadir_limit_hz, security.rocof_limit_hz_per_s])
        self.allowance = np.ones(
            case.slots
        )  # a factor on the limits, for slots that can't hold them
        # Both [slot, scenario, region].
        self._disturbance_mw = (
            (days.step_mw + case.contingency_mw).astype(np.float32).swapaxes(0, 1)
        )
        available = availability(case.region_forecast_mw, days.error_mw)
        self._availability = available.astype(np.float32).swapaxes(0, 1)
        tail = tail_size(self.count, security.beta) + 1
        screened = np.array([likely_tail(slot_mw, tail) for slot_mw in self._disturbance_mw])
        stride = max(1, tail // _THINNED_TAIL)
        everything = np.broadcast_to(np.arange(self.count), (case.slots, self.count))
        self._subsets: dict[Coverage, tuple[Ints, float]] = {
            "all": (everything, self.count),
            "screened": (screened, self.count),
            "thinned": (screened[:, stride // 2 :: stride], self.count / stride),
        }

    def usage(self, evaluate: Evaluator, slots: Ints, levers: Floats, coverage: Coverage) -> Floats:
        """CVaR plus its sampling margin, over the limit: 1 is just secure.

        Takes [point] slots and their [point, lever] support; gives [point, indicator, region].
        """
        spec, regions = self.system.case.spec, self.system.structure.regions
        subset, represented = self._subsets[coverage]
        margin = spec.dispatch.margin_standard_errors * np.sqrt(represented / self.count)
        points = max(1, _EVENTS_PER_CALL // subset.shape[1])
        usages = []
        for start in range(0, len(slots), points):
            at, held = slots[start : start + points], levers[start : start + points]
            picked = at, subset[at].T  # gives [scenario, point, region]
            support = self.system.support(at, held[:, :regions], held[:, regions:])
            conditions = self.system.conditions(
                support, self._availability[picked], self._disturbance_mw[picked]
            )
            losses = evaluate(conditions).reshape(subset.shape[1], len(at), len(self.limits), -1)
            risk = cvar(losses, spec.security.beta, represented)
            usages.append((risk.value + margin * risk.standard_error) / self.limits[:, None])
        return np.maximum(np.concatenate(usages) / self.allowance[slots, None, None], 1e-9)
