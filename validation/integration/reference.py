"""The frequency model written again for SciPy, with angles as states, and random systems for it.

It reads event dictionaries and imports nothing from the package that it checks. It finds the
steady state at a starting offset by holding frequency there until the responders come to rest.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

GRID_S = 0.001
REST_S = 400  # forty times the longest lag


def at_rest(rates: Callable[[np.ndarray], Any], state: np.ndarray) -> np.ndarray:
    solved = solve_ivp(lambda _, now: rates(now), (0, REST_S), state, rtol=1e-8, atol=1e-8)
    return solved.y[:, -1]


def with_offset(event: dict[str, Any], seed: int, sign: int) -> dict[str, Any]:
    """From inside the deadbands to beyond many limits and thresholds."""
    return event | {"initial_hz": sign * np.random.default_rng(seed).uniform(0.1, 0.55) ** 2}


def frequency_hz(
    event: dict[str, Any], tolerance: float = 1e-9, step_s: float = GRID_S
) -> np.ndarray:
    """Each region's deviation on a grid of `step_s`, [region, time]."""
    regions, responders = event["regions"], event.get("responders", [])
    index = {region["name"]: z for z, region in enumerate(regions)}

    def column(items: list[dict[str, Any]], key: str) -> np.ndarray:
        return np.array([item.get(key, 0.0) for item in items], dtype=float)

    inertia = 2 * column(regions, "kinetic_energy_mws") / event["nominal_hz"]
    damping, step = column(regions, "damping_mw_per_hz"), column(regions, "disturbance_mw")
    gain, up, down, lag, lead, reheat, band = (
        column(responders, key)
        for key in (
            "gain_mw_per_hz",
            "up_mw",
            "down_mw",
            "lag_s",
            "lead_s",
            "reheat_s",
            "deadband_hz",
        )
    )
    home = np.array([index[responder["region"]] for responder in responders], dtype=int)
    per_reheat = np.divide(1, reheat, out=np.zeros_like(reheat), where=reheat > 0)
    reduced, friction = np.zeros((2, len(regions), len(regions)))
    for tie in event.get("ties", []):
        ends = [index[tie["from"]], index[tie["to"]]]
        opposed = np.array([[1, -1], [-1, 1]])
        reduced[np.ix_(ends, ends)] += tie["synchronizing_mw_per_rad"] * opposed
        friction[np.ix_(ends, ends)] += tie.get("damping_mw_per_hz", 0) * opposed
    n, m = len(regions), len(responders)

    def rates(time_s: float, state: np.ndarray, step: np.ndarray) -> np.ndarray:
        f, angle, raw, turbine = (
            state[:n],
            state[n : 2 * n],
            state[2 * n : 2 * n + m],
            state[2 * n + m :],
        )
        valve = np.minimum(np.maximum(raw, -down), up)
        beyond = np.sign(f[home]) * np.maximum(np.abs(f[home]) - band, 0)
        opening = (-gain * beyond - valve) / lag
        opening[((raw >= up) & (opening > 0)) | ((raw <= -down) & (opening < 0))] = 0
        heating = (valve - turbine) * per_reheat
        output = np.where(reheat > 0, turbine + lead * heating, valve)
        power = np.bincount(home, output, n) - step - damping * f - reduced @ angle - friction @ f
        for loss in event.get("later_losses", []):
            power[index[loss["region"]]] -= loss["size_mw"] * (time_s >= loss["after_s"])
        return np.concatenate([power / inertia, 2 * np.pi * f, opening, heating])

    duration_s = event["duration_s"]
    grid_s = np.linspace(0, duration_s, round(duration_s / step_s) + 1)
    start = np.zeros(2 * n + 2 * m)
    if initial_hz := event.get("initial_hz", 0):
        start[:n], is_free = initial_hz, np.arange(len(start)) >= 2 * n
        start = at_rest(lambda state: rates(-1, state, 0 * step) * is_free, start)
        step = step + inertia * rates(-1, start, 0 * step)[:n]  # the standing imbalance
    solution = solve_ivp(
        rates, (0, duration_s), start, t_eval=grid_s, args=(step,), rtol=tolerance, atol=tolerance
    )
    if not solution.success:
        raise RuntimeError(solution.message)
    return solution.y[:n]


def nadir_and_rocof(
    event: dict[str, Any], tolerance: float = 1e-9
) -> tuple[np.ndarray, np.ndarray]:
    """Each region's lowest deviation and steepest fall."""
    f = frequency_hz(event, tolerance)
    window = max(1, round(event["rocof_window_s"] / GRID_S))
    falls = (f[:, window:] - f[:, :-window]) / (window * GRID_S)
    return f.min(axis=1), np.minimum(falls.min(axis=1), 0)


def random_event(seed: int, regions: int) -> dict[str, Any]:
    """A meshed system with reheat steam, wind and 20 ms batteries, whose limits often bind."""
    draw = np.random.default_rng([seed, regions])
    names = [f"r{z}" for z in range(regions)]
    energy_mws = np.exp(draw.uniform(np.log(2000), np.log(40000), regions))
    step_mw = energy_mws * draw.uniform(-0.01, 0.015, regions)
    step_mw[draw.integers(regions)] += energy_mws.sum() * draw.uniform(0.004, 0.02)
    pairs = [(draw.integers(z), z) for z in range(1, regions)]
    pairs += [tuple(draw.choice(regions, 2, replace=False)) for _ in range(regions // 3)]
    responders = []
    for name, energy in zip(names, energy_mws, strict=True):
        reheat_s = draw.uniform(4, 10)
        shapes = [
            {"lag_s": draw.uniform(0.2, 0.6), "lead_s": 0.3 * reheat_s, "reheat_s": reheat_s},
            {"lag_s": draw.uniform(0.3, 2)},
            {"lag_s": 0.02},
        ]
        for shape, size, chance in zip(shapes, (0.08, 0.02, 0.04), (0.9, 0.5, 0.6), strict=True):
            if draw.random() < chance:
                gain = energy * size * draw.uniform(0.3, 1.5)
                limits = {key: gain * draw.uniform(0.05, 0.7) for key in ("up_mw", "down_mw")}
                band = {"deadband_hz": float(draw.choice([0, 0.015, 0.036, 0.1]))}
                responders.append({"region": name, "gain_mw_per_hz": gain} | shape | limits | band)
    return {
        "nominal_hz": int(draw.choice([50, 60])),
        "duration_s": 30,
        "rocof_window_s": float(draw.choice([0.5, 0.5, 0.1, 0])),
        "regions": [
            {
                "name": name,
                "kinetic_energy_mws": energy,
                "damping_mw_per_hz": energy * draw.uniform(0.001, 0.008),
                "disturbance_mw": step,
            }
            for name, energy, step in zip(names, energy_mws, step_mw, strict=True)
        ],
        "ties": [
            {"from": names[a], "to": names[b], "synchronizing_mw_per_rad": draw.uniform(300, 8000)}
            for a, b in pairs
        ],
        "responders": responders,
    }
