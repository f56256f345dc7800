"""Ties, DC links and interconnectors as losses."""

import pytest
import xarray as xr

import testbed
from tests.builders import unit
from tests.security.systems import GOVERNED, run, three_units
from validation.commitment.brute_force import GAP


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
