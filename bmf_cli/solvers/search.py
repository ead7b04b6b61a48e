"""`--method search` and `exact`: a population on a small copy of the matrix, beside a prover on all of it."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bmf_cli.control import GRACE, Stop, Watch
from bmf_cli.solvers.alternation import Problem, is_lower, lowest_cost
from bmf_cli.solvers.basis import Basis
from bmf_cli.solvers.bounds import CHEAP_SHARE, Prover
from bmf_cli.solvers.coreset import Sample, Sampling
from bmf_cli.solvers.kbmf import kbmf_v
from bmf_cli.solvers.population import Population
from bmf_cli.solvers.starts import fullest_columns
from bmf_cli.solvers.task import Solution, Task
from bmf_cli.solvers.weighted import Factors
from bmf_cli.solvers.workspace import Workspace

# Work at effort 1, in units of two to three nanoseconds of one core.
SMALL_WORK, LARGE_WORK, EXACT_WORK = 9e8, 4.5e9, 3e10
SMALL_CELLS, HUGE_CELLS = 100_000, 2_000_000
PROOF_SHARES = {"search": 1.0, "exact": 6.0}  # the prover's work for each unit of the search's, if a proof is wanted
ROUGH_LINES, ROUGH_SHARE = 6000, 8  # from this many lines on, an eighth of them is searched first
ROUGH_EFFORT = 0.15
FINAL_ROUNDS = 4  # of exact steps on all the data, after a search on a coreset


@dataclass(frozen=True)
class Goal:
    effort: float = 1.0
    seed: int = 0
    eps: float | None = None  # stop once the cost is proved within 1 + eps
    proof_share: float = CHEAP_SHARE  # 0 if the data is only a sample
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
    return min(LARGE_WORK, 2 * SMALL_WORK * cells / SMALL_CELLS) * max(1, min(rank / 20, cells / HUGE_CELLS))


def _rough_answers(problem: Problem, starts: list[Factors], goal: Goal) -> list[Factors]:
    """On a long matrix the strong factors show in a small sample too, where a step costs far less."""
    if max(problem.data.shape) < ROUGH_LINES:
        return []
    sampling = Sampling("lightweight", size := max(problem.data.shape) // ROUGH_SHARE, size)
    with problem.stop.branch(problem.stop.seconds_left() / 4) as stop:
        problem, rng = replace(problem, stop=stop), np.random.default_rng([goal.seed, 4])
        is_tall = problem.data.matrix.rows >= problem.data.matrix.columns
        rows = sampling.rows(problem, rng) if is_tall else Sample.whole(problem.data)
        workspace = Workspace(problem, rows, goal.seed, None if is_tall else sampling)
        effort = ROUGH_EFFORT * (1 if goal.effort == math.inf else goal.effort)
        return [search(workspace, starts, Goal(effort, goal.seed, proof_share=0)).best]


class _Search:
    def __init__(self, workspace: Workspace, starts: list[Factors], goal: Goal, stop: Stop) -> None:
        """`stop` ends the search, some time before the run's deadline."""
        self.workspace, self.goal, self.best, self.stop = workspace, goal, lowest_cost(*starts), stop
        small = replace(workspace.small, stop=stop)
        inward = [workspace.inward(start) for start in starts]
        self.population = Population(small, goal.seed, _rough_answers(small, inward, goal) + inward)
        self.prover = Prover(replace(workspace.whole, stop=stop))
        is_known = not workspace.is_sample and self.population.best.cost >= self.best.cost
        self._collected = self.population.best if is_known else None  # the last one priced on all the data

    def collect(self) -> None:
        if self.population.best is not self._collected:
            self._collected = self.population.best
            self.best = lowest_cost(self.best, self.workspace.outward(self._collected))

    def _is_enough(self, allowance: float) -> bool:
        """Bring the prover up to `allowance`, and compare."""
        self.collect()
        if self.best.cost and allowance:
            self.best = self.prover.advance(self.best, allowance)
        enough = self.prover.bound * (1 + (self.goal.eps or 0))
        self.population.enough = 0 if self.workspace.is_sample else enough
        return not is_lower(enough, self.best.cost)

    def _has_settled(self, budget: float) -> bool:
        """On clean data the answer comes early and nothing follows; on a huge matrix, often with the start."""
        cells, least = math.prod(self.workspace.shape), self.goal.effort * SMALL_WORK
        if cells <= SMALL_CELLS:
            return self.population.has_settled(25, budget / 3)
        start_stands = cells > HUGE_CELLS and not self.population.spent_at_gain
        return self.population.has_settled(5, least / 5 if start_stands else 2 * least)

    def run(self) -> str:
        """Returns what stopped it."""
        goal, population = self.goal, self.population
        budget = goal.effort * default_work(self.workspace.shape, population.problem.rank)
        wants_proof = goal.proof_share > CHEAP_SHARE
        # Looking at all the data is dear when the search runs on a sample, so only a wanted proof does it.
        checkpoint = 0 if wants_proof or goal.proof_share and not self.workspace.is_sample else math.inf
        for work in population.evolve(budget):
            goal.watch.advance(work / budget)
            goal.watch.found(population.best.cost)
            if population.spent >= checkpoint and not self.stop:
                checkpoint = 2 * population.spent
                if self._is_enough(goal.proof_share * population.spent):
                    return "finished"
            if not wants_proof and self._has_settled(budget):
                break
        allowance, most = (goal.proof_share * population.spent, goal.proof_work and goal.effort * goal.proof_work)
        while allowance and not self.stop and not self._is_enough(allowance):
            if allowance >= most or self.prover.exhausted:
                break
            allowance = min(2 * allowance, most)
        return self.stop.reason or "effort"


