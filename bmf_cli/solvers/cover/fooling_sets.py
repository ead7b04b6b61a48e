"""A lower bound on the number of factors by a fooling set: ones of which no two fit in one factor."""

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.control import Stop
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.kernels.cover.fooling import VACANT, Fooling, grow_fooling_set
from bmf_cli.solvers.starts.cover_core import Core, Ones

# A step down is taken once in so many times. Too many of them melt the set, and too few leave it stuck, so each
# stretch of work draws its own.
ODDS = (300, 1000, 3000, 10_000, 30_000)
OFFERS = 3  # of each column, to a greedy set
STEP_WORK = 20_000_000  # between two looks at the clock


class FoolingSetSearch:
    """A local search for a large fooling set among the core's ones. `most` is a size that no set can exceed."""

    def __init__(self, core: Core, most: int, seed: int) -> None:
        self.core = core
        self._rng = np.random.default_rng(seed)
        members, best = np.full((2, most), VACANT, ITEM)
        by_row, by_column = (np.zeros((lines, bits.words_for(most)), np.uint64) for lines in core.shape)
        self._set = Fooling(members, by_row, by_column, best, np.zeros(2, np.int64), np.array([seed], np.uint64))
        self._ones = core.ones.take(self._rng.permutation(len(core.ones.rows)))

    @property
    def count(self) -> int:
        """The size of the best set, without the core's forced ones."""
        return int(self._set.sizes[1])

    def advance(self, work: float, enough: int, stop: Stop) -> None:
        while work > 0 and self.count < enough and not stop:
            grow_fooling_set(
                self.core.allowed, *self._ones, self._set, self._rng.choice(ODDS), int(min(work, STEP_WORK))
            )
            work -= STEP_WORK

    def best_of_core(self) -> Ones:
        return self._ones.take(self._set.best[self._set.best != VACANT])

    def best(self) -> Ones:
        """The best set, with the core's forced ones."""
        return self.core.forced.joined(self.best_of_core())


def greedy_fooling_set(matrix: SparseMatrix, stop: Stop) -> Ones:
    """Return a greedy fooling set of a matrix that is too large to pack.

    It visits the columns with the fewest ones first, and tries their ones in the shortest rows.
    """
    by_column = matrix.transposed()
    row_lengths = matrix.lengths()
    row_of = np.full(matrix.columns, VACANT)  # for the columns of the set
    is_crossing = np.zeros(matrix.rows + 1, np.bool_)  # the last stands for VACANT
    is_one = ~by_column.missing_flags()
    for column in np.argsort(by_column.lengths(), kind="stable").tolist():
        if stop:
            break
        crossing = by_column.row(column)
        ones = crossing[is_one[by_column.starts[column] : by_column.starts[column + 1]]]
        is_crossing[crossing] = True
        for row in ones[np.argsort(row_lengths[ones], kind="stable")[:OFFERS]].tolist():
            if not is_crossing[row_of[matrix.row(row)]].any():
                row_of[column] = row
                break
        is_crossing[crossing] = False
    columns = np.flatnonzero(row_of != VACANT)
    return Ones(row_of[columns], columns)
