"""Choosing the algorithm of the exact step for a product, a rank and a length of line, and estimating its work."""

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.limits import EXACT_RANK, WORD_RANK
from bmf_cli.core.objective import BOOLEAN, GF2, INTEGER, Objective
from bmf_cli.kernels.argmin import boolean, decoding, integer, squares, transform
from bmf_cli.kernels.argmin.moves import ALL_MOVES, NO_MOVES, ONLY_TAKE, Mover, argmin_by_moves
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.runtime.words import HUGE, Packed

# Work for one line, fitted to timings of the kernels.
INTEGER_PRUNING_WORK = 3  # for each word and factor
BOOLEAN_PRUNING_WORK = 25
LINE_OVERHEAD_WORDS = 4
LINES_PER_TRANSFORM = 20  # Boolean pruning gives up on about one line in so many

DECODED_RANK = 16  # from here on, decoding takes far less than a transform, and spares it the lines that it proves
LARGEST_DENOMINATOR = 10**7  # a miss cost is taken as a fraction with such a denominator, which is off by 1e-14 at most
LARGEST_COST = 2**52  # of a line, in those units: it must be exact as a float

# What pruning may spend on a line where no slower kernel stands behind it: the larger of these.
PRUNING_LIMIT = 200_000
PRUNING_LIMIT_PER_WORD = 100  # of the factors
BOOLEAN_FIRST_STEPS = 12  # work for each word of the factors; with less, pruning would not get past its first steps


class Assignment(NamedTuple):
    """For each line: its bitmask, its cost, and whether that bitmask is proved best."""

    bitmasks: Array
    costs: Array
    proved: Array

    @staticmethod
    def unsolved(count: int) -> "Assignment":
        return Assignment(np.zeros(count, np.uint64), np.full(count, np.inf), np.zeros(count, np.bool_))


class IntegerWeights(NamedTuple):
    """The losses of a missed one and of a covered zero, as whole numbers of `unit`."""

    miss: int
    over: int
    unit: float

    @staticmethod
    def of(objective: Objective, total_weight: int) -> "IntegerWeights":
        """From below, a covered zero weighs more than a whole line of missed ones, so that none is ever chosen."""
        if objective.from_below:
            return IntegerWeights(1, total_weight + 1, objective.miss_cost)
        if objective.miss_cost == 1:
            return IntegerWeights(1, 1, 1)
        larger = max(objective.miss_cost, 1 / objective.miss_cost)
        finest = max(min(LARGEST_DENOMINATOR, int(LARGEST_COST / larger / total_weight)), 1)
        high, low = Fraction(larger).limit_denominator(finest).as_integer_ratio()
        return IntegerWeights(high, low, 1 / low) if objective.miss_cost > 1 else IntegerWeights(low, high, 1 / high)


@functools.lru_cache(maxsize=8)
def loss_table(p: float) -> Array:
    """e^p for every excess that the kernels look at."""
    return np.arange(WORD_RANK + 3, dtype=np.float64) ** p


def _plan(lines: Lines, rank: int, weights: IntegerWeights) -> transform.TransformPlan:
    return transform.plan(rank, len(lines.items), lines.total_weight * max(weights.miss, weights.over))


def line_work(lines: Lines, rank: int, objective: Objective) -> float:
    """The work of the exact step on one line."""
    per_word = INTEGER_PRUNING_WORK if objective.kind == INTEGER else BOOLEAN_PRUNING_WORK
    pruned = (lines.words + LINE_OVERHEAD_WORDS) * rank * per_word
    if objective.kind == INTEGER or rank > EXACT_RANK or objective.from_below:
        return pruned
    exhaustive = _plan(lines, rank, IntegerWeights.of(objective, lines.total_weight)).work
    if objective.kind == GF2:
        return exhaustive
    return min(exhaustive, pruned + exhaustive / LINES_PER_TRANSFORM)


