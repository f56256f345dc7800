import numpy as np
import pyomo.environ as pyo
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pypower.case118 import case118

import testbed
from testbed.dispatch.baselines.bernstein import bernstein_indicators
from testbed.dispatch.baselines.big_m import BigM, embeddable
from testbed.dispatch.cuts.frequency import network_cuts
from testbed.dispatch.day import plan_day, with_slot_ties
from testbed.dynamics.conversion import to_batch
from testbed.dynamics.event import Event
from testbed.dynamics.simulator import simulate
from testbed.dynamics.system import System, availability
from testbed.network.coupling import stated_coupling
from testbed.surrogate.layers import Layer, neuron_bounds, sums
from testbed.surrogate.store import find_surrogate
from testbed.uncertainty.sampling import case_errors
from tests.builders import make_case, unit
from validation.integration.reference import random_event


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """Settings for four slots of the small case, with a network that can be embedded."""
    path = tmp_path_factory.mktemp("tiny") / "tiny.onnx"
    recipe = {
        "surrogate.layers": [8, 8],
        "surrogate.events": 8000,
        "surrogate.epochs": 25,
        "surrogate.batch_size": 128,
    }
    testbed.train_surrogate(testbed.load_case("two-region", recipe), path)
    embedding = {
        "dispatch.scenarios": 4,
        "security.beta": 0.5,
        "dispatch.margin_standard_errors": 0,
    }
    return embedding | {
        "surrogate.model": str(path),
        "day.end": "2025-06-02T10:00Z",
        "dispatch.gap": 1e-4,
    }


@given(st.integers(0, 10**6))
def test_neuron_bounds_hold_and_beat_intervals(seed):
    draw = np.random.default_rng(seed)
    layers = [
        Layer(draw.normal(size=shape), draw.normal(size=shape[0]))
        for shape in ((9, 3), (9, 9), (2, 9))
    ]
    bounds = neuron_bounds(layers, np.zeros(3), np.ones(3))
    for point in draw.uniform(-0.3, 1.3, (100, 3)).clip(0, 1):
        for totals, (least, most) in zip(sums(layers, point), bounds, strict=True):
            assert (least - 1e-9 <= totals).all() and (totals <= most + 1e-9).all()
    by_intervals = np.abs(layers[2].weight) @ np.ptp(np.clip(bounds[1], 0, None), axis=0)
    assert (np.ptp(bounds[2], axis=0) <= by_intervals + 1e-9).all()


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_the_embedded_network_is_onnx_runtimes_and_cuts_come_close(tiny, solver):
    case = testbed.load_case("two-region", tiny | {"dispatch.solver": solver})
    errors, surrogate, made = case_errors(case, None), find_surrogate(case), []

    class Watched(BigM):
        def build(self, model):
            made.extend([self, model])
            super().build(model)

    exact = plan_day(case, errors, surrogate, 0, lambda problem: Watched(embeddable(problem)))
    system, days = System(case), made[0].problem.days
    chosen = np.reshape([pyo.value(each) for each in made[1].inertia_and_reserve.values()], (4, -1))
    assert (system.inertia_and_reserve(exact.schedule) >= chosen - 1e-3).all()
    support = system.support(np.arange(4), *np.split(chosen, [2], axis=1))
    available = availability(case.region_forecast_mw, days.error_mw)
    found = surrogate.predict(
        system.event_inputs(
            support,
            stated_coupling(case, np.arange(4), np.arange(2)),
            available,
            days.step_mw + case.contingency_mw,
        )
    )
    embedded = [
        [pyo.value(y) for y in made[0].outputs[slot, s]] for s in range(4) for slot in range(4)
    ]
    assert np.minimum(embedded, 0) == pytest.approx(
        np.hstack([found.nadir_hz, found.rocof_hz_per_s]), abs=2e-5
    )
    assert np.sort(-found.nadir_hz.reshape(4, -1), axis=0)[2:].mean(axis=0).max() == pytest.approx(
        0.5, abs=1e-4
    )
    assert (
        1 - 1e-4
        <= plan_day(case, errors, surrogate, 0, network_cuts).total_cost / exact.total_cost
        <= 1.005
    )


def test_big_m_warns_and_keeps_its_time_limit(tmp_path, caplog):
    settings = {
        "dispatch.method": "big-m",
        "dispatch.time_limit_s": 8,
        "dispatch.embedded_scenarios": 1,
    }
    try:
        assert (
            testbed.dispatch_day(
                testbed.load_case("two-region", settings), tmp_path / "s.nc"
            ).status
            == "time_limit"
        )
    except testbed.NoScheduleError as error:  # a slow machine may not get as far as a schedule
        assert "time_limit_s" in str(error)
    assert "embeds 2,304 neurons" in caplog.text
    with pytest.raises(testbed.NoScheduleError, match="too large"):
        testbed.dispatch_day(
            testbed.load_case("ieee118", {"dispatch.method": "big-m", "dispatch.scenarios": 100}),
            tmp_path / "s.nc",
        )


@pytest.mark.parametrize("seed", range(6))
def test_the_bernstein_spline_follows_one_linear_region(seed):
    event = random_event(seed, 1) | {"rocof_window_s": 0.5}
    event["regions"][0]["disturbance_mw"] = 0.02 * event["regions"][0]["kinetic_energy_mws"]
    for responder in event["responders"]:
        responder |= {"up_mw": 1e6, "down_mw": 1e6, "deadband_hz": 0.015}
    batch = to_batch(Event.model_validate(event))
    found, (nadir_hz, rocof) = simulate(batch), bernstein_indicators(batch)
    assert nadir_hz == pytest.approx(found.nadir_hz[0], rel=0.02)
    assert rocof == pytest.approx(found.rocof_hz_per_s[0], rel=0.03)


