import csv

import numpy as np
import pytest
import tomlkit
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from testbed.case.schedule import Schedule
from testbed.dispatch.audit import audit
from testbed.files import bundled
from testbed.readers.case.script import read_script

DAYS = 40
EVENTS = [
    {"kind": "trip_unit", "unit": "N1"},
    {"kind": "trip_unit", "unit": "S1", "after_s": 2.5},
    {"kind": "restore_unit", "unit": "N1"},
    {"kind": "trip_tie", "tie": "south-north"},
    {"kind": "derate_tie", "tie": "north-south", "remaining_fraction": 0.4},
    {"kind": "step_load", "region": "south", "size_mw": 150},
    {"kind": "step_load", "region": "north", "size_mw": -250},
    {"kind": "drop_wind", "lost_fraction": 0.5},
    {"kind": "scale_errors", "factor": 2},
    {"kind": "remove_storage", "storage": "south_battery"},
    {"kind": "remove_reserve", "region": "north"},
    {"kind": "set_contingency", "region": "north", "size_mw": 90},
    {"kind": "second_loss", "region": "north", "size_mw": 40, "after_s": 1},
]


@pytest.fixture(scope="module")
def base(secure_run):
    return xr.load_dataset(secure_run).isel(sample=slice(DAYS))


@pytest.fixture
def replay(secure_run, tmp_path):
    def run(*events, samples=DAYS, processes=(), **tables):
        (tmp_path / "s.toml").write_text(tomlkit.dumps({"event": events} | tables))
        run.verdict = testbed.replay_script(
            secure_run, tmp_path / "s.toml", tmp_path / "o.nc", samples=samples, processes=processes
        )
        return xr.load_dataset(tmp_path / "o.nc")

    return run


def assert_same(found, base, slots):
    for name in (name for name in base.data_vars if "slot" in base[name].dims):
        xr.testing.assert_equal(found[name].isel(slot=slots), base[name].isel(slot=slots))


def assert_physical(run):
    thermal_mw = run.output_mw.groupby(run.unit_region).sum().rename(unit_region="region")
    supply_mw = thermal_mw + run.renewable_mw + run.storage_mw + run.unserved_mw
    assert abs(supply_mw - run.load_mw - run.export_mw).max() < 1e-3
    assert (run.output_mw >= run.committed * run.min_output_mw - 1e-4).all()
    assert (run.output_mw + run.reserve_mw <= run.committed * run.max_output_mw + 1e-4).all()
    assert (run.plant_output_mw + run.plant_reserve_mw <= run.forecast_mw + 1e-4).all()
    assert run.output_mw.sel(unit="N2").diff("slot").max() <= 150 + 1e-4
    output_mw, stored_mwh = run.storage_output_mw.values[:, 0], run.stored_mwh.values[:, 0]
    assert stored_mwh == pytest.approx(
        140 - np.cumsum(np.maximum(output_mw / 0.95, output_mw * 0.95)), abs=1e-3
    )
    assert (run.storage_reserve_mw <= 0.95 * run.stored_mwh + 1e-4).all()


def test_an_empty_script_changes_nothing(replay, base):
    assert_same(replay(), base, slice(None))


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.sampled_from(EVENTS), st.integers(1, 11), st.integers(1, 12)),
        min_size=1,
        max_size=4,
    )
)
def test_before_the_event_nothing_changes_and_after_it_physics_holds(
    replay, base, tmp_path, chosen
):
    found = replay(
        *(event | {"slot": slot, "duration_slots": slots} for event, slot, slots in chosen)
    )
    first = min(slot for _, slot, _ in chosen)
    assert_same(found, base, slice(first))
    assert_physical(found)
    exported = testbed.simulate_event(testbed.export_event(tmp_path / "o.nc", 3, first)).regions
    assert [region.nadir_hz for region in exported.values()] == found.nadir_hz[
        3, first
    ].values.tolist()


