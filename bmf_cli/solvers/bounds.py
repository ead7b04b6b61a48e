"""Proving how low the cost can go, with whatever work is granted."""

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.kernels.tally import count_values
from bmf_cli.solvers.alternation import Problem, lowest_cost
from bmf_cli.solvers.exact import STAGE_WORK, Doll
from bmf_cli.solvers.spectral import spectral_bound, spectral_work
from bmf_cli.solvers.weighted import Factors, leaders_of

CHEAP_SHARE = 0.04  # of a method's work, for a bound that nobody asked for
BLOCKS_SHARE = 0.2  # of the work, for the columns that the dolls have not reached


def _orders(problem: Problem) -> list[Array]:
    """Orders of branching. No one of them is the quickest on all data."""
    data = problem.data
    zeros, ones = count_values(data.matrix, np.zeros(data.matrix.rows, np.int64), 1, data.row_weights)[:, 0]
    return [np.argsort(-score * data.column_weights, kind="stable") for score in (np.minimum(zeros, ones), ones)]


class Prover:
    """`problem` must hold all the data. The work runs along its shorter side."""

    def __init__(self, problem: Problem) -> None:
        self.original = problem
        self.bound, self.spent, self.exhausted = 0.0, 0.0, False
        self._spectral_work = spectral_work(problem)
        self._dolls: list[Doll] = []
        self._groups, self._swapped = np.zeros(0, np.int64), False

    def _blocks(self, doll: Doll, v: Array, work: float) -> float:
        """The optima of disjoint sets of columns add up."""
        bound, rest, spent = doll.bound, doll.unsolved, 0.0
        width = max(len(doll.v) * 0.8, doll.problem.rank + 1)
        while len(rest) > doll.problem.rank and spent < work and not doll.problem.stop:
            block = Doll(doll.problem, rest)
            spent += block.advance(max((work - spent) * min(width / len(rest), 1), STAGE_WORK * 2 * width), v)
            if len(block.v) == 0:
                break
            bound, rest = bound + block.bound, block.unsolved
        return bound

    def _prepare(self) -> None:
        merged, self._groups = self.original.data.merge_columns()
        self._swapped = merged.matrix.rows < merged.matrix.columns
        problem = self.original.on(merged.transposed() if self._swapped else merged)
        self._dolls = [Doll(problem, order) for order in _orders(problem)]

    def _branch(self, best: Factors, work: float) -> Factors:
        if not self._dolls:
            self._prepare()
        codes, work = best.u if self._swapped else best.v[leaders_of(self._groups)], work / len(self._dolls)

        def advance(doll: Doll) -> float:
            doll.advance(work * (1 - BLOCKS_SHARE), codes)
            return self._blocks(doll, codes, work * BLOCKS_SHARE)

        self.bound = max(self.bound, *self.original.pool.map(advance, self._dolls))
        self.exhausted = any(len(doll.unsolved) == 0 for doll in self._dolls)
        self.exhausted |= all(doll.stuck for doll in self._dolls)
        for found in (doll.whole_v() for doll in self._dolls):
            if found is not None:
                fitted = self.original.fit_v(found) if self._swapped else self.original.fit_u(found[self._groups])
                best = lowest_cost(best, fitted)
        return best

    def advance(self, best: Factors, allowance: float) -> Factors:
        """Work until `allowance` has been spent in all. Returns `best`, or better factors met on the way."""
        if self._spectral_work <= allowance:
            self.bound = max(self.bound, spectral_bound(self.original) or 0)
            self.spent, self._spectral_work = self.spent + self._spectral_work, np.inf
        work, (rows, columns) = allowance - self.spent, self.original.data.shape
        if self.exhausted or self.original.stop or work < 2 * STAGE_WORK + rows * columns + 300 * max(rows, columns):
            return best
        self.spent = allowance
        return self._branch(best, work)
