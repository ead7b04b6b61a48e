"""A population of short annealing runs, for factors that may cover zeros.

One long run keeps the large factors that it met first. So each child loses some of its parent's factors, or gains some
of a second parent's, and is then annealed.
"""

import math
from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.annealing.descent import VECTORS, Fit, FitObjective
from bmf_cli.kernels.annealing.fits import FitWorkspace, anneal_fit
from bmf_cli.kernels.annealing.state import COLUMNS, WORK, Constraints, SearchState
from bmf_cli.kernels.runtime.lanes import aligned_vectors
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.annealing.states import column_lines, empty_state, factors_on, places_in_use, with_factors
from bmf_cli.solvers.base.description import ColumnCounts
from bmf_cli.solvers.base.population import Population
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors

# The odds of a one inside the product decide what kind of factors grow, so founders differ in them.
FOUNDERS = (10, 0.8, 100, 2.5, 1000, 0.3)
MOST_LOST = 0.2  # of a parent's factors

# Work at effort 1: some for any matrix and more for each one, up to a few seconds' worth...
LEAST_WORK = 5e7
ONE_WORK = 3e4
USUAL_WORK = 1.5e9
# ...and up to so many times that, while the last third of it still brought such a share of all the gain.
LONGEST_EXTENSION = 20
FAST_GAIN = 0.005
# The work of a first child: by the ones, and at most such a share of all the work.
LEAST_CHILD_WORK = 1e6
CHILD_ONE_WORK = 100
CHILD_SHARE = 1 / 80
SETUP_WORK = 10  # for each word of its search state, and each row of its factors


class Annealed(NamedTuple):
    """Factors with the counts of the cells that they cover."""

    factors: SparseFactors
    counts: ColumnCounts

    @property
    def cost(self) -> float:
        return self.factors.cost

    @property
    def odds(self) -> float:
        """The odds that a covered cell is a one."""
        zeros, ones = self.counts.covered.sum(axis=1)
        return (ones + 1) / (zeros + 1)


