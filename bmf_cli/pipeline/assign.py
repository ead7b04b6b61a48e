"""The assign step for rows that pass by: the exact U of each block, and the totals that add up across blocks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bmf_cli.core.control import Watch
from bmf_cli.core.limits import MAX_RANK
from bmf_cli.core.matrix import BitMatrix, Block
from bmf_cli.core.objective import Objective
from bmf_cli.core.threads import Pool
from bmf_cli.kernels.argmin.forms import line_work
from bmf_cli.kernels.lines import Lines
from bmf_cli.pipeline.code_counts import CodeCounts
from bmf_cli.pipeline.tally import Tally
from bmf_cli.solvers.basis import Basis
from bmf_cli.solvers.equal_rows import group_equal_rows

MERGING_WORK = 400  # for one row; above it, finding equal rows first pays


@dataclass(frozen=True)
class Totals:
    """The tally of U and V, whether every row is proved best, and what a further pass would need."""

    tally: Tally
    rows_exact: bool
    rivals: tuple[Tally, ...] = ()
    code_counts: CodeCounts | None = None

    def __add__(self, other: "Totals") -> "Totals":
        rivals = tuple(mine + theirs for mine, theirs in zip(self.rivals, other.rivals, strict=True))
        counts = None
        if self.code_counts is not None and other.code_counts is not None:
            counts = self.code_counts.joined(other.code_counts)
        return Totals(self.tally + other.tally, self.rows_exact and other.rows_exact, rivals, counts)


@dataclass(frozen=True)
class Assigner:
    """A V to assign rows to, and what else to find out on the way. It can be sent to a worker."""

    basis: Basis
    objective: Objective
    rivals: tuple[Basis, ...] = ()  # to be priced
    counts_codes: bool = False

    def _encode(self, basis: Basis, matrix: BitMatrix) -> tuple[BitMatrix, bool]:
        lines = Lines.of_rows(matrix)
        if line_work(lines, min(basis.rank, MAX_RANK), self.objective) < MERGING_WORK:
            return basis.encode(lines, self.objective)
        leaders, groups = group_equal_rows(matrix)
        u, rows_exact = basis.encode(Lines.of_rows(matrix.take_rows(leaders)), self.objective)
        return u.take_rows(groups), rows_exact

    def assign(self, block: Block) -> tuple[Block, Totals]:
        matrix = block.matrix
        u, rows_exact = self._encode(self.basis, matrix)
        rivals = tuple(Tally.of(matrix, self._encode(rival, matrix)[0], rival.v) for rival in self.rivals)
        counts = CodeCounts.of(matrix, u.codes) if self.counts_codes else None
        totals = Totals(Tally.of(matrix, u, self.basis.v), rows_exact, rivals, counts)
        return Block(u, block.labels, share=block.share), totals

    def assign_all(
        self, blocks: Iterable[Block], pool: Pool, emit: Callable[[Block], None], watch: Watch
    ) -> Totals | None:
        """Emits the rows of U in order. None if there are no blocks."""
        totals = None
        for u, more in pool.map(self.assign, blocks):
            emit(u)
            totals = more if totals is None else totals + more
            watch.advance(u.share, u.matrix.rows)
        return totals
