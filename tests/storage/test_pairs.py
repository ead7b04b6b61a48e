import numpy as np
from support.files import csv_rows, write_table

import bmf_cli


def test_pairs_lose_nothing(bmf):
    a = np.array([[0, 0, 0, 0], [1, 0, 1, 0], [0, 0, 0, 1], [1, 0, 1, 1], [0, 0, 0, 0]])
    labels = ["nobody", "=a", 'b, "c"', "=a", "two\nlines"]
    write_table("a.csv", a, labels, ["x", "unused", "é", "z"])
    bmf("boolean a.csv -k 3 --row-labels -o table")
    bmf("boolean a.csv -k 3 --row-labels -o pairs --output-format pairs")
    table, pairs = bmf_cli.load("table"), bmf_cli.load("pairs")
    assert np.array_equal(table.U, pairs.U) and np.array_equal(table.V, pairs.V)
    assert (pairs.row_labels, pairs.column_names) == (labels, ["x", "unused", "é", "z"])
    assert np.array_equal(pairs.U_pairs, np.argwhere(pairs.U)) and np.array_equal(pairs.V_pairs, np.argwhere(pairs.V))
    assert {label for label, _ in csv_rows("pairs/U.pairs.csv")} == {"row", "'=a", 'b, "c"'}
