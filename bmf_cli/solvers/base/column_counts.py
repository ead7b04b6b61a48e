"""The zeros and ones of each column, inside the product and outside it."""

import functools
import operator
from dataclasses import dataclass

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import Matrix, as_sparse
from bmf_cli.core.sparse import ITEM, entry_spans
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.sparse.counting import count_covered
from bmf_cli.kernels.sparse.csr import MISSING, Csr
from bmf_cli.solvers.base.weighted import WeightedMatrix

CHUNK_ENTRIES = 1 << 18  # of the matrix, that one thread counts at a time


@dataclass(frozen=True)
class ColumnCounts:
    """The known cells of each column, as counts[value, column]. Counts of different rows can be added."""

    cells: Array
    covered: Array  # those in the Boolean product

    @staticmethod
    def of(matrix: Matrix, u: Matrix, v: Matrix, pool: Pool = SERIAL) -> "ColumnCounts":
        factors = as_sparse(v)

        def count(span: slice) -> ColumnCounts:
            rows = as_sparse(matrix.take_rows(span))
            covered = np.zeros((MISSING + 1, rows.columns), np.int64)
            workspace = np.zeros(rows.columns, np.uint8), np.zeros(rows.columns, ITEM)
            count_covered(Csr.of(rows), Csr.of(as_sparse(u.take_rows(span))), Csr.of(factors), *workspace, covered)
            return ColumnCounts(WeightedMatrix.of(rows).column_counts, covered[:MISSING])

        spans = entry_spans(matrix.row_sizes(), max(CHUNK_ENTRIES, matrix.columns))
        return functools.reduce(operator.add, pool.map(count, spans))

    def __add__(self, other: "ColumnCounts") -> "ColumnCounts":
        return ColumnCounts(self.cells + other.cells, self.covered + other.covered)

    @property
    def outside(self) -> Array:
        return self.cells - self.covered
