"""V, with the rule by which a row picks its factors: the paper's Algorithms 2, 5 and 7."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.matrix import BitMatrix
from bmf_cli.core.objective import ABSOLUTE_ROUNDING, Objective
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.argmin.best_codes import best_codes
from bmf_cli.kernels.lines import Lines
from bmf_cli.solvers.centres import distances_to, nearest_of

Groups = list[list[list[int]]]  # the factors of each block of each group


@dataclass(frozen=True)
class Basis:
    """V, and how a row may use it: it picks one group, and a code in each of that group's blocks.

    The blocks of a group share no column. Every method but bicriteria has one group of one block.
    """

    v_transposed: BitMatrix
    groups: Groups
    one_factor_each: bool = False  # kBMF's rule: the nearest factor, and only that

    @staticmethod
    def of_codes(v: Array, rank: int, one_factor_each: bool = False) -> "Basis":
        return Basis(BitMatrix.from_codes(v, rank), [[list(range(rank))]], one_factor_each)

    @staticmethod
    def of_groups(groups: list[list[Array]], rank: int) -> "Basis":
        """From the codes of rank-k blocks."""
        cells = np.hstack([bits.cells_of_codes(v, rank) for group in groups for v in group])
        blocks = iter(np.arange(cells.shape[1]).reshape(-1, rank).tolist())
        return Basis(BitMatrix.from_cells(cells), [[next(blocks) for _ in group] for group in groups])

    @property
    def rank(self) -> int:
        return self.v_transposed.columns

    @property
    def codes(self) -> Array:
        """V as one code for each column, up to rank 64."""
        return self.v_transposed.codes

    @cached_property
    def v(self) -> BitMatrix:
        return self.v_transposed.transposed()

    def encode(
        self,
        lines: Lines,
        objective: Objective,
        pool: Pool = SERIAL,
        hints: Array | None = None,
        stop: Stop | None = None,
    ) -> tuple[BitMatrix, bool]:
        """U for these lines, and whether every one of them is proved best for the whole of V."""
        if self.one_factor_each:
            nearest, distances = nearest_of(lines, lines.factors(self.codes, self.rank), pool)
            codes = np.uint64(1) << nearest.astype(np.uint64)
            return BitMatrix.from_codes(codes, self.rank), not distances.any()
        if len(self.groups) == len(self.groups[0]) == 1:
            codes, _, proved = best_codes(lines, self.codes, self.rank, objective, pool, hints, stop)
            return BitMatrix.from_codes(codes, self.rank), bool(proved.all())
        return self._encode_by_groups(lines, objective, pool, hints, stop)

    def _encode_by_groups(
        self, lines: Lines, objective: Objective, pool: Pool, hints: Array | None, stop: Stop | None
    ) -> tuple[BitMatrix, bool]:
        """The blocks of a group share no column, so what they gain adds up. The hints are for the first group."""
        uncovered = distances_to(lines, np.zeros(lines.words, np.uint64))
        best = np.full(len(lines), np.inf)
        u = np.zeros((len(lines), bits.words_for(self.rank)), np.uint64)
        for group in self.groups:
            costs = uncovered.astype(np.float64)
            words = np.zeros_like(u)
            for factors in group:
                v = self.v_transposed.take_columns(np.array(factors)).codes
                found = best_codes(lines, v, len(factors), objective, pool, hints, stop)
                costs += found.costs - uncovered
                for t, factor in enumerate(factors):
                    takes = found.codes >> np.uint64(t) & np.uint64(1)
                    words[:, factor // 64] |= takes << np.uint64(factor % 64)
            better = costs < best - ABSOLUTE_ROUNDING
            best[better] = costs[better]
            u[better] = words[better]
            hints = None
        return BitMatrix(u, self.rank), not best.any()
