"""The paper's baseline: the centre of inertia's frequency as four cubic Bernstein segments.

On each segment the swing and responder equations are integrated with the basis's operational
matrix, which leaves one 4-by-4 linear system. It is linear: responders have no limits, and a
deadband is a constant offset.
"""

from math import comb

import numpy as np

from testbed.arrays import Floats
from testbed.dynamics.batch import EventBatch

# Where the segments end, as shares of 30 s: short where the frequency bends, around the nadir.
_ENDS_S = np.array([0.0, 1.0, 3.0, 8.0, 30.0])
_POINTS = np.linspace(0, 1, 17)


def _basis(at: Floats, degree: int = 3) -> Floats:
    return np.column_stack(
        [comb(degree, k) * at**k * (1 - at) ** (degree - k) for k in range(degree + 1)]
    )


def _integration_matrix() -> Floats:
    """Takes a cubic's coefficients to those of the cubic nearest to its integral."""
    nodes = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
    exact = _basis(nodes, 4) @ np.tril(np.ones((5, 4)), -1) / 4
    return np.linalg.solve(_basis(nodes), exact)


def bernstein_indicators(batch: EventBatch) -> tuple[Floats, Floats]:
    """Each event's nadir and RoCoF, [event], at the centre of inertia."""
    batch, structure = batch.unified(), batch.structure
    inertia = 2 * batch.kinetic_energy_mws / structure.nominal_hz
    deficit_mw, gain = batch.disturbance_mw.clip(min=0), batch.gain_mw_per_hz
    band_hz = np.array([shape.deadband_hz for shape in structure.shapes])
    # A small deficit never leaves the deadband, so it must not be charged the whole offset.
    offset_hz = band_hz * np.minimum(1, deficit_mw / np.maximum(gain @ band_hz, 1e-9)[:, None])
    ones, identity, integral = np.ones(4), np.eye(4), _integration_matrix()
    start_hz = np.zeros((len(batch), 1))
    valves, turbines = np.zeros((2, len(structure.shapes), len(batch), 1))
    ends_s, curves = _ENDS_S * structure.duration_s / _ENDS_S[-1], []
    for length_s in np.diff(ends_s):
        step = length_s * integral
        # Every responder's states and output are affine in the frequency's coefficients.
        slope = -batch.damping_mw_per_hz[:, :, None] * identity
        level, affine = -deficit_mw * ones, []
        for r, shape in enumerate(structure.shapes):
            keep = np.linalg.inv(identity + step / shape.lag_s)
            valve = keep - identity, valves[r] * (keep @ ones)
            valve = valve[0], valve[1] + (gain[:, [r]] * offset_hz[:, [r]]) * (valve[0] @ ones)
            turbine, prompt = valve, 1.0
            if shape.reheat_s:
                keep, prompt = (
                    np.linalg.inv(identity + step / shape.reheat_s),
                    shape.lead_s / shape.reheat_s,
                )
                turbine = (
                    (identity - keep) @ valve[0],
                    turbines[r] * (keep @ ones) + valve[1] @ (identity - keep).T,
                )
            slope = slope + gain[:, r, None, None] * (prompt * valve[0] + (1 - prompt) * turbine[0])
            level = level + prompt * valve[1] + (1 - prompt) * turbine[1]
            affine.append((valve, turbine))
        system = identity - step @ slope / inertia[:, :, None]
        curve = np.linalg.solve(system, (start_hz + level @ step.T / inertia)[..., None])[..., 0]
        for r, pair in enumerate(affine):
            valves[r], turbines[r] = (
                gain[:, [r]] * (curve @ m[-1:].T) + c[:, -1:] for m, c in pair
            )
        start_hz = curve[:, -1:]
        curves.append(curve)
    nadir_hz = np.min([(curve @ _basis(_POINTS).T).min(axis=1) for curve in curves], axis=0)
    window_s = structure.rocof_window_s
    if not window_s:
        return nadir_hz.clip(max=0), -(deficit_mw / inertia)[:, 0]
    segment = min(int(np.searchsorted(ends_s, window_s)) - 1, len(curves) - 1)
    at = (window_s - ends_s[segment]) / (ends_s[segment + 1] - ends_s[segment])
    return nadir_hz.clip(max=0), (curves[segment] @ _basis(np.array([at]))[0] / window_s).clip(
        max=0
    )
