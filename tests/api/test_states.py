import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from testbed import InputError, assess_states, find_requirement
from validation.states import reference

GB = {"inertia_mws": 150e3, "load_mw": 30e3, "loss_mw": 1000.0, "dynamic_containment_mw": 900.0}
NORDIC = {"inertia_mws": 90e3, "load_mw": 10e3, "loss_mw": 1450.0, "fcr_d_mw": 1450.0}
RESULTS = ["nadir_hz", "rocof_hz_per_s", "settled_hz", "zenith_hz"]


def table(base, **columns):
    return pd.DataFrame(base | columns, range(max(map(np.size, columns.values()), default=1)))


@pytest.mark.parametrize("preset", ["gb", "nordic"])
def test_assess_agrees_with_scipy(preset):
    states = reference.random_states(preset, 3, seed=5)
    found = assess_states(preset, states, settings={"security.zenith_limit_hz": 1})
    for row, ours in zip(states.to_dict("records"), found.to_dict("records"), strict=True):
        theirs = reference.indicators(row, duration_s=10)
        key = "nadir_hz" if row["loss_mw"] > 0 else "zenith_hz"
        assert ours[key] == pytest.approx(theirs[key], abs=1e-3)
        assert ours["rocof_hz_per_s"] == pytest.approx(theirs["rocof_hz_per_s"], abs=2e-3)


def test_a_block_s_requirement_from_an_offset_agrees_with_scipy():
    state = NORDIC | {"initial_hz": -0.08}
    [found] = find_requirement("nordic", "ffr_b", table(state)).to_dict("records")
    assert found["required_mw"] == pytest.approx(
        reference.least_mw(state, "ffr_b", 1, 500, duration_s=10), abs=1
    )
    assert found["required_mw"] > 50 and found["binding_limit"] == "nadir"


@pytest.mark.quick
def test_without_response_the_closed_form_holds():
    settings = {"regions.system.load_inertia_s": 2, "security.model_margin_fraction": 0.1}
    states = table({"inertia_mws": 40e3, "load_mw": 30e3, "loss_mw": 200}, initial_hz=0.05)
    found = assess_states("gb", states, settings=settings | {"security.rocof_window_s": 0}).iloc[0]
    assert found.settled_hz == pytest.approx(0.05 - 220 / 600, abs=1e-4)
    assert found.rocof_hz_per_s == pytest.approx(-220 * 50 / (2 * 100e3), abs=1e-4)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {
            "security.zenith_limit_hz": 0.5,
            "security.prefault_hz": 0.05,
            "security.model_margin_fraction": 0.05,
            "ties.0.damping_mw_per_hz": 30,
            "embedded": [{"name": "roofs", "region": "south", "size_mw": 8, "below_hz": 0.25}],
            "demand_response": [
                {"name": "unlisted", "region": "north", "response": "battery"}
                | {"max_reserve_mw": 20, "always_held": True}
            ],
        },
    ],
    ids=["plain", "with everything"],
)
def test_a_run_s_slots_as_states_give_its_plain_values(tmp_path, more):
    settings = {"uncertainty.step": "none", "day.end": "2025-06-02T09:00:00Z"} | more
    case = testbed.load_case("two-region", settings)
    testbed.run_day(case, tmp_path / "run.nc")
    run, columns = testbed.load_run(tmp_path / "run.nc"), {}
    for z, region in enumerate(case.region_names):
        columns[f"{region}_inertia_mws"] = run.kinetic_energy_mws.values[:, z]
        columns[f"{region}_load_mw"] = case.load_mw[:, z]
        columns[f"{region}_loss_mw"] = run.contingency_mw.values[:, z]
    spec = case.spec
    for kind, members in (
        ("", spec.units),
        ("plant_", spec.renewables),
        ("storage_", spec.storage),
    ):
        for index, it in enumerate(members):
            for way in ("", "down_")[: 1 + case.judges_rises] if it.response else ():
                key = f"{it.region}_{it.response}_{way}mw"
                columns[key] = columns.get(key, 0) + run[f"{kind}{way}reserve_mw"].values[:, index]
    found = assess_states(case, pd.DataFrame(columns))
    assert found.secure.all()
    for key in RESULTS:
        regional = found[[f"{region}_{key}" for region in case.region_names]]
        np.testing.assert_allclose(regional, run[f"plain_{key}"], atol=5e-4)
    np.testing.assert_allclose(found.nadir_hz, run.plain_nadir_hz.min("region"), atol=5e-4)
    if more:  # a given schedule holds the unlisted response without naming it
        assert (run.down_reserve_mw.sel(unit="unlisted") == 20).all()
        testbed.export_schedule(tmp_path / "run.nc", tmp_path)
        reserve = pd.read_csv(tmp_path / "reserve.csv")
        reserve = reserve.drop(columns=reserve.filter(like="unlisted").columns)
        tables = {name: tmp_path / f"{name}.csv" for name in ("output", "commitment")}
        testbed.verify_schedule(case, out=tmp_path / "given.nc", reserve=reserve, **tables)
        given_hz = testbed.load_run(tmp_path / "given.nc").plain_nadir_hz
        np.testing.assert_allclose(given_hz, run.plain_nadir_hz, atol=5e-4)


