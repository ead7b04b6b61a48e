import numpy as np
import openpyxl
import pytest
from support.reading import read

from bmf_cli import InputError

pytestmark = pytest.mark.usefixtures("small_blocks")


def test_workbooks():
    book = openpyxl.Workbook()
    for row in (
        [],
        [None, "A title"],
        [None, None, "a", "b"],
        [None, "007", 1.0, False],
        [None, "q", 0, None],
    ):
        book.active.append(row)
    book.create_sheet("unused")
    book.save("a.xlsx")
    found = read("a.xlsx")
    np.testing.assert_array_equal(found.cells, [[1, 0], [0, np.nan]])
    assert (found.labels, found.names) == (["007", "q"], ["a", "b"])
    book["unused"].append([1, 5])
    book.save("a.xlsx")
    with pytest.raises(InputError, match="--key: 'Sheet', 'unused'"):
        read("a.xlsx")
    with pytest.raises(InputError, match="row 1, column 2"):
        read("a.xlsx", key="unused")


def test_what_a_sheet_does_not_store_is_not_read_as_missing():
    book = openpyxl.Workbook()
    for row in (["A title"], ["a", "b"], [1, 0], [0, 1]):
        book.active.append(row)
    book.active.merge_cells("A1:B1")
    book.create_sheet("styled")["A1"].number_format = "0.0"
    book.save("a.xlsx")
    assert read("a.xlsx").cells.tolist() == [[1, 0], [0, 1]]
    book.active.merge_cells("A4:B4")
    book.save("a.xlsx")
    with pytest.raises(InputError, match="merged cells A4:B4"):
        read("a.xlsx")
    book.active["B3"] = "=1-A3"
    book.save("a.xlsx")
    with pytest.raises(InputError, match="B3: the formulas have no stored values"):
        read("a.xlsx")
