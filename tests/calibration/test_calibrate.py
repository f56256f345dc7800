import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import testbed
from validation.calibration.events import Noise, trips

DAMPING = "damping_fraction_per_hz"


@pytest.fixture(scope="module")
def made():
    return trips(1, Noise(0.002), events=15)


def damped(damping=0.03):
    """Load alone stops the fall, so it has a closed form."""
    loss_mw = np.array([100.0, 150, -120, 80, 200, -60])
    states = pd.DataFrame({"inertia_mws": 20_000.0, "load_mw": 30_000.0, "loss_mw": loss_mw})
    hz = 0.02 - loss_mw / (damping * 30_000)
    return states.assign(
        initial_hz=0.02,
        measured_nadir_hz=np.where(loss_mw > 0, hz, np.nan),
        measured_zenith_hz=np.where(loss_mw < 0, 50 + hz, np.nan),
    )


def holds(found, truth):
    return [it.low <= truth[it.name] <= it.high for it in found.constants]


@pytest.mark.quick
def test_falls_and_rises_give_the_closed_forms_damping_whatever_margin_is_set():
    settings = {"security.model_margin_fraction": 0.3, "security.prefault_hz": 0.1}
    found = testbed.calibrate_case("gb", damped(), fit=DAMPING, settings=settings)
    [constant] = found.constants
    assert constant.low < 0.03 < constant.high < 1.01 * constant.low
    assert (found.confounded, constant.is_determined) == ((), True)
    assert found.held_out.fitted_error_hz < 5e-4
    assert found.held_out.unfitted_error_hz == pytest.approx(130 * (1 / 600 - 1 / 900), abs=5e-4)
    assert found.model_margin_fraction <= 0.01


def test_a_constant_stays_within_its_bound_and_says_so():
    found = testbed.calibrate_case("gb", damped(0.3), fit=DAMPING)
    assert (found.constants[0].value, found.constants[0].is_at_bound) == (0.1, True)


def test_intervals_hold_known_constants():
    held = []
    for seed in range(5):
        made = trips(seed, Noise(0.003), events=18)
        found = testbed.calibrate_case("gb", made.states.drop(columns="time"))
        held += holds(found, made.truth)
        assert found.constants[1].is_determined  # so it is not by their width alone
    assert sum(held) >= 13


def test_a_wrongly_sized_event_is_named_and_hardly_counts(made):
    wrong = made.states.copy()
    wrong.loc[7, "loss_mw"] *= 0.4
    found = testbed.calibrate_case("gb", wrong)
    events = found.table("events").set_index("event")
    assert events.index[events.is_suspect].tolist() == [7]
    assert events.implied_loss_mw[7] == pytest.approx(made.states.loss_mw[7], rel=0.05)
    assert (events.fitted_hz - events.measured_hz).drop(7).abs().mean() < 0.003
    assert any("Event 7" in note and "does not cover" in note for note in found.notes)
    assert all(holds(found, made.truth))
    assert found.confounded


def test_later_events_play_no_part_in_their_prediction_in_any_order_of_rows(made):
    def held_out(states):
        events = testbed.calibrate_case("gb", states, fit="unlisted_mw").table("events")
        return events.dropna().set_index("time").held_out_hz

    changed = made.states.copy()
    changed.loc[10:, "measured_nadir_hz"] -= 0.1
    first, second = held_out(made.states), held_out(changed.sample(frac=1, random_state=0))
    assert pd.to_datetime(first.index).tolist() == made.states.time[10:].tolist()
    assert second.to_numpy() == pytest.approx(first.to_numpy(), abs=1e-4)


def test_a_response_that_shrinks_is_written_as_it_is_now():
    made = trips(1, Noise(0.002, drift_per_year=np.log(0.6)), events=24)
    settings = {f"regions.0.{DAMPING}": made.truth[DAMPING]}
    found = testbed.calibrate_case(
        "gb", made.states, fit=["unlisted_mw", "unlisted_lag_s"], settings=settings
    )
    assert found.constants[0].value == pytest.approx(made.truth["unlisted_mw"], rel=0.1)
    assert found.events[0].unlisted_mw > 2 * found.events[-1].unlisted_mw
    assert found.held_out.optimism_hz > 0
    assert found.held_out.beyond_margin == 0


