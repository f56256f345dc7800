import pytest

from testbed.readers.tables.table import read_table

pytestmark = pytest.mark.quick


def loads(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    table = read_table(tmp_path / "t.csv", "load".__eq__)
    return table.cells[table.header.index("load")].tolist()


@pytest.mark.parametrize(
    "closing",
    ['C,"END OF REPORT",4', "c,End of report", "*** End of file ***", "FTR,2", "Total,3\nMax,2"],
)
def test_closing_rows_are_passed_over(tmp_path, closing):
    assert loads(tmp_path, f"slot,load\n0,1\n1,2\n{closing}\n") == ["1", "2"]


@pytest.mark.parametrize("others", [0, 20])
def test_a_label_that_opens_other_rows_is_no_total(tmp_path, others):
    text = "area,slot,load\nTotal,0,1\n" + "West,0,5\n" * others + "Total,1,2\n"
    assert loads(tmp_path, text)[-1] == "2"


def test_of_aemos_several_tables_the_one_that_fits_is_read(tmp_path):
    text = "C,MADE UP\nI,DAY,PRICE,1,RRP,EEP,ROP\n" + "D,DAY,PRICE,1,9,9,9\n" * 60
    text += "I,DAY,SUM,4,load\nD,DAY,SUM,4,1\nD,DAY,SUM,4,2\n"
    text += 'I,DAY,FLOW,2,MWFLOW,LOSS\nD,DAY,FLOW,2,7,7\nC,"END OF REPORT",68\n'
    assert loads(tmp_path, text) == ["1", "2"]
