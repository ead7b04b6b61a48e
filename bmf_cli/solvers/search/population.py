"""A small population of factorizations that breeds better ones.

A child starts with the factors of two parents, sheds the least useful down to k, and takes a walk. Children
are planned a fixed number ahead of the results, so the outcome does not depend on the threads.
"""

import functools
import itertools
import math
import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.objective import is_lower
from bmf_cli.core.packed import BitMatrix
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.problem import Factors, Problem, lowest_cost
from bmf_cli.solvers.search.starts import first_guess
from bmf_cli.solvers.search.walker import Walker

SIZE = 3  # few members with long walks lower the cost sooner than many with short ones
AHEAD = 4  # children under way at once, and so the most threads that a repeatable search can use
FRESH = 0.1  # the share of children that have no parents
CROSSED = 0.8  # of the others, the share that have two
NEAR = 0.07  # members that differ by less compete for one place
COMPARED_LINES = 2048  # are enough to tell how far they differ
STALE = 40  # children without a gain, after which the population starts afresh
GROWTH = 1 / 8  # a walk's length, as a share of all work so far
SHORTEST = 20  # walk, in settlings of both sides
HOTTEST = 0.011  # a walk's temperature is drawn below this
EXACT_SHARE = 0.2  # of a walk's work, for exact steps before and after it
FOUNDER_ROUNDS = 2  # of exact steps, at the least, for a child without parents
CHILD_WORK = 500_000  # to set a child up


def _select(codes: Array, chosen: Array) -> Array:
    """Codes with only the chosen factors, renumbered from zero."""
    return BitMatrix.from_codes(codes, WORD_RANK).take_columns(chosen).codes


def _distance(first: Factors, second: Factors, rank: int) -> float:
    """The share of the cells in factors that the most alike factor of the other lacks."""
    shared = np.ones((2 * rank, 2 * rank))  # the cells that two factors share: shared rows times shared columns
    for sides in ((first.u, second.u), (first.v, second.v)):
        cells = np.hstack([bits.cells_of_codes(codes[:COMPARED_LINES], rank) for codes in sides]).astype(np.float32)
        shared *= cells.T @ cells
    area = np.diag(shared)
    common = shared[:rank, rank:]
    alike = common / np.maximum(area[:rank, None] + area[None, rank:] - common, 1)
    return 1 - (alike.max(axis=0).sum() + alike.max(axis=1).sum()) / max(np.count_nonzero(area), 1)


