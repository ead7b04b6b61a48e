"""`-k auto` under the integer product and over GF(2): the rank whose result has the shortest description.

Quick searches try growing ranks, and then bisect around the best one. A full search at that rank ends the run.
"""

from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import MAX_RANK, WORD_RANK
from bmf_cli.core.matrix import Matrix, as_sparse, in_best_form
from bmf_cli.core.objective import GF2
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.solvers import dispatch
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sampling import random_stream
from bmf_cli.solvers.base.sparse_factors import SparseFactors, cheapest, largest
from bmf_cli.solvers.base.thinning import thinned
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.noise.description import Description
from bmf_cli.solvers.noise.em import Fitted, fit, fit_baseline
from bmf_cli.solvers.solution import Solution
from bmf_cli.solvers.starts.parity import ParityChecks

RANK_GROWTH = 1.5  # from one trial rank to the next
PATIENCE = 2  # trials without a gain, after which the climb ends
CHECKED_RANKS = (8, 12, 18, 26, 36, 48, 64)  # at which parity checks are looked for
FALLEN = 0.9  # of the bits with no factor: below it, the checks have found the rank, or all but a few small factors
CHECKS_WORK = 3e8  # at effort 1
TRIAL_EFFORT = 0.06  # of the run's, for each quick search
THINNING_WORK = 1e8
TRIALS_TIME = 0.65  # of the time limit, at most...
TRIAL_TIME = 0.2  # ...and of what is left of that, for one of them

SOLVERS = dispatch.default_solvers()  # so that their kernels are known


def _as_start(factors: SparseFactors, has_rows: bool) -> Factorization:
    return Factorization([Block(factors.rows.transposed())] * has_rows, [Block(factors.columns.transposed())], {})


def _areas(factors: SparseFactors) -> Array:
    return factors.rows.lengths() * factors.columns.lengths()


def _factors_of(problem: Problem, basis: Basis, u: Matrix | None) -> SparseFactors:
    """Return the basis with its U as sparse factors.

    Over GF(2), many bases have the same product, so this looks for one with few ones.
    """
    if u is None:
        u, _ = basis.encode(problem.data, problem.objective, problem.pool, None, problem.stop)
    factors = SparseFactors(as_sparse(u).transposed(), basis.sparse_v)
    return thinned(problem, factors, (1, 1), THINNING_WORK) if problem.objective.kind == GF2 else factors


