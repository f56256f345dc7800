"""A state as an event for the SciPy model, with the presets' products written out again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import bisect

from validation.integration.stages import frequency_hz

_CURVES: dict[str, dict[str, Any]] = {
    "dynamic_containment": {"curve": [[0.015, 0], [0.2, 0.05], [0.5, 1]], "delay_s": 0.5},
    "dynamic_moderation": {"curve": [[0.1, 0], [0.2, 1]], "delay_s": 0.5},
    "dynamic_regulation": {"curve": [[0.015, 0], [0.2, 1]], "delay_s": 2},
    "fcr_d": {"curve": [[0.1, 0], [0.5, 1]], "lag_s": 3.81},
    "primary": {"deadband_hz": 0.015},
}
_RAMPS_S = {"dynamic_containment": 0.5, "dynamic_moderation": 0.5, "dynamic_regulation": 8}
_RAMPS_S |= {"primary": 10}
_FFR_B = {"delay_s": 0.6, "ramp_s": 0.4, "hold_s": 30}
_WINDOW_MS = 500


def trace_hz(state: Mapping[str, float], duration_s: float) -> np.ndarray:
    responders = []
    for name, shape in _CURVES.items():
        if mw := state.get(f"{name}_mw", 0):
            rate = mw / _RAMPS_S[name] if name in _RAMPS_S else np.inf
            limits = {"up_mw": mw, "down_mw": mw, "gain_mw_per_hz": mw / 0.485}
            limits |= {"rate_up_mw_per_s": rate, "rate_down_mw_per_s": rate}
            # A lead that equals the turbine's lag leaves the valve alone.
            responders.append({"lag_s": 0.1, "lead_s": 1, "reheat_s": 1} | limits | shape)
    region = {"kinetic_energy_mws": state["inertia_mws"], "disturbance_mw": state["loss_mw"]}
    block = _FFR_B | {"size_mw": state.get("ffr_b_mw", 0)}
    return frequency_hz(
        {
            "nominal_hz": 50,
            "duration_s": duration_s,
            "rocof_window_s": _WINDOW_MS / 1000,
            "initial_hz": state.get("initial_hz", 0),
            "regions": [region | {"damping_mw_per_hz": 0.02 * state["load_mw"]}],
            "responders": responders,
            "blocks": [block | {way: 0.4} for way in ("below_hz", "above_hz")],
        }
    )


def indicators(state: Mapping[str, float], duration_s: float) -> dict[str, float]:
    hz = trace_hz(state, duration_s)
    rocof = min((hz[_WINDOW_MS:] - hz[:-_WINDOW_MS]).min() / (_WINDOW_MS / 1000), 0)
    return {"nadir_hz": hz.min(), "zenith_hz": hz.max(), "rocof_hz_per_s": rocof}


def least_mw(
    state: Mapping[str, float], product: str, limit_hz: float, most_mw: float, duration_s: float
) -> float:
    """That keeps the deviation within the limit, if `most_mw` does."""

    def excess_hz(mw: float) -> float:
        return float(np.abs(trace_hz({**state, f"{product}_mw": mw}, duration_s)).max() - limit_hz)

    return 0.0 if excess_hz(0) <= 0 else float(bisect(excess_hz, 0, most_mw, xtol=0.1))


def random_states(preset: str, count: int, seed: int) -> pd.DataFrame:
    """Every third loses demand. All start off nominal."""
    ranges = {"inertia_mws": (110e3, 200e3), "load_mw": (20e3, 40e3), "loss_mw": (1000, 1450)}
    ranges |= {"initial_hz": (-0.12, 0.12)}
    if preset == "gb":
        ranges |= {"dynamic_containment_mw": (700, 1400), "dynamic_moderation_mw": (50, 200)}
        ranges |= {"dynamic_regulation_mw": (50, 200), "primary_mw": (200, 600)}
    else:
        ranges |= {"loss_mw": (1350, 1450), "fcr_d_mw": (1450, 1600), "ffr_b_mw": (0, 400)}
        ranges |= {"inertia_mws": (80e3, 110e3), "load_mw": (8e3, 15e3)}  # so that FFR is needed
    draw = np.random.default_rng(seed)
    states = pd.DataFrame({key: draw.uniform(*ends, count) for key, ends in ranges.items()})
    states.loc[2::3, "loss_mw"] *= -1
    return states
