"""The factoring commands: their files, their report and their refusals."""

import hashlib
import os
from pathlib import Path

import numpy as np
import oracle
import pytest
from files import DISHES, contents, csv_rows, read_factors, write_matrix, write_table

from bmf_cli.cli.main import bmf as group

COMMANDS = [
    ("frobenius", "integer", 2),
    ("lp", "integer", 1),
    ("lp -p 1.5", "integer", 1.5),
    ("lp -p 100", "integer", 100),
    ("gf2", "gf2", 1),
    ("boolean", "boolean", 1),
    ("kbmf-plus", "integer", 2),
    ("kbmf-plus --product gf2", "gf2", 1),
    ("kbmf-plus -p 3", "integer", 3),
]


@pytest.fixture
def a():
    matrix = oracle.random_matrix(np.random.default_rng(0), 70, 67, 0.4, 0.1)
    write_matrix("a.csv", matrix)
    return matrix


@pytest.mark.parametrize("command,product,p", COMMANDS)
@pytest.mark.parametrize("output_format", ["csv", "parquet", "npz"])
def test_the_report_is_true_of_the_files(bmf, a, command, product, p, output_format):
    effort = "" if "kbmf" in command else "--effort 0.01"
    done = bmf(f"{command} a.csv -k 4 -o r --output-format {output_format} {effort}")
    report, (u, v) = done.report, read_factors("r")
    estimate = oracle.multiply(u, v, product)
    assert report["cost"] == pytest.approx(oracle.cost(a, u, v, product, p))
    assert isinstance(report["cost"], int) == (p != 1.5)
    assert report["cost"] == pytest.approx(oracle.best_row_costs(a, v, product, p).sum())
    assert report["rows_exact"]
    assert report["frobenius_error"] == pytest.approx(np.nansum((a - estimate) ** 2) ** 0.5)
    assert report["wrong_cells"] == np.nansum(np.abs(a - estimate) > 0)
    assert report["baseline_cost"] == report["input"]["ones"] == np.nansum(a)
    assert [report["input"][key] for key in ("rows", "columns", "missing")] == [70, 67, np.isnan(a).sum()]
    without = [oracle.cost(a, np.delete(u, t, 1), np.delete(v, t, 0), product, p) for t in range(4)]
    assert [factor["cost_without"] for factor in report["factors"]] == pytest.approx(without)
    assert without == sorted(without, reverse=True)
    written = contents("r")
    assert written.pop("report.json") == done.out
    assert report["files"] == {name: f"sha256:{hashlib.sha256(data).hexdigest()}" for name, data in written.items()}


def test_the_report_has_the_promised_keys(bmf, a):
    report = bmf("kbmf-plus a.csv -k 2").report
    promised = """schema_version version command method product p seed options input rank_requested rank cost
    frobenius_error wrong_cells baseline_cost rows_exact lower_bound optimal certified stopped_by seconds files"""
    assert set(promised.split()) <= set(report)
    assert {"read", "solve", "write", "total"} <= set(report["seconds"])
    assert sorted(os.listdir("a-kbmf-plus-k2")) == ["U.csv", "V.csv", "report.json"]


@pytest.mark.parametrize(
    "line",
    [
        "boolean -k 6 --effort 0.1",
        "lp -p 1.5 -k 24 --effort 0.05 --output-format npz",
        "gf2 -k 5 --effort 0.05 --coreset-size 30 --output-format parquet",
        "frobenius -k 3 --method sketch --effort 0.02",
        "lp -k 2 --method bicriteria --effort 0.05",
        "gf2 -k 3 --method exact --effort 0.002",
        "kbmf-plus -k 9",
    ],
)
def test_threads_do_not_change_the_bytes(bmf, a, line):
    one, two, five = (bmf(f"{line} a.csv --threads {threads} -o r").report for threads in (1, 2, 5))
    assert one["files"] == two["files"] == five["files"]
    assert one["lower_bound"] == two["lower_bound"] == five["lower_bound"]


@pytest.mark.parametrize("command,product,p", COMMANDS[:1] + COMMANDS[4:6])
@pytest.mark.parametrize("rank", [1, 21, 63, 64])
def test_every_rank_works_and_beats_kbmf_plus(bmf, a, command, product, p, rank):
    report = bmf(f"{command} a.csv -k {rank} -o r --effort 0.005 --seed 3").report
    assert report["cost"] == oracle.cost(a, *read_factors("r"), product, p)
    assert report["cost"] <= bmf(f"kbmf-plus a.csv -k {rank} --product {product} --seed 3").report["cost"]


