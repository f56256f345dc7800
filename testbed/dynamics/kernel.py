"""The compiled integrator: classic Runge-Kutta on blocks of LANES events.

Working memory is float32, in [row, LANES] tables that give each item a fixed number of rows. Tie
flows, not angles, are the states, so that no small difference of large numbers arises. Whatever a
block skips would have changed none of its lanes, so no result depends on its neighbours.
All of it stays in this file, because numba's cache watches no other.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from testbed.arrays import Floats, Ints
from testbed.dynamics.compiling import cached_njit
from testbed.dynamics.lanes import LANES, any_less, if_less, load, size, splat, store

Lanes = Any

# A state takes four rows: its value at the start of the step, and each later stage's change of it.
# Three given rows follow, in the order of `EventBatch.matrix`.

# Rows of a region. The one after the last region is the centre of inertia.
ENERGY, DAMPING, DISTURBANCE = range(4, 7)
NOW, PER_INERTIA, WEIGHT, DEFICIT, RESPONSE, EXPORT, EXPORT_RATE, SLOPE = range(7, 15)
LAST_HZ, LAST_SLOPE, LAST_RESPONSE, LAST_EXPORT, LAST_FALL, EARLIER_FALL = range(15, 21)
# Each island keeps these on the region of its own number: for the third quarter of the simulated
# time, and then for the fourth. They are the most energy of the swings between its regions, and
# the highest and lowest slope of its centre.
SWING_ENERGY, HIGHEST_SLOPE, LOWEST_SLOPE = range(21, 24)
QUARTER_ROWS = 3
NADIR, ZENITH, ROCOF, NADIR_TIME, SETTLED, SHED, NADIR_RESPONSE, NADIR_EXPORT = range(27, 35)
RISING_ROCOF = 35  # like ROCOF, of the mirrored frequency; only if `Layout.rising`
TREND = 36  # of the swings: DYING, LASTING or GROWING; NaN if the states have overflowed
REGION_ROWS = 37
SWING = SETTLED  # the centre's row for `Found.central`'s last

# Rows of a responder: its valve, what it is given, and its turbine.
GAIN, UP, DOWN, TURBINE = range(4, 8)
RESPONDER_ROWS = 11

# Rows of a tie.
STIFFNESS, TIE_DAMPING, PROMPT_FLOW, FLOW, LAST_FLOW, LAST_FLOW_RATE, PEAK_FLOW = range(4, 11)
TIE_ROWS = 11

# Rows of a switch: a later step of power, at a set time or on under-frequency.
SIZE, DUE = 0, 1
SWITCH_ROWS = 2

# Columns of a responder's constants. PER_REHEAT is 0 without a turbine.
PER_LAG, PER_REHEAT, PROMPT_SHARE, DEADBAND = range(4)

DYING, LASTING, GROWING = range(3)
# Shares of the quarter before, in amplitude. A dying swing can hide a growing one for a while.
_LASTS, _GROWS = 0.95, 1.005
_LEAST_SWING_HZ_PER_S = 1e-3  # at one swing a second, less than the simulator's accuracy

NEVER_S = 1e9
_BISECTIONS = 28  # from nominal frequency down to under a microhertz
_NOT_SUBNORMAL_MW = 1e-20  # keeps a decaying valve out of the numbers that processors are slow at
_OVERSHOOT = 0.15  # a cubic leaves its ends' range by at most 4/27 of its ends' summed rises


class Layout(NamedTuple):
    """What all events of a call share."""

    nominal_hz: float
    rising: bool
    islands: int
    island: Ints  # [region]
    tie_ends: Ints  # [tie, 2]
    # The ties' ends, by region. Like `Work.active_region`, this ends in a region that isn't there.
    end_region: Ints  # [2 * tie + 1]
    end_tie: Ints  # [2 * tie]
    end_sign: Floats  # [2 * tie], 1 where a positive flow leaves the region
    export_shares: Floats  # [tie, region], as in `Structure`; no rows where there are none
    carrying: Ints  # the ties that can have a flow
    responder_region: Ints  # [responder]
    constants: Floats  # [responder, PER_LAG to DEADBAND]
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
    past_hz: Floats  # a ring of window_steps + 1 rows for each region and the centre
    active: Ints  # the responders that any lane uses, by region
    active_region: Ints  # of each of those, and then one that isn't there


class Found(NamedTuple):
    regional: Floats  # [NADIR to TREND, event, region]
    # [NADIR to SWING, event]. The swing is the largest product of the time and a region's slope
    # against the centre's. A phase error builds up in proportion to it.
    central: Floats
    peak_flow_mw: Floats  # [event, tie]
    trace: Floats  # a row for each step and signal of the last block; no rows for none


# Nothing here allocates, and counting references to the arrays would take most of the time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_compiled = cached_njit(**_OPTIONS)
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
def _value(table: Floats, state: int, stage: int) -> Lanes:
    start = load(table, state)
    return start if stage == 0 else start + load(table, state + stage)


@_inlined
def _advance(table: Floats, state: int, stage: int, change: Lanes) -> Lanes:
    """Take in a stage's rate times its span. Give the value for the next stage, or next step."""
    start = load(table, state)
    if stage < 3:
        store(table, state + stage + 1, change)
        return start + change
    earlier = load(table, state + 1) + load(table, state + 3) + load(table, state + 2) * 2.0
    end = start + (change + earlier * (1 / 3))
    store(table, state, end)
    return end


