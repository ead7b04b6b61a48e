"""The three steps on a matrix that is held whole. Its summary is its distinct rows."""

from dataclasses import replace

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import Matrix, handiest
from bmf_cli.core.objective import is_lower
from bmf_cli.core.packed import BitMatrix
from bmf_cli.pipeline.assign import Totals
from bmf_cli.pipeline.report import conclude
from bmf_cli.pipeline.run import Run
from bmf_cli.pipeline.start import matched_start
from bmf_cli.pipeline.tally import Tally
from bmf_cli.solvers.basis import Basis, Candidate
from bmf_cli.solvers.equal_rows import leaders_of
from bmf_cli.solvers.fullest import Fullest
from bmf_cli.solvers.methods import solve
from bmf_cli.solvers.problem import Problem
from bmf_cli.solvers.weighted import WeightedMatrix

TALLY_SECONDS = 1e-8  # for each word and factor, or each listed one, which a time limit must leave room for


def _start_on_summary(run: Run, start: Factorization, whole: Block, groups: Array) -> Factorization:
    """Its U is kept if it can be for these rows."""
    start = matched_start(start, str(run.settings.init), whole.names, whole.matrix.columns)
    if start.rows and start.u.matrix.rows == whole.matrix.rows:
        return replace(start, rows=[Block(start.u.matrix.take_rows(leaders_of(groups)))])
    return replace(start, rows=[])


def _tally_seconds(run: Run, matrix: Matrix) -> float:
    rank = run.settings.rank
    on_words = isinstance(matrix, BitMatrix) and rank <= WORD_RANK
    return TALLY_SECONDS * (matrix.arrays[0].size * rank if on_words else matrix.count_ones()) / run.pool.threads


def run_in_memory(run: Run, whole: Block, start: Factorization | None) -> Factorization:
    settings = run.settings
    objective = settings.objective
    matrix = whole.matrix
    with run.clock.timing("solve"), run.solving(_tally_seconds(run, matrix)) as stop:
        summary, groups = WeightedMatrix.of(matrix).merge_rows()
        summary = summary.in_form(handiest)
        if start is not None:
            start = _start_on_summary(run, start, whole, groups)

        def assign(candidate: Candidate) -> tuple[Basis, Matrix, Totals]:
            distinct, rows_exact = candidate.basis.encode(summary, objective, run.pool, candidate.hints, stop)
            u = distinct.take_rows(groups)
            return candidate.basis, u, Totals(Tally.of(matrix, u, candidate.basis.v, run.pool), rows_exact)

        solution = solve(Problem(summary, settings.rank, objective, run.pool, stop, run.watch), settings, start)
        candidates = Candidate(solution.basis, solution.hints), *solution.rivals
        basis, u, totals = min(map(assign, candidates), key=lambda found: found[2].tally.cost(objective))
        if settings.searches:
            fullest = Fullest.of(summary, settings.rank)
            if is_lower(fullest.missed_ones * objective.loss(1, 0), totals.tally.cost(objective)):
                basis, u, totals = assign(fullest.candidate(summary.matrix))
    return conclude(run, replace(solution, basis=basis), [Block(u, whole.labels)], whole.names, totals)
