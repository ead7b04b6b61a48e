"""`--method search` and `exact`: the starts that the answer is promised to match, and then the search."""

import time
from dataclasses import replace

import numpy as np

from bmf_cli.core.control import GRACE, Stop
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import packed
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.settings import Settings
from bmf_cli.solvers.base.basis import Basis, Candidate
from bmf_cli.solvers.base.coreset import Sampling
from bmf_cli.solvers.base.problem import Factors, Problem
from bmf_cli.solvers.base.solution import Solution
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.search.budget import Budget
from bmf_cli.solvers.search.search import Search
from bmf_cli.solvers.search.workspace import Workspace
from bmf_cli.solvers.starts.clustering import kbmf_v
from bmf_cli.solvers.starts.guesses import fullest_columns

STARTS_TIME = 1 / 3  # of the time limit, at most
FULLEST_MARGIN = 1.2  # the fullest columns are priced on all rows if on the coreset they come this near to kBMF+


def _own_starts(problem: Problem, coreset: WeightedMatrix, seed: int) -> tuple[list[Factors], float]:
    """kBMF+ and perhaps the fullest columns; and the seconds that an exact step takes."""
    small = problem.on(coreset)
    v = kbmf_v(small, seed)
    started = time.monotonic()
    starts = [problem.fit_u(v)]
    step_seconds = time.monotonic() - started
    if coreset is not problem.data and not problem.stop:
        # A sample misjudges which columns are the fullest, and on sparse data those are hard to beat.
        fullest = fullest_columns(problem.data, problem.rank)
        if small.fit_u(fullest).cost < FULLEST_MARGIN * small.fit_u(v).cost:
            starts.append(problem.fit_u(fullest))
    return starts, step_seconds


def _given_start(problem: Problem, start: Factorization) -> Factors:
    v = np.array(packed(start.v_transposed.matrix).codes)
    if start.rows:
        return problem.fit_u(v, np.array(packed(start.u.matrix).codes))
    # Without its U, only an exact step can keep the promise of ending no worse, whatever the time.
    return replace(problem, stop=Stop()).fit_u(v)


def solve(problem: Problem, coreset: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    with problem.within(max(STARTS_TIME * problem.stop.seconds_left(), GRACE)) as hurried:
        starts, step_seconds = _own_starts(hurried, coreset, settings.seed)
    rivals = () if problem.is_complete else tuple(Candidate(Basis.of_codes(own.v, problem.rank)) for own in starts)
    if start is not None:
        starts.insert(0, _given_start(problem, start))
    column_sampling = Sampling.by_default(1, "none") if settings.coreset == "none" else None
    workspace = Workspace(problem, coreset, settings.seed, column_sampling)
    search = Search(workspace, Budget.of(settings, problem.is_complete), settings.seed, step_seconds)
    best = search.run(starts)
    hints = BitMatrix.from_codes(best.u, problem.rank)
    return Solution(
        Basis.of_codes(best.v, problem.rank), search.stopped_by, search.bound, hints, rivals, {}, search.bound_by
    )
