"""The problem that a solver gets, and alternating minimization on it.

An exact step finds the best U for a given V, or the best V for a given U. This module does that for dense factors of
rank 64 or less. `sparse_factors.py` does it for all others.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bmf_cli.core.attributes import Attributes
from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop, Watch
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.objective import Objective, is_lower
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.argmin.best_bitmasks import SECONDS_PER_WORK, best_bitmasks
from bmf_cli.kernels.argmin.forms import Assignment, line_work
from bmf_cli.kernels.lines import Lines
from bmf_cli.solvers.base.weighted import WeightedMatrix

STEP_WORK = 60_000  # to set an exact step up, however small
SPARSE_STEP_WORK = 40  # for each one, in an exact step on sparse data
MOST_ROUNDS = 100


class Factors(NamedTuple):
    """U as one bitmask for each row, V as one bitmask for each column, and their cost."""

    u: Array
    v: Array
    cost: float


def lowest_cost(*candidates: Factors) -> Factors:
    return min(candidates, key=lambda factors: factors.cost)


@dataclass(frozen=True)
class Problem:
    """The matrix, the rank and the objective, with the threads and the stop signal that a solver may use."""

    data: WeightedMatrix
    rank: int  # 0 if it is to be found
    objective: Objective
    pool: Pool = SERIAL
    stop: Stop = field(default_factory=Stop)
    watch: Watch = field(default_factory=Watch)
    is_complete: bool = True  # the data stands for every row of the input, so a bound on it is a bound on A
    is_quick: bool = False  # local moves stand in for the exact steps
    attributes: Attributes | None = None  # of the input's rows, which are then neither merged nor sampled

    @property
    def has_a_factor_for_each_line(self) -> bool:
        """Whether every row, or every column, can have a factor of its own. Then the cost is 0 without a search."""
        return self.rank >= min(self.data.shape)

    def on(self, data: WeightedMatrix) -> "Problem":
        """The same problem on other data."""
        return replace(self, data=data)

    def serial(self) -> "Problem":
        """The same problem on one thread, for work that already runs in the pool."""
        return replace(self, pool=SERIAL)

    def unwatched(self) -> "Problem":
        """The same problem without reports of progress, for a phase whose costs would mislead the user."""
        return replace(self, watch=Watch())

    @contextmanager
    def within(self, seconds: float) -> Iterator["Problem"]:
        """The same problem for a phase that must end in so many seconds."""
        with self.stop.branch(seconds) as stop:
            yield replace(self, stop=stop)

    def no_factors(self) -> Factors:
        """Empty factors, whose cost is infinite until they are evaluated."""
        rows, columns = self.data.shape
        return Factors(np.zeros(rows, np.uint64), np.zeros(columns, np.uint64), math.inf)

    def assign(self, lines: Lines, other_bitmasks: Array, warm_start: Array | None = None) -> Assignment:
        return best_bitmasks(
            lines, other_bitmasks, self.rank, self.objective, self.pool, warm_start, self.stop, self.is_quick
        )

    def fit_u(self, v: Array, warm_start: Array | None = None) -> Factors:
        """The exact step on the rows. No row does worse than its bitmask in `warm_start`."""
        bitmasks, costs, _ = self.assign(self.data.rows, v, warm_start)
        return Factors(bitmasks, v, float(np.sum(costs * self.data.row_weights)))

    def fit_v(self, u: Array, warm_start: Array | None = None) -> Factors:
        """The exact step on the columns. No column does worse than its bitmask in `warm_start`."""
        bitmasks, costs, _ = self.assign(self.data.columns, u, warm_start)
        return Factors(u, bitmasks, float(np.sum(costs * self.data.column_weights)))

    def evaluate(self, factors: Factors) -> Factors:
        """Return the factors with their true cost, after quick local moves on the rows."""
        return replace(self, is_quick=True).fit_u(factors.v, factors.u)

    def alternate(
        self, factors: Factors, max_rounds: int = MOST_ROUNDS, u_is_best: bool = False
    ) -> tuple[Factors, int]:
        """Take exact steps on V and on U until a round gains nothing.

        Return the factors and the number of rounds. `u_is_best` says that U is already optimal for V.
        """
        for done in range(max_rounds):
            if self.stop or factors.cost == 0:
                return factors, done
            refitted = self.fit_v(factors.u, factors.v)
            if u_is_best and np.array_equal(refitted.v, factors.v):
                return factors, done + 1
            before = factors.cost
            factors = self.fit_u(refitted.v, refitted.u)
            u_is_best = True
            if not is_lower(factors.cost, before):
                return factors, done + 1
        return factors, max_rounds

    def step_work(self, lines: Lines) -> float:
        return len(lines) * line_work(lines, self.rank, self.objective) + STEP_WORK

    def step_seconds(self) -> float:
        """An estimate of the time of one exact step on the rows."""
        is_sparse = self.data.is_sparse or self.rank > WORD_RANK
        work = SPARSE_STEP_WORK * self.data.matrix.count_ones() if is_sparse else self.step_work(self.data.rows)
        return SECONDS_PER_WORK * work / self.pool.threads

    def work_in_time(self) -> float:
        """An estimate of the work that all threads can do until the deadline."""
        return self.stop.seconds_left() * self.pool.threads / SECONDS_PER_WORK

    def round_work(self) -> float:
        return self.step_work(self.data.rows) + self.step_work(self.data.columns)