def test_kbmf_takes_rows_of_the_matrix_as_factors(bmf, a):
    plain = bmf("kbmf-plus a.csv -k 5 --baseline -o plain").report
    u, v = read_factors("plain")
    assert (u.sum(axis=1) == 1).all()
    assert {tuple(row) for row in v} <= {tuple(row) for row in np.nan_to_num(a)}
    assert plain["cost"] == np.nansum(np.abs(a[:, None] - v), axis=2).min(axis=1).sum()
    assert bmf("kbmf-plus a.csv -k 5 -o plus").report["cost"] <= plain["cost"]
    assert sorted(map(tuple, read_factors("plus")[1])) == sorted(map(tuple, v))


def test_a_row_of_only_missing_cells_is_not_nearest_to_every_centre(bmf):
    write_matrix("a.csv", [[1, 1, 0, 0]] * 5 + [[0, 0, 1, 1]] * 5 + [[np.nan] * 4])
    assert bmf("kbmf-plus a.csv -k 2").report["cost"] == 0


@pytest.mark.parametrize("output_format", ["csv", "parquet", "npz"])
def test_init_never_ends_worse(bmf, a, output_format):
    first = bmf(f"gf2 a.csv -k 5 -o first --effort 0.1 --output-format {output_format}").report
    v_file = f"first/{max(first['files'])}"
    for start, rank in (("first", 5), (v_file, 5), ("first", 30)):
        assert bmf(f"gf2 a.csv -k {rank} --init {start} --time-limit 1e-6 --seed 9").report["cost"] <= first["cost"]
    assert bmf("gf2 a.csv -k 4 --init first").refused("5 factors")
    assert bmf("gf2 -k 5 --init first", DISHES).refused("67 columns")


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


def test_standard_input_and_transposing_give_the_same_factors(bmf, a):
    write_matrix("turned.csv", a.T)
    expected = bmf("kbmf-plus a.csv -k 3").report["files"]
    assert bmf("kbmf-plus - -k 3", stdin=Path("a.csv").read_bytes()).report["files"] == expected
    assert bmf("kbmf-plus turned.csv --transpose -k 3").report["files"] == expected


@pytest.mark.parametrize(
    "line,words",
    [
        ("boolean a.csv -k 0", ["-k", "1 to 64"]),
        ("boolean a.csv -k 65", ["-k", "1 to 64"]),
        ("boolean a.csv", ["-k", "--help"]),
        ("lp a.csv -k 2 -p 0.5", ["-p"]),
        ("lp a.csv -k 2 -p nan", ["-p"]),
        ("lp a.csv -k 2 -p 5000", ["-p"]),
        ("boolean absent.csv -k 2", ["absent.csv"]),
        ("boolean a.csv -k 2 --method sketch", ["paper defines it for"]),
        ("gf2 a.csv -k 2 --method exact --coreset-size 9", ["all the data"]),
        ("gf2 a.csv -k 2 --method sketch --init r", ["--init"]),
        ("gf2 a.csv -k 2 --passes 3", ["--stream"]),
        ("gf2 a.csv -k 2 --effort inf", ["--effort"]),
        ("gf2 a.csv -k 2 --eps -1", ["--eps"]),
        ("gf2 a.csv -k 2 --coreset none --coreset-size 5", ["--coreset-size"]),
        ("gf2 a.csv -k 2 --workers 2 --scheduler x", ["not both"]),
        ("gf2 a.csv -k 2 --key A", ["--key"]),
        ("kbmf-plus a.csv -k 2 --product gf2 -p 3", ["-p"]),
    ],
)
def test_a_refused_run_leaves_the_earlier_result(bmf, a, line, words):
    bmf("kbmf-plus a.csv -k 2 -o r")
    before = contents("r")
    assert bmf(f"{line} -o r").refused(*words)
    assert contents("r") == before


@pytest.mark.parametrize("name", group.commands)
def test_help_has_an_example(bmf, name):
    assert f"bmf {name} " in bmf(f"{name} --help").out.decode().partition("Example")[2]


@pytest.mark.parametrize("product", ["integer", "boolean", "gf2"])
def test_generate_plants_what_it_says(bmf, product):
    line = f"generate noisy -n 300 -d 70 -k 4 --product {product} --density 0.3 --noise 0.05"
    report, a = bmf(f"{line} -o a.npy --factors planted").report, np.load("a.npy")
    assert report["flips"] == oracle.cost(a, *read_factors("planted"), product, 2) == pytest.approx(1050, rel=0.15)
    assert report["ones"] == a.sum()
    assert np.array_equal(np.loadtxt(bmf(line).out.splitlines(), delimiter=","), a)
    assert bmf(f"{line} --seed 1").out != bmf(line).out


def test_generate_makes_full_matrices(bmf):
    assert bmf("generate full --density 0.1 -o a.parquet").report["ones"] == pytest.approx(1250, rel=0.15)
    assert bmf("inspect a.parquet").report["input"]["rows"] == 250
    assert bmf("generate full -k 3").refused("--rank")
