import shutil
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import contents, csv_rows, read_factors, write_matrix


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
