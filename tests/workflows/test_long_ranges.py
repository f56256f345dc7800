"""A range gives the same days however it is run: resumed, in blocks, or on workers."""

import json
import logging
import subprocess
import sys
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.case.schedule import Schedule
from testbed.dispatch.audit import audit
from testbed.files import bundled
from testbed.readers.case.dated import on_dates, series_after
from testbed.workflows.ranges import blocks
from tests.report.test_report import Page
from tests.workflows.test_ranges import DATES, folder  # noqa: F401 (a fixture)
from tools import build_years

CASE = """
name = "week"
nominal_hz = 50
day = { start = 2026-03-01T00:00:00Z, slot_minutes = 360 }
contingency = { region = "a", size_mw = 5 }
responses = { fast = { lag_s = 0.2 } }
regions = [{ name = "a", error_std_fraction = 0.05 }]
replay = { samples = 1000, traced_events = 0 }
uncertainty = { step = "none" }
dispatch = { scenarios = 200, gap = 1e-6 }
renewables = [{ name = "wind", region = "a", capacity_mw = 60 }]
storage = [{ name = "cell", region = "a", power_mw = 5, energy_mwh = 60, initial_energy_mwh = 0 }]

[[units]]
name = "coal"
region = "a"
max_output_mw = 200
inertia_s = 8
incremental_cost_per_mwh = 10
reserve_cost_per_mwh = 1
response = "fast"

[[units]]
name = "oil"
region = "a"
min_output_mw = 40
max_output_mw = 150
inertia_s = 8
incremental_cost_per_mwh = 90
start_cost = 500
min_up_h = 6
min_down_h = 6
"""
FIRST, LAST = "2026-03-01", "2026-03-06"
BLOCKS = {"block_days": 2, "look_ahead_h": 12, "summary": True}


def write_case(load_mw, start="2026-03-01T00:00Z"):
    times = pd.date_range(start, periods=len(load_mw), freq="6h", name="time")
    Path("case.toml").write_text(CASE)
    pd.DataFrame({"a_load_mw": load_mw, "wind_mw": 30}, times).to_csv("series.csv")


