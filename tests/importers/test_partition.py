import pandas as pd

from tests.importers.sources import NETWORK, imported


def test_regions_by_zone_merge_where_there_is_no_unit(tmp_path):
    case, summary = imported(tmp_path, regions="zones")
    assert case.region_names == ["zone1", "zone2"]
    assert "zone3 has no synchronous unit, so it is joined to zone2" in summary.assumed


def test_regions_by_table_and_an_unlimited_branch(tmp_path):
    (tmp_path / "b.csv").write_text("Bus;Region\n1;West\n2;East\n7;East\n9;East\n")
    case, _ = imported(
        tmp_path, NETWORK.replace("0.1 0 500", "0.1 0 0"), regions=tmp_path / "b.csv"
    )
    assert (case.region_names, case.spec.ties[0].limit_mw) == (["East", "West"], 610)


def test_a_partition_is_proposed(tmp_path):
    imported(tmp_path, regions=2)
    assert (
        pd.read_csv(tmp_path / "case" / "regions.csv").region.tolist()
        == ["region1"] * 2 + ["region2"] * 2
    )


def test_all_that_a_table_holds_is_used_or_named(tmp_path, caplog):
    rows = "Bus_ID,Region,Owner\n1,West,a\n2.0,East,\n7,EAST,\n9,East,\n9,East,\n77,East,\n"
    (tmp_path / "b.csv").write_text(rows)
    case, summary = imported(tmp_path, regions=tmp_path / "b.csv")
    assert case.region_names == ["East", "West"]
    assert any(note.endswith("not in the network: 77 (line 7)") for note in summary.left_out)
    spelling, column = (message for message in caplog.messages if "b.csv" in message)
    assert spelling.endswith("line 4, column 'Region': 'EAST' is taken as 'East'")
    assert column.endswith("nothing uses the column 'Owner'")
