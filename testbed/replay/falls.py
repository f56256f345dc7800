"""The chance that an event falls past some depths, over the frequency that it starts from.

Depth is simulated at some starts, and taken as linear between them. The distribution of the starts
is then integrated exactly, and a segment is halved for as long as its curvature could matter.
Nothing assumes that a lower start falls further: with blocks and relays it may not.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.system import System
from testbed.network.coupling import spread
from testbed.operation.aftermath import Aftermath
from testbed.replay.losses import LossSetups
from testbed.replay.probing import batch_labels
from testbed.replay.setup import slot_errors, slot_events
from testbed.security.indicators import NADIR, ROCOF
from testbed.security.limits import Limits
from testbed.security.violations import Outcome
from testbed.uncertainty.model import Draws
from testbed.uncertainty.starts import Starts

# A switch can make a dip that lies wholly between two starts, where no curvature shows it.
_FIRST_SEGMENTS, _FIRST_SEGMENTS_WITH_SWITCHES = 4, 32
_FINEST_SEGMENTS = 2**13  # a jump is placed to 0.0015 standard deviations
_TOLERANCE = 0.005  # of a batch's falls past a threshold, for all its segments' doubts together
_CURVE_TOLERANCE = 0.02  # of the span: the curvature that is left anywhere, for the other depths
_DEEPEST_COLLAPSES = 1.5  # beyond a collapse a depth means nothing, and is not worth refining

Simulate = Callable[[Ints, Floats], Floats]  # from events and their starts to [event, region] Hz


class Depths(NamedTuple):
    hz: Floats  # rising
    asked: Ints  # the places of the thresholds; the others only draw the curve


class Segments(NamedTuple):
    """Stretches of the start, each of one event."""

    event: Ints
    start_hz: Floats  # [end, segment]
    depth_hz: Floats  # [end, segment, region]
    error_hz: Floats  # [segment, region], how far the depth may be from linear

    def at(self, kept: Bools | slice) -> "Segments":
        event, start_hz, depth_hz, error_hz = self
        return Segments(event[kept], start_hz[:, kept], depth_hz[:, kept], error_hz[kept])


def fall_chances(
    system: System,
    after: Aftermath,
    setups: LossSetups,
    weights: Floats,
    errors: Draws,
    error_scale: float,
    starts: Starts,
    depths: Depths,
) -> Iterator[tuple[Ints, Floats]]:
    """Some of the pairs at a time, with their chances, [pair, sample, region, depth].

    `errors` are [sample, slot, region] for the slots of `after`. `weights` say how much each pair
    matters, and one with none is passed over.
    """
    case, samples = system.case, len(errors.step_mw)
    limits, counted = _judging_only_depth(Limits.of(case.spec), depths), np.flatnonzero(weights)
    labels = batch_labels(case, setups.setup, setups.losses)[counted]
    for label in np.unique(labels):
        pairs = counted[labels == label]
        own, (which, days) = (
            setups.setup.at(pairs),
            np.indices((len(pairs), samples)).reshape(2, -1),
        )
        rows, losses = setups.slots[pairs][which] - setups.slots[0], setups.losses[pairs][which]
        by_event, drawn = own.for_events(which), (errors.error_mw, errors.step_mw)
        met = slot_errors(case, by_event, drawn[0][days, rows], drawn[1][days, rows], error_scale)
        batch = slot_events(system, own, met.error_mw, met.step_mw, which=which).batch
        simulate = partial(_depths_hz, batch, after, rows, losses, by_event.coupling.shares, limits)
        count = first_segments(system, starts)
        chances = _integrate(simulate, weights[pairs][which], starts, depths, count)
        yield pairs, chances.reshape(len(pairs), samples, *chances.shape[1:])


def first_segments(system: System, starts: Starts) -> int:
    """Each event is simulated from one start more than this, at least."""
    if not starts.span_hz:
        return 0
    has_switches = system.structure.switches or system.structure.blocks
    return _FIRST_SEGMENTS_WITH_SWITCHES if has_switches else _FIRST_SEGMENTS


def _judging_only_depth(limits: Limits, depths: Depths) -> list[Limits]:
    """An event is followed further only while it keeps its limits, so these are its thresholds."""
    each_hz = *depths.hz[depths.asked].tolist(), limits.collapse_hz
    return [replace(limits, stated=((NADIR, hz), (ROCOF, np.inf))) for hz in each_hz]


def _depths_hz(
    batch: EventBatch,
    after: Aftermath,
    rows: Ints,
    losses: Ints,
    shares: Floats,
    limits: list[Limits],
    events: Ints,
    start_hz: Floats,
) -> Floats:
    """As under `security.prefault_hz`, but each event from a start of its own."""
    own, lost_mw = (
        batch.subset(events),
        after.lost_response_at(rows[events], losses[events], start_hz),
    )
    deficit_mw = (own.disturbance_mw + spread(lost_mw, shares[events])).astype(np.float32)
    own = replace(own, initial_hz=start_hz[:, None], disturbance_mw=deficit_mw)
    depth_hz = Outcome.simulate(own, *limits).depth_hz(limits[0]).astype(float)
    return depth_hz.clip(max=_DEEPEST_COLLAPSES * limits[0].collapse_hz)


def _integrate(
    simulate: Simulate, weights: Floats, starts: Starts, depths: Depths, count: int
) -> Floats:
    """[event, region, depth]"""
    events = np.arange(len(weights))
    if not count:
        return 1.0 * (simulate(events, 0 * weights + starts.lowest_hz)[..., None] > depths.hz)
    pending, asked_hz = _evenly(simulate, events, starts, count), depths.hz[depths.asked]
    chances = np.zeros((len(events), pending.error_hz.shape[1], len(depths.hz)))
    settled = np.zeros(chances[0, :, : len(asked_hz)].shape)  # the weighted falls that are final
    while len(pending.event):
        weight = weights[pending.event]
        least, found, most = (
            _mass(starts, pending, asked_hz, sign * pending.error_hz) for sign in (-1, 0, 1)
        )
        allowed = _TOLERANCE * (settled + np.tensordot(weight, found, 1)) / len(events)
        halve = np.asarray(((most - least) * weight[:, None, None] > allowed).any(axis=(1, 2)))
        halve |= (pending.error_hz > _CURVE_TOLERANCE * starts.span_hz).any(axis=1)
        halve &= count < _FINEST_SEGMENTS
        settled += np.tensordot(weight * ~halve, found, 1)
        done = pending.at(~halve)
        for first in range(0, len(done.event), len(events)):  # in parts no larger than `chances`
            part = done.at(slice(first, first + len(events)))
            distinct, firsts = np.unique(part.event, return_index=True)
            chances[distinct] += np.add.reduceat(_mass(starts, part, depths.hz), firsts)
        if not halve.any():
            break
        pending, count = _halved(simulate, pending.at(halve)), 2 * count
    return chances


def _evenly(simulate: Simulate, events: Ints, starts: Starts, count: int) -> Segments:
    """Like all that follow, they are in the order of their events."""
    nodes_hz = np.linspace(starts.lowest_hz, starts.highest_hz, count + 1)
    depth_hz = np.stack([simulate(events, np.full(len(events), hz)) for hz in nodes_hz], axis=1)
    bend_hz = np.pad(np.abs(np.diff(depth_hz, 2, axis=1)) / 2, [(0, 0), (1, 1), (0, 0)])
    regions = depth_hz.shape[2]
    return Segments(
        events.repeat(count),
        np.tile([nodes_hz[:-1], nodes_hz[1:]], len(events)),
        np.reshape([depth_hz[:, :-1], depth_hz[:, 1:]], (2, -1, regions)),
        np.maximum(bend_hz[:, :-1], bend_hz[:, 1:]).reshape(-1, regions),
    )


def _halved(simulate: Simulate, whole: Segments) -> Segments:
    def halves(ends: Floats, middle: Floats) -> Floats:
        both = np.stack([[ends[0], middle], [middle, ends[1]]], axis=2)
        return both.reshape(2, -1, *middle.shape[1:])

    middle_hz = whole.start_hz.mean(axis=0)
    depth_hz = simulate(whole.event, middle_hz)
    return Segments(
        whole.event.repeat(2),
        halves(whole.start_hz, middle_hz),
        halves(whole.depth_hz, depth_hz),
        np.abs(depth_hz - whole.depth_hz.mean(axis=0)).repeat(2, axis=0),
    )


def _mass(
    starts: Starts, segments: Segments, levels_hz: Floats, deeper_hz: Floats | float = 0.0
) -> Floats:
    """The chance of a start in each segment that falls past a level, [segment, region, level]."""
    left_hz, right_hz = segments.depth_hz + deeper_hz
    below, above = starts.share_below(segments.start_hz)
    left_falls, right_falls = left_hz[..., None] > levels_hz, right_hz[..., None] > levels_hz
    mass = (above - below)[:, None, None] * (left_falls & right_falls)
    at, region, level = crossing = np.nonzero(left_falls != right_falls)
    (first_hz, last_hz), left_hz = segments.start_hz[:, at], left_hz[at, region]
    along = (levels_hz[level] - left_hz) / (right_hz[at, region] - left_hz)
    share = starts.share_below(first_hz + along * (last_hz - first_hz)).clip(below[at], above[at])
    mass[crossing] = np.where(left_falls[crossing], share - below[at], above[at] - share)
    return mass
