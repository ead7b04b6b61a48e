import numpy as np
import pytest
from support import oracle

import bmf_cli


@pytest.mark.parametrize("product,p", [("gf2", 1), ("integer", 1), ("integer", 1.5)])
def test_bicriteria_beats_the_optimum_when_counts_are_unequal(product, p, tmp_path):
    core = np.array([[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1], [1, 1, 1, 0], [1, 0, 1, 0.0]])
    a = np.repeat(np.repeat(core, [1, 3, 9, 27, 81], axis=0), [1, 1, 2, 5], axis=1)
    result = bmf_cli.factorize(a, 1, product=product, p=p, method="bicriteria")
    report = result.report
    assert report["cost"] == pytest.approx(oracle.cost(a, result.U, result.V, product, p))
    assert report["cost"] < oracle.optimum(a, 1, product, p)
    assert report["rank_requested"] == 1 < report["rank"] == result.U.shape[1] and len(report["blocks"]) > 1
    group_of = {factor: block["group"] for block in report["blocks"] for factor in block["factors"]}
    assert all(len({group_of[factor] for factor in np.flatnonzero(row)}) <= 1 for row in result.U)


@pytest.mark.parametrize("product", ["integer", "gf2"])
def test_bicriteria_may_be_wider_than_a_word_and_is_no_worse_than_search(product, tmp_path):
    rng = np.random.default_rng(1)
    a = np.repeat(oracle.random_matrix(rng, 160, 30, 0.5, 0.05), np.arange(160) % 10 + 1, axis=0)
    options = {"product": product, "p": 1, "effort": 0.01}
    bmf_cli.factorize(a, 8, method="bicriteria", eps=0.05, **options).save(tmp_path)
    result = bmf_cli.load(tmp_path)
    assert result.report["rank"] > 64
    assert result.cost == oracle.cost(a, result.U, result.V, product, 1) <= bmf_cli.factorize(a, 8, **options).cost
    assert oracle.cost(a, result.transform(a), result.V, product, 1) == result.cost
