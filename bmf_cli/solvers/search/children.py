"""Making one child of the population: a start, a local search from it, and exact steps.

On a long matrix, most children run the hot part of their local search on a sample of a few hundred rows. A perturbation
costs far less there, and at a high temperature the sample's error matters little.
"""

import math
from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.packed import BitMatrix
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.base.problem import Factors, Problem
from bmf_cli.solvers.base.sampling import draw_systematic
from bmf_cli.solvers.search.local_search import LocalSearch
from bmf_cli.solvers.starts.guesses import densest_columns, first_guess

# The best temperature differs thirtyfold between data sets, so each local search draws one, on a log scale.
COLDEST = 0.002
HOTTEST = 0.06
COOLING = 8  # the local search on all rows that follows one on a sample is so many times colder

# With few columns to a factor, many of the best factors have one column. A local search seldom makes those, but it soon
# merges those that it starts with, if it is cold enough to keep the others.
FEW_COLUMNS = 3  # to a factor, at most
USUAL_FOUNDER = 4  # one in so many still starts in the usual ways
COLUMN_LUCK = 0.3  # the spread, on a log scale, by which founders differ in their densest columns
HOTTEST_FROM_COLUMNS = 0.01

FEWEST_SAMPLED = 256  # rows; a sample has so many, or twice as many, and so on
ROWS_PER_FACTOR = 8  # at the least
LARGEST_SAMPLE = 0.4  # of the rows; a larger one saves too little
SAMPLE_SHARE = 0.7  # of a child's work

SHORTEST = 20  # local search, in descents of both sides
AMPLE = 800  # descents; a longer first local search gives no better population
EXTENDING = 12  # descents that it takes to fit all rows to a sample's V
EXACT_SHARE = 0.2  # of a local search's work, for exact steps before and after it
FOUNDER_ROUNDS = 2  # of exact steps, at the least, for a child without parents
CHILD_WORK = 500_000  # to set a child up
FIRST_SHARE = 1 / 150  # of the likely work, for each first local search; short ones all end in the same basin

NEAR = 0.07  # members that differ by less compete for one place
COMPARED_LINES = 1024  # are enough to tell how far they differ


def _distance(first: Factors, second: Factors, rank: int) -> float:
    """How unlike two factorizations are, from 0 to 1.

    It is one minus the mean Jaccard index between each factor and its best match in the other.
    """
    shared = np.ones((2 * rank, 2 * rank))  # the cells that two factors share: shared rows times shared columns
    for sides in ((first.u, second.u), (first.v, second.v)):
        cells = np.hstack([bits.cells_of_bitmasks(bitmasks[:COMPARED_LINES], rank) for bitmasks in sides]).astype(
            np.float32
        )
        shared *= cells.T @ cells
    area = np.diag(shared)
    common = shared[:rank, rank:]
    alike = common / np.maximum(area[:rank, None] + area[None, rank:] - common, 1)
    return 1 - (alike.max(axis=0).sum() + alike.max(axis=1).sum()) / max(np.count_nonzero(area), 1)


def _select(bitmasks: Array, chosen: Array) -> Array:
    """Bitmasks with only the chosen factors, renumbered from zero."""
    return BitMatrix.from_bitmasks(bitmasks, WORD_RANK).take_columns(chosen).bitmasks


