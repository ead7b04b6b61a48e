import csv
import io
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import read_factors, write_matrix, write_table

import bmf_cli


@pytest.fixture
def two():
    """Data sets of equal width."""
    rng = np.random.default_rng(0)
    matrices = {"a.csv": oracle.random_matrix(rng, 40, 12), "b.csv": oracle.random_matrix(rng, 25, 12)}
    for name, matrix in matrices.items():
        write_matrix(name, matrix)
    return matrices


def table(text, without=("seconds", "reused", "path")):
    return [{key: row[key] for key in row if key not in without} for row in csv.DictReader(io.StringIO(text))]


def test_a_killed_experiment_resumes_to_the_same_table(bmf, two):
    line = "sweep a.csv b.csv --each --commands gf2 --vary method=search,sketch,bicriteria --ranks 2-4 --seeds 0,1"
    line += " --effort 0.01 -o"
    report = bmf(line, "whole").report
    assert len(report["runs"]) == 36 and len(report["suggested_rank"]) == len(report["groups"]) == 6
    for run in report["runs"]:
        assert run["cost"] == oracle.cost(two[run["data"]], *read_factors(run["path"]), "gf2", 1)
        assert bmf_cli.load(run["path"]).report["method"] == run["method"]
    with subprocess.Popen(
        [sys.executable, "-m", "bmf_cli", *line.split(), "killed"], stdout=subprocess.DEVNULL
    ) as sweep:
        while len(list(Path().glob("killed/*/report.json"))) < 4 and sweep.poll() is None:
            time.sleep(0.002)
        sweep.kill()
    assert sweep.returncode == -signal.SIGKILL
    assert b"not complete" in bmf("show killed --text").out
    assert {run["reused"] for run in bmf(line, "killed").report["runs"]} == {True, False}
    assert table(Path("killed/sweep.csv").read_text()) == table(Path("whole/sweep.csv").read_text())
    assert bmf("show killed --csv").out == Path("killed/sweep.csv").read_bytes()


def test_combinations_that_do_not_exist_are_listed(bmf, two):
    done = bmf(
        "sweep a.csv --ranks 2,65 --commands boolean,gf2,kbmf-plus --vary method=search,sketch --effort 0.01 -o s"
    )
    report = json.loads(done.out)
    assert done.status == 0 and report["complete"] and "Skipped boolean sketch" in done.err
    assert [(skip["command"], skip.get("method"), skip["ranks"]) for skip in report["skipped"]] == [
        ("boolean", "sketch", [2, 65]),
        ("gf2", "search", [65]),
        ("gf2", "sketch", [65]),
        ("kbmf-plus", None, [65]),
    ]
    assert list(report["suggested_rank"]) == ["boolean search", "gf2 search", "gf2 sketch", "kbmf-plus"]


@pytest.mark.parametrize(
    "flags,column,values",
    [
        ("--commands lp,boolean --vary p=1,1.5", "p", [1, 1.5, 2]),
        ("--commands kbmf-plus --vary baseline=yes,no", "method", ["kbmf", "kbmf-plus"]),
        ("--commands kbmf-plus --baseline --vary product=gf2,boolean", "method", ["kbmf", "kbmf"]),
        ("--commands gf2 --method sketch --vary coreset-size=5,default", "coreset_size", [5, None]),
        ("--commands boolean --vary max-row-factors=1,2", "max_row_factors", [1, 2]),
        ("--commands boolean --vary from-below=true,false", "from_below", [True, False]),
        ("--commands boolean --vary stream=true,false", "stream", [True, False]),
        ("--commands boolean --vary transpose=true,false", "transpose", [True, False]),
        ("--commands boolean --vary threads=1,2", "threads", [1, 2]),
    ],
)
def test_any_option_can_vary(bmf, two, flags, column, values):
    effort = "" if "kbmf" in flags else "--effort 0.01"
    runs = bmf(f"sweep a.csv --ranks 2 {flags} {effort} -o s").report["runs"]
    assert [run[column] for run in runs] == values
    for run, value in zip(runs, values, strict=True):
        report = bmf_cli.load(run["path"]).report
        assert (report | report["options"])[column] == value
        assert bmf("verify", run["path"], "a.csv").report["ok"]


