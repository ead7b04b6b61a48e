"""The paper's first V: k-means centres, each moved to its nearest row."""

import math

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.packed import BitMatrix
from bmf_cli.kernels.counting import column_counts_by_group
from bmf_cli.solvers.base.centres import DISTANCE_UNIT, distances_to_means, seed_centres
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix

LLOYD_STEPS = 100
LLOYD_TOLERANCE = 1e-4  # of the k-means cost


def _lloyd(problem: Problem, centres: Array) -> Array:
    """Lloyd's algorithm: move each centre to the mean of its cluster's known cells, until the cost stops falling."""
    weights = problem.data.row_weights

    def counts_of(rows: Array, clusters: Array) -> Array:
        return column_counts_by_group(problem.data.bits.take_rows(rows), clusters[rows], len(centres), weights[rows])

    rows = np.arange(len(weights))
    clusters = None
    previous = math.inf
    for _ in range(LLOYD_STEPS):
        distances, nearest = distances_to_means(problem, centres)
        cost = float(np.sum(distances[rows, nearest] * DISTANCE_UNIT * weights))
        if cost >= previous * (1 - LLOYD_TOLERANCE) or problem.stop:
            break
        if clusters is None:
            counts = counts_of(rows, nearest)
        else:
            moved = np.flatnonzero(nearest != clusters)
            counts += counts_of(moved, nearest) - counts_of(moved, clusters)
        previous, clusters = cost, nearest
        zeros, ones = counts
        centres = np.where(zeros + ones > 0, ones / np.maximum(zeros + ones, 1), centres)
    return centres


def kbmf_v(problem: Problem, seed: int) -> Array:
    """The V of kBMF and kBMF+, for rows whose columns all weigh 1."""
    matrix = problem.data.bits
    trials = 2 + int(math.log(problem.rank))  # as scikit-learn, which the paper used
    chosen = seed_centres(problem, problem.rank, trials, np.random.default_rng(seed))
    if not problem.stop:
        centres = _lloyd(problem, matrix.take_rows(chosen).cells().astype(np.float64))
        # As a factor, a row has zeros for its missing cells. Otherwise the emptiest row would be nearest to all.
        filled = WeightedMatrix.of(BitMatrix(matrix.ones, matrix.columns))
        distances, _ = distances_to_means(problem.on(filled), centres)
        chosen = distances.argmin(axis=0)
    return bits.bitmasks_of(matrix.ones[chosen], matrix.columns)