class RankSearch:
    """The factors that were found on a sample at each rank. Their `cost` is their description length in bits."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._sample = as_sparse(problem.data.matrix)
        merged, self._groups = problem.data.merge_rows()
        self._problem = replace(problem.unwatched(), data=merged.in_form(in_best_form), is_complete=False)
        self._settings = replace(settings, effort=TRIAL_EFFORT * (settings.effort or 1))
        self._most = min(*merged.shape, WORD_RANK if problem.objective.kind == GF2 else MAX_RANK)
        self.trials: dict[int, SparseFactors] = {}
        self._surplus: set[int] = set()  # ranks that had factors to spare
        self._floor = 0  # no rank below it is worth a trial
        self.enter(0, Basis.of(SparseMatrix.zeros(0, merged.matrix.columns), 1), None)

    @property
    def best(self) -> int:
        return min(sorted(self.trials), key=lambda rank: self.trials[rank].cost)

    def _fitted(self, factors: SparseFactors) -> Fitted:
        u = factors.rows.transposed().take_rows(self._groups)
        return fit(self._sample, u, factors.columns, self._problem.objective, self._problem.pool, self._problem.stop)

    def enter(self, rank: int, basis: Basis, u: Matrix | None) -> None:
        """Record a trial at this rank, and at a lower rank too if some of its factors save no bits."""
        factors = _factors_of(self._problem, basis, u).in_use()
        # A factor of one column says what that column's own rate does, in about as many bits.
        factors = factors.take(np.flatnonzero(factors.columns.lengths() > 1))
        factors = factors.take(largest(_areas(factors), factors.rank))
        fitted = self._fitted(factors)
        self.trials[rank] = pruned = factors._replace(cost=fitted.bits)
        useful = np.flatnonzero(fitted.evidence > 0)
        if 0 < len(useful) < factors.rank:
            fewer = factors.take(useful)
            pruned = cheapest(fewer._replace(cost=self._fitted(fewer).bits), pruned)
        if 0 < pruned.rank < rank:
            self.trials[pruned.rank] = cheapest(self.trials.get(pruned.rank, pruned), pruned)
            if self.best <= pruned.rank and rank - 1 not in useful:
                self._surplus.add(rank)

    def _start(self, rank: int) -> Factorization | None:
        """Return a start for this rank: the largest factors of the better of the two nearest trials."""
        below = self.trials[max(other for other in self.trials if other < rank)]
        above = self.trials[min((other for other in self.trials if other > rank), default=0)]
        factors = above if above.cost < below.cost else below
        factors = factors.take(largest(_areas(factors), rank))
        return _as_start(factors, has_rows=True) if factors.rank else None

    def _try(self, rank: int) -> None:
        with replace(self._problem, rank=rank).within(TRIAL_TIME * self._problem.stop.seconds_left()) as timed:
            found = dispatch.solve(timed, replace(self._settings, rank=rank), self._start(rank))
        self.enter(rank, found.basis, found.warm_start)

    def enter_by_checks(self) -> None:
        """Guess the rank over GF(2) from parity checks.

        The description hardly shortens until near the true rank, so `climb` would give up before it.
        """
        data, places = self._problem.data.narrowed()
        checks = ParityChecks(self._problem.on(data), random_stream(self._settings.seed, "parity checks"))
        checks.search(CHECKED_RANKS, CHECKS_WORK * self._settings.effort_scale / TRIAL_EFFORT)
        if 0 < checks.rank <= self._most and (found := checks.factors(checks.rank)):
            basis = Basis.of_bitmasks(found.v, checks.rank).widened(places, self._problem.data.matrix.columns)
            self.enter(checks.rank, basis, BitMatrix.from_bitmasks(found.u, checks.rank))
            if self.trials[self.best].cost < FALLEN * self.trials[0].cost:
                self._floor = self.best
            else:
                self.trials, self._surplus = {0: self.trials[0]}, set()

    def climb(self) -> None:
        """Try growing ranks until several in a row gain nothing, or one has factors to spare."""
        while not self._problem.stop and (top := max(self.trials)) < self._most:
            is_idle = sum(rank > self.best for rank in self.trials) >= PATIENCE + (self.best == 0)
            if is_idle or top in self._surplus:
                return
            self._try(min(top + 1 if self._floor else int(RANK_GROWTH * top) + 1, self._most))

    def bisect(self) -> None:
        """Halve the wider interval beside the best rank, until both of its neighbours have been tried."""
        while not self._problem.stop:
            best = self.best
            below = max((rank for rank in self.trials if self._floor <= rank < best), default=best)
            above = min((rank for rank in self.trials if rank > best), default=best)
            above = best if above in self._surplus else above
            farther = below if best - below >= above - best else above
            if abs(farther - best) < 2:
                return
            self._try((best + farther) // 2)


def _without_finding(problem: Problem) -> Basis:
    """One factor of the columns that are mostly ones, if every row would take it. Otherwise one empty factor."""
    zeros, ones = problem.data.column_counts
    common = Basis.of(BitMatrix.from_cells((ones > zeros)[None]), 1)
    u, _ = common.encode(problem.data, problem.objective, problem.pool)
    return common if u.count_ones() == u.rows else Basis.of(SparseMatrix.zeros(0, len(ones)), 1)


def _fitted_to(problem: Problem, sample: WeightedMatrix, found: Solution) -> Fitted:
    if found.warm_start is None:
        u, _ = found.basis.encode(sample, problem.objective, problem.pool, None, problem.stop)
    else:
        u = found.warm_start.take_rows(np.asarray(sample.picked))
    return fit(sample.matrix, u, found.basis.v, problem.objective, problem.pool)


def solve(problem: Problem, sample: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    with problem.on(sample).within(TRIALS_TIME * problem.stop.seconds_left()) as timed:
        ranks = RankSearch(timed, settings)
        if problem.objective.kind == GF2:
            ranks.enter_by_checks()
        if start is not None:
            given = start.v_transposed.matrix
            ranks.enter(given.columns, Basis.of(given.transposed(), given.columns), None)
        ranks.climb()
        ranks.bisect()
        stopped_by = timed.stop.reason
    best = ranks.trials[ranks.best]
    baseline = fit_baseline(sample.matrix, problem.objective, problem.pool).model
    if best.rank == 0:
        description = Description(baseline.with_shares(np.zeros(1)), baseline)
        return Solution(_without_finding(problem), stopped_by or "effort", description=description)
    final = replace(problem, rank=best.rank)
    found = dispatch.solve(final, replace(settings, rank=best.rank), _as_start(best, has_rows=False))
    if problem.objective.kind == GF2 and found.warm_start is not None:
        factors = _factors_of(final, found.basis, found.warm_start).filled_to(best.rank)
        found = replace(found, basis=Basis.of(factors.columns, best.rank), warm_start=factors.rows.transposed())
    fitted = _fitted_to(problem, sample, found)
    if (fitted.evidence <= 0).any():  # for a lower cost, the search may trade a small real factor for one of chance
        trial = Solution(Basis.of(best.columns, best.rank), found.stopped_by)
        found, fitted = min((found, fitted), (trial, _fitted_to(problem, sample, trial)), key=lambda pair: pair[1].bits)
    description = Description(fitted.model, baseline)
    return replace(found, stopped_by=stopped_by or found.stopped_by, alternatives=(), description=description)
