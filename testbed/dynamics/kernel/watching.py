"""Follow each event's extremes between its steps: of frequency, of its slope, and of the flows."""

from typing import NamedTuple

from testbed.dynamics.kernel.block import Block, RegionRows, TieRows
from testbed.dynamics.kernel.code import (
    Lanes,
    Scalar,
    Variable,
    anywhere,
    clamp,
    fma,
    least,
    most,
    size,
    splat,
    total,
    when,
    where,
)
from testbed.dynamics.kernel.packing import count, each

_OVERSHOOT = 0.15  # a cubic leaves its ends' range by at most 4/27 of its ends' summed rises


class Moment(NamedTuple):
    """The start of a step."""

    step: Scalar
    ring: Scalar  # its place in the RoCoF's window
    time_s: Scalar
    since_s: Scalar  # the length of the step before


class _Cubic(NamedTuple):
    """A step's interpolant. A rise is a slope times the step."""

    start: Lanes
    rise: Lanes
    end: Lanes
    end_rise: Lanes

    def reach(self) -> tuple[Lanes, Lanes]:
        rises = size(self.rise) + size(self.end_rise)
        low, high = least(self.start, self.end), most(self.start, self.end)
        return fma(rises, -_OVERSHOOT, low), fma(rises, _OVERSHOOT, high)

    def turning_point(self) -> tuple[Lanes, Lanes]:
        """Where in the step (0 to 1) the slope is nearest zero, and the value there.

        Any point of the interpolant is a fair candidate for an extreme, turn or no turn.
        """
        start, rise, end, end_rise = self
        at, change = clamp(rise / (rise - end_rise), splat(0), splat(1)), end - start
        cubic = fma(change, -2.0, rise + end_rise)
        value = fma(at, fma(at, fma(at, cubic, change - rise - cubic), rise), start)
        return at, clamp(value, *self.reach())


def watch(block: Block, moment: Moment) -> None:
    """Once the step's first stage has given the slopes."""
    layout, centre = block.layout, block.regions[block.centre]
    mean, mean_slope, apart = total(), total(), Variable(splat(0))
    for region in each(layout.regions):
        own = block.regions[region.number]
        mean.value = fma(own.weight, own.hz.start, mean.value)
        mean_slope.value = fma(own.weight, own.slope, mean_slope.value)
    for region in each(layout.regions):
        own = block.regions[region.number]
        apart.value = most(size(own.slope - mean_slope.value), apart.value)
        _watch_extremes(own, own.hz.start, own.slope, moment, with_powers=True)
        _watch_rocof(block, region.number, own.hz.start, own.slope, moment)
        for _ in when(layout.delayed == 1):
            row = block.delay_row(region.number, moment.step)
            block.past[row], block.past[row + 1] = own.hz.start, own.slope
    centre.swing = most(apart.value * moment.time_s, centre.swing)
    _watch_extremes(centre, mean.value, mean_slope.value, moment, with_powers=False)
    _watch_rocof(block, block.centre, mean.value, mean_slope.value, moment)
    _watch_flows(block, moment.since_s)


def _watch_extremes(
    rows: RegionRows, now: Lanes, slope: Lanes, moment: Moment, with_powers: bool
) -> None:
    cubic = _Cubic(rows.last_hz, rows.last_slope * moment.since_s, now, slope * moment.since_s)
    (low, high), nadir = cubic.reach(), rows.nadir
    for _ in when(anywhere(low < nadir) | anywhere(rows.zenith < high)):
        part, turn = cubic.turning_point()
        rows.zenith = most(most(turn, now), rows.zenith)
        part, lowest = where(turn < now, part, 1.0), least(turn, now)
        rows.nadir, deeper = least(lowest, nadir), lowest < nadir
        time_s = fma(part - 1.0, moment.since_s, moment.time_s)
        rows.nadir_time = where(deeper, time_s, rows.nadir_time)
        if with_powers:
            response = fma(part, rows.response - rows.last_response, rows.last_response)
            export = fma(part, rows.export - rows.last_export, rows.last_export)
            rows.nadir_response = where(deeper, response, rows.nadir_response)
            rows.nadir_export = where(deeper, export, rows.nadir_export)
    if with_powers:
        rows.last_response, rows.last_export = rows.response, rows.export
    rows.last_hz, rows.last_slope = now, slope


