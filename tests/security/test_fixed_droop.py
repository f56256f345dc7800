"""Governors that follow their droop whether or not they hold reserve."""

import pytest

import testbed
from tests.builders import unit
from tests.security.systems import GOVERNED, run, three_units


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