@pytest.fixture
def week(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(np.random.default_rng(1).uniform(120, 300, 28).round())


def run(out, last=LAST, settings=None, **options):
    return testbed.run_days(testbed.load_case(".", settings), FIRST, last, out, **options)


@pytest.fixture
def run_here(monkeypatch):
    """The files that this process computes from now on."""
    names, run_job = [], blocks.run_job
    monkeypatch.setattr(blocks, "run_job", lambda job: names.append(job.out.stem) or run_job(job))
    return names


def assert_the_same(one, other):
    xr.testing.assert_identical(testbed.load_run(one), testbed.load_run(other))
    assert testbed.analyze_range(one) == testbed.analyze_range(other)


def test_a_killed_range_resumes_to_what_it_would_have_been(week, run_here):
    whole = run("whole", **BLOCKS)
    words = f"days . --from {FIRST} --to {LAST} --out killed --summary --block-days 2"
    command = [sys.executable, "-m", "testbed", *words.split(), "--look-ahead-h", "12"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        next(line for line in child.stderr if "2026-03-03 is secure. 4 of 8 days done" in line)
        child.kill()
    for name in ("0123456789abcdef", "mine"):
        Path(f"killed/.{name}.tmp").write_bytes(b"half a file")
    run_here.clear()
    assert run("killed", **BLOCKS) == whole
    assert len(run_here) <= 4 and [it.name for it in Path("killed").glob(".*.tmp")] == [".mine.tmp"]
    assert_the_same("whole", "killed")
    assert whole == testbed.analyze_range("whole")


def test_workers_change_no_number_and_a_lost_one_costs_one_day(week, run_here, monkeypatch):
    settings = {"uncertainty.step": "error"}
    alone = run("alone", settings=settings, **BLOCKS)
    store, stored = blocks.store, []

    def store_then_kill(out, data):
        store(out, data)
        stored.append(out.stem)
        if len(stored) == 2:
            children = psutil.Process().children()
            next(it for it in children if "cluster" in " ".join(it.cmdline())).kill()

    monkeypatch.setattr(blocks, "store", store_then_kill)
    run_here.clear()
    assert run("shared", settings=settings, workers=2, **BLOCKS) == alone
    assert (run_here, len(stored), len(set(stored))) == ([], 8, 8)
    assert_the_same("alone", "shared")
    # Each day has its own synthetic errors, which is no break between them.
    assert testbed.analyze_range("alone").doubts == ()


def test_a_full_disk_is_not_taken_for_lost_workers(week, monkeypatch):
    def fail(out, data):
        raise OSError("the disk is full")

    monkeypatch.setattr(blocks, "store", fail)
    with pytest.raises(OSError, match="the disk is full"):
        run("out", FIRST, workers=1)
    assert "the disk is full" in testbed.analyze_range("out").stopped


def test_a_named_scheduler_takes_own_constraints_and_sends_back_warnings(week, caplog, run_here):
    from distributed import LocalCluster

    def oil_runs(day):
        return [day.committed(slot, "oil") >= 1 for slot in day.slots]

    write_case([150] * 8 + [900] * 4)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        address = cluster.scheduler_address
        run("out", "2026-03-02", scheduler=address, constraints=[oil_runs], **BLOCKS)
    assert testbed.load_run("out").committed.sel(unit="oil").all() and not run_here
    assert "2026-03-02 looks less far ahead" in caplog.text


@pytest.mark.parametrize(
    ("change", "again", "words"),
    [
        ({}, [], ""),
        ({"last": "2026-03-04"}, ["04"], ""),
        ({"summary": True}, [], ""),
        ({"seed": 1}, ["01", "02", "03"], "another seed"),
        ({"look_ahead_h": 6}, ["01", "02", "03"], "another look-ahead"),
        ({"settings": {"units.oil.start_cost": 1}}, ["01", "02", "03"], "units.oil.start_cost"),
        ({"block_days": 2, "overlap_days": 0}, ["03"], "another state of"),
    ],
)
def test_only_days_with_other_inputs_are_run_again(week, run_here, caplog, change, again, words):
    run("out", "2026-03-03")
    run_here.clear()
    assert run("out", **{"last": "2026-03-03"} | change).secure
    assert [name[-2:] for name in run_here] == again
    assert words in caplog.text and ("is run again" in caplog.text) == bool(words)


def test_a_new_value_reaches_back_as_far_as_the_look_ahead(week, run_here, caplog):
    write_case([150] * 20)
    run("out", "2026-03-04", look_ahead_h=6)
    write_case([150] * 8 + [151] + [150] * 11)
    run_here.clear()
    run("out", "2026-03-04", look_ahead_h=6)
    assert run_here == ["2026-03-02", "2026-03-03"]
    assert "2026-03-02.nc is run again: it has another look-ahead" in caplog.text


def test_the_days_of_a_release_are_kept(folder, run_here):  # noqa: F811
    found = testbed.run_days(folder.parent / "case", DATES[0], DATES[-1], folder)
    assert (run_here, tuple(found.days), found.secure) == ([], DATES, True)


def test_a_look_ahead_keeps_a_slow_unit_on_and_fills_a_store_for_the_morning(week):
    write_case([280, 280, 280, 150, 280, 280, 280, 280])
    slow = {"units.oil.min_down_h": 12}
    with pytest.raises(testbed.NoScheduleError, match="2026-03-02"):
        run("blind", "2026-03-02", slow)
    found = run("ahead", "2026-03-02", slow, look_ahead_h=24)
    # It sees both days whole, so it must do as well as one dispatch of them.
    case = testbed.load_case(".", slow)
    assert found.total_cost == pytest.approx(testbed.dispatch_day(case, "both.nc").total_cost)
    days = testbed.load_run("ahead")
    assert days.stored_mwh[3].item() > 20 and days.committed.sel(unit="oil").all()
    checked = audit(case, Schedule.from_named({name: days[name].values for name in days}))
    assert checked.breaches == () and checked.total_cost == pytest.approx(found.total_cost)
    assert testbed.analyze_range("ahead").doubts == ()
    assert "looked 24 h past this day" in " ".join(found.days[FIRST].notes)
    assert testbed.repair_run(f"ahead/{FIRST}.nc", "repaired.nc").actions == ()


def test_a_day_that_cannot_be_served_does_not_spoil_those_that_look_at_it(week):
    """The first day drains the store, and needs two more to refill it."""
    write_case([300] * 4 + [150] * 9 + [900] + [150] * 10)
    store = {"storage.cell.energy_mwh": 400, "storage.cell.initial_energy_mwh": 300}
    found = run("out", "2026-03-03", store | {"storage.cell.power_mw": 3}, look_ahead_h=48)
    stored_mwh = testbed.load_run("out").stored_mwh.values[:, 0]
    assert found.secure and stored_mwh[3] < 230 and stored_mwh[-1] == pytest.approx(300)


def test_tomorrows_outage_does_not_free_a_unit_from_todays_limits(week):
    write_case([150] * 8)
    series = pd.read_csv("series.csv").assign(oil_available_mw=[150] * 5 + [0] * 3)
    series.to_csv("series.csv", index=False)
    state = {"min_up_h": 48, "initially_on": True, "initial_state_h": 2}
    found = run("out", FIRST, {f"units.oil.{k}": v for k, v in state.items()}, look_ahead_h=24)
    assert testbed.load_run("out").committed.sel(unit="oil").all()
    assert "looked 6 h" in " ".join(found.days[FIRST].notes)


def test_a_look_ahead_ends_with_the_series(week, caplog):
    write_case([150] * 5)
    assert "looked 6 h" in " ".join(run("out", FIRST, look_ahead_h=24).days[FIRST].notes)
    assert "can be read only 6 h past 2026-03-01" in caplog.text


def test_an_impossible_day_is_recorded_and_the_next_starts_free(week, command):
    write_case([280, 280, 280, 150] + [900] * 4 + [280] * 4)
    words = "days", ".", "--from", FIRST, "--to", "2026-03-03", "--out", "out"
    words += "--set", "units.oil.min_down_h=48"
    assert command(*words, "--block-days", 1)[0] == 3
    status, out, _ = command(*words, "--keep-going", "--strict", "--json")
    found = testbed.RangeResult.model_validate_json(out)
    assert (status, list(found.days)) == (4, [FIRST, "2026-03-03"])
    assert [(it.date, it.kind) for it in found.doubts] == [("2026-03-02", "impossible")]
    assert "slot 0" in found.doubts[0].text and "units free" in found.doubts[0].text
    assert testbed.write_range_report("out", "page.html") == found
    assert "No schedule was found for 1 of 3 days" in Page(Path("page.html")).text


def test_a_seam_is_measured_and_named(week):
    write_case([280, 280, 280, 150] + [280] * 4)
    settings = {"units.oil.min_down_h": 12, "storage.cell.power_mw": 1e-9}
    found = run("out", "2026-03-02", settings, block_days=1, overlap_days=0)
    (seam,) = found.seams
    output_mw = testbed.load_run("out").output_mw.values
    assert (seam.date, seam.switched_units) == ("2026-03-02", ("oil",))
    assert seam.output_mw == pytest.approx(np.abs(output_mw[4] - output_mw[3]).sum(), abs=1e-3)
    assert "minimum down time is broken by 6 h" in seam.breaches[0]
    testbed.write_range_report("out", "page.html")
    text = Page(Path("page.html")).text
    assert "not quite one schedule" in text and seam.breaches[0] in text
    assert run("exact", "2026-03-02", block_days=1).seams[0].is_exact


def test_a_summary_is_judged_reported_and_replayed_as_its_full_log(week, command):
    settings = {"uncertainty.step": "error"}
    full = run("full", "2026-03-02", settings)
    assert run("brief", "2026-03-02", settings, summary=True) == full
    assert_the_same("full", "brief")
    day, brief = f"full/{FIRST}.nc", f"brief/{FIRST}.nc"
    assert "sample" not in testbed.load_run(brief).dims
    assert testbed.analyze_run(brief) == testbed.analyze_run(day)
    assert testbed.export_event(brief, 7, 2) == testbed.export_event(day, 7, 2)
    assert command("replay", brief, "--out", "again.nc")[0] == 0
    xr.testing.assert_identical(testbed.load_run("again.nc"), testbed.load_run(day))
    rates = pd.DataFrame({"loss": ["contingency"], "per_year": [3]})
    risks = [testbed.estimate_risk(it, rates, 0.3, samples=50) for it in ("full", "brief")]
    assert risks[0] == risks[1] and risks[0].exceedances[0].per_year.value > 0
    assert testbed.replan_run(brief, "12:00", "new.nc").samples == full.days[FIRST].samples
    assert testbed.run_campaign(brief, "more.nc").seed == 1


@pytest.mark.quick
def test_a_range_is_one_dataset_and_flat_tables(week, command):
    write_case([20, 150, 280, 150] * 2)
    found = run(
        "out", "2026-03-02", {"renewables.wind.name": "=wind", "renewables.=wind.column": "wind_mw"}
    )
    days, tables = testbed.load_run("out"), testbed.run_tables("out")
    assert (np.diff(days.time) == np.timedelta64(6, "h")).all() and days.sizes["time"] == 8
    by_date = tables["slots"].groupby("date")
    assert by_date.cost.sum().tolist() == pytest.approx([v.total_cost for v in found.days.values()])
    assert by_date.margin.min().tolist() == pytest.approx(
        [v.plain_margin for v in found.days.values()]
    )
    assert set(tables["slots"].binding_loss) == {"contingency"}
    regions = tables["regions"]
    assert (regions.curtailed_mw + regions.renewable_mw).tolist() == pytest.approx([30] * 8)
    assert regions.curtailed_mw[0] >= 5 and len(tables["units"]) == 16
    assert command("analyze", "out", "--csv", "tables")[0] == 0
    assert pd.read_csv("tables/slots.csv").cost.sum() == pytest.approx(found.total_cost)


def test_two_ranges_are_compared_over_the_dates_they_share(week, command):
    a, b = run("a", "2026-03-03"), run("b", "2026-03-02", {"contingency.size_mw": 9})
    status, out, _ = command("compare", "a", "b", "--json", "--csv", "days.csv")
    found = testbed.RangeComparison.model_validate(json.loads(out))
    expected = b.total_cost - a.total_cost + a.days["2026-03-03"].total_cost
    assert (status, found.cost_difference.value) == (0, pytest.approx(expected))
    assert found.b.reserve_mwh > found.a.reserve_mwh and "Only A has 1 day" in found.notes[0]
    assert pd.read_csv("days.csv").cost_difference.sum() == pytest.approx(expected)
    assert "Reserve held, MWh" in command("compare", "a", "b")[1]


def test_what_would_be_ignored_is_refused(week, caplog):
    with pytest.raises(testbed.InputError, match="needs --block-days"):
        run("out", overlap_days=2)
    with pytest.raises(testbed.InputError, match="only one of workers and scheduler"):
        run("out", workers=2, scheduler="tcp://127.0.0.1:1")
    assert not Path("out").exists()


def test_two_commands_do_not_share_a_folder(week, caplog):
    refusals = []

    def intrude(record):
        if record.getMessage() == FIRST and not refusals:
            with pytest.raises(testbed.InputError, match="another command") as refusal:
                run("out", FIRST)
            refusals.append(refusal)
        return True

    caplog.set_level(logging.INFO, "testbed")
    caplog.handler.addFilter(intrude)
    try:
        assert run("out", FIRST).secure and refusals
    finally:
        caplog.handler.removeFilter(intrude)


@pytest.mark.quick
def test_progress_gives_the_time_left():
    progress = blocks.Progress(total=365, kept=5, run=60, began=time.monotonic() - 3600)
    assert str(progress) == "65 of 365 days done, about 5.0 h left"


@given(st.sets(st.integers(24, 31), min_size=1), st.sampled_from([30, 60]), st.integers(0, 40))
def test_days_read_together_are_those_read_alone(tmp_path_factory, days, minutes, hours):
    """The clocks change on the 29th."""
    path = tmp_path_factory.mktemp("case")
    times = pd.date_range("2026-03-23T00:00Z", "2026-04-02T12:00Z", freq="h", name="time")
    load_mw = 100.0 + np.arange(len(times))
    pd.DataFrame({"a_load_mw": load_mw, "wind_mw": 3}, times).to_csv(path / "series.csv")
    (path / "case.toml").write_text(CASE)
    day = {"start": "2026-03-24T06:00+01:00", "timezone": "Europe/Paris", "slot_minutes": minutes}
    case = testbed.load_case(path, {f"day.{key}": value for key, value in day.items()})
    dates = [date(2026, 3, number) for number in sorted(days)]
    for when, dated in zip(dates, on_dates(case, dates), strict=True):
        start = pd.Timestamp(f"{when} 06:00", tz="Europe/Paris")
        assert dated.slot_start(0) == start and dated.slots * dated.slot_h == 24 - (when.day == 28)
        wanted = np.repeat(load_mw[times >= start], 60 // minutes)
        assert dated.load_mw[:, 0].tolist() == wanted[: dated.slots].tolist()
    ahead_mw = series_after(dated, hours).load_mw[:, 0]
    assert ahead_mw.tolist() == wanted[dated.slots :][: hours * 60 // minutes].tolist()


def test_the_bundled_years_are_the_scripts_and_a_bundled_case_runs_on_them(tmp_path):
    build_years.build(tmp_path)
    for name in build_years.CASES:
        built, shipped = (
            pd.read_csv(it / name / "year.csv") for it in (tmp_path, bundled("scenarios"))
        )
        pd.testing.assert_frame_equal(built, shipped, atol=1)
    case = testbed.load_case("two-region", {"uncertainty.step": "none"})
    assert testbed.run_days(case, "2025-12-31", "2026-01-01", tmp_path / "days").secure
