"""A noise model with its V, ready to weigh rows: their bits, their expected counts, and their probabilities."""

import functools
import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import Matrix, as_sparse
from bmf_cli.core.noise_model import NoiseModel
from bmf_cli.core.objective import BOOLEAN, GF2, Objective
from bmf_cli.core.sparse import ITEM, SparseMatrix, entry_spans
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.noise.inference import TouchedSums, expect_rows, predict_cells
from bmf_cli.kernels.noise.rates import REACH, ZERO_BITS, in_steps
from bmf_cli.kernels.noise.row_state import ModelTables, RowState
from bmf_cli.kernels.sparse.csr import Csr

CHUNK_ENTRIES = 1 << 15  # of the matrix, that one thread weighs at a time, unless setting it up would take longer


@dataclass(frozen=True)
class ExpectedCounts:
    """The sufficient statistics of some rows, which add up. `kernels/noise/rates.py` says what counts are."""

    bits: float
    rows: Array  # [activity]
    cells: Array  # [column, count]
    inside: Array  # [column, count]: the cells in the product
    own: Array  # [entry of V transposed, count]: those that would leave the product with that factor
    members: Array  # [factor, activity]
    entropies: Array  # [factor]: of the rows' having it

    def __add__(self, other: "ExpectedCounts") -> "ExpectedCounts":
        return ExpectedCounts(*map(operator.add, vars(self).values(), vars(other).values()))

    @property
    def outside(self) -> Array:
        return np.maximum(self.cells - self.inside, 0)


class Expectation(NamedTuple):
    """The result of an E-step."""

    counts: ExpectedCounts
    posteriors: Array  # [row, activity]
    memberships: Array  # [row, factor], for as many of the last factors as were asked for


def _sums_by(groups: Array, values: Array, count: int) -> Array:
    """Add up the rows of `values` in each of `count` groups."""
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


class Likelihood:
    """The tables of one model and one V. Threads may share it."""

    def __init__(self, model: NoiseModel, v: Matrix, objective: Objective, is_bound: bool = True) -> None:
        """Bits and counts need `is_bound`. Probabilities are nearer to the truth without it."""
        self.model = model
        self.v = v = model.modelled(v)
        self.holders = v.transposed()
        activities, outside, inside = map(in_steps, (model.activities, model.outside, model.inside))
        losses = (
            ZERO_BITS[REACH + inside[v.items, None] + activities]
            - ZERO_BITS[REACH + outside[v.items, None] + activities]
        )
        is_modelled = model.shares > 0
        priors = np.log2(model.shares / (1 - model.shares), out=np.zeros(v.rows), where=is_modelled)
        gains = priors[:, None] - _sums_by(v.entry_rows(), losses, v.rows)
        is_summed = (is_modelled & (objective.kind == BOOLEAN))[:, None]
        sums = np.logaddexp2(0, gains) * is_summed
        self._empty_chances = np.exp2(gains - np.logaddexp2(0, gains)) * is_summed
        rates, columns = np.unique(outside, return_counts=True)
        zeros = np.einsum("r,ra->a", columns, ZERO_BITS[REACH + rates[:, None] + activities])
        likelihoods = (
            np.log2(model.weights / model.weights.sum()) + np.log2(1 - model.shares).sum() + sums.sum(axis=0) - zeros
        )
        kinds = objective.kind == GF2, objective.kind == BOOLEAN, is_bound
        self._tables = ModelTables(
            Csr.of(v), Csr.of(self.holders), *kinds, activities, outside, inside, priors, gains, sums, likelihoods
        )

    def _row_state(self) -> RowState:
        rank, columns, entries, levels = self.v.rows, self.v.columns, len(self.v.items), len(self.model.activities)
        return RowState(
            values=np.zeros(columns, np.uint8),
            depths=np.zeros(columns, ITEM),
            columns=np.empty(columns, np.int64),
            roles=np.zeros(rank, np.uint8),
            touched=np.empty(rank, np.int64),
            gains=np.empty((rank, levels)),
            entries=np.empty(entries, np.int64),
            entry_columns=np.empty(entries, np.int64),
            entry_shares=np.empty(entries),
            sizes=np.zeros(3, np.int64),
            losses=np.empty(levels),
            posterior=np.empty(levels),
            is_listed=np.zeros(columns, np.bool_),
        )

    def expect(self, matrix: Matrix, u: Matrix, pool: Pool = SERIAL, listed: int = 0) -> Expectation:
        """The E-step on these rows, whose factors `u` has. It lists the memberships of the last `listed` factors."""
        rows, u = as_sparse(matrix), as_sparse(u)
        rank, entries, levels = self.v.rows, len(self.v.items), len(self.model.activities)
        posteriors, memberships = np.empty((rows.rows, levels)), np.full((rows.rows, listed), np.nan)

        def expect_chunk(span: slice) -> list[Array]:
            shapes: tuple[tuple[int, ...], ...] = (
                (rank, levels),
                (rank, levels),
                (rank,),
                (entries, levels + 1),
                (entries, levels + 1),
            )
            sums = [np.zeros(shape) for shape in shapes]
            sides = Csr.of(rows.take_rows(span)), Csr.of(u.take_rows(span))
            listing = TouchedSums._make([*sums, memberships[span]])
            return [np.array(expect_rows(self._tables, *sides, self._row_state(), posteriors[span], listing)), *sums]

        parts = pool.map(expect_chunk, entry_spans(rows.lengths(), max(CHUNK_ENTRIES, 4 * entries, rows.columns)))
        bits, touching, members, entropies, own, rest = functools.reduce(
            lambda sums, part: list(map(operator.add, sums, part)), parts
        )
        by_activity = posteriors.sum(axis=0)
        untouched = np.maximum(by_activity - touching, 0)
        members += untouched * self._empty_chances
        entropies += (untouched * (self._tables.empty_sums - self._empty_chances * self._tables.empty_gains)).sum(
            axis=1
        )
        own[:, :-1] += members[self.holders.items]
        in_empty_rows = np.einsum("ra,fa->rf", posteriors, self._empty_chances[rank - listed :])
        inside = _sums_by(self.holders.entry_rows(), own + rest, rows.columns)
        counts = ExpectedCounts(
            float(bits), by_activity, _cell_counts(rows, posteriors), inside, own, members, entropies
        )
        return Expectation(counts, posteriors, np.where(np.isnan(memberships), in_empty_rows, memberships))

    def probabilities(self, matrix: Matrix, u: Matrix, wanted: SparseMatrix) -> tuple[Array, Array]:
        """For each stored cell of `wanted`, the probability of a one, given the other cells of its row.

        Also return the factor that accounts for much of each probability, or -1.
        """
        found, causes = np.empty(len(wanted.items)), np.empty(len(wanted.items), np.int64)
        sides = Csr.of(as_sparse(matrix)), Csr.of(as_sparse(u))
        predict_cells(self._tables, *sides, self._row_state(), Csr.of(wanted), found, causes)
        return found, causes


def _cell_counts(rows: SparseMatrix, posteriors: Array) -> Array:
    counts = np.empty((rows.columns, posteriors.shape[1] + 1))
    counts[:, :-1] = posteriors.sum(axis=0)
    counts[:, -1] = rows.without_missing().column_sums()
    if rows.has_missing:
        missing = rows.keep(rows.missing_flags())
        for level, posterior in enumerate(posteriors.T):
            counts[:, level] -= np.bincount(missing.items, np.repeat(posterior, missing.lengths()), rows.columns)
    return counts
