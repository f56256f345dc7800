import dataclasses

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.case.settings import Security
from testbed.dynamics import stability
from testbed.dynamics.conversion import to_batch
from testbed.dynamics.event import Event
from testbed.dynamics.simulator import simulate
from testbed.dynamics.stability import can_destabilise, growth_per_s
from testbed.security.indicators import NADIR, SETTLED
from testbed.security.limits import Limits
from testbed.security.violations import Outcome
from validation.integration.reference import frequency_hz, random_event
from validation.statistics.calibration import LIMITS


def one_region(gain):
    """M = 80 and two lags of 1 s, so Routh's criterion puts the edge at a gain of 2 M = 160."""
    lags = {"lag_s": 1, "reheat_s": 1, "up_mw": 1e4, "down_mw": 1e4}
    return {
        "nominal_hz": 50,
        "regions": [{"name": "a", "kinetic_energy_mws": 2000, "disturbance_mw": 5}],
        "responders": [{"region": "a", "gain_mw_per_hz": gain} | lags],
    }


def two_regions(gain):
    """The common swing is well damped. The lagging governor feeds the one between the regions."""
    regions = [
        {"name": name, "kinetic_energy_mws": 2000, "damping_mw_per_hz": 10, "disturbance_mw": mw}
        for name, mw in (("a", 10), ("b", 0))
    ]
    lags = {"lag_s": 0.2, "reheat_s": 0.3, "up_mw": 1e4, "down_mw": 1e4}
    return {
        "nominal_hz": 50,
        "regions": regions,
        "ties": [{"from": "a", "to": "b", "synchronizing_mw_per_rad": 300}],
        "responders": [{"region": "a", "gain_mw_per_hz": gain} | lags],
    }


def batch_of(event):
    return to_batch(Event.model_validate(event))


@pytest.mark.parametrize(("gain", "grows"), [(120, False), (158, False), (162, True), (170, True)])
def test_a_swing_grows_past_rouths_edge(gain, grows):
    batch = batch_of(one_region(gain))
    found = Outcome.simulate(batch, LIMITS)
    assert -found.values[NADIR].item() < 0.5
    assert (found.swing_growing.item(), found.severity(LIMITS).item() > 1) == (grows, grows)
    assert growth_per_s(batch, found.values[SETTLED]).item() == pytest.approx(
        np.roots([80, 160, 80, gain]).real.max()
    )


@pytest.mark.parametrize(("gain", "grows"), [(60, False), (250, True)])
def test_a_swing_between_regions_grows_as_scipy_has_it(gain, grows, caplog):
    event = two_regions(gain)
    apart_hz = np.diff(frequency_hz(event | {"duration_s": 60}, 1e-7, 0.01), axis=0)[0]
    assert (np.ptp(apart_hz[-1000:]) > np.ptp(apart_hz[-2000:-1000])) == grows
    found = testbed.simulate_event(Event.model_validate(event))
    assert found.regions["b"].swing_growing == grows == ("keeps growing" in caplog.text)
    assert (growth_per_s(batch_of(event), np.full((1, 2), -0.1)).item() > 0) == grows


def test_a_swing_that_has_grown_to_the_valves_limits_violates():
    event = two_regions(900) | {"duration_s": 200}
    event["responders"][0] |= {"up_mw": 20, "down_mw": 20}
    assert not simulate(batch_of(event)).swing_growing.any()
    assert Outcome.simulate(batch_of(event), LIMITS).swing_growing.all()


def test_a_dying_swing_does_not_hide_a_growing_one():
    """The step hardly stirs the swing that region c's governor feeds."""
    event = two_regions(0) | {"duration_s": 10}
    event["regions"].append({"name": "c", "kinetic_energy_mws": 200})
    event["ties"].append({"from": "b", "to": "c", "synchronizing_mw_per_rad": 100})
    event["responders"][0] |= {"region": "c", "gain_mw_per_hz": 8}
    event["responders"].append(
        {"region": "a", "gain_mw_per_hz": 60, "lag_s": 0.05, "up_mw": 99, "down_mw": 99}
    )
    own_hz = np.diff(frequency_hz(event | {"duration_s": 120}, 1e-7, 0.01)[2])
    assert np.ptp(own_hz[-1000:]) > 1.5 * np.ptp(own_hz[-6000:-5000])
    assert not simulate(batch_of(event)).swing_lasting.any()
    assert Outcome.simulate(batch_of(event), LIMITS).swing_growing.all()


def test_another_island_is_not_blamed():
    event = one_region(170)
    event["regions"].append({"name": "far", "kinetic_energy_mws": 9e4, "disturbance_mw": 900})
    assert Outcome.simulate(batch_of(event), LIMITS).swing_growing.tolist() == [[True, False]]


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_beats_and_drifts_are_no_growing_swings(seed, regions):
    """Responders that lag by under a quarter of a turn only ever take energy out."""
    event = random_event(seed, regions)
    kept = Event.model_validate(event).responders
    event["responders"] = [r.model_dump() for r in kept if not can_destabilise(r)]
    for region in event["regions"]:
        region["damping_mw_per_hz"] *= seed % 2
    assert not Outcome.simulate(batch_of(event), LIMITS).swing_growing.any()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["disturbance_mw", "kinetic_energy_mws", "up_mw", "down_mw"])
def test_an_input_that_is_not_finite_is_an_error(name, bad):
    batch = dataclasses.replace(batch_of(one_region(100)), **{name: np.full((1, 1), bad)})
    with pytest.raises(testbed.InputError, match=f"{name} is not finite"):
        simulate(batch)


