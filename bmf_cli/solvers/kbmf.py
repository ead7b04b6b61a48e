"""The paper's heuristics. kBMF takes k-means centres, moved to their nearest rows, as V; kBMF+ adds the exact U."""

import math

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.kernels.clustering import hamming_distances, squared_distances
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.tally import count_by_group
from bmf_cli.solvers.alternation import Problem

LLOYD_STEPS = 100
LLOYD_TOLERANCE = 1e-4  # of the k-means cost


def draw(rng: np.random.Generator, weights: Array, count: int) -> Array:
    """Indices with probability in proportion to `weights`."""
    cumulative = np.cumsum(weights, dtype=np.float64)
    drawn = np.searchsorted(cumulative, rng.random(count) * cumulative[-1], side="right")
    return np.minimum(drawn, len(weights) - 1)


def distances_to(lines: Lines, centre: Array) -> Array:
    distances = np.empty(len(lines), np.int64)
    hamming_distances(lines.packed, centre, distances)
    return distances


def seed_centres(problem: Problem, count: int, trials: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """k-means++, with the best of `trials` draws for each centre.

    Returns the rows chosen, and for every row its nearest centre and its distance from it.
    """
    rows, weights = problem.data.rows, problem.data.row_weights
    chosen = [int(draw(rng, weights, 1)[0])]
    distances, nearest = distances_to(rows, rows.packed.ones[chosen[0]]), np.zeros(len(rows), np.int64)
    while len(chosen) < count and distances.any() and not problem.stop:
        drawn = draw(rng, weights * distances, trials)
        options = [np.minimum(distances, distances_to(rows, rows.packed.ones[row])) for row in drawn]
        best = int(np.argmin([option @ weights for option in options])) if trials > 1 else 0
        nearest[options[best] < distances] = len(chosen)
        distances = options[best]
        chosen.append(int(drawn[best]))
    return np.array(chosen), nearest, distances


def _distances(problem: Problem, centres: Array) -> Array:
    """Squared distances from every row to every centre."""
    rows, real = problem.data.rows, bits.full_row(centres.shape[1])[0]
    by_column, norms = np.ascontiguousarray(centres.T), np.square(centres).sum(axis=1)
    distances = np.empty((len(rows), len(centres)))
    problem.pool.each(
        lambda span: squared_distances(take(rows.packed, span), real, by_column, norms, distances[span]),
        bits.row_spans(len(rows), centres.size // 4),
    )
    return distances


def _lloyd(problem: Problem, centres: Array) -> Array:
    """Move the centres to their clusters' means, and return the rows' distances from where they end."""
    matrix, weights = problem.data.matrix, problem.data.row_weights
    missing = None if matrix.known is None else ~matrix.known & bits.full_row(matrix.columns)
    previous = math.inf
    for _ in range(LLOYD_STEPS):
        distances = _distances(problem, centres)
        clusters = distances.argmin(axis=1)
        cost = float(np.sum(distances[np.arange(len(clusters)), clusters] * weights))
        if cost >= previous * (1 - LLOYD_TOLERANCE) or problem.stop:
            break
        previous = cost
        counts = np.zeros((2, *centres.shape), np.int64)
        count_by_group(problem.data.rows.packed.ones, clusters, weights, counts, 0)
        if missing is not None:
            count_by_group(missing, clusters, weights, counts, 1)
        known = np.bincount(clusters, weights, len(centres))[:, None] - counts[1]
        centres = np.where(known > 0, counts[0] / np.maximum(known, 1), centres)
    return distances


def kbmf_v(problem: Problem, seed: int) -> Array:
    """The V of kBMF and kBMF+, for rows whose columns all weigh 1."""
    matrix = problem.data.matrix
    trials = 2 + int(math.log(problem.rank))  # as scikit-learn, which the paper used
    chosen, _, _ = seed_centres(problem, problem.rank, trials, np.random.default_rng(seed))
    if not problem.stop:
        chosen = _lloyd(problem, matrix.take_rows(chosen).cells().astype(np.float64)).argmin(axis=0)
    return bits.codes_of(matrix.ones[chosen], matrix.columns)
