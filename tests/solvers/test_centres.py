import numpy as np
import pytest
from support import oracle
from support.problems import with_and_without_missing

from bmf_cli.core.objective import Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.solvers.base.centres import DISTANCE_UNIT, distances_to_means
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix


@with_and_without_missing
@pytest.mark.parametrize("count", [1, 16, 37])
def test_distances_to_means_count_the_known_cells(missing, count):
    rng = np.random.default_rng(0)
    a = oracle.random_matrix(rng, 50, 130, 0.4, missing)
    means = rng.random((count, 130))
    problem = Problem(WeightedMatrix.of(BitMatrix.from_cells(a == 1, ~np.isnan(a))), count, Objective())
    expected = np.nansum(np.square(a[:, None] - means), axis=2)
    distances, nearest = distances_to_means(problem, means)
    assert distances * DISTANCE_UNIT == pytest.approx(expected, abs=1e-6)
    assert np.array_equal(nearest, distances.argmin(axis=1))
