import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import testbed
from tests.builders import make_case, unit
from tests.record.test_stored_files import unpacked
from tests.workflows.joins import decisions, faults, random_system, same_until
from tests.workflows.test_given import FLEET, HELD, small, table

BATTERY = {"name": "S", "region": "a", "power_mw": 50, "energy_mwh": 100, "initial_energy_mwh": 50}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}


@pytest.fixture
def day(tmp_path):
    """Run a case into day.nc, and give a function that replans that into new.nc."""

    def run(case, **options):
        testbed.run_day(case, tmp_path / "day.nc", **options)
        return lambda at, **more: testbed.replan_run(
            tmp_path / "day.nc", at, tmp_path / "new.nc", **more
        )

    return run


@pytest.mark.parametrize("seed", range(6))
def test_a_loss_keeps_every_limit_across_the_join_and_so_does_a_second(seed, day, tmp_path):
    case, draw = random_system(seed), np.random.default_rng(seed)
    replan, (old, new, last) = day(case), (tmp_path / f"{n}.nc" for n in ("day", "new", "last"))
    first, later = sorted(draw.integers(1, case.slots, 2).tolist())
    assert replan(case.slot_time(first)).actions == ()
    assert same_until(old, new)

    lost = f"G{decisions(old)['output_mw'][first, 1:].argmax()}"
    found = replan(case.slot_time(first), unavailable=[lost])
    assert (found.verdict, found.replanned_from_slot) == ("secure", first)
    assert same_until(old, new, first)
    assert not list(faults(case, new, [lost], first))
    assert min(action.first_slot for action in found.actions) >= first
    assert found.repair_cost == pytest.approx(sum(action.cost for action in found.actions))

    load_mw = case.load_mw[:, 0] + 25 * (np.arange(case.slots) >= later)
    found = testbed.replan_run(new, case.slot_time(later), last, series=table(a_load_mw=load_mw))
    assert found.secure and same_until(new, last, later)
    assert not list(faults(case, last, [lost], first, load_mw))

    first = later if seed % 2 else 0
    assert replan(case.slot_time(first), unavailable="battery").secure
    assert not list(faults(case, new, ["battery"], first))


def test_the_checker_sees_a_trip_that_it_is_not_told_of_and_the_actions_are_the_cheapest(
    day, tmp_path
):
    slow = unit(
        "A", 200, 10, 40, min_up_h=8, ramp_mw_per_h=50, initially_on=True, initial_state_h=0
    )
    case = small([150] * 4, [slow, unit("B", 200, 20, **HELD), unit("C", 200, 30, **HELD)])
    found = day(case)("02:00", unavailable="A")
    assert set(faults(case, tmp_path / "new.nc")) == {
        "A: a minimum time",
        "A: the ramp into slot 2",
    }
    assert found.secure and "A" not in {action.resource for action in found.actions}
    energy = [action for action in found.actions if action.product is None and action.cost]
    assert [(a.resource, a.start, a.cost) for a in energy] == [("B", "02:00", pytest.approx(6000))]
    assert found.energy_cost == pytest.approx(2 * 150 * 10 + 2 * 150 * 20)


def test_every_other_command_takes_a_replanned_day(secure_run, small, command, tmp_path):
    assert command("replan", secure_run, "--at", "12:00", "--out", "same.nc", "--strict")[0] == 0
    assert same_until(secure_run, tmp_path / "same.nc")
    first = small.slots - 4
    lost, at = "S1", small.slot_time(first)
    status, text, _ = command(
        "replan", secure_run, "--at", at, "--unavailable", lost, "--out", "n.nc"
    )
    assert status == 0 and f"From {at} on: secure" in text and "Its actions" in text
    assert not list(faults(small, tmp_path / "n.nc", [lost], first))
    prices = json.loads(command("prices", "n.nc", "--json")[1])
    assert {row["slot"] for row in prices["prices"]} == set(range(first, small.slots))
    assert prices["total_cost"] == pytest.approx(prices["run_cost"], rel=0.02)
    (tmp_path / "s.toml").write_text(
        f'[[event]]\nkind = "trip_unit"\nunit = "S3"\nslot = {first + 2}\n[redispatch]\n'
        "delay_minutes = 60"
    )
    for words in (
        ["report", "n.nc"],
        ["compare", secure_run, "n.nc"],
        ["export", "n.nc", "--out", "t"],
        ["replay", "n.nc", "--script", "s.toml", "--samples", 50],
    ):
        assert command(*words)[0] == 0, words
    fresh = json.loads(command("campaign", "n.nc", "--samples", 50, "--json")[1])
    assert fresh["replanned_from_slot"] == first
    status, _, error = command("replan", "what-if.nc", "--at", at)
    assert status == 2 and "is a what-if" in error
    status, _, error = command("replan", "n.nc", "--at", "07:00")
    assert status == 2 and "before that is past" in error