def _watch_rocof(block: Block, region: Scalar, now: Lanes, slope: Lanes, moment: Moment) -> None:
    rows, clock = block.regions[region], block.clock
    window, fall = clock.window_steps, Variable(slope)
    at_the_end = moment.step == clock.steps
    block.past[block.window_row(region, moment.ring)] = now
    for _ in when(moment.step >= window):
        for _ in when(window > 0):
            oldest = where(moment.ring < window, moment.ring + 1, 0)
            past = Variable(block.past[block.window_row(region, oldest)])
            for _ in when(at_the_end):
                # The ring no longer holds the point before; extend the line from the point after.
                after = block.past[block.window_row(region, where(oldest < window, oldest + 1, 0))]
                past.value -= (after - past.value) * (1.0 - clock.last_step_s / clock.step_s)
            fall.value = (now - past.value) * (1.0 / (window * clock.step_s))
        # A parabola needs even steps, and overshoots at a switch's corner.
        even = (moment.step < clock.steps) | (clock.last_step_s == clock.step_s)
        refine = even & (moment.step >= window + 2) & (count(block.layout.switches) == 0)
        falls = fall.value, rows.last_fall, rows.earlier_fall
        rows.rocof = _steepest(rows.rocof, falls, refine)
        for _ in when(block.layout.rising == 1):
            rises = tuple(-each for each in falls)
            rows.mirrored_rocof = _steepest(rows.mirrored_rocof, rises, refine)
        rows.last_fall, rows.earlier_fall = falls[:2]


def _steepest(known: Lanes, falls: tuple[Lanes, ...], refine: Scalar) -> Lanes:
    """The steepest fall so far, refined by a parabola through its last three values."""
    fall, last, earlier = falls
    steepest, bend = Variable(least(fall, known)), fma(last, -2.0, fall + earlier)
    low = fma(size(bend), -0.125, least(least(fall, last), earlier))
    for _ in when(anywhere(low < steepest.value) & refine):
        tilt = (fall - earlier) * 0.5
        part = clamp(-tilt / bend, splat(-1), splat(1))
        turn = fma(part, fma(part * 0.5, bend, tilt), last)
        steepest.value = least(most(turn, low), steepest.value)
    return steepest.value


def _flow_rate(block: Block, number: Scalar) -> Lanes:
    tie, rows = block.layout.ties[number], block.ties[number]
    start, end = block.regions[tie.start], block.regions[tie.end]
    pulling = (start.hz.start - end.hz.start) * rows.stiffness
    return fma(start.slope - end.slope, rows.damping, pulling)


def _watch_flows(block: Block, step_s: Scalar) -> None:
    layout = block.layout
    for tie in each(layout.own_flows):
        rows = block.ties[tie.number]
        _watch_flow(rows, rows.flow, _flow_rate(block, tie.number), step_s)
    for _ in when(count(layout.shared_flows) > 0):
        for region in each(layout.regions):
            rate = total()
            for end in each(region.ends):
                rate.value = fma(_flow_rate(block, end.tie), end.sign, rate.value)
            block.regions[region.number].export_rate = rate.value
    for tie in each(layout.shared_flows):
        flow, rate = total(), total()
        for region in each(layout.regions):
            own = block.regions[region.number]
            share = splat(block.call.export_shares[tie.number * block.centre + region.number])
            flow.value = fma(own.export, share, flow.value)
            rate.value = fma(own.export_rate, share, rate.value)
        _watch_flow(block.ties[tie.number], flow.value, rate.value, step_s)


def _watch_flow(rows: TieRows, swung: Lanes, rate: Lanes, step_s: Scalar) -> None:
    flow = swung + rows.prompt_flow
    cubic = _Cubic(rows.last_flow, rows.last_rate * step_s, flow, rate * step_s)
    low, high = cubic.reach()
    for _ in when(anywhere(rows.peak_flow < most(high, -low))):
        turn = cubic.turning_point()[1]
        rows.peak_flow = most(most(size(turn), size(flow)), rows.peak_flow)
    rows.last_flow, rows.last_rate = flow, rate
