"""The search near the best commitment, from a poor one and with nothing after it."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import SecurityMethod
from testbed.dispatch.day import plan_day, security_problem, start_search
from testbed.dispatch.search import branching
from testbed.dispatch.search import loop as search
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.near import NearSearch
from testbed.dispatch.search.neighbourhoods import neighbourhoods
from tests.builders import make_case, unit
from tests.dispatch.fleets import cost_by_gurobi, fleet_with_identical_units
from validation.commitment.brute_force import GAP, brute_force_cost, our_cost, random_system


@pytest.fixture
def poor_starts(monkeypatch):
    """The first schedule runs the first unit alone. These are the costs of such schedules."""
    costs = []

    def run_the_first(self):
        first = np.arange(len(self.case.spec.fleet)) == 0
        found = self._cut_until_secure(np.tile(first, self.case.slots).astype(float))
        costs.append(self._best.objective)
        return found

    monkeypatch.setattr(search, "_LEAST_ROWS_TO_BRANCH", 0)
    monkeypatch.setattr(search, "_MOST_IMPROVING_PASSES", 0)
    monkeypatch.setattr(branching, "_FEW_SOLVES", 0)
    monkeypatch.setattr(NearSearch, "_search_near_the_relaxation", run_the_first)
    return costs


@given(st.integers(1, 300))
def test_every_slot_is_in_a_window(slots):
    committed = np.ones((slots, 2))
    disputed, *windows = (part(committed) for part in neighbourhoods(committed, 0.25))
    assert not disputed.any()
    assert np.any(windows, axis=0).all()
    assert max(window[:, 0].sum() for window in windows) < slots / 3 + 1


def test_a_start_may_move_and_a_unit_that_the_relaxation_wants_may_run():
    committed = np.array([[0, 0, 0, 1, 1, 1], [0] * 6, [1] * 6], float).T
    relaxed = committed + np.array([[0] * 6, [0.1, 0, 0, 0, 0.6, 1], [0] * 6]).T
    free = neighbourhoods(relaxed, 0.5)[0](committed)
    assert free.T.tolist() == [[0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1], [0] * 6]


@pytest.mark.parametrize("seed", range(6))
def test_a_poor_commitment_gets_cheaper_and_its_gap_stays_true(seed, poor_starts):
    found, least = (
        plan_day(fleet_with_identical_units(seed, gap=0.004), None, None, 0),
        cost_by_gurobi(seed),
    )
    assert found.total_cost - least < (poor_starts[0] - least) / 4
    assert found.total_cost * (1 - found.gap) - 0.01 <= least <= found.total_cost + 0.01


def test_a_unit_is_swapped_where_adding_one_is_dear(poor_starts):
    class Escorting(SecurityMethod):
        """It finds out late that the cheap unit can't run without the large one."""

        def build(self, model):
            model.rows = pyo.ConstraintList()

        def tighten(self, model, final):
            large, cheap = model.committed[0, 0], model.committed[0, 1]
            return [model.rows.add(cheap <= large)] if final and cheap() > large() + 0.5 else []

    fleet = [("large", 3, 1000), ("cheap", 1, 10), ("other", 2, 10)]
    case = make_case([50], [unit(name, 100, price, 0, cost) for name, price, cost in fleet])
    found = plan_day(case, None, None, 0, Escorting)
    assert poor_starts[0] == 150 + 1000
    assert found.total_cost == 100 + 10


@pytest.mark.parametrize(("below", "secured"), [(1150, False), (1151, True)])
def test_mending_ends_when_it_cannot_be_cheap_enough(below, secured):
    problem = security_problem(make_case([50], [unit("only", 100, 3, 0, 1000)]), None, None, 0, ())
    mending = start_search(problem, SecurityMethod(problem), Deadline(100))
    assert mending._start_enough(np.ones(1), below=below) == secured


@pytest.mark.parametrize("seed", [0, 3])
def test_under_n_1_a_large_systems_search_finds_brute_forces_cost(seed, monkeypatch):
    monkeypatch.setattr(search, "_LEAST_ROWS_TO_BRANCH", 0)
    system = random_system(seed)
    assert our_cost(*system) == pytest.approx(brute_force_cost(*system), rel=GAP)
