import json
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import csv_rows, write_matrix
from support.problems import with_and_without_missing

import bmf_cli


def small_matrices(missing):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a = oracle.random_matrix(rng, 4, 4, rng.uniform(0.5, 0.85), missing)
        a[0, 0] = 1
        yield np.vstack([a, a[:1]]) if seed % 2 else np.hstack([a, a[:, :1]])


@with_and_without_missing
@pytest.mark.parametrize("weights", [(1, 1, 1), (3, 1, 0.5), (0, 2, 1), (1, 1, 1, 1), (1, 0.5, 0.5, 0.8)])
def test_the_least_size_against_brute_force(weights, missing):
    for a in small_matrices(missing):
        result = bmf_cli.cover(a, minimize="size", size_weights=weights, effort=0.3, missing_as="missing")
        missed = oracle.cost(a, result.U, result.V, "boolean", 1, from_below=True)
        assert missed == result.cost and (len(weights) == 4 or missed == 0)
        found = oracle.size(result.U, result.V, weights) + missed * weights[-1]
        assert found == pytest.approx(oracle.least_size(a, weights))
        assert result.report["size"] == len(result.V) + result.U.sum() + result.V.sum()


@with_and_without_missing
def test_a_default_cover_is_the_smallest_at_its_rank(missing):
    for a in small_matrices(missing):
        report = bmf_cli.cover(a, missing_as="missing").report
        assert report["size"] == oracle.least_size(a, most_factors=report["rank"])
        assert oracle.least_size(a, most_factors=report["rank"] - 1) == np.inf


@pytest.mark.parametrize("product", ["boolean", "integer", "gf2"])
@pytest.mark.parametrize("coverage", [1, 0.9])
def test_every_product_gets_a_valid_cover_that_is_no_larger(product, coverage):
    a, _, _ = oracle.planted_roles(np.random.default_rng(0), 60, 40, 10)
    fewest, smallest = (
        bmf_cli.cover(a, product=product, coverage=coverage, minimize=goal, effort=0.05) for goal in ("rank", "size")
    )
    for result in (fewest, smallest):
        assert (
            oracle.cost(a, result.U, result.V, product, 1, from_below=True) == result.cost <= (1 - coverage) * a.sum()
        )
    assert smallest.report["size"] <= fewest.report["size"] and fewest.report["rank"] <= smallest.report["rank"]


def test_stray_grants_are_left_out_and_listed(bmf, form):
    rng = np.random.default_rng(0)
    a, u, v = oracle.planted_roles(rng, 300, 200, 12)
    strays = (rng.random(a.shape) < 0.001) & (a == 0)
    write_matrix("a.csv", a + strays)
    report = bmf("cover a.csv --size-weights 1,1,1,1 --effort 0.1 -o r").report
    assert report["weighted_size"] <= oracle.size(u, v) + strays.sum()
    assert (report["options"]["minimize"], report["coverage"], report["rank_optimal"]) == ("size", None, False)
    assert bmf("verify r a.csv").report["ok"] and bmf("reconstruct r a.csv --errors -o e.csv").status == 0
    assert {(i + 1, j + 1) for i, j in np.argwhere(strays)} <= {(int(i), int(j)) for i, j, *_ in csv_rows("e.csv")[1:]}


@pytest.mark.parametrize("key", ["size", "weighted_size"])
def test_verify_counts_the_size_again(bmf, a, key):
    report = bmf("cover a.csv --size-weights 2,1,1 --effort 0.001 -o r").report
    Path("r/report.json").write_text(json.dumps(report | {key: report[key] - 1}))
    assert key in bmf("verify r a.csv").err


def test_threads_do_not_change_the_least_size():
    a = oracle.random_matrix(np.random.default_rng(0), 40, 30, 0.7)
    one, many = (bmf_cli.cover(a, minimize="size", effort=0.02, threads=threads) for threads in (1, 5))
    assert np.array_equal(one.U, many.U) and np.array_equal(one.V, many.V)


def test_a_cover_too_large_to_anneal_says_so(monkeypatch, a):
    monkeypatch.setattr("bmf_cli.solvers.annealing.sizes.MOST_STATE_BITS", 0)
    report = bmf_cli.cover(a, minimize="size", effort=0.01).report
    assert report["cost"] == 0 and "too large" in report["notes"][0]


@pytest.mark.parametrize(
    "weights", ["1,1", "1,1,1,1,1", "a,b,c", "1,-1,1", "0,0,0", "1,1,1,0", "nan,1,1", "1,1,1,1 --minimize rank"]
)
def test_weights_that_make_no_sense_are_refused(bmf, a, weights):
    assert bmf(f"cover a.csv --size-weights {weights}").refused("--")
