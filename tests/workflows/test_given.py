import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import testbed
from tests.builders import make_case, unit

HELD = {"response": "gov", "max_reserve_mw": 100, "reserve_cost_per_mwh": 2}
FLEET = [
    unit("A", 200, 10, 40, **HELD),
    unit("B", 200, 20, 40, 100, start_cost=500, initially_on=False, **HELD),
    unit("C", 200, 30, 40, 100, start_cost=50, initially_on=False, **HELD),
]


def small(load_mw=(100, 100), units=FLEET, **more):
    settings = {
        "responses": {"gov": {"lag_s": 0.2}},
        "contingency": {"region": "a", "size_mw": 10},
        "dispatch": {"gap": 0},
        "replay": {"samples": 100, "traced_events": 0},
    }
    return make_case(load_mw, units, **settings | more)


def table(**columns):
    return pd.DataFrame(columns).rename_axis("slot")


def verified(folder, case, output, **tables):
    return testbed.verify_schedule(case, output, folder / "given.nc", **tables)


def repaired(folder, **options):
    return testbed.repair_run(folder / "given.nc", folder / "repaired.nc", **options)


def nadirs(path):
    with xr.open_dataset(path) as run:
        return run.nadir_hz.to_numpy()


def test_exported_tables_verify_to_the_same_nadirs_and_half_the_reserve_is_repaired(
    secure_run, command, tmp_path
):
    assert command("export", secure_run, "--out", "t")[0] == 0
    flags = [
        part
        for name in ("output", "commitment", "reserve")
        for part in (f"--{name}", f"t/{name}.csv")
    ]
    status, text, _ = command("verify", "two-region", *flags, "--out", "same.nc", "--json")
    same = json.loads(text)
    assert (status, same["verdict"], same["breaches"], same["status"]) == (0, "secure", [], "given")
    np.testing.assert_array_equal(nadirs(tmp_path / "same.nc"), nadirs(secure_run))
    with xr.open_dataset(secure_run) as run:
        assert same["total_cost"] == pytest.approx(run.total_cost)

    (pd.read_csv("t/reserve.csv", index_col=0) / 2).to_csv("t/reserve.csv")
    status, text, _ = command("verify", "two-region", *flags, "--out", "half.nc", "--strict")
    assert (status, "Verdict: not secure" in text) == (4, True)
    status, text, _ = command("repair", "half.nc", "--out", "fixed.nc", "--strict")
    assert (status, "more of battery reserve on south_battery" in text) == (0, True)


@pytest.mark.quick
def test_links_offers_pumps_and_downward_reserve_survive_the_tables(tmp_path):
    fast = {"offers": [{"response": "fast", "reserve_cost_per_mwh": 1, "max_reserve_mw": 8}]}
    store = {
        "name": "=P",
        "region": "b",
        "power_mw": 20,
        "energy_mwh": 80,
        "initial_energy_mwh": 40,
    }
    store |= {"synchronous": True, "min_output_mw": 5, "inertia_s": 4, "response": "gov"}
    case = small(
        [[100, 60], [150, 160]],
        [FLEET[0] | fast, FLEET[1] | {"region": "b"}, FLEET[2]],
        regions=[{"name": "a"}, {"name": "b"}],
        ties=[{"from": "a", "to": "b", "limit_mw": 15, "synchronizing_mw_per_rad": 0}],
        responses={"gov": {"lag_s": 0.2}, "fast": {"lag_s": 0.05}},
        storage=[store],
        losses=[{"name": "link", "trips": ["a-b"]}],
        security={"zenith_limit_hz": 0.5},
    )
    cost = testbed.run_day(case, tmp_path / "run.nc").total_cost
    found = verified(tmp_path, case, **testbed.export_schedule(tmp_path / "run.nc", tmp_path / "t"))
    assert (found.breaches, found.unknown_names, len(found.assumed)) == ((), (), 1)
    assert found.total_cost == pytest.approx(cost)
    with xr.open_dataset(tmp_path / "run.nc") as a, xr.open_dataset(tmp_path / "given.nc") as b:
        assert a.offer_down_reserve_mw.sum() > 0
        for name in ("nadir_hz", "zenith_hz", "kinetic_energy_mws"):
            np.testing.assert_allclose(a[name], b[name], atol=1e-5)


def test_what_is_absent_is_assumed_against_the_schedule_and_said(tmp_path):
    found = verified(tmp_path, small(), table(A=[100, 100], B=[0, 0], Z=[1, 1]))
    assert (found.verdict, found.unknown_names) == ("not secure", ("Z",))
    for words in ("No output is given for C", "No commitment is given", "No reserve is given"):
        assert any(words in sentence for sentence in found.assumed)
    later = testbed.run_campaign(tmp_path / "given.nc", tmp_path / "more.nc", samples=100)
    assert later.assumed == found.assumed


