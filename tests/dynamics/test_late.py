"""Losses and relays that come late in an event's duration, or after it."""

import pytest

from testbed import simulate_event
from tests.dynamics.test_simulator import event, region, responder, tie
from tests.dynamics.test_stages import judged


def with_loss(after_s, duration_s):
    loss = {"region": "a", "after_s": after_s, "size_mw": 200}
    more = {"responders": [responder()], "later_losses": [loss]}
    return event(region(damping=100, step=130), duration_s=duration_s, **more)


@pytest.mark.parametrize("after_s", [10, 19.9, 20, 75])
def test_a_late_loss_is_followed_for_a_whole_duration(after_s):
    found, whole = (simulate_event(with_loss(after_s, s)).regions["a"] for s in (20, 200))
    assert found.nadir_hz == pytest.approx(whole.nadir_hz, abs=1e-5)
    assert found.settled_hz == pytest.approx(-0.3, abs=1e-5)
    assert found.nadir_reached


def test_a_very_late_loss_is_no_growing_swing():
    regions = region(damping=100), region("b", damping=100)
    losses = [{"region": "a", "after_s": 2800, "size_mw": 50}]
    found = simulate_event(event(*regions, ties=tie(900), later_losses=losses))
    assert not found.regions["a"].swing_growing
    assert found.ties[0].settled_flow_mw == pytest.approx(-25, abs=0.01)


def test_a_loss_past_the_longest_window_is_refused():
    with pytest.raises(ValueError, match=r"later_losses\[0\].after_s is 3590"):
        with_loss(3590, 20)


def test_a_duration_that_includes_the_later_loss_is_kept():
    """As `event` writes it. Frequency falls by 0.25 Hz/s from the loss on."""
    losses = [{"region": "a", "after_s": 2, "size_mw": 100}]
    found = simulate_event(event(region(), later_losses=losses, duration_s=7)).regions["a"]
    assert (found.nadir_hz, found.nadir_reached) == (pytest.approx(-1.25, abs=1e-3), False)


def test_an_earlier_loss_is_not_cut_short_in_silence():
    """A loss of load on the rebound feeds the swing, whose second dip comes after the duration."""
    losses = [{"region": "a", "after_s": 5.9, "size_mw": -60}]
    more = {"responders": [responder(4000, lag_s=40)], "later_losses": losses}
    found, whole = (
        simulate_event(event(region(step=130), duration_s=s, **more)).regions["a"] for s in (12, 40)
    )
    assert found.nadir_time_s < 5.9
    assert whole.nadir_hz < found.nadir_hz - 0.05
    assert not found.nadir_reached


@pytest.mark.parametrize("key", ["generation_relays", "shedding", "blocks"])
def test_a_relay_whose_delay_outlasts_the_duration_is_reported(key, caplog):
    relay = {"region": "a", "below_hz": 0.05, "delay_s": 45, "size_mw": 40}
    found = simulate_event(event(region(step=130), responders=[responder()], **{key: [relay]}))
    assert found.switching
    assert not found.regions["a"].nadir_reached
    assert "a relay or block acts too late" in caplog.text


@pytest.mark.parametrize("step_mw", [150, -30])
def test_a_relay_that_picks_up_only_after_the_duration_is_followed(step_mw):
    """Frequency creeps up to its threshold; or dips past it, recovers, and sags as a unit heats."""
    heating = {"load_limit_mw": 122, "load_limit_lag_s": 40, "load_limit_gain": 2}
    governors = [responder(lag_s=3, **heating)] * (step_mw > 0)
    threshold = {"below_hz": 0.25} if step_mw > 0 else {"above_hz": 0.29}
    relays = [{"region": "a", "delay_s": 3, "size_mw": 200} | threshold]
    more = {"responders": governors, "generation_relays": relays}
    short = event(region(damping=100, step=step_mw), duration_s=12, **more)
    found = simulate_event(short)
    assert found.regions["a"].nadir_hz > -0.5
    assert found.switching
    assert judged(short) < -1.5
