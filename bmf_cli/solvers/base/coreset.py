"""Coresets by importance sampling: a few weighted rows on which every V costs about what it costs on all rows."""

from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.settings import Settings
from bmf_cli.solvers.base.centres import DISTANCE_UNIT, distances_to_means, nearest_of, seed_centres
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sampling import draw
from bmf_cli.solvers.base.weighted import WeightedMatrix

# The default size.
SEARCH_WORDS = 1 << 18  # the size of matrix on which the search is quick
FEWEST_ROWS = 2000
MOST_ROWS = 16384
ROWS_PER_FACTOR = 30  # at the least, or a sample would miss whole factors
WORTH_SAMPLING = 2.5  # times the coreset's rows; with fewer, a sample saves too little for its error

# Importance.
MAX_CENTRES = 64  # stand in for the 2^k of the theory, so that a large k costs no more
SEEDING_ROWS = 4096
SMALL_CLUSTER_TERM = 0.5  # beside two terms that sum to 1 each, so small clusters get a fifth of the sample
STRATA = 256  # they sort as bytes
TINY = 1e-9  # keeps a division by zero away

# Fitting the chances to the size.
AIM = 0.99  # of the size
NEAR_ENOUGH = 0.97
PATIENT_ATTEMPTS = 20  # after these, any sample that is not too large will do
MOST_ATTEMPTS = 200


def _sensitivities(problem: Problem, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return each row's sensitivity and its cluster, from a rough k-means++ clustering.

    The sensitivity bounds the row's share of the cost of any clustering.
    """
    data = problem.data
    weights = data.row_weights
    seeds = data
    if data.matrix.rows > SEEDING_ROWS:
        seeds = data.take_rows(draw(rng, weights, SEEDING_ROWS), np.ones(SEEDING_ROWS, np.int64))
    chosen = seed_centres(problem.on(seeds), min(2**problem.rank, MAX_CENTRES), 1, rng)
    clusters, distances = nearest_of(data.rows, seeds.rows.packed.ones[chosen], problem.pool)
    sizes = np.maximum(np.bincount(clusters, weights), 1)
    costs = np.bincount(clusters, weights * distances)
    total = max(costs.sum(), 1)
    by_cluster = costs / sizes / total + SMALL_CLUSTER_TERM / sizes / len(sizes)
    return distances / total + by_cluster[clusters], clusters


def _lightweight(problem: Problem) -> tuple[Array, Array]:
    """Return each row's importance and stratum for a lightweight coreset (Bachem, Lucic and Krause, 2018).

    Half of the importance goes by weight, and half by squared distance from the mean.
    """
    weights = problem.data.row_weights
    zeros, ones = problem.data.column_counts
    mean = ones / np.maximum(zeros + ones, 1)
    to_mean, _ = distances_to_means(problem, mean[None])
    distances = np.maximum(to_mean[:, 0], 0) * DISTANCE_UNIT
    strata = (distances * ((STRATA - 1) / max(distances.max(), TINY))).astype(np.int64)
    return 1 / weights.sum() + distances / max(np.sum(distances * weights), TINY), strata


def _by_size(data: WeightedMatrix) -> tuple[Array, Array]:
    """Return each sparse row's importance and stratum.

    The mean of sparse rows is near zero, so half of the importance goes by weight and half by the number of ones.
    """
    sizes = data.matrix.row_sizes()
    importance = 1 / data.row_weights.sum() + sizes / max(np.sum(sizes * data.row_weights), 1)
    return importance, np.minimum(sizes, STRATA - 1)


def _new_weights(weights: Array, importance: Array, size: int, rng: np.random.Generator) -> Array:
    """Return what each row would weigh in the sample. Its chance to be drawn is its old weight over the new one.

    The new weights are powers of two, which cost the kernels nothing extra. Random dithering keeps rows of similar
    importance from all being rounded the same way. A common shift brings the expected size of the sample to `size`.
    """
    chances = importance * (size / np.sum(importance * weights))
    exponents = (rng.random(len(weights)) - np.log2(chances)).astype(np.float32)
    old = weights.astype(np.float32)
    shift = 0.0
    for attempt in range(MOST_ATTEMPTS):
        rounded = np.floor(exponents + np.float32(shift))
        expected = float(np.minimum(old * np.exp2(-rounded), 1).sum(dtype=np.float64))
        if expected <= size and (expected > NEAR_ENOUGH * size or attempt > PATIENT_ATTEMPTS):
            break
        shift += np.log2(expected / (AIM * size))
    return np.maximum(np.exp2(np.floor(exponents + np.float32(shift))).astype(np.int64), weights)


def _sample(
    weights: Array, importance: Array, strata: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return at most `size` rows and their new weights. Each row's expected new weight is its old one.

    This is systematic sampling through the strata, which has less variance than independent draws.
    """
    new = _new_weights(weights, importance, size, rng)
    order = np.argsort(strata.astype(np.uint8), kind="stable")
    steps = np.floor(np.cumsum((weights / new)[order]) + rng.random())
    chosen = np.sort(order[np.diff(steps, prepend=0) > 0][:size])
    if len(chosen) == 0:
        return draw(rng, weights, 1), weights.sum(keepdims=True)
    return chosen, new[chosen]


@dataclass(frozen=True)
class Sampling:
    """When a coreset is taken, and of what kind and size."""

    kind: str
    size: int
    threshold: float  # the most distinct rows that are left as they are

    @staticmethod
    def by_default(columns: int, kind: str | None = None, rank: int = 1) -> "Sampling":
        size = max(min(SEARCH_WORDS // bits.words_for(columns), MOST_ROWS), FEWEST_ROWS, ROWS_PER_FACTOR * rank)
        return Sampling(kind or "sensitivity", size, np.inf if kind == "none" else WORTH_SAMPLING * size)

    @staticmethod
    def of(settings: Settings, columns: int) -> "Sampling":
        usual = Sampling.by_default(columns, settings.coreset, settings.given_rank)
        size = settings.coreset_size or usual.size
        return Sampling(usual.kind, size, size) if settings.wants_coreset else usual

    def _choose(self, problem: Problem, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the rows of the coreset and their weights.

        This ignores the deadline, since every later step needs it.
        """
        problem = replace(problem, stop=Stop())
        if problem.data.is_sparse:
            importance, strata = _by_size(problem.data)
        elif self.kind == "lightweight":
            importance, strata = _lightweight(problem)
        else:
            importance, strata = _sensitivities(problem, rng)
        return _sample(problem.data.row_weights, importance, strata, self.size, rng)

    def rows(self, problem: Problem, rng: np.random.Generator) -> WeightedMatrix:
        """Return a coreset of the rows. If they are few enough, return `problem.data` itself."""
        data = problem.data
        if data.matrix.rows <= self.threshold:
            return data
        chosen, weights = self._choose(problem, rng)
        return WeightedMatrix(data.matrix.take_rows(chosen), weights, data.column_weights, chosen)

    def columns(self, problem: Problem, rng: np.random.Generator) -> WeightedMatrix:
        """Return a coreset of the columns. If they are few enough, return `problem.data` itself."""
        data = problem.data
        if data.matrix.columns <= self.threshold:
            return data
        chosen, weights = self._choose(problem.on(data.transposed()), rng)
        return WeightedMatrix(data.matrix.take_columns(chosen), data.row_weights, weights, chosen)