@_inlined
def _valve(responders: Floats, at: int, stage: int) -> Lanes:
    valve = _value(responders, at, stage)
    if stage == 0:
        return valve
    return _clamp(valve, load(responders, at + DOWN), load(responders, at + UP))


@_inlined
def _output(layout: Layout, responders: Floats, r: int, valve: Lanes, stage: int) -> Lanes:
    if layout.constants[r, PER_REHEAT] == 0:
        return valve
    turbine = _value(responders, r * RESPONDER_ROWS + TURBINE, stage)
    return turbine + (valve - turbine) * layout.constants[r, PROMPT_SHARE]


@_inlined
def _respond(layout: Layout, work: Work, r: int, hz: Lanes, stage: int, span_s: float) -> Lanes:
    """Move one responder on, and give its output."""
    responders, at = work.responders, r * RESPONDER_ROWS
    band, per_lag = layout.constants[r, DEADBAND], layout.constants[r, PER_LAG]
    per_reheat = layout.constants[r, PER_REHEAT]
    valve = _valve(responders, at, stage)
    output = _output(layout, responders, r, valve, stage)
    if per_reheat != 0:
        heating = valve - _value(responders, at + TURBINE, stage)
        _advance(responders, at + TURBINE, stage, heating * (per_reheat * span_s))
    fall = _clamp(hz, splat(-band), splat(band)) - hz
    change = (load(responders, at + GAIN) * fall - valve) * (per_lag * span_s)
    moved = _advance(responders, at, stage, change) + _NOT_SUBNORMAL_MW
    if stage == 3:  # holding the state itself within its limits is what prevents wind-up
        store(responders, at, _clamp(moved, load(responders, at + DOWN), load(responders, at + UP)))
    return output


@_inlined
def _stage(layout: Layout, work: Work, stage: int, step_s: float) -> None:
    """Evaluate the model's equations once, and move every state on."""
    regions, ties = work.regions, work.ties
    span_s = np.float32(step_s * (0.5 if stage < 2 else 1.0 if stage == 2 else 1 / 6))
    for k in range(len(layout.tie_ends)):
        a, b = layout.tie_ends[k, 0] * REGION_ROWS, layout.tie_ends[k, 1] * REGION_ROWS
        at, apart = k * TIE_ROWS, load(regions, a + NOW) - load(regions, b + NOW)
        store(ties, at + FLOW, _value(ties, at, stage) + apart * load(ties, at + TIE_DAMPING))
        _advance(ties, at, stage, apart * span_s * load(ties, at + STIFFNESS))

    # Loops that end on their data are not unrolled, which would slow such short ones.
    end = responding = np.uintp(0)
    for z in range(len(layout.island)):
        at, export, response = z * REGION_ROWS, splat(0.0), splat(0.0)
        hz = load(regions, at + NOW)
        while layout.end_region[end] == z:
            flow = load(ties, layout.end_tie[end] * TIE_ROWS + FLOW)
            export = export + flow * layout.end_sign[end]
            end += np.uintp(1)
        while work.active_region[responding] == z:
            response = response + _respond(layout, work, work.active[responding], hz, stage, span_s)
            responding += np.uintp(1)
        demand = load(regions, at + DEFICIT) + load(regions, at + DAMPING) * hz
        slope = (response - demand - export) * load(regions, at + PER_INERTIA)
        store(regions, at + NOW, _advance(regions, at, stage, slope * span_s))
        if stage == 0:
            store(regions, at + SLOPE, slope)
            store(regions, at + RESPONSE, response)
            store(regions, at + EXPORT, export)