def _cross(problem: Problem, mother: Factors, father: Factors, rng: np.random.Generator) -> Factors:
    """Crossover: return the mother's factors, plus the rows or the columns of some of the father's.

    The local search fills in the other side of those, and prunes the surplus.
    """
    rank = problem.rank
    given = rng.permutation(rank)[: min(int(rng.integers(1, rank + 1)), WORD_RANK // 2)]
    kept = rng.permutation(rank)[: WORD_RANK - len(given)]
    child = Factors(_select(mother.u, kept), _select(mother.v, kept), mother.cost)
    if len(kept) < rank:
        child = problem.evaluate(child)
    above_kept = np.uint64(len(kept))
    if rng.random() < 1 / 2:
        return child._replace(v=child.v | (_select(father.v, given) << above_kept))
    return child._replace(u=child.u | (_select(father.u, given) << above_kept))


def _exact_steps(problem: Problem, factors: Factors, work: float, least_rounds: int = 0) -> tuple[Factors, float]:
    """Alternate for a share of `work`. Return the factors and the work that was spent."""
    round_work = problem.round_work()
    factors, rounds = problem.alternate(factors, max(int(EXACT_SHARE * work / round_work), least_rounds))
    return factors, rounds * round_work


def _start(
    problem: Problem, number: int, parents: list[Factors], work: float, rng: np.random.Generator
) -> tuple[Factors, float]:
    """Return a child's first factors, and the work that they took."""
    if parents:
        return parents[0] if len(parents) == 1 else _cross(problem, parents[0], parents[1], rng), 0
    if problem.round_work() > work:
        # Where exact steps are dear, local moves fit the first guess, and the local search does the rest.
        return first_guess(replace(problem, is_quick=True), number, rng), 0
    return _exact_steps(problem, first_guess(problem, number, rng), work, FOUNDER_ROUNDS)


class ChildMaker:
    """The `Breeder` for dense factors. The matrix must have at least as many rows as columns."""

    ahead = 16

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem = problem.serial()
        self._seed = seed
        self._local_search = LocalSearch(self.problem)
        rows = problem.data.matrix.rows
        sizes = (FEWEST_SAMPLED << doublings for doublings in range(rows.bit_length()))
        self._sizes = [size for size in sizes if ROWS_PER_FACTOR * problem.rank <= size <= LARGEST_SAMPLE * rows]

    def first_work(self, budget: float, likely_work: float) -> float:
        """The length of a population's first local searches. The more work is likely to come, the longer they are."""
        descent_work = self._local_search.descent_work
        shortest = min(max(SHORTEST * descent_work, 2 * CHILD_WORK), max(budget / self.ahead, CHILD_WORK))
        return max(shortest, min(FIRST_SHARE * likely_work, AMPLE * descent_work))

    def is_near(self, child: Factors, member: Factors) -> bool:
        return _distance(child, member, self.problem.rank) < NEAR

    def _sample(self, rng: np.random.Generator) -> Array | None:
        """Return the rows of a sample, or None for all rows.

        Some children must see all, since a sample misses the factors that few rows use.
        """
        choice = rng.integers(len(self._sizes) + 1)
        if choice == len(self._sizes):
            return None
        return draw_systematic(self.problem.data.row_weights, self._sizes[choice], rng)

    def _is_from_columns(self, number: int, parents: list[Factors]) -> bool:
        has_few_columns = self.problem.data.matrix.columns <= FEW_COLUMNS * self.problem.rank
        return has_few_columns and not parents and number % USUAL_FOUNDER > 0

    def _single_columns(self, rng: np.random.Generator) -> Factors:
        data = self.problem.data
        luck = rng.lognormal(0, COLUMN_LUCK, data.matrix.columns)
        return replace(self.problem, is_quick=True).fit_u(densest_columns(data, self.problem.rank, luck))

    def make_child(
        self, number: int, parents: list[Factors], work: float, enough: float
    ) -> tuple[Factors | None, float]:
        problem = self.problem
        if problem.stop:
            return None, 0
        rng = np.random.default_rng([self._seed, number])
        is_from_columns = self._is_from_columns(number, parents)
        hottest = HOTTEST_FROM_COLUMNS if is_from_columns else HOTTEST
        temperature = COLDEST * (hottest / COLDEST) ** rng.random()
        rest = work
        if is_from_columns:
            start, spent = self._single_columns(rng), 0.0
        elif (rows := self._sample(rng)) is None:
            start, spent = _start(problem, number, parents, work, rng)
        else:
            sample = problem.on(problem.data.take_rows(rows, np.ones(len(rows), np.int64)))
            parents = [parent._replace(u=parent.u[rows]) for parent in parents]
            start, spent = _start(sample, number, parents, work, rng)
            rough, search_work = LocalSearch(sample).run(
                start, SAMPLE_SHARE * work, temperature, 0, int(rng.integers(HUGE))
            )
            if problem.stop:
                return None, spent + search_work
            start = replace(problem, is_quick=True).fit_u(rough.v)
            spent += search_work + EXTENDING * self._local_search.descent_work
            rest = (1 - SAMPLE_SHARE) * work
            temperature /= COOLING
        child, search_work = self._local_search.run(start, rest, temperature, enough, int(rng.integers(HUGE)))
        spent += CHILD_WORK + search_work
        if child.cost == math.inf:
            return None, spent
        child, stepped = _exact_steps(problem, child, work)
        return child, spent + stepped
