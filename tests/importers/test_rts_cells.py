"""An RTS-GMLC source as a planner edits it."""

import re
from datetime import date

import pytest

from testbed import InputError
from testbed.importers.rts.importer import import_rts_gmlc
from tests.importers.sources import RTS


def drafted(folder, *edits):
    """An edit is a file, a text and its replacement."""
    files = dict(RTS)
    for name, old, new in edits:
        assert old in files[name]
        files[name] = files[name].replace(old, new)
    for name, text in files.items():
        (folder / name).write_text(text)
    return import_rts_gmlc(folder, date(2021, 6, 2), None)


def assert_as_given(draft):
    document = draft.document
    assert [unit["cost_curve"] for unit in document["units"]] == [
        [[50, 1562.5], [120, 2962.5], [200, 4762.5]],
        [[30, 1755], [150, 6669]],
    ]
    assert [tie["limit_mw"] for tie in document["ties"]] == [300, 40]
    [store] = document["storage"]
    assert (store["energy_mwh"], store["charge_efficiency"]) == (40, 0.9)
    assert draft.tables["series.csv"].iloc[0].tolist() == [123.625, 80.5, 30]
    assert draft.tables["measured.csv"]["actual_mw"].iloc[1:3].tolist() == [23.62, 23.88]


@pytest.mark.parametrize(
    "edits",
    [
        [("gen.csv", "12500", '"12,500"'), ("gen.csv", "13000", "13 000")],
        [
            *((name, ",", ";") for name in RTS),
            *((name, ".", ",") for name in ("gen.csv", "branch.csv", "storage.csv", "load.csv")),
            ("gen.csv", "12500", "12.500"),
        ],
        [
            ("gen.csv", "GEN UID,Bus ID,Unit Type,PMax MW", "gen_uid,BusID,unit type,PMax (MW)"),
            ("gen.csv", "2,CT", "2.0, ct "),
            ("bus.csv", "3,2,", "3,2.0,"),
            ("storage.csv", "B1,B1_HEAD,0.04,0.02,head", "b1,B1_HEAD,0.04,0.02,Head"),
            ("timeseries_pointers.csv", "DAY_AHEAD,Wind,PMax", "Day ahead,WIND,pmax"),
            ("da.csv", "Year", "Wind forecast\n\nyear"),
        ],
    ],
    ids=["thousands", "decimal-comma", "spellings"],
)
def test_other_spellings_give_the_same_case(tmp_path, caplog, edits):
    assert_as_given(drafted(tmp_path, *edits))
    assert not caplog.messages


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("gen.csv", "12500", "#DIV/0!", "line 2, column 'HR_avg_0': the cell is '#DIV/0!'"),
        ("gen.csv", "13000", "high", "line 3, column 'HR_avg_0': 'high' is not a number"),
        ("gen.csv", "CT,150", "CT,", "line 3, column 'PMax MW': the cell is blank"),
        ("gen.csv", "0.2,1,NA", "0.2,1,#DIV/0!", "line 3, column 'Output_pct_2'"),
        ("gen.csv", "0.6,1,", "0.6,,", "line 2, column 'Output_pct_2': the cell is blank"),
        ("gen.csv", "8000,9000", "8000,", "line 2, column 'HR_incr_2': the cell is blank"),
        ("gen.csv", ",81", ",0.81", "line 5, column 'Storage Roundtrip Efficiency'"),
        ("gen.csv", "T2,2", "T1,2", "line 3, column 'GEN UID': 'T1' is also on line 2"),
        ("gen.csv", "T2,2", "T2,9", "line 3, column 'Bus ID': the cell is '9'"),
        ("gen.csv", "PMax MW", "Pmax", "no column 'PMax MW'. The nearest there is 'Pmax'"),
        ("bus.csv", "3,2,", "2,2,", "line 4, column 'Bus ID': '2' is also on line 3"),
        ("branch.csv", "2,3,", "2,4,", "line 3, column 'To Bus': the cell is '4'"),
        ("branch.csv", ",300", ",", "line 2, column 'Cont Rating': the cell is blank"),
        ("dc_branch.csv", ",40", ',"1,400"', "line 2, column 'MW Load': '1,400' could have"),
        ("storage.csv", "B1,", "B11,", "no row for B1 whose 'position' is head. Did you mean"),
        ("timeseries_pointers.csv", "D,Wind", "D,Wnd", "The nearest is line 2"),
        ("timeseries_pointers.csv", "da.csv", "dah.csv", "line 2, column 'Data File'"),
        ("load.csv", ",130,", ",,", "line 32, column '1': the cell is blank"),
        ("load.csv", ",101,", ",#DIV/0!,", "line 3, column '1': the cell is '#DIV/0!'"),
        ("load.csv", "2021,6,2,7,130,80.5\n", "", "no row for period 7 of 2021-06-02"),
        ("load.csv", "6,1,2,", "6,1,1,", "line 3, column '1': the cell is '101'"),
        ("da.csv", "6,2,2,30", "6,2,2,-5", "line 27, column 'Wind': the cell is '-5'"),
        ("da.csv", "6,1,2,", "6,31,2,", "line 3, column 'Day'"),
        ("da.csv", "6,1,2,", "6,1,48,", "line 3, column 'Period'"),
        ("rt.csv", "2021,6,1,2,", "2121,6,1,2,", "line 3, column 'Year'"),
    ],
)
def test_a_fault_is_named_by_file_line_and_column(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}.*{re.escape(message)}"):
        drafted(tmp_path, (name, old, new))


