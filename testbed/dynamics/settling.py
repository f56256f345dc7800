"""The flows that an event settles to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.responses import ResponseShape
from testbed.dynamics.batch import EventBatch, Indicators
from testbed.dynamics.simulator import simulate
from testbed.network.coupling import spread

_ONE_STEP_S = 0.001


def called_mw(
    shapes: Sequence[ResponseShape], hz: Floats, gain: Floats, up_mw: Floats, down_mw: Floats
) -> Floats:
    """What a lasting deviation calls for, before any limit. All is [event, responder]."""
    band_hz = np.array([shape.deadband_hz for shape in shapes])
    found_mw = gain * (np.clip(hz, -band_hz, band_hz) - hz)
    for r, shape in enumerate(shapes):
        if shape.curve:
            share = np.interp(np.abs(hz[:, r]), *np.transpose(shape.curve_points))
        elif block := shape.trigger:
            share = (np.abs(hz[:, r]) > block.deviation_hz) * (not block.hold_s)
        else:
            continue
        found_mw[:, r] = share * np.where(hz[:, r] < 0, up_mw[:, r], -down_mw[:, r])
    return found_mw


def steady_response_mw(batch: EventBatch, settled_hz: Floats) -> Floats:
    """At these [event, region] deviations, [event, responder]. Blocks are left out."""
    shapes = batch.structure.shapes
    met_hz = settled_hz[:, batch.structure.responder_region].astype(float)
    found_mw = called_mw(shapes, met_hz, batch.gain_mw_per_hz, batch.up_mw, batch.down_mw)
    for r in (r for r, shape in enumerate(shapes) if shape.load_limit_lag_s):
        found_mw[:, r] = np.minimum(found_mw[:, r], batch.load_limit_mw[:, r])
    found_mw[:, batch.structure.blocks] = 0
    return np.clip(found_mw, -batch.down_mw, batch.up_mw)


def standing_response_mw(batch: EventBatch) -> Floats:
    """What each gives as the event starts, [event, responder]. Blocks are left out."""
    start_hz = np.broadcast_to(batch.start_hz, (len(batch), batch.structure.regions))
    return np.where(batch.start_hz != 0, steady_response_mw(batch, start_hz), 0)


def settled_flow_mw(batch: EventBatch, found: Indicators) -> Floats:
    """Spread each region's new surplus at its settled frequency over the ties, [event, tie]."""
    structure, settled_hz = batch.structure, found.settled_hz.astype(float)
    homes = np.eye(structure.regions)
    response_mw = steady_response_mw(batch, settled_hz)
    if batch.initial_hz.any():
        response_mw -= standing_response_mw(batch)
    surplus_mw = response_mw @ homes[structure.responder_region]
    surplus_mw += found.shed_mw + found.triggered_mw
    surplus_mw -= batch.disturbance_mw + batch.damping_mw_per_hz * (settled_hz - batch.start_hz)
    for switch, size_mw in zip(structure.switches, batch.switch_mw.T, strict=True):
        if switch.is_timed and switch.delay_s < structure.duration_s:
            surplus_mw[:, switch.region] -= size_mw
    incidence = homes[structure.tie_ends[:, 0]] - homes[structure.tie_ends[:, 1]]
    if structure.line_ties is None:
        shares = _shares_by_pull(incidence, batch.synchronizing_mw_per_rad)
    elif structure.line_ties:
        shares = batch.export_shares.reshape(-1, structure.regions, len(incidence))
    else:
        shares = 0 * incidence.T
    return spread(surplus_mw, shares) + batch.by_tie(batch.prompt_flow_mw)


def _shares_by_pull(incidence: Floats, coefficients: Floats) -> Floats:
    """Of each region's export, [event, region, tie]. Events with the same ties come in runs."""
    is_new = np.append(True, (coefficients[1:] != coefficients[:-1]).any(axis=1))
    per_rad = incidence * coefficients[is_new, :, None]
    shares = (per_rad @ np.linalg.pinv(incidence.T @ per_rad, rcond=1e-10)).swapaxes(1, 2)
    return shares if len(shares) == 1 else shares[is_new.cumsum() - 1]


def simulate_the_equilibrium(batch: EventBatch) -> Indicators:
    """Without the transient, unless a switch depends on it. Only what settles is of use."""
    if batch.structure.switches or batch.structure.blocks:
        return simulate(batch)
    brief = replace(batch.structure, duration_s=_ONE_STEP_S, rocof_window_s=0.0)
    return simulate(replace(batch, structure=brief))
