"""The paper's Algorithms 6 and 9: group rows and columns by weight, and give every block k factors of its own."""

import math
from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import GRACE
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.objective import ABSOLUTE_ROUNDING, GF2
from bmf_cli.core.settings import DEFAULT_EPS, Settings
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.coreset import Sampling
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.search.budget import Budget
from bmf_cli.solvers.search.by_population import solve as solve_by_search
from bmf_cli.solvers.search.reduction import Reduction
from bmf_cli.solvers.search.search import Search
from bmf_cli.solvers.solution import Solution

LEAST_EPS = 1e-12  # below it, every weight has a group of its own anyway
WHOLE_TIME = 0.5  # of the time limit, for the rank-k answer
BLOCKS_TIME = 0.7  # of what is left then; the rest is for the assign step
BLOCKS_EFFORT = 2  # searches' worth of work for all the blocks together


def weight_groups(weights: Array, eps: float) -> list[Array]:
    """The lines whose weights lie between the same two powers of 1 + eps, heaviest first."""
    levels = np.floor(np.log(weights) / math.log1p(max(eps, LEAST_EPS)) + ABSOLUTE_ROUNDING)
    return [np.flatnonzero(levels == level) for level in np.unique(levels)[::-1]]


def _column_sets(problem: Problem, eps: float, sampling: Sampling, rng: np.random.Generator) -> list[WeightedMatrix]:
    """For one group of rows, return a coreset of its distinct columns, split into blocks by weight.

    Over GF(2) all columns are one block.
    """
    if problem.objective.kind == GF2:
        return [problem.data]
    distinct, _ = problem.data.merge_columns()
    sample = sampling.columns(problem.on(distinct), rng)
    sets = [sample.take_columns(columns) for columns in weight_groups(sample.column_weights, eps)]
    with_ones = [block for block in sets if block.bits.ones.any()]
    return with_ones or sets[:1]


def _block_bitmasks(problem: Problem, block_us: list[Array]) -> list[Array]:
    """Algorithm 7 on the columns: each one, in the coreset or not, takes the block and bitmask that fit it best."""
    by_block = Basis.of_groups([[u] for u in block_us], problem.rank)
    v_transposed, _ = by_block.encode(problem.data.transposed(), problem.objective, problem.pool, stop=problem.stop)
    return [bits.pack(part)[:, 0] for part in np.hsplit(v_transposed.cells(), len(block_us))]


def _solve_block(block: Problem, settings: Settings, share: float, seconds: float) -> Array:
    """Return the block's U. It gets its `share` of the work and of the `seconds` that all blocks have."""
    with block.unwatched().within(seconds * share) as block:
        reduction = Reduction(block, block.data, settings.seed)
        budget = Budget(settings.effort_scale * min(BLOCKS_EFFORT * share, 1))
        return Search(reduction, budget, settings.seed).run([block.fit_u(block.no_factors().v)]).u


def _size(block: WeightedMatrix) -> float:
    return math.sqrt(math.prod(block.shape))


def _groups(problem: Problem, settings: Settings) -> list[list[Array]]:
    """The bitmasks of each block of each group of rows. `problem` holds the row coreset."""
    rng = np.random.default_rng(settings.seed)
    data = problem.data
    eps = settings.eps or DEFAULT_EPS
    sampling = Sampling.of(settings, data.matrix.rows)
    seconds = problem.stop.seconds_left()
    row_groups = [problem.on(data.take_rows(rows)) for rows in weight_groups(data.row_weights, eps)]
    column_sets = [_column_sets(group, eps, sampling, rng) for group in row_groups]
    if sum(map(len, column_sets)) == 1:
        return []  # one block is the rank-k problem again
    total = sum(_size(block) for blocks in column_sets for block in blocks)
    groups = []
    for group, blocks in zip(row_groups, column_sets, strict=True):
        if problem.stop:
            break
        block_us = [_solve_block(group.on(block), settings, _size(block) / total, seconds) for block in blocks]
        groups.append(_block_bitmasks(group, block_us))
    return groups


def solve(problem: Problem, coreset: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    """Return the paper's groups, and the search's rank-k answer as one more group.

    So no row does worse than at rank k.
    """
    with problem.within(WHOLE_TIME * problem.stop.seconds_left()) as first:
        whole = solve_by_search(first, coreset, settings, start)
    with problem.on(coreset).within(BLOCKS_TIME * problem.stop.seconds_left() - GRACE) as second:
        groups = _groups(second, settings)
    return replace(whole, basis=Basis.of_groups([[whole.basis.bitmasks], *groups], problem.rank))
