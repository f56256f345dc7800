"""Choose each event's time step from its own fastest dynamics."""

import math
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dynamics.batch import Structure
from testbed.dynamics.kernel.layout import STRETCH_STEPS, TimeGrid
from testbed.exceptions import InputError

# These hold nadirs to 0.5 mHz on the random systems of validation/integration.
_MOST_RADIANS_PER_STEP = 0.6
_RINGING_ERROR_HZ = 0.001  # a bound, which needs the worst phase and the fastest swing
_BRIEF_PER_S = 1.0  # a swing that decays faster is over before its phase error builds up
_A_LITTLE_FINER = 1.43  # ten steps for seven
_LAGS_PER_STEP, _LAGS_PER_STEP_AT_CORNERS = 1.0, 0.5
_STEPS_IN_A_RAMP = 8
_LONGEST_STEP_S = 0.075
_LONGEST_STEP_AT_CORNERS_S = 0.05  # of a curve, a gate or a block's ramp; half at a rate limit
_LONGEST_STEP_WITHOUT_WINDOW_S = 0.025  # a limit or a deadband puts a corner into the slope
_LONGEST_STEP_WITH_SWITCHES_S = 0.004  # a switch puts a corner into the frequency

_MOST_STEPS = 3_000_000
# Few distinct steps, so that the events of a batch fall into few groups.
_LADDER = np.unique(np.ceil(10 * 1.14 ** np.arange(-20, 140)))


def _period_s(structure: Structure) -> float:
    """The time that a whole number of steps must fill."""
    return structure.rocof_window_s or 0.5


class _Inputs(NamedTuple):
    """The parts of an `EventBatch.matrix`, each [item, event]."""

    kinetic_energy_mws: Floats
    damping_mw_per_hz: Floats
    disturbance_mw: Floats
    gain_mw_per_hz: Floats
    up_mw: Floats
    down_mw: Floats
    synchronizing_mw_per_rad: Floats
    tie_damping_mw_per_hz: Floats
    prompt_flow_mw: Floats
    switch_mw: Floats
    export_shares: Floats
    limit: Floats  # rates and load limits, if there are any
    initial_hz: Floats  # no row if all start at nominal frequency


def _split(structure: Structure, matrix: Floats) -> _Inputs:
    counts = [structure.regions] * 3 + [len(structure.shapes)] * 3 + [len(structure.tie_ends)] * 3
    counts += [len(structure.switches), structure.shares]
    counts += [3 * len(structure.shapes) * structure.is_limited]
    edges = [*accumulate([0, *counts]), len(matrix)]
    return _Inputs(*(matrix[a:b] for a, b in pairwise(edges)))


def first_not_finite(structure: Structure, matrix: Floats) -> str:
    parts = _split(structure, matrix)._asdict()
    return next(name for name, values in parts.items() if not np.isfinite(values).all())


def has_offset(structure: Structure, matrix: Floats) -> bool:
    return len(_split(structure, matrix).initial_hz) > 0


def idle(structure: Structure, matrix: Floats) -> frozenset[int]:
    """The responders that can give nothing in any of these events."""
    given = _split(structure, matrix)
    return frozenset(np.flatnonzero(~(given.up_mw + given.down_mw).any(axis=1)).tolist())


class Swings(NamedTuple):
    """Bounds on an event's swings, each [event].

    A region with hardly any inertia swings very fast, but its load damps that within a second.
    """

    fastest_rad_per_s: Floats
    lasting_rad_per_s: Floats  # of the others
    brief_hz: Floats  # the most that such a region's own swing reaches, as slope times time


