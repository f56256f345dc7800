import numpy as np
import pandas as pd
import pytest

import testbed
from testbed.readers.schedule.tables import read_schedule_tables
from tests.builders import unit

YEAR = pd.date_range("2024-01-01", periods=35_136, freq="15min", tz="UTC")
RAMP_MW = np.linspace(100, 200, len(YEAR)).round(4)


@pytest.fixture(scope="module")
def year():
    document = {
        "name": "year",
        "nominal_hz": 50,
        "day": {"start": "2024-01-01T00:00:00Z"},
        "contingency": {"region": "a", "size_mw": 1},
        "regions": [{"name": "a"}],
        "units": [unit("G", 300, 10)],
    }
    series = pd.DataFrame({"a_load_mw": 100, "G_available_mw": RAMP_MW}, YEAR)
    return testbed.build_case(document, series)


def test_a_year_of_quarter_hours_is_read(year, tmp_path):
    pd.DataFrame({"time": YEAR, "unit": "G", "mw": RAMP_MW}).to_csv(tmp_path / "o.csv", index=False)
    tables = read_schedule_tables(year, tmp_path / "o.csv", None, None)
    assert tables.output.columns["G"].tolist() == year.most_mw[:, 0].tolist() == RAMP_MW.tolist()


def test_it_is_too_long_to_dispatch(year, tmp_path):
    with pytest.raises(testbed.InputError, match=r"35,136 slots .* limits are 10,000 slots"):
        testbed.run_day(year, tmp_path / "run.nc")
