"""Runs the compiled local search from given factors."""

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.kernels.lanes import LANES, aligned_vectors
from bmf_cli.kernels.lines import SPARE, Lines
from bmf_cli.kernels.sweep import UNIT, Side, Sweeper
from bmf_cli.kernels.walk import Walk, run_walk
from bmf_cli.objective import INTEGER
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.weighted import Factors

STEEPEST = 1000  # an excess that costs more is never worth paying, and gains have to fit a word


def _tiles(lines: Lines, other: Lines) -> tuple[Array, ...]:
    """The fixed part of a Side. Its lines come in the order that they have as cells of the other side."""
    items = np.append(other.items, np.full(other.words * 64 - len(other.items), SPARE)).reshape(-1, LANES)
    places = np.flatnonzero((items != SPARE).any(axis=1))
    items, real = items[places], items[places] != SPARE
    ones, known, shifts = lines.packed
    planes = []
    for words in (ones, known & ~ones):
        planes.append(aligned_vectors(len(places) * lines.words))
        planes[-1][:] = (words[items] * real[:, :, None]).transpose(0, 2, 1).reshape(-1, LANES)
    weights = np.exp2(other.packed.shifts[places * LANES // 64])
    return *planes, shifts, places, bits.pack(real)[:, 0].astype(np.int64), weights


class Walker:
    """For a matrix from `WeightedMatrix.split_weights`, in which each line has one position."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        rows, columns = self.lines = problem.data.rows, problem.data.columns
        self.tiles = _tiles(rows, columns), _tiles(columns, rows)
        self.sweep_work = sum(len(lines) * (3 * lines.words + 4) for lines in self.lines) * problem.rank / 4

    def _sweeper(self, slots: int, seed: int) -> Sweeper:
        objective, room = self.problem.objective, (slots + 1) * max(lines.words for lines in self.lines)
        return Sweeper(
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
        problem, (rows, columns) = self.problem, self.lines
        used = int(np.bitwise_or.reduce(start.u) | np.bitwise_or.reduce(start.v)).bit_length()
        slots = max(problem.rank, used)
        state = np.append(rows.factors(start.v, slots), columns.factors(start.u, slots))
        v, u = (part.reshape(slots, -1) for part in np.split(state, [slots * rows.words]))
        sides = (Side._make((*self.tiles[0], v, u.view(np.uint16))), Side._make((*self.tiles[1], u, v.view(np.uint16))))
        sweeper = self._sweeper(slots, seed)
        accepted, best, seed_cells = np.empty((3, len(state)), np.uint64)
        walk = Walk(sides, sweeper, state, accepted, best, seed_cells)
        cost = run_walk(walk, problem.rank, start.cost, int(min(work, 2**62)), temperature, enough)
        kept = np.flatnonzero(u.any(axis=1) & v.any(axis=1))
        found = Factors(columns.codes(u[kept]), rows.codes(v[kept]), cost)
        if problem.objective.kind == INTEGER and cost < np.inf:
            found = problem.price(found)
        return found, int(sweeper.work[0])
