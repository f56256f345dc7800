"""A PyPSA network's lines, against costs that can be worked out by hand."""

import math

import pytest

import testbed

HEADER = "name,bus0,bus1,x,s_nom\n"


def cost_of(tmp_path, regions=None, **tables):
    """Of serving 300 MW at c for an hour. Power costs 10 at a, and 50 at c."""
    tables = {
        "snapshots": "snapshot\n2030-01-07 00:00\n",
        "buses": "name,v_nom\na,380\nb,380\nc,380\n",
        "loads": "name,bus,p_set\ntown,c,300\n",
        "generators": "name,bus,carrier,p_nom,marginal_cost\nA,a,coal,400,10\nC,c,CCGT,400,50\n",
    } | tables
    (tmp_path / "net").mkdir()
    for name, text in tables.items():
        (tmp_path / "net" / f"{name}.csv").write_text(text)
    testbed.import_case(tmp_path / "net", tmp_path / "case", regions=regions)
    case = testbed.load_case(tmp_path / "case", {"dispatch.security": "none", "dispatch.gap": 0})
    return testbed.dispatch_day(case, tmp_path / "r.nc").total_cost


def cost_with(sent_mw):
    return pytest.approx(10 * sent_mw + 50 * (300 - sent_mw), abs=0.1)


@pytest.mark.parametrize("regions", [None, "1"])
@pytest.mark.parametrize("ohm", [20, 0.001])
def test_two_thirds_take_the_short_side_of_a_triangle(tmp_path, ohm, regions):
    lines = f"{HEADER}ac,a,c,{ohm},100\nab,a,b,{ohm},500\nbc,b,c,{ohm},500\nplanned,a,c,inf,900\n"
    assert cost_of(tmp_path, regions, lines=lines) == cost_with(150)


def test_a_phase_shifter_pushes_power_onto_its_neighbour(tmp_path):
    """Each has 1,000 MW per radian, so 2 degrees move 35 MW from one to the other."""
    shifter = "name,bus0,bus1,x,s_nom,phase_shift\npst,a,c,0.5,500,2\n"
    found = cost_of(tmp_path, lines=f"{HEADER}ac,a,c,144.4,100\n", transformers=shifter)
    assert found == cost_with(200 - 1000 * math.radians(2))


def test_parallel_links_inside_a_region_add_up(tmp_path):
    links = "name,bus0,bus1,p_nom,p_min_pu\nK1,a,c,100,-1\nK2,c,a,60,-1\n"
    assert cost_of(tmp_path, "1", links=links) == cost_with(160)


def test_each_bus_keeps_its_own_load_and_a_line_its_rating_by_snapshot(tmp_path):
    tables = {
        "snapshots": "snapshot\n2030-01-07 00:00\n2030-01-07 01:00\n",
        "loads": "name,bus\ntown,c\nmill,a\n",
        "loads-p_set": ",town,mill\n0,300,0\n1,100,200\n",
        "lines-s_max_pu": ",ac\n0,1\n1,0.5\n",
    }
    found = cost_of(tmp_path, "1", lines=f"{HEADER}ac,a,c,20,120\n", **tables)
    assert found == pytest.approx(10 * (120 + 260) + 50 * (180 + 40))
