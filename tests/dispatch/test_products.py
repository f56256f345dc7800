from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import testbed
from testbed.dispatch.audit import audit
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.system import System
from testbed.dynamics.unpooled import droop_events
from testbed.readers.case.script import read_script
from testbed.record.reading import open_run

RESPONSES = {
    "slow": {"lag_s": 0.2, "ramp_s": 6, "sustain_minutes": 120},
    "quick": {"lag_s": 0.2, "curve": [[0.05, 0], [0.4, 1]], "sustain_minutes": 15},
    "block": {"trigger_hz": 0.2, "delay_s": 0.2, "ramp_s": 0.4},
}
BASE = {"name": "base", "max_output_mw": 900, "incremental_cost_per_mwh": 20, "inertia_s": 5}
PUMPED = {"name": "lake", "synchronous": True, "power_mw": 50, "min_output_mw": 20, "inertia_s": 6}
PUMPED |= {"energy_mwh": 500, "initial_energy_mwh": 100, "response": "block"}
PUMPED |= {"charge_efficiency": 1, "discharge_efficiency": 1}


def case_of(load_mw=(500,), **more):
    """A loss of 60 MW, and no forecast errors."""
    lists = {"units": [BASE]} | {
        key: more.pop(key) for key in list(more) if type(more[key]) is list
    }
    document = {
        "name": "made",
        "nominal_hz": 50,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "contingency": {"region": "a", "size_mw": 60},
        "security": {"nadir_limit_hz": 0.6, "rocof_limit_hz_per_s": 2, "duration_s": 12},
        "responses": RESPONSES,
        "regions": [{"name": "a"} | more.pop("region", {})],
        "dispatch": {"scenarios": 40, "margin_standard_errors": 0, "gap": 0.001},
    }
    placed = {key: [{"region": "a"} | each for each in some] for key, some in lists.items()}
    return testbed.build_case(document | placed | more, pd.DataFrame({"a_load_mw": load_mw}))


def run(case, folder):
    testbed.run_day(case, folder / "run.nc", samples=3)
    with testbed.load_run(folder / "run.nc") as opened:
        return opened.load()


@pytest.fixture(scope="module")
def two_products(tmp_path_factory):
    store = {"name": "cell", "power_mw": 100, "energy_mwh": 50, "initial_energy_mwh": 45}
    store |= {"discharge_efficiency": 1, "response": "quick", "reserve_cost_per_mwh": 30}
    store["offers"] = [{"response": "slow", "max_reserve_mw": 50, "reserve_cost_per_mwh": 1}]
    demand = {"name": "mill", "response": "block", "max_reserve_mw": 15}
    folder = tmp_path_factory.mktemp("products")
    return folder, run(case_of((500, 500), storage=[store], demand_response=[demand]), folder)


def test_products_share_a_stores_energy_by_how_long_they_last(two_products):
    day = two_products[1].isel(slot=0)
    slow_mw, total_mw = day.offer_reserve_mw.item(), day.storage_reserve_mw.item()
    assert 2 * slow_mw + 0.25 * (total_mw - slow_mw) == pytest.approx(45, abs=0.1)
    assert day.reserve_mw.sel(unit="mill") == pytest.approx(15)
    assert day.output_mw.sel(unit="mill") == 0
    assert -0.6 <= min(day.nadir_hz.min(), day.settled_hz.min()) < -0.58


def test_an_exported_event_has_every_product(two_products):
    folder, found = two_products
    testbed.export_event(folder / "run.nc", 0, 0, folder / "event.json")
    event = testbed.Event.model_validate_json((folder / "event.json").read_text())
    assert [block.size_mw for block in event.blocks] == [15]
    [slow] = [each for each in event.responders if each.rate_up_mw_per_s]
    assert slow.rate_up_mw_per_s == pytest.approx(slow.up_mw / 6)
    again = testbed.simulate_event(event).regions["a"]
    assert again.nadir_hz == pytest.approx(found.nadir_hz[0, 0].item(), abs=1e-6)
    assert found.trace_response_mw.sel(pool="a block")[0, -1] == pytest.approx(15, abs=0.01)


def test_the_droop_response_leaves_contracts_alone(two_products, tmp_path):
    folder, found = two_products
    settings = {"replay.response": "droop"}
    testbed.run_campaign(folder / "run.nc", tmp_path / "own.nc", samples=2, settings=settings)
    with testbed.load_run(tmp_path / "own.nc") as own:
        assert own.nadir_hz[0].values == pytest.approx(found.nadir_hz[0].values, abs=1e-5)


def test_a_what_if_loses_products_and_a_redispatch_replaces_them(two_products, tmp_path):
    script = (
        '[redispatch]\ndelay_minutes = 0\n[[event]]\nkind = "trip_unit"\nunit = "mill"\nslot = 0'
    )
    (tmp_path / "s.toml").write_text(script)
    out = tmp_path / "out.nc"
    found = testbed.replay_script(two_products[0] / "run.nc", tmp_path / "s.toml", out, samples=200)
    assert found.insecure_slots == (0,)
    analysis = testbed.analyze_run(out)
    assert analysis.remedies[0].kind == "reserve"
    assert analysis.remedies[0].reserve_mw < 25


def test_the_auditor_knows_each_product(two_products):
    with open_run(two_products[0] / "run.nc") as file:
        case, schedule = file.case, file.dispatched.plan.schedule
    all_slow = replace(schedule, offer_share=np.ones_like(schedule.offer_share))
    assert "energy behind reserve" in {breach.rule for breach in audit(case, all_slow).breaches}


