import numpy as np
from support import oracle
from support.problems import with_and_without_missing

from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.packed import BitMatrix
from bmf_cli.solvers.base.factor_cells import count_cells, uncovered


@with_and_without_missing
def test_the_cells_of_factors_are_counted_as_the_slow_way_does(missing):
    rng = np.random.default_rng(0)
    a = oracle.random_matrix(rng, 40, 70, 0.5, missing)
    u, v = rng.random((40, 6)) < 0.3, rng.random((6, 70)) < 0.3
    depths = oracle.multiply(u, v, "integer")
    sparse = [as_sparse(BitMatrix.from_cells(*cells)) for cells in ((a == 1, ~np.isnan(a)), (u,), (v,))]
    kinds = a == 0, a == 1, (a == 0) & (depths == 1), (a == 1) & (depths == 1)
    for cells, by_row, by_column in zip(kinds, *count_cells(*sparse), strict=True):
        assert np.array_equal(by_row, (cells.astype(int) @ v.T)[u])
        assert np.array_equal(by_column, (u.T.astype(int) @ cells)[v])
    left = uncovered(*sparse)
    assert np.array_equal(left.cells(), (a == 1) & (depths == 0))
    assert np.array_equal(left.known_cells() - left.cells(), a == 0)
