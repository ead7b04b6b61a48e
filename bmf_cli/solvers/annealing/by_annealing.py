"""Boolean factors by simulated annealing: for `-k auto`, and for a given rank under limits or beside given factors."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.control import GRACE
from bmf_cli.core.factorization import NUMBERED_FACTOR, Factorization
from bmf_cli.core.limits import MAX_RANK
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.annealing.counts import FitObjective
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.solvers.annealing.constraints import (
    constraints_of,
    given_count,
    sparse_factors_of,
    within_limits,
    without_unused,
)
from bmf_cli.solvers.annealing.duplicates import without_duplicates, without_variants
from bmf_cli.solvers.annealing.fitting import Annealer
from bmf_cli.solvers.annealing.guided import search_with_attributes
from bmf_cli.solvers.annealing.shortest import ShortestSearch, factors_of
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.equal_rows import leaders_of
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors, SparseSteps
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.search.budget import reserve_seconds
from bmf_cli.solvers.solution import Solution


def _aim(settings: Settings, unused: int) -> FitObjective:
    """Return what the annealing minimizes. `unused` is the number of given factors that new ones may replace."""
    objective = settings.objective
    is_auto = settings.goal is Goal.DESCRIPTION
    most_factors = MAX_RANK - 1 if is_auto else settings.given_rank + unused
    return FitObjective(is_auto, *objective.cell_penalties, objective.from_below, most_factors)


def _unused_places(start: Factorization | None, constraints: Constraints) -> list[int]:
    """Return the factors under update that have neither a column nor a name of their own. They only made up a rank."""
    if start is None or not constraints.anchored:
        return []
    is_used = as_sparse(start.v_transposed.matrix).column_sums() > 0
    others = list(enumerate(start.factor_names))[constraints.kept :]
    return [factor for factor, name in others if not is_used[factor] and NUMBERED_FACTOR.fullmatch(name)]


def _with_best_rows(problem: Problem, given: SparseFactors, constraints: Constraints) -> SparseFactors:
    """Return the given factors with the best rows that keep to the limits."""
    if given.rank == 0:
        return given
    fitted = SparseSteps(problem).fit_rows(given).rows
    return within_limits(problem, SparseFactors(fitted, given.columns), constraints, may_add=False)


def solve(
    problem: Problem,
    sample: WeightedMatrix,
    settings: Settings,
    start: Factorization | None,
    guess: SparseMatrix | None = None,
) -> Solution:
    """Anneal on `sample`, whose rows all weigh 1.

    `guess` is a V to try after the kept factors, and it may break the limits.

    In an update, `start` has been revised already, and the search only adds factors.
    """
    assert sample.picked is not None
    constraints = constraints_of(settings, start)
    unused = _unused_places(start, constraints)
    aim = _aim(settings, len(unused))
    is_whole = problem.is_complete and sample.matrix.rows == problem.data.row_weights.sum()
    left = problem.stop.seconds_left() - GRACE
    with problem.on(sample).within(left - reserve_seconds(left, problem.step_seconds(), not is_whole)) as timed:
        given = sparse_factors_of(start, problem.data.shape)
        given = SparseFactors(given.rows.transposed().take_rows(sample.picked).transposed(), given.columns)
        if not constraints.anchored:
            given = _with_best_rows(timed, given, constraints)
        base, starts = (
            (given, []) if given_count(constraints) or not given.rank else (given.take(np.arange(0)), [given])
        )
        if guess is not None:
            guessed = SparseFactors(SparseMatrix.zeros(guess.rows, given.shape[0]), guess)
            starts.append(_with_best_rows(timed, given.take(np.arange(constraints.kept)).joined(guessed), constraints))
        search = ShortestSearch(timed, aim, constraints, base, settings)
        is_full = constraints.anchored >= aim.most_factors
        if aim.counts_bits:
            if is_full:
                fitted = search.fitted(base)
            elif problem.attributes:
                fitted = search_with_attributes(search, starts, problem.attributes)
            else:
                fitted = search.run(starts)
            found = factors_of(fitted)
        else:
            annealer = Annealer(timed, aim, constraints, base, settings.seed, np.zeros(sample.matrix.rows))
            found = base if is_full else annealer.run(starts, settings.effort_scale)
        stopped_by = "finished" if is_full else timed.stop.reason or "effort"
    if constraints.anchored:
        found = without_duplicates(found, constraints)
        found = without_variants(sample, found, constraints) if aim.counts_bits else found
    found = without_unused(found, constraints)
    penalties = description = None
    places = np.arange(found.rank)
    if aim.counts_bits:
        found, penalties, description = search.described(
            fitted if found.rank == fitted.v.rows else search.fitted(found)
        )
    else:
        places = np.delete(places, unused[: max(found.rank - settings.given_rank, 0)])
        found = found.take(places).filled_to(settings.given_rank)
    sources = dict(enumerate(places[places < given_count(constraints)].tolist()))
    basis = replace(Basis.of(found.columns, found.rank), penalties=penalties, most_factors=constraints.most_row_factors)
    if not is_whole:
        return Solution(basis, stopped_by, sources=sources, description=description)
    u = found.rows.transposed().take_rows(leaders_of(sample.picked))
    is_assigned = aim.counts_bits or constraints.anchored > 0 or constraints.fewest[0] > 1
    return Solution(basis, stopped_by, warm_start=u, is_assigned=is_assigned, sources=sources, description=description)
