"""Russian-doll search: the optimum of the last column, then of the last two, and so on to all of them.

Each optimum is a lower bound on the whole, and prunes the searches that follow.
"""

import math

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.objective import GF2
from bmf_cli.kernels.proofs.branch import CUTOFF, DEPTH, Tree, branch
from bmf_cli.kernels.runtime.lanes import LANES, aligned_vectors
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.problem import Factors, Problem, lowest_cost

MAX_BRANCH_RANK = 12
MAX_ROOM_BYTES = 200 << 20
NARROW_CAP = 2**29  # the sum of two costs must fit a signed lane of 32 bits
WIDE_BITS = 61  # or else of 64
GUESS_ROUNDS = 2  # of exact steps, for a stage's first cutoff

# The work to set a stage up.
STAGE_WORK = 300_000  # however small
STAGE_ROUNDS = 3
VECTOR_WORK = 10
ROW_WORK = 30
CELLS_A_NANOSECOND = 8


class Doll:
    """The optima of ever longer ends of a list of columns. It can be paused and resumed.

    `order` lists the columns to solve, in the order of branching. A stage takes on one more of them.
    """

    def __init__(self, problem: Problem, order: Array) -> None:
        self.problem = problem.serial()
        self.order = order
        data = problem.data
        total = (
            float(np.sum(data.row_weights)) * float(np.sum(data.column_weights[order])) * problem.objective.miss_cost
        )
        is_narrow = problem.objective.whole_costs and total <= NARROW_CAP
        self.lane_type: type = np.int32 if is_narrow else np.int64
        self.cap = NARROW_CAP if is_narrow else 2**WIDE_BITS
        # Real losses are scaled up and rounded down, so a bound stays a bound.
        self.scale = 1 if problem.objective.whole_costs else 2 ** int(WIDE_BITS - math.log2(total + 1))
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
        """From the last stage's optimum with the new column fitted to it, or from the best V known."""
        extended = stage.fit_u(np.append(np.uint64(0), self.v))
        start = lowest_cost(stage.fit_v(extended.u), stage.fit_u(known_v))
        return stage.alternate(start, GUESS_ROUNDS)[0]

    def _room(self, stage: Problem, tiles: int, vectors: int) -> Array:
        """As `branch` wants it, with the losses filled in. Heavy rows come first, where they prune soonest."""
        data = stage.data
        counts = stage.rank + 1
        heavy_first = np.argsort(-data.row_weights, kind="stable")
        matrix = data.matrix.take_rows(heavy_first)
        cells, weights = np.zeros((2, matrix.columns, tiles * LANES), np.int64)
        cells[:, : matrix.rows] = matrix.cells().T
        weights[:, : matrix.rows] = matrix.known_cells().T * np.outer(
            data.column_weights, data.row_weights[heavy_first]
        )
        room = aligned_vectors(vectors, self.lane_type)
        losses = room[: matrix.columns * tiles * counts].reshape(matrix.columns, tiles, counts, LANES)
        for count in range(counts):
            by_value = [int(min(stage.objective.loss(cell, count) * self.scale, self.cap)) for cell in (0, 1)]
            unit = np.array(by_value)[cells]
            fits = weights <= self.cap // np.maximum(unit, 1)
            losses[:, :, count] = np.where(fits, unit * weights, self.cap).reshape(-1, tiles, LANES)
        return room

    def _tree(self, stage: Problem, tiles: int, guess: Factors) -> Tree:
        reached, symmetry, next_code = np.zeros((3, len(guess.v) + 1), np.int64)
        is_gf2 = stage.objective.kind == GF2
        symmetry[0] = 1 if is_gf2 else 2 ** (stage.rank - 1) - 1  # the span is {0}; or all factors are equal
        return Tree(
            rank=stage.rank,
            is_gf2=is_gf2,
            tiles=tiles,
            cap=self.cap,
            remaining=np.array([0, *self.optima[::-1]], np.int64),
            reached=reached,
            symmetry=symmetry,
            next_code=next_code,
            best=guess.v.astype(np.int64),
            state=np.array([0, int(guess.cost * self.scale)], np.int64),
            stop=stage.stop.flag,
        )

    def _open_stage(self, best_v: Array) -> float:
        """Take on one more column, and return the work of it."""
        columns = self.order[-len(self.optima) :]
        distinct, _ = self.problem.data.take_columns(columns).merge_rows()
        stage = self.problem.on(distinct)
        tiles = math.ceil(distinct.matrix.rows / LANES)
        losses = stage.rank + 1
        costs = 2**stage.rank + 1
        vectors = len(columns) * tiles * (losses + costs)
        if vectors * LANES * np.dtype(self.lane_type).itemsize > MAX_ROOM_BYTES:
            self.stuck = True
            return 0
        guess = self._first_guess(stage, best_v[columns])
        self._stage = self._tree(stage, tiles, guess), self._room(stage, tiles, vectors)
        rows, width = self.problem.data.shape
        merging_work = rows * (ROW_WORK + width / CELLS_A_NANOSECOND)
        return STAGE_WORK + STAGE_ROUNDS * stage.round_work() + VECTOR_WORK * vectors + merging_work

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
            spent += branch(tree, room, int(min(work - spent, HUGE)) + 1)
            if tree.state[DEPTH] < 0:
                self.optima.append(max(int(tree.state[CUTOFF]), self.optima[-1]))
                self.v = tree.best.astype(np.uint64)
                self._stage = None
        return spent

    def _adopt(self, tree: Tree, best_v: Array) -> None:
        """In the last stage, what the search has found since tightens the cutoff."""
        cutoff = int(self.problem.fit_u(best_v).cost * self.scale)
        if cutoff < tree.state[CUTOFF]:
            tree.state[CUTOFF] = cutoff
            tree.best[:] = best_v[self.order]

    def whole_v(self) -> Array | None:
        """The best V found for all the columns, once the last stage has begun."""
        codes = self._stage[0].best if self._stage else self.v
        if len(codes) < self.problem.data.matrix.columns:
            return None
        v = np.zeros(len(codes), np.uint64)
        v[self.order] = codes
        return v