@np.errstate(all="ignore")  # what overflows is refused with its step
def swings(structure: Structure, matrix: Floats) -> Swings:
    given = _split(structure, matrix)
    per_inertia = (structure.nominal_hz / 2) / given.kinetic_energy_mws
    fastest = _fastest_rad_per_s(structure, given, per_inertia)
    decay_per_s = given.damping_mw_per_hz * per_inertia / 2
    is_brief = decay_per_s > _BRIEF_PER_S
    if not is_brief.any():
        return Swings(fastest, fastest, 0 * fastest)
    for z, gain, up_mw, down_mw in zip(
        structure.responder_region, given.gain_mw_per_hz, given.up_mw, given.down_mw, strict=True
    ):
        is_brief[z] &= gain + up_mw + down_mw == 0  # a responder may undo the damping
    if structure.switches:  # and a switch starts the swing anew
        is_brief[:] = False
    # With those regions held still, the others' modes bound all of the system's but the fastest.
    lasting = _fastest_rad_per_s(structure, given, per_inertia * ~is_brief)
    steepest = np.abs(given.disturbance_mw * per_inertia).max(axis=0)
    return Swings(
        fastest,
        lasting,
        (is_brief / decay_per_s.clip(_BRIEF_PER_S)).max(axis=0) * steepest / math.e,
    )


def _fastest_rad_per_s(structure: Structure, given: _Inputs, per_inertia: Floats) -> Floats:
    """A bound on how fast any region swings against its ties and responders."""
    squared, decay = np.zeros_like(per_inertia), given.damping_mw_per_hz * per_inertia
    for k, (a, b) in enumerate(structure.tie_ends.tolist()):
        both = per_inertia[a] + per_inertia[b]
        stiffness = 2 * math.pi * np.abs(given.synchronizing_mw_per_rad[k]) * both
        damping = np.abs(given.tie_damping_mw_per_hz[k]) * both
        for end in (a, b):
            squared[end] += stiffness
            decay[end] += damping
    for r, (z, shape) in enumerate(zip(structure.responder_region, structure.shapes, strict=True)):
        prompt = 1.0
        if shape.reheat_s:
            prompt = max(shape.lead_s / shape.reheat_s, min(1.0, shape.lag_s / shape.reheat_s))
        if shape.second_lag_s:
            prompt *= max(1.0, abs(shape.second_lead_s) / shape.second_lag_s)
        gain = given.gain_mw_per_hz[r]
        if shape.curve:
            steepest = np.divide(*np.diff(shape.curve_points, axis=0).T[::-1]).max()
            gain = steepest * np.maximum(given.up_mw[r], given.down_mw[r])
        squared[z] += gain * per_inertia[z] * (prompt / shape.lag_s)
    return np.sqrt((squared + decay**2).max(axis=0))


@np.errstate(all="ignore")
def _likely_swing_hz(structure: Structure, matrix: Floats, rad_per_s: Floats) -> Floats:
    """What a run will show, [event].

    The regions' first slopes give the swing's size and shape, and the damping that this shape meets
    gives its decay.
    """
    given = _split(structure, matrix)
    inertia = given.kinetic_energy_mws * (2 / structure.nominal_hz)
    # Python's sums go row by row, and so round alike in a batch of any size.
    apart = given.disturbance_mw / inertia - sum(given.disturbance_mw) / sum(inertia)
    damping = given.damping_mw_per_hz.copy()
    for r, (z, shape) in enumerate(zip(structure.responder_region, structure.shapes, strict=True)):
        if not shape.reheat_s:
            damping[z] += given.gain_mw_per_hz[r] / (1 + (shape.lag_s * rad_per_s) ** 2)
    start, end = structure.tie_ends.T
    by_ties = given.tie_damping_mw_per_hz * (apart[start] - apart[end]) ** 2
    decay_per_s = (sum(damping * apart**2) + sum(by_ties)) / (2 * sum(inertia * apart**2))
    # Nearly the most that t exp(-decay t) reaches in the simulated time.
    peak_s = structure.duration_s / (1 + math.e * structure.duration_s * np.maximum(decay_per_s, 0))
    return np.nan_to_num(np.abs(apart).max(axis=0) * peak_s, posinf=0)


