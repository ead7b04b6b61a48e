import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support.reading import read, read_text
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


def test_version_4_of_matlab():
    scipy.io.savemat("a", {"A": A}, appendmat=False, format="4")
    np.testing.assert_array_equal(read("a").cells, A)


@pytest.mark.parametrize(
    "rest,message",
    [
        ("real general\n2 2 1\n1 1 1,5\n", "'1.5' is not 0 or 1"),
        ("integer general\n2 2 1\n1 1 0.5\n", "'0.5' is not 0 or 1"),
        ("real general\n2 2 1\n1 1 1x\n", "line 3: '1x' is not a number"),
        ("real general\n2 2 1\n1 1 1\n2 2 1\n", "Line 4: Too many lines"),
        ("real general\n2 2 3\n1 1 1\n2 2 1\n", "Expected another 1 lines"),
        ("real general\n2 2 1\n1 3 1\n", "Line 3: Column index out of bounds"),
    ],
)
def test_matrix_market_is_read_to_the_letter(rest, message):
    with pytest.raises(InputError, match=message):
        read_text(f"%%MatrixMarket matrix coordinate {rest}")