def test_pumps_are_reserve_and_inertia_only_while_they_run(tmp_path):
    store = PUMPED | {"final_energy_mwh": 150}
    small = {"contingency": {"region": "a", "size_mw": 30}}
    found = run(
        case_of((500, 6000), units=[BASE | {"max_output_mw": 6000}], storage=[store], **small),
        tmp_path,
    )
    assert found.storage_output_mw.values.ravel().tolist() == [-50, 0]
    assert found.kinetic_energy_mws.values.ravel().tolist() == [30_300, 30_000]
    assert found.storage_reserve_mw[0] > 20
    assert found.storage_reserve_mw[1] == 0


def test_a_condenser_runs_where_the_loads_inertia_is_too_little(tmp_path):
    """0.3 Hz/s after 60 MW takes 5,000 MW s."""
    condenser = {"name": "wheel", "max_output_mw": 0, "rating_mva": 50, "inertia_s": 8}
    limits = {"nadir_limit_hz": 2, "rocof_limit_hz_per_s": 0.3, "rocof_window_s": 0}
    case = case_of(
        (300, 600),
        units=[BASE | {"response": "slow"}, condenser | {"no_load_cost_per_h": 99}],
        region={"load_inertia_s": 1},
        security=limits,
    )
    found = run(case, tmp_path)
    assert found.committed.sel(unit="wheel").values.tolist() == [1, 0]
    assert found.rocof_hz_per_s[0].values.ravel() == pytest.approx([-1500 / 5200, -1500 / 5100])


def test_embedded_generation_that_trips_is_planned_for(tmp_path):
    relay = {"name": "roofs", "size_mw": 25, "rocof_hz_per_s": 0.1, "delay_s": 0.1}
    units = [BASE | {"response": "quick", "reserve_cost_per_mwh": 5}]
    plain, tripping = (run(case_of(units=units, embedded=e), tmp_path) for e in ([], [relay]))
    assert (tripping.reserve_mw - plain.reserve_mw).item() == pytest.approx(25, abs=1)
    assert tripping.settled_hz.min() >= -0.6


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"storage": [PUMPED | {"min_output_mw": 0}]}, "storage.lake is synchronous"),
        ({"units": [BASE | {"offers": [{"response": "slow"}]}]}, "Make the first its `response`"),
        ({"responses": {"x": {"trigger_hz": 0.3, "reheat_s": 2}}}, "no effect on a block"),
        ({"responses": {"x": {"trigger_hz": 49.7}}}, "Give the deviation from 50 Hz"),
        ({"responses": {"x": {"lag_s": 1, "curve": [[0.3, 1], [0.2, 1]]}}}, "curve must rise"),
        (
            {"demand_response": [{"name": "x", "response": "block", "max_reserve_mw": 501}]},
            "more demand response than load",
        ),
        ({"preset": "ercot"}, "is of a 60 Hz system"),
        ({"preset": "nordics"}, "Did you mean 'nordic'"),
    ],
)
def test_what_cannot_work_is_refused(more, message):
    with pytest.raises(testbed.InputError, match=message):
        case_of(**more)


@pytest.mark.parametrize(
    ("preset", "product", "first_stage_hz"),
    [
        ("gb", "dynamic_containment", 1.2),
        ("ireland", "containment", 1.15),
        ("nordic", "ffr_b", 1.2),
        ("ercot", "load_resource", 0.7),
        ("continental-europe", "fcr", 1.0),
    ],
)
def test_a_preset_gives_limits_products_and_stages(preset, product, first_stage_hz, tmp_path):
    case = case_of(
        units=[BASE | {"response": product}],
        preset=preset,
        nominal_hz=None,
        responses={},
        security={"rocof_limit_hz_per_s": 3},
    )
    assert list(case.spec.responses) == [product]
    assert case.spec.security.rocof_limit_hz_per_s == 3
    assert any(line.startswith("security.nadir_limit_hz") for line in case.origin.from_preset)
    (tmp_path / "s.toml").write_text(f'shedding = "{preset}"')
    assert read_script(tmp_path / "s.toml", case).shedding[0].below_hz == first_stage_hz


def test_ercot_sheds_in_five_even_stages(tmp_path):
    (tmp_path / "s.toml").write_text('shedding = "ercot"')
    stages = read_script(tmp_path / "s.toml", case_of(nominal_hz=60)).shedding
    assert [60 - it.below_hz for it in stages] == pytest.approx([59.3, 59.1, 58.9, 58.7, 58.5])
    assert {it.load_fraction for it in stages} == {0.05}


def test_another_preset_brings_its_own_limits():
    british = case_of(preset="gb", security={})
    limits = testbed.change_case(british, {"preset": "ireland"}).spec.security
    assert (limits.nadir_limit_hz, limits.zenith_limit_hz) == (1, None)


def test_each_way_ramps_at_the_pace_of_its_own_reserve():
    system = System(case_of(units=[BASE | {"response": "slow"}], replay={"response": "droop"}))
    nothing = EventBatch(system.structure, *np.zeros((6, 1, 1)))
    gain, up_mw, down_mw = np.array([[100.0], [30], [120]])
    batch, _ = droop_events(system, nothing, np.ones((1, 1)), gain, up_mw, down_mw)
    assert (batch.up_mw.tolist(), batch.rate_up_mw_per_s.tolist()) == ([[30, 0]], [[5, 20]])
