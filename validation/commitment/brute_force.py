"""N-1 dispatch against brute force: `python -m validation.commitment.brute_force`.

One region and one hour, with four units and normal errors. No tail event reaches full activation,
so the nadir is proportional to the step, by a factor in closed form. Every commitment is tried, on
a grid of outputs. None of this uses the package's simulator, model or cuts.
"""

import argparse
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from testbed.arrays import Floats
from testbed.case.model import Case, Series
from testbed.dispatch.day import plan_day
from testbed.readers.case.loading import checked_spec
from testbed.uncertainty.sampling import case_errors

NADIR_HZ, ROCOF, LAG_S, DAMPING, DROOP = 0.45, 1.5, 1.5, 0.02, 0.015
WIND_MW, ERROR_MW, RESERVE_PRICE, GAP = 100.0, 1.0, 6.0, 0.005
_GRID_MW = 1.0


def random_system(seed: int) -> tuple[list[dict[str, Any]], float]:
    """Its units, and the load that they serve."""
    draw, units = np.random.default_rng(seed), []
    for index, price in enumerate(np.sort(draw.uniform(15, 60, 4)).tolist()):
        least_mw, most_mw = float(draw.integers(18, 30)), float(draw.integers(200, 330))
        curve = [[mw, 2 * most_mw + price * mw] for mw in (least_mw, most_mw)]
        limits = {"min_output_mw": least_mw, "max_output_mw": most_mw, "cost_curve": curve}
        units.append({"name": f"U{index}", "inertia_s": draw.uniform(5, 9), **limits})
    return units, float(draw.integers(110, 260))


def _largest_steps_mw(energy_mws: float, damping: float, reserves_mw: Floats) -> Floats:
    """That each reserve holds within both limits."""
    inertia, time_s, steps_mw = 2 * energy_mws / 50, np.linspace(0, 30, 1501), []
    for gain in reserves_mw / 0.5:
        denominator = np.array([inertia * LAG_S, inertia + damping * LAG_S, damping + gain])
        poles = np.roots(denominator)
        residues = (LAG_S * poles + 1) / np.polyval(np.polyder(denominator), poles)
        fall_hz_per_mw = np.expm1(np.outer(time_s, poles)) @ (residues / poles)
        steps_mw.append(NADIR_HZ / max(fall_hz_per_mw.real.max(), 1 / denominator[-1]))
    return np.minimum(steps_mw, ROCOF * inertia)


def brute_force_cost(units: list[dict[str, Any]], load_mw: float) -> float:
    error_mw = ERROR_MW * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    reserves_mw, best = np.linspace(0, 900, 181), np.inf
    for flags in product([False, True], repeat=len(units)):
        on = [unit for unit, flag in zip(units, flags, strict=True) if flag]
        if len(on) < 2:
            continue
        least, most = (np.array([u[f"{end}_output_mw"] for u in on]) for end in ("min", "max"))
        axes = [np.arange(low, min(load_mw, 170), _GRID_MW) for low in least[1:]]
        others = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        output = np.column_stack([load_mw - others.sum(axis=1), others])
        output = output[((least <= output) & (output <= most)).all(axis=1)]
        energies = most * [unit["inertia_s"] for unit in on]
        needed = np.empty_like(output)  # of the other units' reserve, for each one's trip
        for i, own_mws in enumerate(energies):
            steps = _largest_steps_mw(
                energies.sum() - own_mws, DAMPING * (load_mw + WIND_MW), reserves_mw
            )
            rising = np.append(True, np.diff(steps) > 0)
            needed[:, i] = np.interp(
                output[:, i] + error_mw, steps[rising], reserves_mw[rising], right=np.inf
            )
        fits = np.isfinite(needed).all(axis=1)
        output, needed = output[fits], needed[fits]
        room = np.minimum(most - output, most * 0.5 / 50 / DROOP)
        # No unit may hold more than its room, nor than the total less what its trip needs. Those
        # bounds must add up to the total, whichever of the two binds for each unit.
        total = needed.max(axis=1, initial=0)
        for full in map(np.array, product([False, True], repeat=len(on))):
            if (rest := (~full).sum()) > 1:
                total = np.maximum(total, (needed @ ~full - room @ full) / (rest - 1))
        enough = np.minimum(room, total[:, None] - needed).sum(axis=1) >= total - 1e-6
        running = sum(
            np.interp(mw, *np.transpose(u["cost_curve"]))
            for u, mw in zip(on, output.T, strict=True)
        )
        best = min(best, (running + RESERVE_PRICE * total)[enough].min(initial=np.inf))
    return float(best)


def our_cost(units: list[dict[str, Any]], load_mw: float) -> float:
    held = {
        "region": "a",
        "response": "g",
        "droop_fraction": DROOP,
        "reserve_cost_per_mwh": RESERVE_PRICE,
    }
    document = {
        "name": "brute force",
        "nominal_hz": 50,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "security": {
            "losses": "n-1",
            "nadir_limit_hz": NADIR_HZ,
            "rocof_limit_hz_per_s": ROCOF,
            "rocof_window_s": 0,
        },
        "dispatch": {"gap": GAP, "margin_standard_errors": 0},
        "responses": {"g": {"lag_s": LAG_S}},
        "regions": [
            {
                "name": "a",
                "damping_fraction_per_hz": DAMPING,
                "error_std_fraction": ERROR_MW / WIND_MW,
            }
        ],
        "units": [unit | held for unit in units],
        "renewables": [{"name": "wind", "region": "a", "capacity_mw": 2 * WIND_MW}],
    }
    wind_mw = np.full((1, 1), WIND_MW)
    series = Series(load_mw + wind_mw, wind_mw, wind_mw, np.zeros(1), np.zeros((1, 0)))
    case = Case(checked_spec(document, "made"), series)
    return plan_day(case, case_errors(case, None), None, 0).total_cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=20)
    excesses = []
    for seed in range(parser.parse_args().systems):
        if np.isfinite(best := brute_force_cost(*random_system(seed))):
            excesses.append(our_cost(*random_system(seed)) / best - 1)
            print(f"system {seed}: brute force {best:,.1f}, ours {excesses[-1]:+.2%}", flush=True)
    if np.abs(excesses).max() > GAP:
        raise SystemExit(f"a cost is not within the gap of {GAP:.1%}")


if __name__ == "__main__":
    main()
