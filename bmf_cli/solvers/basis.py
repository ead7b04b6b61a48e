"""V, with the rule by which a row picks its factors: the paper's Algorithms 2, 5 and 7."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.control import SERIAL, Pool, Stop
from bmf_cli.kernels.argmin import best_codes
from bmf_cli.kernels.lines import Lines
from bmf_cli.matrix import BitMatrix
from bmf_cli.objective import Objective
from bmf_cli.solvers.centres import distances_to, nearest_of

Groups = list[list[list[int]]]  # the factors of each block of each group


class Encoding(NamedTuple):
    u: BitMatrix
    exact: bool  # every line is proved best for the whole of V


@dataclass(frozen=True)
class Basis:
    """A line picks one group, and a code in each of its blocks. The blocks of a group share no column."""

    v_transposed: BitMatrix
    groups: Groups
    one_factor_each: bool = False  # kBMF's rule: the nearest factor, and only that

    @staticmethod
    def of_codes(v: Array, rank: int, one_factor_each: bool = False) -> "Basis":
        return Basis(BitMatrix(v.reshape(-1, 1), rank), [[list(range(rank))]], one_factor_each)

    @staticmethod
    def of_groups(groups: list[list[Array]], rank: int) -> "Basis":
        """From the codes of rank-k blocks."""
        cells = np.hstack([bits.unpack(v[:, None], rank) for group in groups for v in group])
        firsts = iter(range(0, cells.shape[1], rank))
        layout = [[list(range(first := next(firsts), first + rank)) for _ in group] for group in groups]
        return Basis(BitMatrix.from_cells(cells), layout)

    @property
    def rank(self) -> int:
        return self.v_transposed.columns

    @property
    def codes(self) -> Array:
        """V as one code for each column, up to rank 64."""
        return self.v_transposed.ones[:, 0]

    def encode(
        self,
        lines: Lines,
        objective: Objective,
        pool: Pool = SERIAL,
        hints: Array | None = None,
        stop: Stop | None = None,
    ) -> Encoding:
        if self.one_factor_each:
            nearest, distances = nearest_of(lines, lines.factors(self.codes, self.rank), pool)
            codes = np.uint64(1) << nearest.astype(np.uint64)
            return Encoding(BitMatrix(codes[:, None], self.rank), not distances.any())
        if len(self.groups) == len(self.groups[0]) == 1:
            codes, _, proved = best_codes(lines, self.codes, self.rank, objective, pool, hints, stop)
            return Encoding(BitMatrix(codes[:, None], self.rank), bool(proved.all()))
        return self._encode_by_groups(lines, objective, pool, hints, stop)

    def _encode_by_groups(
        self, lines: Lines, objective: Objective, pool: Pool, hints: Array | None, stop: Stop | None
    ) -> Encoding:
        """The hints are for the first group."""
        uncovered = distances_to(lines, np.zeros(lines.words, np.uint64))
        best, u = np.full(len(lines), np.inf), np.zeros((len(lines), bits.words_for(self.rank)), np.uint64)
        for group in self.groups:
            costs, words = uncovered.astype(np.float64), np.zeros_like(u)
            for factors in group:
                v = self.v_transposed.take_columns(np.array(factors)).ones[:, 0]
                found = best_codes(lines, v, len(factors), objective, pool, hints, stop)
                costs += found.costs - uncovered
                for t, factor in enumerate(factors):
                    words[:, factor // 64] |= (found.codes >> np.uint64(t) & np.uint64(1)) << np.uint64(factor % 64)
            better, hints = costs < best - 1e-9, None
            best[better], u[better] = costs[better], words[better]
        return Encoding(BitMatrix(u, self.rank), not best.any())
