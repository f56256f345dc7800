"""Which losses are credible, and what it costs to secure them."""

import pytest

import testbed
from tests.builders import unit
from tests.security.systems import GOVERNED, run, three_units
from validation.commitment.brute_force import GAP, brute_force_cost, our_cost, random_system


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


def test_a_loss_with_a_wide_limit_hides_neither_the_errors_nor_a_unit(case_folder, tmp_path):
    rare = {"name": "rare", "region": "south", "size_mw": 900, "nadir_limit_hz": 3}
    settings = {"contingency.size_mw": 0, "losses": [rare], "dispatch.security": "none"}
    verdict, found = run(testbed.load_case(case_folder, settings), tmp_path)
    assert (found.loss_mw.sel(loss="errors alone") == 0).all()
    assert verdict.larger_infeeds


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
