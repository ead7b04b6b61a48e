import numpy as np
import pytest

from bmf_cli.core import bits


@pytest.mark.parametrize("shape", [(1, 1), (7, 63), (64, 64), (65, 9), (200, 131), (5000, 700)])
def test_transpose(shape):
    cells = np.random.default_rng(0).integers(0, 2, shape, np.uint8)
    assert np.array_equal(bits.transpose(bits.pack(cells), shape[1]), bits.pack(cells.T))