def test_an_insecure_past_stays_and_neither_blocks_nor_hides(command, tmp_path):
    output, reserve = table(A=[100] * 4), table(A=[0, 0, 0, 50])
    testbed.verify_schedule(small([100] * 4), output, tmp_path / "given.nc", reserve=reserve)
    status, text, _ = command("replan", "given.nc", "--at", "2:00", "--strict", "--json")
    found = json.loads(text)
    assert (status, found["verdict"], found["rest_verdict"]) == (0, "not secure", "secure")
    assert found["insecure_slots"] == [0, 1] and "From 02:00 on" in found["reason"]
    assert {action["first_slot"] for action in found["actions"]} == {2}
    again = testbed.repair_run(tmp_path / "replanned.nc", tmp_path / "again.nc")
    assert (again.verdict, again.actions) == ("not secure", ())
    assert same_until(tmp_path / "given.nc", tmp_path / "again.nc", 2)
    assert command("report", "replanned.nc")[0] == 0
    assert "no repair changes the past" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("output_mw", "whole"), [([80, 100, 80], "too few samples to tell"), ([100, 100, 80], "secure")]
)
def test_a_doubt_stays_only_if_it_is_of_the_past(output_mw, whole, tmp_path):
    given, reserve = tmp_path / "given.nc", table(A=[50] * 3)
    testbed.verify_schedule(small([100] * 3), table(A=output_mw), given, reserve=reserve)
    found = testbed.replan_run(given, "01:00", tmp_path / "new.nc")
    assert (found.verdict, found.rest_verdict) == (whole, "secure")
    assert [it.slots for it in found.breaches] == ([] if found.secure else [(0,)])
    assert decisions(tmp_path / "new.nc")["output_mw"].sum(axis=1) == pytest.approx(
        [output_mw[0], 100, 100]
    )


def test_a_new_series_may_give_some_slots_and_columns_and_its_past_is_ignored(day, tmp_path):
    wind = [{"name": "W", "region": "a", "capacity_mw": 50, "movable": False}]
    loss = {"region": "a", "peak_load_fraction": 0.1}
    replan = day(small([100] * 4, forecast_mw=[[30]] * 4, renewables=wind, contingency=loss))

    def made_mw(series):
        notes = " ".join(replan("02:00", series=series).notes)
        new = decisions(tmp_path / "new.nc")
        assert same_until(tmp_path / "day.nc", tmp_path / "new.nc", 2)
        return new["output_mw"].sum(axis=1).round(3).tolist(), notes

    assert made_mw(table(W_mw=[0, None, 10, 20]))[0] == [70, 70, 90, 80]
    assert made_mw(pd.DataFrame({"slot": [1, 2, 3], "W_mw": [0, 10, 20]}))[0] == [70, 70, 90, 80]
    times = ["2025-01-01T03:00Z", "2025-01-01T03:30Z"]
    output_mw, notes = made_mw(pd.DataFrame({"time": times, "a_load_mw": [140, 160]}))
    assert output_mw == [70, 70, 70, 120]
    assert "only 1 of the 2 slots left" in notes and "contingency stays 10 MW" in notes
    for series, problem in [
        (pd.DataFrame({"W_mw": [1, 2]}), "does not say which"),
        (pd.DataFrame({"slot": [3, 4], "W_mw": [1, 2]}), "0 to 3"),
        (table(W_mw=[1, 2]), "covers no slot"),
        (table(X_mw=[1] * 4), "none of the case's columns"),
        (table(W_mw=[1, 2, 3, 60]), "out of range"),
    ]:
        with pytest.raises(testbed.InputError, match=problem):
            replan("02:00", series=series)


def test_a_lost_plant_or_link_stays_lost_under_a_later_forecast(day, tmp_path):
    link = [{"name": "L", "region": "a", "import_limit_mw": 20, "export_limit_mw": 20}]
    wind = [{"name": "W", "region": "a", "capacity_mw": 50, "must_take": True}]
    case = small([100] * 3, forecast_mw=[[30]] * 3, renewables=wind, interconnectors=link)
    day(case)("01:00", unavailable=["W", "L"])
    testbed.replan_run(
        tmp_path / "new.nc", "02:00", tmp_path / "last.nc", series=table(W_mw=[40] * 3)
    )
    last = decisions(tmp_path / "last.nc")
    assert last["plant_output_mw"][:, 0] == pytest.approx([30, 0, 0])
    assert last["output_mw"][:, -1] == pytest.approx([20, 0, 0])