@pytest.mark.quick
def test_a_trip_strikes_once_and_lasts(replay, base):
    found = replay(
        {"kind": "trip_unit", "unit": "N2", "at": "9:30"},
        {"kind": "restore_unit", "unit": "N2", "slot": 8},
    )
    extra_mw = (found.disturbance_mw - base.disturbance_mw).mean("sample").values
    assert extra_mw[3] == pytest.approx([base.output_mw.values[3, 1], 0], abs=1e-3)
    assert not extra_mw[4:].any()
    assert (base.kinetic_energy_mws - found.kinetic_energy_mws)[3:9, 0].values.tolist() == [
        1500
    ] * 5 + [0]
    assert found.reserve_mw.sel(unit="N2")[3:8].sum() == 0
    more_mw = (found.output_mw - base.output_mw).sel(unit="N1")[3:8]
    assert more_mw.min() >= 0 < more_mw[0] and not found.unserved_mw.any()
    assert replay.verdict.insecure_slots[0] == 3


def test_an_island_drains_its_battery_and_logs_what_it_cannot_serve(replay, base):
    found = replay(
        {"kind": "trip_tie", "tie": "north-south", "slot": 8},
        {"kind": "trip_unit", "unit": "S1", "slot": 9},
    )
    flow_mw = base.flow_mw.values[8, 0]
    assert found.scripted_mw[8].values == pytest.approx([-flow_mw, flow_mw])
    assert (found.flow_mw[8:] == 0).all() and (found.peak_flow_mw[:, 8:] == 0).all()
    assert found.stored_mwh[-1] == pytest.approx(0, abs=1e-4)
    local_mw = (
        (found.committed * found.max_output_mw).where(found.unit_region == "south").sum("unit")
    )
    assert found.unserved_mw[-1, 1] == pytest.approx(
        620 - 95 - local_mw.values[-1] - found.storage_mw.values[-1, 1], abs=1e-3
    )
    assert replay.verdict.unserved_mwh == pytest.approx(found.unserved_mw.clip(min=0).sum())
    assert "unserved" in found.log_kind
    assert found.surrogate_out_of_range[:, 8:].all()


def test_wind_errors_and_the_contingency(replay, base):
    found = replay(
        {
            "kind": "drop_wind",
            "region": "south",
            "lost_fraction": 0.25,
            "slot": 2,
            "duration_minutes": 61,
        },
        {"kind": "scale_errors", "region": "north", "factor": 2, "slot": 5, "duration_slots": 1},
        {"kind": "set_contingency", "region": "north", "slot": 7},
        {"kind": "set_contingency", "size_mw": 10, "slot": 9},
    )
    ratio = (found.forecast_error_mw / base.forecast_error_mw).median("sample").values
    assert pytest.approx(np.array([[1, 1, 1, 1, 2, 1], [1, 0.75, 0.75, 1, 1, 1]])) == ratio[1:7].T
    assert found.scripted_mw[2, 1] == pytest.approx(0.25 * base.renewable_mw[2, 1])
    assert found.contingency_mw[[6, 7, 9]].values.tolist() == [[0, 60], [60, 0], [10, 0]]
    quiet = replay(contingency=False)
    assert quiet.disturbance_mw.equals(base.forecast_error_mw)


def test_a_second_loss_and_shedding(replay, base, tmp_path):
    loss = {"kind": "second_loss", "region": "south", "size_mw": 250, "after_s": 3, "slot": 4}
    unprotected = replay(loss)
    assert (unprotected.nadir_hz[:, 4] < base.nadir_hz[:, 4]).all()
    assert_same(unprotected, base, slice(5, None))
    found = replay(loss, shedding=[{"region": "south", "below_hz": 0.9, "load_fraction": 0.3}])
    shed_mw = found.shed_mw[:, 4, 1].values
    assert set(shed_mw) <= {0, np.float32(0.3 * 560)}
    assert (shed_mw > 0).sum() == replay.verdict.shedding_events > 0
    assert (found.nadir_hz[:, 4, 1] >= unprotected.nadir_hz[:, 4, 1] - 5e-4).all()
    assert found.nadir_hz.min() > unprotected.nadir_hz.min() + 0.1
    exported = testbed.simulate_event(
        testbed.export_event(tmp_path / "o.nc", int(shed_mw.argmax()), 4)
    )
    assert exported.regions["south"].shed_mw == shed_mw.max()


