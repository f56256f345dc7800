"""The frequency model for SciPy and for JAX, each written to be as fast as that tool allows.

Both drop the responders that hold no reserve, and find the nadir alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from testbed.dynamics.batch import EventBatch

GRID_S = 0.01


class Model(NamedTuple):
    """The first five are [event, item]; the rest are shared."""

    per_inertia: Any
    damping: Any
    step: Any
    gain: Any
    limit: Any
    reduced: Any  # [region, region]
    home: Any  # [responder]
    per_lag: Any
    per_reheat: Any
    prompt: Any
    band: Any


def model_of(batch: EventBatch) -> Model:
    """One slot's events: they share their ties, and their limits are symmetric."""
    structure, used = batch.structure, np.flatnonzero(batch.up_mw.any(axis=0))
    homes, shapes = np.eye(structure.regions), [structure.shapes[r] for r in used]
    incidence = homes[structure.tie_ends[:, 0]] - homes[structure.tie_ends[:, 1]]
    return Model(
        structure.nominal_hz / (2 * batch.kinetic_energy_mws),
        batch.damping_mw_per_hz,
        batch.disturbance_mw,
        batch.gain_mw_per_hz[:, used],
        batch.up_mw[:, used],
        2 * np.pi * incidence.T @ (incidence * batch.synchronizing_mw_per_rad[0, :, None]),
        structure.responder_region[used],
        np.array([1 / shape.lag_s for shape in shapes]),
        np.array([shape.reheat_s and 1 / shape.reheat_s for shape in shapes]),
        np.array([shape.lead_s / shape.reheat_s if shape.reheat_s else 1 for shape in shapes]),
        np.array([shape.deadband_hz for shape in shapes]),
    )


def scipy_nadir_hz(model: Model, event: int, duration_s: float, tolerance: float) -> np.ndarray:
    """`solve_ivp` with its default method. The linear part of the model is one matrix."""
    per_inertia, damping, step, gain, limit = (np.asarray(part[event], float) for part in model[:5])
    n, m = len(step), len(gain)
    hz, export, valve, turbine = np.split(np.arange(2 * (n + m)), [n, 2 * n, 2 * n + m])
    linear, constant = np.zeros((2 * (n + m),) * 2), np.zeros(2 * (n + m))
    linear[hz, hz], linear[hz, export] = -damping * per_inertia, -per_inertia
    linear[model.home, valve] = model.prompt * per_inertia[model.home]
    linear[model.home, turbine] = (1 - model.prompt) * per_inertia[model.home]
    linear[np.ix_(export, hz)] = model.reduced
    linear[turbine, valve], linear[turbine, turbine] = model.per_reheat, -model.per_reheat
    constant[hz], valves = -step * per_inertia, slice(2 * n, 2 * n + m)

    def rates(_: float, state: np.ndarray) -> np.ndarray:
        met, raw, state = state[model.home], state[valves], state.copy()
        opening = state[valves] = np.minimum(np.maximum(raw, -limit), limit)
        call = gain * (np.minimum(np.maximum(met, -model.band), model.band) - met)
        change = linear @ state + constant
        moving = (call - opening) * model.per_lag
        change[valves] = moving * ((np.abs(raw) < limit) | (moving * opening < 0))
        return change

    grid_s = np.arange(0, duration_s + GRID_S / 2, GRID_S).clip(max=duration_s)
    sizes = np.where(np.arange(len(constant)) < n, 0.1, 100.0)  # of frequency, and of power
    solution = solve_ivp(
        rates, (0, duration_s), 0 * constant, t_eval=grid_s, rtol=tolerance, atol=tolerance * sizes
    )
    return solution.y[:n].min(axis=1)


def jax_integrator(model: Model, duration_s: float, steps: int, block: int) -> Callable[[], Any]:
    """Jitted and vmapped Runge-Kutta in single precision, on `block` events at a time.

    Every state is a scalar of its own, which lets XLA fuse a step into loops over the events.
    """
    import jax
    import jax.numpy as jnp

    h, regions, responders = duration_s / steps, range(len(model.reduced)), range(len(model.home))
    reduced, home, per_lag, per_reheat, prompt, band = (part.tolist() for part in model[5:])
    reheated = [r for r in responders if per_reheat[r]]

    def nadir(per_inertia: Any, damping: Any, step: Any, gain: Any, limit: Any) -> Any:
        def rates(state: Any) -> Any:
            hz, export, valve, turbine = state
            power = [-step[z] - damping[z] * hz[z] - export[z] for z in regions]
            opening, heating = [], {}
            for r in responders:
                met, output = hz[home[r]], valve[r]
                call = gain[r] * (jnp.clip(met, -band[r], band[r]) - met)
                opening.append((call - valve[r]) * per_lag[r])
                if r in reheated:
                    heating[r] = (valve[r] - turbine[r]) * per_reheat[r]
                    output = turbine[r] + prompt[r] * (valve[r] - turbine[r])
                power[home[r]] += output
            pull = [sum(reduced[z][j] * hz[j] for j in regions) for z in regions]
            return [power[z] * per_inertia[z] for z in regions], pull, opening, heating

        def moved(state: Any, rate: Any, span: float) -> Any:
            hz, export, valve, turbine = jax.tree.map(lambda y, k: y + span * k, state, rate)
            held = [jnp.clip(valve[r], -limit[r], limit[r]) for r in responders]
            return hz, export, held, turbine

        def advance(carry: Any, _: Any) -> Any:
            state, before, lowest = carry
            k1 = rates(state)
            k2 = rates(moved(state, k1, h / 2))
            k3 = rates(moved(state, k2, h / 2))
            k4 = rates(moved(state, k3, h))
            total = jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4)
            after = moved(state, total, h / 6)
            lowest = list(map(_lowest, before, state[0], after[0], lowest))
            return (after, state[0], lowest), None

        zero = jnp.float32(0)
        each = [zero] * len(regions)
        start = each, each, [zero] * len(responders), dict.fromkeys(reheated, zero)
        return jnp.stack(jax.lax.scan(advance, (start, each, each), length=steps)[0][2])

    def _lowest(a: Any, b: Any, c: Any, lowest: Any) -> Any:
        """Refined by a parabola where the middle point is a minimum."""
        vertex = b - (c - a) ** 2 / (8 * (a + c - 2 * b))
        return jnp.minimum(lowest, jnp.where((b < a) & (b < c), vertex, c))

    given = [
        [jnp.asarray(column.reshape(-1, block), jnp.float32) for column in part.T]
        for part in model[:5]
    ]
    compiled = jax.jit(lambda parts: jax.lax.map(lambda one: jax.vmap(nadir)(*one), parts))
    return lambda: np.asarray(compiled(given)).reshape(-1, len(regions))
