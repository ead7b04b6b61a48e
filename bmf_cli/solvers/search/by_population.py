"""`--method search` and `--method exact` on dense data. The result is never worse than kBMF+ or a given start."""

import math
import time
from dataclasses import replace

import numpy as np

from bmf_cli.core.control import GRACE, Stop
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import packed
from bmf_cli.core.objective import GF2
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.settings import Settings
from bmf_cli.solvers.base.basis import Basis, Candidate
from bmf_cli.solvers.base.coreset import Sampling
from bmf_cli.solvers.base.problem import Factors, Problem, lowest_cost
from bmf_cli.solvers.base.sampling import random_stream
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.search.budget import Budget
from bmf_cli.solvers.search.reduction import Reduction
from bmf_cli.solvers.search.search import Search
from bmf_cli.solvers.solution import Solution
from bmf_cli.solvers.starts.clustering import kbmf_v
from bmf_cli.solvers.starts.guesses import densest_columns
from bmf_cli.solvers.starts.parity import ParityChecks

STARTS_TIME = 1 / 3  # of the time limit, at most
CHECKS_SHARE = 0.04  # of the search's work, for parity checks while none is found
LONGEST_CHECKS = 20  # the effort for that, however long the time limit: a few seconds
CHECKED_SHARES = (1, 1, 0.7, 1, 1.3)  # of k, since the matrix's own rank may be another
DENSEST_MARGIN = 1.2  # the densest columns are evaluated on all rows if on the coreset they come this near to kBMF+


def _own_starts(problem: Problem, coreset: WeightedMatrix, seed: int) -> tuple[list[Factors], float]:
    """Return the factors of kBMF+, and perhaps of the densest columns.

    Also return the seconds that one exact step takes.
    """
    small = problem.on(coreset)
    v = kbmf_v(small, seed)
    started = time.monotonic()
    starts = [problem.fit_u(v)]
    step_seconds = time.monotonic() - started
    if coreset is not problem.data and not problem.stop:
        # A sample can be wrong about which columns are the densest, and on sparse data those are hard to beat.
        densest = densest_columns(problem.data, problem.rank)
        if small.fit_u(densest).cost < DENSEST_MARGIN * small.fit_u(v).cost:
            starts.append(problem.fit_u(densest))
    return starts, step_seconds


def _parity_starts(problem: Problem, coreset: WeightedMatrix, budget: Budget, seed: int) -> tuple[list[Factors], int]:
    """Return a list with one start if the matrix has parity checks, and the rank that those imply."""
    rank = problem.rank
    merged, groups = coreset.merge_columns()
    checks = ParityChecks(problem.on(merged), random_stream(seed, "parity checks"))
    sizes = [min(math.ceil(share * rank), WORD_RANK) for share in CHECKED_SHARES]
    effort = LONGEST_CHECKS if budget.effort == math.inf else budget.effort
    checks.search(sizes, CHECKS_SHARE * Budget(effort).work(merged.shape, rank))
    found = checks.factors(min(checks.rank or rank, rank))
    if found is None:
        return [], 0
    v = found.v[groups]
    return [found._replace(v=v) if coreset is problem.data else problem.fit_u(v)], checks.rank


def _given_start(problem: Problem, start: Factorization) -> Factors:
    v = np.array(packed(start.v_transposed.matrix).bitmasks)
    if start.rows:
        return problem.fit_u(v, np.array(packed(start.u.matrix).bitmasks))
    # Without its U, only an exact step can keep the promise of ending no worse, whatever the time.
    return replace(problem, stop=Stop()).fit_u(v)


def solve(problem: Problem, coreset: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    with problem.within(max(STARTS_TIME * problem.stop.seconds_left(), GRACE)) as hurried:
        starts, step_seconds = _own_starts(hurried, coreset, settings.seed)
    alternatives = (
        () if problem.is_complete else tuple(Candidate(Basis.of_bitmasks(own.v, problem.rank)) for own in starts)
    )
    budget = Budget.of(settings, problem.is_complete)
    if problem.objective.kind == GF2 and not problem.stop:
        problem.watch.found(lowest_cost(*starts).cost)
        checked, rank_left = _parity_starts(problem, coreset, budget, settings.seed)
        if rank_left == problem.rank and checked[0].cost < lowest_cost(*starts).cost:
            budget = budget.for_polishing()
        starts += checked
    if start is not None:
        starts.insert(0, _given_start(problem, start))
    column_sampling = Sampling.by_default(1, "none") if settings.coreset == "none" else None
    reduction = Reduction(problem, coreset, settings.seed, column_sampling)
    search = Search(reduction, budget, settings.seed, step_seconds)
    best = search.run(starts)
    warm_start = BitMatrix.from_bitmasks(best.u, problem.rank)
    return Solution(
        Basis.of_bitmasks(best.v, problem.rank),
        search.stopped_by,
        search.bound,
        warm_start,
        alternatives,
        {},
        search.bound_by,
    )
