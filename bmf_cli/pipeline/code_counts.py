"""All that the exact step on the columns needs to know of rows that only pass by."""

from typing import NamedTuple

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import Matrix, packed
from bmf_cli.core.objective import Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.kernels.counting import column_counts_by_group
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix

MAX_COUNTS = 1 << 22  # codes in use times columns


class CodeCounts(NamedTuple):
    """counts[a, c, j] is the number of rows with code codes[c] that have the value a in column j."""

    codes: Array
    counts: Array

    @staticmethod
    def of(matrix: Matrix, u: Matrix) -> "CodeCounts | None":
        """None if they would be too many."""
        if u.columns > WORD_RANK:
            return None
        codes, groups = np.unique(packed(u).codes, return_inverse=True)
        if len(codes) * matrix.columns > MAX_COUNTS:
            return None
        if isinstance(matrix, BitMatrix):
            return CodeCounts(codes, column_counts_by_group(matrix, groups, len(codes), np.ones(matrix.rows, np.int64)))
        counts = np.zeros((2, len(codes), matrix.columns), np.int64)
        np.add.at(counts, ((~matrix.gap_flags()).view(np.uint8), groups[matrix.entry_rows()], matrix.items), 1)
        counts[0] = np.bincount(groups)[:, None] - counts.sum(axis=0)  # it held the gaps
        return CodeCounts(codes, counts)

    @property
    def columns(self) -> int:
        return self.counts.shape[2]

    def joined(self, other: "CodeCounts") -> "CodeCounts | None":
        codes = np.union1d(self.codes, other.codes)
        if len(codes) * self.columns > MAX_COUNTS:
            return None
        counts = np.zeros((2, len(codes), self.columns), np.int64)
        for part in (self, other):
            counts[:, np.searchsorted(codes, part.codes)] += part.counts
        return CodeCounts(codes, counts)

    def best_v(self, basis: Basis, objective: Objective, pool: Pool) -> Array:
        """Each binary digit of the counts becomes a row of that weight, known only where the digit is set."""
        planes = []
        weights = []
        for digit in range(int(self.counts.max()).bit_length()):
            for value in (0, 1):
                known = bits.pack((self.counts[value] >> digit & 1).astype(np.uint8))
                planes.append(BitMatrix(known * np.uint64(value), self.columns, known))
                weights.append(np.full(len(known), 1 << digit))
        data = WeightedMatrix.of(BitMatrix.stack(planes), np.concatenate(weights))
        return Problem(data, basis.rank, objective, pool).fit_v(np.tile(self.codes, len(planes)), basis.codes).v
