import pytest

from testbed.readers.tables.sheet import Layout, read_sheet
from testbed.readers.tables.table import read_table


@pytest.mark.parametrize(
    "body",
    ["1,2.50,-3\r\n4,,6\r\n", "1,2,3\n\n4,5,6", "1,2,3\n,,\n4,5,6", "1,2,3\n4,5", "1,2\n4,5,6,"],
)
def test_the_quick_way_gives_what_the_common_reader_does(tmp_path, body):
    path = tmp_path / "series.csv"
    path.write_bytes(f"Day,Period ,W 1\n{body}".encode())
    quick = read_sheet(path, Layout(("day", "period"))).table
    common = read_table(path, lambda name: name in ("Day", "Period"))
    assert (quick.header, quick.cells.to_dict()) == (common.header, common.cells.to_dict())
