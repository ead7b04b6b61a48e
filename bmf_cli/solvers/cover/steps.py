"""`bmf cover`: apply any given factors, find the fewest for the ones that are left, and then lower the size."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import GRACE
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import Matrix, as_sparse
from bmf_cli.core.objective import GF2
from bmf_cli.core.settings import Settings
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.annealing.constraints import (
    constraints_of,
    given_count,
    sparse_factors_of,
    within_limits,
    without_unused,
)
from bmf_cli.solvers.annealing.duplicates import without_duplicates, without_variants
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.equal_rows import as_marks, leaders_of
from bmf_cli.solvers.base.exclusive import pairs_of, rivals_of
from bmf_cli.solvers.base.factor_cells import uncovered
from bmf_cli.solvers.base.penalties import RowPenalties
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors, SparseSteps
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.cover.covering import Covering, find_cover
from bmf_cli.solvers.cover.least_size import least_size
from bmf_cli.solvers.cover.unions import with_unions
from bmf_cli.solvers.search.budget import reserve_seconds
from bmf_cli.solvers.solution import Solution
from bmf_cli.solvers.starts.sparse import cover_by_columns
from bmf_cli.solvers.update.rows import with_joiners

# The search for the fewest factors gets such a share of the time limit and the effort: when its answer is the rank,
# when limits may undo that, and when it only gives a start and a bound.
RANK_SHARES = 0.9, 1.0
LIMITED_SHARES = 0.15, 0.2
START_SHARES = 0.1, 0.02
FEW_COLUMNS = 600  # up to here, equal columns stay apart if a factor's are limited
MOST_PIECES = 100_000  # a cover that a limit on columns cuts into more gives way to a factor for each column
LIMITED_STEPS = 2  # times the usual reserve of time: a cover under limits may have a factor for each row
TOO_LARGE = "The cover and the matrix are too large to lower the size in memory, so it was left as found."


def _merged_columns(
    data: WeightedMatrix, given: SparseFactors, constraints: Constraints
) -> tuple[WeightedMatrix, Array]:
    """Merge equal columns that are in the same given factors, as far as a factor may have them all.

    Return the data, and the new index of each column.
    """
    columns = np.arange(data.shape[1])
    marks: Matrix | None = given.columns.transposed() if given.rank else None
    if len(constraints.rivals.items):  # a column with rivals stays alone
        kinds = data.merge_columns(marks)[1]
        marks = as_marks(kinds, np.where(np.isin(columns, constraints.rivals.items), columns + 1, 0))
    if constraints.most_columns == HUGE:
        return data.merge_columns(marks)
    # Under both limits, a row's ones must fill its factors to the last column, so none may be merged.
    if len(columns) <= FEW_COLUMNS or constraints.most_row_factors < HUGE:
        return data, columns
    _, groups = data.merge_columns(marks)
    order = np.argsort(groups, kind="stable")
    places = np.empty_like(columns)
    places[order] = columns - np.searchsorted(groups[order], groups[order])  # within their groups
    return data.merge_columns(as_marks(groups, places // constraints.most_columns))


def _left_by(problem: Problem, given: SparseFactors) -> Problem:
    """Return the problem in which the ones that the given factors cover are missing cells."""
    if given.rank == 0:
        return problem
    left = uncovered(as_sparse(problem.data.matrix), given.rows.transposed(), given.columns)
    return problem.on(replace(problem.data, matrix=left))


def _fewest(
    problem: Problem, settings: Settings, spare: int, shares: tuple[float, float]
) -> tuple[Covering, str | None]:
    """Search for the fewest factors with these shares of the time and the effort.

    Also return what stopped the search.
    """
    time_share, effort_share = shares
    effort = settings.effort_scale if effort_share == 1 else effort_share * (settings.effort or 1)
    with problem.within(time_share * problem.stop.seconds_left()) as timed:
        return find_cover(timed, spare, effort, settings.seed), timed.stop.reason


def _feasible(problem: Problem, cover: SparseFactors, constraints: Constraints) -> SparseFactors:
    cover = within_limits(problem, cover, constraints, may_add=True)
    return cover._replace(cost=SparseSteps(problem).evaluate(cover).cost)


def _feasible_starts(
    problem: Problem,
    left: Problem,
    given: SparseFactors,
    starts: list[SparseFactors],
    constraints: Constraints,
    spare: int,
) -> list[SparseFactors]:
    """Return the starting covers, plus one with a factor for each column and one with merged factors.

    All are repaired to meet the limits. Once the time is up, the first that covers enough ends the list.
    """

    def candidates() -> Iterator[SparseFactors | None]:
        pieces = len(starts[0].columns.items) // constraints.most_columns
        is_shattered = constraints.most_row_factors == HUGE and pieces > max(
            MOST_PIECES, given.rank + problem.data.shape[1]
        )
        yield from starts[is_shattered:]
        yield given.joined(cover_by_columns(left.data))
        yield with_unions(problem.data, starts[0], constraints, problem.stop)

    found = []
    for cover in candidates():
        found += [] if cover is None else [_feasible(problem, cover, constraints)]
        if problem.stop and any(each.cost <= spare for each in found):
            break
    return found


def _claims(covering: Covering, rank: int, bound: int, settings: Settings) -> Report:
    """The report's keys about the coverage and the bound on the rank."""
    assert bound <= rank, "a lower bound is above a rank that was reached"
    return {
        "coverage": None if settings.has_direct_grants and settings.coverage == 1 else settings.coverage,
        "rank_lower_bound": bound,
        "rank_optimal": max(rank, 1) <= bound,
        "rank_bound_by": covering.witness.argument if covering.witness else None,
        "fooling_set": None if settings.objective.kind == GF2 else [],
        "independent_cells": None,
    }


