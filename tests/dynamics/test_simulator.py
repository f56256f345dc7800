import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import Event, InputError, simulate_event
from testbed.dynamics import stepping
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.conversion import from_batch, to_batch
from testbed.dynamics.kernel import compiling
from testbed.dynamics.simulator import simulate, trace
from validation.integration.reference import frequency_hz, nadir_and_rocof, random_event


def region(name="a", energy=10_000, damping=0, step=0):
    return {
        "name": name,
        "kinetic_energy_mws": energy,
        "damping_mw_per_hz": damping,
        "disturbance_mw": step,
    }


def responder(gain=1000, limit=1e4, **shape):
    return {
        "region": "a",
        "gain_mw_per_hz": gain,
        "up_mw": limit,
        "down_mw": limit,
        "lag_s": 0.5,
    } | shape


def event(*regions, **more):
    return Event.model_validate({"nominal_hz": 50, "regions": regions} | more)


def tie(coefficient):
    return [{"from": "a", "to": "b", "synchronizing_mw_per_rad": coefficient}]


@pytest.mark.parametrize("regions", range(1, 9))
def test_agrees_with_scipy(regions):
    document = random_event(100, regions) | {"duration_s": 12}
    nadir_hz, rocof = nadir_and_rocof(document, tolerance=1e-8)
    found = simulate(to_batch(Event.model_validate(document)))
    assert found.nadir_hz[0] == pytest.approx(nadir_hz, abs=5e-4)
    assert found.rocof_hz_per_s[0] == pytest.approx(rocof, rel=0.01)


@pytest.mark.parametrize("share", [0.05, 3])
def test_damped_ties_agree_with_scipy(share):
    document = random_event(7, 3) | {"duration_s": 6}
    for each in document["ties"]:
        each["damping_mw_per_hz"] = share * each["synchronizing_mw_per_rad"]
    found = simulate(to_batch(Event.model_validate(document)))
    assert found.nadir_hz[0] == pytest.approx(frequency_hz(document, 1e-7).min(axis=1), abs=5e-4)


def test_initial_rocof():
    found = simulate_event(event(region(step=300), responders=[responder()], rocof_window_s=0))
    assert found.regions["a"].rocof_hz_per_s == pytest.approx(-300 * 50 / (2 * 10_000), rel=1e-6)


@pytest.mark.parametrize(("duration_s", "window_s"), [(30, 0.5), (1.234, 0.3), (0.5, 0.5)])
def test_load_damping_alone_is_a_first_order_lag(duration_s, window_s):
    found = simulate_event(
        event(region(damping=40, step=100), duration_s=duration_s, rocof_window_s=window_s)
    )
    result = found.regions["a"]
    assert result.nadir_hz == pytest.approx(2.5 * math.expm1(-duration_s / 10), abs=1e-5)
    assert result.rocof_hz_per_s == pytest.approx(
        2.5 * math.expm1(-window_s / 10) / window_s, abs=1e-5
    )
    assert not result.nadir_reached


def test_second_order_nadir_and_its_time():
    # M f' = v - P and T v' = -K f - v, whose step response is known.
    inertia, lag, gain, step = 400, 2.0, 1000, 300
    decay = 1 / (2 * lag)
    ringing = math.sqrt(gain / (inertia * lag) - decay**2)
    time_s = (math.pi - math.atan(ringing / decay)) / ringing
    overshoot = math.sqrt(gain * lag / inertia) * math.exp(-decay * time_s)
    found = simulate_event(
        event(region(step=step), responders=[responder(gain, lag_s=lag)])
    ).regions["a"]
    assert found.nadir_hz == pytest.approx(-step / gain * (1 + overshoot), abs=1e-5)
    assert found.nadir_time_s == pytest.approx(time_s, abs=2e-3)
    assert found.nadir_reached


