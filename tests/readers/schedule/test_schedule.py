from itertools import pairwise

import pytest

import testbed
from testbed.readers.schedule.tables import read_schedule_tables
from tests.builders import make_case, unit

pytestmark = pytest.mark.quick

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


def case_with(slots=2, minutes=60, start=T0, **options):
    units = [unit(name, 200, 10, response="gov") for name in ("A1", "B2")]
    day = {"start": start, "slot_minutes": minutes}
    return make_case([1] * slots, units, responses={"gov": {"lag_s": 1}}, day=day, schedule=options)


def read_all(folder, text, case, *roles):
    """One table for the output and for each of `roles`."""
    (folder / "t.csv").write_text(text)
    paths = {
        role: folder / "t.csv" if role in roles else None for role in ("commitment", "reserve")
    }
    tables = read_schedule_tables(case, folder / "t.csv", **paths)
    return [{name: mw.tolist() for name, mw in t.columns.items()} for t in tables if t]


MARKET = """C,MADE UP,REPORT
I,DISPATCH,SETTLEMENTDATE,DUID,INTERVENTION,INITIALMW,TOTALCLEARED,RAISE6SEC,LOWER6SEC,RUNS
D,DISPATCH,2025/01/01 11:00:00,A1,0,1,60,5,2,1
D,DISPATCH,2025/01/01 11:00:00,B2,0,1,0,0,0,0
D,DISPATCH,2025/01/01 12:00:00,A1,1,1,75,6,3,1
D,DISPATCH,2025/01/01 12:00:00,A1,0,1,70,9,9,1
D,DISPATCH,2025/01/01 12:00:00,B2,0,1,30,0,0,1
C,END OF REPORT,7
"""
CLEARED = {"A1": [60, 75], "B2": [0, 30]}


def test_keys_name_the_columns_of_a_markets_table(tmp_path):
    keys = {"value_column": "totalcleared", "commitment_column": "RUNS"}
    case = case_with(name_column="DUID", reserve_column="RAISE6SEC", **keys)
    assert read_all(tmp_path, MARKET, case, "commitment", "reserve") == [
        CLEARED,
        {"A1": [1, 1], "B2": [0, 1]},
        {"A1": [5, 6], "B2": [0, 0]},
    ]
    case = case_with(reserve_column="LOWER6SEC", **keys)
    assert read_all(tmp_path, MARKET, case, "reserve")[1]["A1 down"] == [2, 3]


def test_the_value_column_serves_each_table_that_has_no_better(tmp_path):
    case = case_with(name_column="site", value_column="qty")
    (tmp_path / "o.csv").write_text("slot,site,qty,reserve\n0,A1,60,1\n1,A1,70,2\n")
    (tmp_path / "r.csv").write_text("slot,site,qty,price\n0,A1,5,9\n1,A1,6,9\n")
    for name, wanted in (("o.csv", [1, 2]), ("r.csv", [5, 6])):
        tables = read_schedule_tables(case, tmp_path / "o.csv", None, tmp_path / name)
        assert tables.reserve.columns["A1"].tolist() == wanted


SITES = f"time,site,level\n{T0},A1,5\n{T0},B2,6\n{T1},A1,5\n{T1},B2,7\n"
CLEARED_KEY = {"value_column": "TOTALCLEARED"}


@pytest.mark.parametrize(
    ("text", "options", "roles", "message"),
    [
        (MARKET, {}, (), r"name_column .*\('DUID'\).*value_column .*\('INITIALMW', 'TOTALCLEARED'"),
        (SITES, {}, (), r"name_column .*\('site'\).*value_column .*\('level'\)"),
        (SITES, {"sum_over": "site"}, (), "name_column"),
        (SITES, {"name_column": "site", "sum_over": "site"}, (), "would add up all"),
        (SITES, {"name_column": "sight"}, (), "no column 'sight' for schedule.name_column"),
        (MARKET, {"value_column": "TOTAL"}, (), "no column 'TOTAL' for schedule.value_column"),
        (MARKET, CLEARED_KEY | {"sum_over": "intervention"}, (), "two runs"),
        (MARKET, CLEARED_KEY, ("reserve",), "is the output.*reserve_column"),
        (MARKET, CLEARED_KEY, ("commitment",), "0 or 1.*commitment_column"),
        ("slot,unit,mw\n0,A1,5\n1,A1,6\n", {}, ("reserve",), "is the output"),
        ("slot,unit,flow,level\n0,A1,0,5\n1,A1,0,6\n", {}, (), "'flow' has only zeros"),
        ("slot,unit,mw,value\n0,A1,1,5\n1,A1,1,6\n", {}, (), "could each be A1.*value_column"),
        ("slot,plant,unit,mw\n0,A1,A1,5\n1,A1,B2,6\n", {}, (), "'plant', 'unit'.*name_column"),
    ],
)
def test_an_unclear_long_table_is_refused_with_the_keys(tmp_path, text, options, roles, message):
    with pytest.raises(testbed.InputError, match=message) as refusal:
        read_all(tmp_path, text, case_with(**options), *roles)
    assert "add them up" not in str(refusal.value)


