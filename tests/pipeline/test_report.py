import hashlib
import os

import numpy as np
import pytest
from support import oracle
from support.files import contents, read_factors
from support.samples import COMMANDS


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
