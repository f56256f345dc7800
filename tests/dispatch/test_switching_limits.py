"""A start or stop limit below a unit's minimum forbids the switch."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import testbed
from testbed.dispatch.audit import audit
from testbed.dispatch.day import plan_day
from testbed.dispatch.formulation.support import most_support
from testbed.dispatch.given.support_cost import holding_more
from testbed.dynamics.system import System

pytestmark = pytest.mark.quick

OFF = {"initially_on": False}
ON = {"initially_on": True, "initial_output_mw": 40}


def case_of(price, keys, series=None, **more):
    """80 MW for three hours, from a unit at this price or from a flexible one at 50."""
    shared = {"region": "a", "inertia_s": 5, "max_output_mw": 100}
    document = {
        "name": "made",
        "nominal_hz": 50,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "contingency": {"region": "a", "size_mw": 0},
        "regions": [{"name": "a"}],
        "units": [
            shared | {"name": "x", "incremental_cost_per_mwh": price, "min_output_mw": 40} | keys,
            shared | {"name": "flexible", "incremental_cost_per_mwh": 50, "must_run": True},
        ],
        "dispatch": {"security": "none", "gap": 0},
        "replay": {"samples": 20, "traced_events": 0},
    }
    return testbed.build_case(
        document | more, pd.DataFrame({"a_load_mw": [80] * 3} | (series or {}))
    )


def schedule_of(case):
    return plan_day(case, None, None, 0).schedule


@pytest.mark.parametrize(
    ("price", "keys", "series", "output_mw"),
    [
        (10, OFF | {"start_limit_mw": 30}, {}, [0, 0, 0]),
        (10, OFF | {"start_limit_mw": 30}, {"x_min_mw": [60] * 3}, [0, 0, 0]),
        (10, OFF | {"start_limit_mw": 30, "max_output_mw": 40}, {}, [0, 0, 0]),
        (10, OFF | {"start_limit_mw": 39.9999}, {}, [40, 80, 80]),
        (10, OFF | {"start_limit_mw": 40}, {"x_min_mw": [60] * 3}, [60, 80, 80]),
        (10, OFF | {"start_limit_mw": 30, "must_run": True}, {}, [40, 80, 80]),
        (10, {"start_limit_mw": 30}, {"x_available_mw": [100, 0, 100]}, [80, 0, 0]),
        (90, ON | {"stop_limit_mw": 30}, {}, [40, 40, 40]),
        (90, ON | {"stop_limit_mw": 30}, {"x_min_mw": [60, 40, 40]}, [60, 40, 40]),
        (90, ON | {"stop_limit_mw": 40}, {}, [0, 0, 0]),
        (90, {"initially_on": True, "stop_limit_mw": 30}, {}, [0, 0, 0]),
        (10, ON | {"stop_limit_mw": 30}, {"x_available_mw": [100, 100, 0]}, [80, 40, 0]),
        (10, ON | {"stop_limit_mw": 30}, {"x_available_mw": [0, 100, 100]}, [0, 80, 80]),
        (10, OFF | {"stop_limit_mw": 30}, {"a_load_mw": [80, 20, 80]}, [0, 0, 80]),
    ],
)
def test_the_model_and_the_auditor_agree(price, keys, series, output_mw):
    case = case_of(price, keys, series)
    schedule = schedule_of(case)
    assert schedule.output_mw[:, 0] == pytest.approx(output_mw)
    assert not audit(case, schedule).breaches


@pytest.mark.parametrize("series", [{}, {"x_min_mw": [60] * 3}])
@pytest.mark.parametrize(
    ("price", "state", "key"), [(10, OFF, "start_limit_mw"), (90, ON, "stop_limit_mw")]
)
def test_the_auditor_finds_a_forbidden_switch(price, state, key, series):
    switched = schedule_of(case_of(price, state | {key: 40}, series))
    (breach,) = audit(case_of(price, state | {key: 30}, series), switched).breaches
    assert (breach.subject, breach.slot, "stopping" in breach.rule) == ("x", 0, True)


@pytest.mark.parametrize(
    ("keys", "given_mw", "repaired_mw"),
    [
        (OFF | {"start_limit_mw": 30}, [0, 40, 40], [0, 0, 0]),
        (ON | {"stop_limit_mw": 30}, [40, 0, 0], [40, 40, 40]),
    ],
)
def test_verify_names_the_switch_and_repair_undoes_it(tmp_path, keys, given_mw, repaired_mw):
    output = pd.DataFrame({"x": given_mw, "flexible": [80 - mw for mw in given_mw], "store": 0})
    given, repaired = tmp_path / "given.nc", tmp_path / "repaired.nc"
    store = {"name": "store", "region": "a", "power_mw": 9, "energy_mwh": 40, "response": "fast"}
    case = case_of(
        50,
        keys,
        contingency={"region": "a", "size_mw": 2},
        dispatch={"gap": 0},
        responses={"fast": {"lag_s": 0.1}},
        storage=[store | {"initial_energy_mwh": 20, "max_reserve_mw": 9}],
    )
    no_reserve = pd.DataFrame({"slot": range(3), "store": 0})  # or there is nothing to repair
    verdict = testbed.verify_schedule(case, output.rename_axis("slot"), given, reserve=no_reserve)
    assert "the limit on starting or stopping" in str(verdict.breaches)
    assert not testbed.repair_run(given, repaired).breaches
    with xr.open_dataset(repaired) as run:
        assert run.output_mw[:, 0].to_numpy() == pytest.approx(repaired_mw)


@pytest.mark.parametrize(("limit_mw", "can_start"), [(30, False), (40, True)])
def test_only_a_unit_that_can_start_offers_its_inertia(limit_mw, can_start):
    case = case_of(90, OFF | {"start_limit_mw": limit_mw})
    assert most_support(System(case))[0, 0] == (1000 if can_start else 500)
    first = case.during(0, 1)
    assert (holding_more(first, schedule_of(first), np.array([400.0])) is not None) == can_start


def test_loading_warns_and_names_the_keys(caplog):
    case_of(10, {"start_limit_mw": 40, "stop_limit_mw": 40})
    assert not caplog.messages
    case_of(10, {"start_limit_mw": 30, "stop_limit_mw": 0})
    start, stop = caplog.messages
    assert "x.start_limit_mw is 30, below min_output_mw (40), so the unit can't start" in start
    assert "x.stop_limit_mw is 0, below min_output_mw (40), so the unit can't stop" in stop
