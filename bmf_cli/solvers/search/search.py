"""One search: a population on a reduced copy of the matrix, interleaved with a prover on all of it."""

import math
import time
from dataclasses import replace

from bmf_cli.core.control import GRACE, Stop
from bmf_cli.solvers.base.population import Population
from bmf_cli.solvers.base.problem import Factors, Problem, lowest_cost
from bmf_cli.solvers.proofs.prover import Prover
from bmf_cli.solvers.search.budget import Budget, reserve_seconds
from bmf_cli.solvers.search.children import ChildMaker
from bmf_cli.solvers.search.reduction import Reduction

# After a search on a sample, exact steps on all the data.
FINAL_ROUNDS = 4
LEAST_GAIN = 1e-4  # of the cost, for another round to follow
ROUND_STEPS = 3  # a round takes about as long as so many steps on the rows, since the columns' step is slower


class Search:
    """A population search with its prover. After `run`, `bound` has what was proved, and `stopped_by` what ended it.

    `step_seconds` is the time of one exact step on all the data, so that time can be kept for the last ones.
    """

    def __init__(self, reduction: Reduction, budget: Budget, seed: int, step_seconds: float = 0.0) -> None:
        self.reduction = reduction
        self.budget = budget
        self.seed = seed
        self.step_seconds = step_seconds
        self.bound = 0.0
        self.bound_by: str | None = None
        self.stopped_by = "finished"

    def run(self, starts: list[Factors]) -> Factors:
        """Return the best factors that are found, which never cost more than a start.

        The starts and the result are factors of all the data.
        """
        reduction = self.reduction
        left = reduction.whole.stop.seconds_left() - GRACE
        if perfect := reduction.perfect_factors():
            return perfect
        self._best = lowest_cost(*starts)
        with reduction.whole.within(left - reserve_seconds(left, self.step_seconds, reduction.is_sample)) as whole:
            if whole.stop:
                self.stopped_by = str(whole.stop.reason)
                return self._best
            self._begin(whole, starts)
            is_proved = self._evolve(whole.stop)
            if not is_proved:
                self._prove_alone(whole.stop)
                self.stopped_by = whole.stop.reason or "effort"
        self.bound = self._prover.bound
        self.bound_by = self._prover.bound_by
        self._collect()
        return self._finish() if reduction.is_sample else self._best

    def _begin(self, whole: Problem, starts: list[Factors]) -> None:
        small = replace(self.reduction.small, stop=whole.stop)
        inward = [self.reduction.inward(start) for start in starts]
        self._breeder = ChildMaker(small, self.seed)
        self._population = Population(small, self._breeder, self.seed, inward, small.no_factors())
        self._prover = Prover(whole, self.budget.proof_horizon(whole))
        is_known = not self.reduction.is_sample and self._population.best.cost >= self._best.cost
        self._collected = self._population.best if is_known else None  # last evaluated on all the data

    def _evolve(self, stop: Stop) -> bool:
        """Breed until a rule of the budget says to stop. Returns whether that was a proof."""
        population = self._population
        watch = self.reduction.whole.watch
        total = self.budget.work(self.reduction.shape, population.problem.rank)
        next_proof = 0 if self.budget.proves_on_the_way(self.reduction.is_sample) else math.inf
        likely_work = self.budget.likely_work(population.problem, self.reduction.shape)
        for work in population.evolve(total, self._breeder.first_work(total, likely_work)):
            watch.advance(work / total)
            watch.found(population.best.cost)
            if population.spent >= next_proof and not stop:
                next_proof = 2 * population.spent
                if self._prove(self.budget.proof_allowance(population)):
                    return True
            if self.budget.has_converged(population, self.reduction.shape):
                break
        return False

    def _prove_alone(self, stop: Stop) -> None:
        """After the population has ended, let the prover go on for as long as the budget allows."""
        shape = self.reduction.whole.data.shape
        for allowance in self.budget.proof_allowances(self._population.spent, math.prod(shape), max(shape)):
            if stop or self._prove(allowance) or not self._prover.can_go_on(self._best):
                return

    def _prove(self, allowance: float) -> bool:
        """Bring the prover up to `allowance`, and say whether the best cost is low enough."""
        self._collect()
        if self._best.cost and allowance:
            self._best = self._prover.advance(self._best, allowance, self.budget.eps or 0)
        if not self.reduction.is_sample:  # a cost on a sample cannot be compared with a bound
            self._population.enough = self.budget.low_enough(self._prover.bound)
        return self.budget.is_proved(self._best.cost, self._prover.bound)

    def _collect(self) -> None:
        """Evaluate the population's best factors on all the data, unless that has been done."""
        if self._population.best is not self._collected:
            self._collected = self._population.best
            self._best = lowest_cost(self._best, self.reduction.outward(self._collected))

    def _finish(self) -> Factors:
        """After a search on a sample, alternate on all the data for as long as that gains and time is left."""
        problem = self.reduction.whole
        best = self._best
        step_seconds = self.step_seconds
        for _ in range(FINAL_ROUNDS):
            if problem.stop.seconds_left() < (ROUND_STEPS + 1) * step_seconds:  # the assign step needs one too
                break
            started = time.monotonic()
            before = best.cost
            best, _ = problem.alternate(best, 1, u_is_best=not self.reduction.has_all_rows)
            step_seconds = (time.monotonic() - started) / ROUND_STEPS
            if best.cost > before * (1 - LEAST_GAIN):
                break
        return best
