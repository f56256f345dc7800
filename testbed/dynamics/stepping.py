"""Choose each event's time step from its own fastest dynamics."""

import math

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dynamics.batch import EventBatch, Structure
from testbed.dynamics.kernel import Clock
from testbed.errors import InputError

# These hold nadirs to 0.5 mHz on the random systems of validation/simulator_accuracy.py.
_MOST_RADIANS_PER_STEP = 0.3
_RINGING_ERROR_HZ = 0.001  # a bound, which a nadir comes nowhere near: it needs the worst phase
_LAGS_PER_STEP = 1.0
_LONGEST_STEP_S = 0.05
_LONGEST_STEP_WITH_SWITCHES_S = 0.004  # a switch puts a corner into the frequency

_MOST_STEPS = 3_000_000
# Few distinct steps, so that the events of a batch fall into few groups.
_LADDER = np.unique(np.ceil(10 * 1.25 ** np.arange(-12, 80)))


def _period_s(structure: Structure) -> float:
    """The time that a whole number of steps must fill."""
    return structure.rocof_window_s or 0.5


def _fastest_rad_per_s(batch: EventBatch) -> Floats:
    """A bound on how fast any region swings against its ties and responders, [event]."""
    structure = batch.structure
    per_inertia = structure.nominal_hz / (2 * batch.kinetic_energy_mws)
    squared = (batch.damping_mw_per_hz * per_inertia) ** 2
    for (a, b), tie in zip(structure.tie_ends, batch.synchronizing_mw_per_rad.T, strict=True):
        stiffness = 2 * math.pi * abs(tie) * (per_inertia[:, a] + per_inertia[:, b])
        squared[:, a] += stiffness
        squared[:, b] += stiffness
    for r, (z, shape) in enumerate(zip(structure.responder_region, structure.shapes, strict=True)):
        prompt = 1.0
        if shape.reheat_s:
            prompt = max(shape.lead_s / shape.reheat_s, min(1.0, shape.lag_s / shape.reheat_s))
        squared[:, z] += batch.gain_mw_per_hz[:, r] * per_inertia[:, z] * (prompt / shape.lag_s)
    return np.sqrt(squared.max(axis=1))


def _radians_per_step(batch: EventBatch) -> Floats:
    """Runge-Kutta's error on an undamped swing is its first slope times t (w h)^4 / 120."""
    structure = batch.structure
    slope = (
        np.abs(batch.disturbance_mw / batch.kinetic_energy_mws).max(axis=1)
        * structure.nominal_hz
        / 2
    )
    swing_hz = np.maximum(slope * structure.duration_s * (len(structure.tie_ends) > 0), 1e-9)
    return np.minimum((120 * _RINGING_ERROR_HZ / swing_hz) ** 0.25, _MOST_RADIANS_PER_STEP)


def steps_per_period(batch: EventBatch) -> Ints:
    """How finely each event is stepped, [event]. It depends on that event alone."""
    structure = batch.structure
    lags_s = [lag for shape in structure.shapes for lag in (shape.lag_s, shape.reheat_s) if lag]
    longest_s = min(
        _LONGEST_STEP_WITH_SWITCHES_S if structure.switches else _LONGEST_STEP_S,
        _LAGS_PER_STEP * min(lags_s, default=math.inf),
    )
    per_s = np.maximum(_fastest_rad_per_s(batch) / _radians_per_step(batch), 1 / longest_s)
    needed = np.maximum(per_s * _period_s(structure) - 1e-9, 1)
    step_s = _period_s(structure) / needed.max(initial=1)
    if not structure.duration_s <= _MOST_STEPS * step_s:
        raise InputError(
            f"the dynamics need a step of {step_s:.1e} s, too short for {structure.duration_s:g} s "
            "of simulation. Check the kinetic energies (MW s), gains, ties and the RoCoF window"
        )
    return _LADDER[np.searchsorted(_LADDER, needed)].astype(int)


def clock(structure: Structure, per_period: int) -> Clock:
    step_s = _period_s(structure) / per_period
    whole = structure.duration_s / step_s
    steps = max(1, math.ceil(whole - 1e-6))
    last_step_s = step_s if abs(whole - steps) < 1e-6 else (whole - steps + 1) * step_s
    return Clock(step_s, steps, last_step_s, per_period if structure.rocof_window_s else 0)
