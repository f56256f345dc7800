"""Follow each event's extremes between its steps: of frequency, of its slope, and of the flows.

Most stretches hold no new extreme. A glance at their range shows that, and they are passed over.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from testbed.dynamics.kernel import code
from testbed.dynamics.kernel.block import LaneBlock, Logged
from testbed.dynamics.kernel.code import (
    Lanes,
    Local,
    Scalar,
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
from testbed.dynamics.kernel.layout import TimeGrid
from testbed.dynamics.kernel.packing import count, each
from testbed.dynamics.kernel.swings import watch_swings

_OVERSHOOT = 0.15  # a cubic leaves its ends' range by at most 4/27 of its ends' summed rises
_BENDING = 0.125  # and a parabola its three points' by this share of their second difference
_TWICE = 2.01  # with room for rounding

Signal = Callable[[Logged], tuple[Lanes, Lanes]]  # a value and its slope
Extent = Callable[[Lanes, Lanes], Lanes]  # how far a range, from low to high, goes one way


class Stretch(NamedTuple):
    """Steps that have been logged, and not yet watched."""

    first: Scalar
    length: Scalar

    def steps(self) -> Iterator[Scalar]:
        return (self.first + later for later in code.steps(self.length))


def time_at(grid: TimeGrid, step: Scalar) -> Scalar:
    end_s = (grid.steps - 1) * grid.step_s + grid.last_step_s
    return where(step == grid.steps, end_s, step * grid.step_s)


def length_of(grid: TimeGrid, step: Scalar) -> Scalar:
    return where(step >= grid.steps - 1, grid.last_step_s, grid.step_s)


def _since_s(grid: TimeGrid, step: Scalar) -> Scalar:
    return where(step == 0, 0.0, length_of(grid, step - 1))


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


def watch(block: LaneBlock, stretch: Stretch) -> None:
    last = block.grid.steps
    for step in stretch.steps():
        now = block.at(step)
        _log_the_centre(block, now, time_at(block.grid, step))
        _log_the_flows(block, now)
        for _ in when(2 * step >= last):
            watch_swings(block, now, where(4 * step > 3 * last, 1, 0))
    for region in code.steps(block.centre + 1):
        _watch_extremes(block, region, stretch)
        _watch_rocof(block, region, stretch)
    for flows in (block.layout.own_flows, block.layout.shared_flows):
        for tie in each(flows):
            _watch_flow(block, tie.number, stretch)


def _log_the_centre(block: LaneBlock, now: Logged, time_s: Scalar) -> None:
    hz, slope, apart = total(), total(), Local(splat(0))
    for region in each(block.layout.regions):
        weight, own = block.regions[region.number].weight, now.regions[region.number]
        hz.value, slope.value = fma(weight, own.hz, hz.value), fma(weight, own.slope, slope.value)
    for region in each(block.layout.regions):
        apart.value = most(size(now.regions[region.number].slope - slope.value), apart.value)
    logged, rows = now.regions[block.centre], block.regions[block.centre]
    logged.hz, logged.slope = hz.value, slope.value
    rows.swing = most(apart.value * time_s, rows.swing)


def _log_the_flows(block: LaneBlock, now: Logged) -> None:
    layout = block.layout

    def pulling_rate(number: Scalar) -> Lanes:
        tie, rows = layout.ties[number], block.ties[number]
        start, end = now.regions[tie.start], now.regions[tie.end]
        return fma(start.slope - end.slope, rows.damping, (start.hz - end.hz) * rows.stiffness)

    def log(number: Scalar, swung: Lanes, rate: Lanes) -> None:
        own = now.ties[number]
        own.flow, own.rate = swung + block.ties[number].prompt_flow, rate

    for tie in each(layout.own_flows):
        log(tie.number, now.ties[tie.number].flow, pulling_rate(tie.number))
    for _ in when(count(layout.shared_flows) > 0):
        for region in each(layout.regions):
            rate = total()
            for end in each(region.ends):
                rate.value = fma(pulling_rate(end.tie), end.sign, rate.value)
            block.regions[region.number].export_rate = rate.value
    for tie in each(layout.shared_flows):
        flow, rate = total(), total()
        for region in each(layout.regions):
            share = block.shares[region.number * count(layout.ties) + tie.number].share
            flow.value = fma(now.regions[region.number].export, share, flow.value)
            rate.value = fma(block.regions[region.number].export_rate, share, rate.value)
        log(tie.number, flow.value, rate.value)


class _Glance:
    """The range of a signal's logged values over a stretch."""

    def __init__(self, block: LaneBlock, signal: Signal, stretch: Stretch) -> None:
        self._block, self._signal, self._stretch = block, signal, stretch
        value, slope = signal(block.at(stretch.first - 1))
        low, high, steepest = Local(value), Local(value), Local(size(slope))
        for step in stretch.steps():
            value, slope = signal(block.at(step))
            low.value, high.value = least(value, low.value), most(value, high.value)
            steepest.value = most(size(slope), steepest.value)
        self._low, self._high = low.value, high.value
        # No step's own cubic reaches further.
        self._beyond = steepest.value * (_TWICE * _OVERSHOOT * block.grid.step_s)

    def rivals(self, known: Lanes, extent: Extent) -> Iterator[tuple[Scalar, _Cubic]]:
        """The steps that may hold the stretch's extreme, if that may pass what is `known`."""
        block, reach = self._block, (self._low - self._beyond, self._high + self._beyond)
        for _ in when(anywhere(known < extent(*reach))):
            logged = most(extent(self._low, self._high), known)
            for step in self._stretch.steps():
                (start, slope), (end, end_slope) = (
                    self._signal(block.at(step - n)) for n in (1, 0)
                )
                since_s = _since_s(block.grid, step)
                cubic = _Cubic(start, slope * since_s, end, end_slope * since_s)
                for _ in when(anywhere(logged <= extent(*cubic.reach()))):
                    yield step, cubic


