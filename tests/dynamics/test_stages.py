import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import Event, simulate_event
from testbed.case.settings import Security
from testbed.dynamics.conversion import from_batch, to_batch
from testbed.dynamics.stability import growth_per_s
from testbed.security.limits import Limits
from testbed.security.violations import simulate_to_the_end
from validation.integration import stages
from validation.integration.__main__ import stage_error_hz
from validation.measured_events.facts import events

pytestmark = pytest.mark.quick


def event(step=100, damping=0, **more):
    region = {"name": "a", "kinetic_energy_mws": 10_000, "damping_mw_per_hz": damping}
    placed = {key: [{"region": "a"} | each] for key, each in more.items()}
    regions = [region | {"disturbance_mw": step}]
    return Event.model_validate({"nominal_hz": 50, "regions": regions} | placed)


def result(*arguments, **more):
    return simulate_event(event(*arguments, **more)).regions["a"]


@pytest.mark.parametrize("stage", stages.STAGES)
@settings(max_examples=3)
@given(st.integers(0, 10_000))
def test_each_stage_agrees_with_scipy(stage, seed):
    assert stage_error_hz(seed, stage, duration_s=6) < 1e-3


def test_a_ramp_gives_the_known_nadir():
    """f0 P² T / (4 E R), for a response R that ramps in over T."""
    steep = {"gain_mw_per_hz": 1e5, "lag_s": 0.05, "up_mw": 200, "down_mw": 0}
    found = result(responders=steep | {"rate_up_mw_per_s": 200 / 8})
    assert found.nadir_hz == pytest.approx(-50 * 100**2 * 8 / (4 * 10_000 * 200), abs=1e-3)


@pytest.mark.parametrize(("hold_s", "settled_hz"), [(None, -0.4), (5, -1)])
def test_a_block_counts_for_the_equilibrium_only_if_it_lasts(hold_s, settled_hz):
    block = {"below_hz": 0.2, "size_mw": 60, "ramp_s": 0.5, "delay_s": 0.2, "hold_s": hold_s}
    found = result(damping=100, blocks=block)
    assert (found.settled_hz, found.shed_mw) == (pytest.approx(settled_hz, abs=1e-5), 0)


def test_a_curve_sets_where_frequency_settles():
    curve = {"curve": [[0.2, 0.05], [0.5, 1]], "lag_s": 0.2, "up_mw": 200, "down_mw": 100}
    assert result(105, responders=curve).settled_hz == pytest.approx(-0.35, abs=1e-5)
    assert result(-2.5, responders=curve).settled_hz == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize(("share", "grows"), [(0.95, False), (1.05, True)])
def test_a_delay_destabilises_at_the_known_gain(share, grows):
    """M f' = -K f(t - T) does so from K T / M = pi / 2."""
    limits = {"up_mw": 1e6, "down_mw": 1e6, "lag_s": 0.001, "delay_s": 1}
    batch = to_batch(event(responders=limits | {"gain_mw_per_hz": share * 400 * math.pi / 2}))
    assert (growth_per_s(batch, np.full((1, 1), -0.1)).item() > 0) == grows


@pytest.mark.parametrize("stage", stages.STAGES)
def test_an_event_is_written_whole(stage):
    first = Event.model_validate(stages.random_event(1, stage))
    assert from_batch(to_batch(first), ["a"], ["", ""]) == first


def test_the_first_nadir_of_9_august_2019_is_within_the_replays():
    august = events()[0]
    time_s, hz = august.replayed()
    lowest_hz = hz[:, time_s < august.first_dip_within_s].min(axis=1)
    assert lowest_hz.min() < 49.08 < lowest_hz.max()


def judged(found_event):
    limits = Limits.set_by(Security(nadir_limit_hz=1.5, rocof_limit_hz_per_s=9), collapse_hz=2.5)
    return simulate_to_the_end(to_batch(found_event), limits).nadir_hz.item()


@pytest.mark.parametrize(
    ("key", "relay"),
    [
        ("blocks", {"below_hz": 0.05, "size_mw": 90, "ramp_s": 0.4, "delay_s": 0.3, "hold_s": 30}),
        ("generation_relays", {"below_hz": 0.05, "size_mw": 150, "delay_s": 30}),
    ],
)
def test_an_event_is_followed_until_its_relays_have_done(key, relay):
    slow = {"gain_mw_per_hz": 600, "lag_s": 4, "up_mw": 400, "down_mw": 400}
    short = event(damping=50, responders=slow, **{key: relay})
    first, whole = (
        simulate_event(short.model_copy(update={"duration_s": s})).regions["a"] for s in (30, 120)
    )
    assert not first.nadir_reached
    assert judged(short) == pytest.approx(whole.nadir_hz, abs=1e-4)
    assert whole.nadir_hz < first.nadir_hz - 0.05


def test_a_rocof_relay_sees_a_swing_that_fits_in_its_window():
    regions = [
        {"name": "a", "kinetic_energy_mws": 1000, "damping_mw_per_hz": 10, "disturbance_mw": 100},
        {"name": "b", "kinetic_energy_mws": 50_000, "damping_mw_per_hz": 400},
    ]
    relay = {"region": "a", "rocof_hz_per_s": 0.25, "delay_s": 0.05, "size_mw": 100}
    ties = [{"from": "a", "to": "b", "synchronizing_mw_per_rad": 985}]
    document = {"nominal_hz": 50, "duration_s": 10, "regions": regions, "ties": ties}
    found = simulate_event(Event.model_validate(document | {"generation_relays": [relay]}))
    assert found.regions["a"].settled_hz == pytest.approx(-200 / 410, abs=1e-4)
