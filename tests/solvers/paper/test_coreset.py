import numpy as np
import pytest
from support import oracle
from support.problems import problem_of

from bmf_cli.solvers.base.coreset import Sampling


@pytest.mark.parametrize("kind", ["sensitivity", "lightweight"])
def test_a_coreset_keeps_every_cost(kind):
    rng = np.random.default_rng(0)
    a, _ = oracle.planted(rng, 6000, 40, 5, "boolean", 0.3, 0.1)
    a[rng.random(a.shape) < 0.05] = np.nan
    problem = problem_of(np.vstack([a, np.tile(a[:3], (700, 1))]), 4, "integer", 3)
    sample = Sampling(kind, 1000, 1000).rows(problem, rng)
    assert 900 < sample.matrix.rows <= 1000 and sample.row_weights.dtype == np.int64
    for _ in range(20):
        v = rng.integers(16, size=40).astype(np.uint64)
        assert problem.on(sample).fit_u(v).cost == pytest.approx(problem.fit_u(v).cost, rel=0.05)