def test_a_product_acts_both_ways_unless_its_downward_part_is_given():
    fall, rise = assess_states("gb", table(GB, loss_mw=[1000, -1000])).to_dict("records")
    assert rise["zenith_hz"] == pytest.approx(-fall["nadir_hz"], abs=1e-5)
    one_way = table(GB, loss_mw=[1000, -1000], dynamic_containment_down_mw=[0, 0])
    found = assess_states("gb", one_way)
    assert found.secure.tolist() == [True, False] and found.binding_limit[1] == "zenith"
    up, down = (
        find_requirement("gb", f"dynamic_containment{way}", one_way).required_mw
        for way in ("", "_down")
    )
    assert up[0] == pytest.approx(down[1], abs=0.2) and np.isnan(up[1]) and down[0] == 0


def test_what_cannot_be_shown_secure_is_not(caplog):
    states = table(GB, inertia_mws=[0, 40e3, 150e3], dynamic_regulation_mw=[0, 0, 6000])
    found = assess_states("gb", states, settings={"security.nadir_limit_hz": 2})
    assert not found.secure.any()
    assert found.binding_limit.tolist()[1:] == ["rocof", "growing swing"]
    slow = assess_states("gb", table(GB, inertia_mws=2e6, dynamic_containment_mw=0)).iloc[0]
    assert slow.nadir_hz > -0.5 and not slow.nadir_reached and not slow.secure
    surplus = table(NORDIC, loss_mw=[-1400, 300])
    assert assess_states("nordic", surplus).secure.isna().tolist() == [True, False]
    assert "zenith_limit_hz" in caplog.text
    with pytest.raises(InputError, match="zenith_limit_hz"):
        find_requirement("nordic", "ffr_b", surplus)


@given(st.floats(75e3, 130e3), st.floats(5e3, 30e3), st.floats(-0.1, 0.1))
def test_the_requirement_is_secure_and_a_step_less_is_not(inertia_mws, load_mw, initial_hz):
    state = table(NORDIC, inertia_mws=inertia_mws, load_mw=load_mw, initial_hz=initial_hz)
    [mw] = find_requirement("nordic", "ffr_b", state).required_mw
    tried = assess_states("nordic", table(state.iloc[0].to_dict(), ffr_b_mw=[mw, max(mw - 0.1, 0)]))
    assert tried.secure.tolist() == [True, mw == 0]


@pytest.mark.parametrize("nadir_limit_hz", [1, 0.75])
def test_the_least_is_found_where_more_is_insecure(nadir_limit_hz):
    """A large block overshoots, so only a window of sizes is secure."""
    limits = {"security.zenith_limit_hz": 0.3, "security.nadir_limit_hz": nadir_limit_hz}
    state = NORDIC | {"ffr_b_down_mw": 0}
    tried_mw = np.arange(0, 4000, 1.0)
    secure = assess_states("nordic", table(state, ffr_b_mw=tried_mw), settings=limits).secure
    assert secure.any() and not secure.iloc[-1]
    [mw] = find_requirement("nordic", "ffr_b", table(state), settings=limits).required_mw
    assert 0 <= tried_mw[secure][0] - mw < 1


def test_a_window_between_two_scanned_amounts_is_found():
    """The block's end is a loss of its own, so one limit closes the window on both sides."""
    state, tried_mw = NORDIC | {"fcr_d_mw": 1700}, np.arange(0, 3000, 1.0)
    states = table(state, ffr_b_mw=tried_mw)
    long = {"security.duration_s": 60}
    depth_hz = -assess_states("nordic", states, settings=long).nadir_hz
    limits = long | {"security.nadir_limit_hz": depth_hz.min() + 0.003}
    secure_mw = tried_mw[assess_states("nordic", states, settings=limits).secure]
    assert 0 < len(secure_mw) < 50
    [mw] = find_requirement("nordic", "ffr_b", table(state), settings=limits).required_mw
    assert 0 <= secure_mw[0] - mw < 1


def test_regions_without_a_fleet(tmp_path):
    """Stiffly tied they act as one. Behind a DC link, reserve in the other region is of no use."""
    regions = '[[regions]]\nname = "a"\n[[regions]]\nname = "b"\n'
    tie = '[[ties]]\nfrom = "a"\nto = "b"\nsynchronizing_mw_per_rad = 1e6\n'
    tie += "damping_mw_per_hz = 5000\n"  # or their swing would deepen the nadir
    (case := tmp_path / "two.toml").write_text(f'preset = "gb"\n{regions}{tie}')
    halves = {f"{z}_{key}": GB[key] / 2 for z in "ab" for key in ("inertia_mws", "load_mw")}
    states = table(halves, a_loss_mw=1300)
    [whole_mw] = find_requirement("gb", "dynamic_containment", table(GB, loss_mw=1300)).required_mw
    [mw] = find_requirement(case, "b_dynamic_containment", states).required_mw
    assert mw == pytest.approx(whole_mw, abs=1)
    apart = {"ties.0.synchronizing_mw_per_rad": 0}
    found = find_requirement(case, "b_dynamic_containment", states, settings=apart).iloc[0]
    assert not found.attainable and found.binding_region == "a"