def test_a_derating_cuts_the_ramp_short_but_not_the_minimum_up_time(day, tmp_path):
    state = {"min_up_h": 4, "ramp_mw_per_h": 20, "initially_on": True, "initial_state_h": 0}
    replan = day(small([150] * 4, [unit("A", 200, 10, 40, **state), unit("B", 200, 20, **HELD)]))
    replan("01:00", series=table(A_available_mw=[200, 60, 60, 0]))
    assert decisions(tmp_path / "new.nc")["output_mw"][:, 0] == pytest.approx([150, 60, 40, 0])


def test_a_store_ends_as_near_to_its_aim_as_it_can(day, tmp_path):
    units = [unit("A", 100, 10, must_run=True), unit("B", 110, 20), unit("C", 200, 90)]
    case = make_case([260, 100, 100], units, storage=[BATTERY], uncertainty={"step": "none"})
    replan = day(case)
    assert decisions(tmp_path / "day.nc")["stored_mwh"][[0, -1], 0] == pytest.approx([0, 50])
    found = replan("01:00", unavailable=["A", "C"])
    assert decisions(tmp_path / "new.nc")["stored_mwh"][:, 0] == pytest.approx([0, 10, 20])
    assert "S ends the day with 20.0 MWh" in found.assumed[-1]
    assert "keeps its 0.0 MWh" in " ".join(replan("01:00", unavailable="S").notes)
    assert not list(faults(case, tmp_path / "new.nc", ["S"], 1))


def test_an_own_budget_counts_what_the_past_has_spent(day, tmp_path):
    def water(decided):
        yield sum(decided.output_mw(slot, "H") for slot in decided.slots) <= 150
        yield decided.output_mw(0, "H") >= 100

    units = [unit("H", 200, 1, **HELD), unit("A", 200, 10, **HELD), unit("B", 200, 20, **HELD)]
    replan = day(small([100] * 3, units), constraints=[water])
    with pytest.raises(testbed.InputError, match="your own constraints"):
        replan("01:00")
    replan("01:00", constraints=[water])
    assert same_until(tmp_path / "day.nc", tmp_path / "new.nc")
    replan("01:00", unavailable="A", constraints=[water])
    assert decisions(tmp_path / "new.nc")["output_mw"].sum(axis=0) == pytest.approx([150, 0, 150])


def test_an_impossible_rest_names_its_slot_and_loses_nothing(day, command, tmp_path):
    day(small([100, 100, 100, 300], FLEET[:2]))
    (tmp_path / "new.nc").write_text("kept")
    status, _, error = command(
        "replan", "day.nc", "--at", "02:00", "--unavailable", "B", "--out", "new.nc"
    )
    assert status == 3 and "slot 3 (03:00)" in error
    assert (tmp_path / "new.nc").read_text() == "kept"
    status, _, error = command("replan", "day.nc", "--at", "02:00", "--unavailable", "b")
    assert status == 2 and "'b' is no resource" in error


def test_times_are_on_the_cases_clock_across_midnight_and_a_clock_change(day):
    clock = {"start": "2025-10-25T23:00:00+02:00", "slot_minutes": 60, "timezone": "Europe/Berlin"}
    replan = day(small([100] * 7, day=clock))
    for at, slot in [
        ("23:00", 0),
        ("00:20", 2),
        ("03:00", 5),
        ("2025-10-26 01:00", 2),
        ("2025-10-26T02:00+01:00", 4),
        (datetime(2025, 10, 26, tzinfo=UTC), 3),
    ]:
        assert replan(at).replanned_from_slot == slot
    for at, problem in [
        ("02:00", r"more than once.*02:00\+02:00 or .*02:00\+01:00"),
        ("04:30", "inside the last slot"),
        ("05:00", "does not occur"),
        ("0001-01-01T00:00", "does not occur"),
        *((text, "Give a time of day") for text in ("12", "25:00", "2025-10-26", "")),
    ]:
        with pytest.raises(testbed.InputError, match=problem):
            replan(at)


@pytest.mark.parametrize("release", ["26a1d73", "145d0b3"])
def test_a_run_of_an_earlier_release_is_replanned(release, tmp_path):
    run = unpacked(release, tmp_path) / "run.nc"
    with testbed.load_run(run) as old:
        slots, output_mw = old.sizes["slot"], old.output_mw.to_numpy()
    at = testbed.analyze_run(run, remedies=False).times[slots - 1]
    found = testbed.replan_run(run, at, tmp_path / "new.nc")
    assert found.rest_verdict == "secure"
    assert np.array_equal(decisions(tmp_path / "new.nc")["output_mw"][:-1], output_mw[:-1])
