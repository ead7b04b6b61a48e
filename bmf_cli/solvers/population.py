"""A small population of factorizations that breeds better ones.

A child starts with the factors of two parents, sheds the least useful down to k, and takes a walk. Children
are planned a fixed number ahead of the results, so the outcome does not depend on the threads.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.limits import MAX_RANK
from bmf_cli.solvers.alternation import Problem, is_lower, lowest_cost
from bmf_cli.solvers.starts import first_guess
from bmf_cli.solvers.walker import Walker
from bmf_cli.solvers.weighted import Factors

SIZE = 3
AHEAD = 4  # children under way at once, and so the most threads that a repeatable search can use
FRESH, CROSSED = 0.1, 0.8  # the shares of children that have no parents, and of the others that have two
NEAR = 0.07  # members that differ by less compete for one place
STALE = 40  # children without a gain, after which the population starts afresh
SETTLED = 5  # children without a gain, at the least, before a search may end early
GROWTH = 1 / 8  # a walk's length, as a share of all work so far
SHORTEST = 20  # walk, in sweeps over both sides
HOTTEST = 0.011
EXACT_SHARE = 0.2  # of a walk's work, for exact steps before and after it
CHILD_WORK = 500_000


@dataclass(frozen=True)
class Plan:
    number: int
    work: float
    enough: float
    parents: tuple[Factors, ...] = ()


def _select(codes: Array, chosen: Array) -> Array:
    """Codes with only the chosen factors, renumbered from zero."""
    return bits.select_columns(codes[:, None], MAX_RANK, chosen)[:, 0]


def _distance(first: Factors, second: Factors, rank: int) -> float:
    """The share of the cells in factors that the most alike factor of the other lacks."""
    shared = np.ones((2 * rank, 2 * rank))
    for sides in ((first.u, second.u), (first.v, second.v)):
        cells = np.hstack([bits.unpack(codes[:2048, None], rank) for codes in sides]).astype(np.float32)
        shared *= cells.T @ cells
    area, common = np.diag(shared), shared[:rank, rank:]
    alike = common / np.maximum(area[:rank, None] + area[None, rank:] - common, 1)
    return 1 - (alike.max(axis=0).sum() + alike.max(axis=1).sum()) / max(np.count_nonzero(area), 1)


class Population:
    def __init__(self, problem: Problem, seed: int, starts: Sequence[Factors]) -> None:
        self.problem, self.pool, self.seed, self.starts = problem.serial(), problem.pool, seed, list(starts)
        self.walker = Walker(problem)
        rows, columns = problem.data.shape
        self.best = lowest_cost(Factors(np.zeros(rows, np.uint64), np.zeros(columns, np.uint64), math.inf), *starts)
        self.enough = 0.0  # a cost at which to stop
        self.members: list[Factors] = []
        self.spent = self.promised = self.spent_at_gain = 0.0
        self.since_gain = self.since_best = self.founders = 0
        self.round_work = problem.round_work()

    def _cross(self, mother: Factors, father: Factors, rng: np.random.Generator) -> Factors:
        """The mother's factors, and one side of some of the father's, which no line uses yet."""
        rank = self.problem.rank
        given = rng.permutation(rank)[: min(int(rng.integers(1, rank + 1)), MAX_RANK // 2)]
        kept = rng.permutation(rank)[: MAX_RANK - len(given)]
        child = Factors(_select(mother.u, kept), _select(mother.v, kept), mother.cost)
        child, shift = child if len(kept) == rank else self.problem.price(child), np.uint64(len(kept))
        if rng.random() < 0.5:
            return child._replace(v=child.v | _select(father.v, given) << shift)
        return child._replace(u=child.u | _select(father.u, given) << shift)

    def _raise(self, plan: Plan) -> tuple[Plan, Factors, float]:
        if self.problem.stop:
            return plan, self.best._replace(cost=math.inf), 0
        rng = np.random.default_rng([self.seed, plan.number])
        rounds, done = int(EXACT_SHARE * plan.work / self.round_work), 0
        if plan.parents:
            start = self._cross(plan.parents[0], plan.parents[1], rng) if rng.random() < CROSSED else plan.parents[0]
        elif plan.number < len(self.starts):
            start = self.starts[plan.number]
        else:
            # Where exact steps are dear, local moves fit the first guess, and the walk does the rest.
            problem = replace(self.problem, is_quick=self.round_work > plan.work)
            start = first_guess(problem, plan.number - len(self.starts), rng)
            start, done = (start, 0) if problem.is_quick else problem.alternate(start, max(rounds, 2))
        child, work = self.walker.walk(
            start, plan.work, HOTTEST * rng.random(), plan.enough, int(rng.integers(1 << 62))
        )
        child, more = self.problem.alternate(child, rounds) if child.cost < math.inf else (child, 0)
        return plan, child, CHILD_WORK + work + (done + more) * self.round_work

    def _plans(self, budget: float) -> Iterator[Plan]:
        """Walks grow with the work done: a good answer comes early, and a long run gets long walks."""
        rng, sweep = np.random.default_rng(self.seed), self.walker.sweep_work
        for number in itertools.count():
            planned = self.spent + self.promised
            if number and planned >= budget or self.problem.stop:
                return
            work = min(max(SHORTEST * sweep, 2 * CHILD_WORK, GROWTH * planned), GROWTH * budget)
            self.promised += work
            if self.founders < SIZE or len(self.members) < 2 or rng.random() < FRESH:
                self.founders += 1
                yield Plan(number, work, self.enough)
            else:
                mother, father = rng.choice(len(self.members), 2, replace=False)
                yield Plan(number, work, self.enough, (self.members[mother], self.members[father]))

    def _admit(self, child: Factors) -> None:
        self.since_gain = self.since_gain + 1 if self.members and not is_lower(child.cost, self.members[0].cost) else 0
        self.since_best += 1
        if is_lower(child.cost, self.best.cost):
            self.best, self.spent_at_gain, self.since_best = child, self.spent, 0
        if len(self.members) < SIZE or child.cost <= self.members[-1].cost:
            is_near = [m.cost == child.cost or _distance(child, m, self.problem.rank) < NEAR for m in self.members]
            if all(child.cost <= member.cost for member in itertools.compress(self.members, is_near)):
                others = (member for member, near in zip(self.members, is_near, strict=True) if not near)
                self.members = sorted([child, *others], key=lambda member: member.cost)[:SIZE]
        if self.since_gain > STALE:
            self.members, self.founders, self.since_gain = [], 0, 0

    def has_settled(self, ratio: float, least: float) -> bool:
        """Whether it has spent `least`, and `ratio` times the work that its last gain took."""
        return self.spent > max(ratio * self.spent_at_gain, least) and self.since_best >= SETTLED

    def evolve(self, budget: float) -> Iterator[float]:
        """Yields the work of each child. Without a budget the run does not repeat, so it can use all threads."""
        ahead = AHEAD if budget < math.inf else max(AHEAD, self.pool.threads + 1)
        for plan, child, work in self.pool.map(self._raise, self._plans(budget), ahead):
            self.spent, self.promised = self.spent + work, self.promised - plan.work
            if child.cost < math.inf:
                self._admit(child)
            yield work
            if self.best.cost <= self.enough:
                return
