"""The best code for each line, given the other side's codes: the paper's Algorithms 1 and 2.

This module picks the kernel, and shares the lines among the threads. A line's answer depends on that line
alone, so it is the same however the lines are split.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.control import SERIAL, Pool, Stop
from bmf_cli.kernels import boolean, codewords, decoding, integer, transform
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.moves import ALL_MOVES, NO_MOVES, ONLY_TAKE, Mover, argmin_by_moves
from bmf_cli.kernels.words import Packed
from bmf_cli.limits import EXACT_RANK, MAX_RANK
from bmf_cli.objective import BOOLEAN, GF2, INTEGER, Objective

UNLIMITED = 1 << 62
PRUNING_WORK = 200_000  # for one line, where no slower kernel stands behind
CHEAP_LINE_WORK = 2500  # up to here, an exact step is hardly slower than the quickest moves
CHUNK_WORK = 8_000_000  # some milliseconds: enough to be worth a thread, and little enough to stop on time


class Assignment(NamedTuple):
    codes: Array
    costs: Array
    proved: Array


@functools.lru_cache(maxsize=8)
def loss_table(p: float) -> Array:
    return np.arange(MAX_RANK + 3, dtype=np.float64) ** p


def line_work(lines: Lines, rank: int, objective: Objective) -> float:
    """Roughly the nanoseconds that one line takes. Budgets count this, so that they repeat."""
    pruned = (lines.words + 4) * rank * (3 if objective.kind == INTEGER else 25)
    if objective.kind == INTEGER or rank > EXACT_RANK:
        return pruned
    if codewords.codewords_fit(rank, lines.words):
        return 20 + 2**rank * lines.words / 8
    exhaustive = transform.plan(rank, len(lines.items), lines.total_weight)[2]
    return exhaustive if objective.kind == GF2 else min(exhaustive, pruned + exhaustive / 20)


class _Solver:
    def __init__(self, lines: Lines, other_codes: Array, rank: int, objective: Objective) -> None:
        self.lines, self.rank, self.objective = lines, rank, objective
        self.positions = lines.positions(other_codes)
        self.factors = lines.factors(other_codes, rank)
        self.losses = loss_table(objective.p)
        self.exhaustive = rank <= EXACT_RANK
        self.has_codewords = objective.kind != INTEGER and codewords.codewords_fit(rank, lines.words)
        self.has_squares = objective == Objective("integer", 2) and codewords.squares_fit(rank, lines.packed)
        if self.has_squares:
            self.table = codewords.square_table(self.factors, lines.packed.shifts)
        elif self.has_codewords:
            self.table = codewords.codeword_table(self.factors, objective.kind == GF2)
        elif self.exhaustive:
            self.low_bits, self.lane_type, self.transform_work = transform.plan(
                rank, len(lines.items), lines.total_weight
            )
        elif objective.kind == GF2:
            self.sets = decoding.information_sets(self.factors)

    def solve(self, part: Packed, out: Assignment) -> None:
        rank, words = self.rank, self.lines.words
        pruning_work = max(PRUNING_WORK, 100 * rank * words)
        if self.has_squares:
            codewords.argmin_by_squares(part, self.factors, self.table, np.empty(rank, np.int64), out.codes, out.costs)
            out.proved[:] = True
        elif self.has_codewords:
            codewords.argmin_by_codewords(part, self.table, out.codes, out.costs)
            out.proved[:] = True
        elif self.objective.kind == INTEGER:
            limit = UNLIMITED if self.exhaustive else pruning_work
            integer.argmin_integer(part, self.factors, self.losses, limit, integer.Stack.allocate(rank, words), *out)
        elif self.objective.kind == BOOLEAN:
            self._solve_boolean(part, out, int(self.transform_work / 2) if self.exhaustive else pruning_work)
        elif self.exhaustive:
            self._transform(part, out, slice(None))
        else:
            decoding.argmin_by_decoding(part, self.sets, np.empty(words, np.uint64), *out)

    def _solve_boolean(self, part: Packed, out: Assignment, limit: int) -> None:
        if limit < 12 * self.rank * (self.lines.words + 2):  # pruning would not get past its first steps
            self._transform(part, out, slice(None))
            return
        boolean.argmin_boolean(part, self.factors, limit, boolean.Stack.allocate(*self.factors.shape), *out)
        if self.exhaustive and not out.proved.all():
            self._transform(part, out, np.flatnonzero(~out.proved))

    def _transform(self, part: Packed, out: Assignment, chosen: Array | slice) -> None:
        codes, costs = out.codes[chosen], out.costs[chosen]
        scratch = transform.scratch_for(self.low_bits, len(self.positions), self.lane_type)
        is_gf2 = self.objective.kind == GF2
        transform.argmin_by_transform(
            take(part, chosen), self.positions, self.rank, self.low_bits, is_gf2, scratch, codes, costs
        )
        out.codes[chosen], out.costs[chosen], out.proved[chosen] = codes, costs, True

    def move(self, part: Packed, out: Assignment, hints: Array | None, moves: int) -> None:
        out.codes[:] = 0 if hints is None else hints
        mover = Mover.allocate(self.objective.kind, self.losses, self.lines.words)
        argmin_by_moves(mover, part, self.factors, out.codes, out.costs, moves)
        out.proved[:] = out.costs == 0

    def improve(self, part: Packed, out: Assignment, hints: Array | None) -> None:
        """Give each unproved line the best that local moves reach from its code, from zero and from its hint."""
        chosen = np.flatnonzero(~out.proved)
        if len(chosen) == 0:
            return
        lines, moved = take(part, chosen), _unsolved(len(chosen))
        for start in (out.codes[chosen], None, *([] if hints is None else [hints[chosen]])):
            self.move(lines, moved, start, ALL_MOVES)
            better = moved.costs < out.costs[chosen]
            for kept, found in zip(out, moved, strict=True):
                kept[chosen[better]] = found[better]


def _unsolved(count: int) -> Assignment:
    return Assignment(np.zeros(count, np.uint64), np.full(count, np.inf), np.zeros(count, np.bool_))


def best_codes(
    lines: Lines,
    other_codes: Array,
    rank: int,
    objective: Objective,
    pool: Pool = SERIAL,
    hints: Array | None = None,
    stop: Stop | None = None,
    quick: bool = False,
) -> Assignment:
    """Each line's code and cost, and whether the code is proved best. No code is worse than its hint.

    Up to EXACT_RANK all are proved, unless `quick` asks for local moves only. As a deadline nears, lines get
    local moves instead; past it, just their hints.
    """
    count, result = len(lines), _unsolved(len(lines))
    solver, work = _Solver(lines, other_codes, rank, objective), line_work(lines, rank, objective)
    moves_work = (lines.words + 8) * rank * (rank + 8) / 2
    late_seconds = 2e-9 * moves_work / pool.threads if work > 4 * moves_work else 0

    def solve_chunk(span: slice, seconds_left: float) -> None:
        part, out = take(lines.packed, span), Assignment(*(array[span] for array in result))
        hinted = None if hints is None else hints[span]
        if seconds_left < 0 and (hints is not None or work > CHEAP_LINE_WORK):
            solver.move(part, out, hinted, ONLY_TAKE if hints is None else NO_MOVES)
        elif quick or late_seconds and seconds_left < (count - span.start) * late_seconds:
            is_tight = seconds_left < (count - span.start) * late_seconds / 2
            solver.move(part, out, hinted, ONLY_TAKE if is_tight else ALL_MOVES)
        else:
            solver.solve(part, out)
            solver.improve(part, out, hinted)

    def chunks() -> Iterator[slice]:
        start = 0
        while start < count:
            is_late = stop is not None and stop.seconds_left() < (count - start) * late_seconds
            size = max(int(CHUNK_WORK / (moves_work if quick or is_late else work)) // 16 * 16, 16)
            yield slice(start, start := min(start + size, count))

    def run(span: slice) -> None:
        solve_chunk(span, math.inf if stop is None else stop.seconds_left())

    for _ in (pool if count * work > CHUNK_WORK else SERIAL).map(run, chunks(), 4 * pool.threads):
        pass
    return result
