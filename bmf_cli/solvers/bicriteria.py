"""The paper's Algorithms 6 and 9: group rows and columns by weight, and give every block k factors of its own."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.objective import GF2
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.basis import Basis
from bmf_cli.solvers.coreset import Sampling
from bmf_cli.solvers.weighted import Factors, WeightedMatrix

BlockSolver = Callable[[Problem, float], Factors]  # takes the block's share of the work


def weight_groups(weights: Array, eps: float) -> list[Array]:
    """The lines whose weights lie between the same two powers of 1 + eps."""
    levels = np.floor(np.log(weights) / math.log1p(max(eps, 1e-12)) + 1e-9)
    return [np.flatnonzero(levels == level) for level in np.unique(levels)[::-1]]


def _column_sets(
    problem: Problem, eps: float, sampling: Sampling, rng: np.random.Generator
) -> list[WeightedMatrix]:
    """For one group of rows: a coreset of its distinct columns, split by weight. GF(2) keeps them together."""
    if problem.objective.kind == GF2:
        return [problem.data]
    sample, _ = sampling.columns(problem.on(problem.data.merge_columns()[0]), rng)
    sets = [sample.take_columns(columns) for columns in weight_groups(sample.column_weights, eps)]
    return [block for block in sets if block.matrix.ones.any()] or sets[:1]


def _block_codes(problem: Problem, block_us: list[Array]) -> list[Array]:
    """Algorithm 7 on the columns: each one, in the coreset or not, takes the block and code that fit it best."""
    by_block = Basis.of_groups([[u] for u in block_us], problem.rank)
    cells = by_block.encode(
        problem.data.columns, problem.objective, problem.pool, stop=problem.stop
    ).u.cells()
    return [bits.pack(part)[:, 0] for part in np.hsplit(cells, len(block_us))]


def solve_in_blocks(
    problem: Problem, v: Array, eps: float, sampling: Sampling, seed: int, solve_block: BlockSolver
) -> Basis:
    """`problem` holds the row coreset. The rank-k answer `v` is a group too, so no row can do worse than under it."""
    rng, data = np.random.default_rng(seed), problem.data
    row_groups = [problem.on(data.take_rows(rows)) for rows in weight_groups(data.row_weights, eps)]
    column_sets = [_column_sets(group, eps, sampling, rng) for group in row_groups]
    sizes = [[math.sqrt(math.prod(block.shape)) for block in blocks] for blocks in column_sets]
    groups, total = [[v]], sum(map(sum, sizes))
    if sum(map(len, sizes)) == 1:
        return Basis.of_codes(v, problem.rank)
    for group, blocks, block_sizes in zip(row_groups, column_sets, sizes, strict=True):
        if problem.stop:
            break
        found = [
            solve_block(replace(group, data=block), size / total)
            for block, size in zip(blocks, block_sizes, strict=True)
        ]
        groups.append(_block_codes(group, [factors.u for factors in found]))
    return Basis.of_groups(groups, problem.rank)
