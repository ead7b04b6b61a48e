import numpy as np
from support import oracle
from support.problems import problem_of

from bmf_cli.solvers.proofs.spectral import spectral_bound


def test_the_spectral_bound_is_the_tail_of_the_singular_values():
    a = np.repeat(oracle.random_matrix(np.random.default_rng(0), 30, 9), np.arange(30) % 4 + 1, axis=0)
    for matrix in (a, a.T):
        expected = np.sum(np.linalg.svd(matrix, compute_uv=False)[3:] ** 2)
        assert spectral_bound(problem_of(matrix, 3, "integer", 2)) == np.ceil(expected)
