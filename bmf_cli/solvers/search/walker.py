"""Runs the compiled walk from given factors."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.objective import GF2, INTEGER, Objective
from bmf_cli.kernels.lines import SPARE, Lines
from bmf_cli.kernels.runtime.lanes import WIDE_LANES, aligned_vectors
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.kernels.search.one_line import MASKS
from bmf_cli.kernels.search.state import Settler, Side
from bmf_cli.kernels.search.tiles import GAP_COUNT, LIMIT
from bmf_cli.kernels.search.walk import Walk, run_walk
from bmf_cli.solvers.base.problem import Factors, Problem

STEEPEST = 2.0**30  # an excess that costs more is never worth paying
ROUNDING = 0.01  # how far a loss may be off, once it is a whole number of units
KERNEL_STEPS_A_WORK = 4  # the walk counts words and vectors
SETTLING_WORK = 0.25  # for each line, factor and word
LONGEST_TILED = 1000  # longer lines are quicker to settle one at a time
MOST_TILED_CELLS = 1 << 25


class Rates(NamedTuple):
    """The losses as the walk takes them: whole numbers of units, as small as will do."""

    miss: float
    over: float
    steep: float
    unit: float  # what one of them truly costs
    is_true: bool  # whether the walk's cost is then the true one

    @staticmethod
    def of(objective: Objective) -> "Rates":
        if objective.from_below:
            return Rates(1.0, STEEPEST, STEEPEST, objective.miss_cost, False)
        losses = np.array(
            [objective.miss_cost, 1, min(2**objective.p - 1, STEEPEST) if objective.kind == INTEGER else 1]
        )
        parts = max(math.floor(1 / objective.miss_cost), 1)
        while (abs(np.round(losses * parts) / (losses * parts) - 1) > ROUNDING).any():
            parts += 1
        miss, over, steep = map(float, np.round(losses * parts))
        return Rates(
            miss, over, steep, 1 / parts, objective.kind != INTEGER and parts == 1 and miss == objective.miss_cost
        )


def _tiles(ones: Array, zeros: Array, lines: Lines, product: int, rates: Rates) -> Array:
    """As `kernels/search/tiles.py` describes them, or none if the lines are too long or too heavy for that."""
    length = len(lines.items)
    most = lines.total_weight * (rates.miss + (rates.over if product == GF2 else 0))
    if length > LONGEST_TILED or length * len(ones) > MOST_TILED_CELLS or most > LIMIT:
        return aligned_vectors(0, np.int16, WIDE_LANES)
    weights = 1 << np.repeat(lines.packed.shifts, 64)[:length]
    mended, spoiled = (np.minimum(weights * rate, 2 * LIMIT).astype(np.int16) for rate in (rates.miss, rates.over))
    is_one, is_zero = (bits.unpack(plane, length).view(np.int8) for plane in (ones, zeros))
    entries = (
        is_zero + (1 - is_one - is_zero) * np.int16(GAP_COUNT)
        if product == INTEGER
        else is_one * mended - is_zero * spoiled
    )
    entries = np.column_stack([entries, (is_one * mended).sum(axis=1, dtype=np.int16)])
    tiles = aligned_vectors(entries.size // WIDE_LANES, np.int16, WIDE_LANES)
    tiles.reshape(-1, length + 1, WIDE_LANES)[:] = entries.reshape(-1, WIDE_LANES, length + 1).transpose(0, 2, 1)
    return tiles


def _cells(lines: Lines, other: Lines, product: int, rates: Rates) -> tuple[Array, ...]:
    """The fields of a `Side` that never change."""
    items = np.append(other.items, np.full(other.words * 64 - len(other.items), SPARE))
    is_real = items != SPARE
    ones, known, shifts = lines.packed
    ones, zeros = (plane.take(items, axis=0) * is_real[:, None] for plane in (ones, known & ~ones))
    return ones, zeros, shifts, bits.pack(is_real[None])[0], _tiles(ones, zeros, lines, product, rates)


class Walker:
    """A matrix laid out for any number of walks on any threads.

    The matrix must come from `WeightedMatrix.split_weights`, so that each line has one position.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._rows = rows = problem.data.rows
        self._columns = columns = problem.data.columns
        self._rates = Rates.of(problem.objective)
        kind = problem.objective.kind
        self._cells = _cells(rows, columns, kind, self._rates), _cells(columns, rows, kind, self._rates)
        words = sum(len(lines) * (lines.words + 1) for lines in (rows, columns))
        self.settling_work = SETTLING_WORK * words * problem.rank  # of both sides, were every line stale

    def _settler(self, slots: int, seed: int) -> Settler:
        words = max(self._rows.words, self._columns.words)
        length = min(64 * words, LONGEST_TILED)
        return Settler(
            product=self.problem.objective.kind,
            miss=self._rates.miss,
            over=self._rates.over,
            steep=self._rates.steep,
            masks=np.zeros((MASKS, words), np.uint64),
            counts=aligned_vectors(length + 1, np.int16, WIDE_LANES),
            rates=np.zeros((length, 3), np.int16),
            cells=np.empty((slots + 1) * length, np.int32),
            cell_starts=np.zeros(slots + 2, np.int64),
            overlaps=np.zeros(slots + 1, np.uint64),
            members=np.zeros(slots, np.int64),
            turns=np.arange(slots),
            usefulness=np.zeros(slots),
            random=np.array([seed], np.uint64),
            work=np.zeros(1, np.int64),
            stop=self.problem.stop.flag,
        )

    def _state(self, start: Factors, slots: int) -> tuple[Array, tuple[Side, Side]]:
        """The two sides, and the one buffer behind all that changes in them."""
        pairs = (self._rows, self._columns, start.u, start.v), (self._columns, self._rows, start.v, start.u)
        parts = []
        for (lines, other, own_codes, other_codes), (ones, _, _, real, _) in zip(pairs, self._cells, strict=True):
            codes, costs = np.zeros((2, len(ones)), np.uint64)
            codes[: len(other.items)] = other.positions(own_codes)
            factors = lines.factors(other_codes, slots).reshape(-1)
            parts += [factors, codes, costs, real, bits.full_row(64 * lines.words)[0], bits.full_row(slots)[0]]
        state = np.concatenate(parts)
        views = iter(np.split(state, np.cumsum([len(part) for part in parts])))

        def side(cells: tuple[Array, ...]) -> Side:
            factors, codes, costs, stale, moved, changed = itertools.islice(views, len(parts) // 2)
            return Side._make([*cells, factors.reshape(slots, -1), codes, costs.view(np.int64), stale, moved, changed])

        return state, (side(self._cells[0]), side(self._cells[1]))

    def walk(self, start: Factors, work: float, temperature: float, enough: float, seed: int) -> tuple[Factors, int]:
        """The best factors of a walk from `start`, which may have more than k, and the work spent."""
        problem = self.problem
        used = int(np.bitwise_or.reduce(start.u) | np.bitwise_or.reduce(start.v)).bit_length()
        slots = max(problem.rank, used)
        state, sides = self._state(start, slots)
        settler = self._settler(slots, seed)
        accepted, best, seed_cells = np.empty((3, len(state)), np.uint64)
        walk = Walk(sides, settler, state, accepted, best, seed_cells)
        unit = self._rates.unit
        budget = int(min(KERNEL_STEPS_A_WORK * work, HUGE))
        cost = unit * run_walk(walk, problem.rank, budget, temperature, enough / unit)
        v, u = (side.factors for side in sides)
        kept = np.flatnonzero(u.any(axis=1) & v.any(axis=1))
        found = Factors(self._columns.codes(u[kept]), self._rows.codes(v[kept]), cost)
        if not self._rates.is_true and cost < np.inf:
            found = problem.price(found)
        return found, int(settler.work[0]) // KERNEL_STEPS_A_WORK
