"""`-k auto` under the integer product and over GF(2): the rank whose ordinary result has the fewest bits.

Quick searches climb a ladder of ranks, and then close in on the best. A full search at that rank ends the run.
"""

from dataclasses import replace
from typing import NamedTuple

from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import MAX_RANK, WORD_RANK
from bmf_cli.core.matrix import Matrix, handiest, listed
from bmf_cli.core.objective import GF2
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.solvers import dispatch
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.description import bits_of
from bmf_cli.solvers.base.factor_lists import ListSteps
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.solution import Solution
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.methods import METHODS, NEIGHBOURHOODS

RUNG = 1.45  # from one rank of the ladder to the next
PATIENCE = 2  # rungs without a gain, after which the climb ends
PARITY_RANK = 16  # over GF(2) the bits hardly fall until near the true rank, so the climb goes at least this far
TRIAL_EFFORT = 0.12  # of the run's, for each quick search
TRIALS_TIME = 0.65  # of the time limit, at most...
TRIAL_TIME = 0.2  # ...and of what is left of that, for one of them

SOLVERS = [dispatch.solver_of(method) for method in (METHODS[0], NEIGHBOURHOODS)]  # so that their kernels are known


class Trial(NamedTuple):
    bits: float
    basis: Basis


def _as_start(v_transposed: Matrix) -> Factorization:
    return Factorization([], [Block(v_transposed)], {})


class Ladder:
    """What has been tried at each rank, on a sample. Rank 0 stands for no factor."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._sample = problem.data.matrix
        merged, self._groups = problem.data.merge_rows()
        self._problem = replace(problem.unwatched(), data=merged.in_form(handiest), is_complete=False)
        self._settings = replace(settings, effort=TRIAL_EFFORT * (settings.effort or 1))
        self._most = min(*merged.shape, WORD_RANK if problem.objective.kind == GF2 else MAX_RANK)
        self.trials = {0: self.judged(Basis.of(SparseMatrix.zeros(0, merged.matrix.columns), 1))}

    @property
    def best(self) -> int:
        return min(sorted(self.trials), key=lambda rank: self.trials[rank].bits)

    def judged(self, basis: Basis, hints: Matrix | None = None) -> Trial:
        problem = self._problem
        u, _ = basis.encode(problem.data, problem.objective, problem.pool, hints, problem.stop)
        found = bits_of(self._sample, u.take_rows(self._groups), basis.v, problem.objective, problem.pool)
        return Trial(found["description_bits"], basis)

    def _start(self, rank: int) -> Factorization | None:
        """The most useful factors of the next rank above; or else, and over GF(2), those of the next below."""
        above = min((other for other in self.trials if other > rank), default=0)
        if above and self._problem.objective.kind != GF2:
            steps = ListSteps(self._problem.on(self._problem.data.in_form(listed)))
            return _as_start(steps.shed(steps.of_v(self.trials[above].basis.lists), rank).columns.transposed())
        below = max(other for other in self.trials if other < rank)
        return _as_start(self.trials[below].basis.v_transposed) if below else None

    def _try(self, rank: int) -> None:
        with replace(self._problem, rank=rank).within(TRIAL_TIME * self._problem.stop.seconds_left()) as timed:
            found = dispatch.solve(timed, replace(self._settings, rank=rank), self._start(rank))
        self.trials[rank] = self.judged(found.basis, found.hints)

    def climb(self) -> None:
        least = PARITY_RANK if self._problem.objective.kind == GF2 else 0
        while not self._problem.stop and (top := max(self.trials)) < self._most:
            if top >= least and sum(rank > self.best for rank in self.trials) >= PATIENCE + (self.best == 0):
                return
            self._try(min(max(round(RUNG * top), top + 1), self._most))

    def close_in(self) -> None:
        """Halve the wider gap beside the best rank, until both its neighbours have been tried."""
        while not self._problem.stop:
            best = self.best
            below = max((rank for rank in self.trials if rank < best), default=best)
            above = min((rank for rank in self.trials if rank > best), default=best)
            farther = below if best - below >= above - best else above
            if abs(farther - best) < 2:
                return
            self._try((best + farther) // 2)


def solve(problem: Problem, sample: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    with problem.on(sample).within(TRIALS_TIME * problem.stop.seconds_left()) as timed:
        ladder = Ladder(timed, settings)
        if start is not None:
            given = start.v_transposed.matrix
            ladder.trials[given.columns] = ladder.judged(Basis.of(given.transposed(), given.columns))
        ladder.climb()
        ladder.close_in()
        stopped_by = timed.stop.reason
    rank = ladder.best
    basis = ladder.trials[rank].basis
    if rank == 0:
        return Solution(basis, stopped_by or "effort")
    found = dispatch.solve(replace(problem, rank=rank), replace(settings, rank=rank), _as_start(basis.v_transposed))
    return replace(found, stopped_by=stopped_by or found.stopped_by)
