"""The swing equations, the ties and the responders: one stage of a step, and the equilibrium."""

from typing import NamedTuple

from testbed.dynamics.kernel.block import LaneBlock, RegionRows, ResponderRows
from testbed.dynamics.kernel.code import (
    Lanes,
    Local,
    Scalar,
    clamp,
    floor,
    fma,
    least,
    most,
    size,
    splat,
    steps,
    total,
    when,
    where,
)
from testbed.dynamics.kernel.layout import ResponderLayout
from testbed.dynamics.kernel.packing import count, each

_BISECTIONS = 28  # from nominal frequency down to under a microhertz
_NOT_SUBNORMAL_MW = 1e-20  # keeps a decaying valve out of the numbers that processors are slow at


class Stage(NamedTuple):
    number: int
    step: Scalar
    time_s: Scalar
    span_s: Lanes  # over which its rates act

    @classmethod
    def of(cls, number: int, step: Scalar, start_s: Scalar, step_s: Scalar) -> "Stage":
        time_s = start_s + step_s * (0.0, 0.5, 0.5, 1.0)[number]
        return cls(number, step, time_s, splat(step_s * (0.5, 0.5, 1.0, 1 / 6)[number]))


def from_nominal(block: LaneBlock, region: RegionRows, change_hz: Lanes) -> Lanes:
    return where(block.layout.offset == 1, change_hz + region.initial, change_hz)


def start_steady(block: LaneBlock) -> None:
    """Put every responder into the state that the starting deviation holds it in."""
    for region in each(block.layout.regions):
        own, standing = block.regions[region.number], total()
        is_offset = size(own.initial) > 0  # the others start at rest, whatever their load limits
        for responder in each(region.responders):
            rows = block.responders[responder.number]
            output = where(is_offset, _steady_mw(block, responder, own.initial), 0.0)
            valve = Local(output)
            for _ in when(responder.gate == 1):  # the gate's limits don't hold the valve behind it
                valve.value = _demand(responder, rows, own.initial, splat(0))
                for _ in when(responder.per_load_lag > 0):
                    valve.value = least(valve.value, _load_room(responder, rows, output))
                valve.value = where(is_offset, valve.value, 0.0)
            for state in (rows.valve, rows.turbine):
                state.begin(valve.value)
            for state in (rows.second, rows.temperature):
                state.begin(output)
            rows.standing = output
            standing.value += output
        own.standing = standing.value


def take_stage(block: LaneBlock, stage: Stage) -> None:
    """Evaluate the model's equations once, and move every state on. The first is logged."""
    logged = block.at(stage.step)
    for tie in each(block.layout.ties):
        rows = block.ties[tie.number]
        apart = block.regions[tie.start].hz.now - block.regions[tie.end].hz.now
        rows.flow = fma(apart, rows.damping, rows.pull.now)
        if stage.number == 0:
            logged.ties[tie.number].flow = rows.flow
        rows.pull.advance(apart * rows.stiffness, stage.number, stage.span_s)
    for region in each(block.layout.regions):
        own, export, response = block.regions[region.number], total(), total()
        hz = own.hz.now
        for end in each(region.ends):
            export.value = fma(block.ties[end.tie].flow, end.sign, export.value)
        deviation = from_nominal(block, own, hz)
        for responder in each(region.responders):
            seen = Local(deviation)
            for _ in when(responder.delay_s > 0):
                earlier = _earlier_hz(block, region.number, stage.time_s - responder.delay_s)
                seen.value = from_nominal(block, own, earlier)
            response.value += _respond(block, responder, seen.value, stage)
        for _ in when(block.layout.offset == 1):
            response.value -= own.standing
        demand = fma(own.damping, hz, own.deficit) + export.value
        slope = (response.value - demand) * own.per_inertia
        if stage.number == 0:
            now = logged.regions[region.number]
            now.hz, now.slope, now.response, now.export = hz, slope, response.value, export.value
            for _ in when(count(block.layout.switches) > 0):
                now.response -= own.deficit - own.disturbance
            for _ in when(block.layout.delayed == 1):
                row = block.delay_row(region.number, stage.step)
                block.past[row], block.past[row + 1] = hz, slope
        own.hz.advance(slope, stage.number, stage.span_s)


def _earlier_hz(block: LaneBlock, region: Scalar, time_s: Scalar) -> Lanes:
    """By the cubic between two steps that are past. No step is longer than a delay."""
    step_s = block.grid.step_s
    place = most(time_s / step_s - 1e-9, 0.0)
    first, second = (block.delay_row(region, floor(place) + later) for later in (0, 1))
    part, start = splat(place - floor(place)), block.past[first]
    rise, change = block.past[first + 1] * step_s, block.past[second] - start
    cubic = fma(block.past[second + 1], step_s, rise) - change * 2.0
    return fma(part, fma(part, fma(part, cubic, change - rise - cubic), rise), start)


