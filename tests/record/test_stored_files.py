"""Files that the releases 26a1d73 and 145d0b3 wrote or read. Never write them again."""

import gzip
import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import testbed
from testbed.record.inputs import pack
from testbed.record.reading import open_run


def unpacked(release, tmp_path):
    folder = Path(shutil.copytree(Path(__file__).parent / "stored" / release, tmp_path / "old"))
    for packed in folder.glob("*.gz"):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    return folder


@pytest.fixture
def stored(tmp_path):
    return unpacked("26a1d73", tmp_path)


@pytest.fixture
def second(tmp_path):
    return unpacked("145d0b3", tmp_path)


def test_its_run_gives_the_same_figures(stored):
    before = testbed.Verdict.model_validate_json((stored / "verdict.json").read_text())
    now = testbed.write_report(stored / "run.nc", stored / "r.html", prices=False)
    assert (now.total_cost, now.samples) == (before.total_cost, before.samples)
    assert "<b>The floor of plain N-1 was not judged" in (stored / "r.html").read_text("utf-8")
    for name, region in before.regions.items():
        assert now.regions[name].nadir_cvar_hz == region.nadir_cvar_hz
        assert now.regions[name].violation_rate.value == region.violation_rate.value
    assert json.loads((stored / "verdict.json").read_text()).keys() <= now.model_dump().keys()


def test_its_schedule_is_stored_again_in_the_same_order(second):
    """A campaign's checkpoint holds a digest of it."""
    with open_run(second / "run.nc") as run:
        before, now = (
            json.loads(it["plan"])["schedule"] for it in (run.blobs, pack(run.dispatched))
        )
    assert list(now)[: len(before)] == list(before)


@pytest.mark.parametrize(
    ("blob", "old", "new", "advice"),
    [
        ("error_model", b"synthetic history", b"some measured.csv", "campaign --errors"),
        ("case", b'"reheat_s":0.0', b'"reheat_s":0.1', "growing swings"),
    ],
)
def test_what_it_did_not_record_leaves_a_run_undecided(stored, blob, old, new, advice):
    with netCDF4.Dataset(stored / "run.nc", "a") as file:
        variable = file["inputs"][blob]
        variable[:] = np.frombuffer(variable[:].tobytes().replace(old, new), np.uint8)
    found = testbed.analyze_run(stored / "run.nc")
    assert (found.verdict, advice in found.reason) == ("too few samples to tell", True)


@pytest.fixture
def as_released(monkeypatch):
    """Both releases added an empty region's floor to its island, and followed fewer late swings."""
    monkeypatch.setattr("testbed.security.violations.AT_REST_HZ_PER_S", np.inf)
    monkeypatch.setattr("testbed.dynamics.system.inertia_floor_mws", lambda _, least_mws: least_mws)

    def with_a_floor(online_mws, floor_mws, *_):
        return np.maximum(online_mws, floor_mws), np.zeros((1, 0), bool)

    monkeypatch.setattr("testbed.dynamics.system.simulated_inertia", with_a_floor)


def test_its_days_script_and_model_replay_as_they_did(stored, as_released):
    testbed.run_campaign(stored / "run.nc", stored / "c.nc", samples=100, seed=0)
    testbed.replay_script(stored / "run.nc", stored / "script.toml", stored / "w.nc", samples=10)
    for before, now in (("run.nc", "c.nc"), ("what-if.nc", "w.nc")):
        before, now = xr.load_dataset(stored / before), xr.load_dataset(stored / now)
        for name in before.data_vars:
            if "sample" in before[name].dims:
                assert now[name].values == pytest.approx(before[name].values, abs=1e-4), name
    assert testbed.analyze_run(stored / "what-if.nc").samples == 10


def test_its_case_finds_its_model_and_its_event_simulates(stored):
    verdict = testbed.run_day(stored, stored / "new.nc", samples=10)
    assert verdict.regions["a"].surrogate_nadir_mae_hz is not None
    found = testbed.simulate_event(stored / "event.json").regions["b"]
    logged_hz = xr.load_dataset(stored / "run.nc").nadir_hz.values[3, 1, 1]
    assert found.nadir_hz == pytest.approx(logged_hz, abs=5e-4)


