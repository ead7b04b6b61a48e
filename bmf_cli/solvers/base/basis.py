"""V, with the rule by which a row picks its factors: the paper's Algorithms 2, 5 and 7."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import Matrix, listed, packed, smaller, spread_columns, stack, used_columns
from bmf_cli.core.objective import ABSOLUTE_ROUNDING, BOOLEAN, GF2, Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.argmin.best_codes import best_codes
from bmf_cli.kernels.argmin.needless import drop_needless
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.priced.choosing import ONLY_DROP
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.kernels.sparse.best_lists import best_lists, offer_of
from bmf_cli.solvers.base.centres import distances_to, nearest_of
from bmf_cli.solvers.base.elimination import Echelon, eliminate
from bmf_cli.solvers.base.equal_rows import as_marks, group_equal_rows, leaders_of
from bmf_cli.solvers.base.prices import RowPrices
from bmf_cli.solvers.base.weighted import WeightedMatrix

Groups = list[list[list[int]]]  # the factors of each block of each group
NARROW_CELLS = 1 << 26  # of a sparse matrix that are packed at once


@dataclass(frozen=True)
class Basis:
    """V, and how a row may use it: it picks one group, and a code in each of that group's blocks.

    The blocks of a group share no column. Every method but bicriteria has one group of one block.
    """

    v_transposed: Matrix
    groups: Groups
    one_factor_each: bool = False  # kBMF's rule: the nearest factor, and only that
    prices: RowPrices | None = None  # or it takes those that pay at these
    most_factors: int = HUGE  # for one row

    @staticmethod
    def of_codes(v: Array, rank: int, one_factor_each: bool = False) -> "Basis":
        return Basis(BitMatrix.from_codes(v, rank), [[list(range(rank))]], one_factor_each)

    @staticmethod
    def of(v: Matrix, rank: int) -> "Basis":
        """From the rows of a V of any rank. Empty factors make up the number."""
        filled = SparseMatrix.stack([listed(v), SparseMatrix.zeros(rank - v.rows, v.columns)])
        return Basis(smaller(filled.transposed()), [[list(range(rank))]])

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
        return packed(self.v_transposed).codes

    @property
    def is_plain(self) -> bool:
        """Whether a row may take any set of the factors."""
        return len(self.groups) == len(self.groups[0]) == 1 and not self.one_factor_each

    @cached_property
    def v(self) -> Matrix:
        return self.v_transposed.transposed()

    @cached_property
    def lists(self) -> SparseMatrix:
        return listed(self.v)

    @cached_property
    def _narrow(self) -> tuple["Basis", Array]:
        """On the columns that a factor has, and those columns. All others cost the same under every code."""
        columns = np.union1d(used_columns(self.v), [0])
        return replace(self, v_transposed=self.v_transposed.take_rows(columns)), columns

    def has_v_of(self, other: "Basis") -> bool:
        return all(map(np.array_equal, self.lists.arrays, other.lists.arrays))

    def widened(self, places: Array, columns: int) -> "Basis":
        """For a wider matrix, in which its columns stand at `places`."""
        return replace(self, v_transposed=smaller(spread_columns(self.v, places, columns).transposed()))

    def encode(
        self,
        data: WeightedMatrix,
        objective: Objective,
        pool: Pool = SERIAL,
        hints: Matrix | None = None,
        stop: Stop | None = None,
    ) -> tuple[Matrix, bool]:
        """U for these rows, and whether every one of them is proved best for the whole of V."""
        if self.is_plain and objective.kind != GF2 and (data.is_sparse or self.rank > WORD_RANK):
            return self._encode_lists(data, objective, pool, hints, stop)
        if self.is_plain and self.rank > WORD_RANK:
            return self._encode_by_elimination(data.matrix, objective)
        codes = None if hints is None else packed(hints).codes
        if data.is_sparse:
            return self._encode_narrowed(data, objective, pool, codes, stop)
        return self._encode_lines(data.rows, objective, pool, codes, stop)

    def assign(
        self,
        data: WeightedMatrix,
        objective: Objective,
        pool: Pool = SERIAL,
        hints: Matrix | None = None,
        stop: Stop | None = None,
    ) -> tuple[Matrix, bool]:
        """As `encode`, for a U that is written: at any prices, within the limit, and without a needless one."""
        matrix = data.matrix
        if self.prices is not None:
            chosen = self.prices.choose(matrix, self.lists, hints, objective.from_below, self.most_factors, pool, stop)
            # From below, a row that has every factor that gains is covered as far as it can be.
            takes_all = objective.from_below and self.most_factors >= self.rank and self.prices.are_nearly_free
            return self.without_needless(matrix, chosen, objective, pool), takes_all
        u, rows_exact = self.encode(data, objective, pool, hints, stop)
        u = self.without_needless(matrix, u, objective, pool)
        if self.most_factors >= self.rank or len(over := np.flatnonzero(u.row_sizes() > self.most_factors)) == 0:
            return u, rows_exact
        priced = replace(self, prices=RowPrices.of_cost(objective, self.lists))
        fewer, _ = priced.assign(data.take_rows(over), objective, pool, hints and hints.take_rows(over), stop)
        order = np.arange(u.rows)
        order[over] = u.rows + np.arange(len(over))
        return stack([u, fewer]).take_rows(order), False

    def without_needless(self, matrix: Matrix, u: Matrix, objective: Objective, pool: Pool) -> Matrix:
        """Under the Boolean product, many codes may cost the same. This keeps only the factors that gain."""
        if objective.kind != BOOLEAN or not self.is_plain:
            return u
        if self.prices is None and isinstance(matrix, BitMatrix) and self.rank <= WORD_RANK:
            lines, codes = Lines.of_rows(matrix).packed, packed(u).codes.copy()
            factors = bits.writable(packed(self.v).ones)
            spans = bits.row_spans(matrix.rows, matrix.columns)
            pool.each(lambda span: drop_needless(take(lines, span), factors, objective.miss_cost, codes[span]), spans)
            return BitMatrix.from_codes(codes, self.rank)
        prices = (
            self.prices.for_ones_alone()
            if self.prices and self.prices.are_bits
            else RowPrices.of_cost(objective, self.lists)
        )
        return smaller(prices.choose(matrix, self.lists, u, objective.from_below, HUGE, pool, None, ONLY_DROP))

    def _encode_lists(
        self, data: WeightedMatrix, objective: Objective, pool: Pool, hints: Matrix | None, stop: Stop | None
    ) -> tuple[Matrix, bool]:
        """Rows that branching gives up on go to the packed kernels, which can try every code at a low rank."""
        offer = offer_of(self.lists, data.column_weights, objective)
        found = best_lists(data.matrix, data.row_weights, offer, pool, None if hints is None else listed(hints), stop)
        if self.rank > WORD_RANK:
            return found.u, bool(found.proved.all())
        u = packed(found.u)
        rest = np.flatnonzero(~found.proved)
        if len(rest) == 0 or (stop is not None and stop.seconds_left() < 0):
            return u, len(rest) == 0
        better, rows_exact = self._encode_narrowed(data.take_rows(rest), objective, pool, u.codes[rest], stop)
        u.codes[rest] = better.codes
        return u, rows_exact

    @cached_property
    def _echelon(self) -> Echelon:
        return eliminate(packed(self.v), Stop())

    def _encode_by_elimination(self, matrix: Matrix, objective: Objective) -> tuple[Matrix, bool]:
        """For a cover over GF(2) of any width. A row in the span of V is met exactly. Another row gets the sum of
        factors that agrees with it on the pivots, unless no factor at all is cheaper."""
        parts = []
        rows_exact = True
        for span in bits.row_spans(matrix.rows, matrix.columns // 8):
            rows = packed(matrix.take_rows(span))
            u, residual = self._echelon.express(rows)
            missed, covered = (
                BitMatrix(residual & cells, rows.columns).row_sizes()
                for cells in (rows.ones, ~rows.ones & rows.known_words())
            )
            u.ones[objective.miss_cost * (rows.row_sizes() - missed) < covered] = 0
            rows_exact &= not (missed + covered).any()
            parts.append(smaller(u))
        return stack(parts), rows_exact

    def _encode_narrowed(
        self, data: WeightedMatrix, objective: Objective, pool: Pool, hints: Array | None, stop: Stop | None
    ) -> tuple[BitMatrix, bool]:
        basis, columns = self._narrow
        narrow = data.take_columns(columns)
        # Few rows differ in these columns. Those with other hints must stay apart, to do no worse than them.
        _, groups = group_equal_rows(narrow.matrix)
        if hints is not None:
            _, groups = group_equal_rows(as_marks(groups, hints))
        leaders = leaders_of(groups)
        parts = []
        rows_exact = True
        for span in bits.spans(len(leaders), NARROW_CELLS // len(columns)):
            lines = narrow.take_rows(leaders[span]).in_form(packed).rows
            u, is_exact = basis._encode_lines(
                lines, objective, pool, None if hints is None else hints[leaders[span]], stop
            )
            parts.append(u)
            rows_exact &= is_exact
        return BitMatrix.stack(parts).take_rows(groups), rows_exact

    def _encode_lines(
        self, lines: Lines, objective: Objective, pool: Pool, hints: Array | None, stop: Stop | None
    ) -> tuple[BitMatrix, bool]:
        if self.one_factor_each:
            nearest, distances = nearest_of(lines, lines.factors(self.codes, self.rank), pool)
            codes = np.uint64(1) << nearest.astype(np.uint64)
            return BitMatrix.from_codes(codes, self.rank), not distances.any()
        if self.is_plain:
            codes, _, proved = best_codes(lines, self.codes, self.rank, objective, pool, hints, stop)
            return BitMatrix.from_codes(codes, self.rank), bool(proved.all())
        return self._encode_by_groups(lines, objective, pool, hints, stop)

    def _encode_by_groups(
        self, lines: Lines, objective: Objective, pool: Pool, hints: Array | None, stop: Stop | None
    ) -> tuple[BitMatrix, bool]:
        """The blocks of a group share no column, so what they gain adds up. The hints are for the first group."""
        uncovered = objective.miss_cost * distances_to(lines, np.zeros(lines.words, np.uint64))
        best = np.full(len(lines), np.inf)
        u = np.zeros((len(lines), bits.words_for(self.rank)), np.uint64)
        for group in self.groups:
            costs = uncovered.astype(np.float64)
            words = np.zeros_like(u)
            for factors in group:
                v = packed(self.v_transposed.take_columns(np.array(factors))).codes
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


class Candidate(NamedTuple):
    """A V to assign rows to, and perhaps a U that they must do no worse than."""

    basis: Basis
    hints: Matrix | None = None

    @staticmethod
    def of_start(start: Factorization, rank: int) -> "Candidate":
        """From given factors, of which there may be fewer than `rank`."""
        basis = Basis.of(start.v_transposed.matrix.transposed(), rank)
        return Candidate(basis, smaller(replace(listed(start.u.matrix), columns=rank)) if start.rows else None)

    def take_rows(self, chosen: slice) -> "Candidate":
        return Candidate(self.basis, self.hints and self.hints.take_rows(chosen))
