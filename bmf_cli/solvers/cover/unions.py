"""A start for rows that may hold only a few factors.

The pair of factors that most rows hold is merged, again and again.
"""

import heapq
import itertools
from collections import defaultdict

import numpy as np

from bmf_cli.core.control import Stop
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.solvers.annealing.constraints import may_hold
from bmf_cli.solvers.base.sparse_factors import SparseFactors
from bmf_cli.solvers.base.weighted import WeightedMatrix

MOST_PAIRS = 500_000  # about a second's worth
FEWEST_USERS = 3  # of a union; fewer rows are better served by a factor each

Pair = tuple[int, int]


def _pairs(factors: set[int]) -> list[Pair]:
    return list(itertools.combinations(sorted(factors), 2))


def with_unions(
    data: WeightedMatrix, cover: SparseFactors, constraints: Constraints, stop: Stop
) -> SparseFactors | None:
    """Return a cover of the same cells in which rows hold fewer factors.

    Some may still hold too many. Return None if there are no pairs to merge, or too many to try.
    """
    u = cover.rows.transposed()
    overloaded = np.flatnonzero(u.lengths() > constraints.most_row_factors)
    if not 0 < (u.lengths()[overloaded] ** 2).sum() // 2 <= MOST_PAIRS:
        return None
    held = {row: {*u.row(row).tolist()} for row in overloaded.tolist()}
    columns = [cover.columns.row(factor) for factor in range(cover.rank)]
    users: dict[Pair, set[int]] = defaultdict(set)  # those that hold too many
    for row, own in held.items():
        for pair in _pairs(own):
            users[pair].add(row)
    queue = [(-len(rows), pair) for pair, rows in users.items() if len(rows) >= FEWEST_USERS]
    heapq.heapify(queue)
    while queue and not stop:
        count, pair = heapq.heappop(queue)
        if len(users[pair]) < -count:  # some have found other unions since
            if len(users[pair]) >= FEWEST_USERS:
                heapq.heappush(queue, (-len(users[pair]), pair))
            continue
        union = np.union1d(columns[pair[0]], columns[pair[1]])
        if not may_hold(constraints, union, data.column_weights[union].sum()):
            continue
        for new_pair in _replace(pair, len(columns), held, users, constraints.most_row_factors):
            heapq.heappush(queue, (-len(users[new_pair]), new_pair))
        columns.append(union)
    u = SparseMatrix(u.starts, u.items, len(columns))
    rows = u.with_rows({row: np.array(sorted(own), ITEM) for row, own in held.items()}).transposed()
    return SparseFactors(rows, SparseMatrix.from_lists(columns, data.shape[1]))


def _replace(pair: Pair, union: int, held: dict[int, set[int]], users: dict[Pair, set[int]], most: int) -> list[Pair]:
    """Give every user of the pair its union instead, and update `held` and `users`.

    Return the new pairs that enough rows hold.
    """
    met = set()
    for row in users.pop(pair):
        own = held[row]
        own -= {*pair}
        for factor, other in itertools.product(pair, own):
            users[min(factor, other), max(factor, other)].discard(row)
        if len(own) < most:
            for other_pair in _pairs(own):
                users[other_pair].discard(row)
        else:
            met |= own
            for other in own:
                users[other, union].add(row)
        own.add(union)
    return [(other, union) for other in sorted(met) if len(users[other, union]) >= FEWEST_USERS]