def _demand(responder: ResponderLayout, rows: ResponderRows, hz: Lanes, held: Lanes) -> Lanes:
    """What a deviation calls for, less what is `held` already."""
    band = responder.deadband_hz
    lacking = Local(fma(rows.gain, clamp(hz, splat(-band), splat(band)) - hz, -held))
    for _ in when(count(responder.curve) > 0):
        share = total()
        for segment in each(responder.curve):
            within = clamp(size(hz) - segment.from_hz, splat(0), splat(segment.width_hz))
            share.value = fma(within, segment.share_per_hz, share.value)
        lacking.value = fma(share.value, where(hz < 0, rows.up, rows.down), -held)
    return lacking.value


def _load_room(responder: ResponderLayout, rows: ResponderRows, temperature: Lanes) -> Lanes:
    """The most that its load limit lets it call for."""
    return fma(rows.load_limit - temperature, responder.load_gain, rows.load_limit)


def _respond(block: LaneBlock, responder: ResponderLayout, hz: Lanes, stage: Stage) -> Lanes:
    """Move one responder on, and give its output."""
    rows, moving = block.responders[responder.number], (stage.number, stage.span_s)
    valve = rows.valve.now
    output, lacking = Local(valve), Local(_demand(responder, rows, hz, valve))
    for _ in when(responder.per_reheat > 0):
        ahead = valve - rows.turbine.now
        output.value = fma(ahead, responder.prompt_share, rows.turbine.now)
        rows.turbine.advance(ahead * responder.per_reheat, *moving)
    for _ in when(responder.gate == 1):
        output.value = clamp(output.value, rows.down, rows.up)
    for _ in when(responder.per_load_lag > 0):
        room = _load_room(responder, rows, rows.temperature.now)
        lacking.value = least(lacking.value, room - valve)
        heating = output.value - rows.temperature.now
        rows.temperature.advance(heating * responder.per_load_lag, *moving)
    for _ in when(responder.per_second_lag > 0):
        ahead = output.value - rows.second.now
        output.value = fma(ahead, responder.second_share, rows.second.now)
        rows.second.advance(ahead * responder.per_second_lag, *moving)
    rate = Local(lacking.value * responder.per_lag)
    for _ in when(responder.ramps == 1):
        rate.value = clamp(rate.value, rows.rate_down, rows.rate_up)
    moved = Local(rows.valve.moved(rate.value, *moving))
    if stage.number == 3:
        moved.value += _NOT_SUBNORMAL_MW
    for _ in when(responder.gate == 0):  # holding the state itself is what prevents wind-up
        moved.value = clamp(moved.value, rows.down, rows.up)
    rows.valve.become(moved.value, stage.number)
    for _ in when(block.layout.traced == 1) if stage.number == 0 else ():
        rows.output = output.value
    return output.value


def settle(block: LaneBlock) -> None:
    """Find each island's equilibrium by bisection; where there is none, nominal frequency."""
    for island in each(block.layout.islands):
        deficit, damping = total(), total()
        for region in each(island.regions):
            deficit.value += block.regions[region.number].deficit
            damping.value += block.regions[region.number].damping
        sign = where(deficit.value < 0, -1.0, 1.0)
        initial = block.regions[block.centre].initial
        low, high = Local(splat(0)), Local(initial * sign + block.layout.nominal_hz)
        for _ in steps(_BISECTIONS):
            fall = (low.value + high.value) * 0.5
            supply = Local(damping.value * fall)
            for region in each(island.regions):
                for responder in each(region.responders):
                    steady = _steady_mw(block, responder, initial - fall * sign)
                    supply.value += (steady - block.responders[responder.number].standing) * sign
            short = supply.value < deficit.value * sign
            low.value, high.value = where(short, fall, low.value), where(short, high.value, fall)
        for region in each(island.regions):
            block.regions[region.number].settled = initial - low.value * sign


def _steady_mw(block: LaneBlock, responder: ResponderLayout, hz: Lanes) -> Lanes:
    rows = block.responders[responder.number]
    called = Local(_demand(responder, rows, hz, splat(0)))
    for _ in when(responder.per_load_lag > 0):
        called.value = least(called.value, rows.load_limit)
    return clamp(called.value, rows.down, rows.up)
