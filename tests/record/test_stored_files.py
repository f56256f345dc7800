"""Files that the release 26a1d73 wrote or read. Never write them again."""

import gzip
import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import testbed


@pytest.fixture
def stored(tmp_path):
    folder = Path(shutil.copytree(Path(__file__).parent / "stored" / "26a1d73", tmp_path / "old"))
    for packed in folder.glob("*.gz"):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    return folder


def test_its_run_gives_the_same_figures(stored):
    before = testbed.Verdict.model_validate_json((stored / "verdict.json").read_text())
    now = testbed.write_report(stored / "run.nc", stored / "r.html", prices=False)
    assert (now.total_cost, now.samples) == (before.total_cost, before.samples)
    for name, region in before.regions.items():
        assert now.regions[name].nadir_cvar_hz == region.nadir_cvar_hz
        assert now.regions[name].violation_rate.value == region.violation_rate.value
    assert json.loads((stored / "verdict.json").read_text()).keys() <= now.model_dump().keys()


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


def test_its_days_script_and_model_replay_as_they_did(stored):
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
