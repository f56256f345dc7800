"""One region with every stage of a responder, and with relays, written again for SciPy.

Like `reference`, it reads event dictionaries and imports nothing from the package that it checks.
Delays are solved piece by piece, each piece looking back on the dense output of those before.
"""

from bisect import bisect_left
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from validation.integration.reference import at_rest

STAGES = "water", "gate", "rates", "delay", "load limit", "curve", "block", "relay"

_PIECE_S, _GRID_S, _TOLERANCE = 0.1, 0.001, 1e-7  # no delay is shorter than a piece


def frequency_hz(event: dict[str, Any]) -> np.ndarray:
    """On a grid of a millisecond."""
    [region], responders = event["regions"], event["responders"]
    inertia = 2 * region["kinetic_energy_mws"] / event["nominal_hz"]
    relays = [*event.get("blocks", []), *event.get("generation_relays", [])]
    initial_hz, step_mw = event.get("initial_hz", 0.0), region["disturbance_mw"]
    relays = [
        it
        for it in relays
        if -it.get("below_hz", np.inf) <= initial_hz <= it.get("above_hz", np.inf)
    ]
    fired_s, ends_s, pieces = [np.inf] * len(relays), list[float](), list[Any]()

    def past_hz(time_s: float) -> float:
        if time_s <= 0:
            return float(initial_hz)
        return float(pieces[min(bisect_left(ends_s, time_s), len(pieces) - 1)](time_s)[0])

    def rates(time_s: float, state: np.ndarray) -> list[float]:
        hz, changes = state[0], list[float]()
        power = -step_mw - region["damping_mw_per_hz"] * hz
        for it, own in zip(responders, state[1:].reshape(-1, 4), strict=True):
            output, moving = _respond(
                it, past_hz(time_s - it["delay_s"]) if "delay_s" in it else hz, own
            )
            power, changes = power + output, changes + moving
        power += sum(
            _relief_mw(it, time_s - at_s) for it, at_s in zip(relays, fired_s, strict=True)
        )
        return [power / inertia, *changes]

    state, trace = np.zeros(1 + 4 * len(responders)), [initial_hz]
    if initial_hz:
        state[0] = initial_hz
        state = at_rest(lambda now: [0, *rates(0, now)[1:]], state)
        step_mw += inertia * rates(0, state)[0] + step_mw  # the standing imbalance
    for piece in range(round(event["duration_s"] / _PIECE_S)):
        span_s = piece * _PIECE_S, (piece + 1) * _PIECE_S
        solved = solve_ivp(
            rates, span_s, state, dense_output=True, rtol=_TOLERANCE, atol=_TOLERANCE
        )
        state = solved.y[:, -1]
        ends_s.append(span_s[1])
        pieces.append(solved.sol)
        trace.extend(solved.sol(np.linspace(*span_s, round(_PIECE_S / _GRID_S) + 1)[1:])[0])
        for index, relay in enumerate(relays):
            if fired_s[index] > span_s[1]:
                fired_s[index] = _firing_s(relay, np.array(trace), event["rocof_window_s"])
    return np.array(trace)


def _respond(it: dict[str, Any], hz: float, state: np.ndarray) -> tuple[float, list[float]]:
    """Its output, and the rates of its valve, turbine, last stage and temperature."""
    valve, turbine, last, temperature = state
    up, down, is_gate = it["up_mw"], it["down_mw"], it.get("limit") == "gate"
    if "curve" in it:
        share = np.interp(abs(hz), *np.transpose(it["curve"]))
        demand = up * share if hz < 0 else -down * share
    else:
        demand = -it["gain_mw_per_hz"] * np.sign(hz) * max(abs(hz) - it["deadband_hz"], 0)
    if "load_limit_mw" in it:
        most = it["load_limit_mw"]
        demand = min(demand, most + it["load_limit_gain"] * (most - temperature))
    held = valve if is_gate else min(max(valve, -down), up)
    opening = (demand - held) / it["lag_s"]
    opening = min(
        max(opening, -it.get("rate_down_mw_per_s", np.inf)), it.get("rate_up_mw_per_s", np.inf)
    )
    if not is_gate and ((valve >= up and opening > 0) or (valve <= -down and opening < 0)):
        opening = 0.0
    heating = (held - turbine) / it["reheat_s"]
    flow = turbine + it["lead_s"] * heating
    flow = min(max(flow, -down), up) if is_gate else flow
    moving = (flow - last) / it["second_lag_s"] if "second_lag_s" in it else 0.0
    warming = (flow - temperature) / it.get("load_limit_lag_s", np.inf)
    output = last + it["second_lead_s"] * moving if "second_lag_s" in it else flow
    return output, [opening, heating, moving, warming]