def test_a_grid_from_the_command_line(command):
    grid = "--inertia-mws", "40000,200000", "--loss-mw", "100,1000", "--load-mw", "30000"
    asked = "requirement", "gb", "--product", "dynamic_containment", *grid
    status, out, _ = command(*asked, "--out", "r.csv", "--json")
    *_, beyond, small, large = rows = json.loads(out)["rows"]
    assert status == 0 and len(rows) == 4
    assert beyond["required_mw"] is None and "rocof" in beyond["binding_limit"]
    assert (small["required_mw"], small["binding_limit"]) == (0, "")
    assert large["required_mw"] == pytest.approx(1000 - 0.5 * 600, abs=1)  # where it settles
    assert "No amount is enough in 1 of 4 states" in command(*asked)[1]
    [axes] = testbed.figures.requirement("r.csv").axes
    assert any(large["required_mw"] in line.get_ydata() for line in axes.lines)


def test_a_grid_repeats_each_row_of_a_table():
    states = table(GB, primary_mw=[0, 300]).assign(day=["calm", "windy"])
    found = find_requirement("gb", "dynamic_containment", states, loss_mw=[800, 1200])
    assert found.day.tolist() == ["calm", "calm", "windy", "windy"]
    alone = find_requirement("gb", "dynamic_containment", table(GB, primary_mw=300, loss_mw=800))
    assert found.required_mw[2] == alone.required_mw[0] < found.required_mw[0]


def test_a_file_s_other_columns_pass_through_as_text(command, tmp_path):
    (tmp_path / "s.csv").write_text(
        "code;Energy (GW s);Demand;loss_mw;note;measured_nadir_hz\n007;150,5;30000;200;=1+1;-0,30\n"
    )
    mapped = "states.columns.inertia_mws={column='Energy (GW s)',times=1000}"
    asked = "assess", "gb", "--states", "s.csv", "--set", "states.columns.load_mw=Demand"
    status, out, _ = command(*asked, "--set", mapped, "--out", "a.csv")
    assert status == 0 and "Secure: 1 of 1 state" in out
    row = pd.read_csv("a.csv", dtype=str).iloc[0]
    assert (row.code, row.note, row.measured_nadir_hz) == ("007", "'=1+1", "-0,30")
    assert float(row.inertia_mws) == 150_500
    [axes] = testbed.figures.assessment("a.csv").axes
    assert axes.lines[0].get_xydata().tolist() == [[150.5, float(row.nadir_hz)]]
    assert "another unit" in command(*asked, "--set", "states.columns.inertia_mws=Energy (GW s)")[2]
    assert "also an input" in command(*asked, "--set", mapped, "--out", "s.csv")[2]


@pytest.mark.quick
@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("states", "message"),
    [
        (table(GB, loss_mw=["900", "a lot"]), "column 'loss_mw': 'a lot' is not a number"),
        (table(GB, load_mw=[1, np.nan]), r"(row 1|line 3), column 'load_mw': '\w*' is empty"),
        (table(GB, primary_mw=-5), "column 'primary_mw': '-5' is negative"),
        (table(GB, initial_hz=49.95), "column 'initial_hz': '49.95' is no deviation"),
        (table(GB).drop(columns="load_mw"), "has no column 'load_mw'"),
        (table(GB, primery_mw=5), "'primery_mw' is no product.*Did you mean 'primary_mw'"),
        (table(GB, **{"Loss (MW)": 5}), "Loss \\(MW\\)"),
    ],
)
def test_a_fault_in_the_table_is_named(tmp_path, as_file, states, message):
    states.to_csv(tmp_path / "s.csv", index=False)
    with pytest.raises(InputError, match=message):
        assess_states("gb", tmp_path / "s.csv" if as_file else states)


@pytest.mark.quick
def test_what_states_cannot_honour_is_refused_or_named(caplog):
    for case, settings, message in (
        ("ieee118", {}, "ties come from the network"),
        ("gb", {"physics.governors": "fixed-droop"}, "physics.governors"),
        ("gb", {"states.primery_mw": 5}, "Did you mean 'primary_mw'"),
        ("nordik", {}, "Did you mean 'nordic'"),
    ):
        with pytest.raises(InputError, match=message):
            assess_states(case, table(GB), settings=settings)
    with pytest.raises(InputError, match="'ffr' is no product"):
        find_requirement("gb", "ffr", table(GB))
    with pytest.raises(InputError, match="above the limit of 1,000,000"):
        find_requirement("gb", "primary", inertia_mws=range(1001), loss_mw=range(1000))
    states = table(GB, primary=50, wind_mw=9)
    assess_states("gb", states, settings={"states.ignore": "wind_mw"})
    assert "'primary' is not used. Is it primary_mw?" in caplog.text
