"""Take blocks of events from their inputs, through every step, to what is found in them."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from testbed.dynamics.kernel.block import LaneBlock, RowTable
from testbed.dynamics.kernel.code import (
    Local,
    Memory,
    Scalar,
    least,
    splat,
    steps,
    when,
    where,
    writing,
)
from testbed.dynamics.kernel.equations import Stage, from_nominal, settle, start_steady, take_stage
from testbed.dynamics.kernel.layout import STRETCH_STEPS, TIME, Call, KernelLayout
from testbed.dynamics.kernel.packing import count, each
from testbed.dynamics.kernel.swings import judge_swings
from testbed.dynamics.kernel.switches import NEVER_S, leave_what_lasts, mark_what_is_to_come, switch
from testbed.dynamics.kernel.watching import Stretch, length_of, time_at, watch

# The rows of what is found: each of the first for every region, then the centre's, then the ties'.
REGIONAL = (
    *("nadir", "zenith", "rocof", "nadir_time", "settled", "shed", "triggered", "switching"),
    *("nadir_response", "nadir_export", "mirrored_rocof", "end_slope", "trend"),
)
CENTRAL = "nadir", "rocof", "nadir_time", "swing", "end_slope"


class Arrays(NamedTuple):
    work: Memory
    past: Memory
    given: Memory  # [input, event], as `EventBatch.matrix` has it
    found: Memory  # [row, event]
    trace: Memory  # [step, signal, lane] of the last block


def integrate(layout: KernelLayout, call: Call, arrays: Arrays, fenced: bool) -> None:
    """`fenced` suits a layout of middling size, whose states no longer fit the registers."""
    block = LaneBlock(layout, call, arrays.work, arrays.past)
    for first in steps(call.events, writing.get().lanes):
        _take_in(block, arrays.given, first)
        _prepare(block)
        _step_through(block, arrays.trace, fenced)
        _hand_over(block, arrays.found, first)


def _take_in(block: LaneBlock, given: Memory, first: Scalar) -> None:
    layout, source = block.layout, Local(first)
    for row in steps(block.shares.end):
        block.work[row] = 0.0
    for row in steps(block.past_rows):
        block.past[row] = 0.0

    def fill(table: RowTable[Any], items: Scalar, names: Sequence[str]) -> None:
        for name in names:
            for item in steps(items):
                setattr(table[item], name, given.load(source.value))
                source.value += block.call.events

    fill(block.regions, block.centre, ["energy", "damping", "disturbance"])
    fill(block.responders, layout.responders, ["gain", "up", "down"])
    fill(block.ties, count(layout.ties), ["stiffness", "damping", "prompt_flow"])
    fill(block.switches, count(layout.switches), ["size"])
    fill(block.shares, block.share_count, ["share"])
    for _ in when(layout.limited == 1):
        fill(block.responders, layout.responders, ["rate_up", "rate_down", "load_limit"])
    for _ in when(layout.offset == 1):
        for z in steps(block.centre + 1):
            block.regions[z].initial = given.load(source.value)


def _prepare(block: LaneBlock) -> None:
    layout, total = block.layout, Local(splat(0))
    for z in steps(block.centre):
        total.value += block.regions[z].energy
    for z in steps(block.centre):
        own = block.regions[z]
        own.per_inertia = (layout.nominal_hz * 0.5) / own.energy
        own.weight = own.energy / total.value
        own.deficit = own.disturbance
    for index in steps(2 * count(layout.islands)):
        quarter = block.quarters[index]
        quarter.highest_slope, quarter.lowest_slope = -math.inf, math.inf
    for r in steps(layout.responders):
        rows = block.responders[r]
        rows.down, rows.rate_down = 0.0 - rows.down, 0.0 - rows.rate_down
    for k in steps(count(layout.ties)):
        block.ties[k].stiffness *= 2 * math.pi
    for relay in each(layout.switches):
        block.switches[relay.number].due = where(relay.watches == TIME, relay.delay_s, NEVER_S)
    for _ in when(layout.offset == 1):
        start_steady(block)


def _step_through(block: LaneBlock, trace: Memory, fenced: bool) -> None:
    """Apart, the equations and the watching each keep their numbers in registers."""
    layout, grid = block.layout, block.grid
    for first in steps(grid.steps + 1, STRETCH_STEPS):
        stretch = Stretch(first, least(grid.steps + 1 - first, STRETCH_STEPS))
        for step in stretch.steps():
            time_s, step_s = time_at(grid, step), length_of(grid, step)
            for _ in when(count(layout.switches) > 0):
                switch(block, step, time_s, step_s)
            for stage in range(4):
                take_stage(block, Stage.of(stage, step, time_s, step_s))
                if fenced:  # lifted out of their rows, the states would only be copied about
                    block.work.fence()
            for _ in when(layout.traced == 1):
                _record_outputs(block, trace, step)
        watch(block, stretch)
        for _ in when(layout.traced == 1):
            for step in stretch.steps():
                _record_the_log(block, trace, step)
    for z in steps(block.centre + 1):
        block.regions[z].end_slope = block.at(grid.steps).regions[z].slope
    judge_swings(block)
    for z in steps(block.centre + 1):
        own = block.regions[z]
        own.nadir, own.zenith = (from_nominal(block, own, hz) for hz in (own.nadir, own.zenith))
    leave_what_lasts(block, time_at(grid, grid.steps))
    settle(block)
    mark_what_is_to_come(block)


def _trace_rows(block: LaneBlock, step: Scalar) -> list[Scalar]:
    """Where its regions, responders, ties and switches begin."""
    layout = block.layout
    counts = block.centre, layout.responders, count(layout.ties)
    return list(accumulate(counts, initial=step * (sum(counts) + count(layout.switches))))


def _record_outputs(block: LaneBlock, trace: Memory, step: Scalar) -> None:
    _, responders, _, switches = _trace_rows(block, step)
    for r in steps(block.layout.responders):
        trace[responders + r] = block.responders[r].output
    for s in steps(count(block.layout.switches)):
        trace[switches + s] = block.switches[s].change


def _record_the_log(block: LaneBlock, trace: Memory, step: Scalar) -> None:
    (regions, _, ties, _), now = _trace_rows(block, step), block.at(step)
    for z in steps(block.centre):
        trace[regions + z] = now.regions[z].hz
    for k in steps(count(block.layout.ties)):
        trace[ties + k] = 0.0
    for flows in (block.layout.own_flows, block.layout.shared_flows):
        for tie in each(flows):
            trace[ties + tie.number] = now.ties[tie.number].flow


def _hand_over(block: LaneBlock, found: Memory, first: Scalar) -> None:
    target = Local(first)

    def give(value: Any) -> None:
        found.store(target.value, value)
        target.value += block.call.events

    for name in REGIONAL:
        for z in steps(block.centre):
            give(getattr(block.regions[z], name))
    for name in CENTRAL:
        give(getattr(block.regions[block.centre], name))
    for k in steps(count(block.layout.ties)):
        give(block.ties[k].peak_flow)
