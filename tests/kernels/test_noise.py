"""The likelihood kernels against sums over every set of factors."""

import numpy as np
import pytest
from support import oracle
from support.problems import packed, with_and_without_missing

from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.noise_model import NoiseModel
from bmf_cli.core.objective import Objective
from bmf_cli.kernels.noise.rates import STEPS, likeliest_rates
from bmf_cli.solvers.noise.likelihood import Likelihood

RANK, COLUMNS = 4, 11
BOOLEAN = Objective("boolean")
every_seed = pytest.mark.parametrize("seed", range(8))


def random_case(seed, missing, may_overlap=True):
    """A matrix, any U, a V, and a model as a report stores it."""
    rng = np.random.default_rng(seed)
    v = (
        rng.random((RANK, COLUMNS)) < 0.4
        if may_overlap
        else rng.permutation(COLUMNS) % (RANK + 1) == np.arange(RANK)[:, None]
    )
    v[:, 0] |= may_overlap  # so that no factor is empty
    levels = 1 + seed % 3
    outside = rng.integers(-5 * STEPS, 0, COLUMNS) / STEPS
    model = {
        "activities": np.sort(rng.choice(np.arange(-6, 7) / 2, levels, replace=False)).tolist(),
        "weights": rng.dirichlet(np.ones(levels)).tolist(),
        "outside": outside.tolist(),
        "usual_inside": 1.5,
        "shares": rng.uniform(0.05, 0.6, RANK).tolist(),
        "own_columns": [0, 3],
        "own_inside": [0.25, 5.0],
    }
    return oracle.random_matrix(rng, 30, COLUMNS, 0.4, missing), rng.random((30, RANK)) < 0.3, v, model


def likelihood_of(model, v, objective=BOOLEAN, **options):
    return Likelihood(NoiseModel.of_report(model), packed(v), objective, **options)


def exact_likelihoods(a, v, model):
    """[row, set of factors, activity]"""
    return oracle.row_likelihoods(a, oracle.all_bitmasks(RANK), v, model, "boolean")


@every_seed
@with_and_without_missing
@pytest.mark.parametrize("product", ["boolean", "integer", "gf2"])
def test_the_bits_are_those_of_the_formula(seed, missing, product):
    a, u, v, model = random_case(seed, missing)
    bits = likelihood_of(model, v, Objective(product)).expect(packed(a), packed(u)).counts.bits
    assert bits == pytest.approx(oracle.row_bits(a, u, v, model, product))


@every_seed
@with_and_without_missing
def test_no_row_gets_fewer_bits_than_the_full_sum_gives_it(seed, missing):
    a, u, v, model = random_case(seed, missing)
    likelihood = likelihood_of(model, v)
    bits = [likelihood.expect(packed(a[[row]]), packed(u[[row]])).counts.bits for row in range(len(a))]
    assert (bits >= -np.log2(exact_likelihoods(a, v, model).sum(axis=(1, 2))) - 1e-9).all()


@every_seed
@with_and_without_missing
def test_factors_that_share_no_column_are_summed_out_exactly(seed, missing):
    a, u, v, model = random_case(seed, missing, may_overlap=False)
    exact = exact_likelihoods(a, v, model)
    posteriors = exact / exact.sum(axis=(1, 2), keepdims=True)
    counts, activities, memberships = likelihood_of(model, v).expect(packed(a), packed(u), listed=RANK)
    assert counts.bits == pytest.approx(-np.log2(exact.sum(axis=(1, 2))).sum())
    assert activities == pytest.approx(posteriors.sum(axis=1))
    assert memberships == pytest.approx(posteriors.sum(axis=2) @ oracle.all_bitmasks(RANK))
    covered = posteriors.sum(axis=2) @ oracle.multiply(oracle.all_bitmasks(RANK), v, "boolean")
    assert counts.inside[:, -1] == pytest.approx((covered * (a == 1)).sum(axis=0))
    assert counts.inside[:, :-1].sum(axis=1) == pytest.approx((covered * ~np.isnan(a)).sum(axis=0))


@every_seed
@with_and_without_missing
def test_a_probability_is_that_of_the_cell_given_the_rest_of_its_row(seed, missing):
    a, u, v, model = random_case(seed, missing, may_overlap=False)
    every_cell = as_sparse(packed(np.ones(a.shape)))
    found, _ = likelihood_of(model, v, is_bound=False).probabilities(packed(a), packed(u), every_cell)
    for column, probabilities in enumerate(found.reshape(a.shape).T):
        zero, one = (
            exact_likelihoods(np.where(np.arange(COLUMNS) == column, value, a), v, model).sum(axis=(1, 2))
            for value in (0, 1)
        )
        assert probabilities == pytest.approx(one / (zero + one), abs=1e-6)


@every_seed
def test_a_fitted_rate_expects_as_many_ones_as_there_are(seed):
    rng = np.random.default_rng(seed)
    activities, cells = np.array([-3, -0.5, 2]), rng.integers(1000, 100_000, (50, 3))
    rates = rng.uniform(-8, 8, 50)
    ones = (cells / (1 + 2.0 ** -(rates[:, None] + activities))).sum(axis=1)
    assert likeliest_rates(np.column_stack([cells, ones]), activities) == pytest.approx(rates, abs=1 / STEPS)
