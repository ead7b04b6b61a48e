"""The length of a description of A: each factor, then the ones outside their product, then the zeros inside it.

That is Miettinen and Vreeken's typed XOR, but outside the product each column has a rate of its own. With one rate for
all, a column would pay as a factor just for being popular.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Report
from bmf_cli.core.matrix import Matrix, listed
from bmf_cli.core.objective import BOOLEAN, GF2, Objective, is_lower
from bmf_cli.core.sparse import ITEM, SparseMatrix, entry_spans
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.sparse.counting import count_covered, count_uncovered
from bmf_cli.kernels.sparse.lists import GAP, Lists
from bmf_cli.solvers.base.weighted import WeightedMatrix

DIGITS = 2  # after the point, in a report
NEARLY_ALL = 0.8  # of a column's cells: covering them saves most of the bits of its own rate
CHUNK_ENTRIES = 1 << 18  # of the matrix, that one thread counts at a time


def subset_bits(total: int, chosen: int) -> float:
    """To say how many of `total` are chosen, and which."""
    return (math.lgamma(total + 2) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)) / math.log(2)


def _sum_of_subsets(totals: Array, chosen: Array) -> float:
    """Few of the pairs differ, however many the columns are."""
    pairs, counts = np.unique(totals + 1j * chosen, return_counts=True)
    return math.fsum(
        count * subset_bits(int(pair.real), int(pair.imag))
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True)
    )


def _counted(
    count: Callable[..., None], places: int, matrix: Matrix, u: Matrix, v: Matrix, objective: Objective
) -> Array:
    """What one of the two kernels counts, as [value, place]."""
    counts = np.zeros((GAP + 1, places), np.int64)
    room = np.zeros(matrix.columns, np.uint8), np.zeros(matrix.columns, ITEM)
    count(*(Lists.of(listed(each)) for each in (matrix, u, v)), objective.kind == GF2, *room, counts)
    return counts[:GAP]


def uncovered_without(matrix: Matrix, u: Matrix, v: SparseMatrix, objective: Objective) -> Array:
    """For each one of V, by value: the cells of its column that the product loses with its factor."""
    return _counted(count_uncovered, len(v.items), matrix, u, v, objective)


@dataclass(frozen=True)
class ColumnCounts:
    """The known cells of each column, as [value, column]. Those of different rows add up."""

    cells: Array
    covered: Array  # those in which the product is not zero

    @staticmethod
    def of(matrix: Matrix, u: Matrix, v: Matrix, objective: Objective, pool: Pool = SERIAL) -> "ColumnCounts":
        factors = listed(v)

        def count(span: slice) -> ColumnCounts:
            rows = listed(matrix.take_rows(span))
            covered = _counted(count_covered, rows.columns, rows, u.take_rows(span), factors, objective)
            return ColumnCounts(WeightedMatrix.of(rows).column_counts, covered)

        spans = entry_spans(matrix.row_sizes(), max(CHUNK_ENTRIES, matrix.columns))
        return functools.reduce(operator.add, pool.map(count, spans))

    def __add__(self, other: "ColumnCounts") -> "ColumnCounts":
        return ColumnCounts(self.cells + other.cells, self.covered + other.covered)

    @functools.cached_property
    def inside(self) -> Array:
        """All covered cells, by value."""
        return self.covered.sum(axis=1)

    @property
    def outside(self) -> Array:
        return self.cells - self.covered

    def bits(self, rows: int, sizes: Iterable[tuple[int, int]]) -> float:
        """`sizes` are the rows and the columns of each factor. An empty one is none."""
        columns = self.cells.shape[1]
        factors = math.fsum(
            subset_bits(rows, height) + subset_bits(columns, width) for height, width in sizes if height and width
        )
        zeros, ones = self.inside.tolist()
        return factors + _sum_of_subsets(self.outside.sum(axis=0), self.outside[1]) + subset_bits(zeros + ones, zeros)

    def bits_saved(self, rows: int, height: int, columns: Array, uncovered: Array) -> float:
        """By one factor: how much the description grows without it. `uncovered` is for its columns."""
        if not (height and len(columns)):
            return 0.0

        def varying_bits(outside: Array, inside: Array) -> float:
            return _sum_of_subsets(outside.sum(axis=0), outside[1]) + subset_bits(int(inside.sum()), int(inside[0]))

        outside = self.cells[:, columns] - self.covered[:, columns]
        without = varying_bits(outside + uncovered, self.inside - uncovered.sum(axis=1))
        own = subset_bits(rows, height) + subset_bits(self.cells.shape[1], len(columns))
        return without - varying_bits(outside, self.inside) - own

    def only_pools_rates(self, rows: int, bits: float) -> bool:
        """Whether factors of so many bits do worse than one with every row, on the columns that they nearly fill.

        Such factors gain by giving like columns one rate, and the rows that they leave out are chance.
        """
        is_filled = self.covered.sum(axis=0) > NEARLY_ALL * self.cells.sum(axis=0)
        pooled = ColumnCounts(self.cells, self.cells * is_filled).bits(rows, [(rows, int(is_filled.sum()))])
        return is_lower(pooled, bits)

    def baseline_bits(self) -> float:
        """With no factor at all."""
        return _sum_of_subsets(self.cells.sum(axis=0), self.cells[1])


def counted_factors(v: Matrix, heights: Array, rows: int, objective: Objective) -> SparseMatrix:
    """V as the bits see it. Under the Boolean product, a factor with every row says nothing that the rates do not."""
    lists = listed(v)
    return lists.keep((heights < rows)[lists.entry_rows()]) if objective.kind == BOOLEAN else lists


def bits_report(counts: ColumnCounts, rows: int, heights: Array, counted: SparseMatrix) -> Report:
    found = counts.bits(rows, zip(heights.tolist(), counted.lengths().tolist(), strict=True))
    return {"description_bits": round(found, DIGITS), "baseline_bits": round(counts.baseline_bits(), DIGITS)}


def heights_of(u: Matrix) -> Array:
    """The rows of each factor."""
    return WeightedMatrix.of(u).column_counts[1]


def bits_of(matrix: Matrix, u: Matrix, v: Matrix, objective: Objective, pool: Pool = SERIAL) -> Report:
    """For a matrix that is held whole."""
    heights = heights_of(u)
    counted = counted_factors(v, heights, matrix.rows, objective)
    return bits_report(ColumnCounts.of(matrix, u, counted, objective, pool), matrix.rows, heights, counted)
