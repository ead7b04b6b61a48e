"""Runs the compiled walk from given factors."""

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.objective import INTEGER
from bmf_cli.kernels.lines import SPARE, Lines
from bmf_cli.kernels.runtime.lanes import LANES, aligned_vectors
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.kernels.search.settle import FACTOR_WORK, UNIT, WORD_WORK, Settler, Side
from bmf_cli.kernels.search.walk import Walk, run_walk
from bmf_cli.solvers.problem import Factors, Problem

STEEPEST = 1000  # an excess that costs more is never worth paying, and gains have to fit a word
LINES_A_TILE_COSTS = 4  # in the guess at a settling's work, which errs high so that no walk is too short


def _side_without_factors(lines: Lines, other: Lines) -> Side:
    """Its lines come in the order that they have as cells of the other side, so one array holds a factor for both."""
    padding = np.full(other.words * 64 - len(other.items), SPARE)
    items = np.append(other.items, padding).reshape(-1, LANES)
    places = np.flatnonzero((items != SPARE).any(axis=1))
    items = items[places]
    real = items != SPARE

    def tiled(words: Array) -> Array:
        tiles = aligned_vectors(len(places) * lines.words)
        tiles[:] = (words[items] * real[:, :, None]).transpose(0, 2, 1).reshape(-1, LANES)
        return tiles

    ones, known, shifts = lines.packed
    return Side(
        ones=tiled(ones),
        zeros=tiled(known & ~ones),
        shifts=shifts,
        places=places,
        real=bits.pack(real)[:, 0].astype(np.int64),
        weights=np.exp2(other.packed.shifts[places * LANES // 64]),
        factors=np.zeros((0, 0), np.uint64),
        members=np.zeros((0, 0), np.uint16),
    )


class Walker:
    """A matrix in tiles, for any number of walks on any threads.

    The matrix must come from `WeightedMatrix.split_weights`, so that each line has one position.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._rows = problem.data.rows
        self._columns = problem.data.columns
        self._row_side = _side_without_factors(self._rows, self._columns)
        self._column_side = _side_without_factors(self._columns, self._rows)
        tile_work = sum(len(lines) * (WORD_WORK * lines.words + FACTOR_WORK) for lines in (self._rows, self._columns))
        self.settling_work = tile_work * problem.rank / LINES_A_TILE_COSTS  # of both sides

    def _settler(self, slots: int, seed: int) -> Settler:
        objective = self.problem.objective
        room = (slots + 1) * max(self._rows.words, self._columns.words)
        return Settler(
            product=objective.kind,
            steep=round(UNIT * min(2**objective.p - 1, STEEPEST)),
            order=np.zeros(slots, np.int64),
            chosen=np.zeros(slots, np.int64),
            usefulness=np.zeros(slots),
            once=aligned_vectors(room),
            twice=aligned_vectors(room),
            random=np.array([seed], np.uint64),
            work=np.zeros(1, np.int64),
            stop=self.problem.stop.flag,
        )

    def walk(self, start: Factors, work: float, temperature: float, enough: float, seed: int) -> tuple[Factors, int]:
        """The best factors of a walk from `start`, which may have more than k, and the work spent."""
        problem = self.problem
        used = int(np.bitwise_or.reduce(start.u) | np.bitwise_or.reduce(start.v)).bit_length()
        slots = max(problem.rank, used)
        state = np.append(self._rows.factors(start.v, slots), self._columns.factors(start.u, slots))
        v, u = (part.reshape(slots, -1) for part in np.split(state, [slots * self._rows.words]))
        sides = (
            self._row_side._replace(factors=v, members=u.view(np.uint16)),
            self._column_side._replace(factors=u, members=v.view(np.uint16)),
        )
        settler = self._settler(slots, seed)
        accepted, best, seed_cells = np.empty((3, len(state)), np.uint64)
        walk = Walk(sides, settler, state, accepted, best, seed_cells)
        cost = run_walk(walk, problem.rank, start.cost, int(min(work, HUGE)), temperature, enough)
        kept = np.flatnonzero(u.any(axis=1) & v.any(axis=1))
        found = Factors(self._columns.codes(u[kept]), self._rows.codes(v[kept]), cost)
        if problem.objective.kind == INTEGER and cost < np.inf:
            found = problem.price(found)  # the walk's loss is true only up to an excess of two
        return found, int(settler.work[0])