@pytest.mark.parametrize(
    ("step", "limit", "settled_hz"),
    [
        (300, 1e4, -320 / 1100),
        (-300, 1e4, 320 / 1100),
        (300, 200, -1),
        (1, 1e4, -0.01),
        (0, 1e4, 0),
    ],
)
def test_settled_deviation(step, limit, settled_hz):
    described = event(
        region(damping=100, step=step),
        responders=[responder(limit=limit, deadband_hz=0.02)],
        duration_s=90,
    )
    assert simulate_event(described).regions["a"].settled_hz == pytest.approx(settled_hz, abs=1e-5)
    end_hz = trace(to_batch(described), np.array([90.0])).frequency_hz.item()
    assert end_hz == pytest.approx(settled_hz, abs=1e-4)


def test_nothing_to_stop_the_fall():
    found = simulate_event(event(region(step=100))).regions["a"]
    assert (found.settled_hz, found.nadir_reached) == (None, False)
    assert found.nadir_hz == pytest.approx(-7.5, abs=5e-4)


def test_two_area_mode():
    described = event(region(step=200), region("b", 30_000), ties=tie(1500), duration_s=10)
    time_s = np.linspace(0, 10, 501)
    traces = trace(to_batch(described), time_s)
    mode = math.sqrt(2 * math.pi * 1500 * (1 / 400 + 1 / 1200))
    apart_hz = traces.frequency_hz[0, :, 0] - traces.frequency_hz[0, :, 1]
    assert apart_hz == pytest.approx(-200 / 400 / mode * np.sin(mode * time_s), abs=3e-4)
    found = simulate_event(described)
    assert found.ties[0].peak_flow_mw == pytest.approx(2 * 150, rel=1e-3)
    assert found.coi_rocof_hz_per_s == pytest.approx(-200 / 1600, rel=1e-4)


def test_settled_flow_and_islands():
    regions = region(damping=100, step=200), region("b", damping=300)
    assert simulate_event(event(*regions, ties=tie(900))).ties[0].settled_flow_mw == pytest.approx(
        -150, abs=0.01
    )
    apart = simulate_event(event(*regions, ties=tie(0))).regions
    assert (apart["a"].settled_hz, apart["b"].nadir_hz) == (pytest.approx(-2, abs=1e-5), 0)


def test_later_loss_agrees_with_scipy():
    document = random_event(3, 2) | {"duration_s": 12, "rocof_window_s": 0.5}
    document["later_losses"] = [{"region": "r1", "after_s": 2.3457, "size_mw": 400}]
    found = simulate(to_batch(Event.model_validate(document)))
    assert found.nadir_hz[0] == pytest.approx(frequency_hz(document).min(axis=1), abs=5e-4)


def test_shedding_acts_after_its_delay():
    # Frequency falls at 0.25 Hz/s, passes 0.5 Hz at 2 s, and turns 0.2 s later.
    stages = [{"region": "a", "below_hz": hz, "delay_s": 0.2, "size_mw": 120} for hz in (0.5, 0.8)]
    found = simulate_event(event(region(step=100), shedding=stages, duration_s=5)).regions["a"]
    assert found.nadir_hz == pytest.approx(-0.55, abs=5e-4)
    assert found.shed_mw == 120


def test_a_brief_dip_does_not_trip_a_slow_relay():
    stage = {"region": "a", "below_hz": 0.35, "size_mw": 50}
    shed_mw = [
        simulate_event(
            event(region(step=300), responders=[responder()], shedding=[stage | {"delay_s": delay}])
        )
        .regions["a"]
        .shed_mw
        for delay in (0.1, 5)
    ]
    assert shed_mw == [50, 0]


