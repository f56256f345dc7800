import re

import pandas as pd
import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

from testbed import InputError, build_case, load_case

FLEET = """\
Station,Pmin,Pmax,Idle,Slope,Ramp (MW/min),Fuel,Big,droop_fraction
St. Anne,100,400,3000,70.5,10,Gas,yes,4%
Weir,,90,,20,,water,0,
"""
COLUMNS = {
    "name": "Station",
    "min_output_mw": "Pmin",
    "max_output_mw": "Pmax",
    "no_load_cost_per_h": "Idle",
    "incremental_cost_per_mwh": "Slope",
    "ramp_mw_per_h": {"column": "Ramp (MW/min)", "times": 60},
    "response": {"column": "Fuel", "values": {"gas": "steam", "water": ""}},
    "credible_loss": "Big",
}
SHARED = {"max_output_mw": 50, "incremental_cost_per_mwh": 1}
BASE = {
    "name": "x",
    "nominal_hz": 50,
    "day": {"start": "2025-01-01T00:00:00Z"},
    "contingency": {"region": "a", "size_mw": 10},
    "responses": {"steam": {"lag_s": 1}},
    "regions": [{"name": "a"}],
}


@pytest.fixture
def read(tmp_path):
    def read(fleet=FLEET, settings=None, series="a_load_mw\n100\n", **entry):
        (tmp_path / "fleet.csv").write_text(fleet)
        (tmp_path / "series.csv").write_text(series)
        shared = {"table": "fleet.csv", "region": "a", "inertia_s": 5, "columns": COLUMNS}
        (tmp_path / "case.toml").write_text(tomlkit.dumps(BASE | {"units": [shared | entry]}))
        return load_case(tmp_path, settings)

    return read


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_table_gives_its_units(read, caplog, separator):
    text = FLEET.replace(",", separator)
    anne, weir = read(text.replace("70.5", "70,5") if separator == ";" else text).spec.units
    assert (anne.name, anne.ramp_mw_per_h, anne.droop_fraction) == ("St. Anne", 600, 0.04)
    assert anne.cost_points == ((0, 3000), (400, 3000 + 400 * 70.5))
    assert (anne.response, anne.credible_loss, anne.inertia_s) == ("steam", True, 5)
    assert (weir.response, weir.credible_loss, weir.min_output_mw) == (None, False, 0)
    assert not caplog.messages


def test_a_workbook_gives_the_same(read, tmp_path):
    expected = read().spec.units
    fleet = pd.read_csv(tmp_path / "fleet.csv")
    with pd.ExcelWriter(tmp_path / "fleet.xlsx") as book:
        fleet.assign(Pmax=999).to_excel(book, sheet_name="Old", index=False)
        fleet.to_excel(book, sheet_name="Now", index=False, startrow=2)
    assert read(table="fleet.xlsx", sheet="now").spec.units == expected
    with pytest.raises(InputError, match="Did you mean 'Now'"):
        read(table="fleet.xlsx", sheet="Nows")


