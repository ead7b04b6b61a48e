from pathlib import Path

import numpy as np
import pytest
from support.files import write_matrix, write_table
from support.reading import read
from support.samples import GAPS

from bmf_cli import InputError

pytestmark = pytest.mark.usefixtures("small_blocks")


def test_a_folder_is_its_files_in_natural_order():
    Path("parts").mkdir()
    Path("parts/_SUCCESS").touch()
    write_matrix("parts/part-2.csv", GAPS[:5])
    np.save("parts/part-10.npy", GAPS[5:])
    np.testing.assert_array_equal(read("parts").cells, GAPS)


def test_parts_are_matched_by_name_or_refused():
    names = [f"c{j}" for j in range(70)]
    write_table("one.csv", GAPS[:5], "abcde", names)
    write_table("two.csv", GAPS[5:, ::-1], "fghijkl", names[::-1])
    write_table("other.csv", GAPS[5:], "fghijkl", ["new", *names[1:]])
    write_matrix("wide.csv", GAPS)
    write_matrix("narrow.csv", GAPS[:, 1:])
    np.testing.assert_array_equal(read(["one.csv", "two.csv"]).cells, GAPS)
    with pytest.raises(InputError, match="other.csv.*lacks 'c0' and adds 'new'"):
        read(["one.csv", "other.csv"])
    with pytest.raises(InputError, match="narrow.csv has 69 columns"):
        read(["wide.csv", "narrow.csv"])


def test_items_and_categories_are_pooled_across_files():
    Path("one.txt").write_text("tea,jam\njam,tea\n")
    Path("two.txt").write_text("ham,tea\n")
    assert read(["one.txt", "two.txt"], format="baskets").cells.tolist() == [[1, 1, 0], [1, 1, 0], [1, 0, 1]]
    Path("one.txt").write_text("ok,legs\n1,0\n")
    Path("two.txt").write_text("ok,legs\n0,4\n")
    assert read(["one.txt", "two.txt"], one_hot=True).cells.tolist() == [[1, 1, 0], [0, 0, 1]]


def test_a_short_part_follows_the_others():
    Path("one.csv").write_text("no,y,n\n101,1,0\n102,0,1\n103,1,1\n")
    Path("two.csv").write_text("no,y,n\n104,0,0\n")
    found = read(["one.csv", "two.csv"])
    assert (found.labels, found.names) == (["101", "102", "103", "104"], ["y", "n"])


@pytest.mark.parametrize(
    "options,message",
    [
        ({"columns": "a..z"}, "no column 'z'"),
        ({"columns": "c..a"}, "'a' before 'c'"),
        ({"drop_rows": "p,zz"}, "no row 'zz'"),
        ({"label_column": "zz"}, "no column 'zz' for --label-column"),
        ({"long": "a,a"}, "twice"),
        ({"long": "a"}, "two fields or three"),
        ({"long": "a,b", "items": "c"}, "each name a layout"),
    ],
)
def test_options_that_name_nothing_are_refused(options, message):
    Path("a.csv").write_text("id,a,b,c\np,1,0,1\nq,0,1,1\n")
    with pytest.raises(InputError, match=message):
        read("a.csv", **options)
