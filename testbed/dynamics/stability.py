"""How fast small swings about an event's equilibrium grow or die."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.responses import ResponseShape
from testbed.dynamics.batch import EventBatch

NEUTRAL_PER_S = 1e-4  # slower growth than this is not told from none

_DELAY_PARTS = 4  # all-pass stages; their phase is within 2% up to a lag of two radians
_LEVELS = 256  # rounding moves an input by under 0.4%
_SURELY_DYING_PER_S = -0.01  # so that it can't carry this to growth
_EVENTS_AT_ONCE = 256  # bounds the memory
_LEAST_RAD_PER_S = 0.05  # a slower mode is a drift, such as that of the common angle
_FASTEST_DECAY_PER_S = -1.0
# [band, point], from far below any swing to far above. Each band starts where the last one ends.
_BANDS_RAD_PER_S = np.geomspace(0.01, 1000, 49)[:-1, None] * np.geomspace(1, 1e5 ** (1 / 48), 17)
_BETWEEN_POINTS = 1e-3  # more than a response can dip between two points that are 1.5% apart


def can_destabilise(shape: ResponseShape) -> bool:
    """Whether it lags a fast swing by more than a quarter of a turn, and so feeds it."""
    if shape.trigger:
        return False
    if shape.delay_s or shape.second_lag_s:
        return True
    return shape.lag_s * shape.reheat_s > shape.lead_s * (shape.lag_s + shape.reheat_s)


def unstable(batch: EventBatch, settled_hz: Floats) -> Bools:
    """Whether a swing about each region's equilibrium grows, [event, region].

    A simulation can miss that: a dying swing may hide it, or the valves' limits hold it steady.
    """
    structure, found = batch.structure, np.zeros(settled_hz.shape, bool)
    homes = structure.island[structure.responder_region]
    for island in np.unique(homes[list(map(can_destabilise, structure.shapes))]):
        own = replace(batch, gain_mw_per_hz=_gains(batch, settled_hz) * (homes == island))
        if len(suspect := np.flatnonzero(~_only_absorbs(own))):
            suspect = suspect[_roughly(own.subset(suspect)) > _SURELY_DYING_PER_S]
        if len(suspect):
            grows = _growth_per_s(own.subset(suspect)) > NEUTRAL_PER_S
            found[suspect] |= grows[:, None] & (structure.island == island)
    return found


def _only_absorbs(batch: EventBatch) -> Bools:
    """Whether every region takes energy out of a swing, however fast that is, [event].

    Rotors and ties only store energy, so then no swing can grow, and no eigenvalue is needed.
    A region without ties can't swing at speeds at which its rotors outweigh its responders, so by
    Nyquist's criterion it need not absorb at those.
    """
    structure, absorbs = batch.structure, np.ones(len(batch), bool)
    for region in range(structure.regions):
        own = np.flatnonzero(structure.responder_region == region)
        shapes = [structure.shapes[r] for r in own]
        if any(map(can_destabilise, shapes)):
            in_phase, leading = np.array([_least_shares(it) for it in shapes]).swapaxes(0, 1)
            gain = batch.gain_mw_per_hz[:, own].astype(np.float32)
            feeds = gain @ in_phase < -batch.damping_mw_per_hz[:, [region]]
            if feeds.any() and (structure.island == structure.island[region]).sum() == 1:
                per_mws = 2 * _BANDS_RAD_PER_S[:, 0] / structure.nominal_hz
                feeds &= gain @ leading <= -batch.kinetic_energy_mws[:, [region]] * per_mws
            absorbs &= ~feeds.any(axis=1)
    return absorbs


@lru_cache(maxsize=1024)
def _least_shares(shape: ResponseShape) -> Floats:
    """Of its gain that opposes a swing, and that acts as inertia does, [2, band]."""
    inner, driven, output = _chain(shape)
    lagged = 1j * _BANDS_RAD_PER_S[..., None, None] * np.eye(len(inner)) - inner
    response = np.linalg.inv(lagged) @ driven @ output
    return np.array([response.real, response.imag], np.float32).min(axis=2) - _BETWEEN_POINTS


def _roughly(batch: EventBatch) -> Floats:
    """With every input rounded, most events are alike, and few need their eigenvalues."""
    names = (
        "kinetic_energy_mws",
        "damping_mw_per_hz",
        "gain_mw_per_hz",
        "tie_factor",
        "tie_damping_mw_per_hz",
    )
    rounded = {}
    for name in names:
        values = getattr(batch, name)
        fraction, exponent = np.frexp(np.broadcast_to(values, (len(batch), values.shape[1])))
        rounded[name] = np.ldexp((fraction * _LEVELS).round() / _LEVELS, exponent)
    rows = np.ascontiguousarray(np.hstack(list(rounded.values())), np.float32)
    keys = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
    _, firsts, alike = np.unique(keys, return_index=True, return_inverse=True)
    return _growth_per_s(replace(batch, **rounded).subset(firsts))[alike]


def growth_per_s(batch: EventBatch, settled_hz: Floats) -> Floats:
    """The real part of each event's least damped swing, [event]; 0 where none could grow."""
    if not any(map(can_destabilise, batch.structure.shapes)):
        return np.zeros(len(batch))
    return _growth_per_s(replace(batch, gain_mw_per_hz=_gains(batch, settled_hz)))


