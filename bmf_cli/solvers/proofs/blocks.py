"""A lower bound from exact blocks: the optima of disjoint sets of columns add up.

Any factors of the matrix are factors of each block too, so on each they cost at least its optimum. The first k columns
of a block cost nothing, so blocks should be few and wide. Each grows by the free column that it fits worst, and when
none is free, the weakest block is broken up.
"""

import functools
import math
import operator
from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.kernels.lines import take
from bmf_cli.solvers.problem import Factors, Problem
from bmf_cli.solvers.proofs.argument import ROUNDING, Argument
from bmf_cli.solvers.proofs.branching import Side
from bmf_cli.solvers.proofs.dolls import CELLS_A_NANOSECOND, MAX_BRANCH_RANK, ROW_WORK, STAGE_WORK, Doll

FIRST_SURPLUS = 2  # columns beyond k, with which a block starts
FEWEST_BLOCKS = 2  # one is the matter of `Branching`
MOST_CANDIDATES = 256  # free columns that are compared, the most mixed first
TURNS = 6  # into which the work of a step is cut, so that a doll that is done gets its next column soon
IDLE_SHARE = 0.3  # of the dolls must have nothing to do, for one to be broken up


class Blocks(Argument):
    name = "blocks"

    def __init__(self, problem: Problem, of_rows: bool) -> None:
        super().__init__(problem)
        self._of_rows = of_rows
        self._width = problem.data.shape[not of_rows]
        self._dolls: list[Doll] = []
        self._is_over = problem.rank > MAX_BRANCH_RANK or self._width < FEWEST_BLOCKS * (problem.rank + 1)
        self._placed = 0.0  # the share of the columns that have been in a block

    @functools.cached_property
    def _side(self) -> Side:
        return Side(self.problem, self._of_rows)

    @functools.cached_property
    def _free(self) -> list[int]:
        data = self._side.problem.data
        return np.argsort(-data.column_counts.min(axis=0) * data.column_weights, kind="stable").tolist()

    @property
    def _stage_work(self) -> float:
        rows, columns = self.problem.data.shape
        return STAGE_WORK + (columns if self._of_rows else rows) * ROW_WORK + rows * columns / CELLS_A_NANOSECOND

    def least_work(self, best: Factors) -> float:
        return math.inf if self._is_over else (self.problem.rank + 2 * FIRST_SURPLUS) * self._stage_work

    def promise(self, best: Factors) -> float:
        return self.bound / max(self._placed, 1e-3) ** 0.5  # the later blocks are the emptier

    def _grow(self, doll: Doll, v: Array) -> float:
        """Give it the free column that costs the most beside its own."""
        problem = self._side.problem.serial()
        candidates = np.array(self._free[:MOST_CANDIDATES])
        u = problem.no_factors().u
        if len(doll.columns):
            u = problem.on(problem.data.take_columns(doll.columns)).fit_u(doll.v).u
        columns = problem.data.columns
        costs = problem.assign(replace(columns, packed=take(columns.packed, candidates)), u).costs
        hardest = self._free.pop(int(np.argmax(costs * problem.data.column_weights[candidates])))
        return self._stage_work / 2 + doll.add(hardest, v)

    def _open_blocks(self, v: Array, work: float) -> float:
        spent = 0.0
        width = self.problem.rank + FIRST_SURPLUS
        while self._placed < 1 and spent < work and not self.problem.stop:
            doll = Doll(self._side.problem)
            while self._free and len(doll.columns) < width and doll.is_solved:
                spent += self._grow(doll, v) + doll.advance(work)
            self._dolls.append(doll)
            self._placed = (
                1 - len(self._free) / self._side.problem.data.matrix.columns
                if len(self._free) > self.problem.rank
                else 1
            )
        return spent

    def _share_out(self, v: Array) -> float:
        """Give the dolls that are done another column each."""
        idle = [doll for doll in self._dolls if doll.is_solved]
        if not self._free and len(idle) > IDLE_SHARE * len(self._dolls) and len(self._dolls) > FEWEST_BLOCKS:
            weakest = min(self._dolls, key=lambda doll: doll.bound)
            self._dolls.remove(weakest)
            self._free += weakest.columns[::-1].tolist()
        spent = 0.0
        for doll in self._dolls:
            if doll.is_solved and self._free and not self.problem.stop:
                spent += self._grow(doll, v)
        return spent

    def _note_bound(self) -> None:
        total = sum(doll.bound for doll in self._dolls)
        self.bound = max(self.bound, total if self.problem.objective.whole_costs else total * (1 - ROUNDING))

    def advance(self, best: Factors, work: float) -> float:
        v = self._side.inward(best)
        spent = self._open_blocks(v, work)
        self._note_bound()
        while spent < work and not self._is_over and not self.problem.stop:
            sharing = self._share_out(v)
            busy = [doll for doll in self._dolls if not doll.is_solved and not doll.is_stuck]
            turn = operator.methodcaller("advance", work / TURNS / max(len(busy), 1))
            spent += sharing + sum(self.problem.pool.each(turn, busy))
            self._is_over = not busy and not sharing
            self._note_bound()
        return spent