@_inlined
def _reach(start: Lanes, rise: Lanes, end: Lanes, end_rise: Lanes) -> tuple[Lanes, Lanes]:
    """Bounds on a step's cubic interpolant. A rise is a slope times the step."""
    overshoot = (size(rise) + size(end_rise)) * _OVERSHOOT
    return _least(start, end) - overshoot, _most(start, end) + overshoot


@_inlined
def _turning_point(start: Lanes, rise: Lanes, end: Lanes, end_rise: Lanes) -> tuple[Lanes, Lanes]:
    """Where in a step (0 to 1) the slope is nearest zero, and the cubic interpolant's value there.

    Any point of the interpolant is a fair candidate for an extreme, turn or no turn.
    """
    at = _clamp(rise / (rise - end_rise), splat(0.0), splat(1.0))
    change = end - start
    cubic = rise + end_rise - change * 2.0
    low, high = _reach(start, rise, end, end_rise)
    return at, _clamp(start + at * (rise + at * (change - rise - cubic + at * cubic)), low, high)


@_inlined
def _watch_extremes(regions: Floats, at: int, time_s: float, step_s: float) -> None:
    """Follow nadir and zenith over the step that ended at `time_s`."""
    last, rise = load(regions, at + LAST_HZ), load(regions, at + LAST_SLOPE) * step_s
    now, slope = load(regions, at), load(regions, at + SLOPE)
    nadir, zenith = load(regions, at + NADIR), load(regions, at + ZENITH)
    low, high = _reach(last, rise, now, slope * step_s)
    if any_less(low, nadir) or any_less(zenith, high):
        part, turn = _turning_point(last, rise, now, slope * step_s)
        store(regions, at + ZENITH, _most(_most(turn, now), zenith))
        part, lowest = if_less(turn, now, part, 1.0), _least(turn, now)
        store(regions, at + NADIR, _least(lowest, nadir))
        when, known = (part - 1.0) * step_s + time_s, load(regions, at + NADIR_TIME)
        store(regions, at + NADIR_TIME, if_less(lowest, nadir, when, known))
        for kind in range(2):  # the response, then the export
            before = load(regions, at + LAST_RESPONSE + kind)
            between = before + part * (load(regions, at + RESPONSE + kind) - before)
            known = load(regions, at + NADIR_RESPONSE + kind)
            store(regions, at + NADIR_RESPONSE + kind, if_less(lowest, nadir, between, known))
    store(regions, at + LAST_RESPONSE, load(regions, at + RESPONSE))
    store(regions, at + LAST_EXPORT, load(regions, at + EXPORT))
    store(regions, at + LAST_HZ, now)
    store(regions, at + LAST_SLOPE, slope)


@_inlined
def _steepest(
    regions: Floats, row: int, fall: Lanes, last: Lanes, earlier: Lanes, refine: bool
) -> None:
    """Keep the steepest fall, refined by a parabola through its last three values."""
    steepest = _least(fall, load(regions, row))
    if refine:
        tilt, bend = (fall - earlier) * 0.5, fall + earlier - last * 2.0
        low = _least(_least(fall, last), earlier) - size(bend) * 0.125
        if any_less(low, steepest):
            part = _clamp((0.0 - tilt) / bend, splat(-1.0), splat(1.0))
            steepest = _least(_most(last + part * (tilt + part * bend * 0.5), low), steepest)
    store(regions, row, steepest)


