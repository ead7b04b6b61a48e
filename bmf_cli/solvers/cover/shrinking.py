"""Fewer factors for any product and coverage: shed one, and rebuild the rest until enough is covered again."""

import numpy as np

from bmf_cli.solvers.base.factor_lists import FactorLists, ListSteps
from bmf_cli.solvers.neighbourhoods.rebuilding import Rebuilding
from bmf_cli.solvers.starts.growth import extended


def greedy_cover(steps: ListSteps, spare: float, most: int, seed: int) -> FactorLists | None:
    """The first greedy factors that miss no more than `spare` ones, if at most `most` do."""
    empty = FactorLists.empty(0, steps.problem.data.shape)
    grown = extended(steps, empty, most, np.random.default_rng(seed), spare)[0].in_use()
    priced = steps.price(grown)
    return priced if priced.cost <= spare else None


class Shrinking:
    """`best` misses no more than `spare` ones. The objective must be from below."""

    def __init__(self, steps: ListSteps, start: FactorLists, spare: float, seed: int) -> None:
        self.steps = steps
        self.best = start
        self._spare = spare
        self._seed = seed
        self._attempt: Rebuilding | None = None

    def _next_attempt(self) -> Rebuilding:
        """Without as many of the least useful factors as seem to be spare, and one at least."""
        steps = self.steps
        fitted = steps.fit_rows(self.best)
        affordable = np.count_nonzero(np.cumsum(np.sort(fitted.worth)) <= self._spare - fitted.cost)
        rank = max(fitted.rank - max(int(affordable), 1), 1)
        if affordable > 1 and (fewer := steps.shed(fitted, rank)).cost <= self._spare:
            return Rebuilding(steps, fewer, self._seed)
        return Rebuilding(steps, steps.shed(fitted, fitted.rank - 1), self._seed)

    def advance(self, work: float, enough: int) -> None:
        """Until the work is spent, or `enough` factors are left."""
        while work > 0 and self.best.rank > max(enough, 1) and not self.steps.problem.stop:
            if self._attempt is None:
                self._attempt = self._next_attempt()
                work -= self._attempt.round_work
            attempt = self._attempt
            before = attempt.spent
            if attempt.best.cost > self._spare and work > 0:
                attempt.run(before + work, self._spare)
            work -= attempt.spent - before
            if attempt.best.cost <= self._spare:
                self.best = self.steps.price(attempt.best.in_use())
                self._attempt = None
