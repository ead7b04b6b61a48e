"""A given rank under limits, or beside kept factors. The default search, without them, gives a start."""

from dataclasses import replace

from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import handiest
from bmf_cli.core.settings import Settings
from bmf_cli.solvers import dispatch
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.solution import Solution
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.priced import by_settling
from bmf_cli.solvers.priced.rules import rules_of

START_TIME = 0.5  # of the time limit

SOLVERS = dispatch.default_solvers()  # so that their kernels are known


def solve(problem: Problem, sample: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    rules = rules_of(settings, start)
    rank = problem.rank - rules.kept
    if rules.anchored or rank == 0:
        return by_settling.solve(problem, sample, settings, start)
    plain = Settings(
        command=settings.command,
        objective=settings.objective,
        rank=rank,
        seed=settings.seed,
        effort=settings.effort,
        time_limit=settings.time_limit,
    )
    merged = sample.merge_rows()[0].in_form(handiest)
    unlimited = replace(problem.unwatched(), data=merged, rank=rank, is_complete=False)
    with unlimited.within(START_TIME * problem.stop.seconds_left()) as timed:
        guess = dispatch.solve(timed, plain).basis.lists
    return by_settling.solve(problem, sample, settings, start, guess)
