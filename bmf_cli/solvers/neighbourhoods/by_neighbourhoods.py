"""The steps of the large neighbourhood search: the starts, the search itself, and a lower bound."""

import math
from dataclasses import replace

from bmf_cli.core.control import GRACE, Stop
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import as_sparse, is_dense, packed
from bmf_cli.core.settings import Settings
from bmf_cli.solvers.base.basis import Basis, Candidate
from bmf_cli.solvers.base.equal_rows import leaders_of
from bmf_cli.solvers.base.problem import Factors, Problem
from bmf_cli.solvers.base.sampling import random_stream
from bmf_cli.solvers.base.sparse_factors import SparseFactors, SparseSteps, cheapest
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.neighbourhoods import long_data
from bmf_cli.solvers.neighbourhoods.rebuilding import Rebuilding
from bmf_cli.solvers.proofs import fooling
from bmf_cli.solvers.proofs.neighbours import MOST_RANK
from bmf_cli.solvers.proofs.prover import Prover
from bmf_cli.solvers.proofs.spectral import spectral_work
from bmf_cli.solvers.search.budget import Budget, reserve_seconds
from bmf_cli.solvers.search.by_population import solve as solve_by_population
from bmf_cli.solvers.solution import Solution
from bmf_cli.solvers.starts.clustering import kbmf_v
from bmf_cli.solvers.starts.densest import Densest
from bmf_cli.solvers.starts.sparse import best_start

STARTS_TIME = 0.6  # of the time limit, at most
PROOF_TIME = 0.5  # of the time limit, if a proof is wanted...
CHEAP_PROOF_TIME = 0.05  # ...and if not
SAMPLE_TIME = 0.5  # of the time limit, at most, for a sample of long data
PROVED_CELLS = 1 << 29  # the prover packs the matrix
POPULATION_SHARE = 0.5  # of the time and effort, for the first 64 factors of dense data


class Merged:
    """The matrix that is searched: sparse, and with equal columns merged. It has all the rows, or their coreset."""

    def __init__(self, whole: Problem, data: WeightedMatrix) -> None:
        self.whole = SparseSteps(whole)
        self._picked = None if data is whole.data else data.picked
        self.data, self._groups = data.in_form(as_sparse).merge_columns()

    @property
    def is_sample(self) -> bool:
        return self._picked is not None

    def inward(self, factors: SparseFactors) -> SparseFactors:
        """Map factors of all the data to factors of the merged matrix."""
        rows = factors.rows if self._picked is None else factors.rows.take_columns(self._picked)
        return SparseFactors(rows, factors.columns.take_columns(leaders_of(self._groups)))

    def outward(self, factors: SparseFactors) -> SparseFactors:
        """Map factors of the merged matrix to factors of all the data."""
        columns = factors.columns.take_columns(self._groups)
        if not self.is_sample:
            return factors._replace(columns=columns)
        problem = self.whole.problem
        return self.whole.alternate(_assigned(problem, Candidate(Basis.of(columns, problem.rank))), 1)


def _assigned(problem: Problem, candidate: Candidate) -> SparseFactors:
    """Return the candidate with the U that the assign step would give it, and its cost."""
    u, _ = candidate.basis.encode(problem.data, problem.objective, problem.pool, candidate.warm_start, problem.stop)
    return SparseSteps(problem).evaluate(SparseFactors(as_sparse(u).transposed(), candidate.basis.sparse_v))


def _densest(problem: Problem) -> Candidate:
    return Densest.of(problem.data, problem.rank).candidate(problem.data.matrix)


def _kbmf_plus(problem: Problem, coreset: WeightedMatrix, seed: int) -> Candidate:
    narrow, places = coreset.narrowed()
    basis = Basis.of_bitmasks(kbmf_v(problem.on(narrow), seed), problem.rank)
    return Candidate(basis.widened(places, coreset.matrix.columns))


def _by_population(problem: Problem, coreset: WeightedMatrix, settings: Settings) -> Candidate:
    """Find the first 64 factors by the population search.

    On dense data all factors overlap, and it finds better ones.
    """
    effort = None if settings.effort_scale == math.inf else POPULATION_SHARE * settings.effort_scale
    fewer = replace(settings, rank=WORD_RANK, effort=effort, eps=None, method="search")
    with replace(problem, rank=WORD_RANK).unwatched().within(POPULATION_SHARE * problem.stop.seconds_left()) as first:
        found = solve_by_population(first, coreset, fewer, None)
    return Candidate(
        Basis.of(found.basis.v, problem.rank),
        found.warm_start and replace(as_sparse(found.warm_start), columns=problem.rank),
    )


def _search(problem: Problem, starts: list[SparseFactors], budget: Budget, seed: int) -> tuple[SparseFactors, float]:
    """Choose the best start and improve it. Return the factors, and the work of the neighbourhoods."""
    with problem.within(STARTS_TIME * problem.stop.seconds_left()) as hurried:
        start = best_start(SparseSteps(hurried), starts, seed)
    if problem.stop or start.cost == 0:
        return start, 0
    rebuilding = Rebuilding(SparseSteps(problem), start, seed)
    return rebuilding.run(budget.rebuilding_work(problem.rank), 0, budget), rebuilding.spent