def test_a_run_with_a_frequency_for_its_limit_opens_and_is_not_secure(stored):
    found = testbed.analyze_run(stored / "absolute-limit.nc", remedies=False)
    assert (found.verdict, found.nadir_limit_hz) == ("not secure", 2.5)
    assert found.collapse_events > 0
    assert any("49.5 Hz was cut to 2.5" in note for note in found.notes)


@pytest.mark.parametrize("old", [True, False])
@pytest.mark.parametrize("name", ["committed", "output_mw", "reserve_mw", "load_mw", "beta"])
def test_an_edit_is_refused_by_name(stored, secure_run, old, name):
    path = stored / "run.nc" if old else shutil.copy(secure_run, stored / "new.nc")
    with netCDF4.Dataset(path, "a") as file:
        if name in file.variables:
            file[name][:] = 0
        else:
            file.setncattr(name, 0.5)
    with pytest.raises(testbed.InputError, match=f"was edited: {name} changed"):
        testbed.run_campaign(path, stored / "c.nc", samples=1)


def test_an_edit_of_a_what_if_is_refused_too(stored):
    testbed.replay_script(stored / "run.nc", stored / "script.toml", stored / "w.nc", samples=2)
    with netCDF4.Dataset(stored / "w.nc", "a") as file:
        file["kinetic_energy_mws"][0, 0] *= 2
    with pytest.raises(testbed.InputError, match="kinetic_energy_mws"):
        testbed.analyze_run(stored / "w.nc")


def test_the_second_releases_run_keeps_its_verdict_and_says_that_it_has_no_floor(second):
    before = json.loads((second / "verdict.json").read_text())
    now = testbed.write_report(second / "run.nc", second / "r.html", prices=False)
    added = {"regions": {"__all__": {"failing_slots", "plain_margin"}}}
    same = now.model_dump(mode="json", exclude=added)
    worded = {"reason", "not_judged", "notes", "larger_infeeds"}
    assert {key for key in before if same[key] != before[key]} <= worded | {"worst_slot"}
    # That release chose it by violations, and its page by the margin. The slot's risk is the same.
    was = before["worst_slot"]
    own = (it for it in now.risks if (it.slot, it.region) == (was["slot"], was["region"]))
    assert next(it for it in own if it.indicator == "nadir").cvar.value == was["nadir_cvar_hz"]
    assert was.keys() <= same["worst_slot"].keys()
    assert (now.verdict, now.plain_n_1_holds, now.margins) == ("secure", None, ())
    assert "floor of plain N-1 was not judged" in now.reason
    event = testbed.export_event(second / "run.nc", sample=3, slot=1, loss="A1")
    assert event == testbed.Event.model_validate_json((second / "event.json").read_text())


def test_the_second_releases_days_script_and_tables_replay_as_they_did(second, as_released):
    run, tables = (
        second / "run.nc",
        {name: second / f"{name}.csv" for name in ("commitment", "reserve")},
    )
    in_full = {"samples": 1000, "settings": {"replay.screen": False}}
    assert testbed.run_campaign(run, second / "c.nc", seed=0, **in_full).plain_n_1_holds
    testbed.replay_script(run, second / "script.toml", second / "w.nc", samples=10)
    given = testbed.verify_schedule(
        testbed.load_case(second, in_full["settings"]),
        second / "output.csv",
        second / "v.nc",
        **tables,
        samples=1000,
    )
    assert (given.verdict, given.breaches) == ("secure", ())
    for before, now in (("run.nc", "c.nc"), ("run.nc", "v.nc"), ("what-if.nc", "w.nc")):
        before, now = xr.load_dataset(second / before), xr.load_dataset(second / now)
        for name in before.data_vars:
            if "sample" in before[name].dims:
                assert now[name].values == pytest.approx(
                    before[name].values, abs=1e-4, nan_ok=True
                ), name
    assert testbed.analyze_run(second / "what-if.nc").samples == 10


@pytest.mark.parametrize(
    ("name", "fault"),
    [("no-inertia", "inertia that is not there"), ("wrong-flow", "do not follow")],
)
def test_what_the_second_release_wrongly_called_secure_is_undecided(second, name, fault):
    found = testbed.analyze_run(second / f"{name}.nc", remedies=False)
    assert fault in found.undecided_because
    assert testbed.run_campaign(second / f"{name}.nc", second / "c.nc").verdict == "not secure"
