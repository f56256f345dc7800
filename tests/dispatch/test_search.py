"""The search's steps, on fleets whose least cost is known."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import InputError, NoScheduleError, SecurityMethod
from testbed.dispatch.day import plan_day, security_problem
from testbed.dispatch.methods import built_in_method
from testbed.dispatch.prices import find_duals
from testbed.dispatch.search import loop
from testbed.dispatch.search.attempts import master_of
from testbed.dispatch.search.branching import Branching, lasting_fractions
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.loop import LARGE, Options, Search
from testbed.dispatch.search.master import Solution
from testbed.dispatch.search.neighbourhoods import WINDOWS, window
from testbed.dispatch.search.securing import round_up, round_up_counts, secure
from tests.builders import make_case, unit
from tests.dispatch.fleets import cost_by_gurobi, fleet_with_identical_units
from validation.commitment.brute_force import GAP, brute_force_cost, our_cost, random_system


def master_for(case, method=built_in_method):
    return master_of(method(security_problem(case, None, None, 0, ())), Deadline(100))


def solution_of(committed):
    return Solution(0, np.array(committed, float), np.zeros(0), np.zeros(0))


@given(st.integers(1, 300))
def test_every_slot_is_in_a_window(slots):
    best = solution_of(np.ones((slots, 2)))
    windows = [window(best, number).free for number in range(WINDOWS)]
    assert np.any(windows, axis=0).all()
    assert max(free.sum() for free in windows) < slots / 3 + 1


def test_a_solution_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        solution_of([[0, 1]]).committed[0, 0] = 1


@pytest.mark.parametrize("seed", range(6))
def test_the_neighbourhoods_alone_make_a_poor_commitment_cheaper(seed):
    master = master_for(fleet_with_identical_units(seed, gap=0.004))
    first_unit = np.zeros_like(master.free[0])
    first_unit[:, 0] = 1
    poor, least = secure(master, solution_of(first_unit), np.inf), cost_by_gurobi(seed)
    steps = [it for it in LARGE.steps if getattr(it, "func", it) is loop.time_window]
    found = Search(master, poor).run(Options(steps, False))
    assert found.total_cost - least < (poor.plan.total_cost - least) / 4
    assert found.total_cost * (1 - found.gap) - 0.01 <= least <= found.total_cost + 0.01


@pytest.mark.parametrize("slot_minutes", [60, 30])
@pytest.mark.parametrize("seed", range(8, 12))
def test_a_large_systems_search_claims_no_more_than_is_true(seed, slot_minutes):
    case = fleet_with_identical_units(seed, slot_minutes=slot_minutes, gap=0.004)
    found, least = Search(master_for(case)).run(LARGE), cost_by_gurobi(seed, slot_minutes)
    assert found.status == "optimal"
    assert found.total_cost * (1 - found.gap) - 0.01 <= least <= found.total_cost + 0.01


@pytest.mark.parametrize("seed", [0, 3])
def test_under_n_1_a_large_systems_search_finds_brute_forces_cost(seed, monkeypatch):
    monkeypatch.setattr(loop, "SMALL", LARGE)
    system = random_system(seed)
    assert our_cost(*system) == pytest.approx(brute_force_cost(*system), rel=GAP)


def test_one_split_proves_what_the_relaxation_misses():
    """150 MW take one and a half of any two units, at 100 each to run, or two whole ones."""
    units = [unit(f"G{n}", 100, 1, no_load=100 + n) for n in range(4)]
    master = master_for(make_case([150], units, dispatch={"security": "none", "gap": 0.01}))
    Branching(master).raise_the_bound(350, briefly=True)
    assert master.pool.bound == pytest.approx(351)
    assert master.relaxed().cost == pytest.approx(300.5)  # its limits are gone


def test_a_fraction_counts_where_it_lasts_and_not_at_its_edges():
    counts = np.array([2.4] * 7 + [3] * 3 + [2.5] + [3] * 3)
    expected = [0.4 / 3, 0.8 / 3, 0.4, 0.4, 0.4, 0.4, 0.2, 0, 0, 0, 0.5 / 3, 0, 0, 0]
    assert lasting_fractions(counts, 4) == pytest.approx(expected)
    assert lasting_fractions(counts, 1) == pytest.approx(np.abs(counts - counts.round()))


def escorted(unit, by):
    class Escorting(SecurityMethod):
        """It finds out late that in the first slot one unit can't run without another."""

        def build(self, model):
            model.rows = pyo.ConstraintList()

        def tighten(self, model, final):
            one, other = model.committed[0, unit], model.committed[0, by]
            return [model.rows.add(one <= other)] if final and one() > other() + 0.5 else []

    return Escorting


