import pandas as pd
import pytest

import testbed
from testbed.dispatch.given.checking import take_up
from testbed.readers.schedule.tables import read_schedule_tables
from tests.builders import make_case, unit

pytestmark = pytest.mark.quick

NOON = pd.Timestamp("2025-01-01T12:00Z")


def case_of(load_mw=(100, 100), storage=(), **slow):
    slow = {"least_mw": 50, "min_down_h": 6, "start_cost": 700} | slow
    units = [unit("base", 200, 10), unit("slow", 100, 20, **slow), unit("peak", 100, 90)]
    day = {"start": NOON.isoformat(), "slot_minutes": 60}
    return make_case(load_mw, units, day=day, storage=storage, replay={"samples": 1})


def table(path, by_hour, name="slow"):
    """Hours count from noon."""
    rows = (f"{NOON + pd.Timedelta(hours=hour)},1,{mw}\n" for hour, mw in by_hour.items())
    path.write_text(f"time,base,{name}\n" + "".join(rows))
    return path


def state(folder, earlier_mw, commitment=None, **slow):
    case, output = case_of(**slow), table(folder / "o.csv", earlier_mw | {0: 0, 1: 0})
    commitment = commitment and table(folder / "c.csv", commitment | {0: 0, 1: 0})
    case, _, provenance = take_up(case, read_schedule_tables(case, output, commitment, None))
    found = case.spec.units[1]
    return (found.initially_on, found.initial_state_h, found.initial_output_mw), provenance.assumed


ON_FOR_9_H = {"initially_on": True, "initial_state_h": 9}


@pytest.mark.parametrize(
    ("earlier_mw", "more", "wanted", "said"),
    [
        ({-3: 60, -2: 0, -1: 0}, {}, (False, 2, 0), "taken from the earlier rows"),
        ({-3: 60, -2: "", -1: ""}, {}, (False, 2, 0), "taken from the earlier rows"),
        ({-2: 0, -1: 70}, {}, (True, 1, 70), "taken from the earlier rows"),
        ({-2: 60, -1: 70}, {}, (True, None, 70), "long enough"),
        ({-5: 60, -4: 60, -1: 0}, {}, (False, 3, 0), "gap"),
        ({-3: 60, -2: 0}, {}, (None, None, None), "don't tell"),
        ({-2: 60, -1: "#N/A"}, {}, (None, None, None), "don't tell"),
        ({-2: 60, -1: 70}, ON_FOR_9_H, (True, 9, 70), "taken from the earlier rows"),
        ({-2: 60, -1: 0}, ON_FOR_9_H, (False, 1, 0), "another initial state"),
        ({-2: "", -1: ""}, ON_FOR_9_H, (True, 9, None), "the case's holds"),
        ({-2: 60, -1: 0}, {"must_run": True}, (False, None, 0), "taken from the earlier rows"),
        ({-2: 0, -1: 0}, {"commitment": {-2: 0, -1: 1}, "least_mw": 0}, (True, 1, 0), "taken"),
        ({}, {"commitment": {-2: 0, -1: 1}}, (True, 1, None), "taken from the earlier rows"),
    ],
)
def test_earlier_rows_give_a_units_state(tmp_path, earlier_mw, more, wanted, said):
    found, assumed = state(tmp_path, earlier_mw, **more)
    assert found == wanted
    assert any(said in text and "slow" in text for text in assumed)


def test_a_row_that_reaches_back_speaks_only_of_its_own_unit(tmp_path):
    rows = "base,2025-01-01 10:20,14:00,40\nslow,2025-01-01 12:00,14:00,60\n"
    (tmp_path / "o.csv").write_text("unit,start,end,mw\n" + rows)
    case = take_up(case_of(), read_schedule_tables(case_of(), tmp_path / "o.csv", None, None))[0]
    assert [each.initially_on for each in case.spec.units] == [True, None, None]


def test_a_stores_energy_is_the_cases_and_that_is_said(tmp_path):
    store = {"name": "s", "region": "a", "power_mw": 9, "energy_mwh": 20, "initial_energy_mwh": 15}
    case, output = case_of(storage=[store]), table(tmp_path / "o.csv", {-1: 9, 0: 0, 1: 0}, "s")
    case, _, provenance = take_up(case, read_schedule_tables(case, output, None, None))
    assert case.spec.storage[0].initial_energy_mwh == 15
    assert any("what s has stored" in text for text in provenance.assumed)


def test_verify_and_repair_hold_a_unit_to_its_rest(tmp_path):
    times = pd.date_range(NOON - pd.Timedelta(hours=2), periods=4, freq="h")
    output = pd.DataFrame({"base": 200, "slow": [60, 0, 60, 60]}, times)
    given = testbed.verify_schedule(case_of((260, 260)), output, tmp_path / "given.nc")
    assert given.total_cost == pytest.approx(2 * (200 * 10 + 60 * 20) + 700)
    assert any("minimum down time" in breach.text for breach in given.breaches)

    short = output.assign(slow=[60, 0, 0, 0])
    testbed.verify_schedule(case_of((260, 260)), short, tmp_path / "short.nc")
    settings = {"dispatch.security": "none"}
    repaired = testbed.repair_run(tmp_path / "short.nc", tmp_path / "new.nc", settings=settings)
    assert repaired.repair_cost == pytest.approx(2 * 60 * 90)
