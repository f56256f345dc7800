"""A day that has a secure schedule gets one, and only a proof says that none exists."""

from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest
import xarray as xr

import testbed
from testbed.dispatch.cuts.slopes import linearise
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.solvers.interface import Solver
from tests.builders import make_case, unit
from validation.refusals.__main__ import trials

LAGGING = {
    "responses.thermal.lag_s": 0.25,
    "responses.thermal.lead_s": 0,
    "responses.thermal.reheat_s": 0.3,
    "storage.0.droop_fraction": 0.05,
    "dispatch.scenarios": 500,
    "day.end": "2025-06-02T09:00Z",
}


@pytest.mark.parametrize("seed", [*range(4), 113, 177])
def test_random_systems_are_not_refused(seed):
    """With the most reserve, the last two swing on a few days, which gives no useful tangent."""
    assert [trial for trial in trials(seed) if trial.failed] == []


def test_more_gain_that_destabilises_is_no_reason_to_refuse(tmp_path, caplog):
    caplog.set_level("INFO", "testbed")
    droops = {f"units.{index}.droop_fraction": 0.02 for index in range(6)}
    testbed.dispatch_day(testbed.load_case("two-region", LAGGING | droops), tmp_path / "s.nc")
    assert "looking for any secure schedule" in caplog.text
    longer = {"security.duration_s": 150}
    verdict = testbed.run_campaign(
        tmp_path / "s.nc", tmp_path / "c.nc", samples=2000, settings=longer
    )
    assert verdict.collapse_events == 0
    assert max(region.nadir_cvar_hz for region in verdict.regions.values()) < 0.5


def test_a_schedule_whose_swings_grow_is_not_secure(tmp_path):
    droops = {f"units.{index}.droop_fraction": 0.01 for index in range(6)}

    class Plenty(testbed.SecurityMethod):
        def build(self, model):
            south = self.problem.levers.index("south thermal")
            model.plenty = pyo.Constraint(model.slots, rule=lambda m, t: m.support[t, south] >= 200)

    case = testbed.load_case(
        "two-region",
        LAGGING | droops | {"security.nadir_limit_hz": 2.4, "security.rocof_limit_hz_per_s": 50},
    )
    verdict = testbed.run_day(case, tmp_path / "r.nc", samples=100, method=Plenty)
    assert (verdict.verdict, verdict.growing_swing_events > 0) == ("not secure", True)


@pytest.mark.parametrize("distort", [np.negative, np.zeros_like, lambda slopes: slopes / 100])
def test_wrong_tangents_refuse_nothing(monkeypatch, tmp_path, distort):
    def distorted(*given):
        strength, gradient = linearise(*given)
        return strength, distort(gradient)

    monkeypatch.setattr("testbed.dispatch.cuts.tangents.linearise", distorted)
    case = testbed.load_case(
        "two-region", {"day.end": "2025-06-02T08:00Z", "dispatch.scenarios": 500}
    )
    verdict = testbed.run_day(case, tmp_path / "r.nc", samples=2000)
    assert max(region.nadir_cvar_hz for region in verdict.regions.values()) < 0.5
    assert max(region.rocof_cvar_hz_per_s for region in verdict.regions.values()) < 0.7


def one_unit(load_mw, size_mw=30, **more):
    """Overdamped, so the nadir is the settled size / (2 R). The cap on R is 100 MW."""
    return make_case(
        [load_mw],
        [unit("A", 500, 10, inertia_s=20, response="g", reserve_cost_per_mwh=1)],
        responses={"g": {"lag_s": 0.05}},
        contingency={"region": "a", "size_mw": size_mw},
        **{
            "regions": [{"name": "a", "damping_fraction_per_hz": 0}],
            "dispatch": {"scenarios": 1000},
            "security": {"nadir_limit_hz": 0.4},
        }
        | more,
    )


def test_none_exists_only_with_a_proof(tmp_path):
    with pytest.raises(
        testbed.NoScheduleError, match=r"schedule exists\. With all 100 MW .* 0\.05 Hz"
    ):
        testbed.dispatch_day(one_unit(100, 90), tmp_path / "s.nc")
    for other in ({"replay": {"response": "droop"}}, {"dispatch": {"dependence": "comonotone"}}):
        with pytest.raises(testbed.NoScheduleError, match="was found, though one may exist"):
            testbed.dispatch_day(one_unit(100, 90, **other), tmp_path / "s.nc")
    with pytest.raises(
        testbed.NoScheduleError, match=r"was found, though one may exist.* Try more"
    ):
        testbed.dispatch_day(one_unit(465), tmp_path / "s.nc")
    with pytest.raises(testbed.NoScheduleError, match=r"no feasible schedule exists\. 10\.0 MW"):
        testbed.dispatch_day(one_unit(510), tmp_path / "s.nc")


