"""Lowering the cost by one neighbourhood after another, with steps on all the factors between them.

Neighbourhoods are planned a fixed number ahead of their results, so the outcome does not depend on the threads.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator

import numpy as np

from bmf_cli.core.matrix import listed
from bmf_cli.core.objective import is_lower
from bmf_cli.kernels.sparse.lists import Lists
from bmf_cli.solvers.neighbourhoods.factor_lists import FactorLists, ListSteps
from bmf_cli.solvers.neighbourhoods.growth import COLUMNS, ROWS, Residual, extended
from bmf_cli.solvers.neighbourhoods.neighbourhood import Change, Snapshot, rebuild
from bmf_cli.solvers.problem import LIST_STEP_WORK

AHEAD = 16
ROUND_RATIO = 3  # neighbourhoods get so many times the work of the steps on all factors
EXCHANGED = 0.1  # at most this share of the factors is grown anew in such a step, and the least useful are shed
PRICING_WORK = 400_000


class Rebuilding:
    """The best factors so far, and the counts by which a budget judges the progress. The data must be sparse."""

    def __init__(self, steps: ListSteps, start: FactorLists, seed: int) -> None:
        self.steps = steps
        self.best = start
        self.spent = 0.0
        self.idle = 0  # neighbourhoods since the last gain
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._rows = Lists.of(listed(steps.problem.data.matrix))
        self._step_work = LIST_STEP_WORK * len(self._rows.items) + PRICING_WORK
        self._next_round = 0.0
        self._look_again()

    def _look_again(self) -> None:
        residual = Residual(self.steps, self.best)
        self._missed = residual.missed(ROWS), residual.missed(COLUMNS)

    def _planned(self) -> Iterator[Callable[[], tuple[Change | None, float]]]:
        problem = self.steps.problem
        for number in itertools.count():
            if problem.stop:
                return
            snapshot = Snapshot(self.best, self._rows, self._missed)
            yield functools.partial(rebuild, problem, snapshot, 1.0, [self._seed, number])

    def _try(self, change: Change) -> None:
        """It is priced with the true loss beside the factors as they are now, and kept unless that is worse."""
        best = self.best
        places = change.places.tolist()
        if any(best.key(place) != change.old.key(number) for number, place in enumerate(places)):
            return
        changed = FactorLists(
            best.rows.with_rows({place: change.new.rows.row(number) for number, place in enumerate(places)}),
            best.columns.with_rows({place: change.new.columns.row(number) for number, place in enumerate(places)}),
        )
        rows = np.union1d(change.old.rows.items, change.new.rows.items)
        if len(rows) == 0:
            return
        rise = self.steps.cost_of_rows(changed, rows) - self.steps.cost_of_rows(best, rows)
        self.spent += PRICING_WORK + 2 * self._step_work * len(rows) / best.shape[ROWS]
        if rise <= 0:
            worth = best.worth.copy()
            worth[places] = worth[places].mean()
            self.best = changed._replace(cost=best.cost + rise, worth=worth)

    def _round(self) -> None:
        steps = self.steps
        rank = self.best.rank
        self.best = steps.alternate(self.best, 1)
        count = 1 + int(EXCHANGED * rank * self._rng.random())
        grown, work = extended(steps, self.best, count, self._rng)
        exchanged = steps.shed(grown, rank)
        if is_lower(exchanged.cost, self.best.cost):
            self.best = exchanged
        self._look_again()
        work += self._step_work * (6 + 3 * math.log(count, 4 / 3))
        self.spent += work
        self._next_round = self.spent + ROUND_RATIO * work

    def improve(self, is_repeatable: bool) -> Iterator[None]:
        """Yields after each neighbourhood, for as long as it is asked to."""
        pool = self.steps.problem.pool
        for change, work in pool.map(operator.call, self._planned(), AHEAD if is_repeatable else 2 * pool.threads):
            before = self.best.cost
            self.spent += work
            if change is not None:
                self._try(change)
            if self.spent >= self._next_round and not self.steps.problem.stop:
                self._round()
            self.idle = 0 if is_lower(self.best.cost, before) else self.idle + 1
            yield