def _finish(problem: Problem, best: Factors, step_seconds: float, u_is_best: bool) -> Factors:
    for _ in range(FINAL_ROUNDS):
        started = time.monotonic()
        if problem.stop.seconds_left() < 4 * step_seconds:
            break
        before, best = best, problem.alternate(best, 1, u_is_best)[0]
        step_seconds = (time.monotonic() - started) / 3
        if best.cost > before.cost * (1 - 1e-4):
            break
    return best


def search(workspace: Workspace, starts: list[Factors], goal: Goal) -> Searched:
    """The outcome never costs more than a start. Both are factors of all the data."""
    problem, left = workspace.whole, workspace.whole.stop.seconds_left() - GRACE
    if perfect := workspace.perfect_factors():
        return Searched(perfect, 0, "finished")
    reserve = min(goal.step_seconds * (7 if workspace.is_sample else 3), max(left / 2, 0))
    with problem.stop.branch(left - reserve) as stop:
        if stop:
            return Searched(lowest_cost(*starts), 0, str(stop.reason))
        running = _Search(workspace, starts, goal, stop)
        stopped_by = running.run()
    running.collect()
    best = running.best
    if workspace.is_sample:
        best = _finish(problem, best, goal.step_seconds, u_is_best=not workspace.has_all_rows)
    return Searched(best, running.prover.bound, stopped_by)


def _starts(task: Task, sample: Sample) -> tuple[list[Factors], float]:
    """The factors that the search promises to match, and the seconds that an exact step takes."""
    problem = task.problem
    with problem.stop.branch(max(problem.stop.seconds_left() / 3, GRACE)) as stop:
        hurried = replace(problem, stop=stop)
        v = kbmf_v(hurried.on(sample.data), task.settings.seed)
        started = time.monotonic()
        starts = [hurried.fit_u(v)]
        step_seconds = time.monotonic() - started
        if sample.data is not problem.data and not stop:
            # A sample misjudges which columns are the fullest, and on sparse data those are hard to beat.
            fullest, small = fullest_columns(problem.data, problem.rank), hurried.on(sample.data)
            if small.fit_u(fullest).cost < 1.2 * small.fit_u(v).cost:
                starts.append(hurried.fit_u(fullest))
    if task.start:
        # Without its U, only an exact step can keep the promise of ending no worse, whatever the time.
        patient = replace(problem, stop=Stop()) if task.start.u is None else problem
        starts.insert(0, patient.fit_u(*task.start))
    return starts, step_seconds


def solve(task: Task, sample: Sample) -> Solution:
    settings, (starts, step_seconds) = task.settings, _starts(task, sample)
    goal = Goal(settings.effort_scale, settings.seed, step_seconds=step_seconds, watch=task.watch)
    if not task.is_complete:
        goal = replace(goal, proof_share=0)
    elif settings.method == "exact" or settings.method == "search" and settings.eps is not None:
        proof_work = EXACT_WORK if settings.method == "exact" else 0
        goal = replace(goal, eps=settings.eps, proof_share=PROOF_SHARES[settings.method], proof_work=proof_work)
    columns = Sampling.by_default(1, "none") if settings.coreset == "none" else None
    workspace = Workspace(task.problem, sample, settings.seed, columns)
    best, bound, stopped_by = search(workspace, starts, goal)
    return Solution(
        Basis.of_codes(best.v, settings.rank), stopped_by, bound, best.u, tuple(start.v for start in starts)
    )