@_inlined
def _watch_rocof(
    layout: Layout, work: Work, z: int, clock: Clock, step: int, ring: int, smooth: bool
) -> None:
    regions, at, window = work.regions, z * REGION_ROWS, clock.window_steps
    now, own = load(regions, at), z * (window + 1)
    cut_short = step == clock.steps and clock.last_step_s < clock.step_s
    store(work.past_hz, own + ring, now)
    if step >= window:
        fall = load(regions, at + SLOPE)
        if window > 0:
            oldest = ring + 1 if ring < window else 0
            past = load(work.past_hz, own + oldest)
            if cut_short:
                # The ring no longer holds the point before; extend the line from the point after.
                after = load(work.past_hz, own + (oldest + 1 if oldest < window else 0))
                past = past - (after - past) * (1 - clock.last_step_s / clock.step_s)
            fall = (now - past) * (1 / (window * clock.step_s))
        last, earlier = load(regions, at + LAST_FALL), load(regions, at + EARLIER_FALL)
        refine = smooth and step >= window + 2 and not cut_short
        _steepest(regions, at + ROCOF, fall, last, earlier, refine)
        if layout.rising:
            _steepest(regions, at + RISING_ROCOF, 0.0 - fall, 0.0 - last, 0.0 - earlier, refine)
        store(regions, at + EARLIER_FALL, last)
        store(regions, at + LAST_FALL, fall)


@_inlined
def _flow_rate(layout: Layout, work: Work, k: int) -> Lanes:
    regions, at = work.regions, k * TIE_ROWS
    a, b = layout.tie_ends[k, 0] * REGION_ROWS, layout.tie_ends[k, 1] * REGION_ROWS
    rate = (load(regions, a) - load(regions, b)) * load(work.ties, at + STIFFNESS)
    parting = load(regions, a + SLOPE) - load(regions, b + SLOPE)
    return rate + parting * load(work.ties, at + TIE_DAMPING)


@_inlined
def _watch_flows(layout: Layout, work: Work, step_s: float) -> None:
    regions, ties = work.regions, work.ties
    if len(layout.export_shares) == 0:
        for k in range(len(layout.tie_ends)):
            flow = load(ties, k * TIE_ROWS + FLOW)
            _watch_flow(ties, k * TIE_ROWS, flow, _flow_rate(layout, work, k), step_s)
        return
    end = np.uintp(0)
    for z in range(len(layout.island)):
        rate = splat(0.0)
        while layout.end_region[end] == z:
            rate = rate + _flow_rate(layout, work, layout.end_tie[end]) * layout.end_sign[end]
            end += np.uintp(1)
        store(regions, z * REGION_ROWS + EXPORT_RATE, rate)
    for index in range(len(layout.carrying)):
        k, flow, rate = layout.carrying[index], splat(0.0), splat(0.0)
        for z in range(len(layout.island)):
            flow = flow + load(regions, z * REGION_ROWS + EXPORT) * layout.export_shares[k, z]
            rate = rate + load(regions, z * REGION_ROWS + EXPORT_RATE) * layout.export_shares[k, z]
        _watch_flow(ties, k * TIE_ROWS, flow, rate, step_s)


@_inlined
def _watch_flow(ties: Floats, at: int, swung: Lanes, rate: Lanes, step_s: float) -> None:
    flow, peak = swung + load(ties, at + PROMPT_FLOW), load(ties, at + PEAK_FLOW)
    last, rise = load(ties, at + LAST_FLOW), load(ties, at + LAST_FLOW_RATE) * step_s
    low, high = _reach(last, rise, flow, rate * step_s)
    if any_less(peak, _most(high, 0.0 - low)):
        _, turn = _turning_point(last, rise, flow, rate * step_s)
        store(ties, at + PEAK_FLOW, _most(_most(size(turn), size(flow)), peak))
    store(ties, at + LAST_FLOW, flow)
    store(ties, at + LAST_FLOW_RATE, rate)


