"""Later steps of power: at a set time, or from a relay that watches frequency or its slope."""

from testbed.dynamics.kernel.block import LaneBlock
from testbed.dynamics.kernel.code import (
    Lanes,
    Local,
    Scalar,
    clamp,
    most,
    size,
    splat,
    when,
    where,
)
from testbed.dynamics.kernel.equations import from_nominal
from testbed.dynamics.kernel.layout import FALL, ROCOF, TIME, Relay
from testbed.dynamics.kernel.packing import each

NEVER_S = 1e9


def switch(block: LaneBlock, step: Scalar, time_s: Scalar, step_s: Scalar) -> None:
    """Run the relays, and set each region's mean deficit over the step that starts at `time_s`."""
    _without_switches(block)
    for relay in each(block.layout.switches):
        rows = block.switches[relay.number]
        for _ in when(relay.watches != TIME):
            signal = _signal(block, relay, step)
            since = (signal - relay.threshold) / (signal - rows.last_signal)
            fires = (time_s + relay.delay_s) - since * block.grid.step_s
            picked_up = where(rows.due < NEVER_S, rows.due, fires)
            pending = where(signal > relay.threshold, picked_up, NEVER_S)
            rows.due, rows.last_signal = where(rows.due < time_s, rows.due, pending), signal
        middle_s = (time_s + step_s * 0.5) - rows.due
        share = Local(_part(middle_s - relay.ramp_s * 0.5, most(step_s, relay.ramp_s)))
        for _ in when(relay.hold_s > 0):
            share.value *= 1.0 - _part(middle_s - (relay.ramp_s + relay.hold_s), step_s)
        rows.change = rows.size * share.value
        block.regions[relay.region].deficit += rows.change


def leave_what_lasts(block: LaneBlock, time_s: Scalar) -> None:
    """Of the switches that have acted by then, for the equilibrium."""
    _without_switches(block)
    for relay in each(block.layout.switches):
        rows, region = block.switches[relay.number], block.regions[relay.region]
        change = where(rows.due < time_s, rows.size, 0.0) * where(relay.hold_s > 0, 0.0, 1.0)
        region.deficit += change
        for _ in when(relay.watches != TIME):
            is_late = rows.due + (relay.ramp_s + relay.hold_s) > time_s * 0.5
            region.switching = where(
                rows.due < NEVER_S, where(is_late, 1.0, region.switching), region.switching
            )
        for _ in when(relay.sheds == 1):
            region.shed -= change
        for _ in when((relay.sheds == 0) & (relay.watches != TIME)):
            region.triggered -= change


def mark_what_is_to_come(block: LaneBlock) -> None:
    """A relay that has not acted is still to, if frequency settles beyond its threshold."""
    for relay in each(block.layout.switches):
        rows, region = block.switches[relay.number], block.regions[relay.region]
        for _ in when((relay.watches != TIME) & (relay.watches != ROCOF)):
            waiting = where(rows.due < NEVER_S, 0.0, size(rows.size))
            coming = where(_deviation(block, relay, region.settled) > relay.threshold, waiting, 0.0)
            region.switching = where(coming > 0, 1.0, region.switching)


def _without_switches(block: LaneBlock) -> None:
    for region in each(block.layout.regions):
        block.regions[region.number].deficit = block.regions[region.number].disturbance


def _part(past_middle_s: Lanes, span_s: Scalar) -> Lanes:
    return clamp(past_middle_s * (1.0 / span_s) + 0.5, splat(0), splat(1))


def _deviation(block: LaneBlock, relay: Relay, hz: Lanes) -> Lanes:
    """Toward its threshold. A relay that the start had passed has acted already, and sees none."""
    sign = where(relay.watches == FALL, -1.0, 1.0)
    seen = Local(hz * sign)
    for _ in when(block.layout.offset == 1):
        has_acted = block.regions[relay.region].initial * sign > relay.threshold
        seen.value = where(has_acted, 0.0, seen.value)
    return seen.value


def _signal(block: LaneBlock, relay: Relay, step: Scalar) -> Lanes:
    """A magnitude. A RoCoF relay has the event's window, and sees a rise as it sees a fall."""
    region, window = block.regions[relay.region], block.grid.window_steps
    signal = Local(_deviation(block, relay, from_nominal(block, region, region.hz.now)))
    for _ in when(relay.watches == ROCOF):
        before = block.at(step - most(window, 1)).regions[relay.region].hz
        signal.value = size(region.hz.now - before) * (1.0 / (most(window, 1) * block.grid.step_s))
    return signal.value
