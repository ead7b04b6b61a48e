"""The small matrix that the search walks on, and the way to it and back from all the data."""

import numpy as np

from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.coreset import Sample, Sampling
from bmf_cli.solvers.starts import perfect_factors
from bmf_cli.solvers.weighted import Factors, leaders_of


class Workspace:
    """From a sample of the rows: equal columns merged, not too many of them, and weights that are powers of two."""

    def __init__(self, whole: Problem, rows: Sample, seed: int, sampling: Sampling | None = None) -> None:
        self.whole, self.sample = whole, whole.on(rows.data)
        self.merged, self.groups = rows.data.merge_columns()
        sampling = sampling or Sampling.by_default(rows.data.matrix.rows)
        columns = sampling.columns(whole.on(self.merged), np.random.default_rng(seed))
        split, self.split_rows, split_columns = columns.data.split_weights()
        self.small, self.shape = whole.on(split), columns.data.shape
        self.rows, self.merged_columns = rows.chosen[self.split_rows], columns.chosen[split_columns]
        self.has_all_rows = rows.data is whole.data
        self.is_sample = not self.has_all_rows or columns.data is not self.merged

    def perfect_factors(self) -> Factors | None:
        found, groups = perfect_factors(self.whole.on(self.merged)), self.groups
        if found and not self.has_all_rows:
            merged, groups = self.whole.data.merge_columns()
            found = perfect_factors(self.whole.on(merged))
        return found and Factors(found.u, found.v[groups], 0.0)

    def inward(self, factors: Factors) -> Factors:
        v = factors.v[leaders_of(self.groups)[self.merged_columns]]
        return self.small.price(Factors(factors.u[self.rows], v, factors.cost))

    def outward(self, factors: Factors) -> Factors:
        """Copies of a line may differ, so each side is solved again for the other."""
        u, v = (np.zeros(count, np.uint64) for count in self.merged.shape)
        u[self.split_rows] = (self.small.fit_u(factors.v, factors.u) if len(self.rows) > len(u) else factors).u
        v[self.merged_columns] = factors.v
        found = self.sample.fit_v(u, v[self.groups])
        return found if self.has_all_rows else self.whole.fit_u(found.v)
