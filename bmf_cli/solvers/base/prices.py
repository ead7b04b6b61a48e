"""The prices at which rows take the factors of a shortest description."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.factorization import Report
from bmf_cli.core.matrix import Matrix, entry_spans, listed, used_columns
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.kernels.priced.choosing import Tariff, choose_factors
from bmf_cli.kernels.sparse.lists import ONE, ZERO, Lists
from bmf_cli.solvers.base.description import ColumnCounts

DIGITS = 3  # after the point; a run uses the very prices that it stores
CHUNK_ENTRIES = 1 << 14  # some milliseconds
KICKING_WORK = 20_000  # for one row, beyond its first descent
EVERY_ROW = -1.0  # the price of a factor that all rows get, which covers nothing for them


@dataclass(frozen=True)
class RowPrices:
    """In bits: what a row pays for each factor; and in the columns that V uses, for a missed one and a covered zero."""

    factors: Array  # NaN for one that every row gets
    columns: Array
    missed_one: Array
    covered_zero: Array

    @staticmethod
    def of(counts: ColumnCounts, rows: int, heights: Array, v: Matrix) -> "RowPrices":
        """What one more line or cell would add to the bits."""
        columns = used_columns(v)
        zeros, ones = counts.covered.sum(axis=1) + 1
        outside = counts.outside[:, columns] + 1
        outside = outside / outside.sum(axis=0)
        return RowPrices(
            np.where(heights < rows, np.log2(np.maximum(rows - heights, 1) / (heights + 1)), math.nan).round(DIGITS),
            columns,
            np.log2(ones / (zeros + ones) / outside[1]).round(DIGITS),
            np.log2(outside[0] * (zeros + ones) / zeros).round(DIGITS),
        )

    @staticmethod
    def of_report(stored: Report) -> "RowPrices":
        floats = (np.array(stored[key], np.float64) for key in ("factors", "missed_one", "covered_zero"))
        factors, *cells = floats
        return RowPrices(factors, np.array(stored["columns"], np.int64), *cells)

    def listed(self) -> Report:
        listed = {name: values.tolist() for name, values in vars(self).items()}
        return listed | {"factors": [None if math.isnan(price) else price for price in listed["factors"]]}

    def given_to_all(self, is_given: Array) -> "RowPrices":
        return replace(self, factors=np.where(is_given, math.nan, self.factors))

    def counted(self, v: SparseMatrix) -> SparseMatrix:
        """Without the columns of the factors that every row gets."""
        return v.keep(~np.isnan(self.factors)[v.entry_rows()])

    def choose(self, matrix: Matrix, v: SparseMatrix, from_below: bool, pool: Pool, stop: Stop | None) -> SparseMatrix:
        """U for these rows. Past the deadline, they just descend."""
        v = self.counted(v)
        prices = np.nan_to_num(self.factors, nan=EVERY_ROW)
        gains = np.zeros((3, v.columns))
        gains[ZERO, self.columns] = -np.maximum(self.covered_zero, 0)  # so a factor is taken only for a one
        gains[ONE, self.columns] = self.missed_one
        bargains = np.flatnonzero(prices < 0)
        given = Lists.of(v), Lists.of(v.transposed()), prices, gains, bargains, from_below

        def choose_chunk(span: slice) -> SparseMatrix:
            rows = listed(matrix.take_rows(span))
            starts = np.zeros(rows.rows + 1, np.int64)
            chosen = np.empty(len(rows.items) + rows.rows * len(bargains), ITEM)
            limit = 0 if stop is not None and stop.seconds_left() < 0 else KICKING_WORK
            choose_factors(Lists.of(rows), Tariff(*given, *Tariff.room(v.rows, v.columns)), limit, starts, chosen)
            return SparseMatrix.from_pairs(
                np.repeat(np.arange(rows.rows), np.diff(starts)), chosen[: starts[-1]], (rows.rows, v.rows)
            )

        return SparseMatrix.stack(pool.each(choose_chunk, entry_spans(matrix.row_sizes(), CHUNK_ENTRIES)))
