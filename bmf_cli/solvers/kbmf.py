"""The paper's heuristics. kBMF takes k-means centres, moved to their nearest rows, as V; kBMF+ adds the exact U."""

import math

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.kernels.tally import count_values
from bmf_cli.matrix import BitMatrix
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.basis import Basis
from bmf_cli.solvers.centres import distances_to_means, seed_centres
from bmf_cli.solvers.coreset import Sample
from bmf_cli.solvers.spectral import spectral_bound, spectral_work
from bmf_cli.solvers.task import Solution, Task
from bmf_cli.solvers.weighted import WeightedMatrix

LLOYD_STEPS = 100
LLOYD_TOLERANCE = 1e-4  # of the k-means cost


def _lloyd(problem: Problem, centres: Array) -> Array:
    """Move the centres to their clusters' means, taken over the known cells, until they settle."""
    weights = problem.data.row_weights
    previous = math.inf
    for _ in range(LLOYD_STEPS):
        distances = distances_to_means(problem, centres)
        clusters = distances.argmin(axis=1)
        cost = float(np.sum(distances[np.arange(len(clusters)), clusters] * weights))
        if cost >= previous * (1 - LLOYD_TOLERANCE) or problem.stop:
            break
        previous = cost
        zeros, ones = count_values(problem.data.matrix, clusters, len(centres), weights)
        centres = np.where(zeros + ones > 0, ones / np.maximum(zeros + ones, 1), centres)
    return centres


def kbmf_v(problem: Problem, seed: int) -> Array:
    """The V of kBMF and kBMF+, for rows whose columns all weigh 1."""
    matrix = problem.data.matrix
    trials = 2 + int(math.log(problem.rank))  # as scikit-learn, which the paper used
    chosen = seed_centres(problem, problem.rank, trials, np.random.default_rng(seed))
    if not problem.stop:
        centres = _lloyd(problem, matrix.take_rows(chosen).cells().astype(np.float64))
        # As a factor, a row has zeros for its missing cells. Otherwise the emptiest row would be nearest to all.
        filled = WeightedMatrix.of(BitMatrix(matrix.ones, matrix.columns))
        chosen = distances_to_means(problem.on(filled), centres).argmin(axis=0)
    return bits.codes_of(matrix.ones[chosen], matrix.columns)


def solve(task: Task, sample: Sample) -> Solution:
    problem = task.problem
    v = kbmf_v(problem.on(sample.data), task.settings.seed)
    work = 2.5 * sample.data.matrix.count_ones() * problem.rank + problem.step_work(problem.data.rows) + 500_000
    is_cheap = task.is_complete and spectral_work(problem) < work / 20
    basis = Basis.of_codes(v, problem.rank, one_factor_each=task.settings.method == "kbmf")
    return Solution(basis, bound=is_cheap and spectral_bound(problem) or 0)