class Population:
    """The members, best first; the best factors ever met; and the counts by which a budget judges the progress."""

    def __init__(self, problem: Problem, seed: int, starts: Sequence[Factors]) -> None:
        self.problem = problem.serial()
        self.best = lowest_cost(problem.no_factors(), *starts)
        self.enough = 0.0  # a cost at which to stop
        self.spent = 0.0
        self.spent_at_gain = 0.0
        self.since_best = 0  # children
        self._pool = problem.pool
        self._seed = seed
        self._starts = list(starts)
        self._walker = Walker(problem)
        self._round_work = problem.round_work()
        self._members: list[Factors] = []
        self._promised: deque[float] = deque()  # the work of each child that is under way
        self._founders = 0
        self._since_gain = 0  # children since the members' best was beaten

    def _cross(self, mother: Factors, father: Factors, rng: np.random.Generator) -> Factors:
        """The mother's factors, and one side of some of the father's, which no line uses yet."""
        rank = self.problem.rank
        given = rng.permutation(rank)[: min(int(rng.integers(1, rank + 1)), WORD_RANK // 2)]
        kept = rng.permutation(rank)[: WORD_RANK - len(given)]
        child = Factors(_select(mother.u, kept), _select(mother.v, kept), mother.cost)
        if len(kept) < rank:
            child = self.problem.price(child)
        above_kept = np.uint64(len(kept))
        if rng.random() < 1 / 2:
            return child._replace(v=child.v | (_select(father.v, given) << above_kept))
        return child._replace(u=child.u | (_select(father.u, given) << above_kept))

    def _found(self, number: int, work: float, rounds: int, rng: np.random.Generator) -> tuple[Factors, int]:
        """The start of a child without parents, and the rounds of exact steps that it took."""
        if number < len(self._starts):
            return self._starts[number], 0
        kind = number - len(self._starts)
        if self._round_work > work:
            # Where exact steps are dear, local moves fit the first guess, and the walk does the rest.
            return first_guess(replace(self.problem, is_quick=True), kind, rng), 0
        return self.problem.alternate(first_guess(self.problem, kind, rng), max(rounds, FOUNDER_ROUNDS))

    def _raise(self, number: int, work: float, enough: float, parents: list[Factors]) -> tuple[Factors | None, float]:
        """A child, unless the search was stopped first, and the work that it took. This runs on any thread."""
        if self.problem.stop:
            return None, 0
        rng = np.random.default_rng([self._seed, number])
        rounds = int(EXACT_SHARE * work / self._round_work)
        rounds_before = 0
        if not parents:
            start, rounds_before = self._found(number, work, rounds, rng)
        elif rng.random() < CROSSED:
            start = self._cross(parents[0], parents[1], rng)
        else:
            start = parents[0]
        child, walked = self._walker.walk(start, work, HOTTEST * rng.random(), enough, int(rng.integers(HUGE)))
        if child.cost == math.inf:
            return None, CHILD_WORK + walked + rounds_before * self._round_work
        child, rounds_after = self.problem.alternate(child, rounds)
        return child, CHILD_WORK + walked + (rounds_before + rounds_after) * self._round_work

    def _planned(self, budget: float) -> Iterator[Callable[[], tuple[Factors | None, float]]]:
        """Children to raise. Walks grow with the work done, so that a good answer comes early."""
        rng = np.random.default_rng(self._seed)
        shortest = max(SHORTEST * self._walker.settling_work, 2 * CHILD_WORK)
        for number in itertools.count():
            planned = self.spent + sum(self._promised)
            if self.problem.stop or (number > 0 and planned >= budget):
                return
            work = min(max(shortest, GROWTH * planned), GROWTH * budget)
            self._promised.append(work)
            if self._founders < SIZE or len(self._members) < 2 or rng.random() < FRESH:
                self._founders += 1
                parents = []
            else:
                parents = [self._members[i] for i in rng.choice(len(self._members), 2, replace=False)]
            yield functools.partial(self._raise, number, work, self.enough, parents)

    def _is_near(self, child: Factors, member: Factors) -> bool:
        return member.cost == child.cost or _distance(child, member, self.problem.rank) < NEAR

    def _admit(self, child: Factors) -> None:
        """A child that is no worse than the members near it takes their place, so that the members stay unlike."""
        is_gain = not self._members or is_lower(child.cost, self._members[0].cost)
        self._since_gain = 0 if is_gain else self._since_gain + 1
        self.since_best += 1
        if is_lower(child.cost, self.best.cost):
            self.best = child
            self.spent_at_gain = self.spent
            self.since_best = 0
        if len(self._members) < SIZE or child.cost <= self._members[-1].cost:
            near: list[Factors] = []
            others: list[Factors] = []
            for member in self._members:
                (near if self._is_near(child, member) else others).append(member)
            if all(child.cost <= member.cost for member in near):
                self._members = sorted([child, *others], key=lambda member: member.cost)[:SIZE]
        if self._since_gain > STALE:
            self._members = []
            self._founders = 0
            self._since_gain = 0

    def evolve(self, budget: float) -> Iterator[float]:
        """Yields the work of each child. Without a budget the run does not repeat, so it can use all threads."""
        ahead = AHEAD if budget < math.inf else max(AHEAD, self._pool.threads + 1)
        for child, work in self._pool.map(operator.call, self._planned(budget), ahead):
            self.spent += work
            self._promised.popleft()
            if child is not None:
                self._admit(child)
            yield work
            if self.best.cost <= self.enough:
                return
