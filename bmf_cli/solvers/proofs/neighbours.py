"""A lower bound from each line's nearest neighbours. UV has at most 2^k distinct rows, so rows must share.

docs/methods.md derives it. Each set of lines is bounded on its own, so the work grows with the lines and not with
their square.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.objective import GF2, Objective
from bmf_cli.kernels.lines import Lines
from bmf_cli.kernels.proofs.neighbours import LineSet, add_shares
from bmf_cli.solvers.base.problem import Factors, Problem
from bmf_cli.solvers.proofs.argument import ROUNDING, Argument, rounded_down

MOST_RANK = 14
FIRST_GROUP = 12  # lines of a set for each of the 2^k groups, in the first step
FEWEST_LINES = 256  # of a set
GROWTH = 3  # of the sets, from step to step
MOST_LINES = 1 << 16
EPS_GROUP = 5  # divided by eps: sets with so many lines for each group lose about a third of eps
PRICES = np.geomspace(1e-4, 1, 300)  # of a group, as shares of the most that can give a bound above zero
BINS = 1024
HANDICAPS = (1.0, 0.5, 0.75, 0.25, 0.0)  # shares of a line's cost; the first is best where the factors are right
STALE = 0.97  # a bound is worked out again once the cost has fallen to this share
CHUNK_WORK = 4_000_000

# Work, fitted to timings.
PAIR_WORK = 0.6
WORD_WORK = 0.25
LINE_WORK = 900
SET_WORK = 100_000


def set_work(lines: int, size: int, words: int) -> float:
    return lines * (LINE_WORK + min(size, lines) * (PAIR_WORK + WORD_WORK * words)) + SET_WORK * math.ceil(lines / size)


def size_for(rank: int, eps: float | None) -> int:
    """The size of the sets for this rank and eps, if no two rows are equal."""
    return int(min(max(2**rank * max(EPS_GROUP / max(eps or math.inf, 1e-9), FIRST_GROUP), FEWEST_LINES), MOST_LINES))


def wrong_weights(lines: Lines, own: Array, other: Array, rank: int, objective: Objective) -> Array:
    """The weight of each line's cells that these bitmasks get wrong, where any number of factors makes a one."""
    add = np.bitwise_xor if objective.kind == GF2 else np.bitwise_or
    bitmasks, groups = np.unique(own, return_inverse=True)
    products = np.zeros((len(bitmasks), lines.words), np.uint64)
    for t, factor in enumerate(lines.factors(other, rank)):
        add(products, (bitmasks[:, None] >> np.uint64(t) & np.uint64(1)) * factor, out=products)
    ones, known, shifts = lines.packed
    return np.bitwise_count((products.take(groups, axis=0) ^ ones) & known) @ (1 << shifts)


