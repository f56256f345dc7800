import shutil

import numpy as np
import pytest
import xarray as xr

import testbed
from testbed.dispatch.day import built_in_method
from testbed.record.reading import open_run
from tests.builders import chain, machine, network_case


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Region b's second unit is expensive, so it runs in the second slot alone."""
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


@pytest.mark.quick
def test_the_dispatcher_and_the_replay_agree(run, tmp_path):
    problems = []
    with open_run(run) as file:
        case, schedule = file.case, file.dispatched.plan.schedule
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
    notes = testbed.replay_script(run, tmp_path / "s.toml", tmp_path / "out.nc", samples=1).notes
    found = xr.load_dataset(tmp_path / "out.nc").isel(sample=0, slot=1)
    assert f"rose, by up to {found.zenith_hz.max():.2f} Hz" in notes[-2]
    assert "means collapse" in notes[-1]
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
        verdict = testbed.run_campaign(path, tmp_path / "c.nc", samples=1000, settings=settings)
        found.append(xr.load_dataset(tmp_path / "c.nc").disturbance_mw.values)
    assert found[1] == pytest.approx(1.25 * found[0], abs=1e-4)
    assert verdict.verdict == "not secure"
    assert any("25% larger" in note for note in verdict.notes)


def test_a_slot_without_a_power_flow_is_not_secure(tmp_path, caplog):
    far = {"series": {"a_load_mw": [0], "b_load_mw": [900]}, "dispatch": {"security": "none"}}
    ties = [{"from": "a", "to": "b", "limit_mw": 900}]
    case = chain(tmp_path, resistance=0.2, load_mw=100, ties=ties, **far)
    verdict = testbed.run_day(case, tmp_path / "r.nc", samples=100)
    assert (verdict.verdict, verdict.insecure_slots) == ("not secure", (0,))
    assert verdict.reason.startswith("The network has no sound power flow in 1 of 1 slots. This")
    assert "Check that its impedances are per unit" in caplog.text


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


@pytest.mark.parametrize("rating", [{}, {"emergency_rating_mw": 900}])
def test_a_redispatch_ends_where_losses_put_security_out_of_reach(tmp_path, rating):
    held = {"response": "g", "reserve_cost_per_mwh": 1}
    case = network_case(
        tmp_path,
        buses={1: ("a", 0, 0), 2: ("b", 100, 0)},
        made_mw={1: 100},
        branches=[(1, 2, 0.02, 0.06, 0)],
        series={"a_load_mw": [0, 0], "b_load_mw": [400, 400]},
        responses={"g": {"lag_s": 0.5}},
        units=[
            machine(1, "a", 500, **held),
            machine(2, "b", 1500, **held),
            machine(2, "b", 100, name="small", **held),
        ],
        ties=[{"from": "a", "to": "b", "limit_mw": 400} | rating],
        contingency={"region": "b", "size_mw": 100},
        dispatch={"scenarios": 20},
    )
    testbed.dispatch_day(case, tmp_path / "s.nc")
    (tmp_path / "s.toml").write_text(
        '[[event]]\nslot = 0\nkind = "trip_unit"\nunit = "G2"\n[redispatch]\ndelay_minutes = 0\n'
    )
    found = testbed.replay_script(
        tmp_path / "s.nc", tmp_path / "s.toml", tmp_path / "o.nc", samples=100
    )
    assert (found.verdict, found.insecure_slots, found.unserved_mwh) == ("not secure", (0, 1), 0)


def test_an_overload_counts_though_the_contingency_relieves_it(tmp_path):
    """Only c holds reserve, so a loss in a lowers the flow from a to c."""
    units = [machine(bus, name, must_run=True) for bus, name in zip((1, 2, 3), "abc", strict=True)]
    units[2] |= {"response": "g", "reserve_cost_per_mwh": 1}
    loss = {"region": "a", "size_mw": 30}
    case = triangle(tmp_path, ((1, 2), (2, 3)), units=units, contingency=loss)
    assert testbed.run_day(case, tmp_path / "r.nc", samples=200).secure
    rated = {"security.emergency_rating_fraction": 0.4}
    found = testbed.run_campaign(tmp_path / "r.nc", tmp_path / "c.nc", samples=200, settings=rated)
    assert (found.secure, found.ties["a-b"].loading_cvar) == (False, pytest.approx(90 / 80))
    assert testbed.run_day(
        testbed.load_case(tmp_path, rated), tmp_path / "r.nc", samples=200
    ).secure


def test_a_tie_needs_a_line(tmp_path):
    with pytest.raises(testbed.InputError, match="no line of the network joins a and c"):
        triangle(tmp_path, ((1, 2), (2, 3)), ties=[{"from": "a", "to": "c", "limit_mw": 50}])