def _can_prove(problem: Problem, budget: Budget) -> bool:
    """Whether the prover is worth starting. At high ranks, only singular values and fooling sets give a bound."""
    has_argument = problem.rank <= MOST_RANK or spectral_work(problem) < math.inf
    has_argument |= fooling.holds_for(problem)
    return budget.proof_share > 0 and has_argument and math.prod(problem.data.shape) <= PROVED_CELLS


def _prove(problem: Problem, best: SparseFactors, budget: Budget, spent: float) -> tuple[SparseFactors, Prover]:
    """Run the prover. Return `best`, or better factors that it has met, and the prover with its bound."""
    prover = Prover(problem.on(problem.data.in_form(packed)), budget.proof_horizon(problem))
    factors = prover.problem.no_factors()._replace(cost=best.cost)
    if problem.rank <= WORD_RANK:
        factors = Factors(
            packed(best.rows.transposed()).bitmasks, packed(best.columns.transposed()).bitmasks, best.cost
        )
    for allowance in budget.proof_allowances(spent, problem.data.matrix.count_ones(), max(problem.data.shape)):
        factors = prover.advance(factors, allowance, budget.eps or 0)
        if problem.stop or budget.is_proved(factors.cost, prover.bound) or not prover.can_go_on(factors):
            break
    return SparseFactors.of_bitmasks(factors, problem.rank) if factors.cost < best.cost else best, prover


def _from_sample(problem: Problem, budget: Budget, seed: int) -> tuple[SparseFactors, bool]:
    """Return factors of long data from a sample of its rows, and whether the sample was large enough."""
    rng = random_stream(seed, "long data")
    sample = problem.on(long_data.sample_of(problem, rng)).unwatched()
    merged = Merged(sample, sample.data)
    with sample.on(merged.data).within(SAMPLE_TIME * problem.stop.seconds_left()) as small:
        starts = [merged.inward(_assigned(sample, _densest(sample)))]
        found, _ = _search(small, starts, budget.for_sample(), seed)
    return long_data.completed(problem, merged.outward(found).columns, rng)


def _improved(
    problem: Problem, data: WeightedMatrix, starts: list[SparseFactors], budget: Budget, seed: int, seconds: float
) -> tuple[SparseFactors, float, str]:
    """Search on `data`, which is all the rows or their coreset.

    Return the factors, the work, and what stopped the search.
    """
    with problem.within(seconds) as timed:
        if data is problem.data and data.is_sparse and long_data.is_long(problem):
            found, is_enough = _from_sample(timed, budget, seed)
            starts = [*starts, found]
            if timed.stop or (is_enough and budget.effort <= 1):
                return cheapest(*starts), 0, timed.stop.reason or "effort"
        merged = Merged(problem, data)
        found, spent = _search(timed.on(merged.data), [merged.inward(each) for each in starts], budget, seed)
        stopped_by = timed.stop.reason or "effort"
    return cheapest(merged.outward(found), *starts), spent, stopped_by


def solve(problem: Problem, coreset: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    rank = problem.rank
    if problem.has_a_factor_for_each_line:
        basis, u = _densest(problem)
        return Solution(basis, warm_start=u, is_assigned=True)
    # The ones of a sparse matrix are all worth looking at, so it gets a coreset only on request.
    is_whole = problem.data.is_sparse and not settings.wants_coreset
    # Long data is held against its densest lines in the assign step alone, which saves two passes.
    own = [] if is_whole and long_data.is_long(problem) else [_densest(problem)]
    if is_dense(problem.data.matrix, problem.objective.from_below):
        own.append(_by_population(problem, coreset, settings))
    with problem.within(max(STARTS_TIME * problem.stop.seconds_left() / 2, GRACE)) as hurried:
        if rank <= WORD_RANK:
            own.append(_kbmf_plus(hurried, coreset, settings.seed))
        starts = [_assigned(hurried, candidate) for candidate in own]
    if start is not None:
        given = Candidate.of_start(start, rank)
        # Without its U, only an exact step can keep the promise of ending no worse, whatever the time.
        starts.append(_assigned(problem if start.rows else replace(problem, stop=Stop()), given))

    data = problem.data if is_whole else coreset
    budget = Budget.of(settings, problem.is_complete)
    can_prove = _can_prove(problem, budget)
    left = problem.stop.seconds_left() - GRACE
    left -= reserve_seconds(left, problem.step_seconds(), data is not problem.data)
    with problem.within(left) as timed:
        share = 1 - (PROOF_TIME if budget.wants_proof else CHEAP_PROOF_TIME) * can_prove
        best, spent, stopped_by = _improved(problem, data, starts, budget, settings.seed, share * left)
        bound, bound_by = 0.0, None
        if can_prove and best.cost and not timed.stop:
            best, prover = _prove(timed, best, budget, spent)
            bound, bound_by = prover.bound, prover.bound_by
    alternatives = () if problem.is_complete else tuple(Candidate(each.basis) for each in own[1:])
    details = {"coreset": None} if is_whole and problem.is_complete else {}
    return Solution(
        Basis.of(best.columns, rank), stopped_by, bound, best.rows.transposed(), alternatives, details, bound_by
    )
