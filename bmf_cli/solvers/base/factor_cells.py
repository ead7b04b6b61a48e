"""What the data has in the cells of given factors, and outside them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.kernels.sparse.counting import count_factor_cells, flag_covered
from bmf_cli.kernels.sparse.csr import MISSING, ONE, ZERO, Csr


class FactorCells(NamedTuple):
    """One count for each row of each factor, or for each of its columns. `own` cells lie in no other factor."""

    zeros: Array
    ones: Array
    own_zeros: Array
    own_ones: Array


def count_cells(matrix: SparseMatrix, u: SparseMatrix, v: SparseMatrix) -> tuple[FactorCells, FactorCells]:
    """The counts for the ones of U, and those for the ones of V, each in the order of that matrix's entries."""
    by_row, by_column = (np.zeros((2, MISSING + 1, len(side.items)), np.int64) for side in (u, v))
    workspace = np.zeros(matrix.columns, np.uint8), np.zeros(matrix.columns, ITEM)
    count_factor_cells(Csr.of(matrix), Csr.of(u), Csr.of(v), *workspace, by_row, by_column)

    def named(shared: Array, own: Array) -> FactorCells:
        return FactorCells(shared[ZERO] + own[ZERO], shared[ONE] + own[ONE], own[ZERO], own[ONE])

    return named(*by_row), named(*by_column)


def uncovered(matrix: SparseMatrix, u: SparseMatrix, v: SparseMatrix) -> SparseMatrix:
    """The matrix, with a missing cell in place of each one that the factors cover."""
    is_covered = np.empty(len(matrix.items), np.bool_)
    flag_covered(Csr.of(matrix), Csr.of(u), Csr.of(v), np.zeros(matrix.columns, np.uint8), is_covered)
    return replace(matrix, is_missing=is_covered | matrix.missing_flags())
