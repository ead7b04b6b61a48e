"""How much a search may do, and every reason for it to stop.

It stops at the first of these:

- the run's `Stop`: a signal, or the time limit less `reserve_seconds`;
- `is_proved`: the cost is within 1 + eps of a proved bound;
- `has_converged`: it has long gone without a gain;
- its `work` is spent. A wanted proof may then go on alone, for `proof_allowances`.

All but the first count work and never time, so they fall at the same step on any machine.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from bmf_cli.core.objective import is_lower
from bmf_cli.core.settings import Settings
from bmf_cli.solvers.base.population import Population
from bmf_cli.solvers.base.problem import Factors, Problem
from bmf_cli.solvers.proofs.argument import CELL_WORK, CHEAP_SHARE

# Sizes, in cells of the matrix that is searched.
SMALL_CELLS = 100_000
HUGE_CELLS = 2_000_000

# Work at effort 1. A unit takes one core two to five nanoseconds.
TINY_WORK = 3e7
TINY_CELL_WORK = 1e5  # for each cell and factor, until that comes to SMALL_WORK
SMALL_WORK = 7e8  # a second or two
LARGE_WORK = 3.5e9  # the most below a huge matrix
LARGE_RANK = 20  # from here on, a huge matrix gets more in proportion to the rank
POLISHING_SHARE = 0.05
EXACT_WORK = 3e10  # for the prover of --method exact
LINE_PROOF_WORK = 1e5  # for each line of a long matrix, if a proof is wanted

# The prover's work for each unit of the search's, when a proof is wanted.
PROOF_SHARES = {"search": 2.0, "exact": 20.0}
IDLE_FAVOUR = 8  # times that, once a search that runs against the clock has long gone without a gain

# Convergence: all the work so far must be so many times what it took to make the last gain...
SMALL_PATIENCE = 25
LARGE_PATIENCE = 5
# ...and at least this, and some children must have come to nothing.
SMALL_LEAST = 1 / 3  # of the budget
LARGE_LEAST = 2 * SMALL_WORK
IDLE_CHILDREN = 32
AGREEING_FOUNDERS = 3  # On a huge matrix it is enough that so many starts have each found the best cost.

# Neighbourhoods: their work at effort 1, and when they have converged.
FACTOR_WORK = 3e7  # for each factor, between these two
LEAST_REBUILDING = 1.5e9
MOST_REBUILDING = 2e10
REBUILDING_PATIENCE = 3
LEAST_GAIN = 1e-4  # of the cost, to count as one
SAMPLE_LEAST_GAIN = 2e-3
SAMPLE_PATIENCE = 0.15
IDLE_NEIGHBOURHOODS = 8  # must have come to nothing, and...
IDLE_PER_FACTOR = 0.4  # ...so many more for each factor

# Time that is kept for after the search, in exact steps on all the data.
RESERVED_STEPS = 3
RESERVED_STEPS_AFTER_SAMPLE = 7
MOST_RESERVED = 0.5  # of the time that is left


@dataclass(frozen=True)
class Budget:
    """The work that a search may do, and the work of the prover that runs beside it."""

    effort: float = 1.0
    eps: float | None = None
    proof_share: float = CHEAP_SHARE  # 0 if the data is only a sample
    proof_work: float = 0.0  # what the prover may spend, at effort 1, if the search ends first
    least_gain: float = LEAST_GAIN
    patience: float = 1.0  # scales the neighbourhoods that must come to nothing

    @staticmethod
    def of(settings: Settings, is_complete: bool) -> "Budget":
        effort = settings.effort_scale
        if not is_complete:
            return Budget(effort, proof_share=0)
        if settings.method == "exact":
            return Budget(effort, settings.eps, PROOF_SHARES["exact"], EXACT_WORK)
        if settings.method == "search" and settings.eps is not None:
            return Budget(effort, settings.eps, PROOF_SHARES["search"])
        return Budget(effort)

    @property
    def wants_proof(self) -> bool:
        return self.proof_share > CHEAP_SHARE

    def for_polishing(self) -> "Budget":
        """A small budget, for a start that already has the matrix's structure and no factor to spare."""
        return self if self.wants_proof else replace(self, effort=POLISHING_SHARE * self.effort)

    def for_sample(self) -> "Budget":
        """A budget for a sample of long data, on which small gains are chance. Steps on all the rows follow."""
        return Budget(min(self.effort, 1), proof_share=0, least_gain=SAMPLE_LEAST_GAIN, patience=SAMPLE_PATIENCE)

    def work(self, shape: tuple[int, int], rank: int) -> float:
        """The most work that the search may do on a matrix of this shape."""
        cells = math.prod(shape)
        if cells <= SMALL_CELLS:
            return self.effort * min(SMALL_WORK, TINY_WORK + TINY_CELL_WORK * cells * rank)
        by_size = min(LARGE_WORK, 2 * SMALL_WORK * cells / SMALL_CELLS)
        by_rank = max(1, min(rank / LARGE_RANK, cells / HUGE_CELLS))
        return self.effort * (by_size * by_rank)

    def likely_work(self, problem: Problem, shape: tuple[int, int]) -> float:
        """The work that the search can plan on. On a huge matrix that is 0, since three starts may end it."""
        if self.effort == math.inf:
            return problem.work_in_time()
        return self.work(shape, problem.rank) if math.prod(shape) <= HUGE_CELLS else 0

    def rebuilding_work(self, rank: int) -> float:
        return self.effort * min(max(FACTOR_WORK * rank, LEAST_REBUILDING), MOST_REBUILDING)

    def rebuilding_has_converged(self, rank: int, idle: int, spent: float, spent_at_gain: float) -> bool:
        is_idle = idle > self.effort * self.patience * (IDLE_NEIGHBOURHOODS + IDLE_PER_FACTOR * rank)
        return is_idle and spent > REBUILDING_PATIENCE * spent_at_gain

    def low_enough(self, bound: float) -> float:
        """The cost at which the search may stop, given a lower bound."""
        return bound * (1 + (self.eps or 0))

    def is_proved(self, cost: float, bound: float) -> bool:
        return not is_lower(self.low_enough(bound), cost)

    def has_converged(self, population: Population[Factors], shape: tuple[int, int]) -> bool:
        """Whether the search has gone long enough without a gain. A wanted proof keeps it going."""
        cells = math.prod(shape)
        if self.wants_proof:
            return False
        if cells > HUGE_CELLS and population.agreeing >= self.effort * AGREEING_FOUNDERS:
            return True
        if population.since_best < IDLE_CHILDREN:
            return False
        if cells <= SMALL_CELLS:
            least = SMALL_LEAST * self.work(shape, population.problem.rank)
            return population.spent > max(SMALL_PATIENCE * population.spent_at_gain, least)
        least = self.effort * LARGE_LEAST
        return population.spent > max(LARGE_PATIENCE * population.spent_at_gain, least)

    def proof_horizon(self, problem: Problem) -> float:
        """About all the work that the prover may get. It is 0 if no proof is wanted."""
        if self.effort == math.inf:
            return self.wants_proof * problem.work_in_time()
        return self.wants_proof * self.effort * max(self.proof_work, self.proof_share * SMALL_WORK)

    def proves_on_the_way(self, is_sample: bool) -> bool:
        """Whether the prover runs during the search.

        It looks at all the data, so beside a search on a sample it runs only if a proof is wanted.
        """
        return self.wants_proof or (self.proof_share > 0 and not is_sample)

    def proof_allowance(self, population: Population[Factors]) -> float:
        """The total work that the prover may have done by this point of the search."""
        is_idle = population.spent > max(SMALL_PATIENCE * population.spent_at_gain, SMALL_LEAST * SMALL_WORK)
        is_favoured = is_idle and self.wants_proof and self.effort == math.inf
        return self.proof_share * population.spent * (IDLE_FAVOUR if is_favoured else 1)

    def proof_allowances(self, spent: float, cells: int, lines: int) -> Iterator[float]:
        """Yield the prover's total allowances after the search has ended.

        The first is its share of `spent`, and each further one doubles.
        """
        allowance = self.proof_share * (spent + CELL_WORK * cells)
        most = self.effort * max(self.proof_work, LINE_PROOF_WORK * lines) if self.wants_proof else 0
        if allowance == 0:
            return
        yield allowance
        while allowance < most:
            allowance = min(2 * allowance, most)
            yield allowance


def reserve_seconds(seconds_left: float, step_seconds: float, is_sample: bool) -> float:
    """The time to keep for the exact steps on all the data that follow a search."""
    steps = RESERVED_STEPS_AFTER_SAMPLE if is_sample else RESERVED_STEPS
    return min(steps * step_seconds, max(MOST_RESERVED * seconds_left, 0))
