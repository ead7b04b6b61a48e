"""Factors gain and lose columns, by what most of their rows have. Each public function returns a V.

The data must be sparse, and unweighted.
"""

import functools
import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.sparse import SparseMatrix, distinct
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.solvers.base.exclusive import barred_by
from bmf_cli.solvers.base.factor_cells import count_cells, uncovered
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors

# When several factors could gain a column, the first is the one with the most ones, times its fill to this power. So a
# department comes before a team within it, and before the whole company where only some departments have the column.
FILL_POWER = 4
FULL = 0.9  # the share of ones from which a factor is like a role, whose rows have nearly all its columns


class NewColumn(NamedTuple):
    """A column that a factor could gain, with its cells in the factor's rows."""

    factor: int
    column: int
    ones: int  # that no factor explains
    zeros: int
    known: int  # all that are not missing

    @property
    def priority(self) -> float:
        return self.ones * (1 - self.zeros / self.known) ** FILL_POWER


def without_lost_columns(
    problem: Problem, u: SparseMatrix, v: SparseMatrix, penalties: tuple[Array, Array], kept: int
) -> SparseMatrix:
    """A factor loses a column that most of its rows lack, unless the column's ones still gain more than its zeros cost.

    `penalties` are those of a missed one and of a covered zero, in each column. Rows that have left a factor altogether
    have no say. A factor loses most of its columns only if nearly all its rows have the rest. Otherwise it is the rows
    that have changed, and they leave.
    """
    matrix = as_sparse(problem.data.matrix)
    by_row, counts = count_cells(matrix, u, v)
    is_full = counts.ones >= FULL * (counts.zeros + counts.ones)
    has_say = (by_row.own_ones > 0) | (by_row.ones >= by_row.zeros)
    if not has_say.all():
        _, counts = count_cells(matrix, u.keep(has_say), v)
    missed_one, covered_zero = (penalty[v.items] for penalty in penalties)
    pays = counts.own_ones * missed_one > counts.own_zeros * covered_zero
    is_lost = (counts.zeros > counts.ones) & (~pays | problem.objective.from_below) & (v.entry_rows() >= kept)
    left = v.row_sums(~is_lost)
    may_lose = (2 * left >= v.lengths()) | ((left > 0) & (v.row_sums(~is_lost & is_full) == left))
    return v.keep(~(is_lost & may_lose[v.entry_rows()]))


def _candidates(matrix: SparseMatrix, unexplained: SparseMatrix, factor: int, rows: Array) -> Iterator[NewColumn]:
    """The columns in which most known cells of a factor's rows are unexplained ones."""
    columns, ones = np.unique(unexplained.take_rows(rows).items, return_counts=True)
    if len(columns) and (matrix.has_missing or 2 * ones.max() > len(rows)):
        cells = matrix.take_rows(rows).take_columns(columns)
        zeros = len(rows) - cells.column_sums()
        known = zeros + cells.without_missing().column_sums()
        counts = np.column_stack([columns, ones, zeros, known])[2 * ones > known]
        yield from (NewColumn(factor, *each) for each in counts.tolist())


def with_gained_columns(
    problem: Problem,
    factors: SparseFactors,
    explaining: SparseMatrix,
    constraints: Constraints,
    accepts: Callable[[NewColumn], bool],
) -> SparseMatrix:
    """A factor gains a column in which most of its rows have an unexplained one, if `accepts` agrees.

    A one is explained if it lies in a factor that its row has in `explaining`, which is a U.
    """
    matrix, v = as_sparse(problem.data.matrix), factors.columns
    unexplained = uncovered(matrix, explaining, v).without_missing()
    widths = v.lengths()
    open_factors = (factor for factor in range(constraints.kept, v.rows) if widths[factor])
    candidates = (_candidates(matrix, unexplained, factor, factors.rows.row(factor)) for factor in open_factors)
    queue = [(-each.priority, each) for each in itertools.chain.from_iterable(candidates)]
    if not queue:
        return v
    heapq.heapify(queue)
    by_column = unexplained.transposed()
    members = functools.cache(lambda factor: {*factors.rows.row(factor).tolist()})
    unexplained_rows = functools.cache(lambda column: {*by_column.row(column).tolist()})
    barred = functools.cache(lambda factor: barred_by(constraints.rivals, v.row(factor).tolist()))
    gained = defaultdict[int, list[int]](list)
    while queue:
        candidate = heapq.heappop(queue)[1]
        factor, column = candidate.factor, candidate.column
        inside = unexplained_rows(column) & members(factor)
        has_room = widths[factor] + len(gained[factor]) < constraints.most_columns
        if 2 * len(inside) <= candidate.known or not has_room or column in barred(factor):
            continue
        if len(inside) < candidate.ones:  # another factor has gained the column meanwhile
            candidate = candidate._replace(ones=len(inside))
            heapq.heappush(queue, (-candidate.priority, candidate))
        elif accepts(candidate):
            unexplained_rows(column).difference_update(inside)
            gained[factor].append(column)
            barred(factor).update(barred_by(constraints.rivals, [column]))
    return v.with_rows({factor: distinct(v.row(factor), np.array(more)) for factor, more in gained.items() if more})
