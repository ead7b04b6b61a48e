"""Which form of the exact step suits a product, a rank and a length of line, and what it will cost."""

import functools
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.limits import EXACT_RANK, WORD_RANK
from bmf_cli.core.objective import BOOLEAN, GF2, INTEGER, Objective
from bmf_cli.kernels.argmin import boolean, decoding, integer, tables, transform
from bmf_cli.kernels.argmin.moves import ALL_MOVES, Mover, argmin_by_moves
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.runtime.lanes import aligned_vectors
from bmf_cli.kernels.runtime.words import HUGE, Packed

# Work for one line, fitted to timings of the kernels.
INTEGER_PRUNING_WORK = 3  # for each word and factor
BOOLEAN_PRUNING_WORK = 25
LINE_OVERHEAD_WORDS = 4
TABLE_LINE_WORK = 20
TABLE_WORDS_A_NANOSECOND = 8
LINES_PER_TRANSFORM = 20  # Boolean pruning gives up on about one line in so many

# What pruning may spend on a line where no slower kernel stands behind it: the larger of these.
PRUNING_LIMIT = 200_000
PRUNING_LIMIT_PER_WORD = 100  # of the factors
BOOLEAN_FIRST_STEPS = 12  # work for each word of the factors; with less, pruning would not get past its first steps


class Assignment(NamedTuple):
    """For each line: its code, its cost, and whether that code is proved best."""

    codes: Array
    costs: Array
    proved: Array

    @staticmethod
    def unsolved(count: int) -> "Assignment":
        return Assignment(np.zeros(count, np.uint64), np.full(count, np.inf), np.zeros(count, np.bool_))


@functools.lru_cache(maxsize=8)
def loss_table(p: float) -> Array:
    """e^p for every excess that the kernels look at."""
    return np.arange(WORD_RANK + 3, dtype=np.float64) ** p


def line_work(lines: Lines, rank: int, objective: Objective) -> float:
    """The work of the exact step on one line."""
    per_word = INTEGER_PRUNING_WORK if objective.kind == INTEGER else BOOLEAN_PRUNING_WORK
    pruned = (lines.words + LINE_OVERHEAD_WORDS) * rank * per_word
    if objective.kind == INTEGER or rank > EXACT_RANK:
        return pruned
    if tables.codewords_fit(rank, lines.words):
        return TABLE_LINE_WORK + 2**rank * lines.words / TABLE_WORDS_A_NANOSECOND
    exhaustive = transform.plan(rank, len(lines.items), lines.total_weight).work
    if objective.kind == GF2:
        return exhaustive
    return min(exhaustive, pruned + exhaustive / LINES_PER_TRANSFORM)


class LineSolver:
    """The other side's factors, with whatever the chosen form prepares from them. Threads may share one."""

    def __init__(self, lines: Lines, other_codes: Array, rank: int, objective: Objective) -> None:
        self.words = lines.words
        self.rank = rank
        self.product = objective.kind
        self.positions = lines.positions(other_codes)
        self.factors = lines.factors(other_codes, rank)
        self.losses = loss_table(objective.p)
        self.can_try_all = rank <= EXACT_RANK
        self.has_codewords = self.product != INTEGER and tables.codewords_fit(rank, lines.words)
        self.has_squares = objective.is_frobenius and tables.squares_fit(rank, lines.packed)
        if self.has_squares:
            self.table = tables.square_table(self.factors, lines.packed.shifts)
        elif self.has_codewords:
            self.table = tables.codeword_table(self.factors, self.product == GF2)
        elif self.can_try_all:
            self.plan = transform.plan(rank, len(lines.items), lines.total_weight)
        elif self.product == GF2:
            self.sets = decoding.information_sets(self.factors)

    def solve(self, part: Packed, out: Assignment) -> None:
        """Fill `out` by the exact step."""
        pruning_limit = max(PRUNING_LIMIT, PRUNING_LIMIT_PER_WORD * self.rank * self.words)
        if self.has_squares:
            pulls = np.empty(self.rank, np.int64)
            tables.argmin_by_squares(part, self.factors, self.table, pulls, out.codes, out.costs)
            out.proved[:] = True
        elif self.has_codewords:
            tables.argmin_by_codewords(part, self.table, out.codes, out.costs)
            out.proved[:] = True
        elif self.product == INTEGER:
            limit = HUGE if self.can_try_all else pruning_limit
            stack = integer.Stack.allocate(self.rank, self.words)
            integer.argmin_integer(part, self.factors, self.losses, limit, stack, *out)
        elif self.product == BOOLEAN:
            # Pruning gets half of what a transform would take, so a line costs at most 1.5 transforms.
            self._solve_boolean(part, out, int(self.plan.work / 2) if self.can_try_all else pruning_limit)
        elif self.can_try_all:
            self._transform(part, out, slice(None))
        else:
            decoding.argmin_by_decoding(part, self.sets, np.empty(self.words, np.uint64), *out)

    def _solve_boolean(self, part: Packed, out: Assignment, limit: int) -> None:
        if limit < BOOLEAN_FIRST_STEPS * self.rank * (self.words + boolean.NODE_OVERHEAD_WORDS):
            self._transform(part, out, slice(None))
            return
        boolean.argmin_boolean(part, self.factors, limit, boolean.Stack.allocate(self.rank, self.words), *out)
        if self.can_try_all and not out.proved.all():
            self._transform(part, out, np.flatnonzero(~out.proved))

    def _transform(self, part: Packed, out: Assignment, chosen: Array | slice) -> None:
        codes = out.codes[chosen]
        costs = out.costs[chosen]
        low_bits = self.plan.low_bits
        room = aligned_vectors(transform.room_rows(low_bits, len(self.positions)), self.plan.lane_type)
        is_gf2 = self.product == GF2
        transform.argmin_by_transform(
            take(part, chosen), self.positions, self.rank, low_bits, is_gf2, room, codes, costs
        )
        out.codes[chosen] = codes
        out.costs[chosen] = costs
        out.proved[chosen] = True

    def move(self, part: Packed, out: Assignment, hints: Array | None, moves: int) -> None:
        """Fill `out` by local moves from the hints, or from zero."""
        out.codes[:] = 0 if hints is None else hints
        mover = Mover.allocate(self.product, self.losses, self.words)
        argmin_by_moves(mover, part, self.factors, out.codes, out.costs, moves)
        out.proved[:] = out.costs == 0

    def improve(self, part: Packed, out: Assignment, hints: Array | None) -> None:
        """Give each unproved line the best that local moves reach from its code, from zero and from its hint."""
        chosen = np.flatnonzero(~out.proved)
        if len(chosen) == 0:
            return
        lines = take(part, chosen)
        moved = Assignment.unsolved(len(chosen))
        starts = [out.codes[chosen], None]
        if hints is not None:
            starts.append(hints[chosen])
        for start in starts:
            self.move(lines, moved, start, ALL_MOVES)
            better = moved.costs < out.costs[chosen]
            for kept, found in zip(out, moved, strict=True):
                kept[chosen[better]] = found[better]
