"""`--method search` and `--method exact`: a population search on a small copy, beside a prover on all the data."""

import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bmf_cli.control import GRACE, Watch
from bmf_cli.solvers.alternation import Problem, is_lower, lowest_cost
from bmf_cli.solvers.bounds import Prover
from bmf_cli.solvers.population import Population
from bmf_cli.solvers.weighted import Factors
from bmf_cli.solvers.workspace import Workspace

# Work at effort 1, in units of about two nanoseconds of one core.
SMALL_WORK, LARGE_WORK, EXACT_WORK = 1.1e9, 6e9, 4e10
SMALL_CELLS = 100_000
CHEAP_PROOF = 0.04  # the prover's work for each unit of the search's, when no proof was asked for
SETTLED_SHARE = 0.6  # of SMALL_WORK, before a search may end because its starts agree
FINAL_ROUNDS = 4  # of exact steps on all the data, after a search on a coreset


@dataclass(frozen=True)
class Goal:
    effort: float = 1.0
    seed: int = 0
    eps: float | None = None  # stop once the cost is proved within 1 + eps
    proof_share: float = CHEAP_PROOF  # 0 if the data is only a sample
    proof_work: float = 0.0  # what the prover may spend, at effort 1, if the search ends first
    step_seconds: float = 0.0  # what one exact step on all the data takes, to leave time for the last ones
    watch: Watch = field(default_factory=Watch)


class Searched(NamedTuple):
    best: Factors
    bound: float
    stopped_by: str


def default_work(shape: tuple[int, int], rank: int) -> float:
    cells = shape[0] * shape[1]
    if cells <= SMALL_CELLS:
        return min(SMALL_WORK, 3e7 + 1e5 * cells * rank)
    return min(LARGE_WORK, 2 * SMALL_WORK * cells / SMALL_CELLS) * max(1, min(rank / 20, cells / 2e6))


class _Search:
    def __init__(self, workspace: Workspace, starts: list[Factors], goal: Goal, problem: Problem) -> None:
        """`problem` has the stop that ends the search, which comes before the run's deadline."""
        self.workspace, self.goal, self.best = workspace, goal, lowest_cost(*starts)
        small = replace(workspace.small, stop=problem.stop)
        self.population = Population(small, goal.seed, [workspace.inward(start) for start in starts])
        self.prover, self.stop = Prover(problem), problem.stop
        self._collected = self.population.best

    def collect(self) -> None:
        if self.population.best is not self._collected:
            self._collected = self.population.best
            self.best = lowest_cost(self.best, self.workspace.outward(self._collected))

    def is_enough(self, allowance: float) -> bool:
        """Bring the prover up to `allowance`, and compare."""
        self.collect()
        if self.best.cost and allowance:
            self.best = self.prover.advance(self.best, allowance)
        enough = self.prover.bound * (1 + (self.goal.eps or 0))
        self.population.enough = 0 if self.workspace.is_sample else enough
        return not is_lower(enough, self.best.cost)

    def run(self) -> str:
        goal, population = self.goal, self.population
        budget = goal.effort * default_work(self.workspace.shape, population.problem.rank)
        # Looking at all the data is dear when the search runs on a sample, so only a wanted proof does it.
        checkpoint = 0.0 if goal.proof_share > CHEAP_PROOF or not self.workspace.is_sample else np.inf
        for work in population.evolve(budget, min(budget, goal.effort * SMALL_WORK * SETTLED_SHARE)):
            goal.watch.advance(work / budget)
            goal.watch.found(population.best.cost)
            if population.spent >= checkpoint and goal.proof_share and not self.stop:
                checkpoint = 2 * population.spent
                if self.is_enough(goal.proof_share * population.spent):
                    return "finished"
        allowance = goal.proof_share * population.spent
        while not self.stop and not self.is_enough(allowance):
            if allowance >= goal.effort * goal.proof_work or self.prover.exhausted:
                break
            allowance = min(2 * allowance + 1e6, goal.effort * goal.proof_work)
        return self.stop.reason or "effort"


def _finish(problem: Problem, best: Factors, step_seconds: float) -> Factors:
    for _ in range(FINAL_ROUNDS):
        started = time.monotonic()
        if problem.stop.seconds_left() < 4 * step_seconds:
            break
        before, best = best, problem.alternate(best, 1)[0]
        step_seconds = (time.monotonic() - started) / 3
        if best.cost > before.cost * (1 - 1e-4):
            break
    return best


def search(workspace: Workspace, starts: list[Factors], goal: Goal) -> Searched:
    """The outcome never costs more than a start. Both are factors of all the data."""
    problem = workspace.whole
    if perfect := workspace.perfect_factors():
        return Searched(perfect, 0, "finished")
    reserve = goal.step_seconds * (7 if workspace.is_sample else 3)
    with problem.stop.branch(problem.stop.seconds_left() - GRACE - reserve) as stop:
        if stop:
            return Searched(lowest_cost(*starts), 0, str(stop.reason))
        running = _Search(workspace, starts, goal, replace(problem, stop=stop))
        stopped_by = running.run()
    running.collect()
    best = _finish(problem, running.best, goal.step_seconds) if workspace.is_sample else running.best
    return Searched(best, running.prover.bound, stopped_by)