def test_settings_pick_a_row_by_name(read):
    assert read(settings={"units.St. Anne.min_output_mw": 120}).spec.units[0].min_output_mw == 120
    with pytest.raises(InputError, match=r"St. Anne.min_output_mw is 500.*line 2\)$"):
        read(settings={"units.St. Anne.min_output_mw": 500})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100,400", "500,400", r"units.St. Anne.min_output_mw is 500.*line 2, column 'Pmin'"),
        (",90,", ",,", r"units.Weir.max_output_mw is missing.*line 3, column 'Pmax'"),
        ("3000", "#DIV/0!", r"line 2, column 'Idle': '#DIV/0!' is not a number"),
        ("3000", "much", r"line 2, column 'Idle': 'much' is not a number"),
        ("Gas", "Gass", r"column 'Fuel': 'Gass' is not among its `values`. Did you mean 'gas'"),
        ("yes", "perhaps", r"line 2, column 'Big': 'perhaps' is neither yes nor no"),
        ("Pmax", "Pmaks", r"no column 'Pmax' for max_output_mw. Did you mean 'Pmaks'"),
        ("Pmax", "Pmax (kW)", r"'Pmax \(kW\)' seems to have another unit than max_output_mw"),
        ("Weir", "St. Anne", r"the name 'St. Anne' is used 2 times"),
    ],
)
def test_a_fault_names_its_cell(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(FLEET.replace(old, new))


def test_a_rate_per_minute_is_not_taken_for_one_per_hour(read):
    with pytest.raises(InputError, match="another unit than ramp_mw_per_h"):
        read(columns=COLUMNS | {"ramp_mw_per_h": "Ramp (MW/min)"})


def test_too_many_rows_are_refused(read):
    with pytest.raises(InputError, match="limit of 20,"):
        read(FLEET + "Weir,,90,,20,,water,0,\n" * 21_000)


def test_what_nothing_uses_gets_the_nearest_name(read, caplog):
    read(
        FLEET.replace("droop_fraction", "drop_fraction"),
        {"responses.stean.lag_s": 5},
        "a_load_mw,Weir_availble_mw\n100,50\n",
    )
    column, response, series = caplog.messages
    assert "'drop_fraction' is not used. Did you mean 'droop_fraction'?" in column
    assert response == "responses.stean is not used by any resource. Did you mean 'steam'?"
    assert "'Weir_availble_mw' (did you mean 'Weir_available_mw'?)" in series


def test_a_curve_from_pairs_of_columns(read):
    fleet = "name,max_output_mw,P1,C1,P2,C2,P3,C3\nA,9,0,1,5,6,9,20\nB,5,0,2,5,7,,\n"
    pairs = [[f"P{i}", f"C{i}"] for i in (1, 2, 3)]
    a, b = read(fleet, columns={"cost_curve": pairs}).spec.units
    assert (a.cost_curve, b.cost_curve) == (((0, 1), (5, 6), (9, 20)), ((0, 2), (5, 7)))


@given(
    st.lists(st.floats(0.001, 1e6), min_size=1, max_size=4),
    st.sampled_from(["G", "Süd, ", '=A"', "007-", "n/a "]),
)
def test_a_dataframe_gives_what_its_rows_would(sizes, stem):
    shared = {"region": "a", "inertia_s": 1.234, "response": "steam", "must_run": True}
    rows = [
        {"name": f"{stem}{i}", "max_output_mw": mw, "cost_curve": [(0, 0), (mw, 1.5)]} | shared
        for i, mw in enumerate(sizes)
    ]
    series = pd.DataFrame({"a_load_mw": [1.234]})
    listed, framed = (build_case(BASE | {"units": u}, series) for u in (rows, pd.DataFrame(rows)))
    assert framed.spec.units == listed.spec.units
    assert framed.load_mw.item() == 1.234


def test_a_warning_is_given_once_in_each_call(read, tmp_path, caplog):
    (tmp_path / "more.csv").write_bytes("name,Süd\na,1\n".encode("cp1252"))
    twice = [{"table": "more.csv", "ignore": "Süd"}]
    for count in (1, 2):
        with pytest.raises(InputError, match="'a' is used 2 times"):
            read(settings={"regions": twice * 2})
        assert sum("is not UTF-8" in message for message in caplog.messages) == count


@pytest.mark.parametrize(
    ("key", "table"),
    [
        ("min_output_mw", "name,x\nA,40%\n"),
        ("min_output_mw", "All figures in kW\nname,x\nA,40\n"),
        ("droop_fraction", "name,x (%)\nA,1\n"),
        ("rating_mva", "name,x (kVA)\nA,450000\n"),
        ("start_cost", "name,x (k€)\nA,4\n"),
        ("ramp_mw_per_h", "name,x per minute (MW)\nA,4\n"),
        ("min_up_h", "name,x,max_output_mw\n,min,MW\nA,240,50\n"),
    ],
)
def test_another_unit_is_never_read_as_the_keys(read, key, table):
    header = re.search(r"name,([^,\n]*)", table)[1]
    with pytest.raises(InputError, match=r"another unit|suits only a share"):
        read(table, columns={key: header}, **SHARED)


def test_a_first_row_without_digits_stays(read):
    case = read("name,max_output_mw\nAlpha,\nBeta,3\n", columns={}, **SHARED)
    assert [unit.max_output_mw for unit in case.spec.units] == [50, 3]


PLAIN = {"columns": {}, "incremental_cost_per_mwh": 1}
TWO_UNITS = "name,max_output_mw,region\nA,100,a\nB,50,a\n"


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("Total,70,a", ["Total"]),
        ("Total Refinery,70,", ["Total Refinery"]),
        ("Total,150,", []),
        ("Total gas,150\nC,20,a\nD,10,a\nSubtotal,30\nGRAND TOTAL:,180", ["C", "D"]),
    ],
)
def test_a_row_of_totals_is_told_from_a_unit_of_that_name(read, caplog, rows, names):
    assert [unit.name for unit in read(TWO_UNITS + rows, **PLAIN).spec.units][2:] == names
    assert ("passed over as a total" in caplog.text) == ("150" in rows)


def test_a_currency_marks_a_row_of_units(read):
    fleet = "name,max_output_mw,inertia_s,incremental_cost_per_mwh\n,-,s,$\nA,100,4,30\n"
    assert [unit.name for unit in read(fleet, columns={}).spec.units] == ["A"]


@pytest.mark.parametrize("row", ["Total,70,", "Sum,150,a"])
def test_a_row_that_may_be_a_total_is_refused(read, row):
    with pytest.raises(InputError, match=r"line 4: '\w+' could be an entry or a row of totals"):
        read(TWO_UNITS + row, **PLAIN)
