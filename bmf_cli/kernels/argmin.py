"""The best code for each line, given the other side's codes: the paper's Algorithms 1 and 2.

This module picks the kernel, and shares the lines among the threads. A line's answer depends on that line
alone, so it is the same however the lines are split.
"""

import functools
from typing import NamedTuple

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.control import SERIAL, Pool, Stop
from bmf_cli.kernels import boolean, decoding, integer, transform
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.moves import Mover, argmin_by_moves
from bmf_cli.kernels.words import Packed
from bmf_cli.limits import EXACT_RANK, MAX_RANK
from bmf_cli.objective import BOOLEAN, GF2, INTEGER, Objective

UNLIMITED = 1 << 62
PRUNING_WORK = 200_000  # for one line, where no slower kernel stands behind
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
    exhaustive = transform.plan(rank, len(lines.items), lines.total_weight)[2]
    return exhaustive if objective.kind == GF2 else min(exhaustive, pruned + exhaustive / 20)


class _Solver:
    def __init__(self, lines: Lines, other_codes: Array, rank: int, objective: Objective) -> None:
        self.lines, self.rank, self.objective = lines, rank, objective
        self.positions = lines.positions(other_codes)
        self.factors = lines.factors(other_codes, rank)
        self.losses = loss_table(objective.p)
        self.exhaustive = rank <= EXACT_RANK
        if self.exhaustive:
            self.low_bits, self.lane_type, self.transform_work = transform.plan(
                rank, len(lines.items), lines.total_weight
            )
        elif objective.kind == GF2:
            self.sets = decoding.information_sets(self.factors)

    def solve(self, part: Packed, out: Assignment) -> None:
        rank, words = self.rank, self.lines.words
        pruning_work = max(PRUNING_WORK, 100 * rank * words)
        if self.objective.kind == INTEGER:
            limit = UNLIMITED if self.exhaustive else pruning_work
            integer.argmin_integer(
                part, self.factors, self.losses, limit, integer.Stack.allocate(rank, words), *out
            )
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

    def price(self, part: Packed, out: Assignment, hints: Array) -> None:
        out.codes[:] = hints
        mover = Mover.allocate(self.objective.kind, self.losses, self.lines.words)
        argmin_by_moves(mover, part, self.factors, out.codes, out.costs, False)
        out.proved[:] = out.costs == 0

    def improve(self, part: Packed, out: Assignment, hints: Array | None) -> None:
        """Give each unproved line the best that local moves reach from its code and from its hint."""
        chosen = np.flatnonzero(~out.proved)
        if len(chosen) == 0:
            return
        lines, costs = take(part, chosen), np.empty(len(chosen))
        mover = Mover.allocate(self.objective.kind, self.losses, self.lines.words)
        solved = np.isfinite(out.costs[chosen[0]])
        starts = [out.codes[chosen], np.zeros(len(chosen), np.uint64)] if solved else []
        if hints is not None or not solved:
            starts.append((out.codes if hints is None else hints)[chosen])
        for codes in starts:
            argmin_by_moves(mover, lines, self.factors, codes, costs, True)
            better = costs < out.costs[chosen]
            out.codes[chosen[better]], out.costs[chosen[better]] = codes[better], costs[better]
        out.proved[chosen] = out.costs[chosen] == 0


def best_codes(
    lines: Lines,
    other_codes: Array,
    rank: int,
    objective: Objective,
    pool: Pool = SERIAL,
    hints: Array | None = None,
    stop: Stop | None = None,
) -> Assignment:
    """Each line's code and cost, and whether the code is proved best. No code is worse than its hint.

    Up to EXACT_RANK all are proved, unless time runs out. Then lines get local moves, or just their hints.
    """
    count = len(lines)
    result = Assignment(np.zeros(count, np.uint64), np.full(count, np.inf), np.zeros(count, np.bool_))
    solver, work = _Solver(lines, other_codes, rank, objective), line_work(lines, rank, objective)
    moves_work = (lines.words + 8) * rank * 5
    late_seconds = 2e-9 * moves_work / pool.threads if work > 4 * moves_work else 0

    def solve_chunk(span: slice) -> None:
        part, out = take(lines.packed, span), Assignment(*(array[span] for array in result))
        if stop is None or stop.seconds_left() > (count - span.start) * late_seconds:
            solver.solve(part, out)
        elif hints is not None and stop.overdue():
            solver.price(part, out, hints[span])
            return
        solver.improve(part, out, None if hints is None else hints[span])

    size = int(CHUNK_WORK / work) // 16 * 16
    pool.each(solve_chunk, bits.spans(count, max(size, 16)))
    return result


def nearby_codes(
    lines: Lines, other_codes: Array, rank: int, objective: Objective, hints: Array
) -> Assignment:
    """What local moves make of `hints`. It is quick at any rank, and its costs are exact."""
    codes, costs = hints.copy(), np.empty(len(lines))
    mover = Mover.allocate(objective.kind, loss_table(objective.p), lines.words)
    argmin_by_moves(mover, lines.packed, lines.factors(other_codes, rank), codes, costs, True)
    return Assignment(codes, costs, costs == 0)