@pytest.mark.quick
def test_a_unit_is_swapped_where_adding_one_is_expensive():
    fleet = [("large", 3, 1000), ("cheap", 1, 10), ("other", 2, 10)]
    case = make_case([50], [unit(name, 100, price, 0, cost) for name, price, cost in fleet])
    found = secure(master_for(case, escorted(1, by=0)), solution_of([[0, 1, 0]]), np.inf)
    assert found.plan.total_cost == 100 + 10


def test_a_commitment_that_lacks_a_small_unit_is_given_it():
    fleet = [("cheap", 100, 1), ("costly", 100, 5), ("small", 1, 100)]
    case = make_case([50, 150], [unit(*each, no_load=10) for each in fleet])
    candidate = solution_of([[1, 0, 0], [1, 1, 0]])
    found = secure(master_for(case, escorted(0, by=2)), candidate, np.inf)
    assert found.plan.total_cost == (50 + 20) + (100 + 250 + 20)


@pytest.mark.parametrize(("cutoff", "secured"), [(1150, False), (1151, True)])
def test_rounding_up_ends_when_it_cannot_be_cheap_enough(cutoff, secured):
    master = master_for(make_case([50], [unit("only", 100, 3, 0, 1000)]))
    assert bool(round_up(master, np.zeros((1, 1)), cutoff)) == secured


def test_rounding_up_starts_only_as_many_identical_units_as_their_fractions_add_up_to():
    same, other = [0.0, 0.2, 0.5, 1.0], [0.1, 0.0, 1.0, 0.5]
    found = round_up_counts(np.array([same, other, same, same]).T)
    assert found.T.tolist() == [[0, 1, 1, 1], [1, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]


def in_blocks_of_30_mw(day):
    day.model.blocks = pyo.Var(domain=pyo.NonNegativeIntegers)
    yield day.output_mw(0, "cheap") == 30 * day.model.blocks


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_an_integer_of_the_users_goes_through_every_stage(solver, caplog):
    fleet = [unit("cheap", 100, 1), unit("costly", 100, 9)]
    case = make_case([50], fleet, dispatch={"security": "none", "solver": solver})
    with caplog.at_level("INFO", "testbed"):
        found = plan_day(case, None, None, 0, constraints=[in_blocks_of_30_mw])
    assert "relaxation settled at a cost of 50 " in caplog.text
    assert (found.total_cost, found.status) == (30 + 20 * 9, "optimal")
    problem = security_problem(case, None, None, 0, [in_blocks_of_30_mw])
    with pytest.raises(InputError, match="no prices"):
        find_duals(problem, found.schedule, relaxed=False)


def test_a_method_never_sees_its_own_integer_as_a_fraction():
    seen = []

    class InBlocks(SecurityMethod):
        def build(self, model):
            model.blocks = pyo.Var(domain=pyo.NonNegativeIntegers)
            model.row = pyo.Constraint(expr=model.above_min_mw[0, 0] == 30 * model.blocks)

        def tighten(self, model, final):
            seen.append(model.blocks.value)
            return []

    case = make_case([50], [unit("cheap", 100, 1), unit("costly", 100, 9)])
    assert plan_day(case, None, None, 0, InBlocks).total_cost == 30 + 20 * 9
    assert seen == pytest.approx([1])


def three_units(load_mw, **dispatch):
    units = [unit(f"G{i}", 200, 20 + i, least_mw=20, no_load=100) for i in range(3)]
    return make_case([load_mw], units, dispatch={"security": "none"} | dispatch)


def test_a_guides_schedule_is_held_to_the_method_that_it_guides():
    class AllOnline(SecurityMethod):
        def guide(self):
            return SecurityMethod(self.problem)

        def build(self, model):
            model.all_online = pyo.Constraint(expr=sum(model.committed.values()) >= 3)

    assert plan_day(three_units(150), None, None, 0, AllOnline).schedule.committed.all()


def test_a_day_that_rounding_up_cannot_serve_is_still_searched():
    units = [unit("big", 200, 10, least_mw=180), unit("small", 120, 50, least_mw=20)]
    master = master_for(make_case([100], units))
    plan = Search(master).run(Options([loop.rounding_up, loop.giving_up]))
    assert plan.schedule.committed.tolist() == [[False, True]]


def test_gurobi_names_an_impossible_slot_and_passes_over_an_unused_integer():
    def spare(day):
        day.model.spare = pyo.Var([0, 1], domain=pyo.Binary)
        yield day.output_mw(0, "G0") <= 100 + 100 * day.model.spare[0]

    plan = plan_day(three_units(150, solver="gurobi"), None, None, 0, constraints=[spare])
    assert plan.status == "optimal"
    with pytest.raises(NoScheduleError, match=r"900\.0 MW of load cannot be served"):
        plan_day(three_units(1500, solver="gurobi"), None, None, 0)
