"""Factors for the columns that most rows have.

A column's own rate describes such a column in few bits, so the search for the shortest description leaves it out. The
product must have it all the same.
"""

from collections.abc import Iterator

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.limits import MAX_RANK
from bmf_cli.core.matrix import packed
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.solvers.base.column_counts import ColumnCounts
from bmf_cli.solvers.base.exclusive import barred_by
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors

NEARLY_ALL = 0.8  # of the rows: so many must have a column, and its factor, from below

# A factor from below cannot take the rows that lack one of its columns. What it leaves of the other columns is mostly
# ones, and is no reason for a further factor unless it is at least this share of a column.
LEAST_UNCOVERED_SHARE = 0.25


def _common_columns(counts: ColumnCounts, from_below: bool, is_update: bool) -> Array:
    """Return the columns that are mostly ones outside the factors, with the fewest zeros first."""
    zeros, ones = counts.outside
    known = counts.cells.sum(axis=0)
    is_common = ones > zeros
    if from_below:
        is_common &= counts.cells[1] >= NEARLY_ALL * known
    if from_below or is_update:
        is_common &= (ones > LEAST_UNCOVERED_SHARE * known) | ((zeros == 0) & (not is_update))
    columns = np.flatnonzero(is_common)
    return columns[np.argsort(counts.cells[0, columns], kind="stable")]


def _groups(problem: Problem, columns: Array, constraints: Constraints) -> Iterator[tuple[Array, list[int]]]:
    """The columns in groups, each with flags for the rows that may take it.

    From below, those are the rows without a zero there, and a group grows only while that is nearly all rows.
    """
    matrix = problem.data.matrix
    cells = packed(matrix.take_columns(columns).transposed()) if problem.objective.from_below else None
    fits, group, barred = np.ones(matrix.rows, np.bool_), list[int](), set[int]()
    for place, column in enumerate(columns.tolist()):
        allows = np.ones(matrix.rows, np.bool_)
        if cells is not None:
            own = cells.take_rows(slice(place, place + 1))
            allows = own.cells()[0] == own.known_cells()[0]
        is_full = len(group) == constraints.most_columns or column in barred
        if is_full or (group and (fits & allows).mean() < NEARLY_ALL):
            yield fits, group
            fits, group, barred = np.ones(matrix.rows, np.bool_), [], set()
        fits = fits & allows
        group.append(column)
        barred |= barred_by(constraints.rivals, [column])
    if group:
        yield fits, group


def with_common_factors(
    problem: Problem, found: SparseFactors, counts: ColumnCounts, constraints: Constraints
) -> SparseFactors:
    """The factors that were found, followed by those of common columns. Usually that is one, and it has every row."""
    columns = _common_columns(counts, problem.objective.from_below, constraints.anchored > 0)
    existing = {tuple(found.columns.row(factor).tolist()) for factor in range(found.rank)}
    held = found.rows.column_sums()
    row_lists: list[Array] = []
    column_lists: list[Array] = []
    for fits, group in _groups(problem, columns, constraints) if len(columns) else ():
        rows = np.flatnonzero(fits & (held < constraints.most_row_factors))
        is_large_enough = len(rows) >= constraints.fewest[0] and len(group) >= constraints.fewest[1]
        if is_large_enough and tuple(sorted(group)) not in existing and found.rank + len(row_lists) < MAX_RANK:
            held[rows] += 1
            row_lists.append(rows)
            column_lists.append(np.sort(group))
    return found.joined(SparseFactors.of_sparse(row_lists, column_lists, found.shape))
