from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from testbed.dispatch.audit import audit
from testbed.dispatch.day import plan_day
from tests.builders import make_case, unit

FLEET = [
    unit("A", 100, 10, least_mw=20),
    unit("B", 100, 20, least_mw=20),
    unit("C", 100, 30, least_mw=20),
]
WIND = {"name": "W", "region": "a", "capacity_mw": 200, "has_error": False}
GOVERNOR = {"responses": {"gov": {"lag_s": 1}}}


def planned(load_mw, units, rule, **more):
    case = make_case([load_mw], units, rules=[{"name": "R"} | rule], **more)
    return plan_day(case, None, None, 0)


@pytest.mark.parametrize(
    ("rule", "outputs_mw"),
    [
        ({"min_inertia_mws": 500}, [90, 0, 0]),
        ({"min_inertia_mws": 501}, [70, 20, 0]),
        ({"min_units": 3}, [50, 20, 20]),
        ({"min_units": 1, "units": ["C"]}, [70, 0, 20]),
    ],
)
def test_a_rule_starts_the_cheapest_units_that_hold_it(rule, outputs_mw):
    assert planned(90, FLEET, rule).schedule.output_mw[0] == pytest.approx(outputs_mw)


def test_the_unit_that_is_the_contingency_counts_towards_a_floor():
    plan = planned(90, FLEET, {"min_inertia_mws": 500}, contingency={"region": "a", "unit": "A"})
    assert plan.total_cost == pytest.approx(900)


def test_the_non_synchronous_share_counts_imports_and_is_of_load_and_exports():
    rule, link = {"max_non_synchronous_fraction": 0.6}, {"name": "L", "region": "a"}
    more = {"renewables": [WIND], "forecast_mw": [[200]]}
    assert planned(100, FLEET, rule, **more).schedule.plant_output_mw == pytest.approx(60)
    selling = link | {"import_limit_mw": 50, "export_limit_mw": 50, "price_per_mwh": 9}
    schedule = planned(100, FLEET, rule, interconnectors=[selling], **more).schedule
    assert schedule.all_output_mw[0] == pytest.approx([60, 0, 0, -50, 90])
    buying = link | {"import_limit_mw": 50, "price_per_mwh": -1}
    schedule = planned(100, FLEET, rule, interconnectors=[buying], **more).schedule
    assert schedule.all_output_mw[0] == pytest.approx([40, 0, 0, 50, 10])


def test_reserve_is_bought_for_a_rule_alone_and_a_unit_does_not_cover_its_own_trip():
    units = [u | {"response": "gov", "max_reserve_mw": 30} for u in FLEET]
    more = GOVERNOR | {"security": {"losses": "n-1"}}
    schedule = planned(100, units, {"min_reserve_fraction": 1}, **more).schedule
    assert schedule.output_mw[0] == pytest.approx([60, 20, 20])  # the two others hold 30 each


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_cost_under_rules_is_that_of_trying_every_commitment(seed):
    draw = np.random.default_rng(seed)
    most, prices, inertia = (
        draw.integers(50, 150, 5),
        draw.integers(10, 60, 5),
        draw.integers(2, 9, 5),
    )
    load, floor, share = 0.4 * most.sum(), 0.6 * most @ inertia, draw.uniform(0.2, 0.5)
    units = [
        unit(f"G{i}", int(most[i]), int(prices[i]), 10, 50, inertia_s=int(inertia[i]))
        for i in range(5)
    ]
    rules = [
        {"name": "floor", "min_inertia_mws": floor},
        {"name": "pair", "min_units": 1, "units": ["G0", "G1"]},
        {"name": "share", "max_non_synchronous_fraction": share},
    ]
    case = make_case([load], units, [[200]], renewables=[WIND], rules=rules)

    def cost(on):
        left, total = max(load - min(share * load, 200) - 10 * on.sum(), 0), on @ (50 + 10 * prices)
        for i in np.argsort(prices):
            taken = min(left, on[i] * (most[i] - 10))
            left, total = left - taken, total + taken * prices[i]
        return total if left < 1e-9 and on @ (most * inertia) >= floor and on[:2].any() else np.inf

    best = min(cost(np.array(on)) for on in product([0, 1], repeat=5))
    assert plan_day(case, None, None, 0).total_cost == pytest.approx(best)


