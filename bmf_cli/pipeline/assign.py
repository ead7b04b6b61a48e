"""The assign step for a stream: the best U for each block of rows, and totals that add up across blocks."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block, placed
from bmf_cli.core.control import Stop, Watch
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import Matrix, packed
from bmf_cli.core.objective import Objective
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.argmin.forms import line_work
from bmf_cli.pipeline.bitmask_counts import BitmaskCounts
from bmf_cli.pipeline.cell_counts import CellCounts
from bmf_cli.solvers.base.basis import Candidate
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.noise.description import Description
from bmf_cli.solvers.proofs.neighbours import neighbour_bound, wrong_weights

MERGING_WORK = 400  # for one row; above it, finding equal rows first pays


@dataclass(frozen=True)
class Totals:
    """The cell counts of U and V, whether every row is proved best, and what a further pass would need."""

    cell_counts: CellCounts
    rows_exact: bool
    alternatives: tuple[CellCounts, ...] = ()
    bitmask_counts: BitmaskCounts | None = None
    bound: float = 0.0  # on the cost of these rows under any factors
    row_bits: Array | float = 0.0  # under the noise model and without factors, if a description is wanted

    def __add__(self, other: "Totals") -> "Totals":
        alternatives = tuple(mine + theirs for mine, theirs in zip(self.alternatives, other.alternatives, strict=True))
        counts = None
        if self.bitmask_counts is not None and other.bitmask_counts is not None:
            counts = self.bitmask_counts.joined(other.bitmask_counts)
        rows_exact = self.rows_exact and other.rows_exact
        return Totals(
            self.cell_counts + other.cell_counts,
            rows_exact,
            alternatives,
            counts,
            self.bound + other.bound,
            self.row_bits + other.row_bits,
        )


@dataclass(frozen=True)
class Assigner:
    """A V to assign rows to, and what else to count on the way. It can be sent to a worker."""

    candidate: Candidate
    objective: Objective
    alternatives: tuple[Candidate, ...] = ()  # whose costs are counted too
    counts_bitmasks: bool = False
    proof: tuple[int, int] | None = None  # the rank for which the neighbour bound is wanted, and the size of its sets
    description: Description | None = None  # if the bits of the rows are wanted
    is_hasty: bool = False  # rows get quick bitmasks where the best ones would take far longer

    def take_rows(self, chosen: slice) -> "Assigner":
        """The same assigner with the warm starts of only these rows."""
        alternatives = tuple(alternative.take_rows(chosen) for alternative in self.alternatives)
        return replace(self, candidate=self.candidate.take_rows(chosen), alternatives=alternatives)

    def _encode(self, candidate: Candidate, data: WeightedMatrix, pool: Pool) -> tuple[Matrix, bool]:
        basis, warm_start = candidate
        is_quick = data.is_sparse or line_work(data.rows, min(basis.rank, WORD_RANK), self.objective) < MERGING_WORK
        stop = Stop(is_hasty=True) if self.is_hasty else None
        if (is_quick and basis.penalties is None) or warm_start is not None:
            return basis.assign(data, self.objective, pool, warm_start, stop)
        distinct, groups = data.merge_rows()
        u, rows_exact = basis.assign(distinct, self.objective, pool, None, stop)
        return u.take_rows(groups), rows_exact

    def _bound(self, data: WeightedMatrix, u: Matrix, pool: Pool) -> float:
        if self.proof is None or data.is_sparse:
            return 0.0
        rank, size = self.proof
        basis = self.candidate.basis
        handicaps = np.zeros(u.rows, np.int64)
        if basis.rank <= WORD_RANK:
            handicaps = wrong_weights(data.rows, packed(u).bitmasks, basis.bitmasks, basis.rank, self.objective)
        return neighbour_bound(Problem(data, rank, self.objective, pool), data.rows, data.row_weights, handicaps, size)

    def assign(self, block: Block, pool: Pool = SERIAL) -> tuple[Block, Totals]:
        matrix = block.matrix
        data = WeightedMatrix.of(matrix)
        u, rows_exact = self._encode(self.candidate, data, pool)
        alternatives = tuple(
            CellCounts.of(matrix, self._encode(alternative, data, pool)[0], alternative.basis.v, self.objective, pool)
            for alternative in self.alternatives
        )
        counts = BitmaskCounts.of(matrix, u) if self.counts_bitmasks else None
        cell_counts = CellCounts.of(matrix, u, self.candidate.basis.v, self.objective, pool)
        bits = (
            self.description.row_bits(matrix, u, self.candidate.basis.v, self.objective, pool)
            if self.description
            else 0.0
        )
        totals = Totals(cell_counts, rows_exact, alternatives, counts, self._bound(data, u, pool), bits)
        return Block(u, block.labels, share=block.share), totals

    def _assigned(self, blocks: Iterable[Block], pool: Pool, stop: Stop) -> Iterator[tuple[Block, Totals]]:
        """Assign each block.

        The threads take a block each, or share the only one. After a stop, rows get quick bitmasks.
        """
        blocks = iter(blocks)
        first = list(itertools.islice(blocks, 2))
        if len(first) == 1:
            return iter([self.assign(first[0], pool)])

        def assign(pair: tuple[slice, Block]) -> tuple[Block, Totals]:
            return replace(self.take_rows(pair[0]), is_hasty=self.is_hasty or bool(stop)).assign(pair[1])

        return pool.map(assign, placed(itertools.chain(first, blocks)))

    def assign_all(
        self, blocks: Iterable[Block], pool: Pool, emit: Callable[[Block], None], watch: Watch
    ) -> Totals | None:
        """Emits the rows of U in order. None if there are no blocks."""
        totals = None
        for u, more in self._assigned(blocks, pool, watch.stop):
            emit(u)
            totals = more if totals is None else totals + more
            watch.advance(u.share, u.matrix.rows)
        return totals
