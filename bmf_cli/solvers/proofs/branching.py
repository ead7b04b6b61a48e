"""The optimum itself, from dolls that take on every column. Until then, the optimum of those that they have."""

import functools
import math

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.solvers.equal_rows import leaders_of
from bmf_cli.solvers.problem import Factors, Problem, lowest_cost
from bmf_cli.solvers.proofs.argument import Argument
from bmf_cli.solvers.proofs.dolls import MAX_BRANCH_RANK, Doll, counts_wrong_cells, stage_work
from bmf_cli.solvers.weighted import WeightedMatrix

MOST_LINES = 100  # on the shorter side; a doll never gets further
MOST_COPIES = (
    1.3  # equal columns are kept apart, for the quicker kernel, if that makes no more than so many times as many
)


class Side:
    """The matrix with its rows or its columns as the columns of dolls, and the way back."""

    def __init__(self, problem: Problem, of_rows: bool) -> None:
        self.whole = problem
        self.of_rows = of_rows
        data = problem.data.transposed() if of_rows else problem.data
        merged, self._groups = data.merge_columns()
        weights = merged.column_weights
        is_kept_apart = counts_wrong_cells(problem.objective) and weights.sum() <= MOST_COPIES * len(weights)
        self._copied = np.repeat(np.arange(len(weights)), weights if is_kept_apart else 1)
        if is_kept_apart:
            merged = WeightedMatrix.of(merged.matrix.take_columns(self._copied), merged.row_weights)
        self.problem = problem.on(merged)

    def inward(self, best: Factors) -> Array:
        return (best.u if self.of_rows else best.v)[leaders_of(self._groups)[self._copied]]

    def outward(self, v: Array) -> Factors:
        """Copies may differ, so each side is solved again for the other."""
        u = self.problem.fit_u(v).u
        return self.whole.fit_u(u) if self.of_rows else self.whole.fit_v(u)


class Branching(Argument):
    """Along the shorter side, with one doll for each order of the columns."""

    name = "branching"

    @functools.cached_property
    def _side(self) -> Side:
        rows, columns = self.problem.data.shape
        return Side(self.problem, of_rows=rows < columns)

    @functools.cached_property
    def _dolls(self) -> list[tuple[Doll, Array]]:
        """Branching starts on the most mixed columns, or on the fullest. Neither is the quicker on all data."""
        data = self._side.problem.data
        zeros, ones = data.column_counts
        scores = np.minimum(zeros, ones), ones
        return [(Doll(self._side.problem), np.argsort(score * data.column_weights, kind="stable")) for score in scores]

    _reach = 0.0  # the share of the columns that a doll has solved
    _is_over = False

    def least_work(self, best: Factors) -> float:
        holds = self.problem.rank <= MAX_BRANCH_RANK and min(self.problem.data.shape) <= MOST_LINES
        return 4 * stage_work(self.problem) if holds and not self._is_over else math.inf

    def promise(self, best: Factors) -> float:
        """The last columns bring the most, so it is judged by how far it has come."""
        return max(self.bound, best.cost * self._reach)

    def advance(self, best: Factors, work: float) -> float:
        side = self._side
        v = side.inward(best)

        def advance_doll(pair: tuple[Doll, Array]) -> float:
            doll, order = pair
            spent = 0.0
            while spent < work / len(self._dolls) and not doll.is_stuck and not self.problem.stop:
                if doll.is_solved and len(doll.columns) == len(order):
                    break
                if doll.is_solved:
                    spent += doll.add(order[len(doll.columns)], v)
                if len(doll.columns) == len(order):
                    doll.adopt(best._replace(v=v))
                spent += doll.advance(work / len(self._dolls) - spent)
            return spent

        spent = sum(self.problem.pool.each(advance_doll, self._dolls))
        for doll, order in self._dolls:
            self.bound = max(self.bound, doll.bound)
            self._reach = max(self._reach, (len(doll.columns) - 1) / len(order))
            if len(doll.columns) == len(order):
                self._is_over |= doll.is_solved
                found = side.outward(doll.v[np.argsort(doll.columns)])
                self.found = lowest_cost(found, self.found or found)
        self._is_over |= all(doll.is_stuck for doll, _ in self._dolls)
        return spent
