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
