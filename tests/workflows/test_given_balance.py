"""A given schedule's flows follow from its outputs, and its load gives way only if asked to."""

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import testbed
from testbed.dispatch.given.checking import take_up
from testbed.files import as_paths
from testbed.readers.schedule.tables import read_schedule_tables
from testbed.record.reading import open_run
from tests.builders import unit
from tests.workflows.test_given import HELD, STORE, repaired, small, table, verified

METERED = {"schedule": {"balance": "load"}}
WIND = {"renewables": [{"name": "W", "region": "b", "capacity_mw": 100}]}


def tie(ends, dc=False, limit_mw=100, **more):
    stiffness = {"synchronizing_mw_per_rad": 0 if dc else 800}
    return {"from": ends[0], "to": ends[1], "limit_mw": limit_mw} | stiffness | more


def grid(load_mw, ties, **more):
    """Regions a, b and so on, with the units A, B and so on."""
    names = "abcd"[: len(load_mw[0])]
    units = [unit(name.upper(), 600, 10, region=name, **HELD) for name in names]
    return small(load_mw, units, regions=[{"name": name} for name in names], ties=ties, **more)


def taken_up(case, output, reserve=None):
    [path], held = as_paths(table(**output)), reserve and as_paths(table(**reserve))[0]
    case, plan, provenance = take_up(case, read_schedule_tables(case, path, None, held))
    return case.load_mw, plan.schedule, provenance


@pytest.mark.parametrize("stated_mw", [-60, 0, 900])
def test_a_flow_that_contradicts_the_outputs_is_named_and_replaced(tmp_path, stated_mw):
    case, outcomes = grid([[100, 260]], [tie("ab")]), []
    for mw in (60, stated_mw):
        found = verified(tmp_path, case, table(A=[160], B=[200], **{"a-b": [mw]}))
        with open_run(tmp_path / "given.nc") as run:
            flows = run.dispatched.plan.schedule.flow_mw.tolist()
        outcomes.append((found.verdict, found.reason, flows, repaired(tmp_path).actions))
    assert outcomes[0] == outcomes[1]
    assert [each.text for each in found.breaches] == [
        f"a-b: the stated flow is {stated_mw} MW in slot 0 (00:00), but the outputs give 60 MW, "
        "which is taken instead."
    ]


@pytest.mark.parametrize("more", [{}, METERED])
def test_a_stated_ac_flow_decides_no_plant(more):
    ties = [tie("ab"), tie("ab", dc=True, name="cable")]
    case = grid([[100, 260]], ties, forecast_mw=[[50]], **WIND | more)
    output = {"A": [160], "B": [155], "cable": [0]}
    load_mw, right, _ = taken_up(case, output)
    found_mw, schedule, provenance = taken_up(case, output | {"a-b": [10]})
    assert found_mw == pytest.approx(load_mw)
    assert schedule.flow_mw == pytest.approx(right.flow_mw)
    assert schedule.plant_output_mw.tolist() == [[50 if more else 45]]
    assert [each.subject for each in provenance.breaches] == ["a-b"]


@pytest.mark.parametrize(
    ("stated", "flows", "wrong"),
    [
        ({"a-b": 90, "b-c": 0, "c-a": 0}, [90, 0, 0], []),
        ({"a-b": 10}, [10, -80, -80], []),
        ({"a-b": 60, "b-c": 30, "c-a": -30}, [60, -30, -30], ["b-c"]),
    ],
)
def test_in_a_ring_any_exchange_that_balances_stands(stated, flows, wrong):
    case = grid([[100, 190, 100]], [tie("ab"), tie("bc"), tie("ca")])
    output = {name: [mw] for name, mw in ({"A": 190, "B": 100, "C": 100} | stated).items()}
    _, schedule, provenance = taken_up(case, output)
    assert schedule.flow_mw.tolist() == [flows]
    assert [each.subject for each in provenance.breaches] == wrong
    assert not any("No flow" in text for text in provenance.assumed)


