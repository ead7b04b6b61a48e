"""The best factors for each line as a list, shared among the threads. It is to lists what `best_codes` is to words."""

import functools
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.matrix import Matrix, listed
from bmf_cli.core.objective import Objective
from bmf_cli.core.sparse import ITEM, SparseMatrix, entry_spans
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.sparse.argmin import KEEP_HINTS, Choice, Offer, Room, argmin_lists
from bmf_cli.kernels.sparse.lists import STEEPEST, ZERO, Lists, gain_table

CHUNK_ENTRIES = 1 << 15  # some milliseconds
ROOM_AN_ENTRY = 2  # a chunk sets up working room for at most so many positions, and factors, for each of its entries
BRANCHING_LIMIT = 200_000  # for one line


class ListAssignment(NamedTuple):
    """The factors of each line, each line's cost and whether it is proved least, and each factor's worth."""

    u: SparseMatrix
    costs: Array
    proved: Array
    worth: Array


def offer_of(v: SparseMatrix, weights: Array, objective: Objective) -> Offer:
    sizes = v.weighted_lengths(weights).astype(np.float64)
    gains = gain_table(objective, 1 << v.rows.bit_length())  # a round size, since the tables are cached
    return Offer(Lists.of(v), Lists.of(v.transposed()), weights.astype(np.float64), sizes, gains)


def best_lists(
    matrix: Matrix,
    row_weights: Array,
    offer: Offer,
    pool: Pool = SERIAL,
    hints: SparseMatrix | None = None,
    stop: Stop | None = None,
    work_limit: int = BRANCHING_LIMIT,
) -> ListAssignment:
    """No row does worse than its hint. Past the deadline, rows keep their hints, or just descend if they have none."""
    rank = len(offer.sizes)
    # To price hints it need not look for the other factors that meet a line, which is most of the work on dense data.
    only_hinted = offer._replace(holders=Lists.of(SparseMatrix.zeros(matrix.columns, rank)))

    def solve_chunk(span: slice) -> ListAssignment:
        lines = listed(matrix.take_rows(span))
        hinted = SparseMatrix.zeros(lines.rows, rank) if hints is None else hints.take_rows(span)
        limit = work_limit
        if stop is not None and stop.seconds_left() < 0:
            may_be_above = offer.gains[ZERO, 0] == -STEEPEST and work_limit != KEEP_HINTS
            limit = 0 if hints is None or may_be_above else KEEP_HINTS
        elif stop is not None and stop.is_hasty:
            limit = min(limit, 0)
        out = Choice(
            np.zeros(lines.rows + 1, np.int64),
            np.empty(len(lines.items) + len(hinted.items), ITEM),
            np.empty(lines.rows),
            np.empty(lines.rows, np.bool_),
            np.zeros(rank),
        )
        weights = row_weights[span].astype(np.float64)
        own = only_hinted if limit == KEEP_HINTS else offer
        argmin_lists(Lists.of(lines), weights, Lists.of(hinted), own, limit, Room.allocate(rank, lines.columns), out)
        proved = out.costs == 0 if limit == KEEP_HINTS else out.proved
        rows = np.repeat(np.arange(lines.rows), np.diff(out.starts))
        u = SparseMatrix.from_pairs(rows, out.factors[: len(rows)], (lines.rows, rank))
        return ListAssignment(u, out.costs, proved, out.worth)

    spans = entry_spans(matrix.row_sizes(), max(CHUNK_ENTRIES, max(matrix.columns, rank) // ROOM_AN_ENTRY))
    us, costs, proved, worth = zip(*pool.each(solve_chunk, spans), strict=True)
    return ListAssignment(
        SparseMatrix.stack(us), np.concatenate(costs), np.concatenate(proved), functools.reduce(np.add, worth)
    )
