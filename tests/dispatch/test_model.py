"""The commitment model without security, against sums done by hand and against enumeration."""

import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import NoScheduleError
from testbed.dispatch.day import plan_day
from tests.builders import make_case, unit

pytestmark = pytest.mark.quick


def plan(*arguments, **more):
    return plan_day(make_case(*arguments, **more), None, None, 0)


def cheapest_by_enumeration(load_mw, units):
    """Every commitment, each dispatched in merit order."""

    def keeps_its_times(on, u):
        runs = [
            (state, len(list(run))) for state, run in itertools.groupby([u["initially_on"], *on])
        ]
        return all(n >= u["min_up_h" if state else "min_down_h"] for state, n in runs[1:-1])

    def slot_cost(load, online):
        rest = load - sum(u["min_output_mw"] for u in online)
        if not 0 <= rest <= sum(u["max_output_mw"] - u["min_output_mw"] for u in online):
            return np.inf
        cost = 0
        for u in sorted(
            online,
            key=lambda u: (u["cost_curve"][1][1] - u["cost_curve"][0][1]) / u["max_output_mw"],
        ):
            extra = min(rest, u["max_output_mw"] - u["min_output_mw"])
            cost, rest = (
                cost + np.interp(u["min_output_mw"] + extra, *np.transpose(u["cost_curve"])),
                rest - extra,
            )
        return cost

    days = list(itertools.product([False, True], repeat=len(load_mw)))
    choices = [[on for on in days if keeps_its_times(on, u)] for u in units]
    return min(
        sum(
            slot_cost(load, list(itertools.compress(units, on)))
            for load, *on in zip(load_mw, *day, strict=True)
        )
        + sum(
            u["start_cost"]
            * sum(now > before for before, now in itertools.pairwise([u["initially_on"], *on]))
            for u, on in zip(units, day, strict=True)
        )
        for day in itertools.product(*choices)
    )


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_matches_enumeration(seed):
    draw = np.random.default_rng(seed)
    units = [
        unit(
            name,
            100,
            int(draw.integers(10, 50)),
            least_mw=int(draw.integers(10, 60)),
            no_load=int(draw.integers(500)),
            start_cost=int(draw.integers(900)),
            min_up_h=int(draw.integers(1, 4)),
            min_down_h=int(draw.integers(1, 4)),
            initially_on=bool(draw.integers(2)),
        )
        for name in "ABC"
    ]
    load_mw = draw.integers(20, 280, 4).tolist()
    cheapest = cheapest_by_enumeration(load_mw, units)
    if np.isinf(cheapest):
        with pytest.raises(NoScheduleError, match=r"slot \d .*, region a: no feasible schedule"):
            plan(load_mw, units)
    else:
        assert plan(load_mw, units).total_cost == pytest.approx(cheapest)


def test_a_unit_may_start_in_the_last_slot():
    found = plan(
        [50, 150], [unit("A", 100, 10), unit("B", 100, 30, 20, min_up_h=8, initially_on=False)]
    )
    assert found.schedule.committed[:, 1].tolist() == [False, True]


def test_the_state_before_the_day_is_honoured():
    held = unit("B", 100, 30, 20, min_up_h=3, initially_on=True, initial_state_h=1)
    assert plan([50] * 4, [unit("A", 100, 10), held]).schedule.output_mw[:, 1].tolist() == [
        20,
        20,
        0,
        0,
    ]


def test_ramps_scale_with_the_slot():
    slow = unit("A", 100, 10, ramp_mw_per_h=40, initially_on=True, initial_output_mw=10)
    day = {"start": "2025-01-01T00:00:00Z", "slot_minutes": 30}
    found = plan([100] * 3, [slow, unit("B", 100, 30)], day=day)
    assert found.schedule.output_mw[:, 0].tolist() == [30, 50, 70]
    assert found.total_cost == pytest.approx(0.5 * (150 * 10 + 150 * 30))


def test_a_bent_curve_is_followed():
    bent = unit("A", 100, 0) | {"cost_curve": [[0, 0], [40, 400], [120, 3600]]}
    assert plan([90], [bent, unit("B", 30, 25)]).total_cost == pytest.approx(400 + 750 + 20 * 40)


STORE = {"name": "S", "region": "a", "power_mw": 50, "energy_mwh": 100, "initial_energy_mwh": 0}


def test_storage_loses_its_round_trip():
    found = plan([40, 150], [unit("A", 100, 10), unit("B", 100, 50)], storage=[STORE])
    assert found.schedule.storage_output_mw[:, 0] == pytest.approx([-50, 50 * 0.95**2])


def test_storage_cannot_burn_a_surplus_by_charging_and_discharging_at_once():
    with pytest.raises(NoScheduleError, match=r"1\.0 MW of output can be neither used"):
        plan([49], [unit("A", 100, 10, 50, must_run=True)], storage=[STORE])


def test_a_tie_limits_trade_and_an_unserved_region_is_named():
    two = {
        "regions": [{"name": "a"}, {"name": "b"}],
        "ties": [{"from": "a", "to": "b", "limit_mw": 30, "synchronizing_mw_per_rad": 100}],
    }
    units = [unit("A", 500, 10), unit("B", 100, 30, region="b")]
    assert plan([[10, 80]], units, **two).schedule.output_mw.tolist() == [[40, 50]]
    with pytest.raises(NoScheduleError, match=r"slot 1 \(01:00\), region b: .* 12\.0 MW of load"):
        plan([[10, 80], [10, 142]], units, **two)


@settings(max_examples=10)
@given(st.lists(st.sampled_from([0, 0, 50]), min_size=4, max_size=12), st.integers(1, 6))
def test_starts_cost_by_their_rest_whether_paired_or_not(load_mw, rested_h):
    tiers = {"start_cost": 10, "colder_starts": [[2, 100], [4, 1000]]}
    only = unit("u", 100, 1, least_mw=10, initially_on=False, initial_state_h=rested_h, **tiers)
    expected, rest_h = sum(load_mw), rested_h
    for load in load_mw:
        expected += (load > 0) * [0, 10, 100, 100, 1000][min(rest_h, 4)]
        rest_h = 0 if load else rest_h + 1
    for most_pairs in (0, 1000):
        with mock.patch("testbed.dispatch.formulation.cost._MOST_PAIRS_PER_UNIT", most_pairs):
            assert plan(load_mw, [only]).total_cost == pytest.approx(expected)


@pytest.mark.parametrize(("price", "wind_mw"), [(-5, 60), (15, 0)])
def test_a_plant_takes_its_place_in_the_merit_order(price, wind_mw):
    wind = {"name": "W", "region": "a", "capacity_mw": 60, "cost_per_mwh": price}
    plan = plan_day(
        make_case([100], [unit("A", 100, 10)], [[60]], renewables=[wind]), None, None, 0
    )
    assert plan.total_cost == pytest.approx(10 * (100 - wind_mw) + price * wind_mw)
