"""Russian-doll search: the optimum of the last column, then of the last two, and so on to all of them.

Each optimum is a lower bound on the whole, and prunes the searches that follow.
"""

import math

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.kernels.branch import CUTOFF, DEPTH, Tree, branch
from bmf_cli.kernels.lanes import LANES, aligned_vectors
from bmf_cli.objective import GF2
from bmf_cli.solvers.alternation import Problem, lowest_cost
from bmf_cli.solvers.weighted import Factors

MAX_BRANCH_RANK = 12
MAX_ROOM_BYTES = 200 << 20
STAGE_WORK = 300_000  # to set a stage up, however small


class Doll:
    """Resumable. `order` lists the columns to solve, in the order of branching."""

    def __init__(self, problem: Problem, order: Array) -> None:
        self.problem, self.order = problem.serial(), order
        data = problem.data
        total = float(np.sum(problem.data.row_weights)) * float(np.sum(data.column_weights[order]))
        is_small = problem.objective.whole_costs and total <= 2**29
        self.lane_type: type = np.int32 if is_small else np.int64
        self.cap = 2**29 if is_small else 2**61
        # Real losses are scaled up and rounded down, so a bound stays a bound.
        self.scale = 1 if problem.objective.whole_costs else 2 ** int(61 - math.log2(total + 1))
        self.optima = [0]  # scaled, by the number of last columns
        self.v = np.zeros(0, np.uint64)  # the best codes of the columns solved
        self.stuck = problem.rank > MAX_BRANCH_RANK
        self._stage: tuple[Tree, Array] | None = None

    @property
    def unsolved(self) -> Array:
        return self.order[: len(self.order) - len(self.v)]

    @property
    def bound(self) -> float:
        return self.optima[-1] / self.scale

    def _first_guess(self, stage: Problem, known_v: Array) -> Factors:
        extended = stage.fit_u(np.append(np.uint64(0), self.v))
        return stage.alternate(lowest_cost(stage.fit_v(extended.u), stage.fit_u(known_v)), 2)[0]

    def _room(self, stage: Problem, tiles: int) -> Array:
        data, rank = stage.data, stage.rank
        room = aligned_vectors(data.matrix.columns * tiles * (rank + 2 + 2**rank), self.lane_type)
        heavy_first = np.argsort(-data.row_weights, kind="stable")
        matrix = data.matrix.take_rows(heavy_first)
        cells, weights = np.zeros((2, matrix.columns, tiles * LANES), np.int64)
        cells[:, : matrix.rows] = matrix.cells().T
        weights[:, : matrix.rows] = matrix.known_cells().T * np.outer(
            data.column_weights, data.row_weights[heavy_first]
        )
        losses = room[: matrix.columns * tiles * (rank + 1)].reshape(matrix.columns, tiles, rank + 1, LANES)
        for count in range(rank + 1):
            unit = np.array([min(int(stage.objective.loss(cell, count) * self.scale), self.cap) for cell in (0, 1)])
            scaled = np.where(weights <= self.cap // np.maximum(unit[cells], 1), unit[cells] * weights, self.cap)
            losses[:, :, count] = scaled.reshape(-1, tiles, LANES)
        return room

    def _open_stage(self, best_v: Array) -> float:
        """Take on one more column, and return the work of it."""
        columns, rank = self.order[-len(self.optima) :], self.problem.rank
        stage = self.problem.on(self.problem.data.take_columns(columns).merge_rows()[0])
        tiles = -(-stage.data.matrix.rows // LANES)
        vectors = len(columns) * tiles * (rank + 2 + 2**rank)
        if vectors * LANES * np.dtype(self.lane_type).itemsize > MAX_ROOM_BYTES:
            self.stuck = True
            return 0
        guess = self._first_guess(stage, best_v[columns])
        reached, symmetry, next_code = np.zeros((3, len(columns) + 1), np.int64)
        is_gf2 = stage.objective.kind == GF2
        symmetry[0] = 1 if is_gf2 else (1 << rank - 1) - 1
        remaining = np.array([0, *self.optima[::-1]], np.int64)
        state = np.array([0, int(guess.cost * self.scale)], np.int64)
        best, flag = guess.v.astype(np.int64), stage.stop.flag
        tree = Tree(rank, is_gf2, tiles, self.cap, remaining, reached, symmetry, next_code, best, state, flag)
        self._stage = tree, self._room(stage, tiles)
        return (
            STAGE_WORK
            + 3 * stage.round_work()
            + 10 * vectors
            + self.problem.data.matrix.rows * (30 + self.problem.data.matrix.columns / 8)
        )

    def advance(self, work: float, best_v: Array) -> float:
        """Spend about `work`, and return what was spent. `best_v` is the best V known, for all columns."""
        spent = 0.0
        while spent < work and len(self.unsolved) and not self.stuck and not self.problem.stop:
            if self._stage is None:
                spent += self._open_stage(best_v)
                continue
            tree, room = self._stage
            if len(self.unsolved) == 1 and len(self.order) == len(best_v):
                self._adopt(tree, best_v)
            spent += branch(tree, room, int(min(work - spent, 2**60)) + 1)
            if tree.state[DEPTH] < 0:
                self.optima.append(max(int(tree.state[CUTOFF]), self.optima[-1]))
                self.v, self._stage = tree.best.astype(np.uint64), None
        return spent

    def _adopt(self, tree: Tree, best_v: Array) -> None:
        """In the last stage, what the search has found since tightens the cutoff."""
        cutoff = int(self.problem.fit_u(best_v).cost * self.scale)
        if cutoff < tree.state[CUTOFF]:
            tree.state[CUTOFF], tree.best[:] = cutoff, best_v[self.order]

    def whole_v(self) -> Array | None:
        """The best V found for all the columns, once the last stage has begun."""
        codes = self._stage[0].best if self._stage else self.v
        if len(codes) < self.problem.data.matrix.columns:
            return None
        v = np.zeros(len(codes), np.uint64)
        v[self.order] = codes
        return v
