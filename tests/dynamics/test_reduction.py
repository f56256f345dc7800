import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pypower.case118 import case118
from pypower.ppoption import ppoption
from pypower.runpf import runpf

import testbed
from testbed.dispatch.day import built_in_method
from testbed.dynamics.anchors import Anchors, even_point
from testbed.dynamics.grid import grid_of
from testbed.record.reading import open_run
from tests.builders import network_case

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


def machine(bus, region, rating=1000, **more):
    curve = [[0, 0], [rating, 10 * bus * rating]]
    place = {"name": f"G{bus}", "region": region, "bus": bus}
    return place | {"max_output_mw": rating, "inertia_s": 5, "cost_curve": curve} | more


def chain(folder, resistance=0.0, load_mw=0.0, **more):
    """A machine at each end, and the load in the middle bus, which belongs to region b."""
    return network_case(
        folder,
        buses={1: ("a", 0, 0), 2: ("b", load_mw, 0), 3: ("b", 0, 0)},
        made_mw={1: load_mw / 2, 3: load_mw / 2},
        branches=[(1, 2, resistance, 0.1, 0), (2, 3, resistance, 0.02, 0)],
        **{"units": [machine(1, "a"), machine(3, "b", 500)]} | more,
    )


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
    anchors = Anchors(case, np.array([0, 0]))
    for index, online in enumerate(([a, b], [c, d])):
        anchors.move(index, even_point(case, 0, np.array(online)))
    rescaled = anchors.links(np.array([0]), np.array([[5000 * c, 2500 * d]]))
    for near, exact in zip(rescaled, anchors.links(np.array([1])), strict=True):
        assert near == pytest.approx(exact, rel=1e-5, abs=1e-7)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Region b's second unit is dear, so it runs in the second slot alone."""
    folder = tmp_path_factory.mktemp("run")
    held = {"response": "g", "reserve_cost_per_mwh": 1, "min_output_mw": 5}
    units = [machine(1, "a", **held), machine(2, "b", 20, **held), machine(3, "b", 500, **held)]
    case = chain(
        folder / "case",
        load_mw=100,
        series={"a_load_mw": [0, 0], "b_load_mw": [40, 100]},
        units=[units[0], units[1] | {"must_run": True}, units[2]],
        ties=[{"from": "a", "to": "b", "limit_mw": 60, "emergency_rating_mw": 200}],
        responses={"g": {"lag_s": 0.5}},
        contingency={"region": "b", "size_mw": 10, "bus": 2},
    )
    testbed.run_day(case, folder / "run.nc", samples=200)
    shutil.rmtree(folder / "case")  # the run file must hold the network
    return folder / "run.nc"


def test_the_reduction_follows_the_commitment(run):
    found = xr.load_dataset(run)
    assert found.committed.sel(unit="G3").values.tolist() == [0, 1]
    alone = 0.03 + 0.1 + 1.5
    assert found.synchronizing_mw_per_rad[0, 0] == pytest.approx(100 / alone, rel=0.1)
    assert found.synchronizing_mw_per_rad[1, 0] == pytest.approx(100 / 0.21, rel=0.05)
    assert found.felt_contingency_mw[0].values == pytest.approx([9.2, 0.8], abs=0.1)
    assert (found.disturbance_mw == found.felt_contingency_mw.astype("f4")).all()


def test_the_dispatcher_and_the_replay_agree(run, tmp_path):
    problems = []
    with open_run(run) as file:
        case, schedule = file.case, file.study.plan.schedule
    testbed.dispatch_day(
        case, tmp_path / "s.nc", method=lambda p: problems.append(p) or built_in_method(p)
    )
    system, found = problems[0].system, xr.load_dataset(run)
    support = [schedule.committed @ system.unit_mws, schedule.all_reserve_mw @ system.pooling]
    depth_hz = -np.minimum(found.nadir_hz, found.settled_hz)[0].values
    believed_hz = 0.5 * problems[0].usage([0, 1], np.hstack(support))[:, 0]
    assert believed_hz == pytest.approx(depth_hz, abs=1e-5)
    assert 0.49 < depth_hz.max() <= 0.5