@pytest.mark.parametrize(
    ("stated", "load_mw", "flows"),
    [
        ({}, [102, 306, 102], [48, -8]),
        ({"b-c": [-10]}, [102.5, 307.5, 100], [47.5, -10]),
        ({"a-b": [49], "b-c": [-10]}, [101, 309, 100], [49, -10]),
    ],
    ids=["an open link", "a stated link", "a stated AC flow"],
)
def test_the_load_gives_way(stated, load_mw, flows):
    case = grid([[100, 300, 100]], [tie("ab"), tie("bc", dc=True)], **METERED)
    found_mw, schedule, provenance = taken_up(case, {"A": [150], "B": [250], "C": [110]} | stated)
    assert (found_mw.tolist(), schedule.flow_mw.tolist()) == ([load_mw], [flows])
    assert provenance.breaches + provenance.doubts == ()
    assert "The load gives way to the output, by 10.0 MW" in provenance.assumed[-1]


def test_stated_flows_cannot_hide_a_shortfall_as_rounding():
    case = grid([[100] * 4], [tie("ab"), tie("bc"), tie("cd")])
    output = {name: [98] for name in "ABCD"} | {name: [0] for name in ("a-b", "b-c", "c-d")}
    assert "short of the load, by up to 8 MW" in taken_up(case, output)[2].doubts[0]


def test_what_a_full_link_cannot_carry_stays_in_its_island():
    case = grid([[400, 100]], [tie("ab", dc=True, limit_mw=20)], **METERED)
    load_mw, schedule, _ = taken_up(case, {"A": [423], "B": [77]})
    assert (load_mw.tolist(), schedule.flow_mw.tolist()) == ([[403, 97]], [[20]])


@pytest.mark.parametrize(
    ("output_mw", "more", "words"),
    [
        (97, METERED, None),
        (97, {}, "set schedule.balance=load"),
        (60, METERED, "too much for metering"),
        (0.1, METERED, "too much for metering"),
        (140, METERED, "too much for metering"),
    ],
)
def test_only_a_metering_error_passes(tmp_path, output_mw, more, words):
    case = small([100], [unit("A", 200, 10, **HELD)], **more)
    found = verified(tmp_path, case, table(A=[output_mw]), reserve=table(A=[50]))
    assert found.secure == (words is None) and (words or "") in found.reason
    with open_run(tmp_path / "given.nc") as run:
        assert run.case.load_mw.item() == pytest.approx(output_mw if more else 100)


def test_a_failed_solve_is_refused(monkeypatch):
    failure = OptimizeResult(success=False, message="numerical trouble")
    monkeypatch.setattr("testbed.dispatch.given.flows.linprog", lambda *_, **__: failure)
    with pytest.raises(testbed.InputError, match=r"no flows were found.*numerical trouble"):
        taken_up(small([100]), {"A": [100]})


def test_a_long_schedule_is_the_same_in_every_stretch():
    """The store fills and empties in turn, so the slot before limits its reserve."""
    slots, idle = 1200, [unit(f"U{index}", 10, 10) for index in range(400)]
    losses = {"charge_efficiency": 1, "discharge_efficiency": 1}
    store = STORE | HELD | losses | {"initial_energy_mwh": 15}
    units = [unit("A", 600, 10), unit("B", 600, 10, region="b"), *idle]
    regions = [{"name": "a"}, {"name": "b"}]
    case = small([[100, 100]] * slots, units, regions=regions, ties=[tie("ab")], storage=[store])
    a_mw, store_mw = 100.0 + np.arange(slots) % 37, np.resize([-5, -5, 5, 5], slots)
    output = {"A": a_mw - store_mw, "B": 200 - a_mw, "S": store_mw}
    _, schedule, provenance = taken_up(case, output, {"S": [18] * slots})
    assert schedule.flow_mw[:, 0] == pytest.approx(a_mw - 100)
    assert schedule.storage_reserve_mw[:, 0] == pytest.approx(np.resize([15, 18, 18, 15], slots))
    [breach] = provenance.breaches
    assert breach.slots == tuple(slot for slot in range(slots) if slot % 4 in (0, 3))