def test_redispatch_restores_security_within_the_units_limits(replay, small, monkeypatch):
    monkeypatch.setattr("testbed.workflows.replaying.days_per_batch", lambda *_: 1024)
    outage = {"kind": "remove_reserve", "resource": "N1", "lost_fraction": 0.9, "slot": 2}
    alone = replay(outage, samples=2000)
    assert replay.verdict.insecure_slots[-1] > 4
    found = replay(outage, redispatch={"delay_minutes": 90}, samples=2000)
    assert found.log_slot[found.log_kind == "redispatch"].values.tolist() == [4]
    assert_same(found, alone, slice(4))
    assert max(replay.verdict.insecure_slots, default=0) < 4
    assert found.reserve_mw.sel(unit="N1")[4:].max() == pytest.approx(10)
    assert audit(small, Schedule.from_named(found)).breaches == ()


def test_redispatch_of_an_impossible_day_does_what_it_can(replay):
    trips = [{"kind": "trip_unit", "unit": unit, "slot": 3} for unit in ("N1", "N2")]
    trips.append({"kind": "remove_storage", "storage": "south_battery", "slot": 3})
    found = replay(*trips, redispatch={"delay_minutes": 0})
    assert_physical(found)
    assert found.committed[-1].values.tolist() == [0, 0, 1, 1, 1, 1]
    assert found.unserved_mw[-1].sum() == pytest.approx(460 + 620 - 95 - 570, abs=1e-3)


@pytest.mark.quick
def test_a_users_process_acts_as_a_script_would(replay):
    def operator(loop):
        found = yield loop.slots[2].checked
        loop.log(f"{len(found.nadir_hz)} days, {loop.operation(2).flow_mw[0]:.0f} MW")
        yield loop.env.timeout(2 * 3600 - 1)
        loop.trigger("trip_unit", unit="N2", duration_slots=2)

    scripted = replay({"kind": "trip_unit", "unit": "N2", "slot": 4, "duration_slots": 2})
    found = replay(processes=[operator])
    assert_same(found, scripted, slice(None))
    assert f"{DAYS} days, {found.flow_mw[2, 0]:.0f} MW" in found.log_message


def test_a_users_process_cannot_change_the_past(replay):
    def late(loop):
        yield loop.slots[2].checked
        loop.trigger("trip_unit", unit="N2", slot=1)

    with pytest.raises(testbed.InputError, match="has passed"):
        replay(processes=[late])


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (
            {"kind": "trip_unit", "unit": "N11", "slot": 1},
            r"event\[0\]\.unit is 'N11'.*Did you mean 'N1'",
        ),
        ({"kind": "trip_unit", "unit": "N1", "slot": 12}, r"slot is 12, outside slot 0"),
        ({"kind": "trip_unit", "unit": "N1", "at": "05:59"}, "05:59, outside"),
        ({"kind": "trip_unit", "unit": "N1", "at": "25:00"}, "at is '25:00'"),
        ({"kind": "trip_unit", "unit": "N1", "at": 10}, "clock time"),
        ({"kind": "trip_unit", "unit": "N1"}, "exactly one of slot and at"),
        ({"kind": "trip_unit", "units": "N1", "slot": 1}, "Did you mean 'unit'"),
        ({"kind": "trip", "slot": 1}, "kind 'trip' is not known"),
        (
            {"kind": "drop_wind", "region": "north", "lost_fraction": 1, "slot": 1},
            "no such wind plant",
        ),
        (
            {"kind": "second_loss", "region": "north", "size_mw": 1, "after_s": 30, "slot": 1},
            "duration_s",
        ),
    ],
)
def test_a_bad_script_is_refused_before_anything_runs(replay, tmp_path, event, message):
    with pytest.raises(testbed.InputError, match=message):
        replay(event)
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_a_sweep_is_its_replays(replay, secure_run, tmp_path):
    replay({"kind": "step_load", "region": "south", "size_mw": 80, "slot": 5}, samples=200)
    vary = {"event.0.size_mw": np.array([0, 80]), "event.0.region": ["north", "south"]}
    testbed.sweep_script(secure_run, tmp_path / "s.toml", vary, tmp_path / "t.csv", samples=200)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert [row["event.0.size_mw"] for row in rows] == ["0", "0", "80", "80"]
    assert (
        float(rows[3]["violation_probability"])
        == replay.verdict.worst_slot.violation_probability.value
    )
    assert rows[3]["worst_time"] == f"{6 + int(rows[3]['worst_slot']):02}:00"
    assert float(rows[0]["nadir_cvar_hz"]) < float(rows[3]["nadir_cvar_hz"])


