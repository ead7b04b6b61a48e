"""Sparse data with very many rows: solve a sample, and then look for more factors in the rows that fit worst."""

import math
from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.sparse import SparseMatrix, distinct
from bmf_cli.solvers.base.coreset import WORTH_SAMPLING
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sampling import draw_systematic
from bmf_cli.solvers.base.sparse_factors import SparseFactors, SparseSteps, cheapest, largest
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.starts.growth import extended

SAMPLE_ONES = 1_500_000  # at the least...
ROWS_PER_FACTOR = 80  # ...and enough rows to tell a usual factor's columns from noise
WORST_SHARE = 0.5  # of the sample's size: so many rows are searched for factors that it lacked
GROWN_SHARE = 0.1  # of the rank, in a round
FEWEST_GROWN = 4
FULL_SHARE = 0.5  # of them must be kept, or else the worst rows have no more to offer
MOST_ROUNDS = 8
VALIDATION_ROWS = 200  # of each factor, that choose its columns: a step on all rows would miss the cache at every one
SAMPLE_ERROR = 1e-3  # of their cost: if that step gains more, the sample was too small


def _sample_rows(problem: Problem) -> int:
    matrix = problem.data.matrix
    return max(math.ceil(SAMPLE_ONES * matrix.rows / max(matrix.count_ones(), 1)), ROWS_PER_FACTOR * problem.rank)


def is_long(problem: Problem) -> bool:
    return problem.data.matrix.rows > WORTH_SAMPLING * _sample_rows(problem)


def sample_of(problem: Problem, rng: np.random.Generator) -> WeightedMatrix:
    rows, counts = np.unique(draw_systematic(problem.data.row_weights, _sample_rows(problem), rng), return_counts=True)
    return problem.data.take_rows(rows, counts)


def _on_rows(problem: Problem, factors: SparseFactors, rows: Array) -> tuple[SparseSteps, SparseFactors]:
    steps = SparseSteps(problem.on(problem.data.take_rows(rows)))
    return steps, SparseFactors(factors.rows.take_columns(rows), factors.columns)


def _refitted(problem: Problem, factors: SparseFactors, rng: np.random.Generator) -> tuple[SparseFactors, float]:
    """Fit the columns again on a sample of each factor's rows.

    Also return the share of that sample's cost that this gained.
    """
    chances = VALIDATION_ROWS / np.maximum(factors.rows.lengths(), 1)
    is_drawn = rng.random(len(factors.rows.items)) < chances[factors.rows.entry_rows()]
    rows = distinct(factors.rows.items[is_drawn], np.arange(1))
    steps, part = _on_rows(problem, factors, rows)
    before = float(factors.line_costs[rows] @ problem.data.row_weights[rows])
    found = steps.fit_columns(part)
    return SparseFactors(factors.rows, found.columns), 1 - found.cost / max(before, 1)


def _grown(problem: Problem, factors: SparseFactors, rng: np.random.Generator) -> SparseFactors:
    """Return new greedy factors for the rows that fit worst. They have columns, and no rows yet."""
    worst = largest(factors.line_costs * np.sqrt(problem.data.row_weights), int(WORST_SHARE * _sample_rows(problem)))
    count = max(int(GROWN_SHARE * factors.rank), FEWEST_GROWN)
    grown, _ = extended(*_on_rows(problem, factors, np.sort(worst)), count, rng)
    return SparseFactors.empty(count, factors.shape)._replace(
        columns=grown.take(np.arange(factors.rank, grown.rank)).columns
    )


def completed(problem: Problem, v: SparseMatrix, rng: np.random.Generator) -> tuple[SparseFactors, bool]:
    """Extend a sample's V to factors of all rows.

    Also return whether the sample was large enough, in that more rows hardly changed V.

    The least useful factors are exchanged for those of the worst rows, until that stops paying. The exchange is
    evaluated on all rows, since on a sample a factor of a few rows looks like noise.
    """
    whole = SparseSteps(problem)
    unhurried = SparseSteps(replace(problem, stop=Stop()))  # there is no U yet to fall back on
    factors = unhurried.fit_rows(SparseFactors.empty(v.rows, problem.data.shape)._replace(columns=v))
    is_enough = True
    for _ in range(MOST_ROUNDS):
        if problem.stop or factors.cost == 0:
            break
        refitted, gain = _refitted(problem, factors, rng)
        is_enough &= gain < SAMPLE_ERROR
        more = whole.fit_rows(refitted.joined(_grown(problem, factors, rng)))
        kept = np.sort(largest(more.factor_gains, factors.rank))
        expected = more.cost + more.factor_gains.sum() - more.factor_gains[kept].sum()
        if expected >= factors.cost and kept[-1] < factors.rank:
            break
        before = factors.cost
        factors = cheapest(factors, whole.fit_rows(more.take(kept)))
        if factors.cost == before or np.count_nonzero(kept >= factors.rank) < FULL_SHARE * (more.rank - factors.rank):
            break
    return factors, is_enough
