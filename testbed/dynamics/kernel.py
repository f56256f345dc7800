"""The compiled integrator: classic Runge-Kutta on blocks of LANES events.

Every array of lanes is float32 and shaped [item, field, LANES]. Tie flows, not angles, are the
states, so that no small difference of large numbers arises in single precision.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from testbed.arrays import Floats, Ints
from testbed.dynamics.lanes import if_less, load, splat, store

Lanes = Any

# A state takes three fields: its value at this stage, at the start of the step, and its rate sum.
NOW, START, RATES = 0, 1, 2

# Fields of a region. The row after the last region is the centre of inertia.
PER_INERTIA, DAMPING, DISTURBANCE, WEIGHT, DEFICIT, RESPONSE, EXPORT, SLOPE = range(3, 11)
LAST_HZ, LAST_SLOPE, LAST_RESPONSE, LAST_EXPORT, LAST_FALL, EARLIER_FALL = range(11, 17)
NADIR, ZENITH, ROCOF, NADIR_TIME, SETTLED, SHED, NADIR_RESPONSE, NADIR_EXPORT = range(17, 25)
REGION_FIELDS = 25
GIVEN_REGION_FIELDS = (PER_INERTIA, DAMPING, DISTURBANCE, WEIGHT)

# Fields of a responder: its valve, then its turbine, then what it is given.
TURBINE, GAIN, UP, DOWN, OUTPUT = 3, 6, 7, 8, 9
RESPONDER_FIELDS = 10

# Fields of a tie.
LAST_FLOW, LAST_FLOW_RATE, FLOW_RATE, PEAK_FLOW, STIFFNESS = range(3, 8)
TIE_FIELDS = 8

# Fields of a switch: a later step of power, at a set time or on under-frequency.
SIZE, DUE = 0, 1
SWITCH_FIELDS = 2

NEVER_S = 1e9
_BISECTIONS = 28  # from nominal frequency down to under a microhertz
_NOT_SUBNORMAL_MW = 1e-20  # keeps a decaying valve out of the numbers that processors are slow at


class Layout(NamedTuple):
    """What all events of a call share."""

    nominal_hz: float
    islands: int
    island: Ints  # [region]
    tie_ends: Ints  # [tie, 2]
    responder_region: Ints  # [responder]
    per_lag: Floats  # [responder]
    per_reheat: Floats  # [responder], 0 without a turbine
    prompt_share: Floats  # [responder], lead over reheat
    deadband_hz: Floats  # [responder]
    switch_region: Ints  # [switch]
    switch_below_hz: Floats  # [switch], a negative deviation; 0 for a switch at a set time
    switch_delay_s: Floats  # [switch], after the threshold is passed or after the disturbance


class Clock(NamedTuple):
    step_s: float
    steps: int
    last_step_s: float  # shorter than the rest if the duration is no whole number of steps
    window_steps: int  # 0 for the instantaneous RoCoF


class Work(NamedTuple):
    """One block's working memory."""

    regions: Floats
    responders: Floats
    ties: Floats
    switches: Floats
    past_hz: Floats  # [region + 1, window_steps + 1, LANES], a ring


# Nothing here allocates, and counting references to the arrays would take most of the time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_compiled = njit(cache=True, **_OPTIONS)
_INNER: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_inlined: Any = njit(**_OPTIONS, **_INNER)


@_inlined
def _least(value: Lanes, other: Lanes) -> Lanes:
    return if_less(value, other, value, other)


@_inlined
def _most(value: Lanes, other: Lanes) -> Lanes:
    return if_less(other, value, value, other)


