"""Iterated greedy, as Culberson (1992) used it for graph colouring.

The ones are taken factor by factor in a new order, and each goes into the first factor that it fits. That never adds a
factor, and now and then one is left empty.
"""

import math

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.sparse import distinct
from bmf_cli.solvers.base.sparse_factors import SparseFactors
from bmf_cli.solvers.starts.cover_core import Core, Ones

ONE_WORK = 12
MOST_FIT_BITS = 1 << 28  # factors times lines: a factor for each line of the longer side may be too many to try
PASS_WORK = 30_000
LINE_WORK = 0.15  # for each line and factor


class Regrouping:
    """A cover of the core: `ones`, with the factor of each, and their `count`."""

    def __init__(self, core: Core, seed: int) -> None:
        self.core = core
        self._rng = np.random.default_rng(seed)
        self.count = max(core.shape)
        counts = [len(distinct(lines)) for lines in core.ones]
        for lines, count in zip(core.ones, counts, strict=True):
            if count == min(counts) or count * sum(core.shape) <= MOST_FIT_BITS:
                self.offer(lines)

    def _regroup(self, ones: Ones, groups: Array, most: int) -> tuple[Ones, Array, int]:
        ones = ones.take(np.argsort(groups.astype(np.min_scalar_type(groups.max(initial=0))), kind="stable"))
        factors, _, _ = self.core.grouped(ones, most)
        return ones, factors, int(factors.max(initial=-1)) + 1

    def offer(self, groups: Array) -> None:
        """Take up another cover, given as a group for each of the core's ones, unless it has more factors."""
        ones, factors, count = self._regroup(self.core.ones, groups, len(distinct(groups)))
        if count <= self.count:
            self.ones, self.factors, self.count = ones, factors, count

    def offer_around(self, fooling_set: Ones) -> None:
        """Build a cover around a fooling set of the core, each of whose members needs a factor of its own.

        The ones that fit with the fewest members go first, as in DSatur colouring (Brélaz, 1979). If the set is nearly
        as large as the smallest cover, those ones have hardly a choice, and they settle what each factor is.
        """
        core, ones = self.core, self.core.ones
        by_row = BitMatrix(core.allowed.by_column[fooling_set.columns], core.shape[0]).transposed().ones
        by_column = BitMatrix(core.allowed.by_row[fooling_set.rows], core.shape[1]).transposed().ones
        choices = np.empty(len(ones.rows), np.int64)
        for span in bits.row_spans(len(choices), len(fooling_set.rows)):
            choices[span] = np.bitwise_count(by_row[ones.rows[span]] & by_column[ones.columns[span]]).sum(axis=1)
        order = np.argsort(np.where(choices > 0, choices, len(fooling_set.rows) + 1), kind="stable")
        if found := core.first_fit(fooling_set.joined(ones.take(order)), self.count):
            self.offer(found[0][len(fooling_set.rows) :][np.argsort(order)])

    def _new_places(self) -> Array:
        """Return a new order of the factors: reversed, largest first, or random."""
        kind = self._rng.random()
        if kind < 0.5:
            return np.arange(self.count)[::-1]
        if kind < 0.65:
            return np.argsort(np.argsort(-np.bincount(self.factors), kind="stable"))
        return self._rng.permutation(self.count)

    def advance(self, work: float, enough: int, stop: Stop) -> None:
        each = PASS_WORK + ONE_WORK * len(self.factors) + LINE_WORK * self.count * sum(self.core.shape)
        for _ in range(math.ceil(work / each)):
            if self.count <= enough or stop:
                return
            self.ones, self.factors, self.count = self._regroup(self.ones, self._new_places()[self.factors], self.count)

    def cover(self) -> SparseFactors:
        return self.core.cover_of_all(self.ones.take(np.argsort(self.factors, kind="stable")), self.count)