def test_a_sweep_keeps_given_factors_and_notices_when_they_change(bmf, two):
    write_table("a.csv", two["a.csv"], [f"r{row}" for row in range(40)], list("abcdefghijkl"))
    line = "sweep a.csv --ranks 2-3 --commands boolean --keep v.csv --effort 0.01 --select holdout -o s"
    for columns, is_reused in (("b", False), ("b", True), ("c", False)):
        Path("v.csv").write_text(f"factor,column\nmine,a\nmine,{columns}\n")
        runs = json.loads(bmf(line).out)["runs"]
        assert [run["reused"] for run in runs] == [is_reused] * 2
        assert bmf_cli.load(runs[1]["path"]).factor_names[0] == "mine"
        assert bmf("verify", runs[1]["path"], "a.csv").status == 0


@pytest.mark.parametrize(
    "flags,words",
    [
        ("--vary colour=red", "not an option"),
        ("--vary method=serach", "Use one of"),
        ("--vary miss-cost=1,-1", "--miss-cost"),
        ("--vary effort=fast", "not a valid"),
        ("--vary effort", "NAME=A,B"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary p=1,2", "names none of them"),
        ("--commands lp -p 1,2", "--vary p=1,2"),
        ("--effort 1 --vary effort=2", "Keep one"),
        ("--commands boolean --vary method=sketch", "None of those"),
        ("--commands boolean,gf2 --from-below", "GF(2)"),
        ("absent.csv --each", "absent.csv"),
    ],
)
def test_a_mistake_is_refused_before_any_run(bmf, two, flags, words):
    assert bmf(f"sweep a.csv --ranks 2 {flags} -o s").refused(words) and not Path("s").exists()


def test_data_sets_of_one_name_stay_apart(bmf, two):
    Path("x").mkdir()
    Path("b.csv").rename("x/a.csv")
    runs = bmf("sweep a.csv x/a.csv --each --ranks 1 --commands kbmf-plus -o s").report["runs"]
    assert [len(read_factors(run["path"])[0]) for run in runs] == [40, 25]


def test_results_of_a_shell_loop_have_the_table_of_a_sweep(bmf, two):
    for data, size, rank in ((data, size, rank) for data in two for size in (10, 20) for rank in (1, 2)):
        report = bmf(f"kbmf-plus {data} -k {rank} --coreset-size {size} -o loop/{data}/{size}/{rank}").report
    bmf("sweep a.csv b.csv --each --ranks 1-2 --commands kbmf-plus --vary coreset-size=10,20 -o s")
    unlike = "seconds", "reused", "path", "description_length", "description_bits", "baseline_bits"
    assert table(bmf("show loop --csv").out.decode(), unlike) == table(Path("s/sweep.csv").read_text(), unlike)
    last = bmf("show loop --plot loop.svg").report["runs"][-1]
    assert last["seconds"] == pytest.approx(report["seconds"]["total"] - report["seconds"]["load"], abs=1e-4)
    assert "coreset-size=20" in Path("loop.svg").read_text()
    Path("loop/a.csv/10/1/report.json").write_text("{}")
    done = bmf("show loop")
    assert "is left out" in done.err and len(json.loads(done.out)["runs"]) == 7


def test_a_smaller_sweep_says_how_to_get_all_runs(bmf, two):
    bmf("sweep a.csv --ranks 1-4 --commands kbmf-plus -o s")
    done = bmf("sweep a.csv --ranks 1 --commands kbmf-plus -o s")
    assert "3 earlier runs" in done.err
    assert [row["rank"] for row in table(bmf(done.err.split(": bmf ")[1]).out.decode())] == list("1234")
    shown = bmf("show s").report
    assert (len(shown["runs"]), len(shown["other_runs"])) == (1, 3)


def test_what_chose_the_rank_is_shown_beside_its_baseline(bmf):
    write_matrix("a.csv", np.tile([1, 1, 0, 0], (50, 5)))
    report = bmf("sweep a.csv --ranks 1-2 --commands boolean --select holdout --effort 0.01 -o s").report
    assert [run["held_out_baseline"] for run in report["runs"]] == [0, 0] and "no rank beats" in report["notes"][0]
    assert b"held out  baseline" in bmf("show s --text --plot s.svg").out
    assert "cost on hidden cells" in Path("s.svg").read_text()