@_inlined
def _clamp(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """NaN comes out as `low`."""
    return _least(_most(value, low), high)


@_inlined
def _next(table: Floats, item: int, state: int, rate: Lanes, stage: int, step_s: float) -> Lanes:
    """Take in one stage's rate, and give the state's value for the next stage."""
    if stage == 0:
        start = load(table, item, state + NOW)
        store(table, item, state + START, start)
        store(table, item, state + RATES, rate)
        value = start + rate * (0.5 * step_s)
    elif stage == 3:
        rates = load(table, item, state + RATES) + rate
        value = load(table, item, state + START) + rates * (step_s / 6)
    else:
        store(table, item, state + RATES, load(table, item, state + RATES) + rate * 2.0)
        value = load(table, item, state + START) + rate * (0.5 * stage * step_s)
    return value


@_inlined
def _stage(layout: Layout, work: Work, stage: int, step_s: float) -> None:
    """Evaluate the model's equations once, and move every state on."""
    regions, responders, ties = work.regions, work.responders, work.ties
    for z in range(len(layout.island)):
        store(regions, z, RESPONSE, 0.0)
        store(regions, z, EXPORT, 0.0)

    for k in range(len(layout.tie_ends)):
        a, b = layout.tie_ends[k, 0], layout.tie_ends[k, 1]
        flow = load(ties, k, NOW)
        store(regions, a, EXPORT, load(regions, a, EXPORT) + flow)
        store(regions, b, EXPORT, load(regions, b, EXPORT) - flow)
        rate = (load(regions, a, NOW) - load(regions, b, NOW)) * load(ties, k, STIFFNESS)
        store(ties, k, FLOW_RATE, rate)
        store(ties, k, NOW, _next(ties, k, 0, rate, stage, step_s))

    for r in range(len(layout.responder_region)):
        z, band = layout.responder_region[r], layout.deadband_hz[r]
        deviation = load(regions, z, NOW)
        fall = _clamp(deviation, splat(-band), splat(band)) - deviation
        valve = load(responders, r, NOW)
        rate = (load(responders, r, GAIN) * fall + _NOT_SUBNORMAL_MW - valve) * layout.per_lag[r]
        # Holding the state itself within its limits is what prevents wind-up.
        moved = _next(responders, r, 0, rate, stage, step_s)
        store(responders, r, NOW, _clamp(moved, load(responders, r, DOWN), load(responders, r, UP)))
        output = valve
        if layout.per_reheat[r] > 0:
            turbine = load(responders, r, TURBINE)
            output = turbine + (valve - turbine) * layout.prompt_share[r]
            rate = (valve - turbine) * layout.per_reheat[r]
            store(responders, r, TURBINE, _next(responders, r, TURBINE, rate, stage, step_s))
        if stage == 0:
            store(responders, r, OUTPUT, output)
        store(regions, z, RESPONSE, load(regions, z, RESPONSE) + output)

    for z in range(len(layout.island)):
        surplus = load(regions, z, RESPONSE) - load(regions, z, EXPORT) - load(regions, z, DEFICIT)
        surplus = surplus - load(regions, z, DAMPING) * load(regions, z, NOW)
        rate = surplus * load(regions, z, PER_INERTIA)
        store(regions, z, SLOPE, rate)
        store(regions, z, NOW, _next(regions, z, 0, rate, stage, step_s))


@_inlined
def _turning_point(start: Lanes, rise: Lanes, end: Lanes, end_rise: Lanes) -> tuple[Lanes, Lanes]:
    """Where in a step (0 to 1) the slope is nearest zero, and the cubic interpolant's value there.

    A rise is a slope times the step. Any point of the interpolant is a fair candidate for an
    extreme, so no branch is needed for steps without a turn.
    """
    at = _clamp(rise / (rise - end_rise), splat(0.0), splat(1.0))
    change = end - start
    cubic = rise + end_rise - change * 2.0
    return at, start + at * (rise + at * (change - rise - cubic + at * cubic))


@_inlined
def _watch_extremes(regions: Floats, z: int, time_s: float, step_s: float) -> None:
    """Follow nadir and zenith over the step that ended at `time_s`."""
    now, slope = load(regions, z, START), load(regions, z, SLOPE)
    rise = load(regions, z, LAST_SLOPE) * step_s
    at, turn = _turning_point(load(regions, z, LAST_HZ), rise, now, slope * step_s)
    store(regions, z, ZENITH, _most(_most(turn, now), load(regions, z, ZENITH)))
    at, lowest, nadir = if_less(turn, now, at, 1.0), _least(turn, now), load(regions, z, NADIR)
    store(regions, z, NADIR, _least(lowest, nadir))
    when = (at - 1.0) * step_s + time_s
    store(regions, z, NADIR_TIME, if_less(lowest, nadir, when, load(regions, z, NADIR_TIME)))
    for field, last, kept in (
        (RESPONSE, LAST_RESPONSE, NADIR_RESPONSE),
        (EXPORT, LAST_EXPORT, NADIR_EXPORT),
    ):
        before, after = load(regions, z, last), load(regions, z, field)
        between = before + at * (after - before)
        store(regions, z, kept, if_less(lowest, nadir, between, load(regions, z, kept)))
        store(regions, z, last, after)
    store(regions, z, LAST_HZ, now)
    store(regions, z, LAST_SLOPE, slope)


@_inlined
def _watch_rocof(work: Work, z: int, clock: Clock, step: int, ring: int, smooth: bool) -> None:
    """Follow the steepest fall, refined by a parabola through its last three values."""
    regions, window = work.regions, clock.window_steps
    now = load(regions, z, START)
    cut_short = step == clock.steps and clock.last_step_s < clock.step_s
    store(work.past_hz, z, ring, now)
    if step >= window:
        fall = load(regions, z, SLOPE)
        if window > 0:
            oldest = ring + 1 if ring < window else 0
            past = load(work.past_hz, z, oldest)
            if cut_short:
                # The ring no longer holds the point before; extend the line from the point after.
                after = load(work.past_hz, z, oldest + 1 if oldest < window else 0)
                past = past - (after - past) * (1 - clock.last_step_s / clock.step_s)
            fall = (now - past) * (1 / (window * clock.step_s))
        steepest = _least(fall, load(regions, z, ROCOF))
        last, earlier = load(regions, z, LAST_FALL), load(regions, z, EARLIER_FALL)
        if smooth and step >= window + 2 and not cut_short:
            tilt, bend = (fall - earlier) * 0.5, fall + earlier - last * 2.0
            at = _clamp((0.0 - tilt) / bend, splat(-1.0), splat(1.0))
            steepest = _least(last + at * (tilt + at * bend * 0.5), steepest)
        store(regions, z, ROCOF, steepest)
        store(regions, z, EARLIER_FALL, last)
        store(regions, z, LAST_FALL, fall)


@_inlined
def _watch(layout: Layout, work: Work, clock: Clock, step: int, time_s: float) -> None:
    """Update the indicators at the start of a step, once its first stage has given the slopes."""
    regions, ties, centre = work.regions, work.ties, len(layout.island)
    step_s = clock.last_step_s if step == clock.steps else clock.step_s if step else 0.0
    mean, mean_slope = splat(0.0), splat(0.0)
    for z in range(centre):
        mean = mean + load(regions, z, WEIGHT) * load(regions, z, START)
        mean_slope = mean_slope + load(regions, z, WEIGHT) * load(regions, z, SLOPE)
    store(regions, centre, START, mean)
    store(regions, centre, SLOPE, mean_slope)

    ring = step % (clock.window_steps + 1)
    smooth = len(layout.switch_region) == 0  # a parabola overshoots at a switch's corner
    for z in range(centre + 1):
        _watch_extremes(regions, z, time_s, step_s)
        _watch_rocof(work, z, clock, step, ring, smooth)

    for k in range(len(layout.tie_ends)):
        flow, rate = load(ties, k, START), load(ties, k, FLOW_RATE)
        rise = load(ties, k, LAST_FLOW_RATE) * step_s
        _, turn = _turning_point(load(ties, k, LAST_FLOW), rise, flow, rate * step_s)
        size = _most(_most(turn, 0.0 - turn), _most(flow, 0.0 - flow))
        store(ties, k, PEAK_FLOW, _most(size, load(ties, k, PEAK_FLOW)))
        store(ties, k, LAST_FLOW, flow)
        store(ties, k, LAST_FLOW_RATE, rate)


@_inlined
def _switch(layout: Layout, work: Work, time_s: float, step_s: float) -> None:
    """Run the relays, and set each region's mean deficit over the step that starts at `time_s`."""
    regions, switches = work.regions, work.switches
    for z in range(len(layout.island)):
        store(regions, z, DEFICIT, load(regions, z, DISTURBANCE))
        store(regions, z, SHED, 0.0)
    for s in range(len(layout.switch_region)):
        z, below_hz, due = (
            layout.switch_region[s],
            layout.switch_below_hz[s],
            load(switches, s, DUE),
        )
        if below_hz < 0:
            now = load(regions, z, NOW)
            since = (below_hz - now) / (load(regions, z, LAST_HZ) - now)
            fires = (time_s + layout.switch_delay_s[s]) - since * step_s
            pending = if_less(now, below_hz, if_less(due, NEVER_S, due, fires), NEVER_S)
            due = if_less(due, time_s, due, pending)
            store(switches, s, DUE, due)
        share = _clamp(((time_s + step_s) - due) * (1 / step_s), splat(0.0), splat(1.0))
        change = load(switches, s, SIZE) * share
        store(regions, z, DEFICIT, load(regions, z, DEFICIT) + change)
        if below_hz < 0:
            store(regions, z, SHED, load(regions, z, SHED) - change)


@_inlined
def _settle(layout: Layout, work: Work) -> None:
    """Find each island's equilibrium by bisection; where there is none, nominal frequency."""
    regions, responders = work.regions, work.responders
    for island in range(layout.islands):
        deficit, damping = splat(0.0), splat(0.0)
        for z in range(len(layout.island)):
            if layout.island[z] == island:
                deficit = deficit + load(regions, z, DEFICIT)
                damping = damping + load(regions, z, DAMPING)
        sign = if_less(deficit, 0.0, -1.0, 1.0)
        low, high = splat(0.0), splat(layout.nominal_hz)
        for _ in range(_BISECTIONS):
            fall = (low + high) * 0.5
            supply = damping * fall
            for r in range(len(layout.responder_region)):
                if layout.island[layout.responder_region[r]] == island:
                    beyond = _most(fall - layout.deadband_hz[r], splat(0.0))
                    call = load(responders, r, GAIN) * beyond * sign
                    held = _clamp(call, load(responders, r, DOWN), load(responders, r, UP))
                    supply = supply + held * sign
            low = if_less(supply, deficit * sign, fall, low)
            high = if_less(supply, deficit * sign, high, fall)
        for z in range(len(layout.island)):
            if layout.island[z] == island:
                store(regions, z, SETTLED, 0.0 - low * sign)


@_inlined
def _record(layout: Layout, work: Work, trace: Floats, step: int) -> None:
    regions, responders = len(layout.island), len(layout.responder_region)
    for z in range(regions):
        store(trace, step, z, load(work.regions, z, START))
    for r in range(responders):
        store(trace, step, regions + r, load(work.responders, r, OUTPUT))
    for k in range(len(layout.tie_ends)):
        store(trace, step, regions + responders + k, load(work.ties, k, START))


@_inlined
def _integrate_block(layout: Layout, clock: Clock, work: Work, trace: Floats) -> None:
    for step in range(clock.steps + 1):
        step_s = clock.last_step_s if step >= clock.steps - 1 else clock.step_s
        time_s = step * clock.step_s
        if step == clock.steps:
            time_s += clock.last_step_s - clock.step_s
        if step == 0 or len(layout.switch_region):
            _switch(layout, work, time_s, step_s)
        _stage(layout, work, np.intp(0), step_s)
        _watch(layout, work, clock, step, time_s)
        if len(trace):
            _record(layout, work, trace, step)
        _stage(layout, work, np.intp(1), step_s)
        _stage(layout, work, np.intp(2), step_s)
        _stage(layout, work, np.intp(3), step_s)
    _settle(layout, work)


@_inlined
def _clear(table: Floats) -> None:
    for item in range(table.shape[0]):
        for field in range(table.shape[1]):
            store(table, item, field, 0.0)


@_compiled
def integrate(
    layout: Layout,
    clock: Clock,
    work: Work,
    given: tuple[Floats, Floats, Floats, Floats],
    found: tuple[Floats, Floats, Floats],
) -> None:
    """Simulate blocks of events. Each array of `given` and `found` has a leading block axis.

    Given are the regions' GIVEN_REGION_FIELDS, the responders' GAIN to DOWN (a negative number),
    the ties' STIFFNESS (2 pi T) and the switches' SIZE. Found are the regions' fields from NADIR
    on, the ties' PEAK_FLOW, and a [step, signal, LANES] trace unless that array has no steps.
    """
    regions, responders, ties, switches = given
    indicators, peak_flows, traces = found
    for block in range(len(regions)):
        _clear(work.regions)
        _clear(work.responders)
        _clear(work.ties)
        for z in range(len(layout.island)):
            for i in range(len(GIVEN_REGION_FIELDS)):
                store(work.regions, z, GIVEN_REGION_FIELDS[i], load(regions[block], z, i))
        for r in range(len(layout.responder_region)):
            for field in range(GAIN, OUTPUT):
                store(work.responders, r, field, load(responders[block], r, field - GAIN))
        for k in range(len(layout.tie_ends)):
            store(work.ties, k, STIFFNESS, load(ties[block], k, 0))
        for s in range(len(layout.switch_region)):
            store(work.switches, s, SIZE, load(switches[block], s, 0))
            timed = layout.switch_below_hz[s] == 0
            store(work.switches, s, DUE, layout.switch_delay_s[s] if timed else np.float32(NEVER_S))
        _integrate_block(layout, clock, work, traces[block])
        for z in range(len(layout.island) + 1):
            for field in range(NADIR, REGION_FIELDS):
                store(indicators[block], z, field - NADIR, load(work.regions, z, field))
        for k in range(len(layout.tie_ends)):
            store(peak_flows[block], k, 0, load(work.ties, k, PEAK_FLOW))