def test_an_overflow_is_an_error():
    event = two_regions(0)
    event["ties"][0]["synchronizing_mw_per_rad"] = -300
    with pytest.raises(testbed.InputError, match="without bound"):
        testbed.simulate_event(Event.model_validate(event))


def test_a_logged_value_that_is_not_finite_is_an_error(secure_run, tmp_path):
    (path := tmp_path / "r.nc").write_bytes(secure_run.read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        file["rocof_hz_per_s"][7, 3, 0] = np.nan
    with pytest.raises(testbed.InputError, match="slot 3 has a result that is not finite"):
        testbed.analyze_run(path)


@pytest.mark.parametrize("key", ["nadir_limit_hz", "settled_limit_hz"])
def test_a_frequency_is_refused_as_a_limit(key, secure_run, tmp_path):
    settings = {f"security.{key}": 49.2}
    with pytest.raises(testbed.InputError, match=rf"{key} is 49.2, which is a .* 0\.8 is meant"):
        testbed.load_case("two-region", settings)
    with pytest.raises(testbed.InputError, match=r"0\.8 is meant"):
        testbed.run_campaign(secure_run, tmp_path / "c.nc", settings=settings)


def test_a_collapse_is_within_no_limit(insecure_run, tmp_path, caplog):
    wide = {"security.nadir_limit_hz": 30, "security.rocof_limit_hz_per_s": 30}
    verdict = testbed.run_campaign(insecure_run, tmp_path / "c.nc", samples=400, settings=wide)
    assert (verdict.verdict, verdict.nadir_limit_hz) == ("not secure", 2.5)
    verdict = testbed.run_day(testbed.load_case("two-region", wide), tmp_path / "r.nc", samples=400)
    assert max(region.nadir_cvar_hz for region in verdict.regions.values()) < 2.5
    assert "is a collapse, so that is the limit" in caplog.text


@given(st.integers(0, 10**6))
def test_no_swing_grows_where_the_eigenvalues_are_skipped(seed):
    draw = np.random.default_rng(seed)
    event = two_regions(1)
    event["responders"] = [
        {
            "name": f"r{index}",
            "region": region["name"],
            "gain_mw_per_hz": 1,
            "up_mw": 1e6,
            "down_mw": 1e6,
        }
        | {
            key: draw.uniform(0.05, 2) * (key == "lag_s" or draw.random() < 0.5)
            for key in ("lag_s", "reheat_s", "delay_s")
        }
        for index, region in enumerate(event["regions"] * 2)
    ]
    batch = to_batch(Event.model_validate(event)).subset(np.zeros(200, int))
    gains, damping = 10 ** draw.uniform(0, 4, (200, 4)), 10 ** draw.uniform(0, 3, (200, 2))
    batch = dataclasses.replace(batch, gain_mw_per_hz=gains, damping_mw_per_hz=damping)
    skipped = stability._only_absorbs(batch)
    assert stability._growth_per_s(batch)[skipped].max() <= stability.NEUTRAL_PER_S


@given(st.integers(0, 1000))
def test_no_swing_grows_in_a_lone_region_whose_rotors_outweigh_its_responders(seed):
    draw = np.random.default_rng(seed)
    size = {"region": "a", "gain_mw_per_hz": 1, "up_mw": 1e6, "down_mw": 1e6}
    responders = [size | {key: draw.uniform(0.05, 2) for key in ("lag_s", "delay_s")} for _ in "12"]
    region = {"name": "a", "kinetic_energy_mws": 20_000, "disturbance_mw": 1}
    event = Event.model_validate({"nominal_hz": 50, "regions": [region], "responders": responders})
    batch = to_batch(event).subset(np.zeros(200, int))
    batch = dataclasses.replace(batch, gain_mw_per_hz=10 ** draw.uniform(1, 4.5, (200, 2)))
    skipped, growth = stability._only_absorbs(batch), stability._growth_per_s(batch)
    assert growth[skipped].max() <= stability.NEUTRAL_PER_S < growth.max()


@pytest.mark.parametrize("sign", [1, -1])
def test_frequency_that_ends_on_its_way_through_the_settled_value_is_followed(sign):
    """One lag rings at 0.1 rad/s. The simulated time ends just as it first passes that value."""
    decay, ringing = 1 / 40, np.sqrt(0.01 - 1 / 1600)
    response = np.arctan2(ringing, 0.01 * 20 - decay)
    region = {"name": "a", "kinetic_energy_mws": 12_500, "disturbance_mw": sign * 0.5}
    responder = {"region": "a", "gain_mw_per_hz": 100, "up_mw": 99, "down_mw": 99, "lag_s": 20}
    event = {"nominal_hz": 50, "regions": [region], "responders": [responder]}
    limits = Limits.set_by(
        Security(nadir_limit_hz=0.5, rocof_limit_hz_per_s=1, zenith_limit_hz=0.0051),
        collapse_hz=2.5,
    )

    def furthest_hz(duration_s):
        batch = to_batch(testbed.Event.model_validate(event | {"duration_s": duration_s}))
        structure = dataclasses.replace(batch.structure, rising=sign < 0)
        batch = dataclasses.replace(batch, structure=structure)
        return Outcome.simulate(batch, limits).magnitudes(limits)[0, 0, [0, 2]].max()

    assert furthest_hz(response / ringing) == pytest.approx(furthest_hz(200), abs=1e-5)