def _relief_mw(relay: dict[str, Any], since_s: float) -> float:
    if "ramp_s" not in relay:
        return -relay["size_mw"] * (since_s > 0)
    on = 0 < since_s < relay["ramp_s"] + relay.get("hold_s", np.inf)
    share = min(since_s / relay["ramp_s"], 1) if on else 0
    return share * relay["size_mw"] * (1 if "below_hz" in relay else -1)


def _firing_s(relay: dict[str, Any], hz: np.ndarray, window_s: float) -> float:
    """When it fires, if its threshold stays passed from the end of this trace on."""
    if "rocof_hz_per_s" in relay:
        before = np.append(np.full(round(window_s / _GRID_S), hz[0]), hz)[: len(hz)]
        beyond = np.abs(hz - before) / window_s - relay["rocof_hz_per_s"]
    else:
        beyond = -hz - relay["below_hz"] if "below_hz" in relay else hz - relay["above_hz"]
    for first in np.flatnonzero((beyond[:-1] <= 0) & (beyond[1:] > 0)):
        start_s = _GRID_S * (first + beyond[first] / (beyond[first] - beyond[first + 1]))
        if (beyond[first + 1 : int((start_s + relay["delay_s"]) / _GRID_S) + 1] > 0).all():
            return float(start_s + relay["delay_s"])
    return np.inf


def random_event(seed: int, stage: str, duration_s: float = 10) -> dict[str, Any]:
    """A deficit or a surplus against a steam governor, and a second responder with this stage."""
    draw = np.random.default_rng([seed, STAGES.index(stage)])
    between, energy_mws = draw.uniform, draw.uniform(4000, 30_000)
    step_mw = energy_mws * between(0.008, 0.02) * draw.choice([1, 1, -1])
    size_mw = abs(step_mw)

    def responder() -> dict[str, Any]:
        reheat_s = between(2, 9)
        shape = {"lag_s": between(0.1, 0.6), "lead_s": between(0.2, 0.6) * reheat_s}
        limits = {key: size_mw * between(0.3, 1.2) for key in ("up_mw", "down_mw")}
        droop = {"gain_mw_per_hz": size_mw * between(1, 3), "deadband_hz": between(0, 0.03)}
        return {"region": "a", "reheat_s": reheat_s} | shape | limits | droop

    water_s, knee_hz = between(0.5, 2), between(0.1, 0.25)
    water = {"second_lead_s": -water_s, "second_lag_s": water_s / 2}
    by_stage: dict[str, dict[str, Any]] = {
        "water": water,
        "gate": water | {"limit": "gate", "up_mw": 0.2 * size_mw, "down_mw": 0.2 * size_mw},
        "rates": {f"rate_{way}_mw_per_s": size_mw * between(0.02, 0.2) for way in ("up", "down")},
        "delay": {"delay_s": between(0.1, 1)},
        "load limit": {"load_limit_mw": size_mw * between(0, 0.3), "load_limit_gain": between(1, 3)}
        | {"load_limit_lag_s": between(1, 4)},
        "curve": {"curve": [[0.015, 0], [knee_hz, 0.05], [knee_hz + between(0.05, 0.4), 1]]},
    }
    threshold = {"below_hz" if step_mw > 0 else "above_hz": between(0.05, 0.2)}
    relay = {"region": "a", "delay_s": between(0.1, 0.6), "size_mw": size_mw * between(0.2, 0.7)}
    block = relay | threshold | {"ramp_s": between(0.01, 1.5), "hold_s": between(1, 12)}
    trip = relay | (threshold if draw.random() < 0.5 else {"rocof_hz_per_s": between(0.05, 0.15)})
    region = {"kinetic_energy_mws": energy_mws, "damping_mw_per_hz": energy_mws * 0.004}
    return {
        "nominal_hz": 50,
        "duration_s": duration_s,
        "rocof_window_s": 0.5,
        "regions": [{"name": "a", "disturbance_mw": step_mw} | region],
        "responders": [responder(), responder() | by_stage.get(stage, {})],
        "blocks": [block] * (stage == "block"),
        "generation_relays": [trip] * (stage == "relay"),
    }
