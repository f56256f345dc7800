"""Systems with blocks, relays, hydro and curves, against trying every commitment."""

import numpy as np
import pytest

import testbed
from testbed.dispatch.cuts.contingencies import Points
from testbed.dispatch.cuts.simulators import by_simulator
from testbed.dispatch.cuts.slopes import linearise
from testbed.dispatch.day import security_problem
from testbed.dispatch.search import loop
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.polish import polish
from tests.builders import make_case, unit
from validation.search.enumeration import least_cost, searched
from validation.search.systems import write_system


@pytest.mark.parametrize("seed", [16, 21])
def test_the_cost_is_that_of_an_enumeration(seed, tmp_path):
    """Without polishing, these are 15% and 13% too high."""
    case = testbed.load_case(write_system(seed, tmp_path / "case"))
    found = searched(case)
    assert found.status == "optimal"
    assert found.total_cost <= 1.01 * least_cost(case, found.total_cost) < np.inf


@pytest.mark.parametrize("reserve_mw", [90, 98.5, 104])
def test_where_reserve_runs_out_the_cut_is_the_balance_of_power(reserve_mw):
    """With much inertia the fall is the settled one: the loss less the reserve, over damping."""
    held = {"response": "g", "droop_fraction": 0.01, "inertia_s": 20}
    case = make_case(
        [200],
        [unit("G", 2000, 1) | held],
        responses={"g": {"lag_s": 0.1}},
        regions=[{"name": "a", "damping_fraction_per_hz": 0.005}],
        contingency={"region": "a", "size_mw": 100},
        security={"nadir_limit_hz": 0.8},
        dispatch={"security": "regional"},
    )
    problem = security_problem(case, None, None, 0, ())
    simulator, cells = by_simulator(problem.system), np.array([0])
    levers = np.array([[40_000, reserve_mw, 100]], float)
    ratios = problem.scenarios.cvar_over_limit(simulator, cells, levers, "all")
    [strength], [gradient] = linearise(
        problem.scenarios, simulator, Points(cells, levers, ratios), np.zeros((1, 3), int)
    )
    assert strength == pytest.approx((reserve_mw + 0.8 * 0.005 * 200) / 100, abs=0.001)
    assert gradient[1:] == pytest.approx([0.01, -0.01], rel=0.04)


def test_a_polish_that_runs_out_of_time_is_not_optimal(tmp_path, monkeypatch):
    def late(master, best):
        master.deadline = Deadline(0)
        return polish(master, best)

    monkeypatch.setattr(loop, "polish", late)
    assert searched(testbed.load_case(write_system(16, tmp_path / "case"))).status == "time_limit"