@pytest.mark.parametrize(
    ("load_mw", "reserve", "counted_mw"),
    [(195, {"A": [50]}, 5), (100, {"B": [50]}, 0), (50, {"A": [140]}, 100)],
    ids=["no headroom", "offline", "over its cap"],
)
def test_reserve_that_cannot_be_delivered_is_not_counted(tmp_path, load_mw, reserve, counted_mw):
    found = verified(tmp_path, small([load_mw]), table(A=[load_mw]), reserve=table(**reserve))
    assert testbed.run_tables(tmp_path / "given.nc")["units"].reserve_mw.sum() == counted_mw
    assert [each.rule for each in found.breaches] == ["the room for its reserve"]
    assert found.secure == (counted_mw > 10)


def test_an_empty_store_holds_no_reserve(tmp_path):
    store = {"name": "S", "region": "a", "power_mw": 50, "energy_mwh": 50, "initial_energy_mwh": 19}
    case = small(storage=[store | HELD | {"discharge_efficiency": 1}])
    verified(tmp_path, case, table(A=[100, 81], S=[0, 19]), reserve=table(S=[30, 30]))
    stores = testbed.run_tables(tmp_path / "given.nc")["stores"]
    assert stores.storage_reserve_mw.tolist() == pytest.approx([19, 0])


def test_breaches_are_listed_and_rounding_is_not(tmp_path):
    units = [FLEET[0] | {"ramp_mw_per_h": 20, "min_output_mw": 40.3}, FLEET[1] | {"min_up_h": 2}]
    case, reserve = small([40.4, 140, 100], units), table(A=[30, 30, 30])
    found = verified(tmp_path, case, table(A=[40, 100, 100], B=[0, 40, 0]), reserve=reserve)
    assert {
        (each.subject, each.rule, each.slots, round(each.largest)) for each in found.breaches
    } == {
        ("A", "the ramp", (1,), 40),
        ("B", "the minimum up time", (2,), 1),
    }


def test_a_schedule_that_misses_its_load_is_never_secure(tmp_path):
    found = verified(tmp_path, small(), table(A=[100, 90]), reserve=table(A=[50, 50]))
    assert found.verdict == "too few samples to tell"
    assert "short of the load, by up to 10 MW" in found.reason
    assert found.breaches[0].text == "a: the power balance is broken by 10 MW in slot 1 (01:00)."
    fixed = repaired(tmp_path)
    assert [action.text for action in fixed.actions] == ["Raise A by 10 MW from 01:00 to 02:00."]
    assert (fixed.secure, fixed.repair_cost) == (True, pytest.approx(100))


def test_a_secure_schedule_stays_as_it_is_however_dear(tmp_path):
    output = table(A=[0, 0], C=[100, 100])
    found = verified(tmp_path, small(), output, reserve=table(C=[80, 80]))
    kept = repaired(tmp_path)
    assert (kept.secure, kept.actions, kept.repair_cost) == (True, (), 0)
    assert kept.total_cost == found.total_cost


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "started", "cost"),
    [
        ({}, "C", 50 + 2 * (100 + 40 * 30)),
        ({"fixed": ["C"]}, "B", 500 + 2 * (100 + 40 * 20)),
        ({"settings": {"units.B.up_price_per_mwh": 1}}, "B", 500 + 2 * (100 + 40)),
        (
            {"settings": {"units.A.down_price_per_mwh": 5, "units.C.up_price_per_mwh": 15}},
            "C",
            50 + 2 * (100 + 40 * 20),
        ),
    ],
)
def test_a_repair_starts_the_unit_that_is_cheapest_at_its_prices(tmp_path, options, started, cost):
    units = [FLEET[0], FLEET[1] | {"start_cost": 900 if not options else 500}, FLEET[2]]
    output = table(A=[60, 100, 100, 60], D=[40, 0, 0, 40])
    case = small(
        [100] * 4, [*units, unit("D", 50, 90, 40)], rules=[{"name": "two", "min_units": 2}]
    )
    verified(tmp_path, case, output, reserve=table(A=[50] * 4))
    found = repaired(tmp_path, **options)
    assert (found.secure, found.repair_cost) == (True, pytest.approx(cost))
    assert {action.text for action in found.actions} == {
        f"Start {started} from 01:00 to 03:00, at 40 MW.",
        "Lower A by 40 MW from 01:00 to 03:00.",
    }


def test_a_repair_that_needs_a_fixed_unit_says_so(tmp_path):
    verified(tmp_path, small([200], FLEET[:1]), table(A=[150]))
    with pytest.raises(testbed.NoScheduleError, match=r"cannot be served.* with A not moved"):
        repaired(tmp_path, fixed=["A"])
    with pytest.raises(testbed.InputError, match="'a' is no resource"):
        repaired(tmp_path, fixed=["a"])
    with pytest.raises(testbed.InputError, match="can't change here"):
        repaired(tmp_path, settings={"units.A.max_output_mw": 300})
    assert not (tmp_path / "repaired.nc").exists()


