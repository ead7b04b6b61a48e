"""The small matrix that the search walks on, and the way to it and back from all the data."""

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.solvers.base.coreset import Sampling
from bmf_cli.solvers.base.equal_rows import leaders_of
from bmf_cli.solvers.base.problem import Factors, Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.starts.guesses import perfect_factors


def _picked(sample: WeightedMatrix, source: WeightedMatrix, lines: Array) -> Array:
    """Which lines of the source these lines of its sample are."""
    return lines if sample is source or sample.picked is None else sample.picked[lines]


class Workspace:
    """`whole` is all the data, and `small` what is searched.

    On the way from one to the other, the rows become their coreset, equal columns are merged, the columns become a
    coreset too if they are many, every line is split into copies whose weights are powers of two, and the matrix is
    turned if that makes the rows its longer side.
    """

    def __init__(
        self, whole: Problem, coreset: WeightedMatrix, seed: int, column_sampling: Sampling | None = None
    ) -> None:
        self.whole = whole
        self._coreset = coreset
        self._merged, self._groups = coreset.merge_columns()
        column_sampling = column_sampling or Sampling.by_default(coreset.matrix.rows)
        sampled = column_sampling.columns(whole.on(self._merged), np.random.default_rng(seed))
        split, self._split_rows, split_columns = sampled.split_weights()
        self._split = whole.on(split)
        self._is_turned = split.matrix.columns > split.matrix.rows
        self.small = whole.on(split.transposed()) if self._is_turned else self._split
        self.shape = sampled.shape  # before the split
        self._whole_rows = _picked(coreset, whole.data, self._split_rows)
        self._merged_columns = _picked(sampled, self._merged, split_columns)
        self.has_all_rows = coreset is whole.data
        self.is_sample = not self.has_all_rows or sampled is not self._merged

    def perfect_factors(self) -> Factors | None:
        """Of all the data, which is looked at only if the coreset has them."""
        found = perfect_factors(self.whole.on(self._merged))
        groups = self._groups
        if found and not self.has_all_rows:
            merged, groups = self.whole.data.merge_columns()
            found = perfect_factors(self.whole.on(merged))
        return Factors(found.u, found.v[groups], 0.0) if found else None

    def _turned(self, factors: Factors) -> Factors:
        return Factors(factors.v, factors.u, factors.cost) if self._is_turned else factors

    def inward(self, factors: Factors) -> Factors:
        v = factors.v[leaders_of(self._groups)[self._merged_columns]]
        return self._turned(self._split.price(Factors(factors.u[self._whole_rows], v, factors.cost)))

    def outward(self, factors: Factors) -> Factors:
        """Copies of a line may differ, so each side is solved again for the other."""
        factors = self._turned(factors)
        u, v, _ = self.whole.on(self._merged).no_factors()
        has_copies = len(self._split_rows) > len(u)
        u[self._split_rows] = self._split.fit_u(factors.v, factors.u).u if has_copies else factors.u
        v[self._merged_columns] = factors.v
        found = self.whole.on(self._coreset).fit_v(u, v[self._groups])
        return found if self.has_all_rows else self.whole.fit_u(found.v)
