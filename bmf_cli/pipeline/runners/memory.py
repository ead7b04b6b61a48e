"""The three steps on a matrix that is held whole. Its summary is its distinct rows."""

from dataclasses import replace

from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import Block
from bmf_cli.pipeline.assign import Totals
from bmf_cli.pipeline.report import conclude
from bmf_cli.pipeline.run import Run
from bmf_cli.pipeline.start import matched_start
from bmf_cli.pipeline.tally import Tally
from bmf_cli.solvers.equal_rows import leaders_of
from bmf_cli.solvers.methods import solve
from bmf_cli.solvers.problem import Problem
from bmf_cli.solvers.weighted import WeightedMatrix

TALLY_SECONDS = 1e-8  # for each word and factor, which a time limit must leave room for


def _start_on_summary(run: Run, start: Factorization, whole: Block, groups: Array) -> Factorization:
    """Its U is kept if it can be for these rows."""
    start = matched_start(start, str(run.settings.init), whole.names, whole.matrix.columns)
    if start.rows and start.u.matrix.rows == whole.matrix.rows:
        return replace(start, rows=[Block(start.u.matrix.take_rows(leaders_of(groups)))])
    return replace(start, rows=[])


def run_in_memory(run: Run, whole: Block, start: Factorization | None) -> Factorization:
    settings = run.settings
    matrix = whole.matrix
    with run.clock.timing("solve"):
        with run.solving(TALLY_SECONDS * matrix.ones.size * settings.rank / run.pool.threads) as stop:
            summary, groups = WeightedMatrix.of(matrix).merge_rows()
            if start is not None:
                start = _start_on_summary(run, start, whole, groups)
            problem = Problem(summary, settings.rank, settings.objective, run.pool, stop, run.watch)
            solution = solve(problem, settings, start)
            codes, rows_exact = solution.basis.encode(summary.rows, settings.objective, run.pool, solution.hints, stop)
        u = Block(codes.take_rows(groups), whole.labels)
        tally = Tally.of(matrix, u.matrix, solution.basis.v, run.pool)
    return conclude(run, solution, [u], whole.names, Totals(tally, rows_exact))
