"""A lower bound on the number of factors: ones of which no two fit in one factor need one each."""

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.control import Stop
from bmf_cli.core.sparse import ITEM
from bmf_cli.kernels.cover.fooling import VACANT, Fooling, grow_fooling_set
from bmf_cli.solvers.cover.core import Core, Ones

ODDS = 300
STEP_WORK = 20_000_000  # between two looks at the clock


class FoolingSets:
    """The core's forced ones, and the largest set found among the others. `most` is a size that none can exceed."""

    def __init__(self, core: Core, most: int, seed: int) -> None:
        self.core = core
        self._rng = np.random.default_rng(seed)
        self._ones = core.ones
        members, best = np.full((2, most), VACANT, ITEM)
        by_row, by_column = (np.zeros((lines, bits.words_for(most)), np.uint64) for lines in core.shape)
        self._set = Fooling(members, by_row, by_column, best, np.zeros(2, np.int64), np.array([seed], np.uint64))
        self._ones = core.ones.take(self._rng.permutation(len(core.ones.rows)))

    @property
    def count(self) -> int:
        """Without the forced ones."""
        return int(self._set.sizes[1])

    def advance(self, work: float, enough: int, stop: Stop) -> None:
        while work > 0 and self.count < enough and not stop:
            grow_fooling_set(self.core.allowed, *self._ones, self._set, ODDS, int(min(work, STEP_WORK)))
            work -= STEP_WORK

    def best(self) -> Ones:
        return self.core.forced.joined(self._ones.take(self._set.best[self._set.best != VACANT]))
