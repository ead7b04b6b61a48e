"""What a solver is given, and the exact steps on it: the best U for a V, the best V for a U, and both in turn."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop, Watch
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.objective import Objective, is_lower
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.argmin.best_codes import SECONDS_PER_WORK, best_codes
from bmf_cli.kernels.argmin.forms import Assignment, line_work
from bmf_cli.kernels.lines import Lines
from bmf_cli.solvers.base.weighted import WeightedMatrix

STEP_WORK = 60_000  # to set an exact step up, however small
LIST_STEP_WORK = 40  # for each one, in an exact step on lists
MOST_ROUNDS = 100


class Factors(NamedTuple):
    """U as one code for each row, V as one code for each column, and their cost."""

    u: Array
    v: Array
    cost: float


def lowest_cost(*candidates: Factors) -> Factors:
    return min(candidates, key=lambda factors: factors.cost)


@dataclass(frozen=True)
class Problem:
    """What to factor, and the means to do it with."""

    data: WeightedMatrix
    rank: int  # 0 if it is to be found
    objective: Objective
    pool: Pool = SERIAL
    stop: Stop = field(default_factory=Stop)
    watch: Watch = field(default_factory=Watch)
    is_complete: bool = True  # the data stands for every row of the input, so a bound on it is a bound on A
    is_quick: bool = False  # local moves stand in for the exact steps

    @property
    def has_a_factor_for_each_line(self) -> bool:
        """Of the shorter side. Such factors cost nothing, and take no search."""
        return self.rank >= min(self.data.shape)

    def on(self, data: WeightedMatrix) -> "Problem":
        return replace(self, data=data)

    def serial(self) -> "Problem":
        """For work that already has a thread of the pool."""
        return replace(self, pool=SERIAL)

    def unwatched(self) -> "Problem":
        """For a part of the work whose progress and costs would mislead."""
        return replace(self, watch=Watch())

    @contextmanager
    def within(self, seconds: float) -> Iterator["Problem"]:
        """The same problem for a phase that must end in so many seconds."""
        with self.stop.branch(seconds) as stop:
            yield replace(self, stop=stop)

    def no_factors(self) -> Factors:
        """Empty factors that have not been priced."""
        rows, columns = self.data.shape
        return Factors(np.zeros(rows, np.uint64), np.zeros(columns, np.uint64), math.inf)

    def assign(self, lines: Lines, other_codes: Array, hints: Array | None = None) -> Assignment:
        return best_codes(lines, other_codes, self.rank, self.objective, self.pool, hints, self.stop, self.is_quick)

    def fit_u(self, v: Array, hints: Array | None = None) -> Factors:
        codes, costs, _ = self.assign(self.data.rows, v, hints)
        return Factors(codes, v, float(np.sum(costs * self.data.row_weights)))

    def fit_v(self, u: Array, hints: Array | None = None) -> Factors:
        codes, costs, _ = self.assign(self.data.columns, u, hints)
        return Factors(u, codes, float(np.sum(costs * self.data.column_weights)))

    def price(self, factors: Factors) -> Factors:
        """The true cost, after quick moves on the rows."""
        return replace(self, is_quick=True).fit_u(factors.v, factors.u)

    def alternate(
        self, factors: Factors, max_rounds: int = MOST_ROUNDS, u_is_best: bool = False
    ) -> tuple[Factors, int]:
        """Exact steps until a round gains nothing. Also returns the number of rounds."""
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
        """A guess at the time of one exact step on the rows."""
        on_lists = self.data.is_sparse or self.rank > WORD_RANK
        work = LIST_STEP_WORK * self.data.matrix.count_ones() if on_lists else self.step_work(self.data.rows)
        return SECONDS_PER_WORK * work / self.pool.threads

    def work_in_time(self) -> float:
        """A guess at what all the threads can do until the deadline."""
        return self.stop.seconds_left() * self.pool.threads / SECONDS_PER_WORK

    def round_work(self) -> float:
        return self.step_work(self.data.rows) + self.step_work(self.data.columns)