class Annealer:
    """The `Breeder` that anneals. The matrix's rows and columns must all weigh 1."""

    ahead = 4  # its children are long, and more at once would leave too few generations

    def __init__(
        self, problem: Problem, aim: FitObjective, constraints: Constraints, base: SparseFactors, seed: int
    ) -> None:
        """`base` has the given factors, from which every child starts."""
        self.problem = problem
        self.aim = aim
        self._seed = seed
        self._state = empty_state(problem.data, constraints)
        self._cells = np.zeros((len(self._state.weights), 2), np.int64)
        self._cells[column_lines(self._state)] = problem.data.column_counts.T
        self._log_factorials = np.append(0, np.cumsum(np.log2(np.arange(1, max(problem.data.shape) + 3))))
        self._base = base

    def _set_up(self, factors: SparseFactors, rng: np.random.Generator) -> tuple[SearchState, Fit, FitWorkspace]:
        state = with_factors(self._state, factors, rng)
        slots, words = state.members.shape
        lines = len(state.weights)
        fit = Fit(
            aim=self.aim,
            has_missing=self.problem.data.matrix.has_missing,
            log_factorials=self._log_factorials,
            inside=np.zeros(2),
            cells=self._cells,
            covered=np.zeros((lines, 2), np.int64),
            factor_gains=np.zeros(slots),
            saved=np.zeros((lines, 2), np.int64),
            dirty=np.zeros(lines + 1, np.int64),
            is_dirty=np.zeros(lines, np.bool_),
            lines=np.zeros(words, np.uint64),
            others=np.zeros(words, np.uint64),
            gains=aligned_vectors(VECTORS * state.bounds[COLUMNS], np.int32),
            sightings=np.zeros(lines, np.int64),
            candidates=np.zeros(lines, np.int64),
            candidate_counts=np.zeros((lines, 4), np.int64),
            candidate_gains=np.zeros(lines),
            line_list=np.zeros(lines, np.int64),
            own_factors=np.zeros(slots, np.int64),
        )
        factor_set = np.zeros(state.holds.shape[1], np.uint64)
        workspace = FitWorkspace(
            np.zeros(2, np.int64), np.zeros(words, np.uint64), factor_set, np.zeros(slots, np.int64), np.zeros(slots)
        )
        return state, fit, workspace

    def _member(self, state: SearchState, fit: Fit) -> Annealed:
        counts = ColumnCounts(self.problem.data.column_counts, fit.covered[column_lines(state)].T)
        if self.aim.counts_bits:
            cost = counts.bits(state.shape[0], state.sizes.tolist())
        else:
            cost = float(self.aim.miss * counts.outside[1].sum() + self.aim.over * counts.covered[0].sum())
        return Annealed(
            factors_on(state)._replace(cost=cost, factor_gains=fit.factor_gains[places_in_use(state)]), counts
        )

    def _anneal(
        self, start: SparseFactors, odds: float, work: float, rng: np.random.Generator
    ) -> tuple[Annealed, float]:
        """Anneal from `start`, and return the child and the work that was spent.

        If the search state runs out of slots for factors, it goes on in a larger one.
        """
        spent = 0
        while True:
            state, fit, workspace = self._set_up(start, rng)
            state.counters[WORK] = spent + SETUP_WORK * (state.members.size + len(start.rows.items))
            is_done = anneal_fit(state, fit, workspace, odds, int(work), self.problem.stop.flag)
            spent = int(state.counters[WORK])
            if is_done:
                return self._member(state, fit), spent
            start = factors_on(state)

    def _inherited(self, parents: list[Annealed], rng: np.random.Generator) -> tuple[SparseFactors, float]:
        """Return a child's first factors, and the odds that guide its moves."""
        mother, father = parents[0], parents[-1]
        factors = mother.factors
        given = self._base.rank
        if self._state.constraints.anchored:
            return factors, mother.odds
        if father is not mother and self._can_cross():
            own = np.arange(given, father.factors.rank)
            passed_on = father.factors.take(own[rng.random(len(own)) < rng.random()])
            # The last factors descend first, so it is the mother's that give way.
            return factors.take(np.arange(given)).joined(passed_on).joined(
                factors.take(np.arange(given, factors.rank))
            ), mother.odds
        lost = int(MOST_LOST * rng.random() ** 2 * (factors.rank - given) + rng.random())
        # The more a factor gains, the less the moves of an annealing can shift it.
        order = np.argsort(np.sqrt(np.maximum(factors.factor_gains[given:], 0)) * rng.random(factors.rank - given))
        left = np.append(np.arange(given), given + order[: max(len(order) - lost, 0)])
        return factors.take(left), mother.odds * math.exp(rng.normal())

    def _can_cross(self) -> bool:
        """Whether crossover is allowed. The factors of two parents together would break any limit on their number."""
        return self.aim.counts_bits and self._state.constraints.most_row_factors == HUGE

    def make_child(self, number: int, parents: list[Annealed], work: float, enough: float) -> tuple[Annealed, float]:
        rng = np.random.default_rng([self._seed, number])
        if not parents:
            return self._anneal(self._base, FOUNDERS[number % len(FOUNDERS)], work, rng)
        if number < self.ahead:  # its parent is a start, which has not been annealed yet
            return self._anneal(parents[0].factors, FOUNDERS[0], work, rng)
        return self._anneal(*self._inherited(parents, rng), work, rng)

    def is_near(self, child: Annealed, member: Annealed) -> bool:
        return False

    def run(self, starts: list[SparseFactors], effort: float) -> Annealed:
        """Return the best factors that are found. There may be none."""
        problem = self.problem
        ones = problem.data.matrix.count_ones()
        work = effort * min(LEAST_WORK + ONE_WORK * ones, USUAL_WORK)
        rng = np.random.default_rng(self._seed)
        base, *descended = (self._anneal(start, FOUNDERS[0], 0, rng)[0] for start in (self._base, *starts))
        population = Population(problem, self, self._seed, descended, base)
        costs = [(0.0, population.best.cost)]
        likely_work = work if work < math.inf else problem.work_in_time()
        first_work = min(max(CHILD_ONE_WORK * ones, LEAST_CHILD_WORK), CHILD_SHARE * likely_work)
        for spent in population.evolve(LONGEST_EXTENSION * work, first_work):
            costs.append((population.spent, population.best.cost))
            problem.watch.found(round(population.best.cost))
            problem.watch.advance(spent / work)
            if population.spent >= work and not _gains_fast(costs):
                break
        return population.best


def _gains_fast(costs: list[tuple[float, float]]) -> bool:
    """Whether the last third of the work still brought a fair share of all the gain.

    `costs` has the work so far and the best cost, after each child.
    """
    (_, first), (spent, now) = costs[0], costs[-1]
    earlier = min(cost for work, cost in costs if work <= spent * 2 / 3)
    return earlier - now > FAST_GAIN * (first - now)
