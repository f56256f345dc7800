"""Every credible loss, from the case to the report."""

import json

import numpy as np
import pytest
import xarray as xr

import testbed
from testbed.case.model import Case
from tests.builders import chain, machine, make_case, unit
from validation.commitment.brute_force import GAP, brute_force_cost, our_cost, random_system

GOVERNED = {"response": "g", "droop_fraction": 0.02, "reserve_cost_per_mwh": 2, "inertia_s": 10}
PLAIN = {
    "responses": {"g": {"lag_s": 0.05}},
    "regions": [{"name": "a", "damping_fraction_per_hz": 0}],
    "dispatch": {"gap": 0, "scenarios": 20},
    "contingency": None,
}


def three_units(load_mw, security=None, **more):
    """Overdamped and without errors, so a step P needs 1.25 P of the reserve that is left."""
    units = [
        unit(name, 200, price, **GOVERNED) for name, price in zip("ABC", (10, 50, 90), strict=True)
    ]
    limits = {"nadir_limit_hz": 0.4, "rocof_limit_hz_per_s": 5} | (security or {})
    return make_case(load_mw, **PLAIN | {"units": units, "security": limits} | more)


def run(case, tmp_path, **more):
    verdict = testbed.run_day(case, tmp_path / "r.nc", **{"samples": 100} | more)
    return verdict, xr.load_dataset(tmp_path / "r.nc")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The case that `init` writes, with a loss of demand and a zenith limit, for three hours."""
    folder = tmp_path_factory.mktemp("example")
    testbed.init_case(folder)
    settings = {
        "day.end": "2025-06-02T09:00Z",
        "security.zenith_limit_hz": 0.6,
        "losses": [{"name": "smelter", "region": "south", "size_mw": -130}],
    }
    return testbed.run_day(testbed.load_case(folder, settings), folder / "r.nc"), folder / "r.nc"


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_cost_is_brute_forces(seed):
    system = random_system(seed)
    assert our_cost(*system) == pytest.approx(brute_force_cost(*system), rel=GAP)


def test_the_cheapest_unit_is_held_back_to_what_the_others_can_cover(tmp_path):
    verdict, found = run(three_units([200], {"losses": "n-1"}), tmp_path)
    assert verdict.secure
    assert found.output_mw.values[0] == pytest.approx([160, 40, 0], abs=0.5)
    assert found.loss_mw.sel(loss=["A", "B"]).values[0] == pytest.approx([160, 40], abs=0.5)
    assert (verdict.binding_losses, verdict.worst_slot.loss) == (("A",), "A")
    assert found.loss[found.worst_loss[0, 0, 0]] == "A" and not verdict.larger_infeeds


def test_a_unit_can_be_left_out_and_is_then_listed(tmp_path):
    units = [unit("A", 200, 10, **GOVERNED, credible_loss=False), unit("B", 200, 50, **GOVERNED)]
    verdict, found = run(three_units([150], {"losses": "n-1"}, units=units), tmp_path)
    assert found.output_mw.values[0] == pytest.approx([150, 0])
    assert [infeed.name for infeed in verdict.larger_infeeds] == ["A"]
    assert "credible_loss = false leaves out the single trip of A." in verdict.not_judged


def test_a_group_trips_together_and_may_have_its_own_limit(tmp_path):
    group = {"name": "busbar", "trips": ["A", "B"]}
    _, strict = run(three_units([150], losses=[group]), tmp_path)
    verdict, lax = run(three_units([150], losses=[group | {"nadir_limit_hz": 0.48}]), tmp_path)
    assert strict.loss_mw.sel(loss="busbar").item() == pytest.approx(80, rel=GAP)
    assert lax.loss_mw.sel(loss="busbar").item() == pytest.approx(96, rel=GAP)
    assert verdict.secure and lax.nadir_hz.min() == pytest.approx(-0.48, abs=0.002)
    assert testbed.analyze_run(tmp_path / "r.nc").secure


def test_lost_demand_by_slot_needs_footroom(tmp_path):
    smelter = {"name": "smelter", "region": "a", "column": "smelter_mw"}
    case = three_units([100, 100], {"zenith_limit_hz": 0.25}, losses=[smelter])
    case = Case(case.spec, case.series._replace(loss_mw=np.array([[-20.0], [-45.0]])))
    verdict, found = run(case, tmp_path)
    assert verdict.secure and verdict.regions["a"].zenith_cvar_hz == pytest.approx(0.25, abs=0.002)
    assert found.down_reserve_mw.sum("unit").values == pytest.approx([40, 90], abs=0.5)
    assert found.reserve_mw.sum() == 0 and "45 MW of demand" in verdict.reason
    too_much = Case(case.spec, case.series._replace(loss_mw=np.array([[-20.0], [-60.0]])))
    with pytest.raises(testbed.NoScheduleError, match=r"slot 1 .*loss smelter.* zenith is 0\.05"):
        run(too_much, tmp_path)


def test_lost_demand_no_longer_damps(tmp_path):
    """With no governor, 10 MW settles against 0.5 * 90 MW/Hz."""
    case = three_units(
        [100],
        {"zenith_limit_hz": 0.25, "duration_s": 120},
        units=[unit("A", 200, 10, inertia_s=1)],
        regions=[{"name": "a", "damping_fraction_per_hz": 0.5}],
        losses=[{"name": "smelter", "region": "a", "size_mw": -10}],
    )
    assert run(case, tmp_path)[1].zenith_hz.max() == pytest.approx(10 / 45, rel=1e-3)
    tighter = case.spec.security.model_copy(update={"zenith_limit_hz": 0.21})
    with pytest.raises(testbed.NoScheduleError):
        run(Case(case.spec.model_copy(update={"security": tighter}), case.series), tmp_path)


def test_a_loss_with_a_wide_limit_hides_neither_the_errors_nor_a_unit(case_folder, tmp_path):
    rare = {"name": "rare", "region": "south", "size_mw": 900, "nadir_limit_hz": 3}
    settings = {"contingency.size_mw": 0, "losses": [rare], "dispatch.security": "none"}
    verdict, found = run(testbed.load_case(case_folder, settings), tmp_path)
    assert (found.loss_mw.sel(loss="errors alone") == 0).all()
    assert verdict.larger_infeeds


def test_an_export_is_no_tested_loss_unless_rises_are_judged(tmp_path):
    link = {"name": "link", "region": "a", "import_limit_mw": 0, "export_limit_mw": 100}
    case = three_units([50], {"losses": "n-1"}, interconnectors=[link | {"price_per_mwh": 200}])
    verdict, found = run(case, tmp_path)
    assert found.loss_mw.sel(loss="link").item() == pytest.approx(-100)
    assert "link" not in verdict.reason
    assert any("loss of link leaves a surplus of 100 MW" in each for each in verdict.not_judged)


def test_rising_rocof_needs_inertia(tmp_path):
    """50 * 50 / (2 E) <= 0.4 takes 3,125 MW s, which is two units."""
    limits = {"zenith_limit_hz": 0.45, "rocof_limit_hz_per_s": 0.4, "rocof_window_s": 0}
    units = [unit(name, 200, 10, no_load=100, **GOVERNED) for name in "ABC"]
    losses = [{"name": "smelter", "region": "a", "size_mw": -50}]
    _, found = run(three_units([100], limits, units=units, losses=losses), tmp_path)
    assert found.committed.sum() == 2
    assert found.rising_rocof_hz_per_s.max() == pytest.approx(50 * 50 / 8000, rel=1e-3)


def two_areas(coefficient, **more):
    """b can cover 80 MW, so that is the most that it may import."""
    units = [unit("A", 400, 10, **GOVERNED), unit("B", 200, 50, region="b", **GOVERNED)]
    tie = {"from": "a", "to": "b", "limit_mw": 200, "synchronizing_mw_per_rad": coefficient}
    regions = [{"name": name, "damping_fraction_per_hz": 0} for name in "ab"]
    return three_units([[100, 120]], **{"units": units, "ties": [tie], "regions": regions} | more)


def test_a_tie_that_opens_splits_the_system(tmp_path):
    verdict, found = run(two_areas(500, losses=[{"name": "split", "trips": ["a-b"]}]), tmp_path)
    assert verdict.secure and found.flow_mw.item() == pytest.approx(80, rel=GAP)
    assert found.zenith_hz[0, 0, 0] > 0.4
    assert found.settled_hz[0, 0, 1] == pytest.approx(-0.4, abs=0.002)


def test_one_frequency_cannot_see_a_split(tmp_path):
    split = [{"name": "split", "trips": ["a-b"]}]
    with pytest.raises(testbed.InputError, match="sees one frequency"):
        run(two_areas(500, losses=split, dispatch={"security": "unified"}), tmp_path)


def test_a_unit_and_a_tie_of_one_name_do_not_trip_together():
    with pytest.raises(testbed.InputError, match="a resource and a tie"):
        testbed.load_case("two-region", {"security.losses": "n-1", "ties.0.name": "N1"})


def test_a_dc_link_is_a_loss_at_its_flow(tmp_path):
    firm = {"credible_loss": False}
    units = [
        unit("A", 400, 10, **GOVERNED, **firm),
        unit("B", 200, 50, region="b", **GOVERNED, **firm),
    ]
    verdict, _ = run(two_areas(0, security={"losses": "n-1"}, units=units), tmp_path)
    assert [(x.name, x.region, round(x.size_mw)) for x in verdict.tested_losses] == [
        ("a-b", "b", 80)
    ]


@pytest.mark.parametrize(("price", "flow_mw"), [(1, 80), (200, -50)])
def test_an_interconnector_trades_as_far_as_its_loss_is_covered(tmp_path, price, flow_mw):
    link = {"name": "link", "region": "a", "import_limit_mw": 300, "export_limit_mw": 300}
    case = three_units(
        [100],
        {"losses": "n-1", "zenith_limit_hz": 0.25},
        units=[unit("A", 200, 10, **GOVERNED, credible_loss=False)],
        interconnectors=[link | {"price_per_mwh": price}],
    )
    verdict, found = run(case, tmp_path)
    assert verdict.secure and found.output_mw.sel(unit="link").item() == pytest.approx(
        flow_mw, abs=0.3
    )
    assert found.loss_mw.sel(loss="link").item() == pytest.approx(flow_mw, abs=0.3)
    assert found.energy_cost == pytest.approx(price * flow_mw + 10 * (100 - flow_mw), rel=0.01)


def test_a_fixed_interconnector_holds_reserve_and_can_be_tripped(case_folder, tmp_path, command):
    with (case_folder / "case.toml").open("a") as file:
        file.write(
            '[[interconnectors]]\nname = "link"\nregion = "south"\nimport_limit_mw = 100\n'
            'export_limit_mw = 100\ncolumn = "link_mw"\n'
            'response = "battery"\ndroop_fraction = 0.02\n'
        )
    flows = ["link_mw", *[-40, 40] * 6]
    lines = (case_folder / "series.csv").read_text().splitlines()
    (case_folder / "series.csv").write_text(
        "".join(f"{a},{b}\n" for a, b in zip(lines, flows, strict=True))
    )
    _, found = run(testbed.load_case(case_folder), tmp_path)
    assert found.output_mw.sel(unit="link").values.tolist() == flows[1:]
    assert found.reserve_mw.sel(unit="link").values == pytest.approx(50)
    (tmp_path / "s.toml").write_text(
        '[[event]]\nslot = 9\nkind = "trip_unit"\nunit = "link"\n[redispatch]\ndelay_minutes = 0\n'
    )
    assert command("replay", "r.nc", "--script", "s.toml", "--out", "w.nc")[0] == 0
    after = xr.load_dataset(tmp_path / "w.nc")
    assert after.scripted_mw[9].sum() == 40 and not after.output_mw.sel(unit="link")[9:].any()
    assert command("report", "w.nc", "--no-prices")[0] == 0
    status, _, err = command(
        "check", case_folder, "--set", "interconnectors.link.export_limit_mw=30"
    )
    assert status == 2 and "-40 is out of range. Give -30 to 100 MW" in err


def test_fixed_droop_counts_every_governor_online(tmp_path):
    """Each gives 200 MW/Hz, so 150 MW within 0.4 Hz takes two, with 150 MW free between them."""
    units = [
        unit(n, 200, p, no_load=1000, **GOVERNED) for n, p in zip("ABC", (10, 20, 30), strict=True)
    ]
    more = {"physics": {"governors": "fixed-droop"}, "contingency": {"region": "a", "size_mw": 150}}
    verdict, found = run(three_units([200], units=units, **more), tmp_path)
    assert verdict.secure and verdict.reserve_cost == 0
    assert found.output_mw.values[0] == pytest.approx([130, 70, 0], abs=1.5)
    event = testbed.export_event(tmp_path / "r.nc", 0, 0)
    assert [r.gain_mw_per_hz for r in event.responders] == [200, 200]


def test_beside_fixed_droop_a_contract_has_its_own_gain_each_way(tmp_path):
    """It takes 36 / 0.25 MW/Hz upward, whatever is held downward. 0.5 Hz calls for it all."""
    link = {"name": "link", "region": "a", "import_limit_mw": 150, "export_limit_mw": 300}
    link |= {"price_per_mwh": 5, "response": "g", "droop_fraction": 0.005}
    case = three_units(
        [200],
        {"nadir_limit_hz": 0.25, "zenith_limit_hz": 0.25},
        units=[unit("A", 400, 10, inertia_s=30)],
        interconnectors=[link | {"reserve_cost_per_mwh": 1}],
        physics={"governors": "fixed-droop"},
        contingency={"region": "a", "size_mw": 36},
        losses=[{"name": "smelter", "region": "a", "size_mw": -100}],
    )
    verdict, found = run(case, tmp_path)
    held = [found[name].sel(unit="link").item() for name in ("reserve_mw", "down_reserve_mw")]
    assert verdict.secure and held == pytest.approx([72, 200], rel=0.02)


def test_the_log_is_the_worst_of_scripted_trips_on_a_network(tmp_path):
    units = [machine(1, "a", name=f"A{i}", **GOVERNED) for i in range(2)] + [
        machine(3, "b", 500, **GOVERNED)
    ]
    case = chain(
        tmp_path / "case",
        resistance=0.02,
        load_mw=100,
        series={"a_load_mw": [0], "b_load_mw": [300]},
        units=units,
        ties=[{"from": "a", "to": "b", "limit_mw": 400, "emergency_rating_mw": 330}],
        responses={"g": {"lag_s": 0.5}},
        security={"losses": "n-1", "rocof_limit_hz_per_s": 1},
    )
    verdict, found = run(case, tmp_path)
    assert verdict.secure and verdict.ties["a-b"].loading_cvar <= 1
    each = []
    for name in found.unit.values[found.committed.values[0] == 1]:
        (tmp_path / "s.toml").write_text(
            f'contingency = false\n[[event]]\nslot = 0\nkind = "trip_unit"\nunit = "{name}"\n'
        )
        testbed.replay_script(tmp_path / "r.nc", tmp_path / "s.toml", tmp_path / "w.nc")
        each.append(xr.load_dataset(tmp_path / "w.nc")[["nadir_hz", "rocof_hz_per_s"]])
    assert len(each) > 1 and found.nadir_hz.min() < -0.48
    for name, worst in xr.concat(each, "trip").min("trip").items():
        assert found[name].values == pytest.approx(worst.values, abs=1e-4)


def test_the_log_is_the_worst_of_every_loss_simulated_alone(example):
    verdict, path = example
    found = xr.load_dataset(path).isel(sample=7, slot=1)
    names = found.loss.values[np.isfinite(found.loss_mw)]
    each = {
        n: testbed.simulate_event(testbed.export_event(path, 7, 1, loss=n)).regions for n in names
    }
    assert verdict.secure and len(names) > 5
    at = xr.load_dataset(path).isel(slot=verdict.worst_slot.slot)
    at = at.sel(region=verdict.worst_slot.region)
    violating = (at.judged_magnitude > [0.8, 1, 0.6, 1]).any("indicator").values
    assert at.loss[np.bincount(at.worst_loss[violating]).argmax()] == verdict.worst_slot.loss
    for region in found.region.values:
        own = found.sel(region=region)
        for key, worst in (
            ("nadir_hz", min),
            ("rocof_hz_per_s", min),
            ("zenith_hz", max),
            ("rising_rocof_hz_per_s", max),
        ):
            assert own[key] == pytest.approx(
                worst(getattr(r[region], key) for r in each.values()), abs=1e-5
            )
    with pytest.raises(testbed.InputError, match="Did you mean 'smelter'"):
        testbed.export_event(path, 7, 1, loss="smelters")


def test_every_command_follows(example, command, tmp_path):
    _, path = example
    assert command("campaign", path, "--samples", 400, "--error-scale", 3, "--out", "c.nc")[0] == 0
    found = json.loads(command("report", "c.nc", "--no-prices", "--json")[1])
    losses = {each["name"] for each in found["tested_losses"]}
    assert "N1a" in {c["loss"] for c in found["clusters"]} and found["verdict"] == "not secure"
    assert found["remedies"] and all(set(r["losses"]) <= losses for r in found["remedies"])
    assert "Binds: N1a" in (tmp_path / "report.html").read_text()
    assert "Slots in which it binds" in command("analyze", "c.nc", "--no-remedies", "--csv", "t")[1]
    rare = json.loads(command("rare", path, "--slot", 1, "--simulations", 2000, "--json")[1])
    violated = (xr.load_dataset(path).judged_magnitude[:, 1] > [0.8, 1, 0.6, 1]).any(
        ["region", "indicator"]
    )
    assert rare["loss"] in losses and rare["probability"]["value"] == pytest.approx(
        violated.mean().item(), rel=0.35
    )
    (tmp_path / "s.toml").write_text(
        '[[event]]\nslot = 0\nkind = "trip_unit"\nunit = "N1a"\n[redispatch]\ndelay_minutes = 0\n'
    )
    after = json.loads(command("replay", path, "--script", "s.toml", "--samples", 400, "--json")[1])
    assert after["insecure_slots"] == [0]


def test_a_stored_single_loss_schedule_can_be_tried_against_n_1(secure_run, tmp_path):
    settings = {"security.losses": "n-1"}
    verdict = testbed.run_campaign(secure_run, tmp_path / "c.nc", samples=200, settings=settings)
    assert (verdict.verdict, verdict.tested_losses[0].name) == ("not secure", "N1")


@pytest.mark.parametrize("method", ["big-m", "bernstein"])
def test_the_papers_methods_refuse(method, tmp_path):
    case = testbed.load_case("two-region", {"security.losses": "n-1", "dispatch.method": method})
    with pytest.raises(testbed.InputError, match="knows one loss"):
        testbed.dispatch_day(case, tmp_path / "s.nc")


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ({"trips": ["N9"]}, "'N9', which is not defined"),
        ({"size_mw": 5}, "needs a region"),
        ({"trips": "N1", "zenith_limit_hz": 1}, "needs security.zenith_limit_hz"),
        ({"trips": "N1", "nadir_limit_hz": 49.2}, "0.8 is meant"),
        ({"region": "south", "column": "gone"}, "no column 'gone'"),
        ({}, "give trips"),
        ({"region": "south", "size_mw": -5}, "only security.zenith_limit_hz would judge"),
    ],
)
def test_a_bad_loss_is_named(loss, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.load_case("two-region", {"losses": [{"name": "x"} | loss]})