def _gains(batch: EventBatch, settled_hz: Floats) -> Floats:
    """Of the responders that are past their deadband and short of their limit."""
    fall_hz, shapes = -settled_hz[:, batch.structure.responder_region], batch.structure.shapes
    beyond_hz = np.abs(fall_hz) - [shape.deadband_hz for shape in shapes]
    limit_mw = np.where(fall_hz > 0, batch.up_mw, batch.down_mw)
    for r in (r for r, shape in enumerate(shapes) if shape.load_limit_lag_s):
        limit_mw[:, r] = np.where(
            fall_hz[:, r] > 0, limit_mw[:, r].clip(max=batch.load_limit_mw[:, r]), limit_mw[:, r]
        )
    gain = batch.gain_mw_per_hz * ((beyond_hz > 0) & (batch.gain_mw_per_hz * beyond_hz <= limit_mw))
    for r, shape in enumerate(shapes):
        if shape.curve:
            hz, share = np.transpose(shape.curve_points)
            slopes = np.append(np.diff(share) / np.diff(hz), 0)
            gain[:, r] = (
                limit_mw[:, r] * slopes[hz.searchsorted(np.abs(fall_hz[:, r]), "right") - 1]
            )
    gain[:, batch.structure.blocks] = 0
    return gain


def _growth_per_s(batch: EventBatch) -> Floats:
    """With every responder at its gain."""
    growth = np.zeros(len(batch))
    for start in range(0, len(batch), _EVENTS_AT_ONCE):
        part = np.arange(start, min(start + _EVENTS_AT_ONCE, len(batch)))
        modes = np.linalg.eigvals(_jacobian(batch.subset(part)))
        swings = np.abs(modes.imag) > _LEAST_RAD_PER_S
        growth[part] = modes.real.max(axis=1, where=swings, initial=_FASTEST_DECAY_PER_S)
    return growth


def _jacobian(batch: EventBatch) -> Floats:
    """[event, state, state]: the regions' frequencies and angles, then the responders' own."""
    structure = batch.structure
    regions, homes = structure.regions, structure.responder_region
    each = np.eye(regions)
    incidence = each[structure.tie_ends[:, 0]] - each[structure.tie_ends[:, 1]]

    def laplacian(by_tie: Floats) -> Floats:
        return np.einsum("ka,ek,kb->eab", incidence, by_tie, incidence)

    gain = batch.gain_mw_per_hz
    active = np.flatnonzero(gain.any(axis=0))
    chains = [_chain(structure.shapes[r]) for r in active]
    ends = 2 * regions + np.cumsum([0, *(len(output) for _, _, output in chains)])
    size = ends[-1]
    rates = np.zeros((len(batch), size, size))
    hz, angle = slice(regions), slice(regions, 2 * regions)
    rates[:, hz, hz] = -laplacian(batch.by_tie(batch.tie_damping_mw_per_hz))
    rates[:, hz, hz] -= batch.damping_mw_per_hz[:, :, None] * each
    rates[:, hz, angle] = -laplacian(batch.synchronizing_mw_per_rad)
    rates[:, angle, hz] = 2 * np.pi * each
    for r, own, (inner, driven, output) in zip(
        active, map(slice, ends, ends[1:]), chains, strict=True
    ):
        rates[:, homes[r], own], rates[:, own, own] = output, inner
        rates[:, own, homes[r]] = -gain[:, [r]] * driven
    rates[:, hz] *= (structure.nominal_hz / 2 / batch.kinetic_energy_mws)[:, :, None]
    return rates


@lru_cache(maxsize=1024)
def _chain(shape: ResponseShape) -> tuple[Floats, Floats, Floats]:
    """Its stages in series: how its states drive each other, how demand does, and its output."""
    stages = [(0.0, shape.lag_s), (shape.lead_s, shape.reheat_s)]
    stages.append((shape.second_lead_s, shape.second_lag_s))
    stages += [(-shape.delay_s / 2 / _DELAY_PARTS, shape.delay_s / 2 / _DELAY_PARTS)] * _DELAY_PARTS
    stages = [(lead_s, lag_s) for lead_s, lag_s in stages if lag_s]
    each = np.eye(len(stages) + 1)  # the states, and then the demand
    signal, rates = each[-1], []
    for state, (lead_s, lag_s) in zip(each, stages, strict=False):
        rates.append((signal - state) / lag_s)
        signal = state + lead_s * rates[-1]
    return np.array(rates)[:, :-1], np.array(rates)[:, -1], signal[:-1]
