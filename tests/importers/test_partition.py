import pandas as pd
import pytest

import testbed
from testbed.readers.network.partition import regions_from_table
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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,regoin\n1,a\n2,b", "no column 'region'. The nearest there is 'regoin'"),
        ("bus,region\n,a\n2,b", "line 2, column 'bus': the cell is blank"),
        ("bus,region\n1,a\ntwo,b", "line 3, column 'bus': 'two' is not a number"),
        ("bus,region\n1,a\n2.5,b", "line 3, column 'bus': .* a whole number"),
        ("bus,region\n1,a\n2,#REF!", "line 3, column 'region': the cell is '#REF!'"),
        ("bus,region\n1,a\n2,#N/A", "line 3, column 'region': the cell is '#N/A'"),
        ("bus,region\n1,a\n2,b\n1,b", "line 4, column 'region': .* 'a', which line 2 gives bus 1"),
        ("bus,region\n1,a", "no region for 1 of the buses: 2"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    (tmp_path / "b.csv").write_text(text)
    with pytest.raises(testbed.InputError, match=message):
        regions_from_table(tmp_path / "b.csv", pd.Index([1, 2]))