def test_bernstein_schedules_as_the_centre_of_inertia_does(tmp_path):
    costs = [
        testbed.dispatch_day(
            testbed.load_case("two-region", settings | {"dispatch.scenarios": 500}),
            tmp_path / "s.nc",
        ).total_cost
        for settings in ({"dispatch.method": "bernstein"}, {"dispatch.security": "unified"})
    ]
    assert costs[0] == pytest.approx(costs[1], rel=0.01)


def test_a_method_from_outside_with_integers_of_its_own(tmp_path):
    class WholeBlocks(testbed.SecurityMethod):
        def build(self, model):
            lever = self.problem.levers.index("south battery")
            model.blocks = pyo.Var(model.slots, domain=pyo.NonNegativeIntegers, bounds=(2, 9))
            model.in_blocks = pyo.Constraint(
                model.slots, rule=lambda m, t: m.support[t, lever] == 15 * m.blocks[t]
            )

    verdict = testbed.run_day("two-region", tmp_path / "r.nc", samples=100, method=WholeBlocks)
    assert set(xr.load_dataset(tmp_path / "r.nc").storage_reserve_mw.values.flat) == {30}
    assert (verdict.verdict, verdict.security_rows) == ("not secure", 12)


def two_regions(**security):
    """Cheap energy and reserve in a, load and a loss of 50 MW in b, and no load damping."""
    governed = {"response": "fast", "droop_fraction": 0.01, "must_run": True}
    return make_case(
        [[0, 200]],
        [
            unit("A", 900, 10, reserve_cost_per_mwh=1, **governed),
            unit("B", 900, 12, region="b", reserve_cost_per_mwh=30, **governed),
        ],
        regions=[{"name": name, "damping_fraction_per_hz": 0} for name in "ab"],
        ties=[{"from": "a", "to": "b", "limit_mw": 100, "synchronizing_mw_per_rad": 5000}],
        responses={"fast": {"lag_s": 0.05}},
        contingency={"region": "b", "size_mw": 50},
        security={"nadir_limit_hz": 0.4, "rocof_limit_hz_per_s": 5} | security,
        dispatch={"scenarios": 20, "gap": 0},
    )


def test_deliverability_in_closed_form(tmp_path):
    # All reserve is in a, so the whole loss crosses the tie, which may carry 120 MW.
    verdict = testbed.run_day(
        two_regions(emergency_rating_fraction=1.2), tmp_path / "r.nc", samples=100
    )
    run = xr.load_dataset(tmp_path / "r.nc")
    assert run.flow_mw.item() == pytest.approx(70, abs=0.5)
    assert run.settled_flow_mw[0].item() == pytest.approx(50, abs=0.01)
    assert (verdict.verdict, verdict.ties["a-b"].loading_cvar) == (
        "secure",
        pytest.approx(1, abs=0.005),
    )


def test_the_replay_judges_what_the_dispatcher_ignored(tmp_path):
    assert testbed.run_day(two_regions(), tmp_path / "r.nc", samples=100).secure
    for setting in (
        {"security.emergency_rating_fraction": 1.2},
        {"security.settled_limit_hz": 0.2},
    ):
        found = testbed.run_campaign(
            tmp_path / "r.nc", tmp_path / "c.nc", samples=100, settings=setting
        )
        assert (found.verdict, found.insecure_slots) == ("not secure", (0,))
    assert testbed.run_day(two_regions(settled_limit_hz=0.2), tmp_path / "r.nc", samples=100).secure
    assert xr.load_dataset(tmp_path / "r.nc").reserve_mw.sum() == pytest.approx(
        50 / 0.2 * 0.5, rel=0.005
    )


def test_ties_from_each_slots_power_flow(tmp_path):
    settings = {
        "physics.ties": "power-flow",
        "physics.responders": "first-order",
        "dispatch.security": "none",
    }
    case = testbed.load_case("ieee118", settings | {"day.end": "2025-06-02T01:00Z"})
    found = with_slot_ties(case).series.tie_factor
    # R2 meets R3 on three lines. At nominal voltage and no angle, each gives 100 / X.
    flat = sum(
        100 / row[3]
        for row in case118()["branch"]
        if tuple(row[:2]) in {(15, 33), (19, 34), (30, 38)}
    )
    assert found[:, 2] == pytest.approx([flat] * 4, rel=0.12)
    assert len(set(found[:, 2])) == 4
    testbed.run_day(case, tmp_path / "r.nc", samples=2)
    event = testbed.export_event(tmp_path / "r.nc", 1, 3)
    assert [tie.synchronizing_mw_per_rad for tie in event.ties] == pytest.approx(found[3])
    assert {(r.lag_s, r.reheat_s, r.deadband_hz) for r in event.responders} == {
        (0.1, 0, 0),
        (5.2, 0, 0),
        (1, 0, 0),
    }
    assert (
        testbed.simulate_event(event).regions["R3"].nadir_hz
        == xr.load_dataset(tmp_path / "r.nc").nadir_hz[1, 3, 2]
    )
