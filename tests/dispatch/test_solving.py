"""The solvers, and merged units against Gurobi on the model as it stands."""

import itertools
from unittest import mock

import pyomo.environ as pyo
import pytest

from testbed import InputError, SecurityMethod
from testbed.dispatch.day import plan_day
from testbed.dispatch.formulation.model import build_model
from testbed.dispatch.solvers import highs
from testbed.dispatch.solvers.highs import Highs
from testbed.dispatch.solvers.instance import Instance
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.dispatch.solvers.merging import Merging
from testbed.dispatch.solvers.program import CompiledModel
from testbed.dispatch.solvers.solver import solver_for
from testbed.dynamics.system import System
from tests.dispatch.fleets import cost_by_gurobi, fleet_with_identical_units


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 6])
def test_merged_units_cost_what_they_do_apart(seed):
    found = plan_day(fleet_with_identical_units(seed), None, None, 0)
    assert found.total_cost == pytest.approx(cost_by_gurobi(seed), rel=1e-6)


def test_a_solve_starts_from_an_earlier_vertex_unless_the_model_has_grown():
    """Every split of the demand costs the same, so the solver stays where it starts."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 11))
    model.cost = pyo.Objective(expr=model.x + model.y)
    model.rows = pyo.ConstraintList()
    model.rows.add(model.x + model.y >= 5)
    solver, vertices = solver_for(model, "highs"), []
    for variable in (model.x, model.y):
        solver.set_bounds([variable], [0], [0])
        vertices.append(solver.solve(0, 100).vertex)
        solver.set_bounds([variable], [0], [10 + len(vertices)])
    for vertex, x in zip(vertices, (0, 5), strict=True):
        assert (solver.solve(0, 100, vertex=vertex).cost, model.x()) == (5, x)
    solver.add([model.rows.add(model.y >= 7)])
    assert solver.solve(0, 100, vertex=vertices[0]).cost == 7


def twins(**keys):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0, 10), **keys)
    model.cost = pyo.Objective(expr=3 * (model.x[0] + model.x[1]))
    model.each = pyo.Constraint(range(2), rule=lambda m, i: 2 * m.x[i] >= 1)
    model.more = pyo.ConstraintList()
    return model


def test_twins_are_one_until_a_row_tells_them_apart():
    model = twins()
    assert Merging.of(CompiledModel(model).program).columns.sizes.tolist() == [2]
    solver = solver_for(model, "highs")
    assert solver.solve(0, 100).cost == 3
    assert solver.duals(list(model.each.values())) == [1.5, 1.5]
    solver.add([row := model.more.add(model.x[1] >= 4)])
    assert solver.solve(0, 100).cost == 13.5
    assert solver.duals(list(model.each.values())) == [1.5, 0]
    solver.remove([row])
    assert solver.solve(0, 100).cost == 3


def test_a_count_that_cannot_be_split_is_not_believed():
    """Together they need 1, and each needs a half."""
    model = twins(domain=pyo.Integers)
    outcome = solver_for(model, "highs").solve(0, 100)
    assert (outcome.cost, outcome.bound, model.x[0].value, model.x[1].value) == (6, 6, 1, 1)


def test_counts_that_take_all_the_time_still_leave_a_schedule(monkeypatch):
    ticks = itertools.count(step=100)
    monkeypatch.setattr(highs, "time", mock.Mock(monotonic=lambda: max(next(ticks) - 100, 0)))
    assert solver_for(twins(domain=pyo.Integers), "highs").solve(0, 50).cost == 6


def test_a_variable_that_counts_for_nothing_has_a_value():
    model = twins()
    model.idle = pyo.Var(bounds=(2, 5))
    model.cost.expr += 0.0 * model.idle
    solver_for(model, "highs").solve(0, 100)
    assert model.idle.value == 2


def test_what_highs_cannot_take_is_refused():
    solver = solver_for(model := twins(domain=pyo.Integers), "highs")
    solver.add([model.more.add(1e16 * model.x[0] >= 1)])
    with pytest.raises(InputError, match="coefficient of 1e15"):
        solver.solve(0, 100)


def test_a_row_that_is_not_linear_is_named():
    model = twins()
    model.more.add(model.x[0] * model.x[1] >= 1)
    with pytest.raises(InputError, match=r"more\[1\] is not linear"):
        solver_for(model, "highs")


def test_a_search_tells_its_gap_and_stops_at_a_bound_that_is_enough(monkeypatch):
    case, heard = fleet_with_identical_units(0), []
    watched = property(lambda _: None, lambda _, latest: heard.append(latest))
    monkeypatch.setattr(Highs, "under_way", watched, raising=False)
    least = solver_for(build_model(System(case), False), "highs").solve(0, 100).cost
    assert any(heard) and heard[-1] is None
    assert all(cost * (1 - gap) - 1 <= least for cost, gap in filter(None, heard))
    early = solver_for(build_model(System(case), False), "highs").solve(
        0, 100, enough_bound=least / 2
    )
    assert least / 2 <= early.bound < least - 1


def test_a_linear_programs_limit_is_its_own(monkeypatch):
    """HiGHS would count the earlier solves against it, and stop at once."""
    monkeypatch.setattr("testbed.dispatch.solvers.instance.time", mock.Mock(monotonic=lambda: 0))
    instance = Instance(CompiledModel(twins()).program)
    instance.solve(100)
    ran_s = instance._highs.getRunTime()
    instance.solve(100)
    assert instance._highs.getOptionValue("time_limit")[1] == 100 + ran_s > 100


def fail_these_runs(monkeypatch, fails):
    """As where the simplex method cycles: the run ends, and the model has no status."""
    real, numbers = Instance._run, itertools.count()

    def run(self, is_enough):
        real(self, is_enough)
        if fails(next(numbers)):
            self._highs.clearSolver()

    monkeypatch.setattr(Instance, "_run", run)


def test_a_solve_that_ends_without_a_result_is_tried_afresh(monkeypatch):
    fail_these_runs(monkeypatch, lambda number: number % 3 < 2)
    found = plan_day(fleet_with_identical_units(0), None, None, 0)
    assert found.total_cost == pytest.approx(cost_by_gurobi(0), rel=1e-6)


def test_a_solver_that_keeps_failing_loses_no_schedule(monkeypatch, caplog):
    passed = []

    class Watching(SecurityMethod):
        def tighten(self, model, final):
            passed.extend([model] if final else [])
            return []

    fail_these_runs(monkeypatch, lambda _: passed)
    found = plan_day(fleet_with_identical_units(0), None, None, 0, Watching)
    assert found.status == "feasible" and "best schedule so far stands" in caplog.text
    assert found.total_cost * (1 - found.gap) - 0.01 <= cost_by_gurobi(0) <= found.total_cost + 0.01
    with pytest.raises(SolverStoppedError, match="stopped without a result"):
        plan_day(fleet_with_identical_units(0), None, None, 0)
