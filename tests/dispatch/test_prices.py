import pytest

import testbed
from tests.builders import make_case, unit
from validation.prices.closed_form import closed_form_case, cone, whole_cost


def by_product(found, slot=0, region="a"):
    return {p.product: p.price for p in found.prices if (p.slot, p.region) == (slot, region)}


def test_energy_costs_what_the_marginal_unit_does_in_each_region_and_for_an_hour(tmp_path):
    case = make_case(
        [[20, 20], [20, 80]],
        [unit("A", 200, 10), unit("B", 100, 35, region="b", must_run=True)],
        day={"start": "2025-01-01T00:00:00Z", "slot_minutes": 15},
        regions=[{"name": "a"}, {"name": "b"}],
        ties=[{"from": "a", "to": "b", "limit_mw": 50, "synchronizing_mw_per_rad": 500}],
    )
    testbed.dispatch_day(case, tmp_path / "a.nc")
    found = testbed.price_run(tmp_path / "a.nc", csv=tmp_path / "tables")
    assert [p.price for p in found.prices if p.product == "energy"] == [10, 10, 10, 35]
    assert (tmp_path / "tables" / "prices.csv").read_text().count("energy") == 4


@pytest.mark.parametrize("ends", ["ab", "ba"])
@pytest.mark.parametrize("least_mw", [0, 1, 5])
def test_a_price_keeps_its_sign_however_the_rows_are_written(tmp_path, ends, least_mw):
    tie = {"from": ends[0], "to": ends[1], "limit_mw": 90, "synchronizing_mw_per_rad": 500}
    case = make_case(
        [[20, 20]],
        [unit("A", 200, 10, least_mw), unit("B", 100, 35, least_mw, region="b")],
        regions=[{"name": "a"}, {"name": "b"}],
        ties=[tie, tie | {"name": "second"}],
    )
    testbed.dispatch_day(case, tmp_path / "a.nc")
    found = testbed.price_run(tmp_path / "a.nc")
    assert [p.price for p in found.prices if p.product == "energy"] == [10, 10]


def test_rules_alone_price_inertia_reserve_and_the_largest_loss(tmp_path):
    held = {"response": "gov", "max_reserve_mw": 100, "reserve_cost_per_mwh": 4}
    case = make_case(
        [90],
        [unit("A", 100, 10), unit("B", 100, 10, no_load=300, **held)],
        responses={"gov": {"lag_s": 1}},
        contingency={"region": "a", "size_mw": 20},
        rules=[{"name": "r", "min_reserve_fraction": 1.5}, {"name": "i", "min_inertia_mws": 750}],
    )
    testbed.dispatch_day(case, tmp_path / "a.nc")
    fixed, relaxed = (testbed.price_run(tmp_path / "a.nc", relaxed=way) for way in (False, True))
    assert by_product(fixed) == {"energy": 10, "inertia": 0, "gov": 4}
    assert fixed.largest_loss[0].value_per_mwh == pytest.approx(6)
    assert by_product(relaxed)["inertia"] == pytest.approx(300 / 500)


def test_the_relaxation_matches_the_cone(tmp_path):
    expected = cone()
    assert expected == pytest.approx((518_176, 4.39, 53.06, 37.14), rel=2e-3)
    cost = testbed.dispatch_day(closed_form_case(), tmp_path / "a.nc").total_cost
    found = testbed.price_run(tmp_path / "a.nc", relaxed=True)
    prices = by_product(found, region="system")
    assert (found.total_cost, cost) == pytest.approx((expected.cost, whole_cost()), rel=0.01)
    assert [prices[name] for name in ("inertia", "7 s", "10 s")] == pytest.approx(
        expected[1:], rel=0.05
    )


def test_prices_match_finite_differences(tmp_path):
    def cost(load_mw=600, loss_mw=60, inertia_s=5, free_mw=20):
        slow, fast = ({"response": name, "max_reserve_mw": 300} for name in ("slow", "fast"))
        units = [
            unit("A", 500, 20, must_run=True, reserve_cost_per_mwh=2, **slow),
            unit("B", 500, 50, must_run=True, reserve_cost_per_mwh=40, **fast),
            unit("C", 0, 0, must_run=True, rating_mva=200, inertia_s=inertia_s, cost_curve=[]),
            unit("D", 100, 99, must_run=True, response="slow", max_reserve_mw=free_mw),
        ]
        case = make_case(
            [load_mw],
            units,
            responses={"slow": {"lag_s": 6}, "fast": {"lag_s": 1}},
            contingency={"region": "a", "size_mw": loss_mw},
            regions=[{"name": "a", "damping_fraction_per_hz": 0}],
            dispatch={"gap": 0},
        )
        testbed.dispatch_day(case, tmp_path / "a.nc")
        return testbed.price_run(tmp_path / "a.nc")

    def slope(key, value, step):
        return (cost(**{key: value + step}).total_cost - cost(**{key: value - step}).total_cost) / (
            2 * step
        )

    found = cost()
    prices = by_product(found)
    assert prices["energy"] == pytest.approx(slope("load_mw", 600, 10), rel=0.1)
    assert prices["inertia"] == pytest.approx(-slope("inertia_s", 5, 2) / 200, rel=0.1)
    assert prices["slow"] == pytest.approx(-slope("free_mw", 20, 10), rel=0.1)
    assert found.largest_loss[0].value_per_mwh == pytest.approx(slope("loss_mw", 60, 3), rel=0.1)
    assert min(prices.values()) > 0
