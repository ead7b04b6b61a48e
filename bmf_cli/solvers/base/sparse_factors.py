"""Factors of any rank as sparse (CSR) matrices, and alternating minimization on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.objective import is_lower
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.sparse.argmin import KEEP_START
from bmf_cli.kernels.sparse.best_factors import best_factors, index_of
from bmf_cli.solvers.base.equal_rows import group_equal_rows
from bmf_cli.solvers.base.problem import Factors, Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix

SEARCH_BRANCHING = 3000  # for one line, in the steps of a search: the assign step will try harder
# Surplus factors go in stages, so that the rest can stand in for them. A large matrix gets fewer stages.
MOST_STAGES = 10
FEWEST_STAGES = 2
STAGED_ONES = 2_000_000  # over all stages


class SparseFactors(NamedTuple):
    """The rows and the columns of each factor.

    After a step, `factor_gains` says how much the cost would rise without each factor. `line_costs` has the cost of
    each row, or of each column if the step was on the columns.
    """

    rows: SparseMatrix
    columns: SparseMatrix
    cost: float = math.inf
    factor_gains: Array = np.zeros(0)
    line_costs: Array = np.zeros(0)

    @staticmethod
    def empty(count: int, shape: tuple[int, int]) -> "SparseFactors":
        return SparseFactors(SparseMatrix.zeros(count, shape[0]), SparseMatrix.zeros(count, shape[1]))

    @staticmethod
    def of_sparse(rows: Sequence[Array], columns: Sequence[Array], shape: tuple[int, int]) -> "SparseFactors":
        """Make factors from an array of rows and an array of columns for each. Every array must be in rising order."""
        return SparseFactors(SparseMatrix.from_lists(rows, shape[0]), SparseMatrix.from_lists(columns, shape[1]))

    @staticmethod
    def of_bitmasks(factors: Factors, rank: int) -> "SparseFactors":
        rows, columns = (
            as_sparse(BitMatrix.from_bitmasks(bitmasks, rank)).transposed() for bitmasks in (factors.u, factors.v)
        )
        return SparseFactors(rows, columns, factors.cost)

    @property
    def rank(self) -> int:
        return self.rows.rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.columns, self.columns.columns

    def sizes(self, data: WeightedMatrix) -> tuple[Array, Array]:
        """The weight of each factor's rows, and of its columns."""
        return self.rows.weighted_lengths(data.row_weights), self.columns.weighted_lengths(data.column_weights)

    def transposed(self) -> "SparseFactors":
        return self._replace(rows=self.columns, columns=self.rows)

    def take(self, chosen: Array) -> "SparseFactors":
        return SparseFactors(self.rows.take_rows(chosen), self.columns.take_rows(chosen))

    def joined(self, other: "SparseFactors") -> "SparseFactors":
        return SparseFactors(
            SparseMatrix.stack([self.rows, other.rows]), SparseMatrix.stack([self.columns, other.columns])
        )

    def filled_to(self, rank: int) -> "SparseFactors":
        """The same factors, followed by empty ones up to `rank`."""
        return self.joined(SparseFactors.empty(rank - self.rank, self.shape))._replace(cost=self.cost)

    def in_use(self) -> "SparseFactors":
        """The factors that have both a row and a column."""
        return self.take(np.flatnonzero(self.rows.lengths() * self.columns.lengths()))

    def united(self) -> "SparseFactors":
        """Merge the factors that have the same columns."""
        if self.rank == 0:
            return self
        leaders, groups = group_equal_rows(self.columns)
        rows = SparseMatrix.from_pairs(groups[self.rows.entry_rows()], self.rows.items, (len(leaders), self.shape[0]))
        return SparseFactors(rows, self.columns.take_rows(leaders))

    def key(self, factor: int) -> tuple[bytes, bytes]:
        """A value that is equal for equal factors."""
        return self.rows.row(factor).tobytes(), self.columns.row(factor).tobytes()


def largest(values: Array, count: int) -> Array:
    """The places of the largest values, largest first. A tie goes to the earlier."""
    least = np.partition(values, -count)[-count] if len(values) > count else -np.inf
    places = np.flatnonzero(values >= least)
    return places[np.argsort(-values[places], kind="stable")[:count]]


def cheapest(*candidates: SparseFactors) -> SparseFactors:
    return min(candidates, key=lambda factors: factors.cost)


@dataclass(frozen=True)
class SparseSteps:
    """The exact steps on sparse factors. `Problem` has the same for dense ones."""

    problem: Problem

    @cached_property
    def sides(self) -> tuple[WeightedMatrix, WeightedMatrix]:
        """The data by rows, and by columns."""
        return self.problem.data, self.problem.data.transposed()

    def _fit(self, data: WeightedMatrix, factors: SparseFactors, work_limit: int) -> SparseFactors:
        problem = self.problem
        index = index_of(factors.columns, data.column_weights, problem.objective)
        warm_start = factors.rows.transposed()
        found = best_factors(data.matrix, data.row_weights, index, problem.pool, warm_start, problem.stop, work_limit)
        cost = float(found.costs @ data.row_weights)
        return SparseFactors(found.u.transposed(), factors.columns, cost, found.factor_gains, found.costs)

    def fit_rows(self, factors: SparseFactors, work_limit: int = SEARCH_BRANCHING) -> SparseFactors:
        return self._fit(self.problem.data, factors, work_limit)

    def fit_columns(self, factors: SparseFactors) -> SparseFactors:
        return self._fit(self.sides[1], factors.transposed(), SEARCH_BRANCHING).transposed()

    def evaluate(self, factors: SparseFactors) -> SparseFactors:
        """Return the factors with their true cost and gains."""
        return self.fit_rows(factors, KEEP_START)

    def cost_of_rows(self, factors: SparseFactors, rows: Array) -> float:
        """The cost of the factors on only these rows."""
        part = SparseFactors(factors.rows.take_columns(rows), factors.columns)
        part = part.take(np.flatnonzero(part.rows.lengths()))
        return SparseSteps(self.problem.serial().on(self.problem.data.take_rows(rows))).evaluate(part).cost

    def alternate(self, factors: SparseFactors, rounds: int, least_gain: float = 0.0) -> SparseFactors:
        """Fit the rows, and then alternate for up to `rounds`.

        It ends once a round gains no more than the share `least_gain` of the cost.
        """
        factors = self.fit_rows(factors)
        for _ in range(rounds):
            if self.problem.stop or factors.cost == 0:
                break
            before = factors.cost
            factors = self.fit_rows(self.fit_columns(factors))
            if not is_lower(factors.cost, before * (1 - least_gain)):
                break
        return factors

    @cached_property
    def stages(self) -> int:
        return min(max(STAGED_ONES // (self.problem.data.matrix.count_ones() + 1), FEWEST_STAGES), MOST_STAGES)

    def prune(self, factors: SparseFactors, rank: int) -> SparseFactors:
        """Drop the least useful factors until `rank` are left.

        It goes in stages and refits between them, and the last stages drop the fewest.
        """
        factors = self.fit_rows(factors)
        surplus = factors.rank - rank
        for stage in reversed(range(self.stages)):
            kept = rank if self.problem.stop else rank + int(surplus * (stage / self.stages) ** 2)
            if kept < factors.rank:
                fewer = factors.take(np.sort(largest(factors.factor_gains, kept)))
                factors = self.fit_rows(fewer if self.problem.stop else self.fit_columns(fewer))
        return factors
