"""A population of factorizations that breeds better ones.

A child starts with the factors of two parents, sheds the least useful down to k, and takes a walk. Children are
planned a fixed number ahead of the results, so the outcome does not depend on the threads.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bmf_cli import bits
from bmf_cli.limits import MAX_RANK
from bmf_cli.solvers.alternation import Problem, is_lower, lowest_cost
from bmf_cli.solvers.starts import denoised_lines, fullest_lines
from bmf_cli.solvers.walker import Walker, select_factors
from bmf_cli.solvers.weighted import Factors

P = dict(
    size=3,
    ahead=4,
    kicks=10,
    temp=0.018,
    near=0.08,
    stale=40,
    share=12,
    fresh=0.15,
    exact=0.25,
    most=1e5,
    cross=1.0,
)
AGREEING = 5


@dataclass(frozen=True)
class Plan:
    number: int
    work: float
    enough: float
    parents: tuple[Factors, ...] = ()


class Population:
    def __init__(self, problem: Problem, seed: int, starts: Sequence[Factors]) -> None:
        self.problem, self.seed, self.starts = problem.serial(), seed, list(starts)
        self.enough = 0.0  # a cost at which to stop
        self.pool = problem.pool
        self.walker = Walker(problem)
        rows, columns = problem.data.shape
        self.empty = Factors(np.zeros(rows, np.uint64), np.zeros(columns, np.uint64), math.inf)
        self.best = lowest_cost(self.empty, *starts)
        self.members: list[Factors] = []
        self.spent, self.since_gain, self.founders = 0.0, 0, 0
        self.founder_costs: list[float] = []
        self.promised = 0.0
        self.round_work = problem.round_work()
        self.sweep_work = (
            sum(len(lines) * (3 * lines.words + 4) for lines in self.walker.lines) * problem.rank / 4
        )

    def _found(self, number: int, rng: np.random.Generator) -> Factors:
        problem, data, rank = self.problem, self.problem.data, self.problem.rank
        if number < len(self.starts):
            return self.starts[number]
        kind = number - len(self.starts)
        if kind == 1:
            return lowest_cost(
                problem.fit_u(fullest_lines(data.columns, data.column_weights, rank)),
                problem.fit_v(fullest_lines(data.rows, data.row_weights, rank)),
            )
        if kind % 3 == 0:
            return problem.fit_u(self.empty.v)
        if kind % 3 == 1:
            return problem.fit_v(denoised_lines(data.columns, data.column_weights, rank, rng))
        return problem.fit_u(denoised_lines(data.rows, data.row_weights, rank, rng))

    def _cross(self, mother: Factors, father: Factors, rng: np.random.Generator) -> Factors:
        rank = self.problem.rank
        added = min(int(rng.integers(1, rank + 1)), MAX_RANK // 2)
        kept = rng.permutation(rank)[: MAX_RANK - added]
        shift = np.uint64(len(kept))
        given = rng.permutation(rank)[:added]
        side = int(rng.integers(2))
        own = select_factors(mother[side], kept)
        both = select_factors(mother[1 - side], kept) | select_factors(father[1 - side], given) << shift
        cost = mother.cost
        if len(kept) < rank:
            fitted = (self.problem.fit_v if side else self.problem.fit_u)(
                select_factors(mother[1 - side], kept), own
            )
            own, cost = fitted[side], fitted.cost
        return Factors(both, own, cost) if side else Factors(own, both, cost)

    def _raise(self, plan: Plan) -> tuple[Plan, Factors, float]:
        rng = np.random.default_rng([self.seed, plan.number])
        rounds = int(P["exact"] * plan.work / self.round_work)
        spent = 500_000
        if plan.parents:
            start = self._cross(*plan.parents, rng) if rng.random() < P["cross"] else plan.parents[0]
        else:
            start, done = self.problem.alternate(self._found(plan.number, rng), max(rounds, 3))
            spent += (done + 1) * self.round_work
        child, work = self.walker.walk(
            start, plan.work, P["temp"] * rng.random(), plan.enough, int(rng.integers(1 << 62))
        )
        if child.cost < math.inf:
            child, done = self.problem.alternate(child, rounds)
            spent += done * self.round_work
        return plan, child, spent + work

    def _plans(self, budget: float) -> Iterator[Plan]:
        """Walks grow with the work done, so a good answer comes early and a long run is not spent on short walks."""
        rng, shortest = np.random.default_rng(self.seed), max(P["kicks"] * self.sweep_work, 1e6)
        for number in itertools.count():
            left = budget - self.spent - self.promised
            if number and left <= 0 or self.problem.stop:
                return
            work = min(
                max(shortest, (self.spent + self.promised) / P["share"]), P["most"] * shortest, budget / 8
            )
            self.promised += work
            if self.founders < P["size"] or len(self.members) < 2 or rng.random() < P["fresh"]:
                self.founders += 1
                yield Plan(number, work, self.enough)
            else:
                mother, father = rng.choice(len(self.members), 2, replace=False)
                yield Plan(number, work, self.enough, (self.members[mother], self.members[father]))

    def _distance(self, first: Factors, second: Factors) -> float:
        """The share of the cells in factors that the most alike factor of the other lacks."""
        rank = self.problem.rank
        shared = np.ones((2 * rank, 2 * rank))
        for side in range(2):
            cells = np.hstack([bits.unpack(f[side][:2048, None], rank) for f in (first, second)]).astype(
                np.float32
            )
            shared *= cells.T @ cells
        area = np.diag(shared)
        alike = shared[:rank, rank:] / np.maximum(
            area[:rank, None] + area[None, rank:] - shared[:rank, rank:], 1
        )
        return 1 - (alike.max(axis=0).sum() + alike.max(axis=1).sum()) / max(np.count_nonzero(area), 1)

    def _admit(self, child: Factors) -> None:
        self.since_gain += 1
        if not self.members or is_lower(child.cost, self.members[0].cost):
            self.since_gain = 0
        self.best = lowest_cost(self.best, child)
        if len(self.members) < P["size"] or child.cost <= self.members[-1].cost:
            near = [m for m in self.members if m.cost == child.cost or self._distance(child, m) < P["near"]]
            if all(child.cost <= m.cost for m in near):
                others = [m for m in self.members if not any(m is n for n in near)]
                self.members = sorted([child, *others], key=lambda m: m.cost)[: P["size"]]
        if self.since_gain > P["stale"]:
            self.members, self.founders, self.since_gain = [], 0, 0

    def _starts_agree(self) -> bool:
        """Whether walks from unrelated starts keep ending at the best cost, as they do on clean data."""
        agreeing = sum(not is_lower(self.best.cost, cost) for cost in self.founder_costs)
        return agreeing >= max(AGREEING, len(self.founder_costs) / 3)

    def evolve(self, budget: float, least: float) -> Iterator[float]:
        """Yields the work of each child. After `least`, it may end before the budget does."""
        for plan, child, work in self.pool.map(self._raise, self._plans(budget), P["ahead"]):
            self.spent, self.promised = self.spent + work, self.promised - plan.work
            if child.cost < math.inf:
                self._admit(child)
            if not plan.parents:
                self.founder_costs.append(child.cost)
            yield work
            if self.best.cost <= self.enough or self.spent >= least and self._starts_agree():
                return
