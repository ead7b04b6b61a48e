"""A population of short annealing runs, for factors that may cover zeros.

One long run keeps the large factors that it met first. So each child loses some of its parent's factors, or gains some
of a second parent's, and is then annealed.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.noise_model import subset_bits
from bmf_cli.kernels.annealing.counts import PENALTY, Fit, FitObjective
from bmf_cli.kernels.annealing.descent import VECTORS
from bmf_cli.kernels.annealing.fits import FitWorkspace, anneal_fit
from bmf_cli.kernels.annealing.state import COLUMNS, WORK, Constraints, SearchState
from bmf_cli.kernels.noise.rates import STEPS, bits_at_rates, in_steps, likeliest_rates
from bmf_cli.kernels.runtime.lanes import aligned_vectors
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.annealing.states import column_lines, empty_state, factors_on, places_in_use, with_factors
from bmf_cli.solvers.base.population import Population
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors
from bmf_cli.solvers.base.weighted import WeightedMatrix

# The rate inside the product, as log2 odds, decides what kind of factors grow. So founders differ in it.
FOUNDERS = (3.3, -0.3, 6.6, 1.3, 10, -1.7)
OWN_RATE = math.nan  # for a start: the rate that its cells have
RATE_SPREAD = 1.4  # between a child and its parent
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
    """Factors, with their cost or their bits, and the rate inside their product."""

    factors: SparseFactors
    cost: float
    rate: float


class Annealer:
    """The `Breeder` that anneals. The matrix's rows and columns must all weigh 1."""

    ahead = 4  # its children are long, and more at once would leave too few generations

    def __init__(
        self,
        problem: Problem,
        aim: FitObjective,
        constraints: Constraints,
        base: SparseFactors,
        seed: int,
        row_activities: Array,
    ) -> None:
        """`base` has the given factors, from which every child starts. For the cost, all activities must be 0."""
        self.problem = problem
        self.aim = aim
        self._seed = seed
        self._order = np.argsort(row_activities, kind="stable")
        self._activities, first_rows = np.unique(row_activities[self._order], return_index=True)
        self._first_rows = np.append(first_rows, len(self._order))
        data = problem.data.take_rows(self._order)
        self._state = empty_state(data, constraints)
        self._base = self._sorted(base)
        self._log_factorials = np.append(0, np.cumsum(np.log2(np.arange(1, max(data.shape) + 3))))
        self._starts: list[Annealed] = []
        self._count_cells(data)

    def _sorted(self, factors: SparseFactors) -> SparseFactors:
        """The factors with their rows in order of activity, as the kernel needs them."""
        return SparseFactors(factors.rows.take_columns(self._order), factors.columns)

    def _count_cells(self, data: WeightedMatrix) -> None:
        """Count the cells of each column, and make its record for the state without factors."""
        levels = [data.take_rows(np.arange(*span)).column_counts for span in itertools.pairwise(self._first_rows)]
        ones = np.array([counts[1] for counts in levels])
        cells = np.column_stack([*(counts.sum(axis=0) for counts in levels), ones.sum(axis=0)]).astype(np.float64)
        rates = likeliest_rates(cells, self._activities)
        bits = bits_at_rates(cells, self._activities, rates)
        self._cells = np.zeros((len(self._state.weights), cells.shape[1]))
        self._cells[column_lines(self._state)] = cells
        self._records = np.column_stack(
            [0 * cells, in_steps(rates), bits if self.aim.counts_bits else self.aim.miss * cells[:, -1]]
        )
        self._activity_bits = -float(ones.sum(axis=1) @ self._activities)  # which the kernel leaves out

    def _set_up(self, factors: SparseFactors, rng: np.random.Generator) -> tuple[SearchState, Fit, FitWorkspace]:
        state = with_factors(self._state, factors, rng)
        slots, words = state.members.shape
        lines, levels = len(state.weights), len(self._activities)
        covered = np.zeros((lines, self._records.shape[1]))
        covered[column_lines(state)] = self._records
        fit = Fit(
            aim=self.aim,
            has_missing=self.problem.data.matrix.has_missing,
            log_factorials=self._log_factorials,
            activities=in_steps(self._activities),
            first_rows=self._first_rows,
            guide=np.zeros(1),
            cells=self._cells,
            covered=covered,
            outside=np.zeros(levels + 1),
            amounts=np.zeros(levels, np.int64),
            charges=np.zeros(levels, np.int64),
            factor_gains=np.zeros(slots),
            saved=np.zeros(covered.shape),
            dirty=np.zeros(lines + 1, np.int64),
            is_dirty=np.zeros(lines, np.bool_),
            lines=np.zeros(words, np.uint64),
            others=np.zeros(words, np.uint64),
            alone=np.zeros(words, np.uint64),
            gains=aligned_vectors(VECTORS * state.bounds[COLUMNS], np.int32),
            sightings=np.zeros(lines, np.int64),
            candidates=np.zeros(lines, np.int64),
            records=np.empty((2 * state.shape[COLUMNS], covered.shape[1])),
            candidate_gains=np.zeros(lines),
            line_list=np.zeros(lines, np.int64),
            own_factors=np.zeros(slots, np.int64),
        )
        factor_set = np.zeros(state.holds.shape[1], np.uint64)
        inside, proposed = np.zeros((2, levels + 1))
        lifted, neighbours = np.zeros(words, np.uint64), np.zeros(slots, np.int64)
        return state, fit, FitWorkspace(inside, proposed, lifted, factor_set, neighbours, np.zeros(slots))

    def _member(self, state: SearchState, fit: Fit, inside: Array) -> Annealed:
        """`inside` has the counts of all covered cells."""
        factors = factors_on(state)._replace(factor_gains=fit.factor_gains[places_in_use(state)])
        outside = fit.covered[:, PENALTY].sum()
        if not self.aim.counts_bits:
            return Annealed(factors, outside + self.aim.over * (inside[0] - inside[1]), 0)
        rate = likeliest_rates(inside[None], self._activities)
        bits = outside + bits_at_rates(inside[None], self._activities, rate).item() + self._activity_bits
        sizes = state.sizes[state.sizes.all(axis=1)].tolist()
        bits += sum(subset_bits(*pair) for size in sizes for pair in zip(state.shape, size, strict=True))
        return Annealed(factors, bits, rate.item())

    def _anneal(
        self, start: SparseFactors, rate: float, work: float, rng: np.random.Generator
    ) -> tuple[Annealed, float]:
        """Anneal from `start`, and return the child and the work that was spent.

        If the search state runs out of slots for factors, it goes on in a larger one.
        """
        spent = 0
        while True:
            state, fit, workspace = self._set_up(start, rng)
            state.counters[WORK] = spent + SETUP_WORK * (state.members.size + len(start.rows.items))
            is_done = anneal_fit(state, fit, workspace, STEPS * rate, int(work), self.problem.stop.flag)
            spent = int(state.counters[WORK])
            if is_done:
                return self._member(state, fit, workspace.covered), spent
            start = factors_on(state)

    def _inherited(self, parents: list[Annealed], rng: np.random.Generator) -> tuple[SparseFactors, float]:
        """Return a child's first factors, and the rate that guides its moves."""
        mother, father = parents[0], parents[-1]
        factors = mother.factors
        given = self._base.rank
        if self._state.constraints.anchored:
            return factors, mother.rate
        if father is not mother and self._can_cross():
            own = np.arange(given, father.factors.rank)
            passed_on = father.factors.take(own[rng.random(len(own)) < rng.random()])
            # The last factors descend first, so it is the mother's that give way.
            return factors.take(np.arange(given)).joined(passed_on).joined(
                factors.take(np.arange(given, factors.rank))
            ), mother.rate
        lost = int(MOST_LOST * rng.random() ** 2 * (factors.rank - given) + rng.random())
        # The more a factor gains, the less the moves of an annealing can shift it.
        order = np.argsort(np.sqrt(np.maximum(factors.factor_gains[given:], 0)) * rng.random(factors.rank - given))
        left = np.append(np.arange(given), given + order[: max(len(order) - lost, 0)])
        return factors.take(left), mother.rate + RATE_SPREAD * rng.normal()

    def _can_cross(self) -> bool:
        """Whether crossover is allowed. The factors of two parents together would break any limit on their number."""
        return self.aim.counts_bits and self._state.constraints.most_row_factors == HUGE

    def make_child(self, number: int, parents: list[Annealed], work: float, enough: float) -> tuple[Annealed, float]:
        rng = np.random.default_rng([self._seed, number])
        # A start has not been annealed yet, so it loses no factor. Under the bits it comes from an earlier search,
        # and so takes the place of the first founders too.
        if self._starts and number < (self.ahead if self.aim.counts_bits else len(self._starts)):
            start = self._starts[number % len(self._starts)]
            return self._anneal(
                start.factors, start.rate if number < len(self._starts) else FOUNDERS[number], work, rng
            )
        if not parents:
            return self._anneal(self._base, FOUNDERS[number % len(FOUNDERS)], work, rng)
        return self._anneal(*self._inherited(parents, rng), work, rng)

    def is_near(self, child: Annealed, member: Annealed) -> bool:
        return False

    def run(self, starts: list[SparseFactors], effort: float, may_extend: bool = True) -> SparseFactors:
        """Return the best factors that are found, with the most useful new ones first. There may be none."""
        problem = self.problem
        ones = problem.data.matrix.count_ones()
        work = effort * min(LEAST_WORK + ONE_WORK * ones, USUAL_WORK)
        rng = np.random.default_rng(self._seed)
        base = self._anneal(self._base, FOUNDERS[0], 0, rng)[0]
        self._starts = [self._anneal(self._sorted(start), OWN_RATE, 0, rng)[0] for start in starts]
        population = Population(problem, self, self._seed, self._starts, base)
        costs = [(0.0, (base if self.aim.counts_bits else population.best).cost)]
        likely_work = work if work < math.inf else problem.work_in_time()
        first_work = min(max(CHILD_ONE_WORK * ones, LEAST_CHILD_WORK), CHILD_SHARE * likely_work)
        for spent in population.evolve(work * (LONGEST_EXTENSION if may_extend else 1), first_work):
            costs.append((population.spent, population.best.cost))
            problem.watch.found(round(population.best.cost))
            problem.watch.advance(spent / work)
            if population.spent >= work and not _gains_fast(costs):
                break
        found, given = population.best.factors, self._base.rank
        found = found.take(np.append(np.arange(given), given + np.argsort(-found.factor_gains[given:], kind="stable")))
        return found._replace(rows=found.rows.take_columns(np.argsort(self._order)))


def _gains_fast(costs: list[tuple[float, float]]) -> bool:
    """Whether the last third of the work still brought a fair share of all the gain.

    `costs` has the work so far and the best cost, after each child.
    """
    (_, first), (spent, now) = costs[0], costs[-1]
    earlier = min(cost for work, cost in costs if work <= spent * 2 / 3)
    return earlier - now > FAST_GAIN * (first - now)
