"""Boolean factors of a given rank, under limits or beside kept factors.

The default search, which ignores the limits, gives a start. Simulated annealing then goes on within the limits.
"""

from dataclasses import replace

from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import in_best_form
from bmf_cli.core.settings import Settings
from bmf_cli.solvers import dispatch
from bmf_cli.solvers.annealing import by_annealing
from bmf_cli.solvers.annealing.constraints import constraints_of
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.solution import Solution

START_TIME = 0.5  # of the time limit

SOLVERS = dispatch.default_solvers()  # so that their kernels are known


def solve(problem: Problem, sample: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    constraints = constraints_of(settings, start)
    rank = problem.rank - constraints.kept
    if constraints.anchored or rank == 0:
        return by_annealing.solve(problem, sample, settings, start)
    plain = Settings(
        command=settings.command,
        objective=settings.objective,
        rank=rank,
        seed=settings.seed,
        effort=settings.effort,
        time_limit=settings.time_limit,
    )
    merged = sample.merge_rows()[0].in_form(in_best_form)
    unlimited = replace(problem.unwatched(), data=merged, rank=rank, is_complete=False)
    with unlimited.within(START_TIME * problem.stop.seconds_left()) as timed:
        guess = dispatch.solve(timed, plain).basis.sparse_v
    return by_annealing.solve(problem, sample, settings, start, guess)