def verify_one_short_of_inertia(folder):
    case = small(
        [100],
        responses={"gov": {"lag_s": 0.01}},
        security={"rocof_window_s": 0},
        contingency={"region": "a", "size_mw": 25},
    )
    verified(folder, case, table(A=[100]), reserve=table(A=[100]))


def test_the_largest_safe_loss_and_a_remedy_have_their_closed_forms(tmp_path):
    """The RoCoF binds: 0.5 Hz/s on 1,000 MW s is 20 MW."""
    verify_one_short_of_inertia(tmp_path)
    found = testbed.analyze_run(tmp_path / "given.nc")
    assert found.largest_safe_losses[0].size_mw == pytest.approx(20, rel=0.01)
    [inertia] = [remedy for remedy in found.remedies if remedy.kind == "inertia"]
    assert inertia.cost == pytest.approx(50 + 100 + 40 * 30)  # C starts


STORE = {"name": "S", "region": "a", "power_mw": 50, "energy_mwh": 80, "initial_energy_mwh": 80}
ISLAND = {
    "regions": [{"name": "a"}, {"name": "b"}],
    "ties": [{"from": "a", "to": "b", "limit_mw": 15, "synchronizing_mw_per_rad": 0}],
}


@pytest.mark.parametrize(
    ("load_mw", "more", "output"),
    [
        (
            [[9_000, 199]],
            ISLAND | {"units": [FLEET[0], unit("G", 9000, 1), FLEET[1] | {"region": "b"}]},
            {"A": 100, "G": 8900, "B": 188, "a-b": 0},
        ),
        ([2.95], {"units": [unit("A", 200, 1, **HELD)]}, {"A": 1}),
        (
            [[60, 140]],
            ISLAND | {"units": [FLEET[0], FLEET[1] | {"region": "b"}]},
            {"A": 100, "B": 100, "a-b": 40},
        ),
        ([100], {"storage": [STORE]}, {"A": 140, "S": -40}),
        ([100], {"demand_response": [{"name": "D", "region": "a"} | HELD]}, {"A": 60, "D": 40}),
        ([100], {}, {"A": 95, "B": 5}),
    ],
    ids=[
        "an island",
        "a small system",
        "a DC link",
        "a full store",
        "demand response",
        "a minimum",
    ],
)
def test_a_schedule_that_cannot_run_is_never_secure(tmp_path, load_mw, more, output):
    output = table(**{name: [mw] for name, mw in output.items()})
    found = verified(tmp_path, small(load_mw, **more), output, reserve=table(A=[50]))
    assert found.verdict == "too few samples to tell"
    assert "is not judged" in found.reason


def test_a_repair_takes_a_stores_energy_only_if_it_must(tmp_path):
    case = small([210], FLEET[:1], storage=[STORE | HELD])
    verified(tmp_path, case, table(A=[200], S=[0]), reserve=table(S=[30]))
    found = repaired(tmp_path)
    assert [action.text for action in found.actions] == ["Raise S by 10 MW from 00:00 to 01:00."]
    assert "may end with less" in found.assumed[-1]


def test_a_repair_of_the_rules_alone_keeps_the_reserve_and_pays_back_what_is_saved(tmp_path):
    verified(
        tmp_path,
        small([100], rules=[{"name": "two", "min_units": 2}]),
        table(A=[100]),
        reserve=table(A=[50]),
    )
    settings = {
        "dispatch.security": "none",
        "units.A.down_price_per_mwh": -8,
    }
    found = repaired(tmp_path, settings=settings, fixed=["C"])
    assert (found.secure, found.exact) == (True, True)
    assert found.repair_cost == pytest.approx(500 + 100 + 40 * 20 - 40 * 8)
    with pytest.raises(testbed.InputError, match="moving up costs only 10"):
        repaired(tmp_path, settings={"units.A.down_price_per_mwh": -11})


def test_a_fixed_unit_may_mend_its_rounding(tmp_path):
    verified(tmp_path, small([100.4], FLEET[:1]), table(A=[100]))
    assert repaired(tmp_path, fixed=["A"]).secure


def test_a_remedy_in_a_what_if_does_not_count_on_the_tripped_unit(tmp_path):
    verify_one_short_of_inertia(tmp_path)
    (tmp_path / "s.toml").write_text('[[event]]\nkind = "trip_unit"\nunit = "C"\nslot = 0\n')
    testbed.replay_script(tmp_path / "given.nc", tmp_path / "s.toml", tmp_path / "w.nc")
    costs = {each.kind: each.cost for each in testbed.analyze_run(tmp_path / "w.nc").remedies}
    assert costs["inertia"] == pytest.approx(500 + 100 + 40 * 20)