def test_the_written_case_serves_assess_and_requirement_and_its_margin_covers(command):
    states = trips(2, Noise(0.002, 0.06), events=20).states.drop(columns="time")
    states.to_csv("s.csv", index=False)
    status, out, _ = command("calibrate", "gb", "--states", "s.csv", "--out", "fit", "--json")
    found = testbed.Calibration.model_validate(json.loads(out))
    assert status == 0
    nadir_hz = testbed.assess_states("fit", states).nadir_hz
    assert nadir_hz.to_numpy() == pytest.approx(pd.read_csv("fit/events.csv").fitted_hz, abs=5e-4)
    margin = {"security.model_margin_fraction": found.model_margin_fraction}
    with_margin_hz = testbed.assess_states("fit", states, settings=margin).nadir_hz
    assert (with_margin_hz > states.measured_nadir_hz).sum() <= 2
    assert (nadir_hz > states.measured_nadir_hz).sum() > 5
    fitted, bare = (
        testbed.find_requirement(it, "dynamic_containment", states) for it in ("fit", "gb")
    )
    assert fitted.required_mw.sum() < bare.required_mw.sum()
    assert len(testbed.figures.calibration(found).axes[0].lines[0].get_xdata()) == 20


def test_only_its_own_files_are_replaced(command):
    damped().to_csv("s.csv", index=False)
    calibrate = "calibrate", "gb", "--states", "s.csv", "--fit", DAMPING, "--out", "fit"
    assert [command(*calibrate)[0] for _ in range(2)] == [0, 0]
    Path("fit/case.toml").write_text("mine")
    assert "would be lost" in command(*calibrate)[2]
    assert Path("fit/case.toml").read_text() == "mine"


def test_a_full_case_runs_with_the_constants(small, tmp_path):
    """Its unlisted response is free, so the day needs less reserve."""
    made = trips(3, Noise(0.002), events=9)
    states = made.states.drop(columns=["time", "dynamic_containment_mw"])
    states[states.columns[states.columns.str.contains("_mw")]] /= 10
    base = testbed.change_case(small, {"uncertainty.step": "none"})
    with pytest.raises(testbed.InputError, match="of 50 Hz, but the fit is of 60 Hz"):
        testbed.calibrate_case("ercot", states, tmp_path / "fit", into=base)
    (tmp_path / "system.toml").write_text("nominal_hz = 50")
    found = testbed.calibrate_case(tmp_path / "system.toml", states, tmp_path / "fit", into=base)
    full, values = (
        testbed.load_case(tmp_path / "fit/full.toml"),
        [it.value for it in found.constants],
    )
    assert [it.damping_fraction_per_hz for it in full.spec.regions] == [values[0]] * 2
    assert sum(it.max_reserve_mw for it in full.spec.demand_response) == pytest.approx(
        values[1], rel=1e-3
    )
    assert full.spec.responses["unlisted"].lag_s == values[2]
    before, after = (testbed.run_day(it, tmp_path / "run.nc") for it in (base, full))
    assert after.secure
    assert after.total_cost < before.total_cost


def test_traces_with_wrong_losses_tell_the_constants_apart():
    made = trips(4, Noise(0.001, 0.05), events=4, traced=True)
    states = made.states.drop(columns="time").assign(event=range(4))[::-1]
    trace = made.trace.rename(columns={"frequency_hz": "gb_frequency_hz"}).assign(gb_lost_mw=1)
    found = testbed.calibrate_case("gb", states, trace=trace)
    assert [it.value for it in found.constants] == pytest.approx(
        list(made.truth.values()), rel=0.15
    )
    assert all(it.is_determined for it in found.constants)


