"""The three steps on a matrix that is held whole. Its summary is its distinct rows."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import Matrix, as_sparse, in_best_form, smaller
from bmf_cli.core.objective import is_lower
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.pipeline.assign import Totals
from bmf_cli.pipeline.attributes import with_rules
from bmf_cli.pipeline.cell_counts import CellCounts
from bmf_cli.pipeline.loading import load_solver, steps_loaded
from bmf_cli.pipeline.report import conclude
from bmf_cli.pipeline.run import Run
from bmf_cli.solvers.base.basis import Basis, Candidate
from bmf_cli.solvers.base.equal_rows import as_marks, leaders_of
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.dispatch import solve
from bmf_cli.solvers.solution import Solution
from bmf_cli.solvers.starts.densest import Densest

COUNTING_SECONDS = (
    1e-8  # for each word and factor, or each one of a sparse matrix, which a time limit must leave room for
)


def _on_summary(start: Factorization, groups: Array) -> Factorization:
    return replace(start, rows=[Block(start.u.matrix.take_rows(leaders_of(groups)))] if start.rows else [])


def _marks(settings: Settings, start: Factorization | None, rows: int) -> Matrix | None:
    """What keeps equal rows from being merged.

    In an update, that is their old factors. Under --min-factor-rows all stay apart, since a factor may need only some
    of them. So they do with attributes.
    """
    if (settings.min_factor_rows and settings.goal is not Goal.COVER) or settings.attributes is not None:
        return as_marks(np.arange(rows))
    return start.u.matrix if start and start.rows and settings.update else None


def _counting_seconds(run: Run, matrix: Matrix) -> float:
    rank = run.settings.given_rank
    on_words = isinstance(matrix, BitMatrix) and 0 < rank <= WORD_RANK
    return COUNTING_SECONDS * (matrix.arrays[0].size * rank if on_words else matrix.count_ones()) / run.pool.threads


def _assigned(
    run: Run, matrix: Matrix, groups: Array, problem: Problem, solution: Solution
) -> tuple[Basis, Matrix, Totals]:
    """Assign all rows under the solution, its alternatives and the densest rows or columns, and return the best of
    them.
    """
    objective = problem.objective
    summary = problem.data

    def counted(basis: Basis, distinct: Matrix, rows_exact: bool) -> tuple[Basis, Matrix, Totals]:
        u = distinct.take_rows(groups)
        return basis, u, Totals(CellCounts.of(matrix, u, basis.v, objective, run.pool), rows_exact)

    def assign(candidate: Candidate) -> tuple[Basis, Matrix, Totals]:
        basis, warm_start = candidate
        return counted(basis, *basis.assign(summary, objective, run.pool, warm_start, problem.stop))

    if solution.is_assigned:
        assert solution.warm_start is not None
        u = smaller(solution.warm_start)
        # Under --min-factor-rows the search has left only what the limit needs, and an update keeps what was approved.
        if not run.settings.min_factor_rows and not run.settings.update:
            u = solution.basis.without_needless(summary.matrix, u, objective, run.pool)
        return counted(solution.basis, u, rows_exact=False)
    candidates = Candidate(solution.basis, solution.warm_start), *solution.alternatives
    basis, u, totals = min(map(assign, candidates), key=lambda found: found[2].cell_counts.cost(objective))
    if run.method.searches:
        densest = Densest.of(summary, problem.rank)
        if is_lower(densest.missed_ones * objective.loss(1, 0), totals.cell_counts.cost(objective)):
            return assign(densest.candidate(summary.matrix))
    return basis, u, totals


def _witnesses(solution: Solution, groups: Array) -> Report:
    """The solution's witnesses as cells of the input, for the report."""
    return {
        key: sorted(np.column_stack([leaders_of(groups)[cells[:, 0]], cells[:, 1]]).tolist())
        for key, cells in solution.witnesses.items()
    }


def run_in_memory(run: Run, whole: Block, facts: Report, start: Factorization | None) -> Factorization:
    settings = run.settings
    matrix = whole.matrix
    with steps_loaded(run, isinstance(matrix, SparseMatrix)):
        with run.clock.timing("solve"):
            summary, groups = WeightedMatrix.of(matrix).merge_rows(_marks(settings, start, matrix.rows))
            summary = summary.in_form(in_best_form)
        load_solver(run, summary.matrix)
    with run.solving(_counting_seconds(run, matrix)) as stop:
        attributes = run.attributes.of_rows if run.attributes else None
        problem = Problem(
            summary, settings.given_rank, settings.objective, run.pool, stop, run.watch, attributes=attributes
        )
        solution = solve(problem, settings, start and _on_summary(start, groups))
        basis, u, totals = _assigned(run, matrix, groups, problem, solution)
        if run.attributes:
            ruled = with_rules(run, whole, as_sparse(u), basis.sparse_v, start)
            u, solution = (
                smaller(ruled.u),
                replace(solution, rules=ruled.rules, details=solution.details | ruled.details),
            )
            totals = Totals(CellCounts.of(matrix, u, basis.v, settings.objective, run.pool), False)
        if solution.description:
            totals = replace(
                totals, row_bits=solution.description.row_bits(matrix, u, basis.v, settings.objective, run.pool)
            )
    solution = replace(solution, basis=basis, details=solution.details | _witnesses(solution, groups))
    return conclude(run, solution, [Block(u, whole.labels)], whole.names, totals, facts, start)
