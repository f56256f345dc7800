"""One hour whose secure set is a cone, with the inputs of Badesa, Teng and Strbac (2020).

Without damping, and with responses that ramp in linearly, the nadir has a closed form. SciPy
solves the relaxation on that form, and shares nothing with the simulator or the cuts.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import testbed

NOMINAL_HZ, NADIR_HZ, ROCOF_HZ_PER_S = 50, 0.8, 1.0
LOAD_MW, WIND_MW, LOSS_MW, LOSS_PRICE, ONLINE_COST, COUNT = 24_000, 18_000, 1800, 10, 500, 30
LEAST_MW, MOST_MW = np.array([250, 75]), np.array([500, 150])
INERTIA_S, PRICE, RAMP_S = np.array([5, 6]), np.array([95, 50]), np.array([7, 10])


class Solution(NamedTuple):
    cost: float
    inertia: float  # per MW s
    quick: float  # per MW of each response
    slow: float


def closed_form_case() -> testbed.Case:
    fleet = pd.DataFrame(
        {
            "min_output_mw": LEAST_MW,
            "max_output_mw": MOST_MW,
            "inertia_s": INERTIA_S,
            "incremental_cost_per_mwh": PRICE,
            "no_load_cost_per_h": ONLINE_COST,
            "response": [f"{ramp} s" for ramp in RAMP_S],
            "region": "system",
        }
    ).to_dict("records")
    largest: dict[str, object] = {
        "min_output_mw": LOSS_MW,
        "max_output_mw": LOSS_MW,
        "must_run": True,
    }
    largest |= {"name": "largest", "region": "system", "incremental_cost_per_mwh": LOSS_PRICE}
    document = {
        "name": "cone",
        "nominal_hz": NOMINAL_HZ,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "contingency": {"region": "system", "unit": "largest"},
        "security": {"nadir_limit_hz": NADIR_HZ, "rocof_limit_hz_per_s": ROCOF_HZ_PER_S},
        "responses": {f"{ramp} s": {"trigger_hz": 1e-4, "ramp_s": ramp} for ramp in RAMP_S},
        "regions": [{"name": "system", "damping_fraction_per_hz": 0}],
        "renewables": [{"name": "wind", "region": "system", "capacity_mw": WIND_MW}],
        "units": [largest]
        + [kind | {"name": f"{kind['response']} {n}"} for kind in fleet for n in range(COUNT)],
    }
    series = pd.DataFrame({"system_load_mw": [LOAD_MW], "wind_mw": [WIND_MW]})
    return testbed.build_case(document, series)


def _nadir_hz(energy_mws: float, reserve_mw: np.ndarray) -> float:
    """The deficit's integral, up to where the responses have made it up."""
    times_s = np.array([0, *RAMP_S])
    response_mw = np.minimum(times_s[:, None] / RAMP_S, 1) @ reserve_mw
    lowest_s = np.interp(LOSS_MW, response_mw, times_s)
    given_mws = np.where(lowest_s < RAMP_S, lowest_s**2 / (2 * RAMP_S), lowest_s - RAMP_S / 2)
    return float(NOMINAL_HZ * (LOSS_MW * lowest_s - given_mws @ reserve_mw) / (2 * energy_mws))


def _least_cost(free: np.ndarray, online: tuple[int, ...] | None = None) -> float:
    """With so much inertia, and of each response, for nothing. Powers are solved for in GW."""

    def limits(x: np.ndarray) -> list[float]:
        online, output_mw = 10 * x[:2], 1000 * x[2:]
        energy_mws = online @ (INERTIA_S * MOST_MW) + free[0]
        reserve_mw = online * MOST_MW - output_mw + free[1:]
        return [
            *(output_mw - online * LEAST_MW) / 1000,
            *(online * MOST_MW - output_mw) / 1000,
            (output_mw.sum() + LOSS_MW + WIND_MW - LOAD_MW) / 1000,
            (reserve_mw.sum() - LOSS_MW) / 1000,
            ROCOF_HZ_PER_S - NOMINAL_HZ * LOSS_MW / (2 * energy_mws),
            NADIR_HZ - _nadir_hz(energy_mws, reserve_mw),
        ]

    powers = [(0, None)] * 2
    found = minimize(
        lambda x: (10 * ONLINE_COST * x[:2].sum() + 1000 * PRICE @ x[2:]) / 1e5,
        [2.5, 2.5, 7, 2],
        method="SLSQP",
        bounds=[(n / 10, n / 10) for n in online] + powers
        if online
        else [(0.1, COUNT / 10)] * 2 + powers,
        constraints={"type": "ineq", "fun": limits},
        tol=1e-12,
    )
    return float(1e5 * found.fun + LOSS_MW * LOSS_PRICE) if min(limits(found.x)) > -1e-6 else np.inf


def cone() -> Solution:
    steps = np.diag([50.0, 5.0, 5.0])
    prices = [(_least_cost(-step) - _least_cost(step)) / (2 * step.sum()) for step in steps]
    return Solution(_least_cost(np.zeros(3)), *prices)


def whole_cost() -> float:
    """With whole units, by trying every count whose least output costs no more than the best."""
    best, idle = np.inf, ONLINE_COST + PRICE * LEAST_MW
    for online in sorted(product(range(1, COUNT + 1), repeat=2), key=lambda pair: idle @ pair):
        if LOSS_MW * LOSS_PRICE + idle @ online >= best:
            break
        energy_mws, reserve_mw = (INERTIA_S * MOST_MW) @ online, (MOST_MW - LEAST_MW) * online
        if reserve_mw.sum() >= LOSS_MW and _nadir_hz(energy_mws, reserve_mw) <= NADIR_HZ:
            best = min(best, _least_cost(np.zeros(3), online))
    return best
