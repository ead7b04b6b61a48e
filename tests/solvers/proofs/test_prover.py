import numpy as np
import pytest
from support import oracle
from support.problems import every_objective, problem_of, small_cases, with_and_without_gaps

import bmf_cli
from bmf_cli.solvers.proofs.prover import Prover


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


def test_exact_out_of_budget_says_what_it_proved():
    a = oracle.random_matrix(np.random.default_rng(0), 80, 40)
    report = bmf_cli.factorize(a, 3, product="boolean", method="exact", effort=0.002, eps=0.01).report
    assert 0 < report["lower_bound"] < report["cost"]
    assert (report["optimal"], report["certified"], report["stopped_by"]) == (False, False, "effort")
    assert report["proved_ratio"] == report["cost"] / report["lower_bound"]