def test_a_what_if_says_what_it_met_and_what_that_shed(replay, command, secure_run):
    trip = {"kind": "trip_unit", "unit": "S1", "at": "15:00"}
    replay(trip, shedding=[{"below_hz": 1.0, "load_fraction": 0.1}])
    told = "trip unit (S1) in slot 9 (15:00); load-shedding relays."
    assert replay.verdict.reason.endswith(f"It is a what-if, with: {told}")
    text = " ".join(command("compare", secure_run, "o.nc")[1].split())
    assert f"B is a what-if: {told}" in text and "A is a what-if" not in text
    assert (shed := replay.verdict.shedding_events) >= DAYS
    assert f"Events that shed load 0 {shed} " in text and "9 (15:00) south" in text


def test_a_piped_sweep_keeps_its_keys_whole(replay, command, secure_run):
    replay({"kind": "step_load", "region": "south", "size_mw": 80, "slot": 5}, samples=20)
    keys = {"event.0.size_mw": 80, "event.0.region": "north", "event.0.slot": 4}
    vary = [word for key, value in keys.items() for word in ("--vary", f"{key}={value}")]
    out = command("sweep", secure_run, "--script", "s.toml", *vary, "--samples", 20)[1]
    assert any(set(keys) <= set(line.split()) for line in out.splitlines())


def test_the_shipped_scripts_fit_their_case():
    case = testbed.load_case("ieee118")
    assert [
        len(read_script(path.stem, case).event) > 0 for path in bundled("scenarios").glob("*.toml")
    ] == [True] * 4


def test_a_scripted_contingency_applies_where_the_design_one_is_off(replay):
    events = {"region": "north", "size_mw": 0, "slot": 2}, {"size_mw": 100, "slot": 4}
    found = replay(*({"kind": "set_contingency"} | event for event in events), contingency=False)
    assert found.contingency_mw[[0, 2, 4]].values.tolist() == [[0, 0], [0, 0], [100, 0]]


def test_resizing_a_units_loss_leaves_the_unit_out(secure_run, tmp_path, base):
    (tmp_path / "s.toml").write_text('[[event]]\nkind = "set_contingency"\nslot = 4\nsize_mw = 201')
    settings = {"contingency.unit": "S1"}
    testbed.replay_script(
        secure_run, tmp_path / "s.toml", tmp_path / "o.nc", samples=1, settings=settings
    )
    lost_mws = (base.kinetic_energy_mws - xr.load_dataset(tmp_path / "o.nc").kinetic_energy_mws)[
        :, 1
    ]
    assert lost_mws.values.tolist() == (1000.0 * base.committed.sel(unit="S1")).values.tolist()


def test_a_late_loss_is_followed_for_a_whole_window(replay):
    loss = {"kind": "second_loss", "slot": 4, "after_s": 29.9}
    found = replay(
        loss | {"region": "north", "size_mw": 250}, loss | {"region": "south", "size_mw": -200}
    )
    assert (found.rocof_hz_per_s[:, 4] < -0.7).any("region").all()
