"""The solve step: take a coreset if the rows are many, and hand over to the method that was asked for."""

import importlib
from collections.abc import Callable
from dataclasses import replace

from bmf_cli.core.factorization import Factorization
from bmf_cli.core.seeds import random_stream
from bmf_cli.core.settings import Settings
from bmf_cli.solvers.paper.coreset import Sampling
from bmf_cli.solvers.problem import Problem
from bmf_cli.solvers.solution import Solution
from bmf_cli.solvers.weighted import WeightedMatrix

MODULES = {
    "search": "search.method",
    "exact": "search.method",
    "kbmf": "paper.kbmf",
    "kbmf-plus": "paper.kbmf",
    "sketch": "paper.sketch",
    "bicriteria": "paper.bicriteria",
}
STEPS_TO_FINISH = 12  # exact steps on all the data that a time limit should have room for
STEPS_TO_ASSIGN = 2  # kept for the assign step when it has not
MOST_TO_ASSIGN = 0.7  # of the time that is left

# A method gets the problem, its coreset, the settings and any given factors. If no sample was taken, the coreset is
# the problem's own data.
Method = Callable[[Problem, WeightedMatrix, Settings, Factorization | None], Solution]


def load_method(name: str) -> Method:
    """Importing a method loads its kernels, so a run pays only for its own."""
    return importlib.import_module(f"bmf_cli.solvers.{MODULES[name]}").solve


def _in_a_hurry(method: Method, problem: Problem, coreset: WeightedMatrix, settings: Settings) -> Solution:
    """Work on the coreset alone, as a stream does, and leave what time there is to the assign step."""
    left = problem.stop.seconds_left()
    reserve = min(STEPS_TO_ASSIGN * problem.step_seconds(), MOST_TO_ASSIGN * left)
    with replace(problem, data=coreset, is_complete=False).within(left - reserve) as hurried:
        return replace(method(hurried, coreset, settings, None), hints=None)


def solve(problem: Problem, settings: Settings, start: Factorization | None = None) -> Solution:
    """`start` is in the order of the problem's lines. It has no U unless it was made from the same rows."""
    method = load_method(settings.method)
    sampling = Sampling.of(settings, problem.data.matrix.columns)
    coreset = sampling.rows(problem, random_stream(settings.seed, "coreset"))
    is_sampled = coreset is not problem.data
    is_short_of_time = problem.stop.seconds_left() < STEPS_TO_FINISH * problem.step_seconds()
    if is_sampled and is_short_of_time and start is None:
        solution = _in_a_hurry(method, problem, coreset, settings)
    else:
        solution = method(problem, coreset, settings, start)
    described = None
    if is_sampled or not problem.is_complete:
        described = {"kind": sampling.kind, "rows": coreset.matrix.rows}
    return replace(solution, details={"coreset": described} | solution.details)
