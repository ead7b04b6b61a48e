"""The steps of an update, in their order. They are rules and no search, so they take neither a seed nor an effort."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.solvers.annealing.constraints import may_hold, within_limits
from bmf_cli.solvers.annealing.duplicates import groups_of_duplicates, merged
from bmf_cli.solvers.base.factor_cells import count_cells
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors
from bmf_cli.solvers.update.columns import with_gained_columns, without_lost_columns
from bmf_cli.solvers.update.penalties import OldFactors, UpdatePenalties
from bmf_cli.solvers.update.rows import (
    with_joiners,
    with_old_and_new_joiners,
    without_covered_zeros,
    without_leavers,
)

# Rows that go by their places may be other rows by now. They are taken for the same if the odds of a one in their old
# factors are at least so many times those of the same columns in any rows. Chance would give 1.
LEAST_ODDS_RATIO = 2


def _fit_their_rows(problem: Problem, old: OldFactors) -> bool:
    _, counts = count_cells(as_sparse(problem.data.matrix), old.u, old.v)
    zeros, ones = problem.data.column_counts[:, old.v.items]
    known = counts.zeros + counts.ones
    by_chance = known @ (ones / np.maximum(zeros + ones, 1))
    return bool(counts.ones.sum() * (known.sum() - by_chance) >= LEAST_ODDS_RATIO * counts.zeros.sum() * by_chance)


def _without_new_duplicates(factors: SparseFactors, old: OldFactors, constraints: Constraints) -> SparseFactors:
    """Where factors have come to have the same columns, one of them takes the rows of all.

    The others return to their old columns, or have none if those are taken too. So that no named factor loses its
    columns that way, one that has not changed comes first. Otherwise the one with the most rows does.
    """
    before, heights = old.v, factors.rows.lengths()
    is_kept = np.arange(factors.rank) < constraints.kept
    stays = is_kept | (old.has_own_name & old.had_duplicate)

    def precedence(factor: int) -> tuple[bool, bool, int]:
        is_unchanged = np.array_equal(before.row(factor), factors.columns.row(factor))
        return is_kept[factor], old.has_own_name[factor] and is_unchanged, heights[factor]

    heirs: dict[int, int] = {}
    for group in groups_of_duplicates(factors.columns):
        heir = max(group, key=precedence)
        heirs |= {factor: heir for factor in group if factor != heir and not stays[factor]}
    factors = merged(factors, heirs)
    taken = {factors.columns.row(factor).tobytes() for factor in range(factors.rank)}
    restored = {}
    for factor in heirs:
        columns = before.row(factor)
        if columns.tobytes() not in taken and may_hold(constraints, columns, len(columns)):
            taken.add(columns.tobytes())
            restored[factor] = columns
    return SparseFactors(factors.rows, factors.columns.with_rows(restored))


def revised(problem: Problem, old: OldFactors, settings: Settings, constraints: Constraints) -> SparseFactors:
    """The old factors in their places, brought up to the data. That must be sparse, with each row as it was read.

    Every step is taken even if the time is up, since half an update would damage the factors: from below, a column
    that should have been lost would drive out all the rows. Rows then only choose their factors more quickly.
    """
    u, v, is_new_row = old.u, old.v, old.is_new_row
    tolerant = replace(problem, objective=replace(problem.objective, from_below=False))
    if not old.are_rows_named and not _fit_their_rows(problem, old):
        u = SparseMatrix.zeros(u.rows, u.columns)
    if len(u.items) == 0:  # only rows can tell which columns have changed
        is_new_row = np.ones_like(is_new_row)
        u = with_joiners(tolerant, u, v, UpdatePenalties(problem, settings, old, u).nearly_fitting)
    penalties = UpdatePenalties(problem, settings, old, u)
    joining = is_new_row, penalties.joining(are_rows_new=False), penalties.joining(are_rows_new=True)

    v = without_lost_columns(problem, u, v, penalties.cells, constraints.kept)
    u = without_leavers(problem, u, v, penalties.nearly_fitting)
    u = with_old_and_new_joiners(problem, u, v, *joining)
    factors = SparseFactors(u.transposed(), v)
    if problem.objective.from_below:
        # A row that lacks one column of a factor cannot hold it, and yet that factor explains its other ones.
        explaining = with_joiners(tolerant, u, v, penalties.nearly_fitting)
        v = with_gained_columns(problem, factors, explaining, constraints, penalties.accepts)
        u = with_old_and_new_joiners(problem, without_covered_zeros(problem, u, v), v, *joining)
        factors = SparseFactors(u.transposed(), v)
    else:
        factors = factors._replace(columns=with_gained_columns(problem, factors, u, constraints, penalties.accepts))
    return _without_new_duplicates(within_limits(problem, factors, constraints, may_add=False), old, constraints)
