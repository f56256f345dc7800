from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import testbed
from testbed.dispatch.audit import audit
from testbed.dispatch.day import plan_day
from testbed.dynamics.system import System


def unit(name, price, **more):
    plain = {"region": "a", "inertia_s": 5, "max_output_mw": 100}
    return {"name": name, "incremental_cost_per_mwh": price} | plain | more


def case_of(series, units=None, **more):
    document = {
        "name": "made",
        "nominal_hz": 50,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "contingency": {"region": "a", "size_mw": 0},
        "regions": [{"name": "a"}],
        "units": units or [unit("cheap", 10, min_output_mw=20), unit("dear", 50)],
        "dispatch": {"security": "none", "gap": 0},
    }
    return testbed.build_case(document | more, pd.DataFrame({"a_load_mw": [80] * 3} | series))


def schedule_of(case):
    return plan_day(case, None, None, 0).schedule


@pytest.mark.parametrize(
    ("series", "cheap_mw"),
    [
        ({"cheap_available_mw": [100, 55, 0]}, [80, 55, 0]),
        ({"cheap_available_mw": [100, 10, 100]}, [80, 0, 80]),
        ({"cheap_available_fraction": [1, 0.3, 0]}, [80, 30, 0]),
        ({"cheap_min_mw": [0, 90, 50]}, [80, 0, 80]),
    ],
)
def test_a_unit_keeps_to_each_slots_range(series, cheap_mw):
    case = case_of(series)
    schedule = schedule_of(case)
    assert schedule.output_mw[:, 0] == pytest.approx(cheap_mw)
    assert schedule.committed[:, 0].tolist() == [mw > 0 for mw in cheap_mw]
    assert audit(case, schedule_of(case_of({}))).breaches


@pytest.mark.parametrize(
    "state",
    [
        {"must_run": True, "min_down_h": 5, "min_up_h": 5},
        {"initially_on": True, "initial_state_h": 0, "min_up_h": 3},
        {
            "initially_on": True,
            "initial_output_mw": 100,
            "stop_limit_mw": 30,
            "ramp_down_mw_per_h": 5,
        },
    ],
)
def test_an_outage_overrides_what_would_keep_a_unit_on(state):
    case = case_of({"x_available_mw": [100, 0, 100]}, [unit("x", 10, **state), unit("dear", 50)])
    assert not schedule_of(case).committed[1, 0]


def test_ties_links_and_stores_keep_to_theirs():
    case = case_of(
        {"b_load_mw": [0] * 3, "b-a_limit_mw": [30, 5, 0], "link_import_limit_mw": [0, 20, 7]}
        | {"store_available_mw": [0, 3, 1]},
        [unit("far", 10, region="b"), unit("dear", 50)],
        regions=[{"name": "a"}, {"name": "b"}],
        ties=[{"from": "b", "to": "a", "limit_mw": 50, "synchronizing_mw_per_rad": 100}],
        interconnectors=[{"name": "link", "region": "a", "import_limit_mw": 40}],
        storage=[
            {"name": "store", "region": "a", "power_mw": 9, "energy_mwh": 4, "final_energy_mwh": 0}
            | {"initial_energy_mwh": 4, "discharge_efficiency": 1}
        ],
    )
    schedule = schedule_of(case)
    assert pytest.approx(np.array([[30, 5, 0], [0, 20, 7]])) == schedule.output_mw[:, [0, 2]].T
    assert schedule.storage_output_mw[:, 0] == pytest.approx([0, 3, 1])


def test_the_tightest_row_of_a_slot_counts():
    times = pd.date_range("2025-01-01", periods=4, freq="30min", tz="UTC")
    rows = {"a_load_mw": [70, 90, 80, 80], "cheap_available_mw": [100, 0, 60, 90]}
    case = case_of(rows | {"time": times, "cheap_min_mw": [0, 0, 40, 30]})
    assert (case.most_mw[:, 0].tolist(), case.least_mw[:, 0].tolist()) == ([0, 60], [20, 40])


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"cheap_available_mw": [100, 120, 0]}, "120 is out of range. Give 0 to 100 MW"),
        ({"cheap_available": [1, 1, 0]}, "never above 1"),
        ({"cheap_min_mw": [0, 10, 0]}, "in slot 1, cheap_min_mw is below min_output_mw"),
    ],
)
def test_a_column_may_only_narrow(series, message):
    with pytest.raises(testbed.InputError, match=message):
        case_of(series)


