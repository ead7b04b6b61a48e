"""A steady-state population of factorizations, kept diverse by crowding and restarted when it converges.

A child starts from two members, from one, or from nothing, and is improved by local search. Children are planned a
fixed number ahead of the results, so the outcome does not depend on the threads.
"""

import functools
import itertools
import math
import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from bmf_cli.core.objective import is_lower
from bmf_cli.solvers.base.problem import Problem

SIZE = 4
FRESH = 0.05  # the share of children that have no parents
CROSSED = 0.3  # of the others, the share that have two
STALE = 100  # children without a gain, after which the population has converged
GROWTH = 1 / 100  # a local search's length, as a share of the work since the population was founded


class HasCost(Protocol):
    @property
    def cost(self) -> float: ...


Member = TypeVar("Member", bound=HasCost)


class Breeder(Protocol[Member]):
    """What a population needs of a local search."""

    ahead: int  # children under way at once, and so the most threads that a repeatable search can use

    def make_child(self, number: int, parents: list[Member], work: float, enough: float) -> tuple[Member | None, float]:
        """Return a child of two parents, of one or of none, and the work that it took. This runs on any thread.

        `number` seeds it, and it may stop early at the cost `enough`. The child is None if the run was stopped first.
        """

    def is_near(self, child: Member, member: Member) -> bool:
        """Whether two members of different cost are so alike that they compete for one place."""


class Population(Generic[Member]):
    """The members, best first, and the best one so far. Its counters tell the caller when to stop."""

    def __init__(
        self, problem: Problem, breeder: Breeder[Member], seed: int, starts: Sequence[Member], fallback: Member
    ) -> None:
        """Each start is the parent of one of the first children. `fallback` is the result if nothing beats it."""
        self.problem = problem
        self.best = min([fallback, *starts], key=lambda member: member.cost)
        self.enough = 0.0  # a cost at which to stop
        self.spent = 0.0
        self.spent_at_gain = 0.0
        self.since_best = 0  # children
        self.agreeing = 0  # founders that have reached the best cost, each on its own
        self._seed = seed
        self._starts = list(starts)
        self._breeder = breeder
        self._members: list[Member] = []
        self._under_way: deque[tuple[float, bool]] = deque()  # each child's work, and whether it is a founder
        self._spent_at_founding = 0.0
        self._outdated = 0  # children under way whose parents have been dismissed
        self._since_gain = 0  # children since the members' best was beaten

    def _parents(self, number: int, rng: np.random.Generator) -> list[Member]:
        if number < len(self._starts):
            return [self._starts[number]]
        if not self._members or rng.random() < FRESH:
            return []
        count = 2 if rng.random() < CROSSED else 1
        return [self._members[place] for place in rng.permutation(len(self._members))[:count]]

    def _planned(self, budget: float, first_work: float) -> Iterator[Callable[[], tuple[Member | None, float]]]:
        """Yield a task for each child. Local searches grow with the work done, so that a good answer comes early."""
        rng = np.random.default_rng(self._seed)
        for number in itertools.count():
            planned = self.spent + sum(work for work, _ in self._under_way)
            if self.problem.stop or (number > 0 and planned >= budget):
                return
            work = max(first_work, GROWTH * (planned - self._spent_at_founding))
            parents = self._parents(number, rng)
            self._under_way.append((work, number < len(self._starts) or not parents))
            yield functools.partial(self._breeder.make_child, number, parents, work, self.enough)

    def _admit(self, child: Member) -> None:
        """Crowding: a child replaces the members that are near it, if it is no worse than they are."""
        is_gain = not self._members or is_lower(child.cost, self._members[0].cost)
        self._since_gain = 0 if is_gain else self._since_gain + 1
        if len(self._members) < SIZE or child.cost <= self._members[-1].cost:
            near: list[Member] = []
            others: list[Member] = []
            for member in self._members:
                is_near = member.cost == child.cost or self._breeder.is_near(child, member)
                (near if is_near else others).append(member)
            if all(child.cost <= member.cost for member in near):
                self._members = sorted([child, *others], key=lambda member: member.cost)[:SIZE]

    def _record(self, child: Member, is_founder: bool) -> None:
        self.since_best += 1
        if is_lower(child.cost, self.best.cost):
            self.best = child
            self.spent_at_gain = self.spent
            self.since_best = self.agreeing = 0
        self.agreeing += is_founder and not is_lower(self.best.cost, child.cost)

    def _renew(self) -> None:
        """Restart a population that has converged.

        If an earlier population was better, first let this one breed with its best member.
        """
        if is_lower(self.best.cost, self._members[0].cost):
            self._admit(self.best)
            return
        self._members = []
        self._spent_at_founding = self.spent
        self._outdated = len(self._under_way)
        self._since_gain = 0

    def evolve(self, budget: float, first_work: float) -> Iterator[float]:
        """Make children until `budget` is spent, and yield the work of each.

        The first local searches of each population get `first_work`.

        Without a finite budget the run does not repeat anyway, so it plans only as far ahead as its threads need.
        """
        pool = self.problem.pool
        ahead = self._breeder.ahead if budget < math.inf else pool.threads + 1
        for child, work in pool.map(operator.call, self._planned(budget, first_work), ahead):
            self.spent += work
            _, is_founder = self._under_way.popleft()
            is_outdated = self._outdated > 0
            self._outdated -= is_outdated
            if child is not None:
                self._record(child, is_founder)
                if not is_outdated:
                    self._admit(child)
            if self._since_gain > STALE:
                self._renew()
            yield work
            if self.best.cost <= self.enough:
                return
