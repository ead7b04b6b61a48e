"""The assign step: the exact U for a block of rows, its tally, and the counts from which V can be solved again."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.control import SERIAL, Pool
from bmf_cli.kernels.argmin import line_work
from bmf_cli.kernels.lines import Lines
from bmf_cli.kernels.tally import count_values
from bmf_cli.matrix import BitMatrix, Block
from bmf_cli.objective import Objective
from bmf_cli.pipeline.tally import Tally
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.basis import Basis, Encoding
from bmf_cli.solvers.weighted import WeightedMatrix, group_equal_rows

MERGING_WORK = 400  # for one row; above it, finding equal rows first pays
MAX_COUNTS = 1 << 22  # codes in use times columns


class CodeCounts(NamedTuple):
    """counts[a, c, j] is the number of rows with code codes[c] that have the value a in column j."""

    codes: Array
    counts: Array

    @staticmethod
    def of(matrix: BitMatrix, u: Array) -> "CodeCounts | None":
        codes, groups = np.unique(u, return_inverse=True)
        if len(codes) * matrix.columns > MAX_COUNTS:
            return None
        return CodeCounts(codes, count_values(matrix, groups, len(codes), np.ones(matrix.rows, np.int64)))

    def joined(self, other: "CodeCounts") -> "CodeCounts | None":
        codes = np.union1d(self.codes, other.codes)
        if len(codes) * self.counts.shape[2] > MAX_COUNTS:
            return None
        counts = np.zeros((2, len(codes), self.counts.shape[2]), np.int64)
        for part in (self, other):
            counts[:, np.searchsorted(codes, part.codes)] += part.counts
        return CodeCounts(codes, counts)

    def best_v(self, basis: Basis, objective: Objective, pool: Pool) -> Array:
        """Each binary digit of the counts becomes a row of that weight, known only where the digit is set."""
        planes, weights, codes = [], [], []
        for digit in range(int(self.counts.max()).bit_length()):
            for value in (0, 1):
                known = bits.pack((self.counts[value] >> digit & 1).astype(np.uint8))
                planes.append(BitMatrix(known * np.uint64(value), self.counts.shape[2], known))
                weights.append(np.full(len(known), 1 << digit))
                codes.append(self.codes)
        data = WeightedMatrix.of(BitMatrix.stack(planes), np.concatenate(weights))
        return Problem(data, basis.rank, objective, pool).fit_v(np.concatenate(codes), basis.codes).v


@dataclass(frozen=True)
class Totals:
    """What adds up across blocks."""

    tally: Tally
    rows_exact: bool
    rivals: tuple[Tally, ...] = ()
    code_counts: CodeCounts | None = None

    def __add__(self, other: "Totals") -> "Totals":
        rivals = tuple(mine + theirs for mine, theirs in zip(self.rivals, other.rivals, strict=True))
        counts = self.code_counts and other.code_counts and self.code_counts.joined(other.code_counts)
        return Totals(self.tally + other.tally, self.rows_exact and other.rows_exact, rivals, counts)


@dataclass(frozen=True)
class Assigner:
    basis: Basis
    objective: Objective
    rivals: tuple[Basis, ...] = ()  # to be priced on the way
    counts_codes: bool = False

    def _encode(self, basis: Basis, matrix: BitMatrix, pool: Pool) -> Encoding:
        lines = Lines.of_rows(matrix)
        if line_work(lines, min(basis.rank, 64), self.objective) < MERGING_WORK:
            return basis.encode(lines, self.objective, pool)
        leaders, groups = group_equal_rows(matrix)
        u, exact = basis.encode(Lines.of_rows(matrix.take_rows(leaders)), self.objective, pool)
        return Encoding(u.take_rows(groups), exact)

    def assign(self, block: Block, pool: Pool = SERIAL) -> tuple[Block, Totals]:
        matrix, bases = block.matrix, (self.basis, *self.rivals)
        encodings = [self._encode(basis, matrix, pool) for basis in bases]
        tally, *rivals = (
            Tally.of(matrix, u, basis.v_transposed.transposed(), pool)
            for basis, (u, _) in zip(bases, encodings, strict=True)
        )
        u, exact = encodings[0]
        counts = CodeCounts.of(matrix, u.ones[:, 0]) if self.counts_codes else None
        return Block(u, block.labels, share=block.share), Totals(tally, exact, tuple(rivals), counts)