@given(st.integers(0, 10_000), st.integers(1, 300))
def test_a_result_does_not_depend_on_the_batch(seed, count):
    one = to_batch(Event.model_validate(random_event(seed, 2) | {"duration_s": 3}))
    draw = np.random.default_rng(seed)
    arrays = [getattr(one, field.name) for field in dataclasses.fields(one)[1:]]
    many = EventBatch(
        one.structure, *(a * draw.uniform(0.3, 3, (count, a.shape[1])) for a in arrays)
    )
    idle = draw.random(many.up_mw.shape) < 0.5  # a call skips what all of its events lack
    many.up_mw[idle] = many.down_mw[idle] = 0
    pick = draw.integers(count)
    alone = EventBatch(
        one.structure, *(getattr(many, f.name)[[pick]] for f in dataclasses.fields(one)[1:])
    )
    names = [f"responder {r}" for r in range(len(one.structure.shapes))]
    exported = Event.model_validate_json(
        from_batch(alone, ["x", "y"], names).model_dump_json(by_alias=True)
    )
    together, apart = vars(simulate(many)), vars(simulate(to_batch(exported)))
    for name, values in together.items():
        assert np.array_equal(values[pick], apart[name][0]), name


def test_impossibly_fast_dynamics_are_refused():
    with pytest.raises(InputError, match="kinetic energies"):
        simulate_event(event(region(energy=1e-6, step=1), region("b"), ties=tie(1e6)))


@pytest.mark.parametrize("coefficient", [300, 600, 1200, 2500, 5000])
def test_a_late_nadir_of_a_ringing_system(coefficient):
    """Phase error builds up over the whole window, which is what bounds the step."""
    ringing = event(region(energy=1500, step=200), region("b", 60_000), ties=tie(coefficient))
    mode = math.sqrt(2 * math.pi * coefficient * (1 / 60 + 1 / 2400))
    time_s = np.linspace(0, 30, 300_001)
    exact_hz = -200 * time_s / 2460 - 200 / 60 / mode * np.sin(mode * time_s) * 2400 / 2460
    assert simulate_event(ringing).regions["a"].nadir_hz == pytest.approx(exact_hz.min(), abs=5e-4)


@pytest.mark.parametrize("regions", [1, 4, 8])  # in registers, fenced, and lightly optimised
def test_a_kernel_for_one_shape_gives_the_general_kernels_bits(regions, monkeypatch):
    monkeypatch.setenv("TESTBED_CACHE", "none")
    document = random_event(11, regions) | {"duration_s": 6.03}
    document["shedding"] = [{"region": "r0", "below_hz": 0.05, "delay_s": 0.1, "size_mw": 9}]
    one = to_batch(Event.model_validate(document))
    factors = np.random.default_rng(0).uniform(-1, 3, (50, 1))
    many = one.subset(np.zeros(50, int))
    many = dataclasses.replace(many, disturbance_mw=many.disturbance_mw * factors)
    general = vars(simulate(many))
    assert 0 < general["shed_mw"][:, 0].mean() < 9
    monkeypatch.setattr(compiling, "WORTH_COMPILING_EVENT_STEPS", 0)
    monkeypatch.setattr(compiling, "_general", None)
    for name, values in vars(simulate(many)).items():
        assert np.array_equal(values, general[name]), name


def test_a_kernel_asks_for_a_stack_on_which_no_vector_crosses_a_cache_line():
    assert "alignstack=64" in str(compiling.optimised(lambda *_: None, compiling.vector_lanes()))


@pytest.mark.parametrize("seed", range(2))
def test_a_region_with_hardly_any_inertia_agrees_with_scipy(seed):
    """Its own swing is brief, so the step need not follow that for as long as the others last."""
    document = random_event(seed, 3) | {"duration_s": 5, "rocof_window_s": 0.5}
    document["regions"].append(region("light", energy=10, damping=4, step=6))
    document["ties"].append({"from": "r0", "to": "light", "synchronizing_mw_per_rad": 1500})
    batch = to_batch(Event.model_validate(document))
    bounds = stepping.swings(batch.structure, batch.matrix(slice(None)))
    assert bounds.lasting_rad_per_s < bounds.fastest_rad_per_s / 2
    (nadir_hz, rocof), found = nadir_and_rocof(document, tolerance=1e-8), simulate(batch)
    assert found.nadir_hz[0] == pytest.approx(nadir_hz, abs=5e-4)
    assert found.rocof_hz_per_s[0] == pytest.approx(rocof, abs=3e-3)
