"""What an update starts from, and what a change to it must gain under each goal."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.annealing.fits import CHANGE_BITS
from bmf_cli.solvers.base.column_counts import ColumnCounts
from bmf_cli.solvers.base.factor_cells import count_cells
from bmf_cli.solvers.base.penalties import NEARLY_FREE, RowPenalties, row_penalty
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.update.columns import FULL, NewColumn

FEWEST_ONES = 2  # for a factor to gain a column: what the only row of a factor has says nothing about the factor


class OldFactors(NamedTuple):
    """The factors to update, laid out like the new data, and what else is known of them."""

    u: SparseMatrix
    v: SparseMatrix
    is_new_row: Array
    is_new_column: Array
    are_rows_named: bool  # or else they go by their places
    has_own_name: Array  # for each factor: a name that somebody gave it, and not just its number
    had_duplicate: Array  # for each factor: whether another had the same columns before the update
    # In the old data. These are None for plain files, which have no report to tell them.
    fill: float | None  # the share of ones in the factors' cells
    row_shares: Array | None  # for each factor, the share of the rows that had it


@dataclass(frozen=True)
class UpdatePenalties:
    """The penalties of one update. `u` has the rows that the old factors are taken to have at first."""

    problem: Problem
    settings: Settings
    old: OldFactors
    u: SparseMatrix

    @cached_property
    def _fill(self) -> float:
        """The share of ones in the factors before the data changed.

        Without a report it is the median over the factors' columns now, which a few lost columns do not move.
        """
        if self.old.fill is not None:
            return self.old.fill
        _, counts = count_cells(as_sparse(self.problem.data.matrix), self.u, self.old.v)
        fills = counts.ones / np.maximum(counts.zeros + counts.ones, 1)
        return float(np.median(fills[fills > 0])) if fills.any() else 1.0

    @property
    def _are_themes(self) -> bool:
        """The rows of a theme never had most of its columns, so there the odds decide, and not a majority of cells."""
        return self.settings.goal is Goal.DESCRIPTION and self._fill < FULL

    @cached_property
    def _counts(self) -> ColumnCounts:
        problem = self.problem
        return ColumnCounts.of(problem.data.matrix, self.u, self.old.v, problem.pool)

    @cached_property
    def _density(self) -> float:
        """The share of ones outside the factors."""
        zeros, ones = self._counts.outside.sum(axis=1)
        return (ones + 1) / (zeros + ones + 2)

    def _rate(self, zeros: Array, ones: Array) -> Array:
        """The share of ones among these cells of a column. Where they are few, it is near that of all columns."""
        return (ones + self._density) / (zeros + ones + 1)

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The penalty of a missed one and that of a covered zero, in each column.

        For themes, those are the log odds that a one gives for a factor, and that a zero gives against it.
        """
        if self._are_themes:
            rate = self._rate(*self._counts.outside)
            odds = np.log2([self._fill / rate, (1 - rate) / (1 - self._fill)])
            zeros, ones = self._counts.covered
            odds[:, ones > FULL * (zeros + ones)] = -math.log2(1 - FULL)  # the columns of a role among the themes
            return odds[0], odds[1]
        missed_one, covered_zero = self.problem.objective.cell_penalties
        columns = self.old.v.columns
        return np.full(columns, missed_one), np.full(columns, covered_zero)

    def _row_penalties(self, factors: Array | float) -> RowPenalties:
        return RowPenalties(np.full(self.old.v.rows, factors), np.arange(self.old.v.columns), *self.cells)

    @cached_property
    def nearly_fitting(self) -> RowPenalties:
        """The penalties under which a row takes the factors that it mostly fits."""
        return self.joining(are_rows_new=True) if self._are_themes else self._row_penalties(NEARLY_FREE)

    def joining(self, are_rows_new: bool) -> RowPenalties:
        """The penalties for joining a factor.

        To join a theme, a row that the old factors knew must gain more than a new one.
        """
        if not self._are_themes:
            return self._row_penalties(row_penalty(self.settings.size_weights))
        rows = self.u.rows
        heights = self.u.column_sums() if self.old.row_shares is None else rows * self.old.row_shares
        naming = np.log2(np.maximum(rows - heights, 1) / (heights + 1))
        return self._row_penalties(np.maximum(naming, NEARLY_FREE) + (0 if are_rows_new else CHANGE_BITS))

    def _stands_out(self, candidate: NewColumn) -> bool:
        """Whether the factor's rows have the column so much more often than others that it pays to name it."""
        cells = np.array([candidate.zeros, candidate.ones])
        outside = self._counts.cells[:, candidate.column] - self._counts.covered[:, candidate.column]
        rate = self._rate(*np.maximum(outside - cells, 0))
        fill = candidate.ones / cells.sum()
        bits = candidate.ones * math.log2(fill / rate)
        if candidate.zeros:
            bits += candidate.zeros * math.log2((1 - fill) / (1 - rate))
        return bool(fill > rate and bits > math.log2(self.old.v.columns))

    def accepts(self, candidate: NewColumn) -> bool:
        """Whether a factor is to gain a column that most of its rows have.

        A column that the old factors have never seen needs no more than that. Any other they have done without, so
        it must also pay; otherwise an update would change factors on data that has not changed.
        """
        settings = self.settings
        if settings.goal is Goal.COVER and settings.coverage == 1 and not settings.has_direct_grants:
            return True  # some factor has to cover these ones
        weights = settings.size_weights
        if candidate.ones < FEWEST_ONES or (settings.has_direct_grants and candidate.ones * weights[3] <= weights[2]):
            return False
        if self.old.is_new_column[candidate.column]:
            return True
        if not self._stands_out(candidate):
            return False
        if not settings.objective.from_below:
            return candidate.ones * settings.objective.miss_cost > candidate.zeros
        # The rows that lack it must leave the factor. A cover can make them another, for about the size of this one.
        width = len(self.old.v.row(candidate.factor))
        lost = candidate.zeros * width
        return candidate.ones > (min(lost, width + 2) if settings.goal is Goal.COVER else lost)
