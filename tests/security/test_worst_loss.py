"""The log keeps the worst of many losses, and every command follows it."""

import json

import numpy as np
import pytest
import xarray as xr

import testbed
from tests.builders import chain, machine
from tests.security.systems import GOVERNED, run


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The case that `init` writes, with a loss of demand and a zenith limit, for three hours."""
    folder = tmp_path_factory.mktemp("example")
    testbed.init_case(folder)
    settings = {
        "day.end": "2025-06-02T09:00Z",
        "security.zenith_limit_hz": 0.6,
        "losses": [{"name": "smelter", "region": "south", "size_mw": -130}],
    }
    return testbed.run_day(testbed.load_case(folder, settings), folder / "r.nc"), folder / "r.nc"


def test_the_log_is_the_worst_of_scripted_trips_on_a_network(tmp_path):
    units = [machine(1, "a", name=f"A{i}", **GOVERNED) for i in range(2)] + [
        machine(3, "b", 500, **GOVERNED)
    ]
    case = chain(
        tmp_path / "case",
        resistance=0.02,
        load_mw=100,
        series={"a_load_mw": [0], "b_load_mw": [300]},
        units=units,
        ties=[{"from": "a", "to": "b", "limit_mw": 400, "emergency_rating_mw": 330}],
        responses={"g": {"lag_s": 0.5}},
        security={"losses": "n-1", "rocof_limit_hz_per_s": 1},
    )
    verdict, found = run(case, tmp_path)
    assert verdict.secure and verdict.ties["a-b"].loading_cvar <= 1
    each = []
    for name in found.unit.values[found.committed.values[0] == 1]:
        (tmp_path / "s.toml").write_text(
            f'contingency = false\n[[event]]\nslot = 0\nkind = "trip_unit"\nunit = "{name}"\n'
        )
        testbed.replay_script(tmp_path / "r.nc", tmp_path / "s.toml", tmp_path / "w.nc")
        each.append(xr.load_dataset(tmp_path / "w.nc")[["nadir_hz", "rocof_hz_per_s"]])
    assert len(each) > 1 and found.nadir_hz.min() < -0.48
    for name, worst in xr.concat(each, "trip").min("trip").items():
        assert found[name].values == pytest.approx(worst.values, abs=1e-4)


def test_the_log_is_the_worst_of_every_loss_simulated_alone(example):
    verdict, path = example
    found = xr.load_dataset(path).isel(slot=1)
    day = int(found.judged_magnitude.max(["region", "indicator"]).argmax("sample"))
    found = found.isel(sample=day)
    names = found.loss.values[np.isfinite(found.loss_mw)]
    assert not found.estimated.any()
    each = {
        n: testbed.simulate_event(testbed.export_event(path, day, 1, loss=n)).regions for n in names
    }
    assert verdict.secure and len(names) > 5
    at = xr.load_dataset(path).isel(slot=verdict.worst_slot.slot)
    at = at.sel(region=verdict.worst_slot.region)
    violating = (at.judged_magnitude > [0.8, 1, 0.6, 1]).any("indicator").values
    assert at.loss[np.bincount(at.worst_loss[violating]).argmax()] == verdict.worst_slot.loss
    for region in found.region.values:
        own = found.sel(region=region)
        for key, worst in (
            ("nadir_hz", min),
            ("rocof_hz_per_s", min),
            ("zenith_hz", max),
            ("rising_rocof_hz_per_s", max),
        ):
            assert own[key] == pytest.approx(
                worst(getattr(r[region], key) for r in each.values()), abs=1e-5
            )
    with pytest.raises(testbed.InputError, match="Did you mean 'smelter'"):
        testbed.export_event(path, 7, 1, loss="smelters")


def test_every_command_follows(example, command, tmp_path):
    _, path = example
    assert command("campaign", path, "--samples", 400, "--error-scale", 3, "--out", "c.nc")[0] == 0
    found = json.loads(command("report", "c.nc", "--no-prices", "--json")[1])
    losses = {each["name"] for each in found["tested_losses"]}
    blamed = found["clusters"][0]["loss"]
    assert blamed in ("N1a", "N1b") and found["verdict"] == "not secure"
    assert found["remedies"] and all(set(r["losses"]) <= losses for r in found["remedies"])
    assert f"Binds: {blamed}" in (tmp_path / "report.html").read_text()
    assert "Slots in which it binds" in command("analyze", "c.nc", "--no-remedies", "--csv", "t")[1]
    rare = json.loads(command("rare", path, "--slot", 1, "--simulations", 2000, "--json")[1])
    violated = (xr.load_dataset(path).judged_magnitude[:, 1] > [0.8, 1, 0.6, 1]).any(
        ["region", "indicator"]
    )
    assert rare["loss"] in losses and rare["probability"]["value"] == pytest.approx(
        violated.mean().item(), rel=0.35
    )
    (tmp_path / "s.toml").write_text(
        '[[event]]\nslot = 0\nkind = "trip_unit"\nunit = "N1a"\n[redispatch]\ndelay_minutes = 0\n'
    )
    after = json.loads(command("replay", path, "--script", "s.toml", "--samples", 400, "--json")[1])
    assert after["insecure_slots"] == [0]


def test_a_stored_single_loss_schedule_can_be_tried_against_n_1(secure_run, tmp_path):
    settings = {"security.losses": "n-1"}
    verdict = testbed.run_campaign(secure_run, tmp_path / "c.nc", samples=200, settings=settings)
    assert (verdict.verdict, verdict.tested_losses[0].name) == ("not secure", "N1")
