import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support.reading import read
from support.samples import GAPS, A

from bmf_cli import InputError

pytestmark = pytest.mark.usefixtures("small_blocks")


def test_matrix_market_and_matlab():
    symmetric = np.maximum(A[:, :12], A[:, :12].T)
    scipy.io.mmwrite("a.mtx", scipy.sparse.coo_array(symmetric), field="pattern", symmetry="symmetric")
    scipy.io.mmwrite("dense.mtx", A)
    scipy.io.savemat("a.mat", {"dense": GAPS, "sparse": scipy.sparse.csc_array(A)})
    np.testing.assert_array_equal(read("a.mtx").cells, symmetric)
    np.testing.assert_array_equal(read("dense.mtx").cells, A)
    np.testing.assert_array_equal(read("a.mat", key="dense").cells, GAPS)
    np.testing.assert_array_equal(read("a.mat", key="sparse").cells, A)
    with pytest.raises(InputError, match="--key: 'dense'.*'sparse'"):
        read("a.mat")
