from pathlib import Path

import numpy as np
from support.files import DISHES, write_table


def test_show_names_what_each_factor_means(bmf):
    bmf("boolean -k 5 -o r", DISHES)
    factors = bmf("show r").report["factors"]
    assert ["egg", "milk", "sugar", "vanilla"] in [factor["columns"] for factor in factors]
    assert bmf("show r", DISHES).report["factors"] == factors
    bmf("show r --plot picture.png", DISHES)
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def test_names_are_shown_as_text(bmf):
    write_table("a.csv", np.eye(3), "pqr", ["[bold]x", "\x1b[2J\x9b", "$\\bad{$"])
    bmf("boolean a.csv -k 3 -o r")
    for shown in (bmf("show r --text").out, bmf("show r a.csv --plot p.svg").out):
        assert b"[bold]x" in shown and b"\x1b" not in shown and "\x9b".encode() not in shown
    assert bmf("inspect", "\x1b[2J.csv").refused("\\x1b[2J.csv")
