import json

import numpy as np
import pytest

import testbed
from testbed.network.grid import even_point
from testbed.network.reduction import reduce_at
from testbed.network.tripping import trip
from tests.builders import machine, network_case
from tests.importers.psse_files import imported
from validation.psse.__main__ import errors


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("psse"))[0]


@pytest.mark.quick
def test_a_trip_takes_its_output_and_inertia_and_governors_follow_their_droop(system, tmp_path):
    result = testbed.disturb_case(system, "4-W", out=tmp_path / "event.json")
    gain, damping = (600 + 1.15 * 400) / 0.05 / 50, (1.5 * 600 + 0.5 * 0.6 * 400) / 50
    assert (result.lost_mw, result.has_no_power_flow) == (20, False)
    assert result.loss_factor == pytest.approx(1, abs=0.01)
    settled_hz = -20 * result.loss_factor / (gain + damping)
    assert result.regions["area1"].settled_hz == pytest.approx(settled_hz, rel=1e-3)
    assert testbed.simulate_event(tmp_path / "event.json").regions == result.regions

    testbed.disturb_case(system, ["1-G2"], out=tmp_path / "event.json")
    event = json.loads((tmp_path / "event.json").read_text())
    assert [region["kinetic_energy_mws"] for region in event["regions"]] == [3000, 1200]
    assert event["responders"][1]["up_mw"] == pytest.approx(414 - 230)


def test_the_swing_bus_balances_the_file(system):
    """The file makes 600 MW for 594.04 MW of load and a shunt of about 1.5 MW."""
    assert testbed.disturb_case(system, "1-G2").lost_mw == pytest.approx(50 - 4.4 / 6, abs=0.05)


def test_lost_load_raises_frequency(system, command):
    status, out, _ = command("disturb", system.source, "--bus", 2, "--step-mw", -30, "--json")
    result = json.loads(out)
    assert (status, result["lost_mw"]) == (0, -30)
    assert result["regions"]["area2"]["settled_hz"] == pytest.approx(30 / 444.4, rel=0.01)


def test_products_are_sized_by_droop_and_headroom(tmp_path):
    responses = {
        "ramp": {"lag_s": 0.1, "ramp_s": 10},
        "curve": {"lag_s": 0.1, "curve": [[0.25, 1]]},
        "block": {"trigger_hz": 0.1},
    }
    units = [machine(1, "a", name=name, response=name) for name in responses]
    units[2] |= {"filed_output_mw": 990}
    buses = {1: ("a", 0, 0), 2: ("a", 1500, 0)}
    case = network_case(
        tmp_path, buses, {1: 1500}, [(1, 2, 0, 0.001, 0)], units=units, responses=responses
    )
    testbed.disturb_case(case, bus=2, step_mw=50, out=tmp_path / "event.json")
    event = json.loads((tmp_path / "event.json").read_text())
    ramp, curve = event["responders"]
    assert (ramp["up_mw"], ramp["rate_up_mw_per_s"]) == pytest.approx((745, 20), abs=0.01)
    assert curve["up_mw"] == pytest.approx(100)
    assert [block["size_mw"] for block in event["blocks"]] == pytest.approx([10, 40], abs=0.01)


def weak_end(folder, load_mw):
    """Over 0.2 pu, at most 250 MW reach a bus that has no voltage support of its own."""
    return network_case(
        folder,
        buses={1: ("a", 0, 0), 2: ("a", load_mw, 0)},
        made_mw={1: load_mw - 50, 2: 50},
        branches=[(1, 2, 0, 0.2, 0)],
        units=[machine(1, "a", 5000), machine(2, "a", 100)],
        series={"a_load_mw": [load_mw]},
    )


@pytest.mark.parametrize(("load_mw", "collapses"), [(240, False), (260, True)])
def test_a_trip_past_the_nose_is_flagged(tmp_path, command, load_mw, collapses):
    case = weak_end(tmp_path / "case", load_mw)
    result = testbed.disturb_case(case, "G2")
    assert (result.has_no_power_flow, result.loss_factor is None) == (collapses, collapses)
    assert ("NOT SOUND" in command("disturb", "case", "--trip", "G2")[1]) == collapses

    point, none = even_point(case, 0, np.ones(2)), np.zeros(0, bool)
    after = trip(case, point, np.array([False, True]), none, np.zeros(1), None).point
    assert reduce_at(case, after).has_no_power_flow == collapses


def test_only_the_place_of_the_event_needs_a_sane_loss_factor(tmp_path):
    """Load at the end of a lossy spur saves more than half of itself in losses."""
    case = network_case(
        tmp_path,
        buses={1: ("a", 0, 0), 2: ("a", 500, 0), 3: ("a", 0, 0)},
        made_mw={1: 400, 3: 150},
        branches=[(1, 2, 0, 0.01, 0), (2, 3, 0.5, 0.5, 0)],
        units=[machine(1, "a", 50000), machine(3, "a", 200)],
    )
    near, far = (testbed.disturb_case(case, bus=bus, step_mw=1) for bus in (2, 3))
    assert near.loss_factor == pytest.approx(1, abs=0.01)
    assert far.has_no_power_flow


def test_the_largest_trip_of_the_bundled_network_is_sound():
    result = testbed.disturb_case("ieee118", "G89")
    assert (result.lost_mw, result.has_no_power_flow) == (607, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give --trip"),
        ({"bus": 2}, "together"),
        ({"trips": "1-g2"}, "Did you mean '1-G2'"),
        ({"trips": ["4-1", "4-1"]}, "twice"),
        ({"trips": ["1-1", "1-G2", "4-1"]}, "nothing with inertia"),
        ({"bus": 6, "step_mw": 1}, "no bus in service"),
        ({"bus": 2, "step_mw": float("nan")}, "--step-mw is nan"),
    ],
)
def test_refusals(system, arguments, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.disturb_case(system, **arguments)


def test_it_needs_a_network(small):
    with pytest.raises(testbed.InputError, match=r"needs a \[network\]"):
        testbed.disturb_case(small, small.spec.units[0].name)


@pytest.mark.parametrize("name", ["kundur/hydro", "ieee39/mixed"])
def test_it_agrees_with_a_full_order_simulator(public_data, name):
    found = errors(public_data / "psse" / name)
    assert found["extreme"].abs().max() < 5.5
    assert found["rocof"].abs().max() < 25
    assert not found["flagged"].any()