@_inlined
def _watch_swings(layout: Layout, work: Work, quarter: int) -> None:
    """The energy is that of the differentiated equations, in (Hz/s)².

    It knows no equilibrium, and modes that beat against each other leave it constant.
    """
    regions = work.regions
    per_inertia = load(regions, WEIGHT) * load(regions, PER_INERTIA)  # of all regions together
    for island in range(layout.islands):
        total, moment, energy = splat(0.0), splat(0.0), splat(0.0)
        for z in range(len(layout.island)):
            if layout.island[z] == island:
                weight = load(regions, z * REGION_ROWS + WEIGHT)
                slope = load(regions, z * REGION_ROWS + SLOPE)
                total, moment = total + weight, moment + weight * slope
                energy = energy + weight * slope * slope
        for k in range(len(layout.tie_ends)):
            a, b = layout.tie_ends[k, 0], layout.tie_ends[k, 1]
            if layout.island[a] == island:
                apart = load(regions, a * REGION_ROWS) - load(regions, b * REGION_ROWS)
                pull = load(work.ties, k * TIE_ROWS + STIFFNESS) * per_inertia
                energy = energy + pull * apart * apart
        at, share = island * REGION_ROWS + quarter, 1.0 / total
        slope = moment * share
        energy = energy * share - slope * slope
        store(regions, at + SWING_ENERGY, _most(energy, load(regions, at + SWING_ENERGY)))
        store(regions, at + HIGHEST_SLOPE, _most(slope, load(regions, at + HIGHEST_SLOPE)))
        store(regions, at + LOWEST_SLOPE, _least(slope, load(regions, at + LOWEST_SLOPE)))


@_inlined
def _judge_swings(layout: Layout, regions: Floats) -> None:
    """Set the last quarter against the one before. A drift widens one side, and a swing both."""
    for z in range(len(layout.island)):
        early = layout.island[z] * REGION_ROWS
        late = early + QUARTER_ROWS
        before, energy = load(regions, early + SWING_ENERGY), load(regions, late + SWING_ENERGY)
        between = if_less(before * _LASTS**2, energy, LASTING, DYING)
        between = if_less(before * _GROWS**2, energy, GROWING, between)
        between = if_less(energy, _LEAST_SWING_HZ_PER_S**2, DYING, between)

        high, low = load(regions, early + HIGHEST_SLOPE), load(regions, early + LOWEST_SLOPE)
        top, bottom = load(regions, late + HIGHEST_SLOPE), load(regions, late + LOWEST_SLOPE)
        common = if_less((high - low) * _LASTS, top - bottom, LASTING, DYING)
        widening = _least(top - high, low - bottom) * 2.0
        common = if_less(size(high - low) * (_GROWS - 1), widening, GROWING, common)
        common = if_less(top - bottom, 2 * _LEAST_SWING_HZ_PER_S, DYING, common)

        if layout.rising:  # a rise that is still going on needs a longer look too
            now, slope = (
                load(regions, z * REGION_ROWS + LAST_HZ),
                load(regions, z * REGION_ROWS + SLOPE),
            )
            at_its_top = if_less(now, load(regions, z * REGION_ROWS + ZENITH), DYING, LASTING)
            common = _most(common, if_less(slope, _LEAST_SWING_HZ_PER_S, DYING, at_its_top))

        overflow = load(regions, z * REGION_ROWS) * 0.0
        store(regions, z * REGION_ROWS + TREND, _most(between, common) + overflow)


@_inlined
def _watch(layout: Layout, work: Work, clock: Clock, step: int, ring: int, time_s: float) -> None:
    """Update the indicators at the start of a step, once its first stage has given the slopes."""
    regions, centre = work.regions, len(layout.island)
    step_s = clock.last_step_s if step == clock.steps else clock.step_s if step else 0.0
    mean, mean_slope = splat(0.0), splat(0.0)
    for z in range(centre):
        at = z * REGION_ROWS
        mean = mean + load(regions, at + WEIGHT) * load(regions, at)
        mean_slope = mean_slope + load(regions, at + WEIGHT) * load(regions, at + SLOPE)
    store(regions, centre * REGION_ROWS, mean)
    store(regions, centre * REGION_ROWS + SLOPE, mean_slope)

    apart = splat(0.0)
    for z in range(centre):
        apart = _most(size(load(regions, z * REGION_ROWS + SLOPE) - mean_slope), apart)
    swing = centre * REGION_ROWS + SWING
    store(regions, swing, _most(apart * time_s, load(regions, swing)))

    smooth = len(layout.switch_region) == 0  # a parabola overshoots at a switch's corner
    for z in range(centre + 1):
        _watch_extremes(regions, z * REGION_ROWS, time_s, step_s)
        _watch_rocof(layout, work, z, clock, step, ring, smooth)
    _watch_flows(layout, work, step_s)
    if 2 * step >= clock.steps:
        _watch_swings(layout, work, QUARTER_ROWS if 4 * step > 3 * clock.steps else 0)


