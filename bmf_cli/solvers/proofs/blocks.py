"""A lower bound from exact blocks: the optima of disjoint sets of columns add up.

Any factors of the matrix are factors of each block too, so on each they cost at least its optimum. A doll solves as
many columns as it can, and fresh dolls cut what it has not reached into further blocks. Once the first doll has
every column, its bound is the optimum.
"""

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.solvers.equal_rows import leaders_of
from bmf_cli.solvers.problem import Factors, Problem, lowest_cost
from bmf_cli.solvers.proofs.dolls import STAGE_WORK, Doll
from bmf_cli.solvers.weighted import WeightedMatrix

REST_SHARE = 0.2  # of the work, for the columns that the first doll has not reached
REST_WIDTH = 0.8  # of the first doll's: what a block of those columns is expected to reach
LEAST_STAGES = 2  # a block gets at least the work to set so many up, for each of its columns
LINE_WORK = 300  # to merge and sort the lines, before any branching


def _orders(data: WeightedMatrix) -> list[Array]:
    """Orders of branching: the most mixed columns first, or the fullest. Neither is the quicker on all data."""
    zeros, ones = data.column_counts
    return [np.argsort(-score * data.column_weights, kind="stable") for score in (np.minimum(zeros, ones), ones)]


def _bound_on_rest(doll: Doll, v: Array, work: float) -> float:
    """Of the columns that a doll has not reached."""
    problem = doll.problem
    width = max(len(doll.v) * REST_WIDTH, problem.rank + 1)
    rest = doll.unsolved
    bound = 0.0
    spent = 0.0
    while len(rest) > problem.rank and spent < work and not problem.stop:  # k columns cost nothing
        block = Doll(problem, rest)
        fair_share = (work - spent) * min(width / len(rest), 1)
        spent += block.advance(max(fair_share, STAGE_WORK * LEAST_STAGES * width), v)
        if len(block.v) == 0:
            break
        bound += block.bound
        rest = block.unsolved
    return bound


def least_block_work(problem: Problem) -> float:
    """Below this, the work would go on setting up."""
    rows, columns = problem.data.shape
    return LEAST_STAGES * STAGE_WORK + rows * columns + LINE_WORK * max(rows, columns)


class Blocks:
    """One doll for each order of branching. They run along the shorter side, with equal columns merged."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.bound = 0.0
        merged, self._groups = problem.data.merge_columns()
        self._along_rows = merged.matrix.rows < merged.matrix.columns
        data = merged.transposed() if self._along_rows else merged
        self._dolls = [Doll(problem.on(data), order) for order in _orders(data)]

    @property
    def exhausted(self) -> bool:
        """Whether more work can prove no more."""
        return any(len(doll.unsolved) == 0 for doll in self._dolls) or all(doll.stuck for doll in self._dolls)

    def advance(self, best: Factors, work: float) -> Factors:
        """Raise the bound. Returns `best`, or better factors met on the way."""
        codes = best.u if self._along_rows else best.v[leaders_of(self._groups)]
        each = work / len(self._dolls)

        def advance_doll(doll: Doll) -> float:
            doll.advance(each * (1 - REST_SHARE), codes)
            return doll.bound + _bound_on_rest(doll, codes, each * REST_SHARE)

        self.bound = max(self.bound, *self.problem.pool.map(advance_doll, self._dolls))
        for doll in self._dolls:
            found = doll.whole_v()
            if found is not None:
                fitted = self.problem.fit_v(found) if self._along_rows else self.problem.fit_u(found[self._groups])
                best = lowest_cost(best, fitted)
        return best
