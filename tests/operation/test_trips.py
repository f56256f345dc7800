"""What a loss takes along: a plant's real output, a station's share, and a standing response."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import testbed
from tests.operation.systems import case_of, dispatched, unit, verified

FARMS = [{"name": name, "region": "a", "capacity_mw": 400} for name in ("W", "X")]


def windy(folder, step, **more):
    series = {"a_load_mw": [700] * 2, "W_mw": [120] * 2, "X_mw": [80] * 2}
    more = {"losses": [{"name": "farm", "trips": ["W"]}], "renewables": FARMS} | more
    regions, units = [{"name": "a", "error_std_fraction": 0.25}], [unit("G"), unit("H")]
    return case_of(folder, series, units, regions=regions, uncertainty={"step": step}, **more)


@pytest.mark.parametrize("step", ["error", "change"])
def test_a_plant_loses_what_it_produced_before_the_step(tmp_path, step):
    output = {"G": [250] * 2, "H": 250, "W": 120, "X": 80}
    _, run = verified(windy(tmp_path, step), output, {"G": [150] * 2, "H": 150}, samples=50)
    error_mw = run.forecast_error_mw.values
    step_mw = error_mw if step == "error" else run.error_step_mw.values
    tripped = run.loss.values[run.worst_loss.values] == "farm"
    before_mw = 120 - 0.6 * (error_mw - step_mw)
    assert tripped.mean() > 0.9
    expected_mw = before_mw + 0.4 * step_mw
    assert run.disturbance_mw.values[tripped] == pytest.approx(expected_mw[tripped], abs=1e-3)


def test_the_dispatcher_holds_reserve_for_a_plants_real_output(tmp_path):
    units = [unit(name, reserve_cost_per_mwh=1) for name in "GH"]
    case = windy(tmp_path, "change", replay={"samples": 4000})
    verdict, run = dispatched(testbed.change_case(case, {"units": units}))
    assert verdict.secure
    assert (run.reserve_mw.sum("unit") > 1.3 * run.plant_output_mw[:, 0]).all()


@pytest.mark.parametrize(("whole", "share"), [(False, 0.25), (True, 1)])
def test_a_station_trips_by_its_fraction(tmp_path, whole, share):
    units = [unit("Station", most_mw=800, trip_fraction=0.25), unit("G", credible_loss=False)]
    losses, security = (
        [{"name": "trip", "trips": ["Station"], "whole": whole}],
        {"rocof_window_s": 0},
    )
    case = case_of(tmp_path, {"a_load_mw": 300}, units, losses=losses, security=security)
    [found] = verified(case, {"Station": 160, "G": 140}, {"Station": 80, "G": 200})[0].margins
    gain = (200 + 80 * (1 - share)) / 0.5
    assert found.loss_mw == 160 * share
    assert found.rocof_hz_per_s == pytest.approx(
        -25 * 160 * share / (6500 - 4000 * share), rel=1e-4
    )
    assert found.settled_hz == pytest.approx(-160 * share / (gain + 6), rel=1e-4)


def test_a_station_is_dispatched_as_its_machines_would_be(tmp_path):
    def cost(name, units):
        others = [unit(f"G{n}", price=60, reserve_cost_per_mwh=5) for n in range(3)]
        case = case_of(
            tmp_path / name, {"a_load_mw": 700}, units + others, security={"losses": "n-1"}
        )
        verdict, _ = dispatched(case)
        assert verdict.secure
        return verdict.total_cost

    cheap = {"price": 10, "max_reserve_mw": 0, "must_run": True}
    machines = [unit(f"M{n}", most_mw=200, **cheap) for n in range(4)]
    station = [unit("Station", most_mw=800, trip_fraction=0.25, **cheap)]
    assert cost("one", station) == pytest.approx(cost("four", machines), rel=0.005)


def by_scipy(start_hz, lost_mw, gain, room_mw, energy_mws, damping):
    """One lag with a limit. The tripped unit's response is part of `lost_mw`."""
    given_mw = np.clip(-gain * start_hz, -room_mw, room_mw)

    def rates(_, state):
        hz, valve_mw = state
        power_mw = valve_mw - given_mw - lost_mw - damping * (hz - start_hz)
        wanted = (-gain * hz - valve_mw) / 2
        held = abs(valve_mw) >= room_mw and wanted * valve_mw > 0
        return 25 * power_mw / energy_mws, 0 if held else wanted

    return solve_ivp(rates, (0, 30), [start_hz, given_mw], max_step=0.005).y[0]


