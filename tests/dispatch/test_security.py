import copy

import numpy as np
import pytest

from testbed import InputError, NoScheduleError, load_case
from testbed.dispatch.audit import audit
from testbed.dispatch.day import believed_days, plan_day
from testbed.dynamics.simulator import simulate
from testbed.dynamics.system import System, availability
from testbed.network.coupling import stated_coupling
from testbed.surrogate.runtime import Prediction
from testbed.surrogate.store import find_surrogate
from testbed.uncertainty.sampling import case_errors
from tests.builders import make_case, unit


@pytest.fixture(scope="module")
def errors(small):
    return case_errors(small, None)


@pytest.fixture(scope="module")
def plan(small, errors):
    def dispatch(surrogate=None, **settings):
        case = load_case(
            "two-region", {key.replace("__", "."): value for key, value in settings.items()}
        )
        return plan_day(case, errors, surrogate or find_surrogate(small), 0)

    return dispatch


@pytest.fixture(scope="module")
def secure(plan):
    return plan()


def worst_cvars(case, errors, schedule):
    """The nadir's and the RoCoF's, over all of the dispatcher's scenarios, by plain sorting."""
    system, days = System(case), believed_days(case, errors, 0)
    chosen = np.split(system.inertia_and_reserve(schedule), [2], axis=1)
    support = system.support(np.arange(case.slots), *chosen)
    event_inputs = system.event_inputs(
        support,
        stated_coupling(case, np.arange(case.slots), np.arange(2)),
        availability(case.region_forecast_mw, days.error_mw),
        days.step_mw + case.contingency_mw,
    )
    found = simulate(system.events(event_inputs))
    return [
        -np.sort(values.reshape(4000, -1), axis=0)[:200].mean(axis=0).min()
        for values in (found.nadir_hz, found.rocof_hz_per_s)
    ]


def test_the_limits_hold_and_bind(small, errors, secure):
    nadir_hz, rocof = worst_cvars(small, errors, secure.schedule)
    assert 0.47 < nadir_hz < 0.5
    assert 0.64 < rocof < 0.7  # the sampling margin lies between
    assert (secure.status, secure.gap <= 0.005) == ("optimal", True)


def test_both_methods_and_both_solvers_agree(plan, secure):
    assert plan(dispatch__method="simulator").total_cost == pytest.approx(
        secure.total_cost, rel=0.005
    )
    assert plan(dispatch__solver="gurobi").total_cost == pytest.approx(secure.total_cost, rel=0.005)


def test_costs_rank_as_the_beliefs_do(plan, secure):
    lower = [
        plan(dispatch__security="none"),
        plan(dispatch__security="unified"),
        plan(dispatch__dependence="independent"),
    ]
    assert (
        max(p.total_cost for p in lower)
        < secure.total_cost
        < plan(dispatch__dependence="comonotone").total_cost
    )


def test_expensive_reserve_is_not_bought_for_an_early_cut(small, errors, plan, monkeypatch):
    settings = {"dispatch.method": "simulator", "dispatch.gap": 0.001} | {
        f"{kind}.{each.name}.reserve_cost_per_mwh": 20 * each.reserve_cost_per_mwh
        for kind in ("units", "storage", "renewables")
        for each in getattr(small.spec, kind)
    }
    found = plan(**settings)
    nadir_hz, rocof = worst_cvars(small, errors, found.schedule)
    assert (nadir_hz < 0.5, rocof < 0.7) == (True, True)
    monkeypatch.setattr("testbed.dispatch.cuts.frequency._COSTLY", np.inf)
    first_cuts_kept = plan(**settings)
    assert found.total_cost < first_cuts_kept.total_cost * (1 - first_cuts_kept.gap)


def test_a_lying_surrogate_cannot_make_a_schedule_insecure(small, errors, plan):
    class Optimist:
        def predict(self, event_inputs):
            nothing = np.zeros_like(event_inputs.disturbance_mw)
            return Prediction(nothing, nothing, None)

    nadir_hz, rocof = worst_cvars(small, errors, plan(Optimist()).schedule)
    assert (nadir_hz < 0.5, rocof < 0.7) == (True, True)


