"""A page's first screen agrees with its own charts, with the result, and with the terminal."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import testbed
from tests.report.test_report import Page, page_on, tiny_case

TRIP = '[[event]]\nkind = "step_load"\nregion = "south"\nsize_mw = {}\nat = "10:00"\n'
RELAY = "[[shedding]]\nbelow_hz = {}\nload_fraction = 0.1\n"


@pytest.fixture(scope="module")
def halved(secure_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("halved")
    tables = testbed.export_schedule(secure_run, folder)
    reserve = pd.read_csv(tables["reserve"], index_col="time") / 2
    options = {"commitment": tables["commitment"], "reserve": reserve, "samples": 500}
    testbed.verify_schedule("two-region", tables["output"], folder / "halved.nc", **options)
    return folder / "halved.nc"


def test_the_worst_slot_is_one_and_the_same_everywhere(halved, command):
    found, page = page_on(halved)
    worst, bars = found.worst_slot, page.series("margins")
    assert f"Worst time {worst.time}" in page.first_screen
    assert (
        f"Worst slot: {worst.slot} ({worst.time})" in command("analyze", halved, "--no-remedies")[1]
    )
    assert np.nanargmax(np.array(bars["Not secure"], float)) == worst.slot
    assert bars["Worst"][worst.slot] == pytest.approx(100 * (1 - worst.margin), abs=0.1)
    assert worst.slot in [period.worst_slot for period in found.insecure_periods]
    assert page.data["charts"]["margins"]["furthest"] is None
    assert "12 of 12 slots: 06:00 to 18:00." in page.first_screen


def test_the_banner_names_a_stress(secure_run, tmp_path):
    testbed.run_campaign(secure_run, tmp_path / "s.nc", samples=2000, error_scale=1.6)
    assert (
        "Not secure, with forecast errors 1.6 times as large" in page_on(tmp_path / "s.nc")[1].text
    )


def test_too_few_days_draw_no_safe_loss_of_nothing(secure_run, tmp_path):
    testbed.run_campaign(secure_run, tmp_path / "few.nc", samples=100)
    found, page = page_on(tmp_path / "few.nc", remedies=True)
    assert found.label == "Undecided" and 0 in [it.size_mw for it in found.largest_safe_losses]
    drawn = page.series("safe losses").values() if "safe losses" in page.data["charts"] else ()
    assert all(size != 0 for sizes in drawn for size in sizes)


def test_a_repairs_amounts_by_slot_and_its_command_give_the_repaired_schedule(command, tmp_path):
    reserve = pd.DataFrame({"slot": [0, 1], "A": [2, 0], "B": [0, 7]})
    output = pd.DataFrame({"slot": [0, 1], "A": [80, 100], "B": [0, 50]})
    testbed.verify_schedule(tiny_case(), output, "given.nc", reserve=reserve)
    testbed.repair_run("given.nc", "fixed.nc")
    found, page = page_on(tmp_path / "fixed.nc")
    for action in (it for it in found.actions if it.kind.endswith("reserve")):
        slots, way = range(action.first_slot, action.last_slot + 1), action.kind == "add reserve"
        reserve[action.resource] = reserve[action.resource].astype(float)
        reserve.loc[slots, action.resource] += np.multiply(action.by_slot_mw, 1 if way else -1)
        assert "; ".join(f"{mw:.2f}" for mw in action.by_slot_mw) in page.text
    assert command(*shlex.split(re.search(r"testbed (export \S+ --out \S+)", page.text)[1]))[0] == 0
    exported = pd.read_csv("fixed-tables/reserve.csv")
    assert found.actions and exported[["A", "B"]].values == pytest.approx(
        reserve[["A", "B"]].values
    )


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (
            TRIP.format(20),
            TRIP.format(20) + "duration_slots = 2\n",
            "(in south, 20 MW) in slot 4 (10:00), until 12:00",
        ),
        (TRIP.format(1) * 3, TRIP.format(1) * 3 + TRIP.format(30), "step load (in south, 30 MW)"),
        (TRIP.format(90) + RELAY.format(0.7), TRIP.format(90) + RELAY.format(0.6), "49.4 Hz"),
    ],
)
def test_a_comparison_tells_scripts_and_files_apart(secure_run, tmp_path, first, second, words):
    runs = [tmp_path / name / "run.nc" for name in ("one", "two")]
    for run, script in zip(runs, (first, second), strict=True):
        run.parent.mkdir()
        run.with_suffix(".toml").write_text(script)
        testbed.replay_script(secure_run, run.with_suffix(".toml"), run, samples=100)
    found = testbed.write_comparison_report(*runs, tmp_path / "page.html")
    screen = Page(tmp_path / "page.html").text.partition("The margin by slot")[0]
    assert (
        words in next(it for it in found.notes if it.startswith("Only B has")) and words in screen
    )
    assert "A: one/run.nc" in screen and "B: two/run.nc" in screen and "size_mw" not in screen
    most = max(found.slots, key=lambda it: abs(it.probability_difference.value))
    assert found.largest_difference() in screen and "They differ most at" in screen
    assert not most.probability_difference.value or f"{most.probability_b:.2%} in B" in screen
    assert ("Relays shed load" in screen) == ("before lost load" in screen) == ("shed" in first)


def test_a_ranges_tightest_day_has_the_least_margin_and_true_times(tmp_path):
    """Its days start at 06:00, and the clocks go back in the second."""
    day = {"start": "2025-10-24T06:00+02:00", "timezone": "Europe/Paris"}
    settings = {f"day.{key}": value for key, value in day.items()} | {"replay.samples": 4000}
    case = testbed.load_case("two-region", settings)
    found = testbed.run_days(case, "2025-10-24", "2025-10-25", tmp_path / "days", summary=True)
    testbed.write_range_report(tmp_path / "days", tmp_path / "page.html")
    page, slots = Page(tmp_path / "page.html"), testbed.run_tables(tmp_path / "days")["slots"]
    least = slots.loc[slots.margin.idxmin()]
    when = pd.Timestamp(least.start).tz_convert("Europe/Paris")
    assert f"Tightest day {when:%Y-%m-%d %H:%M %Z}, {least.margin:.1%} to spare" in page.text
    assert min(it.worst_slot.margin for it in found.days.values()) == least.margin
    steps = page.data["charts"]["slots"]["steps"]
    assert (steps[0], steps[20:23]) == ("06:00", ["02:00 +1d", "02:00 again,+1d", "03:00 +1d"])
    assert "times in CEST and CET" in page.text
