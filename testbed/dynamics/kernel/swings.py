"""Whether an event's swings are dying, lasting or growing as its simulated time ends."""

from testbed.dynamics.kernel.block import LaneBlock, Logged
from testbed.dynamics.kernel.code import (
    Local,
    Scalar,
    fma,
    least,
    most,
    size,
    total,
    when,
    where,
)
from testbed.dynamics.kernel.packing import each

DYING, LASTING, GROWING = range(3)
# Shares of the quarter before, in amplitude. A dying swing can hide a growing one for a while.
_LASTS, _GROWS = 0.95, 1.005
_LEAST_SWING_HZ_PER_S = 1e-3  # at one swing a second, less than the simulator's accuracy


def watch_swings(block: LaneBlock, now: Logged, quarter: Scalar) -> None:
    """The energy is that of the differentiated equations, in (Hz/s)².

    It knows no equilibrium, and modes that beat against each other leave it constant.
    """
    per_inertia: Scalar = block.regions[0].weight * block.regions[0].per_inertia  # of all together
    for island in each(block.layout.islands):
        weight, moment, energy = (total() for _ in range(3))
        for region in each(island.regions):
            own, slope = block.regions[region.number], now.regions[region.number].slope
            weight.value += own.weight
            moment.value += own.weight * slope
            energy.value = fma(own.weight * slope, slope, energy.value)
        for tie in each(island.ties):
            apart = now.regions[tie.start].hz - now.regions[tie.end].hz
            pull = block.ties[tie.number].stiffness * per_inertia
            energy.value = fma(pull * apart, apart, energy.value)
        rows, share = block.quarters[2 * island.number + quarter], 1.0 / weight.value
        slope = moment.value * share
        rows.energy = most(energy.value * share - slope * slope, rows.energy)
        rows.highest_slope = most(slope, rows.highest_slope)
        rows.lowest_slope = least(slope, rows.lowest_slope)


def judge_swings(block: LaneBlock) -> None:
    """Set the last quarter against the one before. A drift widens one side, and a swing both."""
    for island in each(block.layout.islands):
        early, late = (block.quarters[2 * island.number + quarter] for quarter in (0, 1))
        between = where(early.energy * _LASTS**2 < late.energy, LASTING, DYING)
        between = where(early.energy * _GROWS**2 < late.energy, GROWING, between)
        between = where(late.energy < _LEAST_SWING_HZ_PER_S**2, DYING, between)

        high, low = early.highest_slope, early.lowest_slope
        top, bottom = late.highest_slope, late.lowest_slope
        common = where((high - low) * _LASTS < top - bottom, LASTING, DYING)
        widening = least(top - high, low - bottom) * 2.0
        common = where(size(high - low) * (_GROWS - 1) < widening, GROWING, common)
        common = where(top - bottom < 2 * _LEAST_SWING_HZ_PER_S, DYING, common)

        for region in each(island.regions):
            own, trend = block.regions[region.number], Local(most(between, common))
            for _ in when(block.layout.rising == 1):  # a rise that goes on needs a longer look too
                last = block.at(block.grid.steps).regions[region.number]
                at_its_top = where(last.hz < own.zenith, DYING, LASTING)
                rising = where(last.slope < _LEAST_SWING_HZ_PER_S, DYING, at_its_top)
                trend.value = most(trend.value, rising)
            own.trend = trend.value + own.hz.now * 0.0
