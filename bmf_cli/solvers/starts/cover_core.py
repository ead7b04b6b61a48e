"""The reduction of a Boolean cover problem to its core (Ene and others, 2008), and the way back to all the ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.matrix import as_sparse, packed
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.sparse import ITEM, SparseMatrix, distinct
from bmf_cli.kernels.cover.grouping import Fits, first_fit
from bmf_cli.kernels.cover.reduction import Allowed, Neighbours, Trail, set_aside
from bmf_cli.solvers.base.sparse_factors import SparseFactors

ONES_AT_ONCE = 2048  # between two looks at the clock...
CELLS_AT_ONCE = 1 << 26  # ...or fewer, since each may take a look along a whole line


class Ones(NamedTuple):
    rows: Array
    columns: Array

    def take(self, chosen: Array | slice) -> "Ones":
        return Ones(np.ascontiguousarray(self.rows[chosen]), np.ascontiguousarray(self.columns[chosen]))

    def joined(self, other: "Ones") -> "Ones":
        return Ones(np.append(self.rows, other.rows), np.append(self.columns, other.columns))


def ones_of(matrix: SparseMatrix) -> Ones:
    return Ones(matrix.entry_rows(), matrix.items).take(~matrix.missing_flags())


class Core:
    """The ones that decide the size of a smallest cover.

    `forced` are ones that each need a factor of their own. `ones` are those that are left to cover beside them. Any
    other one fits into a factor of one of these.
    """

    def __init__(self, matrix: SparseMatrix, stop: Stop, work: float) -> None:
        self.shape = matrix.rows, matrix.columns
        by_row = packed(replace(matrix, is_missing=None))
        self.allowed = Allowed(by_row.ones, bits.writable(by_row.transposed().ones))
        ones = ones_of(matrix)
        # Ones with few neighbours set the most aside, and are the quickest to look at.
        sizes = matrix.lengths()[ones.rows] * np.bincount(matrix.items, minlength=matrix.columns)[ones.columns]
        self.ones = ones.take(np.argsort(sizes, kind="stable"))
        self.spent = 0.0
        trail = self._reduce(stop, work)
        length = int(trail.length[0])
        self._aside = Ones(trail.rows, trail.columns).take(slice(length)).take(slice(None, None, -1))
        self.forced = self._aside.take(trail.is_forced[:length][::-1])

    def _reduce(self, stop: Stop, work: float) -> Trail:
        """Set ones aside until none can be, and return the order in which that was done. This shrinks `self.ones`."""
        count = len(self.ones.rows)
        left = packed(SparseMatrix.from_pairs(self.ones.columns, self.ones.rows, self.shape[::-1])).ones
        words = left.shape[1]
        near = Neighbours(
            np.empty(words, ITEM), np.empty(words, np.uint64), np.empty(words, np.uint64), np.empty(self.shape[1], ITEM)
        )
        trail = Trail(np.empty(count, ITEM), np.empty(count, ITEM), np.empty(count, np.bool_), np.zeros(1, np.int64))
        before = -1
        while before < trail.length[0]:
            before = int(trail.length[0])
            for span in bits.spans(len(self.ones.rows), min(ONES_AT_ONCE, CELLS_AT_ONCE // max(self.shape))):
                if not stop and self.spent < work:
                    self.spent += set_aside(self.allowed, *self.ones.take(span), left, near, trail) / 2
            rows, columns = self.ones
            self.ones = self.ones.take((left[columns, rows >> 6] >> (rows & 63).astype(np.uint64)) & np.uint64(1) > 0)
        return trail

    def as_matrix(self, whole: SparseMatrix) -> tuple[SparseMatrix, Ones]:
        """Return the submatrix that the core spans, with all other ones as missing cells.

        Also return where the core's ones stand in it.
        """
        rows, columns = distinct(self.ones.rows), distinct(self.ones.columns)
        ones = Ones(np.searchsorted(rows, self.ones.rows), np.searchsorted(columns, self.ones.columns))
        part = whole.take_rows(rows).take_columns(columns)
        keys = part.cell_numbers()
        is_missing = np.ones(len(keys), np.bool_)
        is_missing[np.searchsorted(keys, ones.rows * part.columns + ones.columns)] = False
        return replace(part, is_missing=is_missing), ones

    def first_fit(self, ones: Ones, most: int) -> tuple[Array, Fits, Fits] | None:
        """As `grouped`, for ones in any order. Return None if they take more than `most` factors."""
        by_rows, by_columns = (Fits.allocate(lines, most) for lines in self.shape)
        factors = np.empty(len(ones.rows), ITEM)
        count = first_fit(self.allowed, *ones, by_rows, by_columns, factors)
        return (factors, by_rows, by_columns) if count >= 0 else None

    def grouped(self, ones: Ones, most: int) -> tuple[Array, Fits, Fits]:
        """Put each one into the first factor that it fits.

        Return the factor of each one, and the factors by rows and by columns.

        The ones must be ordered by the factors of some cover that has at most `most` factors.
        """
        found = self.first_fit(ones, most)
        assert found, "first fit took more factors than the cover that it was given"
        return found

    def cover_of_all(self, ones: Ones, count: int) -> SparseFactors:
        """Extend a cover of the core to all ones.

        `ones` must be ordered by its `count` factors. Only the forced ones add factors.
        """
        _, *sides = self.grouped(ones.joined(self._aside), count + len(self.forced.rows))
        rows, columns = (
            as_sparse(BitMatrix(side.members, lines)) for side, lines in zip(sides, self.shape, strict=True)
        )
        return SparseFactors(rows, columns).in_use()._replace(cost=0.0)