def test_no_choice_of_column_and_no_idle_key_goes_unsaid(tmp_path, caplog):
    found = read(tmp_path, "slot,unit,mw,metered\n0,G 1,5,4\n1,G 1,6,5\n")[1]
    assert "from 'mw', and not from 'metered'" in found.choices[0]
    keys = ("name_column", "value_column", "commitment_column", "reserve_column", "sum_over")
    read_all(tmp_path, "slot,A1\n0,1\n1,1\n", case_with(**dict.fromkeys(keys, "other")))
    assert [key for key in keys if f"schedule.{key} is not used" not in caplog.text] == []


SPANS = [("A1", "00:00", "02:00", 90), ("B2", "00:00", "00:30", 10), ("B2", "00:30", "01:30", 20)]
SPANNED = {"A1": [90] * 4, "B2": [10, 20, 20, 0]}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("unit,timeFrom,timeTo,mw", "{0},2025-01-01T{1}Z,2025-01-01T{2}Z,{3}"),
        ("unit,until,time,mw", "{0},2025-01-01 {2},2025-01-01 {1},{3}"),
        ("unit,date,from,to,mw", "{0},01.01.2025,{1},{2},{3}"),
        ("unit,start,end,mw", "{0},2025-01-01T{1}Z,{2},{3}"),
        (
            "unit,start date,start time,end date,end time,mw",
            "{0},2025-01-01,{1},2025-01-01,{2},{3}",
        ),
        ("unit,MTU,mw", "{0},01.01.2025 {1} - 01.01.2025 {2},{3}"),
        ("unit,date,time,mw", "{0},2025-01-01,{1}-{2},{3}"),
        ("unit,start,duration_min,mw", "{0},2025-01-01 {1},{4},{3}"),
        ("unit,start,end,MWh", "{0},2025-01-01 {1},2025-01-01 {2},{5}"),
    ],
)
def test_a_row_counts_in_each_slot_that_it_spans(tmp_path, header, row):
    rows = [
        row.format(*span, minutes, span[3] * minutes / 60)
        for span, minutes in zip(SPANS, (120, 30, 60), strict=True)
    ]
    assert read_all(tmp_path, "\n".join([header, *rows]), case_with(4, 30)) == [SPANNED]


def spanning(header, *rows):
    return "\n".join([header, *(row.replace("@", "2025-01-01 ") for row in rows)])


def test_spans_serve_every_role_and_a_wide_table(tmp_path):
    rows = "A1,2024-12-30 07:10,@00:30,9,on,2", "A1,@00:30,2025-01-03 00:07,8,off,1"
    text = spanning("unit,effectiveFrom,effectiveTo,output,status,reserve", *rows)
    found = read_all(tmp_path, text, case_with(3, 30), "commitment", "reserve")
    assert [table["A1"] for table in found] == [[9, 8, 8], [1, 0, 0], [2, 1, 1]]
    rows = "@00:00,@00:30,90,10", "@00:00,@02:00,90,", "@00:30,@01:30,,20"
    assert read_all(tmp_path, spanning("start,end,A1,B2", *rows), case_with(4, 30)) == [SPANNED]


def test_a_longer_row_is_no_copy_of_a_shorter(tmp_path):
    text = spanning("unit,start,end,mw", "A1,@00:00,@00:59:59,5", "A1,@00:00,@01:59:59,5")
    assert read_all(tmp_path, text, case_with()) == [{"A1": [5, 5]}]


