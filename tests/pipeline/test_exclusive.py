"""--exclusive: no factor holds both columns of a pair."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import csv_rows, write_table

import bmf_cli

NAMES = [f"c{column}" for column in range(24)]
PAIRS = [(0, 1), (1, 2), (0, 2), (7, 9), (3, 12), (22, 23)]


@pytest.fixture
def a():
    """Three blocks of columns, and two columns that everybody has. Most pairs lie in one of those."""
    rng = np.random.default_rng(0)
    a = np.column_stack(
        [np.kron(rng.random((200, 3)) < 0.4, np.ones((1, 7))), rng.random(200) < 0.3, np.ones((200, 2))]
    )
    write_table("a.csv", a, [f"r{row}" for row in range(200)], NAMES)
    Path("pairs.csv").write_text("first,second\n" + "".join(f"c{first},c{second}\n" for first, second in PAIRS))
    return a


def holds_a_pair(folder):
    return any(bmf_cli.load(folder).V[:, pair].all(axis=1).any() for pair in PAIRS)


@pytest.mark.parametrize(
    "line",
    [
        "cover",
        "cover --minimize size",
        "cover --max-row-factors 9",
        "cover --max-factor-columns 3",
        "boolean -k 9",
        "boolean -k 9 --from-below",
        "boolean -k 9 --stream",
        "boolean -k auto",
        "boolean -k auto --stream",
    ],
)
def test_no_factor_holds_a_pair_and_the_ones_are_still_covered(bmf, a, line):
    report = bmf(f"{line} a.csv --exclusive pairs.csv --effort 0.05 -o r").report
    assert not holds_a_pair("r") and bmf("verify r a.csv").report["ok"]
    assert report["cost"] <= (a[:, [0, 1, 7, 21]].sum() * 1.2 if "auto" in line else 0)


def test_a_cover_needs_just_the_factors_that_the_pairs_force(bmf, a):
    assert bmf("cover a.csv --exclusive pairs.csv --effort 0.2 -o r").report["rank"] == 3 + 2 + 1 + 1 + 2


def test_themes_hold_no_pair():
    rng = np.random.default_rng(0)
    a = rng.random((4000, 30)) < np.where((rng.random((4000, 1)) < 0.05) & (np.arange(30) < 5), 0.45, 0.03)
    result = bmf_cli.factorize(a, "auto", product="boolean", exclusive=[(1, 2)])
    assert result.V[:, :5].sum() >= 4 and not result.V[:, :2].all(axis=1).any()


@pytest.mark.parametrize("command", ["cover", "boolean -k 12", "boolean -k auto"])
def test_an_update_takes_up_pairs_and_hands_them_on(bmf, a, command):
    bmf(f"{command} a.csv --effort 0.02 -o old")
    assert holds_a_pair("old")
    bmf(f"{command} a.csv --update old --exclusive pairs.csv --effort 0.02 -o r")
    Path("pairs.csv").unlink()
    assert len(bmf(f"{command} a.csv --update r --effort 0.02 -o next").report["exclusive"]) == len(PAIRS)
    assert not holds_a_pair("r") and not holds_a_pair("next")


@pytest.mark.parametrize("pair,gained", [("x,y", 2), ("x,c3", 2), ("c3,c10", 3)])
def test_an_updated_factor_gains_only_new_columns_that_have_no_rival_in_it(bmf, a, pair, gained):
    bmf("boolean a.csv -k 5 --effort 0.02 -o old")
    write_table("b.csv", np.column_stack([a, a[:, :3]]), [f"r{row}" for row in range(200)], [*NAMES, *"xyz"])
    Path("pairs.csv").write_text(f"first,second\n{pair}\n")
    bmf("boolean b.csv -k 5 --update old --exclusive pairs.csv --effort 0.02 -o r")
    v = bmf_cli.load("r").V
    assert v[v[:, 0] == 1, -3:].sum() == gained


def test_verify_finds_a_factor_that_holds_a_pair(bmf, a):
    report = bmf("cover a.csv --effort 0.02 -o r").report
    Path("r/report.json").write_text(json.dumps(report | {"exclusive": [["c7", "c9"]]}))
    done = bmf("verify r a.csv")
    assert done.status == 1 and "has 'c7' and 'c9'" in done.err


@pytest.mark.parametrize("for_run,for_review", [("--exclusive pairs.csv", ""), ("", "--exclusive pairs.csv")])
def test_a_review_lists_each_row_with_a_pair(bmf, a, small_blocks, for_run, for_review):
    bmf(f"cover a.csv {for_run} --effort 0.02 -o r")
    bmf(f"review r a.csv {for_review} -o findings.csv")
    found = [
        (row, column, reason.split()[2])
        for kind, row, column, _, reason in csv_rows("findings.csv")
        if kind == "conflict"
    ]
    assert found == [(f"r{row}", f"c{i}", f"c{j}") for row in range(200) for i, j in PAIRS if a[row, i] and a[row, j]]


def test_a_sweep_runs_again_if_the_pairs_have_changed(bmf, a):
    def reused():
        return bmf("sweep a.csv --commands boolean --ranks 3 --exclusive pairs.csv --effort 0.01 -o s").report["runs"][
            0
        ]["reused"]

    assert [reused(), reused()] == [False, True]
    Path("pairs.csv").write_text("first,second\nc4,c5\n")
    assert not reused()


@pytest.mark.parametrize("text", ["Duties\n\nrule;first;second;why\nR1;C7;c9;fraud\n;;;\n", "x\ty\nc9\tc7\nc7\tc9\n"])
def test_pairs_as_people_save_them(bmf, a, text):
    Path("pairs.csv").write_text(text)
    [pair] = bmf("cover a.csv --exclusive pairs.csv --effort 0.01 -o r").report["exclusive"]
    assert sorted(pair) == ["c7", "c9"]


@pytest.mark.parametrize(
    "text,word",
    [
        ("c0,c1\nc7,c9\n", "Add a header"),
        ("first,second\nc0,c0\n", "two different"),
        ("first,second\nc0,c1\nc2,\n", "Pair 2"),
        ("first,second\nx,y\n", "No pair"),
        ("first\nc0\n", "only one field"),
    ],
)
def test_pairs_that_may_be_misread_are_refused(bmf, a, text, word):
    Path("pairs.csv").write_text(text)
    assert bmf("cover a.csv --exclusive pairs.csv").refused("pairs.csv", word)


@pytest.mark.parametrize("mode", ["", "--stream"])
def test_a_kept_factor_with_a_pair_is_refused(bmf, a, mode):
    write_table("kept.csv", oracle.all_bitmasks(1)[1:] * np.ones(24), ["all"], NAMES)
    assert bmf(f"boolean a.csv -k 3 --keep kept.csv --exclusive pairs.csv {mode}").refused("'all'", "'c0'", "'c1'")