@_inlined
def _switch(layout: Layout, work: Work, time_s: float, step_s: float) -> None:
    """Run the relays, and set each region's mean deficit over the step that starts at `time_s`."""
    regions, switches = work.regions, work.switches
    for z in range(len(layout.island)):
        store(regions, z * REGION_ROWS + DEFICIT, load(regions, z * REGION_ROWS + DISTURBANCE))
        store(regions, z * REGION_ROWS + SHED, 0.0)
    for s in range(len(layout.switch_region)):
        at, below_hz = layout.switch_region[s] * REGION_ROWS, layout.switch_below_hz[s]
        due = load(switches, s * SWITCH_ROWS + DUE)
        if below_hz < 0:
            now = load(regions, at + NOW)
            since = (below_hz - now) / (load(regions, at + LAST_HZ) - now)
            fires = (time_s + layout.switch_delay_s[s]) - since * step_s
            pending = if_less(now, below_hz, if_less(due, NEVER_S, due, fires), NEVER_S)
            due = if_less(due, time_s, due, pending)
            store(switches, s * SWITCH_ROWS + DUE, due)
        share = _clamp(((time_s + step_s) - due) * (1 / step_s), splat(0.0), splat(1.0))
        change = load(switches, s * SWITCH_ROWS + SIZE) * share
        store(regions, at + DEFICIT, load(regions, at + DEFICIT) + change)
        if below_hz < 0:
            store(regions, at + SHED, load(regions, at + SHED) - change)


@_inlined
def _settle(layout: Layout, work: Work) -> None:
    """Find each island's equilibrium by bisection; where there is none, nominal frequency."""
    regions, responders = work.regions, work.responders
    for island in range(layout.islands):
        deficit, damping = splat(0.0), splat(0.0)
        for z in range(len(layout.island)):
            if layout.island[z] == island:
                deficit = deficit + load(regions, z * REGION_ROWS + DEFICIT)
                damping = damping + load(regions, z * REGION_ROWS + DAMPING)
        sign = if_less(deficit, 0.0, -1.0, 1.0)
        low, high = splat(0.0), splat(layout.nominal_hz)
        for _ in range(_BISECTIONS):
            fall = (low + high) * 0.5
            supply = damping * fall
            for r in range(len(layout.responder_region)):
                if layout.island[layout.responder_region[r]] == island:
                    at = r * RESPONDER_ROWS
                    beyond = _most(fall - layout.constants[r, DEADBAND], splat(0.0))
                    call = load(responders, at + GAIN) * beyond * sign
                    held = _clamp(call, load(responders, at + DOWN), load(responders, at + UP))
                    supply = supply + held * sign
            low = if_less(supply, deficit * sign, fall, low)
            high = if_less(supply, deficit * sign, high, fall)
        for z in range(len(layout.island)):
            if layout.island[z] == island:
                store(regions, z * REGION_ROWS + SETTLED, 0.0 - low * sign)


@_inlined
def _record(layout: Layout, work: Work, trace: Floats, step: int) -> None:
    regions, responders = len(layout.island), len(layout.responder_region)
    row = step * (regions + responders + len(layout.tie_ends))
    for z in range(regions):
        store(trace, row + z, load(work.regions, z * REGION_ROWS))
    for r in range(responders):
        valve = load(work.responders, r * RESPONDER_ROWS)
        store(trace, row + regions + r, _output(layout, work.responders, r, valve, np.intp(0)))
    for k in range(len(layout.tie_ends)):
        store(trace, row + regions + responders + k, load(work.ties, k * TIE_ROWS + LAST_FLOW))


@_inlined
def _integrate_block(layout: Layout, clock: Clock, work: Work, trace: Floats) -> None:
    ring = 0
    for step in range(clock.steps + 1):
        step_s = clock.last_step_s if step >= clock.steps - 1 else clock.step_s
        time_s = step * clock.step_s
        if step == clock.steps:
            time_s += clock.last_step_s - clock.step_s
        if step == 0 or len(layout.switch_region):
            _switch(layout, work, time_s, step_s)
        _stage(layout, work, np.intp(0), step_s)
        _watch(layout, work, clock, step, ring, time_s)
        ring = ring + 1 if ring < clock.window_steps else 0
        if len(trace):
            _record(layout, work, trace, step)
        _stage(layout, work, np.intp(1), step_s)
        _stage(layout, work, np.intp(2), step_s)
        _stage(layout, work, np.intp(3), step_s)
    _judge_swings(layout, work.regions)
    _settle(layout, work)