@pytest.mark.parametrize(
    ("day", "offset", "times", "slots"),
    [
        ("03-30", 1, ["00:00", "01:00", "03:00", "05:00"], [0, 1, 2, 2]),
        ("03-30", 1, ["00:00", "01:00", "02:00"], [0, 1]),
        ("10-26", 2, ["00:00", "04:00", "05:00"], [0, 0, 0, 0, 0, 1]),
        ("10-26", 2, ["00:00", "01:00", "02:00", "02:00", "03:00", "04:00"], [0, 1, 2, 3, 4]),
    ],
)
def test_spans_follow_a_change_of_the_clocks(tmp_path, day, offset, times, slots):
    rows = [f"2025-{day} {a},2025-{day} {b},{n}" for n, (a, b) in enumerate(pairwise(times))]
    case = case_with(len(slots), start=f"2025-{day}T00:00+0{offset}:00", timezone="Europe/Berlin")
    assert read_all(tmp_path, "\n".join(["start,end,A1", *rows]), case) == [{"A1": slots}]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["@00:00,@02:00,5", "@01:00,@02:00,6"], {}, "line 3.*6 overlaps in time with 5 in line 2"),
        (["@00:00,@01:20,5", "@01:20,@02:00,6"], {}, "line 2.* ends within slot 1.*minutes=20"),
        (["@00:00,@01:00,5", "@01:00,@01:45,6"], {}, "line 3.* ends within slot 1"),
        (["@00:00,@02:00,5", "@02:00,@01:00,6"], {}, "line 3.*does not end after its start"),
        (["@00:00,@01:00,5"], {}, "no row for slot 1"),
        (["@00:00,@01:00,5", "@01:00,@03:00,6"], {"time_column": "end"}, "several lengths"),
        (["2025-01-01,2025-01-02,5"], {}, "may or may not count"),
    ],
)
def test_faulty_spans_are_refused(tmp_path, rows, options, message):
    with pytest.raises(testbed.InputError, match=message):
        read_all(tmp_path, spanning("start,end,A1", *rows), case_with(**options))


@pytest.mark.parametrize(
    "text",
    [
        "slot,to_slot,unit,mw\n0,1,A1,5\n0,0,B2,5\n1,1,B2,5\n",
        "date,hour from,hour to,unit,mw\n2025-01-01,0,2,A1,5\n2025-01-01,1,2,B2,5\n",
    ],
)
def test_a_span_of_numbered_periods_is_refused(tmp_path, text):
    with pytest.raises(testbed.InputError, match="as times, or a row for each"):
        read_all(tmp_path, text, case_with())


@pytest.mark.parametrize("name", ["BStore", "CSTORE", "Hour", "Stop", "DST", "Period", "Time"])
@pytest.mark.parametrize("times", [("slot", 0, 1), ("time", T0, T1)])
def test_a_resources_name_tells_no_time(tmp_path, name, times):
    case = make_case([100, 100], [unit("G 1", 200, 10), unit(name, 200, 20)])
    text = "{},G 1,{name}\n{},100,0\n{},0,100\n".format(*times, name=name)
    assert read(tmp_path, text, case=case)[0] == {"G 1": [100, 0], name: [0, 100]}


def test_a_last_row_of_a_unit_named_total_counts(tmp_path):
    case = make_case([100, 100], [unit("G 1", 200, 10), unit("Total", 200, 20)])
    text = "unit,slot,mw\nG 1,0,100\nG 1,1,60\nTotal,1,40\n"
    assert read(tmp_path, text, case=case)[0]["Total"] == [0, 40]


def test_units_named_like_the_column_of_times_survive_an_export(tmp_path):
    names = ["time", "slot", "period", "time (value)"]
    case = make_case([100, 50], [unit(name, 30, 10 + u) for u, name in enumerate(names)])
    testbed.dispatch_day(case, tmp_path / "run.nc")
    paths = testbed.export_schedule(tmp_path / "run.nc", tmp_path / "tables")
    found = read_schedule_tables(case, **paths)
    assert [found.output.columns[name][0] for name in names] == [30, 30, 30, 10]
    assert list(found.commitment.columns) == list(found.reserve.columns) == names
