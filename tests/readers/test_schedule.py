import pytest

import testbed
from testbed.readers.schedule import read_schedule_tables
from tests.builders import make_case, unit

CASE = make_case(
    [100, 100],
    [unit("G 1", 200, 10, response="gov"), unit("Diesel 500 kW", 200, 20, response="gov")],
    responses={"gov": {"lag_s": 1}},
)
T0, T1 = "2025-01-01T00:00Z", "2025-01-01T01:00Z"


def read(folder, text, role="output", case=CASE):
    (folder / "o.csv").write_text("slot,G 1\n0,1\n1,1\n")
    (folder / "t.csv").write_text(text)
    paths = {"output": folder / "o.csv", "commitment": None, "reserve": None}
    found = getattr(read_schedule_tables(case, **paths | {role: folder / "t.csv"}), role)
    return {name: values.tolist() for name, values in found.columns.items()}, found


@pytest.mark.parametrize(
    "text",
    [
        "slot,G 1,Diesel 500 kW\n0,60,40\n1,100,0\n",
        "Period;g_1 (MW);diesel 500 kw output\n2;100;0\n1;60,0;40\n",
        f"time,G 1 [GW],Diesel 500 kW\n{T0},0.06,40\n{T1},0.1,\n2025-01-01T02:00Z,7,7\n",
        f"time,unit,mw\n{T0},G 1,60\n{T0},Diesel 500 kW,40\n{T1},G 1,100\n",
        "slot,generator,output_mw\n0,G 1,60\n1,G 1,100\n0,Diesel 500 kW,40\n1,Diesel 500 kW,0\n",
        "name,region,slot,value,unit\nG 1,a,0,60,MW\nG 1,a,1,100,MW\nDiesel 500 kW,a,0,40,MW\n",
        "time,G 1,Diesel 500 kW\n2025-01-01 01:00+01:00,60,40\n2025-01-01 02:00+01:00,100,0\n",
    ],
)
def test_every_layout_reads_alike(tmp_path, text):
    assert read(tmp_path, text)[0] == {"G 1": [60, 100], "Diesel 500 kW": [40, 0]}


def test_one_long_table_can_serve_every_role(tmp_path):
    text = "slot,unit,output_mw,status,reserve_mw\n0,G 1,60,1,5\n1,G 1,0,0,0\n0,X,1,1,1\n"
    for role, values in {"output": [60, 0], "commitment": [1, 0], "reserve": [5, 0]}.items():
        columns, found = read(tmp_path, text, role)
        assert (columns, "X" in found.unknown) == ({"G 1": values}, True)


def test_states_may_be_words_and_reserve_may_go_down(tmp_path):
    assert read(tmp_path, "slot,G 1\n0,ON\n1,false\n", "commitment")[0] == {"G 1": [1, 0]}
    wanted = {"G 1": [5, 6], "G 1 down": [7, 8]}
    assert (
        read(tmp_path, "slot,G 1: gov,G 1_down_reserve_mw\n0,5,7\n1,6,8\n", "reserve")[0] == wanted
    )
    long = "slot,unit,direction,mw\n0,G 1,up,5\n1,G 1,up,6\n0,G 1,down,7\n1,G 1,down,8\n"
    for header in ("direction", "type"):
        assert read(tmp_path, long.replace("direction", header), "reserve")[0] == wanted


def test_a_direction_counts_though_every_row_has_the_same(tmp_path):
    text = "slot,unit,direction,product,MW\n0,G 1,negative,gov,7\n1,G 1,negative,gov,8\n"
    assert read(tmp_path, text, "reserve")[0] == {"G 1 down": [7, 8]}


def test_a_longer_row_holds_through_its_slots(tmp_path):
    case = make_case([1] * 4, [unit("G 1", 9, 1)], day={"start": T0, "slot_minutes": 30})
    assert read(tmp_path, f"time,G 1\n{T0},1\n{T1},2\n", case=case)[0] == {"G 1": [1, 1, 2, 2]}


@pytest.mark.parametrize(
    ("role", "text", "message"),
    [
        ("output", "G 1\n1\n2\n", "needs a 'time' or 'slot' column"),
        ("output", "slot,G1x\n0,1\n1,1\n", "no output of the case's resources"),
        ("output", "slot,G 1\n0,1\n", "no row for slot 1"),
        ("output", "slot,G 1\n0,1\n1,1\n2,1\n", "numbers 3 slots, but the case has 2"),
        ("output", "slot,G 1\n0,1\n1,\n", "no values for slot 1"),
        ("output", "slot,G 1,g-1\n0,1,1\n1,1,1\n", "could each be G 1"),
        ("output", "slot,G 1\n0,1\n1,one\n", "line 3, column 'G 1': 'one' is not a number"),
        ("output", "time,G 1\n2025-01-02T00:00Z,1\n2025-01-02T01:00Z,1\n", "no row for slot 0"),
        ("output", f"time,G 1\n{T0},1\n2025-01-01T00:30Z,1\n{T1},1\n", "day.slot_minutes=30"),
        ("output", "slot,G 1\n0,1\n1,#DIV/0!\n", "line 3, column 'G 1': '#DIV/0!' is no number"),
        ("commitment", "slot,G 1\n0,1\n1,0.5\n", "0.5 is out of range. Give 0 or 1"),
        (
            "reserve",
            "slot,unit,product,mw\n0,G 1,mFRR,5\n1,G 1,mFRR,5\n",
            "'G 1 mFRR'.* responses \\(gov\\)",
        ),
        (
            "reserve",
            "slot,unit,Richtung,mw\n0,G 1,runter,5\n1,G 1,runter,5\n",
            "a direction up or down",
        ),
        ("reserve", "slot,G 1\n0,1\n1,-5\n", "'NAME down'"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, role, text, message):
    with pytest.raises(testbed.InputError, match=message):
        read(tmp_path, text, role)
