"""One event's frequency, powers and flows over time, as named columns."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.dynamics.batch import ACCURACY_HZ, Traces
from testbed.dynamics.conversion import to_batch
from testbed.dynamics.event import Event
from testbed.dynamics.simulator import simulate, trace

# The ends of the columns' names.
FREQUENCY, FLOW = "_frequency_hz", "_flow_mw"
RESPONSE, SHED, LOST = "_response_mw", "_shed_mw", "_lost_mw"

_ROWS_PER_S, _ROWS_PER_S_IF_LONG, _LONG_S = 100, 10, 120
_SEARCHED_PER_ROW = 10  # for an extreme at a corner, such as a relay makes
_HZ_DIGITS, _MW_DIGITS = 6, 3  # about what the kernel's single precision holds


class _Column(NamedTuple):
    name: str
    ending: str
    values: Floats


def _rows_per_s(event: Event) -> int:
    return _ROWS_PER_S if event.simulated_s <= _LONG_S else _ROWS_PER_S_IF_LONG


def cells_in_course(event: Event) -> int:
    """About how many."""
    items = event.responders, event.blocks, event.ties, *[event.regions] * 3
    return round(event.simulated_s * _rows_per_s(event) * sum(map(len, items)))


def course(event: Event) -> dict[str, Floats]:
    """At even times, and at each region's nadir or zenith where those would miss it."""
    batch, per_s = to_batch(event), _rows_per_s(event) * _SEARCHED_PER_ROW
    even_s = np.append(np.arange(event.simulated_s * per_s - 1e-6) / per_s, event.simulated_s)
    nadir_s = np.round(simulate(batch).nadir_time_s[0].astype(float), 6).clip(max=even_s[-1])
    rows_s = np.append(even_s[::_SEARCHED_PER_ROW], even_s[-1])
    searched_s = np.union1d(even_s, nadir_s)
    # In the simulator's own steps, so that each relay acts just as it does in the result.
    searched_hz = trace(batch, searched_s, finer=1, frequency_only=True).frequency_hz[0]
    on_rows = np.isin(searched_s, rows_s)
    for hz in (*searched_hz.T, *-searched_hz.T):
        if hz.max() - hz[on_rows].max() > ACCURACY_HZ / 10:
            on_rows[hz.argmax()] = True
    traces = trace(batch, searched_s[on_rows], finer=1)
    return {"time_s": traces.time_s} | _named(list(_columns(event, traces)))


def _columns(event: Event, traces: Traces) -> Iterator[_Column]:
    # In the order that `to_batch` gives the switches.
    counts = np.cumsum([len(event.later_losses), len(event.shedding), len(event.blocks)])
    later_mw, shed_mw, block_mw, tripped_mw = np.split(traces.switch_mw[0].T, counts)
    for region, hz in zip(event.regions, traces.frequency_hz[0].T, strict=True):
        yield _Column(region.name, FREQUENCY, hz)
    for responder, mw in zip(event.responders, traces.response_mw[0].T, strict=True):
        yield _Column(responder.name or f"{responder.region}_responder", RESPONSE, mw)
    for block, mw in zip(event.blocks, block_mw, strict=True):
        yield _Column(block.name or f"{block.region}_block", RESPONSE, -mw)
    losses = [it.region for it in event.later_losses]
    losses += [it.region for it in event.generation_relays]
    for region in event.regions:
        if any(own := [stage.region == region.name for stage in event.shedding]):
            yield _Column(region.name, SHED, -shed_mw[own].sum(axis=0))
        own = [name == region.name for name in losses]
        lost_mw = np.vstack([later_mw, tripped_mw])[np.array(own, bool)].sum(axis=0)
        yield _Column(region.name, LOST, region.disturbance_mw + lost_mw)
    for tie, mw in zip(event.ties, traces.flow_mw[0].T, strict=True):
        yield _Column(f"{tie.start}-{tie.end}", FLOW, mw)


def _named(columns: list[_Column]) -> dict[str, Floats]:
    """Items that share a name are numbered, from the second on."""
    named, seen = {}, Counter[str]()
    for name, ending, values in columns:
        label = name + ending
        while label in named:
            seen[name + ending] += 1
            label = f"{name}_{seen[name + ending] + 1}{ending}"
        digits = _HZ_DIGITS if ending == FREQUENCY else _MW_DIGITS
        named[label] = values.astype(float).round(digits) + 0.0  # never -0.0
    return named
