"""The screened replay against the full one."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import testbed
from testbed.replay.predictor import Band
from validation.screen.__main__ import random_schedule
from validation.screen.comparison import between, compare

DAYS = 2000
OFF = {"replay.screen": False}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A schedule of two regions under N-1, and the same days with and without the screen."""
    folder = tmp_path_factory.mktemp("screen")
    schedule, screened, full = (folder / f"{name}.nc" for name in ("schedule", "screened", "full"))
    settings = {"day.end": "2025-06-02T08:00:00Z", "dispatch.scenarios": 400, "dispatch.gap": 0.05}
    settings |= {"security.losses": "n-1", "security.nadir_limit_hz": 0.8}
    settings |= {"security.rocof_limit_hz_per_s": 1.2}
    testbed.dispatch_day(testbed.load_case("two-region", settings), schedule)
    testbed.run_campaign(schedule, screened, samples=DAYS, error_scale=1.5)
    testbed.run_campaign(schedule, full, samples=DAYS, error_scale=1.5, settings=OFF)
    return schedule, screened, full


def test_the_tails_are_exact_though_most_events_are_skipped(runs):
    found = between(*runs[1:])
    assert (found.verdicts, found.violations, found.cvar, found.unmarked) == (0, 0, 0, 0)
    assert found.is_sound
    assert found.estimates > DAYS
    assert found.simulated < found.events / 2
    assert xr.load_dataset(runs[2]).nadir_hz.min() < -0.8


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_so_they_are_with_relays_blocks_rises_and_ratings(seed, tmp_path):
    found = compare(random_schedule(seed, tmp_path), tmp_path, samples=DAYS, error_scale=1.5)
    assert found.is_sound
    assert found.simulated < found.events


def test_no_result_depends_on_its_batch(runs, tmp_path):
    testbed.run_campaign(
        runs[0], tmp_path / "odd.nc", samples=DAYS, error_scale=1.5, batch_size=333
    )
    xr.testing.assert_identical(xr.load_dataset(runs[1]), xr.load_dataset(tmp_path / "odd.nc"))


def test_the_audit_catches_a_predictor_that_overlooks_the_worst_loss(runs, tmp_path, monkeypatch):
    predict = Band.predict

    def wrongly(band, terms):
        days, predicted = predict(band, terms)
        if len(days):
            predicted[predicted[:, 0].mean(axis=1).argmax()] *= 0.3
        return days, predicted

    monkeypatch.setattr(Band, "predict", wrongly)
    verdict = testbed.run_campaign(runs[0], tmp_path / "wrong.nc", samples=DAYS, error_scale=1.5)
    wrong, full = xr.load_dataset(tmp_path / "wrong.nc"), xr.load_dataset(runs[2])
    assert wrong.audit_failed.all()
    assert not wrong.estimated.any()
    assert np.array_equal(wrong.nadir_hz, full.nadir_hz)
    assert any("failed its audit" in note for note in verdict.notes)
    assert (wrong.log_kind == "screen").sum() == wrong.sizes["slot"]


def test_the_log_marks_estimates_and_event_recomputes_them(runs):
    screened, full = map(xr.load_dataset, runs[1:])
    assert "estimated" not in full
    assert screened.estimated.flag_meanings.split()[0] == "nadir_hz"
    is_estimate = screened.estimated & 1 > 0
    assert not screened.surrogate_nadir_hz.where(is_estimate).notnull().any()
    miss_hz = abs(screened.nadir_hz - full.nadir_hz).to_numpy()
    sample, slot, _ = np.unravel_index(miss_hz.argmax(), miss_hz.shape)
    assert miss_hz.max() > 0
    events = (testbed.export_event(run, int(sample), int(slot)) for run in runs[1:])
    assert next(events) == next(events)


def test_a_what_if_is_screened_too(runs, tmp_path):
    script = tmp_path / "script.toml"
    script.write_text("[[shedding]]\nbelow_hz = 0.75\nload_fraction = 0.05\ndelay_s = 0.2\n")
    paths = tmp_path / "screened.nc", tmp_path / "full.nc"
    testbed.replay_script(runs[1], script, paths[0])
    testbed.replay_script(runs[1], script, paths[1], settings=OFF)
    assert between(*paths).is_sound
    screened, full = map(xr.load_dataset, paths)
    assert full.shed_mw.any()
    assert np.array_equal(screened.shed_mw, full.shed_mw)


def test_a_relay_that_trips_on_a_rise_is_foreseen_without_a_zenith_limit(tmp_path):
    """A split leaves region a exporting. On two days its rise trips 400 MW, and it collapses."""
    spread = {"a": 0.05, "b": 0.1, "c": 0.11, "d": 0.12, "e": 0.1}
    tie = {"limit_mw": 400, "synchronizing_mw_per_rad": 1500, "damping_mw_per_hz": 100}
    machine = {"max_output_mw": 1000, "inertia_s": 5, "incremental_cost_per_mwh": 10}
    machine |= {"response": "g", "droop_fraction": 0.02}
    document = {
        "name": "chain",
        "nominal_hz": 50,
        "day": {"start": "2025-06-02T00:00:00Z", "slot_minutes": 60},
        "security": {"beta": 0.99, "nadir_limit_hz": 0.65, "rocof_limit_hz_per_s": 1},
        "responses": {"g": {"lag_s": 0.5}},
        "regions": [{"name": z, "error_std_fraction": it} for z, it in spread.items()],
        "ties": [tie | {"from": a, "to": b} for a, b in pairwise(spread)],
        "renewables": [{"name": f"w{z}", "region": z, "capacity_mw": 400} for z in spread],
        "units": [machine | {"name": f"u{z}", "region": z} for z in spread],
        "losses": [{"name": "x", "region": "b", "size_mw": 150}, {"name": "s", "trips": ["a-b"]}],
        "embedded": [{"name": "pv", "region": "a", "size_mw": 400, "rocof_hz_per_s": 0.47}],
    }

    def one_slot(*columns, **more):
        cells = {name.format(z): mw for name, mw in columns for z in spread}
        return pd.DataFrame([{"slot": 0} | cells | more])

    case = testbed.build_case(document, one_slot(("{}_load_mw", 500), ("w{}_mw", 200)))
    output, given = one_slot(("u{}", 300), ("w{}", 200), ua=380, ub=220), tmp_path / "given.nc"
    testbed.verify_schedule(case, output, given, reserve=one_slot(("u{}", 250)), samples=10)
    assert compare(given, tmp_path, samples=10_000, seed=13).is_sound
    assert xr.load_dataset(tmp_path / "screened.nc").nadir_hz.min() < -3
