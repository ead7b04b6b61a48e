"""Coresets: a few rows with integer weights, on which every V costs about what it costs on all rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.control import Stop
from bmf_cli.kernels.tally import count_values
from bmf_cli.settings import Settings
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.centres import distances_to_means, draw, nearest_of, seed_centres
from bmf_cli.solvers.weighted import WeightedMatrix

MAX_CENTRES = 64  # stand in for the 2^k of the theory, so that a large k costs no more
SEEDING_ROWS = 4096
SEARCH_WORDS = 1 << 18  # the size of matrix on which the search is quick
SEARCH_ROWS = 2000, 16384


def _sensitivities(problem: Problem, rng: np.random.Generator) -> tuple[Array, Array]:
    """Bounds on each row's share of any clustering's cost, from a rough clustering; and the row's cluster."""
    data, weights = problem.data, problem.data.row_weights
    seeds = data
    if data.matrix.rows > SEEDING_ROWS:
        seeds = data.take_rows(draw(rng, weights, SEEDING_ROWS), np.ones(SEEDING_ROWS, np.int64))
    chosen = seed_centres(problem.on(seeds), min(2**problem.rank, MAX_CENTRES), 1, rng)
    clusters, distances = nearest_of(data.rows, seeds.rows.packed.ones[chosen], problem.pool)
    sizes, costs = np.maximum(np.bincount(clusters, weights), 1), np.bincount(clusters, weights * distances)
    total = max(costs.sum(), 1)
    # The term that guards small clusters gets a fifth of the sample, however many clusters there are.
    return distances / total + (costs / sizes / total + 0.5 / sizes / len(sizes))[clusters], clusters


def _lightweight(problem: Problem) -> tuple[Array, Array]:
    """Bachem, Lucic and Krause: half by weight, and half by squared distance from the mean."""
    weights = problem.data.row_weights
    zeros, ones = count_values(problem.data.matrix, np.zeros(len(weights), np.int64), 1, weights)
    distances = np.maximum(distances_to_means(problem, ones / np.maximum(zeros + ones, 1))[:, 0], 0)
    strata = (distances * (255 / max(distances.max(), 1e-9))).astype(np.int64)
    return 1 / weights.sum() + distances / max(np.sum(distances * weights), 1e-9), strata


def _sample(
    weights: Array, importance: Array, strata: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """At most `size` rows and their new weights. Each row's expected new weight is its old one.

    New weights are powers of two, which the kernels handle at no cost, and the chances are set to match.
    Rows are taken at even steps through the strata, which leaves less to luck than independent draws.
    """
    exponents = (rng.random(len(weights)) - np.log2(importance * (size / np.sum(importance * weights)))).astype(
        np.float32
    )
    old, shift = weights.astype(np.float32), 0.0
    for attempt in range(200):
        expected = float(np.minimum(old * np.exp2(-np.floor(exponents + np.float32(shift))), 1).sum(dtype=np.float64))
        if expected <= size and (expected > 0.97 * size or attempt > 20):
            break
        shift += np.log2(expected / (0.99 * size))
    new = np.maximum(np.exp2(np.floor(exponents + np.float32(shift))).astype(np.int64), weights)
    order = np.argsort(strata.astype(np.uint8), kind="stable")
    steps = np.floor(np.cumsum((weights / new)[order]) + rng.random())
    chosen = np.sort(order[np.diff(steps, prepend=0) > 0][:size])
    if len(chosen) == 0:
        return draw(rng, weights, 1), weights.sum(keepdims=True)
    return chosen, new[chosen]


class Sample(NamedTuple):
    data: WeightedMatrix  # the very object that was sampled, if it was small enough
    chosen: Array

    @staticmethod
    def whole(data: WeightedMatrix) -> "Sample":
        return Sample(data, np.arange(data.matrix.rows))


@dataclass(frozen=True)
class Sampling:
    """When a coreset is taken, and of what kind and size."""

    kind: str
    size: int
    threshold: float  # the most distinct rows that are left as they are

    @staticmethod
    def by_default(columns: int, kind: str | None = None) -> "Sampling":
        size = int(np.clip(SEARCH_WORDS // bits.words_for(columns), *SEARCH_ROWS))
        return Sampling(kind or "sensitivity", size, np.inf if kind == "none" else 2.5 * size)

    @staticmethod
    def of(settings: Settings, columns: int) -> "Sampling":
        usual = Sampling.by_default(columns, settings.coreset)
        size = settings.coreset_size or usual.size
        return Sampling(usual.kind, size, size) if settings.wants_coreset else usual

    def _choose(self, problem: Problem, rng: np.random.Generator) -> tuple[Array, Array]:
        """The rows of the coreset, and their weights."""
        problem = replace(problem, stop=Stop())
        scores = _lightweight(problem) if self.kind == "lightweight" else _sensitivities(problem, rng)
        return _sample(problem.data.row_weights, *scores, self.size, rng)

    def rows(self, problem: Problem, rng: np.random.Generator) -> Sample:
        if problem.data.matrix.rows <= self.threshold:
            return Sample.whole(problem.data)
        chosen, weights = self._choose(problem, rng)
        return Sample(problem.data.take_rows(chosen, weights), chosen)

    def columns(self, problem: Problem, rng: np.random.Generator) -> Sample:
        data = problem.data
        if data.matrix.columns <= self.threshold:
            return Sample(data, np.arange(data.matrix.columns))
        chosen, weights = self._choose(problem.on(data.transposed()), rng)
        return Sample(WeightedMatrix(data.matrix.take_columns(chosen), data.row_weights, weights), chosen)
