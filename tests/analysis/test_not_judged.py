import html
import json
import re

import numpy as np
import pytest
import xarray as xr

import testbed
from testbed.analysis.judging import verdict_of
from tests.builders import gaussian_history, long_frame, make_case, unit


def sentence(verdict, words):
    [found] = [each for each in verdict.not_judged if words in each]
    return found


def test_every_view_names_the_loss_and_the_larger_units(secure_run, command, tmp_path):
    status, text, _ = command("analyze", secure_run)
    found = json.loads(command("report", secure_run, "--out", "r.html", "--no-prices", "--json")[1])
    page = html.unescape((tmp_path / "r.html").read_text())
    assert found["tested_losses"] == [
        {"name": "contingency", "region": "south", "size_mw": 60, "slots": 12, "binding_slots": 12}
    ]
    most_mw = xr.load_dataset(secure_run).output_mw.max().item()
    scope = f"against the loss of 60 MW in south, but units run at up to {most_mw:.0f} MW"
    assert status == 0 and all(scope in view for view in (text, page, found["reason"]))
    assert all(each in text and each in page for each in found["not_judged"])
    assert text.count("synthetic") == 1
    assert "60 MW in south" in command("compare", secure_run, secure_run)[1]


def test_a_larger_units_trip_is_that_of_a_script(secure_run, tmp_path):
    infeed = verdict_of(secure_run).larger_infeeds[0]
    (tmp_path / "s.toml").write_text(
        f'contingency = false\n[[event]]\nslot = {infeed.slot}\nkind = "trip_unit"\n'
        f'unit = "{infeed.name}"\n[[event]]\nslot = 0\nkind = "scale_errors"\nfactor = 0\n'
    )
    what_if = testbed.replay_script(secure_run, tmp_path / "s.toml", tmp_path / "w.nc", samples=1)
    found = xr.load_dataset(tmp_path / "w.nc").isel(slot=infeed.slot)
    assert found.scripted_mw.sum() == pytest.approx(infeed.size_mw)
    assert -np.minimum(found.nadir_hz, found.settled_hz).min() == pytest.approx(infeed.depth_hz)
    assert -found.rocof_hz_per_s.min() == pytest.approx(infeed.rocof_hz_per_s)
    assert what_if.tested_losses == () and "no loss at all" in what_if.reason


def two_areas(tmp_path, coefficient, limit_mw):
    """All reserve is in a, which also sends b 50 MW. The loss of 20 MW is in b."""
    units = [unit("A", 400, 10, response="g"), unit("B", 100, 90, region="b", must_run=True)]
    case = make_case(
        [[100, 50]] * 2,
        units,
        regions=[{"name": name, "damping_fraction_per_hz": 0} for name in "ab"],
        responses={"g": {"lag_s": 0.1}},
        ties=[
            {"from": "a", "to": "b", "limit_mw": limit_mw, "synchronizing_mw_per_rad": coefficient}
        ],
        contingency={"region": "b" if coefficient else "a", "size_mw": 20},
        security={"rocof_limit_hz_per_s": 2},
        dispatch={"scenarios": 20},
    )
    return testbed.run_day(case, tmp_path / "r.nc", samples=100)


def test_an_unrated_tie_that_passes_its_limit(tmp_path):
    verdict = two_areas(tmp_path, 300, 60)
    assert verdict.secure
    assert "limit of 60 MW in 2 of 2 slots, and reaches 70 MW" in sentence(verdict, "Tie a-b")
    assert not any("Tie" in each for each in two_areas(tmp_path, 300, 71).not_judged)


def test_an_island_that_is_never_disturbed(tmp_path):
    verdict = two_areas(tmp_path, 0, 30)
    assert "island of b" in sentence(verdict, "Its largest infeed is 20 MW")
    assert "at up to 30 MW" in sentence(verdict, "DC link")


def test_the_balancing_that_a_change_assumes(tmp_path):
    case = testbed.load_case("two-region", {"uncertainty.step": "change"})
    verdict = testbed.run_day(case, tmp_path / "r.nc", samples=200)
    run = xr.load_dataset(tmp_path / "r.nc")
    step_mw, error_mw = map(float, re.findall(r"(\d+) MW", sentence(verdict, "balancing")))
    for figure_mw, logged in (
        (step_mw + 60, run.disturbance_mw),
        (error_mw, run.forecast_error_mw),
    ):
        tail_mw = np.sort(logged.sum("region"), axis=0)[-10:].mean(axis=0).max()
        assert figure_mw == pytest.approx(tail_mw, abs=0.6)
    assert f"{run.zenith_hz.max():.2f} Hz" in sentence(verdict, "Rising")


def test_violating_days_and_collapses_are_the_logs(secure_run, tmp_path):
    verdict = testbed.run_campaign(secure_run, tmp_path / "c.nc", samples=500, error_scale=2.5)
    run = xr.load_dataset(tmp_path / "c.nc")
    depth_hz = -np.minimum(run.nadir_hz, run.settled_hz)
    violated = (depth_hz > 0.5) | (run.rocof_hz_per_s < -0.7)
    assert verdict.days_with_a_violation.value == violated.any(["slot", "region"]).mean() < 1
    assert verdict.collapse_events == (depth_hz > 2.5).any("region").sum() > 0


def test_the_settled_fall_has_its_own_name(secure_run, tmp_path):
    settings = {"security.settled_limit_hz": 0.2}
    verdict = testbed.run_campaign(secure_run, tmp_path / "c.nc", seed=0, settings=settings)
    south, plain = verdict.regions["south"], verdict_of(secure_run).regions["south"]
    settled_hz = xr.load_dataset(tmp_path / "c.nc").settled_hz.sel(region="south")
    assert (south.nadir_cvar_hz, plain.settled_cvar_hz) == (plain.nadir_cvar_hz, None)
    assert south.settled_cvar_hz == pytest.approx(-np.sort(settled_hz, axis=0)[:500].mean(0).min())
    found = testbed.write_report(tmp_path / "c.nc", tmp_path / "r.html", prices=False)
    assert verdict.verdict == "not secure"
    assert {cluster.indicator for cluster in found.clusters} == {"settled"}
    assert all(remedy.confirmed for remedy in found.remedies) and found.remedies


@pytest.mark.parametrize(("rows", "answer"), [(2687, "too few samples to tell"), (2688, "secure")])
def test_a_history_under_28_days_cannot_be_secure(secure_run, tmp_path, rows, answer):
    long_frame(gaussian_history(rows, std_mw=(10, 10))).to_csv(tmp_path / "h.csv", index=False)
    verdict = testbed.run_campaign(
        secure_run, tmp_path / "c.nc", samples=1000, errors=tmp_path / "h.csv"
    )
    assert verdict.verdict == answer
    assert ("too little history" in verdict.reason) == (rows < 2688)
    assert testbed.analyze_run(tmp_path / "c.nc", remedies=False).verdict == answer