def test_a_margin_out_of_reach_is_cut_and_not_refused(tmp_path, caplog):
    # The step's CVaR is 30 + 2.063 * 5 MW. With 1 MW/Hz of damping it takes 49.9 MW. There are 51.
    windy = {
        "forecast_mw": [[50]],
        "renewables": [{"name": "w", "region": "a", "capacity_mw": 100}],
        "regions": [{"name": "a", "damping_fraction_per_hz": 0.002, "error_std_fraction": 0.1}],
    }
    verdict = testbed.run_day(one_unit(499, **windy), tmp_path / "r.nc", samples=20_000)
    assert 49.9 < xr.load_dataset(tmp_path / "r.nc").reserve_mw.item() <= 51
    assert "less than the usual margin" in caplog.text
    assert verdict.regions["a"].nadir_cvar_hz < 0.4


@pytest.mark.parametrize(("load_mw", "energy_mws"), [(200, 0), (190, 250), (150, 1000)])
def test_a_battery_needs_headroom_for_its_inertia(tmp_path, load_mw, energy_mws):
    """1,000 MW s give 40 MW at 1 Hz/s. The unit is full, so the battery serves the rest."""
    battery = {"name": "b", "region": "a", "power_mw": 100, "energy_mwh": 200, "inertia_s": 10}
    battery |= {"initial_energy_mwh": 200, "final_energy_mwh": 300 - load_mw}
    more = {
        "storage": [battery | {"discharge_efficiency": 1}],
        "security": {"rocof_limit_hz_per_s": 1},
    }
    testbed.dispatch_day(make_case([load_mw], [unit("A", 100, 10)], **more), tmp_path / "s.nc")
    found = xr.load_dataset(tmp_path / "s.nc").kinetic_energy_mws.item()
    assert found == pytest.approx(500 + energy_mws, abs=0.01)


def test_the_dispatcher_holds_that_headroom(tmp_path):
    """RoCoF needs 50 * 50 / 2 = 1,250 MW s. So the battery keeps 30 MW free, for 750 of them."""
    battery = {"name": "b", "region": "a", "power_mw": 100, "energy_mwh": 200, "inertia_s": 10}
    battery |= {"initial_energy_mwh": 100, "response": "g", "droop_fraction": 0.01}
    case = make_case(
        [20],
        [unit("A", 100, 10, response="g", droop_fraction=0.01, reserve_cost_per_mwh=9)],
        storage=[battery],
        responses={"g": {"lag_s": 0.01}},
        contingency={"region": "a", "size_mw": 50},
        regions=[{"name": "a", "damping_fraction_per_hz": 0}],
        security={"rocof_limit_hz_per_s": 1, "rocof_window_s": 0, "nadir_limit_hz": 0.25},
        dispatch={"gap": 0, "scenarios": 20},
    )
    assert testbed.run_day(case, tmp_path / "r.nc", samples=100).secure
    found = xr.load_dataset(tmp_path / "r.nc")
    assert found.storage_reserve_mw.item() == pytest.approx(70, abs=0.2)
    assert found.reserve_mw.item() == pytest.approx(30, abs=0.5)


def test_every_solve_is_bounded(monkeypatch, tmp_path):
    limits_s, solve = [], Solver.solve

    def watched(self, gap, time_limit_s, **more):
        limits_s.append(time_limit_s)
        return solve(self, gap, time_limit_s, **more)

    monkeypatch.setattr(Solver, "solve", watched)
    settings = {"dispatch.time_limit_s": 200, "security.rocof_limit_hz_per_s": 0.2}
    for changes in ({"dispatch.time_limit_s": 200}, settings):
        with suppress(testbed.NoScheduleError):
            testbed.dispatch_day(testbed.load_case("two-region", changes), tmp_path / "s.nc")
    assert len(limits_s) > 5 and max(limits_s) <= 200

    monkeypatch.setattr(Deadline, "left_s", -1e6)
    with pytest.raises(testbed.NoScheduleError, match=r"within 900 s\. Raise dispatch"):
        testbed.dispatch_day("two-region", tmp_path / "s.nc")
