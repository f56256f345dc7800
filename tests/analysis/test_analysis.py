import csv

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import testbed
from testbed.security.statistics import rate_difference
from tests.builders import make_case, unit


@pytest.fixture(scope="module")
def stressed(secure_run, tmp_path_factory):
    path = tmp_path_factory.mktemp("stressed") / "s.nc"
    testbed.run_campaign(secure_run, path, samples=2000, seed=0, error_scale=1.4)
    return path


def violated(run):
    return (np.minimum(run.nadir_hz, run.settled_hz) < -0.5) | (run.rocof_hz_per_s < -0.7)


def test_the_tables_restate_the_file(stressed):
    found, run = testbed.analyze_run(stressed, remedies=False), xr.load_dataset(stressed)
    row = next(r for r in found.risks if (r.slot, r.region, r.indicator) == (4, "north", "rocof"))
    steepness = -run.rocof_hz_per_s[:, 4, 0].values.astype(float)
    excess = steepness[steepness > 0.7] - 0.7
    assert (row.probability.low, row.probability.high) == pytest.approx(
        tuple(stats.binomtest(len(excess), 2000).proportion_ci())
    )
    assert (row.depth.low, row.depth.high) == pytest.approx(
        tuple(stats.ttest_1samp(excess, 0).confidence_interval())
    )
    assert row.cvar.value == pytest.approx(np.sort(steepness)[-100:].mean())
    assert [(e.sample, e.slot) for e in found.worst_events[:10]] == list(
        zip(run.worst_sample.values, run.worst_slot.values, strict=True)
    )
    coi_safe = (
        (run.coi_nadir_hz >= -0.5) & (run.coi_rocof_hz_per_s >= -0.7) & (run.settled_hz >= -0.5)
    )
    assert sum(m.events for m in found.hidden_by_coi) == (violated(run) & coi_safe).sum() > 0
    assert sum(m.events for m in found.surrogate_false_safe) == run.surrogate_false_safe.sum()
    assert sum(c.violations for c in found.clusters) == violated(run).sum()
    assert found.clusters[0].trigger == "error in south"


def analyse_one_region(folder, loss_mw, **security):
    """2,000 MW s and 50 MW of fast reserve, scheduled for a loss of 40 MW, meet another loss."""
    case = make_case(
        [100, 100],
        [unit("A", 400, 10, response="fast", reserve_cost_per_mwh=1)],
        responses={"fast": {"lag_s": 0.05}},
        contingency={"region": "a", "size_mw": 40},
        security={"nadir_limit_hz": 0.4, "rocof_limit_hz_per_s": 5, "rocof_window_s": 0},
        regions=[{"name": "a", "damping_fraction_per_hz": 0}],
        dispatch={"scenarios": 20},
    )
    testbed.dispatch_day(case, folder / "s.nc")
    settings = {f"security.{key}": value for key, value in security.items()} | {
        "contingency.size_mw": loss_mw
    }
    testbed.run_campaign(folder / "s.nc", folder / "c.nc", samples=100, settings=settings)
    return testbed.analyze_run(folder / "c.nc")


@pytest.mark.parametrize(("loss_mw", "weakness"), [(46, "low reserve"), (80, "exhausted reserve")])
def test_cause_and_least_reserve_in_closed_form(tmp_path, loss_mw, weakness):
    found = analyse_one_region(tmp_path, loss_mw)
    [cluster] = found.clusters
    assert (cluster.first_slot, cluster.last_slot, cluster.trigger, cluster.weakness) == (
        0,
        1,
        "contingency",
        weakness,
    )
    assert [(r.slot, r.kind, r.where, r.confirmed) for r in found.remedies] == [
        (slot, "reserve", "a fast", True) for slot in (0, 1)
    ]
    assert found.remedies[0].reserve_mw == pytest.approx(loss_mw / 0.8 - 50.1, rel=0.015)


@pytest.mark.quick
def test_cause_and_least_inertia_in_closed_form(tmp_path):
    found = analyse_one_region(tmp_path, 30, rocof_limit_hz_per_s=0.25)
    assert (found.clusters[0].indicator, found.clusters[0].weakness) == ("rocof", "low inertia")
    assert {remedy.kind for remedy in found.remedies} == {"inertia"}
    assert found.remedies[0].inertia_mws == pytest.approx(30 * 50 / (2 * 0.25) - 2000, rel=0.015)


def test_where_neither_is_enough_both_are_sized(tmp_path):
    remedy = analyse_one_region(tmp_path, 80, rocof_limit_hz_per_s=0.5).remedies[0]
    assert (remedy.kind, remedy.confirmed) == ("reserve and inertia", True)
    assert (remedy.reserve_mw >= 49.9, remedy.inertia_mws >= 2000) == (True, True)


def test_every_insecure_slot_gets_a_confirmed_remedy(stressed):
    found = testbed.analyze_run(stressed)
    assert {r.slot for r in found.remedies if r.confirmed} == set(found.insecure_slots) != set()


def test_pairing(secure_run, stressed, tmp_path):
    testbed.run_campaign(secure_run, tmp_path / "other.nc", samples=2000, error_scale=1.4)
    paired, unpaired = (
        testbed.compare_runs(secure_run, other) for other in (stressed, tmp_path / "other.nc")
    )
    assert (paired.paired, unpaired.paired) == (True, False)
    a, b = (violated(xr.load_dataset(path))[:2000, :, 1].mean() for path in (secure_run, stressed))
    narrow, wide = (found.violation_rate_difference["south"] for found in (paired, unpaired))
    assert narrow.value == pytest.approx(b - a)
    assert 0 < narrow.high - narrow.low < wide.high - wide.low


@pytest.mark.parametrize("paired", [True, False])
def test_differences_cover_the_truth(paired):
    draw = np.random.default_rng(0)
    first = draw.random((500, 400))
    second = first + draw.normal(0, 0.01, first.shape) if paired else draw.random(first.shape)
    found = [
        rate_difference(1.0 * (a < 0.05), 1.0 * (b < 0.06), paired, 0.025)
        for a, b in zip(first, second, strict=True)
    ]
    assert np.mean([each.low <= 0.01 <= each.high for each in found]) >= 0.94


def test_names_stay_text_in_csv(case_folder, tmp_path):
    name = "=1+1<script>alert('$x^$')</script>_北"
    for path in case_folder.iterdir():
        text = (
            path.read_text()
            .replace("north_pv", "pv")
            .replace("north", name)
            .replace('"two-region"', f'"{name}"')
        )
        path.write_text(text, encoding="utf-8")
    testbed.run_day(
        testbed.load_case(case_folder, {"dispatch.security": "none"}), tmp_path / "r.nc", samples=30
    )
    testbed.analyze_run(tmp_path / "r.nc", csv=tmp_path / "tables")
    tables = {
        path.stem: list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        for path in (tmp_path / "tables").iterdir()
    }
    assert tables["risks"][0]["region"] == f"'{name}"
    assert float(tables["worst_events"][0]["nadir_hz"]) < 0
    assert not [
        cell
        for rows in tables.values()
        for row in rows
        for cell in row.values()
        if cell.startswith("=")
    ]


def test_the_barest_report(tmp_path):
    testbed.run_day(
        make_case([80], [unit("A", 100, 10)], contingency={"region": "a", "size_mw": 5}),
        tmp_path / "r.nc",
        samples=9,
    )
    assert testbed.write_report(tmp_path / "r.nc", tmp_path / "r.html").remedies[0].kind == "none"
