import json

import numpy as np
from support import oracle
from support.files import csv_rows, write_table

from bmf_cli.storage.tables import MOST_INDENTED, json_bytes


def test_only_a_very_long_list_of_a_report_stands_on_one_line():
    short = {"rank": 2, "factors": [{"rows": 3, "name": "é"}, {}], "notes": []}
    assert json_bytes(short).decode() == json.dumps(short, indent=2, ensure_ascii=False) + "\n"
    long = short | {"notes": [[place, "x"] for place in range(MOST_INDENTED + 1)]}
    assert json.loads(json_bytes(long)) == long
    assert json_bytes(long).count(b"\n") == json_bytes(short).count(b"\n")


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
