"""Matrices as the solvers take them."""

import numpy as np
import pytest

from bmf_cli.core.objective import Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.threads import SERIAL
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.noise.em import fit
from support import oracle

every_objective = pytest.mark.parametrize("product,p", oracle.OBJECTIVES)
with_and_without_missing = pytest.mark.parametrize("missing", [0, 0.2])


every_unequal_cost = pytest.mark.parametrize("product,p,costs", oracle.UNEQUAL_COSTS)


def packed(a):
    return BitMatrix.from_cells(a == 1, ~np.isnan(a))


def fitted_model(a, u, v, product="boolean"):
    """The noise model of these factors, as a report stores it."""
    return fit(packed(a), packed(u), packed(v), Objective(product), SERIAL).model.listed()


def problem_of(a, rank, product, p, **costs):
    data, _ = WeightedMatrix.of(packed(a)).merge_rows()
    return Problem(data, rank, Objective(product, p, **costs))


def small_cases(count, missing, longest=16, first_seed=0):
    """Matrices with ranks that brute force can solve: tall and wide, with repeated rows and columns."""
    for seed in range(first_seed, first_seed + count):
        rng = np.random.default_rng(seed)
        rank = int(rng.integers(1, 4))
        short = int(rng.integers(rank + 1, 12 // rank + 1).clip(max=7))
        a = oracle.random_matrix(rng, int(rng.integers(4, longest + 1)), short, rng.uniform(0.3, 0.7), missing)
        a[0, 0] = 1
        if seed % 3 == 0:
            a[:, -1] = a[:, 0]
            a = np.vstack([a, a[:3], a[:1]])
        yield a.T if seed % 2 else a, rank
