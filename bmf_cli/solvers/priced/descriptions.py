"""`boolean -k auto`: the factors that make the description shortest."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.control import GRACE
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import MAX_RANK
from bmf_cli.core.matrix import listed
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.priced.settling import Aim
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.description import ColumnCounts
from bmf_cli.solvers.base.equal_rows import leaders_of
from bmf_cli.solvers.base.factor_lists import FactorLists, ListSteps
from bmf_cli.solvers.base.prices import RowPrices
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.solution import Solution
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.priced.fitting import Fitting
from bmf_cli.solvers.search.budget import reserve_seconds


def _common_factor(counts: ColumnCounts, rows: int, from_below: bool) -> FactorLists:
    """Every row, with the columns that are mostly ones outside the other factors. It may be none."""
    zeros, ones = counts.outside
    columns = np.flatnonzero((ones > zeros) & ~(from_below & (counts.cells[0] > 0)))
    every_row = SparseMatrix.from_lists([np.arange(rows)], rows)
    return FactorLists(every_row, SparseMatrix.from_lists([columns], len(ones))).in_use()


def solve(problem: Problem, sample: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    from_below = problem.objective.from_below
    rows = sample.matrix.rows
    is_whole = problem.is_complete and rows == problem.data.row_weights.sum()
    left = problem.stop.seconds_left() - GRACE
    with problem.on(sample).within(left - reserve_seconds(left, problem.step_seconds(), not is_whole)) as timed:
        starts = [] if start is None else [ListSteps(timed).of_v(listed(start.v_transposed.matrix).transposed())]
        aim = Aim(counts_bits=True, miss=1.0, over=1.0, from_below=from_below, most_factors=MAX_RANK - 1)
        found, counts = Fitting(timed, aim, settings.seed).run(starts, settings.effort_scale)
        stopped_by = timed.stop.reason or "effort"
    found = found.take(np.argsort(-found.worth, kind="stable"))
    # From below, the rows outside a sample may have zeros anywhere.
    found = found.joined(_common_factor(counts, rows, from_below)) if is_whole or not from_below else found
    found = found.filled_to(max(found.rank, 1))  # a result has at least one factor
    prices = RowPrices.of(counts, rows, found.rows.lengths(), found.columns)
    basis = replace(Basis.of(found.columns, found.rank), prices=prices)
    if not is_whole:
        return Solution(basis, stopped_by)
    assert sample.picked is not None
    return Solution(
        basis, stopped_by, hints=found.rows.transposed().take_rows(leaders_of(sample.picked)), is_assigned=True
    )
