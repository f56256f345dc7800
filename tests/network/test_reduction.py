import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypower.case118 import case118
from pypower.ppoption import ppoption
from pypower.rundcpf import rundcpf
from pypower.runpf import runpf

import testbed
from testbed.network.grid import even_point, grid_of
from testbed.network.linearisation import Linearisations
from testbed.network.power_flow import Circuit
from tests.builders import chain, machine, network_case

# Kundur's two-area system as ANDES bundles it: from, to, R, X, B, and circuits in parallel.
KUNDUR = [
    (5, 6, 0.005, 0.05, 0.075, 2),
    (6, 7, 0.002, 0.02, 0.03, 2),
    (7, 8, 0.022, 0.22, 0.33, 3),
    (8, 9, 0.002, 0.02, 0.03, 2),
    (9, 10, 0.005, 0.05, 0.075, 2),
    *((a, b, 0.001, 0.012, 0, 1) for a, b in ((1, 5), (2, 6), (3, 9), (4, 10))),
]
SHEET = {
    "d_reactance_pu": 1.8,
    "q_reactance_pu": 1.7,
    "q_transient_reactance_pu": 0.55,
    "subtransient_reactance_pu": 0.25,
    "d_transient_s": 8,
    "d_subtransient_s": 0.03,
    "q_transient_s": 0.4,
    "q_subtransient_s": 0.05,
}


def quadrature_reactance(s):
    shorted = (1 + s * 0.4 * 0.55 / 1.7) * (1 + s * 0.05 * 0.25 / 0.55)
    return 1.7 * shorted / (1 + s * 0.4) / (1 + s * 0.05)


@pytest.mark.quick
def test_an_idle_chain_is_reactances_in_series(tmp_path):
    found = testbed.reduce_network(chain(tmp_path))
    left, right = 0.03 + 0.1, 0.02 + 0.06
    assert found.ties["a-b"].synchronizing_mw_per_rad == pytest.approx(100 / (left + right))
    assert found.ties["a-b"].damping_mw_per_hz == 0
    assert found.buses[2].shares["a"] == pytest.approx(right / (left + right))
    assert found.buses[2].loss_factor == pytest.approx(1)
    square = 2 * np.pi * 100 / (left + right) * (25 / 5000 + 25 / 2500)
    assert found.modes_hz == pytest.approx([np.sqrt(square) / (2 * np.pi)])


def test_a_regions_machines_move_apart(tmp_path):
    """They take power by inertia, a third and two thirds, each through its own reactance."""
    units = [machine(1, "a"), machine(2, "b", 500), machine(3, "b", 500, inertia_s=10)]
    found = testbed.reduce_network(chain(tmp_path, units=units))
    reactance = 0.03 + 0.1 + 0.06 / 9 + (0.02 + 0.06) * 4 / 9
    assert found.ties["a-b"].synchronizing_mw_per_rad == pytest.approx(100 / reactance)


def test_idle_windings_act_by_their_quadrature_reactance(tmp_path):
    units = [machine(1, "a", windings="w"), machine(3, "b", 500)]
    [tie] = testbed.reduce_network(
        chain(tmp_path, units=units, windings={"w": SHEET})
    ).ties.values()
    s = 1j * np.sqrt(2 * np.pi * 100 / 0.21 * (25 / 5000 + 25 / 2500))
    pull = 100 / (0.1 * quadrature_reactance(s) + 0.18)
    assert tie.synchronizing_mw_per_rad == pytest.approx(pull.real)
    assert tie.damping_mw_per_hz == pytest.approx(2 * np.pi * pull.imag / s.imag)
    assert tie.damping_mw_per_hz > 0


def test_each_swing_meets_the_windings_at_its_own_frequency(tmp_path):
    """Two alike machines swing quickly against each other, and slowly against a far one."""
    case = network_case(
        tmp_path,
        buses={1: ("a", 0, 0), 2: ("b", 0, 0), 3: ("c", 0, 0), 4: ("c", 0, 0)},
        made_mw={1: 0},
        branches=[(1, 3, 0, 0.01, 0), (2, 3, 0, 0.01, 0), (3, 4, 0, 1, 0)],
        units=[machine(1, "a", windings="w"), machine(2, "b", windings="w"), machine(4, "c")],
        windings={"w": SHEET},
    )
    ties = testbed.reduce_network(case).ties
    s = 1j * np.sqrt(2 * np.pi * 100 / 0.04 * 25 / 5000)
    pull = 100 / (0.1 * quadrature_reactance(s) + 0.01)
    found = 2 * ties["a-b"].damping_mw_per_hz + ties["a-c"].damping_mw_per_hz
    assert found == pytest.approx(2 * np.pi * pull.imag / s.imag)


