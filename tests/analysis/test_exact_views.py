"""What a user sees of an exact run, of a failure of plain N-1, and of an undecided or long run."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import testbed
from tests.builders import make_case, unit
from tests.report.test_report import Page, page_on

OF_SAMPLING = re.compile(
    r"CVaR|[Cc]onfidence|seed|[Bb]ounds?\b|[Ss]urrogate|[Ss]ampl|\bdays\b|Day \d"
)
HELD = {"response": "fast", "reserve_cost_per_mwh": 2, "inertia_s": 8}


def verified(path, reserve_mw, output_mw=100.0, inertia_s=8, **more):
    """Hourly slots. A loss of 10 MW needs about as much reserve."""
    index = pd.date_range("2025-01-01", periods=len(reserve_mw), freq="h", tz="UTC", name="time")
    document = {
        "responses": {"fast": {"lag_s": 0.5}},
        "contingency": {"region": "a", "size_mw": 10},
    }
    units = [unit("A", 200, 10, **HELD | {"inertia_s": inertia_s})]
    case = make_case([100] * len(index), units, **document | more)
    output, reserve = (pd.DataFrame({"A": mw}, index) for mw in (output_mw, reserve_mw))
    return testbed.verify_schedule(case, output, path, reserve=reserve)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exact")
    assert verified(folder / "secure.nc", [30, 30, 30, 30]).secure
    assert verified(folder / "failing.nc", [30, 8, 7, 30]).insecure_slots == (1, 2)
    assert verified(folder / "doubtful.nc", [30] * 4, output_mw=90.0).undecided_because
    return folder


@pytest.fixture(scope="module")
def floor(runs):
    """Wind always gives some 8 MW more than its forecast, which hides a lack of reserve."""
    times = pd.date_range("2024-01-01", periods=24 * 40, freq="h", tz="UTC")
    actual_mw = 58 + np.random.default_rng(0).uniform(-1, 1, len(times))
    history = pd.DataFrame(
        {
            "time": times,
            "region": "a",
            "forecast_mw": 50,
            "actual_mw": actual_mw,
            "capacity_mw": 100,
        }
    )
    case = make_case(
        [150, 150],
        [unit("A", 200, 10, **HELD)],
        [[50], [50]],
        renewables=[{"name": "W", "region": "a", "kind": "wind", "capacity_mw": 100}],
        responses={"fast": {"lag_s": 0.5}},
        contingency={"region": "a", "size_mw": 10},
        uncertainty={"step": "error"},
    )
    index = pd.date_range("2025-01-01", periods=2, freq="h", tz="UTC", name="time")
    output, reserve = pd.DataFrame({"A": 100, "W": 50}, index), pd.DataFrame({"A": [30, 8]}, index)
    found = testbed.verify_schedule(
        case, output, runs / "floor.nc", reserve=reserve, errors=history, samples=2000
    )
    assert found.insecure_slots == (1,) and found.regions["a"].violation_rate.value == 0
    return runs / "floor.nc"


@pytest.mark.parametrize("name", ["secure", "failing", "doubtful"])
def test_an_exact_run_speaks_of_no_sampling(runs, name, command):
    run = runs / f"{name}.nc"
    found, page = page_on(run, remedies=True)
    for arguments in (["analyze", run], ["compare", runs / "secure.nc", run]):
        status, out, _ = command(*arguments)
        assert status == 0 and "exact" in out and found.label in out
        assert not OF_SAMPLING.search(out)
    testbed.write_comparison_report(runs / "secure.nc", run, runs / "both.html")
    for each in (page, Page(runs / "both.html")):
        assert not OF_SAMPLING.search(each.text + json.dumps(each.data))
    assert "Nothing is random" in page.first_screen
    assert not re.search("cvar|seed|too few", found._repr_html_())


def test_the_insecure_periods_are_listed(runs, command):
    found, page = page_on(runs / "failing.nc")
    [period] = found.insecure_periods
    out = command("analyze", runs / "failing.nc", "--no-remedies")[1]
    assert f"- 01:00 to 03:00 (slots 1-2), a: {period.cause}" in out
    assert re.search(rf"\n a .* {period.margin:+.1%} +2 ", out)
    assert f"01:00 03:00 a 02:00 {period.cause}" in page.text
    assert "Limits are broken in 2 of 4 slots" in page.first_screen
    [panel] = page.data["choices"][2]["charts"][0]["panels"]
    assert f"is {1 - period.margin:.0%} of its limit" in panel["note"]


def test_undecided_has_its_cause_and_the_json_its_old_string(runs, command):
    run = runs / "doubtful.nc"
    found, page = page_on(run)
    assert "short of the load" in found.undecided_because
    assert f"Undecided {found.undecided_because}" in page.first_screen
    for arguments in (["analyze", run], ["report", run], ["compare", run, run]):
        out = command(*arguments)[1]
        assert "Undecided" in out and found.undecided_because in out and "too few" not in out
    assert json.loads(command("analyze", run, "--json")[1])["verdict"] == "too few samples to tell"


def test_a_failure_of_the_floor_alone_is_shown_as_that(floor, command):
    found, page = page_on(floor, remedies=True)
    share = 1 - found.plain_margin
    assert page.series("margins")["Not secure"] == [None, pytest.approx(100 * share, abs=0.1)]
    assert share > 1 and "With no forecast error (plain N-1), the fall" in page.first_screen
    panel = page.data["choices"][1]["charts"][0]["panels"][0]
    assert panel["title"] == "With no forecast error" and f"{share:.0%} of its" in panel["note"]
    assert [(each.slot, each.confirmed) for each in found.remedies][:1] == [(1, True)]
    out = command("analyze", floor, "--no-remedies")[1]
    assert "The sampled days alone show no failure" in out
    assert f"the least margin is {1 - share:+.1%}: the nadir in slot 1 (01:00)" in out


def test_an_exact_run_has_no_interval_and_shares_no_draws(runs, floor, tmp_path):
    both = testbed.compare_runs(runs / "secure.nc", runs / "failing.nc")
    change = both.violation_rate_difference["a"]
    assert (change.low, change.value, change.high) == (0.5, 0.5, 0.5)
    seed = testbed.analyze_run(floor, remedies=False).seed
    testbed.run_campaign(floor, tmp_path / "e.nc", seed=seed, settings={"uncertainty.step": "none"})
    mixed = testbed.write_comparison_report(tmp_path / "e.nc", floor, tmp_path / "both.html")
    change, own = mixed.violation_rate_difference["a"], mixed.b.regions["a"].violation_rate
    assert not mixed.paired and "A is exact" in mixed.notes[0]
    assert (change.low, change.high) == pytest.approx((own.low - 0.5, own.high - 0.5))


def test_rare_and_event_on_an_exact_run(runs, floor, command):
    run = runs / "failing.nc"
    chances = [testbed.estimate_rare_event(run, slot).probability for slot in (0, 1)]
    assert [(it.low, it.high) for it in chances] == [(0, 0), (1, 1)]
    assert "certain: a limit is broken" in command("rare", run, "--slot", 1)[1]
    assert command("event", run, "--slot", 0)[0] == 0
    logged_hz = testbed.load_run(run).nadir_hz.values[0, 0, 0]
    assert testbed.simulate_event("event.json").regions["a"].nadir_hz == pytest.approx(logged_hz)
    status, _, err = command("event", floor, "--slot", 0)
    assert status == 2 and "Give --sample" in err


def test_scaling_errors_that_are_not_there(runs, command, tmp_path):
    (tmp_path / "s.toml").write_text('[[event]]\nslot = 0\nkind = "scale_errors"\nfactor = 2\n')
    for name, *more in (["replay"], ["sweep", "--vary", "event.0.factor=2,3"]):
        status, out, _ = command(name, runs / "doubtful.nc", "--script", "s.toml", *more)
        assert status == 0 and "scale_errors has no effect" in out and not OF_SAMPLING.search(out)
        assert "Undecided" in out and "short of the load" in out


def test_notebooks_take_an_exact_run(runs):
    run = runs / "failing.nc"
    assert len(testbed.run_tables(run)["regions"]) == 4
    for name in ("dispatch", "reserve", "nadir", "rocof", "risk", "traces"):
        assert getattr(testbed.figures, name)(run)._repr_png_()


def test_no_surrogate_is_missed_where_nothing_is_random(tmp_path, caplog):
    verified(tmp_path / "run.nc", [30, 30])
    assert "surrogate" not in caplog.text


def test_reserve_that_an_offset_has_used_is_exhausted(tmp_path):
    """Of 12 MW, the offset takes a quarter, which leaves less than the loss."""
    weaknesses = []
    for security in ({"nadir_limit_hz": 0.3}, {"nadir_limit_hz": 0.3, "prefault_hz": 0.125}):
        responses = {"fast": {"lag_s": 0.5, "full_activation_hz": 0.5}}
        verified(tmp_path / "run.nc", [12, 12], security=security, responses=responses)
        weaknesses += [it.weakness for it in testbed.analyze_run(tmp_path / "run.nc").clusters]
    assert weaknesses == ["low reserve", "exhausted reserve"]


def test_a_slot_without_inertia_is_sent_inertia(tmp_path):
    units = [unit("A", 200, 10, **HELD | {"inertia_s": 0}), unit("B", 400, 20, 10, inertia_s=8)]
    more = {"responses": {"fast": {"lag_s": 0.5}}, "contingency": {"region": "a", "size_mw": 10}}
    index = pd.date_range("2025-01-01", periods=2, freq="h", tz="UTC", name="time")
    output, reserve = pd.DataFrame({"A": 100, "B": 0}, index), pd.DataFrame({"A": 30}, index)
    testbed.verify_schedule(
        make_case([100, 100], units, **more), output, tmp_path / "r.nc", reserve=reserve
    )
    found, page = page_on(tmp_path / "r.nc", remedies=True)
    assert [it.weakness for it in found.clusters] == ["low inertia"]
    assert [(it.kind, it.confirmed) for it in found.remedies] == [("inertia", True)] * 2
    assert "no inertia is left" in page.data["choices"][0]["charts"][0]["panels"][0]["note"]


def test_a_long_run_is_dated_and_studied_in_its_worst_slots(tmp_path, command):
    reserve_mw, run = np.full(1000, 30.0), tmp_path / "long.nc"
    reserve_mw[1::4] = np.linspace(8.5, 6, 250)
    verified(run, reserve_mw)
    found, page = page_on(run, remedies=True, prices=True)
    assert {it.slot for it in found.remedies} == set(found.insecure_slots[-5:])
    assert {it.first_slot for it in found.clusters} == set(found.insecure_slots[-96:])
    assert (len(found.margins), found.regional_violations) == (1000, 250)
    assert found.abridged in page.text and "too many to dispatch" in page.text
    assert "Worst time 2025-02-11 13:00" in page.first_screen and found.worst_slot.time == "13:00"
    shown = [choice["step"] for choice in page.data["choices"]]
    assert len(shown) <= 400 and shown == page.data["charts"]["dispatch"]["steps"]
    assert np.not_equal(page.series("margins")["Not secure"], None).sum() == 250
    out = command("analyze", run, "--no-remedies")[1]
    assert "the worst 12 of 250" in out and "2025-02-11 13:00 to 2025-02-11 14:00 (slot 997)" in out