def test_a_time_limit_gives_a_secure_schedule_with_its_gap(small, errors, plan, secure):
    hurried = plan(dispatch__time_limit_s=0.001)
    assert hurried.status == "time_limit"
    assert hurried.total_cost * (1 - hurried.gap) <= secure.total_cost
    assert worst_cvars(small, errors, hurried.schedule)[0] < 0.5


def test_an_impossible_limit_is_named(plan):
    with pytest.raises(
        NoScheduleError,
        match=r"slot \d \(\d+:00\), region \w+: no secure schedule exists.* Hz too low",
    ):
        plan(security__nadir_limit_hz=0.15)


def _one_region(load_mw, **security):
    units = [
        unit(name, 200, price, 10, no_load=100, response="fast", reserve_cost_per_mwh=1)
        for name, price in zip("ABCD", (10, 20, 30, 40), strict=True)
    ]
    case = make_case(
        load_mw,
        units,
        responses={"fast": {"lag_s": 0.05}},
        contingency={"region": "a", "size_mw": 50},
        security=security,
        regions=[{"name": "a", "damping_fraction_per_hz": 0}],
        dispatch={"gap": 0, "scenarios": 20},
    )
    return plan_day(case, case_errors(case, None), None, 0)


@pytest.mark.quick
def test_closed_form_inertia_and_reserve():
    # RoCoF: 50 * 50 / (2 E) <= 0.5 needs E >= 2500, so three units of 1000 MW s. The response is
    # overdamped, so the nadir is the settled 50 / (2 R) <= 0.4, which needs R >= 62.5.
    found = _one_region(
        [100], nadir_limit_hz=0.4, rocof_limit_hz_per_s=0.5, rocof_window_s=0
    ).schedule
    assert found.committed.tolist() == [[True, True, True, False]]
    assert 62.5 <= found.reserve_mw.sum() <= 62.5 * 1.005


def test_load_that_leaves_no_room_for_reserve_is_named():
    with pytest.raises(
        NoScheduleError, match=r"slot 1 .*region a: .* 55 MW of reserve, the nadir is 0\.054"
    ):
        _one_region([100, 745], nadir_limit_hz=0.4)


def test_gurobis_free_licence_is_explained():
    case = make_case(
        [50] * 300,
        [unit("A", 100, 10), unit("B", 100, 20)],
        dispatch={"security": "none", "solver": "gurobi"},
    )
    with pytest.raises(
        InputError, match=r"Gurobi says: .Model too large.*2,000.*dispatch\.solver=highs"
    ):
        plan_day(case, None, None, 0)


@pytest.mark.parametrize(
    ("array", "at", "change", "rule"),
    [
        ("output_mw", (3, 0), 1, "the power balance"),
        ("output_mw", (3, 0), -390, "minimum output"),
        ("output_mw", (3, 0), -390, "the ramp"),
        ("reserve_mw", (3, 0), 400, "maximum output"),
        ("reserve_mw", (3, 0), 101, "the droop's cap on reserve"),
        ("reserve_mw", (3, 0), np.nan, "reserve of at least zero"),
        ("committed", (3, 0), None, "the minimum down time"),
        ("plant_output_mw", (3, 1), 300, "the forecast"),
        ("storage_output_mw", (3, 0), -200, "the power limit"),
        ("stored_mwh", (3, 0), 1, "the energy balance"),
        ("stored_mwh", (3, 0), -200, "energy behind reserve"),
        ("stored_mwh", (11, 0), 1, "the final energy"),
        ("flow_mw", (3, 0), 800, "the tie's limit"),
    ],
)
def test_the_auditor_finds_each_fault(small, secure, array, at, change, rule):
    assert audit(small, secure.schedule).breaches == ()
    schedule = copy.deepcopy(secure.schedule)
    values = getattr(schedule, array)
    values[at] = False if change is None else values[at] + change
    found = audit(small, schedule)
    assert rule in {breach.rule for breach in found.breaches}
