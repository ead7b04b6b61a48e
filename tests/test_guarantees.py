"""Every claim that a report makes, against brute force."""

import numpy as np
import oracle
import pytest

import bmf_cli
from bmf_cli import bits
from bmf_cli.matrix import BitMatrix
from bmf_cli.objective import Objective
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.bounds import Prover
from bmf_cli.solvers.coreset import Sampling
from bmf_cli.solvers.spectral import spectral_bound
from bmf_cli.solvers.walker import Walker
from bmf_cli.solvers.weighted import WeightedMatrix
from bmf_cli.solvers.workspace import Workspace

every_objective = pytest.mark.parametrize("product,p", oracle.OBJECTIVES)
with_and_without_gaps = pytest.mark.parametrize("missing", [0, 0.2])


def small_cases(count, missing, longest=16):
    """Tall and wide, with repeated rows and columns."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        rank = int(rng.integers(1, 4))
        short = int(rng.integers(rank + 1, 12 // rank + 1).clip(max=7))
        a = oracle.random_matrix(rng, int(rng.integers(4, longest + 1)), short, rng.uniform(0.3, 0.7), missing)
        a[0, 0] = 1
        if seed % 3 == 0:
            a[:, -1] = a[:, 0]
            a = np.vstack([a, a[:3], a[:1]])
        yield a.T if seed % 2 else a, rank


def problem_of(a, rank, product, p):
    data, _ = WeightedMatrix.of(BitMatrix.from_cells(a == 1, ~np.isnan(a))).merge_rows()
    return Problem(data, rank, Objective(product, p))


@every_objective
@with_and_without_gaps
def test_exact_finds_the_optimum_and_no_bound_exceeds_it(product, p, missing):
    for a, rank in small_cases(25, missing):
        optimum = oracle.optimum(a, rank, product, p)
        exact = bmf_cli.factorize(a, rank, product=product, p=p, method="exact").report
        assert exact["cost"] == pytest.approx(optimum) == exact["lower_bound"]
        assert exact["optimal"] and exact["stopped_by"] == "optimal"
        for options in (
            {"eps": 0.3},
            {"effort": 1e-4},
            {"method": "kbmf-plus"},
            {"coreset_size": 3, "effort": 0.1},
        ):
            report = bmf_cli.factorize(a, rank, product=product, p=p, **options).report
            assert (report["lower_bound"] or 0) <= optimum + 1e-9
            assert not report["optimal"] or report["cost"] == pytest.approx(optimum)
            assert report["certified"] == (True if "eps" in options else None)
            assert not report["certified"] or report["cost"] <= 1.3 * optimum + 1e-9


@every_objective
@with_and_without_gaps
def test_branching_alone_reaches_the_optimum_in_any_number_of_steps(product, p, missing):
    for a, rank in small_cases(25, missing, longest=40):
        problem, optimum = problem_of(a, rank, product, p), oracle.optimum(a, rank, product, p)
        prover, best = Prover(problem), problem.fit_u(np.zeros(a.shape[1], np.uint64))
        for step in range(1, 100):
            best = prover.advance(best, step * 1e6)
            assert prover.bound <= optimum + 1e-9
        assert best.cost == pytest.approx(optimum) == prover.bound


def test_the_spectral_bound_is_the_tail_of_the_singular_values():
    a = np.repeat(oracle.random_matrix(np.random.default_rng(0), 30, 9), np.arange(30) % 4 + 1, axis=0)
    for matrix in (a, a.T):
        expected = np.sum(np.linalg.svd(matrix, compute_uv=False)[3:] ** 2)
        assert spectral_bound(problem_of(matrix, 3, "integer", 2)) == np.ceil(expected)


def test_exact_out_of_budget_says_what_it_proved():
    a = oracle.random_matrix(np.random.default_rng(0), 80, 40)
    report = bmf_cli.factorize(a, 3, product="boolean", method="exact", effort=0.002, eps=0.01).report
    assert 0 < report["lower_bound"] < report["cost"]
    assert (report["optimal"], report["certified"], report["stopped_by"]) == (False, False, "effort")
    assert report["proved_ratio"] == report["cost"] / report["lower_bound"]


@pytest.mark.parametrize("product,p", [pair for pair in oracle.OBJECTIVES if pair[0] != "boolean"])
@with_and_without_gaps
def test_a_sketch_that_tried_every_guess_is_optimal(product, p, missing):
    for seed in range(8):
        a = oracle.random_matrix(np.random.default_rng(seed), 4 + seed % 2, 7, 0.5, missing)[[0, 0, 1, 2, 3, -1]]
        report = bmf_cli.factorize(a, 2, product=product, p=p, method="sketch", eps=0.1).report
        assert report["sketch"]["tried_all"] and report["certified"]
        assert np.log2(report["sketch"]["guesses_tried"]) == pytest.approx(report["sketch"]["log2_guesses"], abs=1e-3)
        assert report["cost"] == pytest.approx(oracle.optimum(a, 2, product, p))


def test_a_sampled_sketch_claims_nothing_and_finds_planted_factors():
    a, flips = oracle.planted(np.random.default_rng(0), 300, 30, 2, "gf2", 0.5, 0.02)
    report = bmf_cli.factorize(a, 2, product="gf2", method="sketch", effort=0.1).report
    assert not report["sketch"]["tried_all"] and report["certified"] is None
    assert report["sketch"]["sketch_rows"] == 32 < report["sketch"]["coreset_rows"]
    assert report["cost"] <= flips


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


@pytest.mark.parametrize("product", ["integer", "boolean", "gf2"])
@pytest.mark.parametrize("rank", [3, 40])
def test_cost_is_zero_with_as_many_factors_as_distinct_lines(product, rank):
    rng = np.random.default_rng(0)
    a = oracle.random_matrix(rng, rank, 150)[rng.integers(rank, size=200)]
    for matrix in (a, a.T):
        report = bmf_cli.factorize(matrix, rank, product=product, effort=1e-6).report
        assert (report["cost"], report["stopped_by"]) == (0, "optimal")


def test_cost_is_zero_at_the_rank_over_gf2():
    a, _ = oracle.planted(np.random.default_rng(0), 200, 150, 50, "gf2", 0.5)
    assert bmf_cli.factorize(a, 50, product="gf2", effort=1e-6).cost == 0


@pytest.mark.parametrize("product,density", [("boolean", 0.2), ("gf2", 0.5)])
@pytest.mark.parametrize("options", [{}, {"coreset_size": 400}, {"coreset": "lightweight", "coreset_size": 400}])
def test_the_search_finds_planted_factors(product, density, options):
    a, flips = oracle.planted(np.random.default_rng(0), 1500, 80, 6, product, density, 0.05)
    assert bmf_cli.factorize(a, 6, product=product, effort=0.05, **options).cost <= flips


@pytest.mark.parametrize("turned", [False, True])
def test_long_matrices_are_searched_on_samples_of_either_side(turned):
    a, flips = oracle.planted(np.random.default_rng(0), 45_000, 64, 4, "boolean", 0.3, 0.05)
    assert bmf_cli.factorize(a.T if turned else a, 4, product="boolean", effort=0.05).cost <= flips


def test_what_was_found_on_a_coreset_survives_a_passed_deadline():
    a, flips = oracle.planted(np.random.default_rng(0), 3000, 64, 4, "boolean", 0.3, 0.02)
    problem = problem_of(a, 4, "boolean", 1)
    workspace = Workspace(problem, Sampling("sensitivity", 300, 300).rows(problem, np.random.default_rng(0)), 0)
    v = bits.codes_of(bits.pack(bmf_cli.factorize(a, 4, product="boolean", effort=0.05).V), 64)
    found = workspace.inward(problem.fit_u(v))
    problem.stop.deadline = 0
    assert workspace.outward(found).cost <= flips


@pytest.mark.parametrize("product", ["boolean", "gf2"])
def test_a_walk_keeps_true_account_of_its_cost(product):
    a = np.repeat(oracle.random_matrix(np.random.default_rng(0), 90, 70, 0.4, 0.1), np.arange(90) % 7 + 1, axis=0)
    problem = problem_of(a, 5, product, 1)
    data = problem.data.split_weights()[0]
    start = problem.on(data).fit_u(np.zeros(70, np.uint64))
    found, _ = Walker(problem.on(data)).walk(start, 3e6, 0.01, 0, seed=1)
    cells = np.where(data.matrix.known_cells(), data.matrix.cells(), np.nan)
    estimate = oracle.multiply(bits.unpack(found.u[:, None], 5), bits.unpack(found.v[:, None], 5).T, product)
    assert found.cost == oracle.cell_losses(cells, estimate, 1).sum(axis=1) @ data.row_weights < start.cost


@pytest.mark.parametrize("kind", ["sensitivity", "lightweight"])
def test_a_coreset_keeps_every_cost(kind):
    rng = np.random.default_rng(0)
    a, _ = oracle.planted(rng, 6000, 40, 5, "boolean", 0.3, 0.1)
    a[rng.random(a.shape) < 0.05] = np.nan
    problem = problem_of(np.vstack([a, np.tile(a[:3], (700, 1))]), 4, "integer", 3)
    sample = Sampling(kind, 1000, 1000).rows(problem, rng).data
    assert 900 < sample.matrix.rows <= 1000 and sample.row_weights.dtype == np.int64
    for _ in range(20):
        v = rng.integers(16, size=40).astype(np.uint64)
        assert problem.on(sample).fit_u(v).cost == pytest.approx(problem.fit_u(v).cost, rel=0.05)
