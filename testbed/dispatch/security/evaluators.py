"""The three ways to find an event's depth and steepness."""

from collections.abc import Callable

import numpy as np

from testbed.arrays import Floats
from testbed.dispatch.security.bernstein import bernstein_indicators
from testbed.dynamics.system import EventInputs, System
from testbed.security.violations import depth_hz, simulate_to_the_end
from testbed.surrogate.runtime import Surrogate

# Gives each event's depth and steepness as magnitudes, [event, indicator, region].
Evaluator = Callable[[EventInputs], Floats]


def by_simulator(system: System, unified: bool) -> Evaluator:
    def evaluate(event_inputs: EventInputs) -> Floats:
        events = system.events(event_inputs)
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
    def evaluate(event_inputs: EventInputs) -> Floats:
        events = system.events(event_inputs)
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
    def evaluate(event_inputs: EventInputs) -> Floats:
        predicted = surrogate.predict(event_inputs)
        return -np.stack([predicted.nadir_hz, predicted.rocof_hz_per_s], axis=1)

    return evaluate
