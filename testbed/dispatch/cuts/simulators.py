"""The three ways to find an event's depth and steepness."""

from collections.abc import Callable

import numpy as np

from testbed.arrays import Floats
from testbed.dispatch.baselines.bernstein import bernstein_indicators
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.system import EventInputs, System
from testbed.security.limits import Limits
from testbed.security.losses import losses_of
from testbed.security.violations import Outcome
from testbed.surrogate.runtime import Surrogate

# Gives each event's magnitudes, [event, indicator, region].
Simulator = Callable[[EventInputs, EventBatch], Floats]


def _by_indicator(outcome: Outcome, limits: Limits) -> Floats:
    return outcome.magnitudes(limits).swapaxes(1, 2)


def as_dispatched(system: System, events: EventBatch) -> EventBatch:
    return events.unified() if system.case.spec.dispatch.security == "unified" else events


def by_simulator(system: System, regional: bool = False) -> Simulator:
    """It sees one frequency where the case's dispatcher does, unless `regional`."""
    limits = Limits.of(system.case.spec)
    of_any_loss = dict.fromkeys(losses_of(system.case).limits)  # a batch may mix losses

    def evaluate(inputs: EventInputs, events: EventBatch) -> Floats:
        seen = events if regional else as_dispatched(system, events)
        return _by_indicator(Outcome.simulate(seen, *of_any_loss), limits)

    return evaluate


def by_bernstein(system: System) -> Simulator:
    def evaluate(inputs: EventInputs, events: EventBatch) -> Floats:
        nadir_hz, rocof = bernstein_indicators(events)
        # The spline knows no limits, so the baseline also holds the steady state's balance.
        damping = events.damping_mw_per_hz.sum(axis=1).clip(min=1e-3)
        deficit_mw = events.disturbance_mw.sum(axis=1)
        linear_hz = deficit_mw / (damping + events.gain_mw_per_hz.sum(axis=1))
        settled_hz = -np.maximum(linear_hz, (deficit_mw - events.up_mw.sum(axis=1)) / damping)
        outcome = Outcome.estimated(nadir_hz[:, None], rocof[:, None], settled_hz[:, None])
        return _by_indicator(outcome, Limits.of(system.case.spec))

    return evaluate


def by_surrogate(surrogate: Surrogate, limits: Limits) -> Simulator:
    def evaluate(inputs: EventInputs, events: EventBatch) -> Floats:
        predicted = surrogate.predict(inputs)
        return _by_indicator(
            Outcome.estimated(predicted.nadir_hz, predicted.rocof_hz_per_s), limits
        )

    return evaluate
