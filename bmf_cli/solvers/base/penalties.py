"""Choosing a row's Boolean factors when each factor has a penalty, as under `-k auto` or with direct grants."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.factorization import Report
from bmf_cli.core.matrix import Matrix, as_sparse, used_columns
from bmf_cli.core.objective import Objective
from bmf_cli.core.sparse import ITEM, SparseMatrix, entry_spans
from bmf_cli.core.threads import Pool
from bmf_cli.kernels.annealing.row_search import RowChoice, choose_factors
from bmf_cli.kernels.sparse.csr import ONE, ZERO, Csr

CHUNK_ENTRIES = 1 << 14  # some milliseconds
PERTURBING_WORK = 200_000  # for one row, beyond its first descent
NEARLY_FREE = 1e-4  # the penalty of a factor, beside the cheaper error: just enough to take no needless one
COMMON = -1.0  # the penalty of a factor of common columns: a row takes it unless a limit or a zero forbids that


def row_penalty(size_weights: Sequence[float]) -> float:
    """What it costs a row of a cover to take a factor, measured in direct grants."""
    return max(size_weights[1] / size_weights[3], NEARLY_FREE) if len(size_weights) == 4 else NEARLY_FREE


@dataclass(frozen=True)
class RowPenalties:
    """What a row pays for each factor, and for a missed one or a covered zero in each column that V uses."""

    factors: Array  # NaN for a factor of common columns
    columns: Array
    missed_one: Array
    covered_zero: Array
    are_bits: bool = False  # of a description, whose report stores them

    @staticmethod
    def of_cost(objective: Objective, v: Matrix, factor: float = NEARLY_FREE) -> "RowPenalties":
        """The penalties of an objective. `factor` is the penalty of every factor, in units of the cheaper error."""
        columns = used_columns(v)
        cells = (1, 0) if objective.from_below else objective.cell_penalties
        missed, covered = (np.full(len(columns), float(penalty)) for penalty in cells)
        return RowPenalties(np.full(v.rows, factor), columns, missed, covered)

    @staticmethod
    def of_report(stored: Report) -> "RowPenalties":
        factors, missed, covered = (
            np.array(stored[key], np.float64) for key in ("factors", "missed_one", "covered_zero")
        )
        return RowPenalties(factors, np.array(stored["columns"], np.int64), missed, covered, are_bits=True)

    @property
    def are_nearly_free(self) -> bool:
        return not self.are_bits and bool((self.factors <= NEARLY_FREE).all())

    def listed(self) -> Report:
        """The penalties as the report stores them under `prices`."""
        listed = {name: getattr(self, name).tolist() for name in ("factors", "columns", "missed_one", "covered_zero")}
        return listed | {"factors": [None if math.isnan(penalty) else penalty for penalty in listed["factors"]]}

    def on_columns(self, places: Array) -> "RowPenalties":
        """The penalties for a V that keeps only the columns at `places`, which must be in rising order."""
        is_kept = np.isin(self.columns, places)
        columns = np.searchsorted(places, self.columns[is_kept])
        return replace(
            self, columns=columns, missed_one=self.missed_one[is_kept], covered_zero=self.covered_zero[is_kept]
        )

    def for_ones_alone(self) -> "RowPenalties":
        """Penalties under which a row keeps a factor exactly if no other factor covers one of its ones."""
        factors = np.where(self.is_common, math.nan, NEARLY_FREE)
        return RowPenalties(factors, self.columns, np.ones(len(self.columns)), np.zeros(len(self.columns)))

    @property
    def is_common(self) -> Array:
        """Which factors only list common columns."""
        return np.isnan(self.factors)

    def choose(
        self,
        matrix: Matrix,
        v: SparseMatrix,
        warm_start: Matrix | None,
        from_below: bool,
        most: int,
        pool: Pool,
        stop: Stop | None,
        work: int = PERTURBING_WORK,
    ) -> SparseMatrix:
        """Return a U for these rows by local search, with at most `most` factors in a row.

        `work` bounds the search of each row. Past the deadline, rows only descend to a local optimum.
        """
        if not from_below:  # then the common columns say nothing about a row, and cover nothing for it
            v = v.keep(~self.is_common[v.entry_rows()])
        penalties = np.nan_to_num(self.factors, nan=COMMON)
        gains = np.zeros((3, v.columns))
        gains[ZERO, self.columns] = -np.maximum(self.covered_zero, 0)  # so a factor is taken only for a one
        gains[ONE, self.columns] = np.maximum(self.missed_one, 0) if from_below else self.missed_one
        bargains = np.flatnonzero(penalties < 0)
        given = Csr.of(v), Csr.of(v.transposed()), penalties, gains, bargains, from_below, most

        def choose_chunk(span: slice) -> SparseMatrix:
            rows = as_sparse(matrix.take_rows(span))
            starts = np.zeros(rows.rows + 1, np.int64)
            initial = (
                SparseMatrix.zeros(rows.rows, v.rows) if warm_start is None else as_sparse(warm_start.take_rows(span))
            )
            chosen = np.empty(len(rows.items) + len(initial.items) + rows.rows * len(bargains), ITEM)
            limit = min(work, 0) if stop is not None and stop.seconds_left() < 0 else work
            choose_factors(
                Csr.of(rows),
                Csr.of(initial),
                RowChoice(*given, *RowChoice.workspace(v.rows, v.columns)),
                limit,
                starts,
                chosen,
            )
            return SparseMatrix.from_pairs(
                np.repeat(np.arange(rows.rows), np.diff(starts)), chosen[: starts[-1]], (rows.rows, v.rows)
            )

        spans = entry_spans(matrix.row_sizes(), max(CHUNK_ENTRIES, v.rows))  # a workspace grows with the rank
        return SparseMatrix.stack(pool.each(choose_chunk, spans))
