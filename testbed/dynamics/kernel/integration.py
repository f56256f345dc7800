"""Take blocks of events from their inputs, through every step, to what is found in them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from testbed.dynamics.kernel.block import Block, Table
from testbed.dynamics.kernel.code import (
    Memory,
    Scalar,
    Variable,
    splat,
    steps,
    when,
    where,
    writing,
)
from testbed.dynamics.kernel.equations import Stage, settle, take_stage
from testbed.dynamics.kernel.layout import TIME, Call, Layout
from testbed.dynamics.kernel.packing import count, each
from testbed.dynamics.kernel.swings import judge_swings, watch_swings
from testbed.dynamics.kernel.switches import NEVER_S, leave_what_lasts, switch
from testbed.dynamics.kernel.watching import Moment, watch

# The rows of what is found: each of the first for every region, then the centre's, then the ties'.
REGIONAL = (
    *("nadir", "zenith", "rocof", "nadir_time", "settled", "shed", "triggered", "switching"),
    *("nadir_response", "nadir_export", "mirrored_rocof", "trend"),
)
CENTRAL = "nadir", "rocof", "nadir_time", "swing"


class Arrays(NamedTuple):
    work: Memory
    past: Memory
    given: Memory  # [input, event], as `EventBatch.matrix` has it
    found: Memory  # [row, event]
    trace: Memory  # [step, signal, lane] of the last block


def integrate(layout: Layout, call: Call, arrays: Arrays) -> None:
    block = Block(layout, call, arrays.work, arrays.past)
    for first in steps(call.events, writing.get().lanes):
        _take_in(block, arrays.given, first)
        _prepare(block)
        _step_through(block, arrays.trace)
        _hand_over(block, arrays.found, first)


def _take_in(block: Block, given: Memory, first: Scalar) -> None:
    layout, source = block.layout, Variable(first)
    for row in steps(block.switches.end):
        block.work[row] = 0.0
    for row in steps(block.window_row(block.centre + 1, 0)):
        block.past[row] = 0.0

    def fill(table: Table[Any], items: Scalar, names: Sequence[str]) -> None:
        for name in names:
            for item in steps(items):
                setattr(table[item], name, given.load(source.value))
                source.value += block.call.events

    fill(block.regions, block.centre, ["energy", "damping", "disturbance"])
    fill(block.responders, layout.responders, ["gain", "up", "down"])
    fill(block.ties, count(layout.ties), ["stiffness", "damping", "prompt_flow"])
    fill(block.switches, count(layout.switches), ["size"])
    for _ in when(layout.limited == 1):
        fill(block.responders, layout.responders, ["rate_up", "rate_down", "load_limit"])


def _prepare(block: Block) -> None:
    layout, total = block.layout, Variable(splat(0))
    for z in steps(block.centre):
        total.value += block.regions[z].energy
    for z in steps(block.centre):
        own = block.regions[z]
        own.per_inertia, own.weight = (
            (layout.nominal_hz * 0.5) / own.energy,
            own.energy / total.value,
        )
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
    for _ in when(layout.delayed == 1):
        for row in steps(2 * block.centre * block.clock.remembered_steps):
            block.past[block.delay_row(0, 0) + row] = 0.0


def _step_through(block: Block, trace: Memory) -> None:
    layout, clock, ring, since_s = block.layout, block.clock, Variable(0), Variable(0.0)
    step_s, last_step_s, last = clock.step_s, clock.last_step_s, clock.steps
    end_s = (last - 1) * step_s + last_step_s
    for step in steps(last + 1):
        own_s = where(step >= last - 1, last_step_s, step_s)
        time_s = where(step == last, end_s, step * step_s)
        for _ in when(count(layout.switches) > 0):
            switch(block, ring.value, time_s, own_s)
        take_stage(block, Stage.of(0, time_s, own_s))
        watch(block, Moment(step, ring.value, time_s, since_s.value))
        for _ in when(2 * step >= last):
            watch_swings(block, where(4 * step > 3 * last, 1, 0))
        for _ in when(layout.traced == 1):
            _record(block, trace, step)
        for stage in (1, 2, 3):
            take_stage(block, Stage.of(stage, time_s, own_s))
        ring.value = where(ring.value < clock.window_steps, ring.value + 1, 0)
        since_s.value = own_s
    judge_swings(block)
    leave_what_lasts(block, end_s)
    settle(block)


def _record(block: Block, trace: Memory, step: Scalar) -> None:
    responders, ties = block.layout.responders, count(block.layout.ties)
    switches = count(block.layout.switches)
    row = step * (block.centre + responders + ties + switches)
    for z in steps(block.centre):
        trace[row + z] = block.regions[z].hz.start
    for r in steps(responders):
        trace[row + block.centre + r] = block.responders[r].output
    for k in steps(ties):
        trace[row + block.centre + responders + k] = block.ties[k].last_flow
    for s in steps(switches):
        trace[row + block.centre + responders + ties + s] = block.switches[s].change


def _hand_over(block: Block, found: Memory, first: Scalar) -> None:
    target = Variable(first)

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
