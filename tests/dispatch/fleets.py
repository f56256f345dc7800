"""Small seeded fleets, and their least cost by a solver that gets the model as it stands."""

import numpy as np

from testbed.dispatch.formulation.model import build_model
from testbed.dispatch.solvers.solver import solver_for
from testbed.dynamics.system import System
from tests.builders import make_case, unit


def fleet_with_identical_units(seed, slot_minutes=60, **dispatch):
    """Two kinds of unit, of each some identical and one dearer, and a small one for the rest."""
    draw, units = np.random.default_rng(seed), [unit("rest", 900, 150)]
    for kind, most_mw in enumerate([200, 90]):
        price, shared = (
            draw.uniform(20, 40),
            {
                "least_mw": int(most_mw * draw.uniform(0.3, 0.7)),
                "no_load": 8 * most_mw,
                "start_cost": int(draw.integers(20 * most_mw)),
                "min_up_h": int(draw.integers(1, 4)),
                "min_down_h": int(draw.integers(1, 4)),
                "ramp_mw_per_h": int(most_mw * draw.uniform(0.15, 1)),
            },
        )
        prices = [price] * int(draw.integers(2, 4)) + [1.02 * price]
        units += [unit(f"{kind}-{n}", most_mw, own, **shared) for n, own in enumerate(prices)]
    load_mw = draw.uniform(100, 800, 7).round()
    day = {"start": "2025-01-01T00:00:00Z", "slot_minutes": slot_minutes}
    return make_case(load_mw, units, day=day, dispatch={"security": "none", "gap": 0} | dispatch)


def cost_by_gurobi(seed, slot_minutes=60):
    case = fleet_with_identical_units(seed, slot_minutes)
    return solver_for(build_model(System(case), False), "gurobi").solve(0, 100).cost
