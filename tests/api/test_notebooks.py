import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import testbed
from tests.builders import gaussian_history, long_frame

NOTEBOOK = Path(__file__).parents[2] / "examples" / "size-a-battery.ipynb"


def test_the_example_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads(NOTEBOOK.read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert set(names["costs"].verdict) == {"secure"}
    assert (np.diff(names["costs"].total_cost) < 0).all()


@pytest.mark.parametrize("name", ["two-region", "ieee118"])
def test_a_case_survives_its_own_tables(name, caplog):
    case = testbed.load_case(name)
    tables = testbed.case_tables(case)
    lists = {key: table for key, table in tables.items() if key != "series"}
    again = testbed.change_case(case, lists, series=tables["series"])
    assert again.spec.resources == case.spec.resources
    assert again.spec.ties == case.spec.ties
    assert np.array_equal(again.forecast_mw, case.forecast_mw)
    assert not caplog.messages


def test_add_remove_and_replace(small, caplog):
    farm = {"name": "Farm", "region": "north", "capacity_mw": np.int64(50)}
    new = pd.DataFrame({"Farm_mw": [20.0] * small.slots, "north": 111})
    gone = small.spec.renewables[0].name
    changed = testbed.change_case(small, add={"renewables": farm}, remove=gone, series=new)
    changed = testbed.change_case(pickle.loads(pickle.dumps(changed)), {"name": "again"})
    assert [plant.name for plant in changed.spec.renewables][-1:] == ["Farm"]
    assert np.array_equal(changed.forecast_mw[:, :-1], small.forecast_mw[:, 1:])
    assert set(changed.load_mw[:, 0]) == {111}
    assert np.array_equal(changed.load_mw[:, 1], small.load_mw[:, 1])
    assert not caplog.messages
    with pytest.raises(testbed.InputError, match="Did you mean 'Farm'"):
        testbed.change_case(changed, remove="Farms")
    with pytest.raises(testbed.InputError, match="there is no column 'Farm_mw'"):
        testbed.change_case(small, add={"renewables": farm})


def test_a_history_can_be_a_dataframe(small):
    from testbed.uncertainty.sampling import case_errors

    frame = long_frame(gaussian_history(400))
    case = testbed.change_case(small, {"uncertainty.history": frame})
    assert "DataFrame" in case_errors(case, None).describe()


def test_every_table_is_flat(insecure_run):
    analysis = testbed.analyze_run(insecure_run, remedies=False)
    results = analysis, testbed.compare_runs(insecure_run, insecure_run)
    tables = [t for result in results for t in result.tables().values()]
    for table in [*tables, *testbed.run_tables(insecure_run).values()]:
        assert all(pd.api.types.is_scalar(cell) for cell in table.to_numpy().ravel())
        assert table.columns.is_unique
    regions = analysis.table("regions").set_index("region")
    assert regions.violation_rate_high["south"] == analysis.regions["south"].violation_rate.high
    assert "reserve_mw" in analysis.table("remedies")
    with testbed.load_run(insecure_run) as run:
        units = testbed.run_tables(insecure_run)["units"]
        assert np.array_equal(units.output_mw, run.output_mw.values.ravel())


def test_a_verdict_shows_names_as_text(insecure_run):
    found = testbed.analyze_run(insecure_run, remedies=False)
    odd = {"case": "<b>", "regions": {"<i>": found.regions["south"]}}
    html = found.model_copy(update=odd)._repr_html_()
    assert "not secure" in html
    assert "<b>" not in html
    assert "&lt;i&gt;" in html
    html = found.model_copy(update={"verdict": "too few samples to tell"})._repr_html_()
    assert "Undecided" in html and "too few" not in html


def test_figures_are_functions(insecure_run):
    assert testbed.figures.risk(insecure_run)._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(testbed.InputError, match="needs a run with a zenith limit"):
        testbed.figures.zenith(insecure_run)
