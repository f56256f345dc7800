import pandas as pd
import pytest

import testbed
from testbed.readers.network.regions import region_rows, regions_of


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
    path, buses = tmp_path / "b.csv", pd.Index([1, 2])
    path.write_text(text)
    with pytest.raises(testbed.InputError, match=message):
        regions_of(buses, region_rows(path, buses), path)
