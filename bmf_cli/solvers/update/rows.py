"""Rows join and leave factors whose columns are fixed. Each function takes U and V, and returns a U.

The data must be sparse, with columns of weight 1.
"""

from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.annealing.row_search import ONLY_DROP
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.base.factor_cells import count_cells, uncovered
from bmf_cli.solvers.base.penalties import RowPenalties
from bmf_cli.solvers.base.problem import Problem

# The zeros of a factor's rows are about Poisson. A row that joins may lie so many standard deviations above their mean.
# Where 1% of the cells are zeros, that allows one zero in a factor of six columns or more, and none in a smaller one.
ZEROS_DEVIATIONS = 4


def _joins(
    problem: Problem, left: SparseMatrix, may_join: Array, v: SparseMatrix, penalties: RowPenalties
) -> SparseMatrix:
    """The factors that the flagged rows would take for the ones that are `left` to cover."""
    rows = np.flatnonzero(may_join & (left.row_sizes() > 0))
    if len(rows) == 0:
        return SparseMatrix.zeros(left.rows, v.rows)
    part = left if len(rows) == left.rows else left.take_rows(rows)
    u = penalties.choose(part, v, None, problem.objective.from_below, HUGE, problem.pool, problem.stop)
    return SparseMatrix.from_pairs(rows[u.entry_rows()], u.items, (left.rows, v.rows))


def _as_full_as_members(matrix: SparseMatrix, u: SparseMatrix, v: SparseMatrix, joins: SparseMatrix) -> SparseMatrix:
    """Of the rows that would join a factor, those that lack about as few of its columns as its present rows do.

    So somebody who has kept half the permissions of a former role is not given that role, and with it the other half.
    """
    zeros = np.bincount(u.items, count_cells(matrix, u, v)[0].zeros, v.rows)
    mean = zeros / np.maximum(u.column_sums(), 1)
    allowed = mean + ZEROS_DEVIATIONS * np.sqrt(mean)
    return joins.keep(count_cells(matrix, joins, v)[0].zeros <= allowed[joins.items])


def with_joiners(problem: Problem, u: SparseMatrix, v: SparseMatrix, penalties: RowPenalties) -> SparseMatrix:
    """Every row takes the further factors that pay at these penalties."""
    left = uncovered(as_sparse(problem.data.matrix), u, v)
    return u.union(_joins(problem, left, np.ones(u.rows, np.bool_), v, penalties))


def with_old_and_new_joiners(
    problem: Problem,
    u: SparseMatrix,
    v: SparseMatrix,
    is_new: Array,
    old_penalties: RowPenalties,
    new_penalties: RowPenalties,
) -> SparseMatrix:
    """New rows take their best factors. The others join only those that they fit as well as the present rows do."""
    matrix = as_sparse(problem.data.matrix)
    left = uncovered(matrix, u, v)
    old_joins = _joins(problem, left, ~is_new, v, old_penalties)
    if len(old_joins.items) and not problem.objective.from_below:
        old_joins = _as_full_as_members(matrix, u, v, old_joins)
    return u.union(old_joins, _joins(problem, left, is_new, v, new_penalties))


def without_leavers(problem: Problem, u: SparseMatrix, v: SparseMatrix, penalties: RowPenalties) -> SparseMatrix:
    """A row leaves a factor whose zeros cost more than its ones gain. It stays in one that merely adds nothing."""
    free = replace(penalties, factors=np.zeros(v.rows))
    return free.choose(problem.data.matrix, v, u, False, HUGE, problem.pool, None, ONLY_DROP)


def without_covered_zeros(problem: Problem, u: SparseMatrix, v: SparseMatrix) -> SparseMatrix:
    """Each row leaves the factors that have a column in which it has a zero."""
    return u.keep(count_cells(as_sparse(problem.data.matrix), u, v)[0].zeros == 0)