def _witnesses(covering: Covering, column_groups: Array) -> dict[str, Array]:
    columns = leaders_of(column_groups)
    return {
        "fooling_set" if argument == "fooling_set" else "independent_cells": np.column_stack(
            [cells.rows, columns[cells.columns]]
        )
        for argument, cells in covering.witnesses.values()
    }


def solve(problem: Problem, coreset: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    ones = int(problem.data.matrix.row_sizes() @ problem.data.row_weights)
    spare = settings.spare_ones(ones)
    constraints = constraints_of(settings, start)
    given = sparse_factors_of(start, problem.data.shape)
    problem = problem.on(problem.data.in_form(as_sparse))
    if given.rank and not constraints.anchored:  # kept factors cover all that they can, so what they leave is a proof
        penalties = RowPenalties.of_cost(problem.objective, given.columns)
        given = given._replace(
            rows=with_joiners(problem, given.rows.transposed(), given.columns, penalties).transposed()
        )
    merged, column_groups = _merged_columns(problem.data, given, constraints)
    constraints = constraints._replace(rivals=rivals_of(column_groups[pairs_of(constraints.rivals)]))
    is_by_rank = settings.minimize == "rank"
    shares = START_SHARES if not is_by_rank else LIMITED_SHARES if settings.has_limits else RANK_SHARES
    seconds = problem.stop.seconds_left() - GRACE
    seconds -= (
        reserve_seconds(seconds, LIMITED_STEPS * problem.on(merged).step_seconds(), False) * settings.has_constraints
    )
    with problem.on(merged).within(seconds) as timed:
        given = SparseFactors(given.rows, given.columns.take_columns(leaders_of(column_groups)))
        # What is left by factors that may change proves nothing about the matrix.
        proof = _fewest(timed, settings, 0, START_SHARES)[0] if constraints.anchored else None
        left = _left_by(timed, given)
        covering, reason = _fewest(left, settings, spare if spare < ones else 0, shares)
        starts = [given.joined(covering.best)._replace(cost=covering.best.cost)]
        if spare >= ones:
            starts.append(_feasible(timed, given, constraints))
        if settings.has_limits:
            starts = _feasible_starts(timed, left, given, starts, constraints, spare)
        proof = proof or covering
        proved = (proof.witness.size if proof.witness else 0) - spare
        bound = max(max(proved, 0) + (0 if constraints.anchored else constraints.kept), int(spare < ones))
        has_final_rank = is_by_rank and starts[0].cost <= spare and (not settings.has_limits or starts[0].rank <= bound)
        best, fitted_in_memory = least_size(
            timed, starts[:1] if has_final_rank else starts, settings, constraints, spare, has_final_rank
        )
        reason = timed.stop.reason or (reason if has_final_rank else None)
    require(
        best.cost <= spare,
        f"No cover was found within these limits: the best misses {best.cost:,.0f} ones, and {spare:,} may be. "
        "Loosen a limit, lower --coverage, or give more --effort.",
    )
    if constraints.anchored:
        best = without_duplicates(best, constraints)
        best = without_variants(merged, best, constraints) if spare >= ones else best
    best = without_unused(best, constraints)
    details = _claims(proof, best.rank, bound, settings) | (
        {} if fitted_in_memory or has_final_rank else {"notes": [TOO_LARGE]}
    )
    stopped_by = "optimal" if is_by_rank and best.rank <= bound else reason or "effort"
    best = best.filled_to(max(best.rank, 1))  # a result has at least one factor
    basis = Basis.of(best.columns.take_columns(column_groups), best.rank)
    witnesses = _witnesses(proof, column_groups)
    return Solution(
        basis,
        stopped_by,
        warm_start=best.rows.transposed(),
        details=details,
        is_assigned=True,
        sources={factor: factor for factor in range(given_count(constraints))},
        witnesses=witnesses,
    )