def _line_set(lines: Lines, weights: Array, handicaps: Array, members: slice) -> LineSet:
    ones, known, shifts = lines.packed
    offsets = handicaps[members].max() - handicaps[members]
    longest = min(2 * int((np.bitwise_count(ones[members]) @ (1 << shifts)).max()), lines.total_weight)
    return LineSet(
        np.ascontiguousarray(ones[members].T),
        np.ascontiguousarray(known[members].T) if len(known) > 1 else np.zeros((0, 0), np.uint64),
        shifts,
        np.ascontiguousarray(weights[members]),
        offsets,
        ((longest + int(offsets.max())) // BINS).bit_length(),
    )


def _raised(bound: float, cells: int, centre_cells: int) -> float:
    """Raise a bound from pairs by what pairs cannot see: two lines that are wrong in the same place do not differ."""
    excess = max(bound - centre_cells, 0)
    return bound - excess + 2 * excess / (1 + math.sqrt(max(1 - 4 * excess / cells, 0)))


def neighbour_bound(problem: Problem, lines: Lines, weights: Array, handicaps: Array, size: int) -> float:
    """Return the bound from disjoint sets of about `size` rows or columns. Any whole handicaps give a valid bound."""
    sets = max(round(len(lines) / size), 1)
    ones = np.bitwise_count(lines.packed.ones) @ (1 << lines.packed.shifts)
    prices = PRICES * (float(ones @ weights) / sets / (2**problem.rank - 1))  # one group costs no more than the ones
    height = max(int(CHUNK_WORK / set_work(size, size, lines.words) * size), 1)

    def chunks() -> Iterator[tuple[int, LineSet, slice]]:
        for number in range(sets):
            line_set = _line_set(lines, weights, handicaps, slice(number, None, sets))
            yield from (
                (number, line_set, span) for span in bits.spans(len(line_set.weights), height) if not problem.stop
            )

    def shares(chunk: tuple[int, LineSet, slice]) -> tuple[int, Array]:
        number, line_set, span = chunk
        bins = min(BINS, (lines.total_weight + int(line_set.offsets.max()) >> line_set.coarseness) + 1)
        workspace = np.empty(len(line_set.weights), np.int64), np.zeros(bins, np.int64), np.empty((bins + 1, 2))
        totals = np.zeros(len(prices))
        add_shares(line_set, span.start, span.stop, prices, workspace, problem.stop.flag, totals)
        return number, totals

    bound = 0.0
    for number, parts in itertools.groupby(
        problem.pool.map(shares, chunks(), 4 * problem.pool.threads), lambda part: part[0]
    ):
        totals = np.sum([part for _, part in parts], axis=0)
        if problem.stop:
            break  # a share may be below zero, so a set counts only when it is whole
        of_pairs = max(float(np.max(totals * (1 - ROUNDING) - prices * 2**problem.rank)), 0)
        cells = int(weights[number::sets].sum()) * lines.total_weight
        bound += _raised(of_pairs, cells, 2**problem.rank * lines.total_weight)
    magnitude = float(weights.sum()) * lines.total_weight / BINS
    return rounded_down(
        problem.objective.least_loss * bound, problem.objective.least_loss * magnitude, problem.objective
    )


class NeighbourBound(Argument):
    """The neighbour bound over the rows or over the columns, on ever larger sets."""

    name = "neighbours"

    def __init__(self, problem: Problem, of_rows: bool) -> None:
        super().__init__(problem)
        self._of_rows = of_rows
        self._count, length = problem.data.shape if of_rows else problem.data.shape[::-1]
        weights = problem.data.column_weights if of_rows else problem.data.row_weights
        self._words = bits.words_for(int(np.bitwise_count(weights).sum()))
        self._layout_work = self._count * length / 16
        self._size = size_for(min(problem.rank, MOST_RANK), None)
        self._bounds: dict[float, float] = {}  # the latest for each handicap that has been tried
        self._tried: set[float] = set()  # at this size
        self._cost = math.inf

    def _next_step(self, best: Factors) -> tuple[int, float] | None:
        """Return the next size and handicap to try, or None.

        Handicaps are compared on the smallest sets, and again on the largest.
        """
        is_last = self._size >= min(self._count, MOST_LINES)
        leading = max(self._bounds, key=lambda share: self._bounds[share], default=HANDICAPS[0])
        untried = [share for share in HANDICAPS if share not in self._tried]
        is_tight = self.bound > best.cost / 2
        if untried and (not self._bounds or is_last or (len(self._bounds) == 1 and not is_tight)):
            return self._size, untried[0]
        if not is_last:
            return self._size * GROWTH, leading
        return (self._size, leading) if best.cost < STALE * self._cost else None

    def least_work(self, best: Factors) -> float:
        holds = self.problem.rank <= MOST_RANK and self._count > 2**self.problem.rank
        step = self._next_step(best) if holds else None
        return math.inf if step is None else self._layout_work + set_work(self._count, step[0], self._words)

    def advance(self, best: Factors, work: float) -> float:
        work = self.least_work(best)
        size, share = self._next_step(best) or (self._size, HANDICAPS[0])
        problem = self.problem
        data = problem.data
        lines, weights = (data.rows, data.row_weights) if self._of_rows else (data.columns, data.column_weights)
        own, other = (best.u, best.v) if self._of_rows else (best.v, best.u)
        handicaps = np.rint(share * wrong_weights(lines, own, other, problem.rank, problem.objective)).astype(np.int64)
        self._bounds[share] = neighbour_bound(problem, lines, weights, handicaps, size)
        self._tried = {share} | (self._tried if size == self._size else set())
        self._size = size
        self._cost = best.cost
        self.bound = max(self.bound, self._bounds[share])
        return work