def test_flows_count_what_crosses_at_once(run):
    """In the end the tie carries all that region a gives, however the step is shared."""
    event = testbed.export_event(run, 0, 0)
    result, logged = testbed.simulate_event(event), xr.load_dataset(run).isel(sample=0, slot=0)
    [own] = (responder for responder in event.responders if responder.region == "a")
    given_mw = -own.gain_mw_per_hz * result.regions["a"].settled_hz
    assert given_mw > 5
    assert result.ties[0].settled_flow_mw == pytest.approx(given_mw, abs=0.01)
    assert logged.settled_flow_mw.item() == pytest.approx(given_mw, abs=0.01)
    assert logged.peak_flow_mw.item() == result.ties[0].peak_flow_mw > given_mw


def test_an_island_takes_its_whole_step(run, tmp_path):
    (tmp_path / "s.toml").write_text('[[event]]\nslot = 1\nkind = "trip_tie"\ntie = "a-b"\n')
    testbed.replay_script(run, tmp_path / "s.toml", tmp_path / "out.nc", samples=1)
    found = xr.load_dataset(tmp_path / "out.nc").isel(sample=0, slot=1)
    assert found.scripted_mw.values == pytest.approx([-60, 60], abs=0.01)
    assert found.disturbance_mw.values == pytest.approx([-60, 70], abs=0.01)
    assert (found.synchronizing_mw_per_rad.item(), found.peak_flow_mw.item()) == (0, 0)
    assert found.settled_hz[0] > 0 > found.settled_hz[1]


def test_a_tripped_unit_is_felt_from_its_bus(run, tmp_path):
    (tmp_path / "s.toml").write_text(
        'contingency = false\n[[event]]\nslot = 1\nkind = "trip_unit"\nunit = "G3"\n'
    )
    testbed.replay_script(run, tmp_path / "s.toml", tmp_path / "out.nc", samples=1)
    found = xr.load_dataset(tmp_path / "out.nc").isel(sample=0, slot=1)
    shares = found.disturbance_mw / found.scripted_mw.sum()
    assert shares.values == pytest.approx([1.5 / 1.63, 0.13 / 1.63], abs=0.02)


@pytest.mark.parametrize("name", ["run", "secure_run"])
def test_the_margin_enlarges_every_step(request, name, tmp_path):
    path, found = request.getfixturevalue(name), []
    for margin in (0, 0.25):
        settings = {"security.model_margin_fraction": margin}
        verdict = testbed.run_campaign(path, tmp_path / "c.nc", samples=200, settings=settings)
        found.append(xr.load_dataset(tmp_path / "c.nc").disturbance_mw.values)
    assert found[1] == pytest.approx(1.25 * found[0], abs=1e-4)
    assert verdict.verdict == "not secure"
    assert any("25% larger" in note for note in verdict.notes)


def test_without_a_power_flow_a_lighter_loading_stands_in(tmp_path):
    far = {"series": {"a_load_mw": [0], "b_load_mw": [900]}, "dispatch": {"security": "none"}}
    ties = [{"from": "a", "to": "b", "limit_mw": 900}]
    case = chain(tmp_path, resistance=0.2, load_mw=100, ties=ties, **far)
    verdict = testbed.run_day(case, tmp_path / "r.nc", samples=1)
    assert any("no sound power flow" in note for note in verdict.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"units": [machine(1, "a"), machine(9, "b")]}, r"units\[1\].bus is 9, which is no bus"),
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


def triangle(folder, lines=((1, 2), (2, 3), (1, 3)), rating_mw=None, **more):
    """Equal lines, and a supplies all of c's 90 MW. Only a holds reserve."""
    names = {1: "a", 2: "b", 3: "c"}
    rated = {"limit_mw": 200} | ({"emergency_rating_mw": rating_mw} if rating_mw else {})
    units = [machine(bus, name, must_run=True) for bus, name in names.items()]
    return network_case(
        folder,
        buses={bus: (name, 90 * (bus == 3), 0) for bus, name in names.items()},
        made_mw={1: 90, 2: 0, 3: 0},
        branches=[(*line, 0, 0.05, 0) for line in lines],
        series={"a_load_mw": [0], "b_load_mw": [0], "c_load_mw": [90]},
        **{
            "units": [units[0] | {"response": "g", "reserve_cost_per_mwh": 1}, *units[1:]],
            "regions": [{"name": name, "damping_fraction_per_hz": 0} for name in "abc"],
            "ties": [{"from": names[a], "to": names[b]} | rated for a, b in lines],
            "responses": {"g": {"lag_s": 0.5}},
            "contingency": {"region": "c", "size_mw": 30, "bus": 3},
        }
        | more,
    )