@pytest.mark.parametrize(
    ("rule", "excess"),
    [
        ({"min_inertia_mws": 800}, 300),
        ({"min_units": 2, "units": ["B", "C"]}, 2),
        ({"max_non_synchronous_fraction": 0.5}, 10),
        ({"min_reserve_fraction": 0.5}, 20),
    ],
)
def test_the_auditor_measures_a_broken_rule(rule, excess):
    more = {"renewables": [WIND], "forecast_mw": [[60]], "security": {"losses": "n-1"}}
    free = plan_day(make_case([100], FLEET, **more), None, None, 0).schedule
    [breach] = audit(make_case([100], FLEET, rules=[{"name": "R"} | rule], **more), free).breaches
    assert (breach.subject, breach.excess) == ("R", pytest.approx(excess))


def test_a_rule_that_cannot_be_held_is_named():
    with pytest.raises(
        testbed.NoScheduleError, match=r"slot 0 .* rule 'R'. It is missed by 500.0 MW s"
    ):
        planned(90, FLEET, {"min_inertia_mws": 2000})


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({}, "exactly one of"),
        ({"min_units": 1, "units": ["D"]}, "'D', which is not defined"),
        ({"min_units": 4}, "its group has only 3"),
        ({"min_inertia_mws": 1, "regions": ["b"]}, "'b', which is not defined"),
        ({"min_inertia_mws": 1, "units": ["A"]}, "the group of min_units"),
    ],
)
def test_a_faulty_rule_is_refused(rule, message):
    with pytest.raises(testbed.InputError, match=message):
        planned(90, FLEET, rule)


def test_a_stored_schedule_that_breaks_a_rule_is_not_secure_until_it_is_repaired(tmp_path):
    testbed.run_day(make_case([90, 150], FLEET), tmp_path / "a.nc", samples=200)
    ruled = {"rules": [{"name": "two", "min_units": 2}]}
    found = testbed.run_campaign(tmp_path / "a.nc", tmp_path / "b.nc", samples=200, settings=ruled)
    assert (found.verdict, found.insecure_slots) == ("not secure", (0,))
    assert "The rule 'two' is broken by 1 unit in slot 0 (00:00)." in found.reason
    repaired = testbed.repair_run(tmp_path / "b.nc", tmp_path / "c.nc")
    assert repaired.secure
    assert repaired.repair_cost == pytest.approx(20 * 20)


def test_own_constraints_hold_beside_the_method_and_must_be_given_again(tmp_path):
    def cap(day):
        for slot in day.slots:
            yield day.output_mw(slot, "A") <= 50 + 10 * day.committed(slot, "C")

    case, run = make_case([90], FLEET), tmp_path / "a.nc"
    assert testbed.dispatch_day(case, run, constraints=[cap]).total_cost == pytest.approx(1300)
    with pytest.raises(testbed.InputError, match=r"your own constraints \(cap\)"):
        testbed.price_run(run)
    assert testbed.price_run(run, constraints=[cap]).prices[0].price == pytest.approx(20)
    for wrong, message in (
        (lambda day: [day.output_mw(0, "a") <= 1], "unknown resource 'a'"),
        (lambda day: [day.output_mw(0, "A") * day.output_mw(0, "B") <= 1], "not linear"),
        (lambda day: [day.output_mw(0, "A")], "no comparison"),
        (lambda day: None, "gives nothing"),
    ):
        with pytest.raises(testbed.InputError, match=message):
            testbed.dispatch_day(case, run, constraints=[wrong])