def test_a_stated_reserve_cap_replaces_the_droops_unless_the_droop_is_fixed():
    units = [unit(name, 10, response="r", max_reserve_mw=mw) for name, mw in (("x", 5), ("y", 60))]
    case = case_of({"y_available_mw": [100, 50, 0]}, units, responses={"r": {"lag_s": 1}})
    assert case.reserve_cap_mw.T.tolist() == [[5, 5, 5], [60, 50, 0]]
    fixed = testbed.change_case(case, {"physics.governors": "fixed-droop"})
    assert fixed.reserve_cap_mw[0].tolist() == [5, 20]
    idle = replace(
        schedule_of(fixed), committed=np.ones((3, 2), bool), all_output_mw=np.zeros((3, 2))
    )
    assert System(fixed).response_limits_mw(idle)[0].T.tolist() == [[5, 5, 5], [60, 50, 0]]


def test_a_what_if_and_its_redispatch_keep_to_the_limits(tmp_path):
    units = [unit("cheap", 10), unit("dear", 50, must_run=True), unit("last", 90, must_run=True)]
    case = case_of({"dear_available_mw": [100, 30, 45]}, units)
    testbed.run_day(case, tmp_path / "run.nc", samples=5)
    script = (
        '[redispatch]\ndelay_minutes = 0\n[[event]]\nkind = "trip_unit"\nunit = "cheap"\nslot = 1\n'
    )
    (tmp_path / "s.toml").write_text(script)
    testbed.replay_script(tmp_path / "run.nc", tmp_path / "s.toml", tmp_path / "out.nc")
    with testbed.load_run(tmp_path / "out.nc") as run:
        assert run.output_mw[1:].values == pytest.approx(np.array([[0, 30, 50], [0, 45, 35]]))


def test_a_unit_can_start_and_stop_at_a_raised_minimum():
    slow = unit("x", 10, min_output_mw=20, ramp_mw_per_h=5, initially_on=False)
    case = case_of({"x_min_mw": [60] * 3, "a_load_mw": [80, 80, 10]}, [slow, unit("dear", 50)])
    assert schedule_of(case).output_mw[:, 0] == pytest.approx([60, 60, 0])


def test_a_campaign_refuses_a_rating_that_cannot_follow_a_limit(tmp_path):
    case = case_of(
        {"b_load_mw": [0] * 3, "b-a_limit_mw": [30, 5, 0]},
        [unit("far", 10, region="b"), unit("dear", 50)],
        regions=[{"name": "a"}, {"name": "b"}],
        ties=[{"from": "b", "to": "a", "limit_mw": 50, "synchronizing_mw_per_rad": 100}],
    )
    testbed.dispatch_day(case, path := tmp_path / "day.nc")
    assert testbed.run_tables(path)["ties"].flow_mw.tolist() == [30, 5, 0]
    with pytest.raises(testbed.InputError, match="changes by slot"):
        testbed.run_campaign(
            path, tmp_path / "out.nc", settings={"security.emergency_rating_fraction": 1}
        )


@pytest.mark.parametrize(
    ("column", "values", "more"),
    [
        ("spinner_available_mw", [60, 0, 30], {}),
        ("spinner_available_fraction", [1, 0, 1], {}),
        ("runs", [1, 0, 1], {"available_column": "runs"}),
        ("spinner_available_mw", [60, 0, 60], {"initially_on": True, "initial_state_h": 1}),
    ],
)
def test_a_condenser_can_be_out_of_service(column, values, more):
    spinner = unit("spinner", 0, max_output_mw=0, rating_mva=60, must_run=True, min_up_h=9, **more)
    case = case_of({column: values}, [unit("cheap", 10), spinner])
    schedule = schedule_of(case)
    assert (
        case.in_service[:, 1].tolist() == schedule.committed[:, 1].tolist() == [True, False, True]
    )
    always = replace(schedule, committed=np.ones_like(schedule.committed))
    assert [(b.rule, b.slot) for b in audit(case, always).breaches] == [("the outage", 1)]