def recording(onset, loss_mw, inertia_mws=25_000):
    """Of `damped`, with a fifth more inertia than its table states."""
    time_s = np.arange(-3, 40, 0.25)
    fall_hz = loss_mw / 900 * -np.expm1(-time_s.clip(min=0) * 900 * 25 / inertia_mws)
    return pd.DataFrame({"dtm": onset + pd.to_timedelta(time_s, "s"), "f": 50.02 - fall_hz})


def test_recorders_files_are_matched_by_time_and_give_the_start():
    states = damped().iloc[:3, :3]
    onsets = pd.date_range("2025-06-01 12:00", periods=3, freq="D")
    traces = list(map(recording, onsets, states.loss_mw))
    states = states.assign(time=onsets.tz_localize("UTC").tz_convert("Europe/London"))
    found = testbed.calibrate_case("gb", states, trace=traces, fit=[DAMPING, "load_inertia_s"])
    assert [it.value for it in found.constants] == pytest.approx([0.03, 1 / 6], rel=0.02)

    for trace, message in (
        (traces[0].assign(dtm=traces[0].dtm + pd.Timedelta(hours=1)), "no sample in the 30 s"),
        (traces[0].assign(f=1000 * traces[0].f), "line 10, column 'f': .* not within 2.5 Hz"),
        ([traces[0], traces[0].assign(f=50)], "two frequencies at -1 s after event 0"),
        (traces[0].assign(g=1), "no column 'frequency_hz'"),
        (pd.DataFrame({"time_s": [1], "frequency_hz": [50]}), "can't be matched"),
        (pd.DataFrame({"event": [3], "time_s": [1], "f": [50]}), "'3' is no event of the states"),
    ):
        with pytest.raises(testbed.InputError, match=message):
            testbed.calibrate_case("gb", states, trace=trace)


def test_each_region_can_have_its_own_constant(tmp_path):
    (tmp_path / "case.toml").write_text(
        'nominal_hz = 50\nregions = [{name = "a"}, {name = "b"}]\n'
        'ties = [{from = "a", to = "b", synchronizing_mw_per_rad = 0}]'
    )
    alone = {name: damped(it).query("loss_mw > 0") for name, it in (("a", 0.03), ("b", 0.012))}
    states = pd.concat([it.add_prefix(f"{name}_") for name, it in alone.items()], axis=1)
    found = testbed.calibrate_case(
        tmp_path, states, fit=[f"regions.a.{DAMPING}", f"regions.1.{DAMPING}"]
    )
    assert [it.value for it in found.constants] == pytest.approx([0.03, 0.012], rel=0.005)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        (damped().iloc[:, :4], {}, "no measurement.*'measured_nadir_hz'"),
        (damped().abs(), {}, "event 0: measured_nadir_hz is 0.09.*wrong side"),
        (damped().assign(measured_nadir_hz=-300), {}, "is -300, which is not within"),
        (damped().assign(loss_mw=0), {}, "event 0: it has no loss"),
        (damped().assign(time="01/02/2024 10:00"), {}, "column 'time': .* is no time"),
        (damped().iloc[:2], {}, "2 measurements can't settle 3 constants"),
        (pd.concat([damped()] * 400), {}, "above the limit of 2,000"),
        (damped(), {"fit": "unlisted_mv"}, "Did you mean 'unlisted_mw'"),
        (damped(), {"fit": "responses.primary.lag_s"}, "no constant that acts"),
        (damped(), {"fit": "unlisted_lag_s"}, "Add --fit unlisted_mw"),
        (damped(), {"fit": [DAMPING, f"regions.0.{DAMPING}"]}, "overlap"),
        (damped(), {"into": "two-region"}, "needs a folder"),
        (damped(), {"settings": {"trace.columns.time": "t"}}, "no trace is given"),
    ],
)
def test_bad_input_is_named(states, options, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.calibrate_case("gb", states, **options)


def test_on_measured_trips_the_fit_beats_both_rivals_by_a_quarter(public_data):
    held = testbed.calibrate_case("gb", public_data / "gb-events/states.csv").held_out
    assert held.fitted_error_hz < 0.75 * min(held.unfitted_error_hz, held.constant_error_hz)