def _watch_extremes(block: LaneBlock, region: Scalar, stretch: Stretch) -> None:
    rows, grid = block.regions[region], block.grid
    glance = _Glance(block, lambda at: (at.regions[region].hz, at.regions[region].slope), stretch)
    for _, cubic in glance.rivals(rows.zenith, lambda _, high: high):
        rows.zenith = most(most(cubic.turning_point()[1], cubic.end), rows.zenith)
    for step, cubic in glance.rivals(-rows.nadir, lambda low, _: -low):
        part, turn = cubic.turning_point()
        part, lowest = where(turn < cubic.end, part, 1.0), least(turn, cubic.end)
        rows.nadir, deeper = least(lowest, rows.nadir), lowest < rows.nadir
        time_s = fma(part - 1.0, _since_s(grid, step), time_at(grid, step))
        rows.nadir_time = where(deeper, time_s, rows.nadir_time)
        before, now = (block.at(step - ago).regions[region] for ago in (1, 0))
        response = fma(part, now.response - before.response, before.response)
        export = fma(part, now.export - before.export, before.export)
        rows.nadir_response = where(deeper, response, rows.nadir_response)
        rows.nadir_export = where(deeper, export, rows.nadir_export)


def _watch_flow(block: LaneBlock, tie: Scalar, stretch: Stretch) -> None:
    rows = block.ties[tie]
    glance = _Glance(block, lambda at: (at.ties[tie].flow, at.ties[tie].rate), stretch)
    for _, cubic in glance.rivals(rows.peak_flow, lambda low, high: most(high, -low)):
        turn = cubic.turning_point()[1]
        rows.peak_flow = most(most(size(turn), size(cubic.end)), rows.peak_flow)


def _watch_rocof(block: LaneBlock, region: Scalar, stretch: Stretch) -> None:
    rows, grid, rising = block.regions[region], block.grid, block.layout.rising == 1
    window = grid.window_steps
    per_window = splat(1.0 / (most(window, 1) * grid.step_s))

    def hz(step: Scalar) -> Lanes:
        return block.at(step).regions[region].hz

    def fall(step: Scalar) -> Lanes:
        mean = (hz(step) - hz(step - window)) * per_window
        return where(window > 0, mean, block.at(step).regions[region].slope)

    low, high = Local(fall(stretch.first)), Local(fall(stretch.first))
    for step in Stretch(stretch.first - 2, stretch.length + 2).steps():
        low.value, high.value = least(fall(step), low.value), most(fall(step), high.value)
    beyond = (high.value - low.value) * (_TWICE * _BENDING)
    is_uneven = (stretch.first + stretch.length > grid.steps) & (grid.last_step_s != grid.step_s)
    may_rise = anywhere(-(high.value + beyond) < rows.mirrored_rocof) & rising
    for _ in when(anywhere(low.value - beyond < rows.rocof) | may_rise | is_uneven):
        for step in stretch.steps():
            for _ in when(step >= window):
                falls = Local(fall(step)), fall(step - 1), fall(step - 2)
                is_short = is_uneven & (step == grid.steps)
                for _ in when(is_short & (window > 0)):  # its window opens between two steps
                    early = hz(step - window + 1) - hz(step - window)
                    falls[0].value += early * (1.0 - grid.last_step_s / grid.step_s) * per_window
                # A parabola needs even steps, and overshoots at a switch's corner.
                even = (step < grid.steps) | (grid.last_step_s == grid.step_s)
                refine = even & (step >= window + 2) & (count(block.layout.switches) == 0)
                latest = falls[0].value, *falls[1:]
                rows.rocof = _steepest(rows.rocof, latest, refine)
                for _ in when(rising):
                    rises = tuple(-each for each in latest)
                    rows.mirrored_rocof = _steepest(rows.mirrored_rocof, rises, refine)


def _steepest(known: Lanes, falls: tuple[Lanes, ...], refine: Scalar) -> Lanes:
    """The steepest fall so far, refined by a parabola through its last three values."""
    fall, last, earlier = falls
    steepest, bend = Local(least(fall, known)), fma(last, -2.0, fall + earlier)
    low = fma(size(bend), -_BENDING, least(least(fall, last), earlier))
    for _ in when(anywhere(low < steepest.value) & refine):
        tilt = (fall - earlier) * 0.5
        part = clamp(-tilt / bend, splat(-1), splat(1))
        turn = fma(part, fma(part * 0.5, bend, tilt), last)
        steepest.value = least(most(turn, low), steepest.value)
    return steepest.value