@_inlined
def _fill(table: Floats, shape: tuple[int, ...], given: Floats, source: int, events: Ints) -> int:
    """Clear a table, and copy in its events' inputs from `source` on. Give the next input.

    `shape` is the count of items, of an item's rows, its first given row, and its given rows.
    """
    items, rows, first, fields = shape
    for row in range(len(table)):
        store(table, row, 0.0)
    for field in range(fields):
        for item in range(items):
            target = np.uintp(item * rows + first + field)
            for lane in range(LANES):
                event = np.uintp(events[np.uintp(min(lane, len(events) - 1))])
                table[target, lane] = given[np.uintp(source), event]
            source += 1
    return source


@_inlined
def _prepare(layout: Layout, work: Work, given: Floats, events: Ints) -> None:
    regions, responders, ties, switches = work.regions, work.responders, work.ties, work.switches
    count, responder_count = len(layout.island), len(layout.responder_region)
    source = _fill(regions, (count, REGION_ROWS, ENERGY, 3), given, np.intp(0), events)
    source = _fill(responders, (responder_count, RESPONDER_ROWS, GAIN, 3), given, source, events)
    source = _fill(ties, (len(layout.tie_ends), TIE_ROWS, STIFFNESS, 3), given, source, events)
    _fill(switches, (len(layout.switch_region), SWITCH_ROWS, SIZE, 1), given, source, events)

    total, active = splat(0.0), 0
    for z in range(count):
        total = total + load(regions, z * REGION_ROWS + ENERGY)
    for z in range(count):
        energy = load(regions, z * REGION_ROWS + ENERGY)
        store(regions, z * REGION_ROWS + PER_INERTIA, (layout.nominal_hz / 2) / energy)
        store(regions, z * REGION_ROWS + WEIGHT, energy / total)
        for quarter in (0, QUARTER_ROWS):
            store(regions, z * REGION_ROWS + quarter + HIGHEST_SLOPE, -np.inf)
            store(regions, z * REGION_ROWS + quarter + LOWEST_SLOPE, np.inf)
        for r in range(responder_count):
            if layout.responder_region[r] == z:
                at = r * RESPONDER_ROWS
                up, down = load(responders, at + UP), load(responders, at + DOWN)
                store(responders, at + DOWN, 0.0 - down)
                if any_less(0.0, up + down):
                    work.active[active], work.active_region[active] = r, z
                    active += 1
    work.active_region[active] = count
    for k in range(len(layout.tie_ends)):
        at = k * TIE_ROWS
        store(ties, at + STIFFNESS, load(ties, at + STIFFNESS) * (2 * np.pi))
    for s in range(len(layout.switch_region)):
        timed = layout.switch_below_hz[s] == 0
        due_s = layout.switch_delay_s[s] if timed else np.float32(NEVER_S)
        store(switches, s * SWITCH_ROWS + DUE, due_s)


@_inlined
def _hand_over(layout: Layout, work: Work, events: Ints, offset: int, found: Found) -> None:
    centre = len(layout.island)
    for lane in range(len(events)):
        event = np.uintp(offset + events[lane])
        for field in range(REGION_ROWS - NADIR):
            for z in range(centre):
                found.regional[field, event, z] = work.regions[
                    np.uintp(z * REGION_ROWS + NADIR + field), lane
                ]
        for field in range(len(found.central)):
            found.central[field, event] = work.regions[centre * REGION_ROWS + NADIR + field, lane]
        for k in range(len(layout.tie_ends)):
            found.peak_flow_mw[event, k] = work.ties[k * TIE_ROWS + PEAK_FLOW, lane]


@_compiled
def integrate(
    layout: Layout, clock: Clock, work: Work, given: Floats, events: Ints, offset: int, found: Found
) -> None:
    """Simulate these events of an `EventBatch.matrix`, whose first is `offset` in `found`."""
    for first in range(0, len(events), LANES):
        block = events[first : first + LANES]
        _prepare(layout, work, given, block)
        _integrate_block(layout, clock, work, found.trace)
        _hand_over(layout, work, block, offset, found)
