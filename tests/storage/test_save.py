import numpy as np
from support import oracle
from support.files import csv_rows, write_table


def test_labels_mirror_the_input_and_stay_text(bmf):
    labels = [
        "007",
        "NA",
        "=1+1",
        "-3",
        "in side",
        'say "hi", twice',
        "Ωμέγα",
        "#1",
        "'@x",
        "two\nlines",
        "007",
    ]
    names = ["+a", "b", "b"]
    write_table("a.csv", oracle.random_matrix(np.random.default_rng(0), 11, 3), labels, names)
    bmf("boolean a.csv -k 2 -o r")
    escaped = ["'=1+1" if label == "=1+1" else label for label in labels]
    assert [row[0] for row in csv_rows("r/U.csv")] == ["", *escaped]
    assert csv_rows("r/V.csv")[0] == ["", "'+a", "b", "b"]
    assert bmf("verify r a.csv").report["ok"]
