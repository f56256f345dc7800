import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from testbed.case.schedule import Schedule
from testbed.dispatch.audit import audit
from testbed.importers.common.draft import Draft
from testbed.importers.common.writing import write_case
from testbed.record.reading import open_run
from testbed.record.schema import DAY
from tests.builders import make_case, unit

letters = st.characters(codec="utf-8", categories=["L", "N", "P", "S"], max_codepoint=0x24F)
names = st.text(letters, min_size=1, max_size=8)


def test_init_check_and_run(command, small):
    assert command("init", "grid")[0] == 0
    case = testbed.load_case("grid")
    assert (case.spec.security.losses, case.load_mw.tolist()) == ("n-1", small.load_mw.tolist())
    assert "# Deepest allowed fall" in case.source.read_text()
    assert "No problems found" in command("check", "grid")[1]
    status, out, err = command("run", "grid", "--set", "day.end=2025-06-02T08:00Z", "--json")
    assert (status, json.loads(out)["verdict"], "testbed train" in err) == (0, "secure", True)
    assert command("init", "grid")[0] == 2


@pytest.mark.quick
def test_check_lists_every_problem_at_once(command, case_folder):
    path, series = case_folder / "case.toml", case_folder / "series.csv"
    faults = {
        "beta = 0.95": "betta = 0.95",
        "min_output_mw = 30": "min_output_mw = 300",
        "max_output_mw = 400": 'max_output_mw = "big"',
        'to = "south"': 'to = "sooth"',
        "lag_s = 1.0": "lag_s = -1",
        "[surrogate]": '[uncertainty]\nhistory = "gone.csv"\n[surrogate]',
    }
    text = path.read_text()
    for old, new in faults.items():
        text = text.replace(old, new)
    path.write_text(text)
    series.write_text(series.read_text().replace("3,420", "3,-420"))
    status, _, err = command("check", case_folder)
    expected = [
        "betta",
        "units.N3.min_output_mw",
        "units.N1.max_output_mw",
        "sooth",
        "lag_s",
        "gone.csv",
        "line 5",
    ]
    assert (status, [part for part in expected if part not in err], err.count("\n")) == (2, [], 8)


def test_limits_are_stated_and_refused(case_folder):
    with pytest.raises(testbed.InputError, match="101 regions, above the limit of 100"):
        testbed.load_case(case_folder, {"regions": [{"name": f"r{z}"} for z in range(101)]})
    with pytest.raises(testbed.InputError, match="limits are 40,000 slots"):
        testbed.load_case(case_folder, {"day.end": "2125-01-01T00:00Z"})
    with (case_folder / "series.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(testbed.InputError, match="limit of 200 MB"):
        testbed.load_case(case_folder)


@settings(max_examples=10)
@given(
    st.lists(names, min_size=3, max_size=3, unique=True),
    st.lists(st.floats(1, 99), min_size=1, max_size=5),
    st.floats(0.1, 9),
)
def test_a_case_survives_toml_and_netcdf(tmp_path_factory, chosen, load_mw, inertia_s):
    folder = tmp_path_factory.mktemp("trip")
    units = [unit(name, 100, 10 + i, inertia_s=inertia_s) for i, name in enumerate(chosen[1:])]
    made = make_case(load_mw, units, name=chosen[0])
    document = made.spec.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    case = write_case(
        Draft(document, {"series.csv": pd.DataFrame({"a_load_mw": load_mw}).rename_axis("slot")}),
        folder,
    )
    assert (case.spec, case.load_mw[:, 0].tolist()) == (made.spec, load_mw)
    testbed.run_day(case, folder / "r.nc", samples=2)
    with open_run(folder / "r.nc") as run:
        assert (run.case.spec, run.case.load_mw[:, 0].tolist()) == (made.spec, load_mw)
    assert xr.load_dataset(folder / "r.nc").unit.values.tolist() == chosen[1:]


def test_a_range_carries_its_state_across_midnight(command, tmp_path):
    """The peaker starts late on the first day, and its minimum run reaches into the second."""
    units = [
        unit("base", 100, 10, ramp_mw_per_h=30),
        unit("peak", 100, 50, 20, min_up_h=5, initially_on=False),
    ]
    store = {
        "name": "S",
        "region": "a",
        "power_mw": 1,
        "energy_mwh": 9,
        "initial_energy_mwh": 0,
        "final_energy_mwh": 5,
    }
    made = make_case([1], units, storage=[store])
    load_mw = np.array([90.0] * 22 + [150] * 2 + [95] * 24)
    times = pd.date_range("2025-01-01", periods=48, freq="h", name="time")
    document = made.spec.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    whole = write_case(
        Draft(document, {"series.csv": pd.DataFrame({"a_load_mw": load_mw}, times)}),
        tmp_path / "case",
    )
    status, out, _ = command(
        "days",
        "case",
        "--from",
        "2025-01-01",
        "--to",
        "2025-01-02",
        "--out",
        "runs",
        "--samples",
        5,
        "--json",
    )
    first, second = (xr.load_dataset(f"runs/2025-01-0{day}.nc") for day in (1, 2))
    both = {name: np.concatenate([first[name], second[name]]) for name in DAY if name in first}
    found = audit(whole, Schedule.from_named(both))
    assert (status, found.breaches) == (0, ())
    assert json.loads(out)["total_cost"] == pytest.approx(found.total_cost)
    assert second.committed[:4, 1].values.tolist() == [1, 1, 1, 0]
    status, _, err = command(
        "days", "case", "--from", "2025-01-02", "--to", "2025-01-03", "--out", "more"
    )
    assert (status, "no row for slot 0 (2025-01-03" in err, (tmp_path / "more").exists()) == (
        2,
        True,
        False,
    )


def test_the_contingency_unit_gives_no_support(tmp_path):
    governed = {"response": "fast", "droop_fraction": 0.01}
    case = make_case(
        [150],
        [
            unit("big", 100, 10, **governed),
            unit("other", 400, 20, reserve_cost_per_mwh=1, **governed),
        ],
        responses={"fast": {"lag_s": 0.05}},
        contingency={"region": "a", "unit": "big"},
        security={"rocof_window_s": 0, "rocof_limit_hz_per_s": 2},
        dispatch={"scenarios": 20},
    )
    testbed.run_day(case, tmp_path / "r.nc", samples=1)
    run = xr.load_dataset(tmp_path / "r.nc")
    assert (run.output_mw[0, 0], run.reserve_mw[0, 0]) == (100, 0)
    assert run.rocof_hz_per_s.item() == pytest.approx(-100 * 50 / (2 * 2000))
