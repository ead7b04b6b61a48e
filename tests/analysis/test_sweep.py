import shutil
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import contents, csv_rows, read_factors, write_matrix

import bmf_cli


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
    Path("s/frobenius-k1-seed0/V.csv").unlink()
    assert reused("--threads 1") == [False, True, False]
    assert contents("s/frobenius-k3-seed0")["U.csv"] == whole
    assert reused("--coreset-size 9") == [False] * 3
    write_matrix("a.csv", a[::-1])
    assert reused("--coreset-size 9") == [False] * 3


def test_the_bits_are_those_of_the_description(bmf, a):
    for run in bmf("sweep a.csv --ranks 1,3 --commands boolean,gf2,lp --miss-cost 2 --effort 0.01 -o s").report["runs"]:
        model = bmf_cli.load(run["path"]).report["noise_model"]
        bits = oracle.description_bits(a, *read_factors(run["path"]), model, run["product"])
        assert run["description_length"] == run["description_bits"] == pytest.approx(bits, abs=0.01)


@pytest.mark.parametrize("ranks,note", [("1-2", "highest"), ("5-6", "lowest"), ("2-4", None), ("1-3", "no rank beats")])
def test_a_doubtful_suggestion_says_so(bmf, ranks, note):
    rng = np.random.default_rng(0)
    a, _ = oracle.planted(rng, 200, 40, 3, "boolean", 0.3, 0.03)
    write_matrix("a.csv", rng.permuted(a, axis=0) if ranks == "1-3" else a)
    notes = bmf(f"sweep a.csv --ranks {ranks} --commands boolean --effort 0.03").report["notes"]
    assert notes == [] if note is None else note in notes[0]