def test_the_loss_factor_is_the_slope_of_the_losses(tmp_path):
    """One stiff machine feeds a load over a resistance alone, where P = V (1 - V) / R."""
    case = network_case(
        tmp_path,
        buses={1: ("a", 0, 0), 2: ("a", 100, 0)},
        made_mw={1: 100},
        branches=[(1, 2, 0.05, 1e-4, 0)],
        units=[machine(1, "a", transient_reactance_pu=1e-4)],
    )
    found = testbed.reduce_network(case).buses[2].loss_factor
    assert found == pytest.approx(1 / np.sqrt(1 - 4 * 0.05), rel=1e-4)


def test_a_plant_holds_its_voltage_through_the_step(tmp_path):
    """With both ends at 1 per unit, the line's two powers follow from its angle alone."""
    case = network_case(
        tmp_path,
        buses={1: ("a", 0, 0), 2: ("a", 300, 0)},
        made_mw={1: 300, 2: 0},
        branches=[(1, 2, 0.02, 0.1, 0)],
        series={"a_load_mw": [300], "pv_mw": [0]},
        units=[machine(1, "a", transient_reactance_pu=1e-4)],
        renewables=[{"name": "pv", "region": "a", "bus": 2, "capacity_mw": 10}],
    )
    size, turn = abs(0.02 + 0.1j), np.arctan2(0.02, 0.1)
    angle = np.arcsin(3 * size + np.sin(turn)) - turn
    expected = np.cos(angle - turn) / np.cos(angle + turn)
    assert testbed.reduce_network(case).buses[2].loss_factor == pytest.approx(expected, rel=1e-3)


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore")  # PYPOWER leans on deprecated NumPy
def test_the_power_flow_agrees_with_pypower():
    solved, _ = runpf(case118(), ppoption(VERBOSE=0, OUT_ALL=0))
    grid = grid_of(testbed.load_case("ieee118"))
    bus, gen = grid.network.bus, grid.network.gen
    made = np.bincount(gen[:, 0].astype(int) - 1, gen[:, 1], 118)
    injection = (made - bus[:, 2] - 1j * bus[:, 3]) / 100
    voltage = grid.circuit(np.ones(3)).solve(injection, grid.held, 1.0 * (bus[:, 1] == 3))
    assert abs(voltage) == pytest.approx(solved["bus"][:, 7], abs=1e-5)
    angle = solved["bus"][:, 8] - solved["bus"][0, 8]
    assert np.angle(voltage, deg=True) == pytest.approx(angle, abs=1e-3)


@pytest.fixture
def kundur(tmp_path):
    loads = {7: (1159, -73.5), 8: (1575, -89.9)}
    return network_case(
        tmp_path,
        buses={
            bus: ("R1" if bus in (1, 2, 5, 6, 7) else "R2", *loads.get(bus, (0, 0)))
            for bus in range(1, 11)
        },
        made_mw={1: 726.8, 2: 700, 3: 700, 4: 700},
        branches=[row[:5] for row in KUNDUR for _ in range(row[5])],
        units=[
            machine(bus, region, 900, inertia_s=inertia_s, windings="w")
            for buses, region, inertia_s in (((1, 2), "R1", 6.5), ((3, 4), "R2", 6.175))
            for bus in buses
        ],
        windings={"w": SHEET},
        nominal_hz=60,
    )


