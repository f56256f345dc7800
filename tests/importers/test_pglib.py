import json
from datetime import date

import pytest

import testbed
from testbed.importers.pglib.importer import import_pglib
from tests.importers.sources import imported


def thermal(least, most, price, **more):
    curve = [{"mw": mw, "cost": price * mw} for mw in (least, most)]
    limits = dict.fromkeys(
        ["ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"], most
    )
    return (
        limits
        | {
            "must_run": 0,
            "power_output_minimum": least,
            "power_output_maximum": most,
            "time_up_minimum": 1,
            "time_down_minimum": 1,
            "power_output_t0": 0,
            "unit_on_t0": 0,
            "time_up_t0": 0,
            "time_down_t0": 1,
            "startup": [{"lag": 1, "cost": 0}],
            "piecewise_production": curve,
        }
        | more
    )


@pytest.mark.parametrize(
    ("demand", "reserves", "cheap", "cost"),
    [
        ([50, 50], [0, 0], {}, 1000),
        ([50, 50], [0, 0], {"ramp_startup_limit": 30}, 300 + 20 * 50 + 500),
        ([50, 50], [0, 0], {"ramp_up_limit": 10}, 300 + 20 * 50 + 400 + 10 * 50),
        ([50, 5], [0, 0], {"ramp_shutdown_limit": 40}, 400 + 15 * 50),
        ([50, 5], [0, 0], {"ramp_down_limit": 15}, 350 + 20 * 50),
        ([50, 50], [0, 0], {"time_down_minimum": 2}, 50 * 50 + 500),
        (
            [5, 50],
            [0, 0],
            {"startup": [{"lag": 1, "cost": 7}, {"lag": 2, "cost": 99}]},
            250 + 500 + 99,
        ),
        (
            [50, 5, 50],
            [0, 0, 0],
            {"startup": [{"lag": 1, "cost": 7}, {"lag": 2, "cost": 99}]},
            1250 + 14,
        ),
        ([50, 50], [0, 110], {"ramp_up_limit": 30, "ramp_startup_limit": 100}, 1000),
        ([50, 50], [0, 140], {"ramp_up_limit": 30, "ramp_startup_limit": 100}, None),
    ],
)
def test_each_rule_of_pglib_uc(tmp_path, demand, reserves, cheap, cost):
    units = {"cheap": thermal(20, 100, 10, **cheap), "dear": thermal(0, 100, 50, must_run=1)}
    instance = {
        "time_periods": len(demand),
        "demand": demand,
        "reserves": reserves,
        "thermal_generators": units,
    }
    imported(tmp_path, json.dumps(instance), "uc.json")
    case = testbed.load_case(tmp_path / "case", {"dispatch.security": "none", "dispatch.gap": 0})
    if cost is None:
        with pytest.raises(
            testbed.NoScheduleError, match=r"slot 1 .* 10\.0 MW of spinning reserve"
        ):
            testbed.dispatch_day(case, tmp_path / "s.nc")
    else:
        assert testbed.dispatch_day(case, tmp_path / "s.nc").total_cost == pytest.approx(cost)


def test_pglib_uc_plants_give_no_support_and_it_says_so(tmp_path):
    plant = {"power_output_minimum": [0], "power_output_maximum": [30]}
    instance = {
        "time_periods": 1,
        "demand": [50],
        "thermal_generators": {"a": thermal(0, 100, 10), "b": thermal(0, 100, 20)},
        "renewable_generators": {"1_WIND_1": plant, "1_HYDRO_1": plant},
    }
    case, summary = imported(tmp_path, json.dumps(instance), "uc.json")
    assert {(plant.inertia_s, plant.response) for plant in case.spec.renewables} == {(0, None)}
    assert any("no renewable generator has inertia" in note for note in summary.assumed)


def edited(tmp_path, old, new):
    plant = {"power_output_minimum": [0], "power_output_maximum": [30]}
    instance = {
        "time_periods": 1,
        "demand": [50],
        "reserves": [5],
        "thermal_generators": {"a": thermal(0, 100, 10), "b": thermal(20, 90, 20)},
        "renewable_generators": {"W": plant},
    }
    (tmp_path / "uc.json").write_text(json.dumps(instance).replace(old, new))
    return import_pglib(tmp_path / "uc.json", date(2025, 1, 1))


@pytest.mark.parametrize(
    ("old", "new", "note", "warning"),
    [
        ('"reserves"', '"reserve"', "the key 'reserve'", "Did you mean 'reserves'?"),
        ('"demand"', '"stores": {"S": {}}, "Demand"', "the key 'stores', with S", "'stores'"),
        ('"must_run"', '"fuel": 1, "must_run"', "the key 'fuel' of a, b", "'fuel'"),
    ],
)
def test_an_unknown_key_is_named_once(tmp_path, caplog, old, new, note, warning):
    assert edited(tmp_path, old, new).left_out == [note]
    [message] = caplog.messages
    assert warning in message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('maximum": 90', 'maximum": "#DIV/0!"', "b.power_output_maximum is '#DIV/0!'"),
        ('minimum": 20', 'minimum": 95', "generators.b: power_output_minimum is 95, above"),
        ('"mw": 90', '"mw": 80', "generators.b: piecewise_production runs from 20 to 80"),
        ('"must_run"', '"must_rn"', "generators.a: must_run is missing.* nearest.* 'must_rn'"),
        ("[30]", "[30, 30]", "W.power_output_maximum has 2 values"),
        ('"W"', '"system_load"', "Rename the generator 'system_load'"),
    ],
)
def test_a_bad_value_is_named_by_generator_and_key(tmp_path, old, new, message):
    with pytest.raises(testbed.InputError, match=message):
        edited(tmp_path, old, new)
