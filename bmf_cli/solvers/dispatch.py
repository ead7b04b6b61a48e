"""The solve step: take a coreset if the rows are many, and hand over to the method that was asked for."""

import importlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import Matrix, is_dense
from bmf_cli.core.objective import GF2
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.solvers.base.basis import Candidate
from bmf_cli.solvers.base.coreset import Sampling
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sampling import draw_systematic, random_stream, sample_size
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.methods import METHODS, NEIGHBOURHOODS, Method, method_of
from bmf_cli.solvers.solution import Solution

POPULATION_RANK = 40  # above it, neighbourhoods lower the cost sooner than a population does, unless the data is dense
STEPS_TO_FINISH = 12  # exact steps on all the data that a time limit should have room for
STEPS_TO_ASSIGN = 2  # kept for the assign step when it has not
MOST_TO_ASSIGN = 0.7  # of the time that is left

# A solver gets the problem, its coreset, the settings and any given factors. If no sample was taken, the coreset is
# the problem's own data.
Solver = Callable[[Problem, WeightedMatrix, Settings, Factorization | None], Solution]


def method_for(settings: Settings, matrix: Matrix) -> Method:
    """The method to run. The default search turns to large neighbourhood search at high ranks and on sparse data."""
    method = method_of(settings)
    if not method.searches or settings.objective.kind == GF2:
        return method
    is_wide = settings.given_rank > POPULATION_RANK and not is_dense(matrix, settings.objective.from_below)
    return NEIGHBOURHOODS if is_wide or settings.given_rank > WORD_RANK or isinstance(matrix, SparseMatrix) else method


def solver_of(method: Method) -> Solver:
    """Import a method's module, which registers the kernels that it needs, and return its `solve`."""
    return importlib.import_module(f"bmf_cli.solvers.{method.module}").solve


def default_solvers() -> list[Solver]:
    """The solvers that a search at a given rank may use."""
    return [solver_of(method) for method in (METHODS[0], NEIGHBOURHOODS)]


def _narrowed(
    solver: Solver, problem: Problem, coreset: WeightedMatrix, settings: Settings, start: Factorization | None
) -> Solution:
    """Run a method that takes only packed bits on sparse data. It gets the coreset, without its empty columns."""
    data, places = coreset.narrowed()
    has_all_rows = coreset is problem.data
    alternatives = [] if start is None else [Candidate.of_start(start, problem.rank)]
    if start is not None:
        start = Factorization(
            start.rows if has_all_rows else [], [Block(start.v_transposed.matrix.take_rows(places))], {}
        )
    narrow = replace(problem, data=data, is_complete=problem.is_complete and has_all_rows)
    with narrow.within(narrow.stop.seconds_left() - STEPS_TO_ASSIGN * problem.step_seconds()) as narrow:
        solution = solver(narrow, data, settings, start)
    columns = problem.data.matrix.columns
    alternatives += [Candidate(alternative.basis.widened(places, columns)) for alternative in solution.alternatives]
    warm_start = solution.warm_start if has_all_rows else None
    return replace(
        solution, basis=solution.basis.widened(places, columns), warm_start=warm_start, alternatives=tuple(alternatives)
    )


def _in_a_hurry(solver: Solver, problem: Problem, coreset: WeightedMatrix, settings: Settings) -> Solution:
    """Work on the coreset alone, as a stream does, and leave what time there is to the assign step."""
    left = problem.stop.seconds_left()
    reserve = min(STEPS_TO_ASSIGN * problem.step_seconds(), MOST_TO_ASSIGN * left)
    with replace(problem, data=coreset, is_complete=False).within(left - reserve) as hurried:
        return replace(solver(hurried, coreset, settings, None), warm_start=None, is_assigned=False, alternatives=())


def _on_even_sample(solver: Solver, problem: Problem, settings: Settings, start: Factorization | None) -> Solution:
    """Run the solver on rows of weight 1: all of them, or a uniform sample if they are many."""
    data = problem.data
    size = sample_size(settings, data.matrix.columns, data.is_sparse)
    count = int(min(size, data.row_weights.sum()))
    rows = np.sort(draw_systematic(data.row_weights, count, random_stream(settings.seed, "coreset")))
    sample = replace(WeightedMatrix.of(data.matrix.take_rows(rows)), picked=rows)
    solution = solver(problem, sample, settings, start)
    is_sampled = len(rows) < data.row_weights.sum() or not problem.is_complete
    return replace(
        solution, details=solution.details | {"coreset": {"kind": "even", "rows": len(rows)} if is_sampled else None}
    )


def solve(problem: Problem, settings: Settings, start: Factorization | None = None) -> Solution:
    """Find V by the method that the settings name.

    `start` must have its rows and columns in the problem's order. It has a U only if it was made from the same rows.
    """
    is_sparse = problem.data.is_sparse
    method = method_for(settings, problem.data.matrix)
    solver = solver_of(method)
    if method.samples_evenly:
        return _on_even_sample(solver, problem, settings, start)
    if method.goal is Goal.COVER:
        return solver(problem, problem.data, settings, start)
    sampling = Sampling.of(settings, problem.data.matrix.columns)
    coreset = sampling.rows(problem, random_stream(settings.seed, "coreset"))
    is_sampled = coreset is not problem.data
    takes_time = method is not NEIGHBOURHOODS or not problem.has_a_factor_for_each_line
    is_short_of_time = takes_time and problem.stop.seconds_left() < STEPS_TO_FINISH * problem.step_seconds()
    if is_sparse and method is not NEIGHBOURHOODS:
        solution = _narrowed(solver, problem, coreset, settings, start)
    elif is_sampled and is_short_of_time and start is None and not is_sparse:
        solution = _in_a_hurry(solver, problem, coreset, settings)
    else:
        solution = solver(problem, coreset, settings, start)
    described = None
    if is_sampled or not problem.is_complete:
        described = {"kind": sampling.kind, "rows": coreset.matrix.rows}
    return replace(solution, details={"coreset": described} | solution.details)
