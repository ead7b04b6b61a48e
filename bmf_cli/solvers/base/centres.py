"""k-means++ seeding (Arthur and Vassilvitskii, 2007) and distances to centres, for kBMF and the coresets."""

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.distances import nearest_centres, squared_distances
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.runtime.lanes import LANES, aligned_vectors
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sampling import draw

DISTANCE_UNIT = 2.0**-32  # fine enough for any clustering, and a row of 2^30 cells still fits


def nearest_of(lines: Lines, centres: Array, pool: Pool = SERIAL) -> tuple[Array, Array]:
    """Return the index of the nearest centre for each row or column, and its Hamming distance from it."""
    nearest, distances = np.empty((2, len(lines)), np.int64)
    pool.each(
        lambda span: nearest_centres(take(lines.packed, span), centres, nearest[span], distances[span]),
        bits.row_spans(len(lines), centres.size),
    )
    return nearest, distances


def distances_to(lines: Lines, centre: Array) -> Array:
    return nearest_of(lines, centre[None])[1]


def seed_centres(problem: Problem, count: int, trials: int, rng: np.random.Generator) -> Array:
    """Return up to `count` rows by greedy k-means++, which keeps the best of `trials` draws for each centre."""
    rows = problem.data.rows
    weights = problem.data.row_weights
    chosen = [int(draw(rng, weights, 1)[0])]
    distances = distances_to(rows, rows.packed.ones[chosen[0]])
    while len(chosen) < count and distances.any() and not problem.stop:
        drawn = draw(rng, weights * distances, trials)
        options = [np.minimum(distances, distances_to(rows, rows.packed.ones[row])) for row in drawn]
        best = int(np.argmin([option @ weights for option in options])) if trials > 1 else 0
        distances = options[best]
        chosen.append(int(drawn[best]))
    return np.array(chosen)


def _distances_to_lanes(problem: Problem, means: Array) -> tuple[Array, Array]:
    """`distances_to_means` for at most LANES centres, which one SIMD vector holds."""
    rows = Lines.of_rows(problem.data.bits)
    count, columns = means.shape
    real = bits.full_row(columns)[0]
    terms = aligned_vectors(2 * columns + 1, np.int64)
    terms[:-1:2, :count] = np.round((1 - 2 * means.T) / DISTANCE_UNIT)
    terms[1::2, :count] = -np.round(np.square(means.T) / DISTANCE_UNIT)
    terms[-1] = -terms[1::2].sum(axis=0)
    terms[-1, count:] = HUGE
    distances = np.empty((len(rows), LANES), np.int64)
    nearest = np.empty(len(rows), np.int64)
    problem.pool.each(
        lambda span: squared_distances(take(rows.packed, span), real, terms, distances[span], nearest[span]),
        bits.row_spans(len(rows), columns),
    )
    return distances[:, :count], nearest


def distances_to_means(problem: Problem, means: Array) -> tuple[Array, Array]:
    """Return the squared distances[row, centre] to real-valued centres, in DISTANCE_UNITs, and each row's nearest.

    All columns must weigh 1.
    """
    parts = [_distances_to_lanes(problem, means[first : first + LANES]) for first in range(0, len(means), LANES)]
    if len(parts) == 1:
        return parts[0]
    distances = np.hstack([distances for distances, _ in parts])
    return distances, distances.argmin(axis=1)