@pytest.mark.parametrize("governors", ["contracted", "fixed-droop"])
def test_a_trip_from_off_nominal_takes_its_response_along(tmp_path, governors):
    """Under either, both units have 400 MW/Hz."""
    units = [unit("G", most_mw=1000, credible_loss=False), unit("H", most_mw=1000)]
    security = {"losses": "n-1", "prefault_hz": 0.1, "zenith_limit_hz": 0.8}
    more = {"physics": {"governors": governors}, "responses": {"fast": {"lag_s": 2}}}
    more["losses"] = [{"name": "smelter", "region": "a", "size_mw": -50}]
    units[1]["must_run"] = True
    case = case_of(tmp_path, {"a_load_mw": 560}, units, security=security, **more)
    reserve = {"G": 200, "H": 200, "G down": 200, "H down": 60}
    _, run = verified(case, {"G": 500, "H": 60}, reserve)
    fall_hz = by_scipy(-0.1, 60 + 40, 400, 200, 5000, 11.2).min()
    assert run.nadir_hz.item() == pytest.approx(fall_hz, abs=1e-3)
    if governors == "contracted":
        rise_hz = by_scipy(0.1, -50 * 1.002, 520, 260, 10_000, 10.2).max()
        assert run.zenith_hz.item() == pytest.approx(rise_hz, abs=1e-3)


def test_a_start_off_nominal_costs_reserve_and_shows_in_its_event(tmp_path):
    units = [unit(name, reserve_cost_per_mwh=9) for name in "GHK"]
    case = case_of(tmp_path, {"a_load_mw": 240}, units, security={"losses": "n-1"})
    plain, _ = dispatched(case)
    verdict, run = dispatched(testbed.change_case(case, {"security.prefault_hz": 0.15}))
    assert (verdict.secure, "from 0.15 Hz off nominal" in verdict.reason) == (True, True)
    assert verdict.reserve_cost > 1.2 * plain.reserve_cost
    event = testbed.export_event(tmp_path / "run.nc", sample=0, slot=0)
    assert event.initial_hz == -0.15
    found = testbed.simulate_event(event).regions["a"]
    assert found.nadir_hz == pytest.approx(run.nadir_hz.item(), abs=5e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {
                "security.prefault_hz": 0.1,
                "embedded": [{"name": "roofs", "region": "a", "size_mw": 9, "below_hz": 0.05}],
            },
            "trips at 0.05 Hz off nominal",
        ),
        ({"security.prefault_hz": 49.9}, "would start beyond the limit of 0.8 Hz"),
        (
            {"contingency": {"region": "a", "unit": "G"}, "units.G.trip_fraction": 0.5},
            "loses all of G",
        ),
    ],
)
def test_what_cannot_hold_is_refused(tmp_path, settings, words):
    with pytest.raises(testbed.InputError, match=words):
        testbed.change_case(windy(tmp_path, "error"), settings)


def test_wind_that_a_script_drops_goes_with_its_real_output_too(tmp_path):
    output = {"G": [250] * 2, "H": 250, "W": 120, "X": 80}
    _, plain = verified(windy(tmp_path, "change"), output, {"G": [150] * 2}, samples=50)
    drop = '{ kind = "drop_wind", region = "a", lost_fraction = 1, slot = 1 }'
    (tmp_path / "s.toml").write_text(f"contingency = false\nevent = [{drop}]")
    testbed.replay_script(tmp_path / "run.nc", tmp_path / "s.toml", tmp_path / "w.nc")
    produced_mw = 200 - plain.forecast_error_mw.values[:, 0]
    lost_mw = testbed.load_run(tmp_path / "w.nc").disturbance_mw.values[:, 1]
    assert lost_mw == pytest.approx(produced_mw, abs=1e-3)