def test_ratings_hold_on_the_lines_of_a_chain(tmp_path):
    """The reduction ties a to c directly, but all that c lacks must pass through b."""
    case = triangle(tmp_path, ((1, 2), (2, 3)), rating_mw=100)
    assert testbed.run_day(case, tmp_path / "r.nc", samples=200).secure
    found = xr.load_dataset(tmp_path / "r.nc").isel(slot=0, sample=0)
    assert found.tie.values.tolist() == ["a-b", "b-c", "a-c"]
    assert found.synchronizing_mw_per_rad[2] > 100
    assert found.settled_flow_mw.values == pytest.approx([30, 30, 0], abs=0.01)
    assert found.initial_flow_mw.values == pytest.approx([70, 70, 0], abs=0.3)
    assert found.peak_flow_mw[2] == 0 < 30 < found.peak_flow_mw[1]
    assert (
        testbed.simulate_event(testbed.export_event(tmp_path / "r.nc", 0, 0)).ties[2].peak_flow_mw
        == 0
    )
    (tmp_path / "s.toml").write_text('[[event]]\nslot = 0\nkind = "trip_tie"\ntie = "a-c"\n')
    with pytest.raises(testbed.InputError, match="no line of the network joins a and c"):
        testbed.replay_script(tmp_path / "r.nc", tmp_path / "s.toml", tmp_path / "out.nc")


def test_a_lost_line_of_a_mesh(tmp_path):
    """It carried two thirds, whatever was scheduled. The rest of the mesh takes that over."""
    testbed.run_day(triangle(tmp_path, rating_mw=500), tmp_path / "r.nc", samples=1)
    before = xr.load_dataset(tmp_path / "r.nc")
    assert before.initial_flow_mw[0].values == pytest.approx([30, 30, 60])
    (tmp_path / "s.toml").write_text(
        'contingency = false\n[[event]]\nslot = 0\nkind = "trip_tie"\ntie = "a-c"\n'
    )
    testbed.replay_script(tmp_path / "r.nc", tmp_path / "s.toml", tmp_path / "out.nc")
    found = xr.load_dataset(tmp_path / "out.nc").isel(slot=0, sample=0)
    assert found.scripted_mw.values == pytest.approx([-60, 0, 60])
    assert (found.initial_flow_mw + found.settled_flow_mw).values == pytest.approx(
        [90, 90, 0], abs=0.01
    )
    built = testbed.reduce_network(triangle(tmp_path / "chain", ((1, 2), (2, 3)))).ties
    expected = [built[name].synchronizing_mw_per_rad for name in found.tie.values]
    assert found.synchronizing_mw_per_rad.values == pytest.approx(expected, rel=1e-3)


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


def test_a_stored_contingency_moves_with_its_settings(run, tmp_path):
    def felt_mw(settings):
        testbed.run_campaign(run, tmp_path / "c.nc", samples=1, settings=settings)
        return xr.load_dataset(tmp_path / "c.nc").felt_contingency_mw[1].values

    at_2, at_3, in_a = map(felt_mw, ({}, {"contingency.bus": 3}, {"contingency.region": "a"}))
    assert at_3[0] < at_2[0] < 5 < in_a[0]
    with pytest.raises(testbed.InputError, match="puts its bus 1 in 'a'"):
        felt_mw({"contingency.bus": 1})


def test_a_lost_unit_is_never_felt_as_less_than_it_delivered(tmp_path):
    case = network_case(
        tmp_path,
        buses={1: ("a", 0, 0), 2: ("a", 600, 0)},
        made_mw={1: 0, 2: 0},
        branches=[(1, 2, 0.01, 0.02, 0)],
        series={"a_load_mw": [600]},
        units=[machine(1, "a", 500), machine(2, "a", 5000)],
        contingency={"region": "a", "unit": "G1"},
        dispatch={"security": "none"},
    )
    testbed.dispatch_day(case, tmp_path / "s.nc")
    assert 475 < xr.load_dataset(tmp_path / "s.nc").felt_contingency_mw.item() < 505
