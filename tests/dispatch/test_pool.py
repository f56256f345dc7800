"""What the bound may rest on, and what the search still knows when its cuts don't converge."""

import numpy as np
import pytest

import testbed
from testbed.dispatch.cuts.frequency import FrequencyCuts
from testbed.dispatch.cuts.pool import Separator, StalledError
from testbed.dispatch.cuts.ties import TieCuts
from testbed.dispatch.day import plan_day, security_problem
from testbed.dispatch.methods import built_in_method
from testbed.dispatch.search.attempts import master_of
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.loop import LARGE, SMALL, Search
from testbed.dispatch.search.securing import try_commitment
from testbed.uncertainty.sampling import case_errors
from tests.builders import make_case, unit

CHEAP, COSTLY = 50 + 10, 450 + 100  # with one unit or the other


@pytest.fixture(params=["highs", "gurobi"])
def case(request):
    fleet = [unit("cheap", 50, 1, no_load=10), unit("costly", 50, 9, no_load=100)]
    return make_case([50], fleet, dispatch={"security": "none", "solver": request.param})


def master_for(case, method):
    return master_of(method(security_problem(case, None, None, 0, ())), Deadline(100))


def bar_the_cheap_unit(pool, is_local=False):
    return pool.add(0, 0.1 * -pool.model.committed[0, 0], 10, is_local)


class Barring(Separator):
    def separate(self, pool, final):
        if not pool.rows:
            self.cut = bar_the_cheap_unit(pool)


@pytest.mark.parametrize("options", [SMALL, LARGE])
def test_the_bound_goes_with_a_cut_that_is_withdrawn(case, options):
    class Relenting(Barring):
        def separate(self, pool, final):
            super().separate(pool, final)
            if final:
                pool.withdraw([self.cut])

    found = Search(master_for(case, Relenting)).run(options)
    assert (found.total_cost, found.status) == (CHEAP, "optimal")


def test_the_bound_outlasts_a_cut_that_came_after_it(case):
    master = master_for(case, Barring)
    master.relaxed()
    master.pool.withdraw([bar_the_cheap_unit(master.pool)])
    assert master.pool.bound == CHEAP


@pytest.mark.quick
def test_a_pinned_row_is_not_in_the_bound(case):
    class Pinning(Separator):
        def separate(self, pool, final):
            if not pool.rows:
                pool.pin([pool.model.committed[0, 0] <= 0])

    found = plan_day(case, None, None, 0, Pinning)
    assert (found.total_cost, found.status) == (COSTLY, "feasible")
    assert found.total_cost * (1 - found.gap) == pytest.approx(CHEAP)


def test_a_stall_keeps_the_best_schedule_and_a_true_gap(case):
    class Stalling(Barring):
        """It passes the costly unit, and gets nowhere with the cheap one."""

        def separate(self, pool, final):
            super().separate(pool, final)
            if final and pool.model.committed[0, 0].value > 0.5:
                raise StalledError
            if final:
                pool.withdraw([self.cut])

    for _ in range(2):  # the first leaves nothing behind for the second
        found = plan_day(case, None, None, 0, Stalling)
        assert (found.total_cost, found.status) == (COSTLY, "feasible")
        assert found.total_cost * (1 - found.gap) == pytest.approx(CHEAP)


def test_a_stall_is_never_optimal(case):
    class PinningTheBest(Separator):
        def separate(self, pool, final):
            if not pool.rows:
                pool.pin([pool.model.committed[0, 1] <= 0])

    found = plan_day(case, None, None, 0, PinningTheBest)
    assert (found.total_cost, found.gap, found.status) == (CHEAP, 0, "feasible")


def test_polishing_finds_what_a_cut_from_another_commitment_excludes(case):
    class Mistaken(Separator):
        def separate(self, pool, final):
            if not pool.rows:
                for index, on in enumerate([0, 1]):
                    pool.model.committed[0, index].value = on
                bar_the_cheap_unit(pool, is_local=True)

    unpolished = Search(master_for(case, Mistaken)).run(SMALL._replace(polishes=False))
    polished = Search(master_for(case, Mistaken)).run()
    assert (unpolished.total_cost, polished.total_cost) == (COSTLY, CHEAP)
    assert (polished.gap, polished.status) == (0, "optimal")


def test_one_commitments_misses_are_not_held_against_the_next():
    settings = {"day.end": "2025-06-02T08:00Z", "dispatch.scenarios": 200}
    rating = {"ties.0.emergency_rating_mw": 400}
    case = testbed.load_case("two-region", settings | rating)
    problem = security_problem(case, case_errors(case, None), None, 0, ())
    master = master_of(built_in_method(problem), Deadline(100))
    assert [type(it) for it in master.pool.methods] == [FrequencyCuts, TieCuts]
    for _ in range(70):  # more than either kind allows a slot
        master.pool.withdraw_all()
        assert try_commitment(master, master.free[1], np.inf)[1]
