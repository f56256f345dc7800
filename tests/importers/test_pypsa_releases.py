"""What PyPSA 0.21 to 0.35 write for a network without investment periods."""

import io

import pandas as pd
import pytest

from testbed import InputError
from tests.importers.pypsa_files import as_folder, as_netcdf, imported

both_forms = pytest.mark.parametrize("form", [as_folder, as_netcdf])


def with_periods(text, form):
    def written(tmp_path, tables):
        path = form(tmp_path, tables)
        if form is as_folder:
            (path / "investment_periods.csv").write_text(text)
        else:
            periods = pd.read_csv(io.StringIO(text), index_col=0, dtype=float)
            periods = periods.add_prefix("investment_periods_").rename_axis("investment_periods")
            periods.to_xarray().to_netcdf(path, mode="a")
        return path

    return written


@both_forms
@pytest.mark.parametrize("text", ["period,objective,years\n", ",objective,years\r\n"])
def test_an_empty_table_of_periods_is_none(form, text, tmp_path):
    case, notes = imported(tmp_path, form=with_periods(text, form))
    assert (case.load_mw.sum(axis=1).max(), "investment" in notes) == (250, False)


@both_forms
def test_periods_are_refused(form, tmp_path):
    with pytest.raises(InputError, match="has investment periods"):
        imported(tmp_path, form=with_periods("period,objective,years\n2030,1,10\n", form))
