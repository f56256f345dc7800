import zipfile

import pytest
from openpyxl import Workbook

from testbed.exceptions import InputError
from testbed.readers.tables.table import read_table

HEADER = ["name", "least", "most"]


def read(folder, rows, merged=(), saved=None):
    """`saved` replaces the XML of an unsaved formula in C2, as another program would write it."""
    book, path = Workbook(), folder / "t.xlsx"
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    if saved:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        before, _, after = parts[sheet := "xl/worksheets/sheet1.xml"].partition(b'<c r="C2"')
        parts[sheet] = before + b'<c r="C2"' + saved + after[after.index(b"</c>") :]
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in parts.items():
                archive.writestr(name, data)
    return read_table(path, HEADER.__contains__).cells.to_numpy().tolist()


def test_a_cell_merged_over_rows_counts_in_each(tmp_path):
    rows = [["Fleet"], HEADER, ["a", 1, 9], ["b", None, 8], ["c"], ["Total", None, "=C3+C4"]]
    found = read(tmp_path, rows, ["A1:C1", "B3:B5", "A6:B6"])
    assert found == [["a", "1", "9"], ["b", "1", "8"], ["c", "1", ""]]


def test_a_cell_merged_over_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match="B2:C2 are merged"):
        read(tmp_path, [HEADER, ["a", 5]], ["B2:C2"])


@pytest.mark.parametrize("saved", [None, b"><f>B2*2</f>", b"><f>B2*2</f><v>0</v>"])
def test_a_formula_without_a_saved_value_is_refused(tmp_path, saved):
    with pytest.raises(InputError, match="cell C2 has no saved value"):
        read(tmp_path, [HEADER, ["a", 5, "=B2*2"]], saved=saved)


def test_a_row_of_such_formulas_is_no_empty_row(tmp_path):
    with pytest.raises(InputError, match="cell A3"):
        read(tmp_path, [HEADER, ["a", 5, 6], ["=A2", "=B2", "=C2"]])


@pytest.mark.parametrize(
    ("saved", "text"), [(b"><f>B2*2</f><v>10</v>", "10"), (b' t="str"><f>""</f><v></v>', "")]
)
def test_a_formula_gives_its_saved_value(tmp_path, saved, text):
    assert read(tmp_path, [HEADER, ["a", 5, "=B2*2"]], saved=saved) == [["a", "5", text]]