def test_holes_on_other_days_move_nothing_and_are_warned_of_once(tmp_path, caplog):
    edits = [("load.csv", "2021,6,1,3,102,80.5\n", ""), ("load.csv", ",101,", ",,")]
    assert_as_given(drafted(tmp_path, *edits))
    blank, gap = caplog.messages
    assert "load.csv, line 3, column '1' has no value" in blank
    assert "no row for period 3 of 2021-06-01, after line 3" in gap


def test_all_that_is_dropped_is_named(tmp_path, caplog):
    draft = drafted(
        tmp_path,
        ("gen.csv", "B1,", "T3,2,CCGT,150\nC1,1,Sync Cond,0\nB1,"),
        ("bus.csv", "MVAR Load", "MVAR Laod"),
        ("dc_branch.csv", "40\n", "40\nD2,2,3,25\n"),
        ("storage.csv", "head\n", "head\nB1,B1_TAIL,1,1,tail\nB9,LAKE,1,1,head\n"),
        ("timeseries_pointers.csv", "REAL_TIME", "DAY_AHEAD,T1,PMax MW,da.csv\nREAL_TIME"),
    )
    assert_as_given(draft)
    for named in (
        "T3 (150 MW), whose 'Unit Type' is 'CCGT' (gen.csv, line 5)",
        "inertia of theirs: C1",
        "the DC link D2 (25 MW), which is inside area2",
        "B1_TAIL",
        "the store LAKE (storage.csv, line 4), whose 'GEN UID' B9 is not in gen.csv",
        "the DAY_AHEAD series 'PMax MW' of T1 (timeseries_pointers.csv, line 3)",
        "the columns of bus.csv that nothing uses: MVAR Laod",
    ):
        assert any(named in note for note in draft.left_out), named
    [warning] = caplog.messages
    assert warning.endswith("nothing uses the column 'MVAR Laod'. Did you mean 'MVAR Load'?")


def test_a_system_without_wind_has_no_history(tmp_path):
    draft = drafted(tmp_path, ("gen.csv", "WIND", "PV"))
    assert set(draft.tables) == {"series.csv", "day-ahead.csv", "regions.csv"}
    assert draft.document["uncertainty"] == {"step": "change"}


def test_a_table_past_the_limit_is_refused_unread(tmp_path):
    (tmp_path / "gen.csv").write_text(RTS["gen.csv"])
    with (tmp_path / "bus.csv").open("wb") as file:
        file.truncate(21 * 2**20)
    with pytest.raises(InputError, match=r"bus\.csv is larger than the limit of 20 MB"):
        import_rts_gmlc(tmp_path, date(2021, 6, 2), None)