@lru_cache(maxsize=256)
def longest_step_s(structure: Structure) -> float:
    limits_s = [_LONGEST_STEP_S if structure.rocof_window_s else _LONGEST_STEP_WITHOUT_WINDOW_S]
    for s in structure.shapes:
        lags_s = s.lag_s, s.reheat_s, s.second_lag_s, s.load_limit_lag_s, s.delay_s
        limits_s += [_LAGS_PER_STEP * lag_s for lag_s in lags_s if lag_s]
        if s.curve or s.ramps or s.limit == "gate" or s.load_limit_lag_s:
            limits_s += [
                _LONGEST_STEP_AT_CORNERS_S / (1 + s.ramps),
                _LAGS_PER_STEP_AT_CORNERS * s.lag_s,
            ]
    for switch in structure.switches:
        gentle_s = min(switch.ramp_s / _STEPS_IN_A_RAMP, switch.delay_s, _LONGEST_STEP_AT_CORNERS_S)
        limits_s.append(max(_LONGEST_STEP_WITH_SWITCHES_S, gentle_s))
    return min(limits_s)


def steps_per_period(structure: Structure, bounds: Swings, swing_hz: Floats) -> Ints:
    """How finely each event is stepped. It depends on that event alone.

    Runge-Kutta's error on a swing is its slope times t (w h)^4 / 120. `swing_hz` is the largest
    slope times t that a coarser run has shown, or is likely to.
    """
    longest_s = longest_step_s(structure)
    brief, lasting = (
        np.sqrt(np.sqrt(hz / (120 * _RINGING_ERROR_HZ))).clip(min=1 / _MOST_RADIANS_PER_STEP)
        for hz in (bounds.brief_hz, swing_hz)
    )
    # The fastest swing is taken for the one that lasts, unless that costs much.
    per_s = bounds.fastest_rad_per_s * lasting
    apart_per_s = np.maximum(bounds.fastest_rad_per_s * brief, bounds.lasting_rad_per_s * lasting)
    per_s = np.where(per_s > _A_LITTLE_FINER * apart_per_s, apart_per_s, per_s)
    needed = np.maximum(np.maximum(per_s, 1 / longest_s) * _period_s(structure) - 1e-4, 1)
    step_s = _period_s(structure) / needed.max(initial=1)
    if not structure.duration_s <= _MOST_STEPS * step_s:
        raise InputError(
            f"the dynamics need a step of {step_s:.1e} s, too short for {structure.duration_s:g} s "
            "of simulation. Check the kinetic energies (MW s), gains, ties and the RoCoF window"
        )
    return _LADDER[np.searchsorted(_LADDER, needed)].astype(int)


def first_steps_per_period(structure: Structure, matrix: Floats, bounds: Swings) -> Ints:
    """A little finer than the least, where that is likely to spare an event its second run.

    Where much finer is likely, a coarse run costs less, and measures what is needed.
    """
    rad_per_s = bounds.fastest_rad_per_s
    least = steps_per_period(structure, bounds, 0 * rad_per_s)
    likely = steps_per_period(structure, bounds, _likely_swing_hz(structure, matrix, rad_per_s))
    return np.where(likely <= _A_LITTLE_FINER * least, likely, least)


def time_grid(structure: Structure, per_period: int) -> TimeGrid:
    step_s = _period_s(structure) / per_period
    exact = structure.duration_s / step_s
    steps = max(1, math.ceil(exact - 1e-6))
    last_step_s = step_s if abs(exact - steps) < 1e-6 else (exact - steps + 1) * step_s
    delay_s = max((shape.delay_s for shape in structure.shapes), default=0)
    remembered = min(math.ceil(delay_s / step_s), steps) + 3 if delay_s else 0
    window = per_period * bool(structure.rocof_window_s)
    logged = 1 << (STRETCH_STEPS + window + 1).bit_length()
    return TimeGrid(step_s, steps, last_step_s, window, remembered, logged)
