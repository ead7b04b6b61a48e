import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support.reading import read
from support.samples import GAPS, A

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.mark.parametrize("dtype", ["bool", "int8", ">i4", "uint64", "float16", ">f8"])
@pytest.mark.parametrize("order", "CF")
def test_dense_arrays(dtype, order):
    expected = GAPS if "f" in dtype else A
    array = np.asarray(expected, dtype, order)
    np.save("a.npy", array)
    np.savez_compressed("a.npz", array)
    Path("renamed.dat").write_bytes(gzip.compress(Path("a.npy").read_bytes()))
    for given in (array, "a.npy", "a.npz", "renamed.dat"):
        np.testing.assert_array_equal(read(given).cells, expected)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_layouts_with_stored_zeros(layout):
    matrix = scipy.sparse.csr_array(np.ones(A.shape))
    matrix.data[:] = GAPS.reshape(-1)
    matrix = matrix.tobsr((3, 7)) if layout == "bsr" else matrix.asformat(layout)
    scipy.sparse.save_npz("a.npz", matrix)
    for given in (matrix, "a.npz"):
        np.testing.assert_array_equal(read(given).cells, GAPS)