class LineSolver:
    """The other side's factors, with what the chosen algorithm precomputes from them. Threads may share one.

    The costs that it fills in are multiples of `weights.unit`.
    """

    def __init__(self, lines: Lines, other_bitmasks: Array, rank: int, objective: Objective) -> None:
        self.words = lines.words
        self.rank = rank
        self.product = objective.kind
        self.positions = lines.positions(other_bitmasks)
        self.factors = lines.factors(other_bitmasks, rank)
        self.objective = objective
        self.weights = IntegerWeights.of(objective, lines.total_weight)
        self.losses = self.weights.over * loss_table(1 if objective.from_below else objective.p)
        self.can_try_all = rank <= EXACT_RANK
        is_symmetric = objective.is_symmetric
        self.has_squares = is_symmetric and objective.is_frobenius and squares.squares_fit(rank, lines.packed)
        if self.has_squares:
            self.table = squares.square_table(self.factors, lines.packed.shifts)
        elif self.can_try_all and self.product != INTEGER:
            self.plan = _plan(lines, rank, self.weights)
        self.decodes = self.product == GF2 and rank >= DECODED_RANK
        self.decodes &= is_symmetric or not self.can_try_all  # it proves nothing under other costs

    @functools.cached_property
    def sets(self) -> decoding.InformationSets:
        return decoding.information_sets(self.factors)

    def solve(self, part: Packed, out: Assignment) -> None:
        """Fill `out` by the exact step."""
        pruning_limit = max(PRUNING_LIMIT, PRUNING_LIMIT_PER_WORD * self.rank * self.words)
        if self.has_squares:
            pulls = np.empty(self.rank, np.int64)
            squares.argmin_by_squares(part, self.factors, self.table, pulls, out.bitmasks, out.costs)
            out.proved[:] = True
        elif self.product == INTEGER:
            self._solve_integer(part, out, HUGE if self.can_try_all else pruning_limit)
        elif self.objective.from_below:
            self._solve_boolean(part, out, HUGE)  # pruning decides every factor in its first step
        elif self.product == BOOLEAN:
            # Pruning gets half of what a transform would take, so a line costs at most 1.5 transforms.
            self._solve_boolean(part, out, int(self.plan.work / 2) if self.can_try_all else pruning_limit)
        elif self.decodes:
            self.decode(part, out)
            if self.can_try_all and not out.proved.all():
                self._transform(part, out, np.flatnonzero(~out.proved))
        else:
            self._transform(part, out, slice(None))

    def _solve_integer(self, part: Packed, out: Assignment, limit: int) -> None:
        stack = integer.EnumerationStack.allocate(self.rank, self.words)
        integer.argmin_integer(part, self.factors, self.weights.miss, self.losses, limit, stack, *out)

    def decode(self, part: Packed, out: Assignment, most_sets: int | None = None) -> None:
        """Fill `out` over GF(2), with proofs only for lines that are near a codeword."""
        sets = self.sets._replace(pivots=self.sets.pivots[:most_sets])
        decoding.argmin_by_decoding(part, sets, np.empty(self.words, np.uint64), *out)
        if not self.objective.is_symmetric:  # the nearest codeword is then only a start
            self.move(part, out, out.bitmasks.copy(), NO_MOVES)

    def _solve_boolean(self, part: Packed, out: Assignment, limit: int) -> None:
        if limit < BOOLEAN_FIRST_STEPS * self.rank * (self.words + boolean.NODE_OVERHEAD_WORDS):
            self._transform(part, out, slice(None))
            return
        stack = boolean.BranchStack.allocate(self.rank, self.words)
        boolean.argmin_boolean(part, self.factors, self.weights.miss, self.weights.over, limit, stack, *out)
        if self.can_try_all and not out.proved.all():
            self._transform(part, out, np.flatnonzero(~out.proved))

    def _transform(self, part: Packed, out: Assignment, chosen: Array | slice) -> None:
        bitmasks = out.bitmasks[chosen]
        costs = out.costs[chosen]
        workspace = transform.workspace(self.rank, len(self.positions), self.plan)
        is_gf2 = self.product == GF2
        transform.argmin_by_transform(
            take(part, chosen),
            self.positions,
            self.rank,
            self.plan.low_bits,
            is_gf2,
            self.weights.miss,
            self.weights.over,
            workspace,
            bitmasks,
            costs,
        )
        out.bitmasks[chosen] = bitmasks
        out.costs[chosen] = costs
        out.proved[chosen] = True

    def move(self, part: Packed, out: Assignment, warm_start: Array | None, moves: int) -> None:
        """Fill `out` by local moves from the warm start, or from zero."""
        out.bitmasks[:] = 0 if warm_start is None else warm_start
        mover = Mover.allocate(self.product, self.weights.miss, self.losses, self.words)
        argmin_by_moves(mover, part, self.factors, out.bitmasks, out.costs, moves)
        if self.objective.from_below and (is_above := out.costs >= self.weights.over).any():
            out.bitmasks[is_above] = 0  # no single move repairs a cell that two factors spoil
            argmin_by_moves(mover, part, self.factors, out.bitmasks, out.costs, max(moves, ONLY_TAKE))
        out.proved[:] = out.costs == 0

    def improve(self, part: Packed, out: Assignment, warm_start: Array | None) -> None:
        """Give each unproved line the best that moves reach from its bitmask, from zero or from its warm start."""
        chosen = np.flatnonzero(~out.proved)
        if len(chosen) == 0:
            return
        lines = take(part, chosen)
        moved = Assignment.unsolved(len(chosen))
        starts = [out.bitmasks[chosen], None]
        if warm_start is not None:
            starts.append(warm_start[chosen])
        for start in starts:
            self.move(lines, moved, start, ALL_MOVES)
            better = moved.costs < out.costs[chosen]
            for kept, found in zip(out, moved, strict=True):
                kept[chosen[better]] = found[better]
