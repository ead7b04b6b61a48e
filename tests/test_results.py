"""What is done with a result: apply, verify, reconstruct, show and sweep."""

import json
import shutil
from pathlib import Path

import numpy as np
import oracle
import pytest
from files import DISHES, ROOT, contents, csv_rows, read_factors, write_matrix, write_table

NAMES = [f"c{j}" for j in range(20)]


@pytest.fixture(params=["csv", "parquet", "npz"])
def a(bmf, request):
    matrix = oracle.random_matrix(np.random.default_rng(0), 40, 20, 0.5, 0.1)
    write_table("a.csv", matrix, [f"r{i}" for i in range(40)], NAMES)
    assert bmf(f"frobenius a.csv -k 4 -o r --effort 0.01 --output-format {request.param}").status == 0
    return matrix


def test_apply_matches_columns_by_name(bmf, a):
    new = oracle.random_matrix(np.random.default_rng(1), 15, 20, 0.5, 0.1)
    write_table("new.csv", new[:, ::-1], [f"n{i}" for i in range(15)], NAMES[::-1])
    report, (u, v) = bmf("apply r new.csv -o out").report, read_factors("out")
    assert np.array_equal(v, read_factors("r")[1])
    assert report["cost"] == oracle.cost(new, u, v, "integer", 2) == oracle.best_row_costs(new, v, "integer", 2).sum()
    assert bmf("verify out new.csv").report["ok"]
    write_table("new.csv", new, "abcdefghijklmno", ["other", *NAMES[1:]])
    assert bmf("apply r new.csv").refused("lacks 'c0'")
    assert bmf("apply r a.csv -o r").refused("overwritten")


def test_apply_reads_new_rows_as_the_stored_run_read_its_own(bmf):
    Path("old.csv").write_text("age,ok,legs\n31,1,0\n32,0,4\n31,1,2\n")
    Path("new.csv").write_text("ok,legs\n1,0\n0,6\n")
    bmf("boolean old.csv -k 3 --one-hot --drop-columns age -o r")
    report = bmf("apply r new.csv").report
    assert (report["cost"], report["unknown_columns"]) == (1, ["legs=6"])
    Path("new.txt").write_text("milk,egg,sugar,vanilla,nutmeg\n")
    bmf("boolean -k 5 --format baskets -o r", ROOT / "sample_data/dishes_baskets.txt")
    assert bmf("apply r new.txt").report["cost"] == 1


def test_verify_catches_each_kind_of_mismatch(bmf, a):
    def problems(line="verify r a.csv"):
        done = bmf(line)
        assert done.status == 1
        return " ".join(json.loads(done.out)["problems"])

    report = json.loads(Path("r/report.json").read_text())
    assert bmf("verify r a.csv").report["cost"] == report["cost"]
    write_matrix("other.csv", 1 - a)
    write_matrix("short.csv", a[1:])
    write_table("shuffled.csv", a, [f"r{39 - i}" for i in range(40)], NAMES)
    assert "cost is" in problems("verify r other.csv")
    assert "39 rows" in problems("verify r short.csv")
    assert "'r39'" in problems("verify r shuffled.csv")
    Path("r/report.json").write_text(json.dumps(report | {"cost": report["cost"] - 1}))
    assert "cost is" in problems()
    Path("r", min(report["files"])).write_bytes(b"0,1\n")
    assert "checksum" in problems()
    assert bmf("show r").refused("checksum")


def test_verify_scores_factors_of_any_tool(bmf):
    rng = np.random.default_rng(0)
    a, u, v = (
        oracle.random_matrix(rng, 30, 9, 0.5, 0.1),
        rng.random((30, 70)) < 0.5,
        rng.random((70, 9)) < 0.5,
    )
    write_matrix("a.csv", a), np.savetxt("u.txt", u), np.save("v.npy", v)
    for product, p in oracle.OBJECTIVES:
        report = bmf(f"verify a.csv --u u.txt --v v.npy --product {product} -p {p}").report
        assert report["cost"] == pytest.approx(oracle.cost(a, u, v, product, p))
    assert bmf("verify a.csv --u v.npy --v v.npy --product gf2").refused("rows x k")


def test_reconstruct(bmf, a):
    product = oracle.multiply(*read_factors("r"), "integer")
    assert bmf("reconstruct r -o product.csv").report["rows"] == 40
    assert csv_rows("product.csv") == [
        ["", *NAMES],
        *([f"r{i}", *map(str, row)] for i, row in enumerate(product)),
    ]
    bmf("reconstruct r a.csv --fill -o filled.npy")
    assert np.array_equal(np.load("filled.npy"), np.where(np.isnan(a), product > 0, a))
    wrong = [f"r{i},c{j},{a[i, j]:.0f},{product[i, j]}" for i, j in np.argwhere(np.abs(a - product) > 0)]
    assert bmf("reconstruct r a.csv --errors").out.decode().split() == ["row,column,value,estimate", *wrong]
    assert bmf("reconstruct r a.csv --fill -o a.csv").refused("is an input")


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


@pytest.mark.parametrize("select", ["mdl", "holdout"])
def test_a_sweep_suggests_the_planted_rank(bmf, select):
    a, _ = oracle.planted(np.random.default_rng(0), 300, 40, 3, "boolean", 0.3, 0.05)
    write_matrix("a.csv", a)
    line = f"sweep a.csv --ranks 1-5 --seeds 0,1 --commands boolean,kbmf-plus --effort 0.01 --select {select} -o s"
    assert bmf(line).report["suggested_rank"]["boolean"] == 3
    header, *rows = csv_rows("s/sweep.csv")
    assert header[:6] == ["command", "rank", "seed", "cost", "seconds", "path"] and len(rows) == 20
    costs = [int(row[3]) for row in rows[:5]]
    assert costs == sorted(costs, reverse=True)
    assert costs == [oracle.cost(a, *read_factors(row[5]), "boolean", 1) for row in rows[:5]]
    assert bmf("show s --plot sweep.svg").report["complete"] and Path("sweep.svg").exists()


def test_a_sweep_resumes_and_reuses_only_what_fits(bmf):
    def reused(more=""):
        return [run["reused"] for run in bmf(f"sweep a.csv --ranks 1-3 --effort 0.01 -o s {more}").report["runs"]]

    a = oracle.random_matrix(np.random.default_rng(0), 30, 10)
    write_matrix("a.csv", a)
    assert reused() == [False] * 3
    whole = contents("s/frobenius-k3-seed0")["U.csv"]
    shutil.rmtree("s/frobenius-k3-seed0")
    Path("s/frobenius-k1-seed0/V.csv").write_text("0\n")
    assert reused("--threads 1") == [False, True, False]
    assert contents("s/frobenius-k3-seed0")["U.csv"] == whole
    assert reused("--coreset-size 9") == [False] * 3
    write_matrix("a.csv", a[::-1])
    assert reused("--coreset-size 9") == [False] * 3
