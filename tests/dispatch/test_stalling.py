"""Cuts that don't converge: when they give up, and what the search still knows then."""

import numpy as np
import pyomo.environ as pyo
import pytest

import testbed
from testbed import SecurityMethod
from testbed.dispatch.cuts import frequency as cuts
from testbed.dispatch.cuts.simulators import by_simulator
from testbed.dispatch.day import plan_day, security_problem, start_search
from testbed.dispatch.problem import PinnedError, StalledError
from testbed.dispatch.search.deadline import Deadline
from testbed.uncertainty.sampling import case_errors
from tests.builders import make_case, unit


@pytest.fixture
def method():
    settings = {"day.end": "2025-06-02T10:00Z", "dispatch.scenarios": 200}
    case = testbed.load_case("two-region", settings | {"dispatch.margin_standard_errors": 0})
    problem = security_problem(case, case_errors(case, None), None, 0, ())
    return cuts.FrequencyCuts(problem, by_simulator(problem.system, False), None)


def secures_every_unit(method):
    search = start_search(method.problem, method, Deadline(100))
    return search._cut_until_secure(search._free[1])


def test_one_schedules_misses_are_not_held_against_the_next(method, monkeypatch):
    monkeypatch.setattr(cuts, "_MOST_FINAL_ROUNDS", 8)
    assert all(secures_every_unit(method) for _ in range(9))
    assert not method.gave_up


def test_a_slot_that_was_given_up_stays_so(method, monkeypatch):
    monkeypatch.setattr(cuts, "_MOST_FINAL_ROUNDS", 1)
    method.settle_for_the_possible()
    assert secures_every_unit(method)
    assert method.gave_up


def test_a_slot_that_is_pinned_and_still_misses_says_so(method):
    method.begin_again(method.problem.scenarios.cells.safest)
    model = start_search(method.problem, method, Deadline(100)).model
    assert method._pin(model, np.array([0]))
    with pytest.raises(PinnedError):
        method._pin(model, np.array([0]))


@pytest.mark.parametrize(("stall", "bound"), [(StalledError, 60), (PinnedError, 0)])
def test_a_stall_after_a_withdrawal_leaves_a_true_gap(stall, bound):
    class Barring(SecurityMethod):
        def build(self, model):
            model.release, model.rows = pyo.Var(bounds=(0, 0)), pyo.ConstraintList()
            model.rows.add(model.committed[0, 0] <= model.release)

    class Stalling(Barring):
        """It lets the cheap unit run after all, and gets no further."""

        def tighten(self, model, final):
            if model.release.ub:
                raise stall
            if not final:
                return []
            model.release.setub(1)
            self.problem.withdrawn.append(model.release)
            return [model.rows.add(model.committed[0, 1] <= 1)]

    case = make_case([50], [unit("cheap", 50, 1, no_load=10), unit("dear", 100, 9, no_load=100)])
    problem, known = (
        security_problem(case, None, None, 0, ()),
        plan_day(case, None, None, 0, Barring),
    )
    found = start_search(problem, Stalling(problem), Deadline(100)).run(known)
    assert found.total_cost == 550
    assert found.total_cost * (1 - found.gap) == pytest.approx(bound)
