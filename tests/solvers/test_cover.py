import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from support import oracle
from support.files import read_factors, write_matrix
from support.problems import packed, with_and_without_missing

import bmf_cli
from bmf_cli.core.control import Stop
from bmf_cli.core.matrix import as_sparse
from bmf_cli.solvers.cover.fooling_sets import FoolingSetSearch
from bmf_cli.solvers.starts.cover_core import Core
from bmf_cli.solvers.starts.regrouping import Regrouping

every_product = pytest.mark.parametrize("product", ["boolean", "integer", "gf2"])


def check(a, result, product, coverage=1):
    """That it is a cover, and that its fooling set is one."""
    missed = oracle.cost(a, result.U, result.V, product, 1, from_below=True)
    assert missed == result.cost <= (1 - coverage) * np.nansum(a) + 1e-9
    assert product == "gf2" or oracle.is_fooling_set(a, result.report["fooling_set"])


@every_product
@with_and_without_missing
@pytest.mark.parametrize("coverage", [1, 0.8])
def test_covers_and_bounds_against_brute_force(product, missing, coverage):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        a = oracle.random_matrix(rng, rng.integers(3, 9), 4, rng.uniform(0.4, 0.8), missing)
        a[0, 0] = 1
        a = a.T if seed % 2 else a
        result = bmf_cli.cover(a, product=product, coverage=coverage, effort=0.01, missing_as="missing")
        check(a, result, product, coverage)
        ones = int(np.nansum(a))
        fewest = oracle.fewest_factors(a, product, ones - math.ceil(round(coverage * ones, 9)))
        report = result.report
        assert report["rank_lower_bound"] <= fewest <= report["rank"]
        assert report["rank_optimal"] == (report["rank"] == report["rank_lower_bound"])
        assert report["rank"] <= fewest + (coverage < 1)


def test_planted_roles_are_covered_and_proved(form):
    a, _, _ = oracle.planted_roles(np.random.default_rng(0), 500, 400, 90)
    result = bmf_cli.cover(scipy.sparse.csr_array(a))
    check(a, result, "boolean")
    assert result.report["rank"] <= 90 and result.report["stopped_by"] == "optimal"


@every_product
@pytest.mark.parametrize("options", [{"time_limit": 1e-4}, {"effort": 1e-4}])
def test_a_cover_that_is_stopped_early_is_valid(product, options):
    a = oracle.random_matrix(np.random.default_rng(0), 150, 90, 0.7, 0.05)
    check(a, bmf_cli.cover(a, product=product, missing_as="missing", **options), product)


@every_product
def test_threads_do_not_change_a_cover(product):
    a = oracle.random_matrix(np.random.default_rng(0), 40, 30, 0.7)
    one, many = (bmf_cli.cover(a, product=product, effort=0.02, threads=threads) for threads in (1, 5))
    assert np.array_equal(one.U, many.U) and np.array_equal(one.V, many.V)


def test_a_matrix_too_large_to_pack_still_gets_a_cover_and_a_bound(monkeypatch):
    monkeypatch.setattr("bmf_cli.solvers.cover.covering.PACKED_CELLS", 0)
    a, _, _ = oracle.planted_roles(np.random.default_rng(0), 200, 300, 30)
    result = bmf_cli.cover(a, effort=0.05)
    check(a, result, "boolean")
    assert 20 <= result.report["rank_lower_bound"] <= result.report["rank"] <= 30


def test_a_matrix_of_zeros_has_one_empty_factor():
    result = bmf_cli.cover(np.zeros((3, 4)))
    assert (result.cost, result.U.any(), result.report["rank_lower_bound"]) == (0, False, 0)


def test_a_wide_cover_over_gf2_can_be_applied(bmf):
    a, _ = oracle.planted(np.random.default_rng(0), 300, 200, 90, "gf2", 0.5)
    write_matrix("a.csv", a[:200])
    write_matrix("new.csv", a[200:])
    report = bmf("cover a.csv --product gf2 -o r").report
    assert (report["rank"], report["rank_optimal"], report["rank_bound_by"]) == (90, True, "gf2_rank")
    assert bmf("apply r new.csv -o new").report["cost"] == 0
    assert np.array_equal(oracle.multiply(*read_factors("new"), "gf2"), a[200:])


@every_product
@pytest.mark.parametrize("claim", ["witness", "bound", "coverage"])
def test_verify_checks_what_a_cover_claims(bmf, product, claim):
    write_matrix("a.csv", oracle.planted_roles(np.random.default_rng(0), 30, 25, 6)[0])
    report = bmf(
        f"cover a.csv --product {product} --coverage {0.7 if claim == 'coverage' else 1} --effort 0.01 -o r"
    ).report
    assert bmf("verify r a.csv").report["ok"]
    if claim == "witness":
        cells = report["independent_cells"] if report["rank_bound_by"] != "fooling_set" else report["fooling_set"]
        cells[1] = cells[0]
    report["rank_lower_bound"] += claim == "bound"
    report["coverage"] = 1.0
    Path("r/report.json").write_text(json.dumps(report))
    assert bmf("verify r a.csv").status == 1


def test_a_cover_around_a_large_fooling_set_has_about_as_many_factors_as_were_planted():
    rng = np.random.default_rng(0)
    a = oracle.multiply(rng.random((500, 120)) < 0.06, rng.random((120, 300)) < 0.025, "boolean")
    core = Core(as_sparse(packed(a)), Stop(), 0)
    regrouping = Regrouping(core, 0)
    fooling = FoolingSetSearch(core, regrouping.count, 0)
    fooling.advance(1e8, 120, Stop())
    before = regrouping.count
    regrouping.offer_around(fooling.best_of_core())
    cover = regrouping.cover()
    assert fooling.count <= cover.rank <= 1.05 * 120 < before / 2
    assert np.array_equal(oracle.multiply(cover.rows.cells().T, cover.columns.cells(), "boolean"), a)
