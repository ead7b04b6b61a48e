"""The paper's Algorithms 6 and 9: group rows and columns by weight, and give every block k factors of its own."""

import math
from dataclasses import replace

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.control import GRACE
from bmf_cli.objective import GF2
from bmf_cli.settings import DEFAULT_EPS, Settings
from bmf_cli.solvers import search
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.basis import Basis
from bmf_cli.solvers.coreset import Sample, Sampling
from bmf_cli.solvers.task import Solution, Task
from bmf_cli.solvers.weighted import Factors, WeightedMatrix
from bmf_cli.solvers.workspace import Workspace


def weight_groups(weights: Array, eps: float) -> list[Array]:
    """The lines whose weights lie between the same two powers of 1 + eps."""
    levels = np.floor(np.log(weights) / math.log1p(max(eps, 1e-12)) + 1e-9)
    return [np.flatnonzero(levels == level) for level in np.unique(levels)[::-1]]


def _column_sets(problem: Problem, eps: float, sampling: Sampling, rng: np.random.Generator) -> list[WeightedMatrix]:
    """For one group of rows: a coreset of its distinct columns, split by weight. GF(2) keeps them together."""
    if problem.objective.kind == GF2:
        return [problem.data]
    sample, _ = sampling.columns(problem.on(problem.data.merge_columns()[0]), rng)
    sets = [sample.take_columns(columns) for columns in weight_groups(sample.column_weights, eps)]
    return [block for block in sets if block.matrix.ones.any()] or sets[:1]


def _block_codes(problem: Problem, block_us: list[Array]) -> list[Array]:
    """Algorithm 7 on the columns: each one, in the coreset or not, takes the block and code that fit it best."""
    by_block = Basis.of_groups([[u] for u in block_us], problem.rank)
    cells = by_block.encode(problem.data.columns, problem.objective, problem.pool, stop=problem.stop).u.cells()
    return [bits.pack(part)[:, 0] for part in np.hsplit(cells, len(block_us))]


def _solve_block(block: Problem, settings: Settings, share: float, seconds: float) -> Factors:
    """With its share of the work, and of the seconds that all blocks have."""
    with block.stop.branch(seconds * share) as stop:
        block = replace(block, stop=stop)
        workspace = Workspace(block, Sample.whole(block.data), settings.seed)
        goal = search.Goal(settings.effort_scale * min(2 * share, 1), settings.seed)
        return search.search(workspace, [block.fit_u(np.zeros(block.data.matrix.columns, np.uint64))], goal).best


def _groups(problem: Problem, settings: Settings) -> list[list[Array]]:
    """The codes of each block of each group of rows. `problem` holds the row coreset."""
    rng, data, eps = np.random.default_rng(settings.seed), problem.data, settings.eps or DEFAULT_EPS
    sampling, seconds, groups = Sampling.of(settings, data.matrix.rows), problem.stop.seconds_left(), []
    row_groups = [problem.on(data.take_rows(rows)) for rows in weight_groups(data.row_weights, eps)]
    column_sets = [_column_sets(group, eps, sampling, rng) for group in row_groups]
    if sum(map(len, column_sets)) == 1:
        return []
    total = sum(_size(block) for blocks in column_sets for block in blocks)
    for group, blocks in zip(row_groups, column_sets, strict=True):
        if not problem.stop:
            found = [_solve_block(group.on(block), settings, _size(block) / total, seconds) for block in blocks]
            groups.append(_block_codes(group, [factors.u for factors in found]))
    return groups


def _size(block: WeightedMatrix) -> float:
    return math.sqrt(math.prod(block.shape))


def solve(task: Task, sample: Sample) -> Solution:
    """The search's rank-k answer is a group too, so no row does worse than under it. It gets half of the time."""
    problem = task.problem
    with problem.stop.branch(problem.stop.seconds_left() / 2) as stop:
        whole = search.solve(replace(task, problem=replace(problem, stop=stop)), sample)
    with problem.stop.branch(0.7 * problem.stop.seconds_left() - GRACE) as stop:
        groups = _groups(replace(problem, data=sample.data, stop=stop), task.settings)
    return replace(whole, basis=Basis.of_groups([[whole.basis.codes], *groups], problem.rank))
