import gzip
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import testbed
from testbed.analysis.judging import verdict_of
from testbed.record.reading import open_run
from testbed.record.writing import write_run
from testbed.replay.batches import replay_in_turn
from testbed.replay.days import SampledDays
from testbed.replay.loop import replay_days
from tests.builders import make_case, unit

PROMISED = {
    ("slot", "unit"): ["committed", "output_mw", "reserve_mw"],
    ("unit",): ["min_output_mw", "max_output_mw", "unit_region"],
    ("slot", "region"): [
        "load_mw",
        "renewable_mw",
        "storage_mw",
        "export_mw",
        "kinetic_energy_mws",
    ],
    ("sample", "slot", "region"): [
        "disturbance_mw",
        "nadir_hz",
        "rocof_hz_per_s",
        "surrogate_nadir_hz",
    ],
}


@pytest.fixture(scope="module")
def run(secure_run):
    return xr.load_dataset(secure_run)


def test_plain_xarray_finds_what_is_promised(run, secure_run):
    assert {
        dims: [n for n in names if run[n].dims == dims] for dims, names in PROMISED.items()
    } == PROMISED
    assert {
        "format_version",
        "total_cost",
        "gap",
        "beta",
        "nadir_limit_hz",
        "rocof_limit_hz_per_s",
    } <= set(run.attrs)
    assert run.region.values.tolist() == ["north", "south"]
    assert run.time.values[1] == np.datetime64("2025-06-02T07:00")
    with netCDF4.Dataset(secure_run) as file:
        variables = [*file.variables.values(), *file["inputs"].variables.values()]
        assert all(variable.units and variable.long_name for variable in variables)


@pytest.mark.quick
def test_the_file_balances(run):
    thermal_mw = run.output_mw.groupby(run.unit_region).sum().rename(unit_region="region")
    assert (
        abs(thermal_mw + run.renewable_mw + run.storage_mw - run.load_mw - run.export_mw).max()
        < 1e-3
    )
    assert abs(run.disturbance_mw - run.forecast_error_mw - run.contingency_mw).max() < 1e-3


def test_the_traces_are_of_the_worst_events(run):
    severity = np.maximum(
        -np.minimum(run.nadir_hz, run.settled_hz) / 0.5, -run.rocof_hz_per_s / 0.7
    ).max("region")
    at = {"sample": run.worst_sample, "slot": run.worst_slot}
    assert severity.sel(at).values == pytest.approx(np.sort(severity.values, axis=None)[::-1][:10])
    assert run.trace_frequency_hz.min("trace_time").values == pytest.approx(
        run.nadir_hz.sel(at).values, abs=1e-3
    )
    assert {"commit", "start", "violations"} <= set(run.log_kind.values)


def test_the_surrogates_flags(run, insecure_run):
    violated = (np.minimum(run.nadir_hz, run.settled_hz) < -0.5) | (run.rocof_hz_per_s < -0.7)
    called_safe = (run.surrogate_nadir_hz >= -0.5) & (run.surrogate_rocof_hz_per_s >= -0.7)
    assert run.surrogate_false_safe.sum() > 0
    assert (run.surrogate_false_safe == (violated & called_safe)).all()
    assert (
        run.surrogate_out_of_range.mean()
        < 0.01
        < xr.load_dataset(insecure_run).surrogate_out_of_range.mean()
    )


def test_the_file_alone_repeats_the_run_in_any_batches(run, secure_run, tmp_path):
    with open_run(secure_run) as file:
        dispatched, days = file.dispatched, file.days
    batches = replay_in_turn(dispatched, days, run.sizes["sample"], 4999)
    write_run(tmp_path / "again.nc", dispatched, days, batches)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "again.nc"), run)


@pytest.mark.parametrize("response", ["contracted", "droop"])
def test_an_exported_event_reproduces_its_log(tmp_path, response):
    testbed.run_day(
        testbed.load_case("two-region", {"replay.response": response}),
        tmp_path / "r.nc",
        samples=50,
    )
    logged = xr.load_dataset(tmp_path / "r.nc")
    for sample, slot in [
        (0, 0),
        (49, 11),
        (int(logged.worst_sample[0]), int(logged.worst_slot[0])),
    ]:
        event = testbed.export_event(tmp_path / "r.nc", sample, slot, tmp_path / "e.json")
        found = testbed.simulate_event(tmp_path / "e.json").regions
        assert [r.nadir_hz for r in found.values()] == logged.nadir_hz[sample, slot].values.tolist()
    gain = sum(r.gain_mw_per_hz for r in event.responders if r.reheat_s)
    reserve_mw = logged.reserve_mw[slot]
    droops = logged.max_output_mw.where(reserve_mw > 0).sum() / (0.04 * 50)
    assert gain == pytest.approx(droops if response == "droop" else reserve_mw.sum() / 0.5)