def test_kundur_against_stored_andes_results(kundur, public_data):
    found = testbed.reduce_network(kundur)
    assert found.modes_hz[0] == pytest.approx(0.6724, rel=0.08)
    tie = found.ties["R1-R2"].model_dump(exclude={"start", "end"}) | {"from": "R1", "to": "R2"}
    governor = {"gain_mw_per_hz": 600, "up_mw": 1e4, "down_mw": 700}
    governor |= {"lag_s": 0.49, "lead_s": 2.1, "reheat_s": 7}
    for _, row in pd.read_csv(public_data / "full-order/kundur_full/events.csv").iterrows():
        step = found.buses[row.bus]
        regions = [
            {
                "name": name,
                "kinetic_energy_mws": energy,
                "disturbance_mw": row.step_MW * step.loss_factor * step.shares[name],
            }
            for name, energy in found.kinetic_energy_mws.items()
        ]
        responders = [governor | {"region": name} for name in step.shares]
        event = testbed.Event(nominal_hz=60, regions=regions, ties=[tie], responders=responders)
        for name, ours in testbed.simulate_event(event).regions.items():
            assert ours.nadir_hz == pytest.approx(row[f"nadir_{name}_Hz"], rel=0.09)
            assert ours.rocof_hz_per_s == pytest.approx(row[f"rocof500_{name}_Hz_per_s"], rel=0.2)


@given(st.floats(0.1, 1), st.floats(0.1, 1), st.floats(0.1, 1), st.floats(0.1, 1))
def test_rescaling_an_anchor_is_exact_for_alike_machines(tmp_path_factory, a, b, c, d):
    case = chain(tmp_path_factory.mktemp("chain"))
    linearisations = Linearisations(case, np.array([0, 0]))
    for index, online in enumerate(([a, b], [c, d])):
        linearisations.move(index, even_point(case, 0, np.array(online)))
    rescaled = linearisations.coupling(np.array([0]), np.array([[5000 * c, 2500 * d]]))
    for near, exact in zip(rescaled, linearisations.coupling(np.array([1])), strict=True):
        assert near == pytest.approx(exact, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"units": [machine(1, "a"), machine(9, "b")]}, r"units.G9.bus is 9, which is no bus"),
        ({"units": [machine(1, "a"), machine(1, "b", name="x")]}, "puts its bus 1 in 'a'"),
        ({"units": [machine(1, "a"), machine(3, "b", windings="v")]}, "'v', which is not defined"),
        (
            {"physics": {"ties": "stated"}, "ties": [{"from": "a", "to": "b", "limit_mw": 1}]},
            "is missing. State it",
        ),
        (
            {
                "units": [machine(1, "a"), machine(3, "b", windings="w", transient_reactance_pu=2)],
                "windings": {"w": SHEET},
            },
            "the reactance must fall",
        ),
    ],
)
def test_a_case_that_does_not_fit_its_network(tmp_path, change, message):
    with pytest.raises(testbed.InputError, match=message):
        chain(tmp_path, **change)


def test_the_command(command):
    status, output, _ = command("reduce", "ieee118")
    assert (status, "R1-R3" in output) == (0, True)
    status, _, message = command("reduce", "two-region")
    assert (status, "needs a [network]" in message) == (2, True)


def test_a_region_that_falls_apart_is_refused(tmp_path):
    case = network_case(
        tmp_path,
        buses={1: ("a", 0, 0), 2: ("b", 0, 0), 3: ("a", 0, 0)},
        made_mw={1: 0},
        branches=[(1, 2, 0, 0.1, 0)],
        units=[machine(1, "a"), machine(2, "b"), machine(3, "a")],
    )
    with pytest.raises(testbed.InputError, match="buses 1 and 3, so region a has no one frequency"):
        testbed.reduce_network(case)


@pytest.mark.filterwarnings("ignore")  # PYPOWER leans on deprecated NumPy
def test_lossless_flows_agree_with_pypower_under_a_phase_shift():
    data, network = case118(), testbed.load_case("ieee118").network
    data["branch"][53, 9] = network.branch[53, 9] = 10
    solved, _ = rundcpf(data, ppoption(VERBOSE=0, OUT_ALL=0))
    made_mw = np.bincount(solved["gen"][:, 0].astype(int) - 1, solved["gen"][:, 1], 118)
    found = Circuit(network, np.ones(186)).branch_flows_mw(made_mw - solved["bus"][:, 2])
    assert found == pytest.approx(solved["branch"][:, 13], abs=1e-6)
