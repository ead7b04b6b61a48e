"""The user's limits and given factors as `Constraints`, and the repair of factors that break them."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.kernels.sparse.csr import Csr, mark_runs
from bmf_cli.solvers.base.exclusive import has_rivals, rivals_of, set_apart
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors
from bmf_cli.solvers.base.weighted import WeightedMatrix


def constraints_of(settings: Settings, start: Factorization | None) -> Constraints:
    return Constraints(
        kept=start.report.get("kept", 0) if start else 0,
        anchored=start.v_transposed.matrix.columns if start and settings.update else 0,
        most_row_factors=min(settings.max_row_factors or HUGE, HUGE),
        most_columns=min(settings.max_factor_columns or HUGE, HUGE),
        fewest=(settings.min_factor_rows or 1, settings.min_factor_columns or 1),
        rivals=rivals_of(settings.exclusive_columns),
    )


def given_count(constraints: Constraints) -> int:
    """The number of factors that the user gave. They stand first."""
    return max(constraints.kept, constraints.anchored)


def sparse_factors_of(start: Factorization | None, shape: tuple[int, int]) -> SparseFactors:
    """Return the given factors as sparse ones. They have no rows unless `start` has a U."""
    if start is None:
        return SparseFactors.empty(0, shape)
    columns = as_sparse(start.v_transposed.matrix.transposed())
    rows = as_sparse(start.u.matrix.transposed()) if start.rows else SparseMatrix.zeros(columns.rows, shape[0])
    return SparseFactors(rows, columns)


def without_unused(factors: SparseFactors, constraints: Constraints) -> SparseFactors:
    """Drop the new factors that cover nothing. A given factor always keeps its place."""
    is_used = factors.rows.lengths() * factors.columns.lengths() > 0
    return factors.take(np.flatnonzero(is_used | (np.arange(factors.rank) < given_count(constraints))))


def may_hold(constraints: Constraints, columns: Array, weight: int) -> bool:
    """Whether one factor may have these columns, which weigh so much."""
    return weight <= constraints.most_columns and not has_rivals(constraints.rivals, columns)


def _in_runs(data: WeightedMatrix, factors: SparseFactors, constraints: Constraints) -> tuple[SparseFactors, Array]:
    """Cut each factor's columns into runs that one factor may have.

    Return the runs as factors, and the factor that each comes from.
    """
    columns, owners = factors.columns, np.arange(factors.rank)
    if len(constraints.rivals.items):
        parts = [set_apart(constraints.rivals, columns.row(factor)) for factor in range(factors.rank)]
        columns = SparseMatrix.from_lists([*itertools.chain(*parts)], columns.columns)
        owners = owners.repeat([*map(len, parts)]) if parts else owners
    is_first = np.zeros(len(columns.items), np.bool_)
    mark_runs(Csr.of(columns), bits.writable(data.column_weights), constraints.most_columns, is_first)
    firsts = np.flatnonzero(is_first)
    sources = owners[np.searchsorted(columns.starts, firsts, side="right") - 1]
    runs = replace(columns, starts=np.append(firsts, len(columns.items)))
    return SparseFactors(factors.rows.take_rows(sources), runs), sources


def narrowed(data: WeightedMatrix, factors: SparseFactors, constraints: Constraints, may_add: bool) -> SparseFactors:
    """Repair the factors that have too many columns, or two that are rivals.

    Each keeps its first run of columns. If `may_add`, the other runs become new factors.
    """
    if constraints.most_columns == HUGE and len(constraints.rivals.items) == 0:
        return factors
    v, places = factors.columns, range(constraints.kept, factors.rank)
    widths = v.weighted_lengths(data.column_weights).tolist()
    wide = np.array([factor for factor in places if not may_hold(constraints, v.row(factor), widths[factor])], np.int64)
    runs, sources = _in_runs(data, factors.take(wide), constraints)
    is_first = np.diff(sources, prepend=-1) > 0
    order = np.arange(factors.rank)
    order[wide] = factors.rank + np.flatnonzero(is_first)
    return factors.joined(runs).take(order).joined(runs.take(np.flatnonzero(~is_first & may_add)).united())


def _most_useful(offered: dict[int, set[int]], ones: set[int], count: int) -> tuple[list[int], list[set[int]]]:
    """Greedy set cover for one row: choose up to `count` of the offered factors.

    Return them in order, and the ones that are still uncovered after 0, 1, 2... of them.
    """
    order: list[int] = []
    rests = [ones]
    while len(order) < count:
        gains = {factor: len(columns & rests[-1]) for factor, columns in offered.items()}
        best = max(gains, key=gains.__getitem__)
        if gains[best] == 0:
            break
        order.append(best)
        rests.append(rests[-1] - offered[best])
    return order, rests


def _row_choice(
    offered: dict[int, set[int]], ones: set[int], constraints: Constraints, may_add: bool
) -> tuple[Array, Array]:
    """Return the factors that a row keeps, and those of its ones that need new factors."""
    order, rests = _most_useful(offered, ones, constraints.most_row_factors)
    for fewer in reversed(range(min(len(rests), constraints.most_row_factors)) if may_add and rests[-1] else ()):
        rest = np.array(sorted(rests[fewer]), ITEM)
        needed = sum(-(-len(part) // constraints.most_columns) for part in set_apart(constraints.rivals, rest))
        if fewer + needed <= constraints.most_row_factors:
            return np.array(sorted(order[:fewer]), ITEM), rest
    return np.array(sorted(order), ITEM), np.zeros(0, ITEM)


def _unloaded(problem: Problem, factors: SparseFactors, constraints: Constraints, may_add: bool) -> SparseFactors:
    """Repair the rows that have too many factors, each of which keeps its most useful ones.

    If the columns of a factor are limited too, all columns must weigh 1. Once the time is up, a row gets new factors
    for all its ones. If none may be added, it keeps its first factors.
    """
    is_overloaded = factors.rows.column_sums() > constraints.most_row_factors
    if not is_overloaded.any():
        return factors
    u = factors.rows.transposed()
    ones = as_sparse(problem.data.matrix).without_missing()
    capacity = (
        1 if len(constraints.rivals.items) else min(constraints.most_row_factors * constraints.most_columns, HUGE)
    )
    can_be_late = ones.lengths() <= capacity if may_add else is_overloaded
    in_time = itertools.takewhile(lambda _: not problem.stop, np.flatnonzero(is_overloaded & can_be_late).tolist())
    columns_of = functools.cache(lambda factor: {*factors.columns.row(factor).tolist()})
    held, rests = {}, {}
    for row in itertools.chain(np.flatnonzero(is_overloaded & ~can_be_late).tolist(), in_time):
        offered = {factor: columns_of(factor) for factor in u.row(row).tolist()}
        held[row], rests[row] = _row_choice(offered, {*ones.row(row).tolist()}, constraints, may_add)
    most_row_factors = np.where(is_overloaded & may_add, 0, constraints.most_row_factors)
    u = u.firsts(most_row_factors).with_rows(held)
    rows = np.flatnonzero(is_overloaded & may_add)
    takers = SparseMatrix.one_each(rows, u.rows)
    own, _ = _in_runs(problem.data, SparseFactors(takers, ones.with_rows(rests).take_rows(rows)), constraints)
    return SparseFactors(u.transposed(), factors.columns).joined(own.united())


def within_limits(problem: Problem, factors: SparseFactors, constraints: Constraints, may_add: bool) -> SparseFactors:
    """Return the factors, repaired to meet the limits.

    If `may_add`, new factors cover what the repair uncovers, as far as the limits allow.

    Given factors keep their places. One that is too small loses its rows, and keeps its columns.
    """
    data = problem.data
    factors = _unloaded(problem, narrowed(data, factors, constraints, may_add), constraints, may_add)
    heights, widths = factors.sizes(data)
    places = np.arange(factors.rank)
    is_feasible = ((heights >= constraints.fewest[0]) & (widths >= constraints.fewest[1])) | (places < constraints.kept)
    emptied = SparseFactors(factors.rows.keep(is_feasible[factors.rows.entry_rows()]), factors.columns)
    return emptied.take(np.flatnonzero(is_feasible | (places < given_count(constraints))))
