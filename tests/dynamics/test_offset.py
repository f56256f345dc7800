"""Events that start off nominal frequency."""

from dataclasses import replace

import numpy as np
import pytest

from testbed import Event, simulate_event
from testbed.dynamics.conversion import from_batch, to_batch
from testbed.dynamics.kernel import compiling
from testbed.dynamics.settling import standing_response_mw
from testbed.dynamics.simulator import simulate, trace
from tests.dynamics.test_simulator import event, region, responder, tie
from validation.integration import stages
from validation.integration.__main__ import stage_error_hz
from validation.integration.reference import nadir_and_rocof, random_event

GAS_GATE = {"limit": "gate", "load_limit_mw": 30, "load_limit_lag_s": 2, "load_limit_gain": 2}


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("stage", stages.STAGES)
def test_each_stage_agrees_with_scipy(stage, sign):
    assert stage_error_hz(2 + sign, stage, duration_s=5, sign=sign) < 1e-3


@pytest.mark.parametrize(("regions", "initial_hz"), [(2, -0.3), (3, 0.2)])
def test_several_regions_agree_with_scipy(regions, initial_hz):
    document = random_event(20, regions) | {"duration_s": 6, "initial_hz": initial_hz}
    nadir_hz, rocof = nadir_and_rocof(document, tolerance=1e-7)
    found = simulate(to_batch(Event.model_validate(document)))
    assert found.nadir_hz[0] == pytest.approx(nadir_hz, abs=1e-3)
    assert found.rocof_hz_per_s[0] == pytest.approx(rocof, rel=0.01)


@pytest.mark.parametrize("more", [{}, {"limit": "gate"}, GAS_GATE, GAS_GATE | {"up_mw": 45}])
@pytest.mark.parametrize("step_mw", [-150, 60])
def test_a_responder_that_starts_at_its_limit_agrees_with_scipy(more, step_mw):
    """Behind a gate the valve is further open than the limit, and so is slow to come off it."""
    document = stages.random_event(0, "water", 5) | {"initial_hz": -0.25}
    document["regions"][0]["disturbance_mw"] = step_mw
    document["responders"][1] |= {"up_mw": 20} | more
    hz, found = stages.frequency_hz(document), simulate(to_batch(Event.model_validate(document)))
    assert found.nadir_hz.item() == pytest.approx(hz.min(), abs=2e-4)
    assert found.zenith_hz.item() == pytest.approx(hz.max(), abs=2e-4)


@pytest.mark.parametrize("initial_hz", [-0.4, -0.01, 0.15])
@pytest.mark.parametrize("stage", stages.STAGES)
def test_without_a_disturbance_nothing_moves(stage, initial_hz):
    document = stages.random_event(4, stage) | {"initial_hz": initial_hz, "ties": tie(800)}
    document["regions"] = [region(), region("b", damping=90)]
    described = Event.model_validate(document)
    found, batch = simulate_event(described), to_batch(described)
    for own in found.regions.values():
        assert [own.nadir_hz, own.zenith_hz, own.settled_hz] == pytest.approx([initial_hz] * 3)
        assert (own.rocof_hz_per_s, own.nadir_reached) == (pytest.approx(0, abs=1e-6), True)
    assert found.coi_nadir_hz == pytest.approx(initial_hz)
    assert max(found.ties[0].peak_flow_mw, abs(found.ties[0].settled_flow_mw)) < 1e-3
    traces = trace(batch, np.array([0, 7.0]))
    assert traces.frequency_hz == pytest.approx(initial_hz)
    assert traces.response_mw[0, 1] == pytest.approx(standing_response_mw(batch)[0], abs=1e-3)


def test_the_offset_uses_up_part_of_the_reserve():
    """It gives 100 MW of its 160 already, so the load must give 140."""
    regions = region(damping=100, step=200), region("b", damping=300)
    described = event(*regions, ties=tie(900), responders=[responder(limit=160)], initial_hz=-0.1)
    found = simulate_event(described)
    assert found.regions["a"].settled_hz == pytest.approx(-0.1 - 140 / 400, abs=1e-5)
    assert found.regions["a"].zenith_hz == pytest.approx(-0.1)
    assert found.ties[0].settled_flow_mw == pytest.approx(-105, abs=0.01)
    assert simulate(to_batch(described).unified()).settled_hz == pytest.approx(-0.45, abs=1e-5)


@pytest.mark.parametrize("initial_hz", [-0.2, 0.2])
@pytest.mark.parametrize("step_mw", [-100, 100])
def test_a_drift_without_end_has_no_settled_value(step_mw, initial_hz):
    found = simulate_event(event(region(step=step_mw), initial_hz=initial_hz))
    assert found.regions["a"].settled_hz is None


@pytest.mark.parametrize(
    ("key", "relief"), [("blocks", 1), ("shedding", 1), ("generation_relays", -1)]
)
@pytest.mark.parametrize(("below_hz", "acts"), [(0.19, False), (0.2, True), (0.3, True)])
def test_a_relay_that_the_offset_has_passed_adds_nothing(key, relief, below_hz, acts):
    relay = {"region": "a", "below_hz": below_hz, "delay_s": 0.2, "size_mw": 30}
    found = simulate_event(event(region(damping=200, step=80), initial_hz=-0.2, **{key: [relay]}))
    expected_hz = -0.2 - (80 - 30 * relief * acts) / 200
    assert found.regions["a"].settled_hz == pytest.approx(expected_hz, abs=1e-5)
    assert not found.switching


@pytest.mark.parametrize(("threshold", "lost_mw"), [(0.15, 110), (0.25, 80)])
def test_a_rocof_relay_sees_the_offset_as_the_past(threshold, lost_mw):
    relays = [{"region": "a", "rocof_hz_per_s": threshold, "size_mw": 30}]
    described = event(region(damping=200, step=80), initial_hz=-0.3, generation_relays=relays)
    settled_hz = simulate_event(described).regions["a"].settled_hz
    assert settled_hz == pytest.approx(-0.3 - lost_mw / 200, abs=1e-5)


@pytest.mark.parametrize("stage", ["gate", "delay", "load limit", "block"])
def test_a_result_depends_neither_on_the_batch_nor_on_the_kernel(stage, monkeypatch):
    one = to_batch(Event.model_validate(stages.random_event(5, stage)))
    offsets_hz = np.array([[-0.3], [0], [0.07]])
    many = replace(one.subset(np.zeros(3, int)), initial_hz=offsets_hz)
    together = vars(simulate(many))
    monkeypatch.setattr(compiling, "WORTH_COMPILING_EVENT_STEPS", 0)
    for pick in range(3):
        exported = from_batch(many.subset(np.array([pick])), ["a"], ["", ""])
        assert exported.initial_hz == offsets_hz[pick]
        for name, values in vars(simulate(to_batch(exported))).items():
            assert np.array_equal(values[0], together[name][pick]), name


@pytest.mark.parametrize(("initial_hz", "said"), [(49.9, "give -0.1"), (-3, "collapse at 2.5 Hz")])
def test_an_offset_that_is_no_deviation_is_refused(initial_hz, said):
    with pytest.raises(ValueError, match=said):
        event(region(), initial_hz=initial_hz)
