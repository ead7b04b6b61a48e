"""The exact steps on a weighted matrix: the best U for a V, the best V for a U, and both in turn."""

from dataclasses import dataclass, field, replace

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.control import SERIAL, Pool, Stop
from bmf_cli.kernels.argmin import Assignment, best_codes, line_work
from bmf_cli.kernels.lines import Lines
from bmf_cli.objective import Objective
from bmf_cli.solvers.weighted import Factors, WeightedMatrix


def is_lower(cost: float, other: float) -> bool:
    """Whether `cost` is below `other` by more than the rounding of float sums."""
    return cost < other * (1 - 1e-12) - 1e-9


def lowest_cost(*candidates: Factors) -> Factors:
    return min(candidates, key=lambda factors: factors.cost)


@dataclass(frozen=True)
class Problem:
    """What to factor, and the means to do it with."""

    data: WeightedMatrix
    rank: int
    objective: Objective
    pool: Pool = SERIAL
    stop: Stop = field(default_factory=Stop)
    is_quick: bool = False  # local moves stand in for the exact steps

    def on(self, data: WeightedMatrix) -> "Problem":
        return replace(self, data=data)

    def serial(self) -> "Problem":
        """For a task that already has a thread of the pool."""
        return replace(self, pool=SERIAL)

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

    def alternate(self, factors: Factors, max_rounds: int = 100, u_is_best: bool = False) -> tuple[Factors, int]:
        """Exact steps until a round gains nothing. Also returns the number of rounds."""
        for done in range(max_rounds):
            if self.stop or factors.cost == 0:
                return factors, done
            refitted = self.fit_v(factors.u, factors.v)
            if (done or u_is_best) and np.array_equal(refitted.v, factors.v):
                return factors, done + 1
            before, factors = factors.cost, self.fit_u(refitted.v, refitted.u)
            if not is_lower(factors.cost, before):
                return factors, done + 1
        return factors, max_rounds

    def step_work(self, lines: Lines) -> float:
        return len(lines) * line_work(lines, self.rank, self.objective) + 60_000

    def step_seconds(self) -> float:
        """A guess at the time of one exact step on the rows."""
        return 2e-9 * self.step_work(self.data.rows) / self.pool.threads

    def round_work(self) -> float:
        return self.step_work(self.data.rows) + self.step_work(self.data.columns)