def test_the_barest_case_runs(tmp_path):
    """One region, one slot, one unit: no tie, plant, store, responder or error."""
    case = make_case([80], [unit("A", 100, 10)], contingency={"region": "a", "size_mw": 0.4})
    verdict = testbed.run_day(case, tmp_path / "r.nc", samples=100)
    assert (verdict.verdict, verdict.total_cost) == ("secure", 800)
    assert verdict.regions["a"].nadir_cvar_hz == pytest.approx(0.4 / (0.02 * 80), abs=1e-5)
    assert len(testbed.export_event(tmp_path / "r.nc", 0, 0).regions) == 1


def test_a_failure_leaves_the_old_file_alone(secure_run, tmp_path):
    def failing(dispatched):
        yield replay_days(dispatched, SampledDays(seed=0), range(5))
        raise KeyboardInterrupt

    (tmp_path / "r.nc").write_text("old")
    with open_run(secure_run) as file, pytest.raises(KeyboardInterrupt):
        write_run(tmp_path / "r.nc", file.dispatched, SampledDays(seed=0), failing(file.dispatched))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_damaged_or_newer_file_is_refused(secure_run, run, tmp_path):
    path, data = tmp_path / "r.nc", secure_run.read_bytes()
    logged = run.nadir_hz.values[:8, 3].tobytes()
    for damaged in (data[: len(data) // 2], data.replace(logged, bytes(len(logged)))):
        path.write_bytes(damaged)
        with pytest.raises(testbed.InputError, match="damaged"):
            verdict_of(path)
    with netCDF4.Dataset(shutil.copy(secure_run, path), "a") as file:
        file.format_version = 99
    with pytest.raises(testbed.InputError, match="Upgrade"):
        verdict_of(path)


def test_a_short_window_hides_no_violation(tmp_path):
    case = testbed.load_case("two-region", {"security.duration_s": 1, "dispatch.scenarios": 400})
    short = testbed.run_day(case, tmp_path / "r.nc", samples=300)
    full = testbed.run_campaign(
        tmp_path / "r.nc",
        tmp_path / "c.nc",
        samples=300,
        seed=0,
        settings={"security.duration_s": 30},
    )
    assert short.regions["south"].violation_rate == full.regions["south"].violation_rate
    found = testbed.simulate_event(testbed.export_event(tmp_path / "r.nc", 0, 4)).regions["south"]
    assert found.nadir_hz == xr.load_dataset(tmp_path / "r.nc").nadir_hz[0, 4, 1]


@pytest.mark.quick
def test_a_file_of_format_1_still_opens(tmp_path):
    """A what-if replay of the small case, as format 1 wrote it. Never write this fixture again."""
    path = tmp_path / "old.nc"
    path.write_bytes(
        gzip.decompress((Path(__file__).parent / "stored" / "format-1.nc.gz").read_bytes())
    )
    stored = xr.load_dataset(path)
    reported = testbed.write_report(path, tmp_path / "r.html", prices=False)
    assert reported.total_cost == stored.total_cost
    found = testbed.simulate_event(testbed.export_event(path, 2, 4)).regions["south"]
    assert found.nadir_hz == pytest.approx(stored.nadir_hz.values[2, 4, 1], abs=5e-4)
    testbed.run_campaign(path, tmp_path / "c.nc", samples=3, seed=0)
    again = xr.load_dataset(tmp_path / "c.nc")
    # Where its battery has no headroom, the stored run counted inertia that a campaign does not.
    same = np.isclose(again.kinetic_energy_mws, stored.kinetic_energy_mws).all(axis=1)[:4]
    assert same.any()
    now, before = (run.nadir_hz.values[:, :4][:, same] for run in (again, stored))
    assert now == pytest.approx(before, abs=5e-4)


def test_a_stored_run_on_a_network_still_opens(tmp_path):
    """Three regions in a ring, with windings and ratings. Never write this fixture again."""
    path = tmp_path / "old.nc"
    packed = Path(__file__).parent / "stored" / "format-1-network.nc.gz"
    path.write_bytes(gzip.decompress(packed.read_bytes()))
    stored = xr.load_dataset(path)
    assert testbed.analyze_run(path).total_cost == stored.total_cost
    found = testbed.simulate_event(testbed.export_event(path, 1, 0))
    assert found.regions["c"].nadir_hz == pytest.approx(stored.nadir_hz.values[1, 0, 2], abs=5e-4)
    assert found.ties[2].peak_flow_mw == pytest.approx(stored.peak_flow_mw.values[1, 0, 2], abs=0.1)
    testbed.run_campaign(path, tmp_path / "c.nc", samples=2, seed=0)
    again = xr.load_dataset(tmp_path / "c.nc")
    assert again.felt_contingency_mw.values == pytest.approx(stored.felt_contingency_mw, rel=0.01)
