"""Flows on AC ties follow from the injections, whatever exchange is scheduled or stated."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed.operation.flows import coefficients_mw_per_rad, routed_flows_mw
from tests.builders import make_case
from tests.builders import unit as plain_unit
from tests.operation.systems import case_of, dispatched, tie, unit, verified

pytestmark = pytest.mark.quick

LOADS = {"a_load_mw": 100, "b_load_mw": 400, "c_load_mw": 100}
UNITS = [unit("A", "a", 900, 10), unit("B", "b", 600, 90), unit("C", "c", 600, 90)]
OUTPUT, RESERVE = {"A": 400, "B": 100, "C": 100}, {"A": 50, "B": 50, "C": 50}
LOSS = {"region": "b", "size_mw": 10}


def ring(**direct):
    return [tie("a", "b", 2000, **direct), tie("a", "c"), tie("c", "b")]


@pytest.mark.parametrize("stated", [{}, {"a-b": 0, "a-c": 300, "c-b": 300}, {"a-b": -300}])
def test_a_ring_divides_by_its_coefficients(tmp_path, stated):
    """The direct tie has 2000 MW/rad against 500 for the other two in series."""
    case = case_of(tmp_path, LOADS, UNITS, ties=ring(emergency_rating_mw=200), contingency=LOSS)
    verdict, run = verified(case, OUTPUT | stated, RESERVE)
    assert run.initial_flow_mw.values[0] == pytest.approx([240, 60, 60])
    assert (verdict.verdict, verdict.insecure_periods[0].where) == ("not secure", "tie a-b")


def test_the_dispatcher_holds_a_rating_on_the_flow_that_the_ring_carries(tmp_path):
    ties = ring(emergency_rating_mw=120, limit_mw=50)
    verdict, run = dispatched(case_of(tmp_path, LOADS, UNITS, ties=ties, contingency=LOSS))
    a, b, _ = run.output_mw.values[0] - list(LOADS.values())
    carried_mw = 0.4 * (a - b)
    assert verdict.secure
    assert 105 < carried_mw <= 120
    assert run.initial_flow_mw.values[0, 0] == pytest.approx(carried_mw)
    assert abs(run.flow_mw.values[0, 0]) <= 50


def test_a_tie_that_trips_loses_its_own_flow_and_so_does_a_rule(tmp_path):
    more = {"losses": [{"name": "line", "trips": ["a-b"]}]}
    more["rules"] = [{"name": "cover", "regions": ["b"], "min_reserve_fraction": 1}]
    case = case_of(tmp_path, LOADS, UNITS, ties=ring(), **more)
    verdict, _ = verified(case, OUTPUT | {"a-b": 0, "a-c": 300, "c-b": 300}, RESERVE)
    assert verdict.tested_losses[0].size_mw == pytest.approx(240)
    assert verdict.breaches[0].largest == pytest.approx(240 - 50)


def test_a_what_if_routes_the_flow_of_a_lost_tie_over_the_rest(tmp_path):
    case = case_of(
        tmp_path, {n: [mw] * 2 for n, mw in LOADS.items()}, UNITS, ties=ring(), contingency=LOSS
    )
    verified(case, {name: [mw] * 2 for name, mw in OUTPUT.items()}, {"A": [50, 50]})
    (tmp_path / "s.toml").write_text('[[event]]\nkind = "trip_tie"\ntie = "a-b"\nslot = 0\n')
    testbed.replay_script(tmp_path / "run.nc", tmp_path / "s.toml", tmp_path / "w.nc")
    run = testbed.load_run(tmp_path / "w.nc")
    assert run.scripted_mw.values[0] == pytest.approx([-240, 240, 0])
    assert run.initial_flow_mw.values[1] == pytest.approx([0, 300, 300])


@given(st.integers(0, 10_000))
def test_flows_keep_both_of_kirchhoffs_laws(seed):
    draw, names = np.random.default_rng(seed), list("abcde")
    pairs = [(a, b) for a in names for b in names if a < b and draw.random() < 0.4] or [("a", "b")]
    case = make_case(
        draw.uniform(0, 500, (1, 5)),
        [plain_unit(name, 100, 1, region=name) for name in names],
        regions=[{"name": name} for name in names],
        ties=[tie(a, b, draw.choice([0, 300, 5000]).item()) for a, b in pairs],
    )
    coefficients, direct = coefficients_mw_per_rad(case, slice(1)), case.dc_links
    supply_mw, scheduled_mw = draw.uniform(0, 500, (1, 5)), draw.normal(0, 99, (1, len(pairs)))
    [flow_mw] = routed_flows_mw(case, coefficients, supply_mw, case.load_mw, scheduled_mw)
    assert flow_mw[direct] == pytest.approx(scheduled_mw[0, direct])
    apart_rad, lines = flow_mw[~direct] / coefficients[0, ~direct], case.tie_incidence[~direct]
    assert lines @ np.linalg.lstsq(lines, apart_rad)[0] == pytest.approx(apart_rad, abs=1e-7)
    served = (supply_mw - flow_mw @ case.tie_incidence)[0] / case.load_mw[0]
    assert np.abs((served - served[:, None]) * case.joined).max() < 1e-4


def test_a_stated_flow_tells_what_a_dc_link_beside_it_carries(tmp_path):
    ties = [tie("a", "b"), tie("a", "b", 0, name="link")]
    series, more = (
        {"a_load_mw": 100, "b_load_mw": 400},
        {"losses": [{"name": "pole", "trips": ["link"]}]},
    )
    case = case_of(tmp_path, series, UNITS[:2], ties=ties, **more)
    verdict, _ = verified(case, {"A": 400, "B": 100, "a-b": 50}, {"A": 50})
    assert (verdict.tested_losses[0].size_mw, verdict.breaches) == (250, ())
