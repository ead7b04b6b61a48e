"""The k fullest rows or columns, each as a factor. On sparse data they are hard to beat, and no search may do worse."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import Matrix, listed
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.solvers.base.basis import Basis, Candidate
from bmf_cli.solvers.base.factor_lists import largest
from bmf_cli.solvers.base.weighted import WeightedMatrix


@dataclass(frozen=True)
class Fullest:
    """What it takes to name them. Those of different rows add up."""

    rank: int
    column_ones: Array
    rows: SparseMatrix  # the fullest
    row_ones: Array
    places: Array | None = None  # where those rows stand, until others are added

    @staticmethod
    def of(data: WeightedMatrix, rank: int) -> "Fullest":
        """The columns must all weigh 1."""
        row_ones = data.matrix.row_sizes() * data.row_weights
        places = largest(row_ones, rank)
        rows = listed(data.matrix.take_rows(places))
        return Fullest(rank, data.column_counts[1], rows.without_gaps(), row_ones[places], places)

    def __add__(self, other: "Fullest") -> "Fullest":
        row_ones = np.append(self.row_ones, other.row_ones)
        kept = largest(row_ones, self.rank)
        rows = SparseMatrix.stack([self.rows, other.rows]).take_rows(kept)
        return Fullest(self.rank, self.column_ones + other.column_ones, rows, row_ones[kept])

    @cached_property
    def _columns(self) -> Array:
        return largest(self.column_ones, self.rank)

    @property
    def missed_ones(self) -> int:
        """Under the better of the two. No other cell is wrong."""
        return int(self.column_ones.sum() - max(self.column_ones[self._columns].sum(), self.row_ones.sum()))

    def candidate(self, matrix: Matrix | None = None) -> Candidate:
        """The better of the two, with its U if the matrix is given that they were found in."""
        columns = self._columns
        u = None
        if self.column_ones[columns].sum() >= self.row_ones.sum():
            v = SparseMatrix.from_pairs(np.arange(len(columns)), columns, (len(columns), len(self.column_ones)))
            if matrix is not None:
                cells = listed(matrix.take_columns(columns))
                u = replace(cells.without_gaps(), columns=self.rank)
        else:
            v = self.rows
            if matrix is not None and self.places is not None:
                u = SparseMatrix.from_pairs(self.places, np.arange(v.rows), (matrix.rows, self.rank))
        return Candidate(Basis.of(v, self.rank), u)
