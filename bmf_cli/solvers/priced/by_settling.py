"""Boolean factors for the shortest description, or at a given rank under limits and beside given factors."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.control import GRACE
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import MAX_RANK
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.priced.board import Rules
from bmf_cli.kernels.priced.settling import Aim
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.description import ColumnCounts
from bmf_cli.solvers.base.equal_rows import leaders_of
from bmf_cli.solvers.base.factor_lists import FactorLists, ListSteps
from bmf_cli.solvers.base.prices import RowPrices
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.solution import Solution
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.priced.fitting import Fitting
from bmf_cli.solvers.priced.rules import given_count, lists_of, living, rules_of, within_limits, without_zeros
from bmf_cli.solvers.search.budget import reserve_seconds


def _common_factor(counts: ColumnCounts, rows: int, from_below: bool) -> FactorLists:
    """Every row, with the columns that are mostly ones outside the other factors. It may be none."""
    zeros, ones = counts.outside
    columns = np.flatnonzero((ones > zeros) & ~(from_below & (counts.cells[0] > 0)))
    every_row = SparseMatrix.from_lists([np.arange(rows)], rows)
    return FactorLists(every_row, SparseMatrix.from_lists([columns], len(ones))).in_use()


def _aim(settings: Settings) -> Aim:
    objective = settings.objective
    is_auto = settings.goal is Goal.DESCRIPTION
    most_factors = MAX_RANK - 1 if is_auto else settings.given_rank
    return Aim(is_auto, *objective.cell_prices, objective.from_below, most_factors)


def _on_sample(problem: Problem, given: FactorLists, rules: Rules, is_auto: bool) -> FactorLists:
    """Given factors with rows that keep to the rules. A row that had none takes its best."""
    if given.rank == 0:
        return given
    steps = ListSteps(problem)
    if problem.objective.from_below and rules.anchored:
        given = without_zeros(problem, given, rules.kept)
    fitted = steps.fit_rows(given).rows
    if rules.anchored:
        has_factors = np.bincount(given.rows.items, minlength=given.shape[0]) > 0
        is_left_to_prices = is_auto and has_factors.any()  # the cost is no guide to the bits
        new = fitted.keep(~has_factors[fitted.items] & (not is_left_to_prices))
        rows, items = np.append(new.entry_rows(), given.rows.entry_rows()), np.append(new.items, given.rows.items)
        fitted = SparseMatrix.from_pairs(rows, items, (given.rank, given.shape[0]))
    return within_limits(problem, FactorLists(fitted, given.columns), rules, may_add=False)


def _described(
    found: FactorLists, counts: ColumnCounts, rules: Rules, may_have_common: bool, from_below: bool
) -> tuple[FactorLists, RowPrices]:
    """With the factor of common columns, if the limits allow it."""
    rows = found.shape[0]
    common = _common_factor(counts, rows, from_below)
    fits = rules.fewest[1] <= len(common.columns.items) <= rules.most_columns and rules.fewest[0] <= rows
    is_known = any(found.key(factor) == common.key(0) for factor in range(found.rank if common.rank else 0))
    if may_have_common and fits and rules.most_held > found.rank and not is_known:
        found = found.joined(common)
    found = found.filled_to(max(found.rank, 1))  # a result has at least one factor
    return found, RowPrices.of_bits(counts, rows, found.rows.lengths(), found.columns)


def solve(
    problem: Problem,
    sample: WeightedMatrix,
    settings: Settings,
    start: Factorization | None,
    guess: SparseMatrix | None = None,
) -> Solution:
    """`guess` is a V to try after the kept factors. It need not keep to the rules."""
    assert sample.picked is not None
    aim = _aim(settings)
    rules = rules_of(settings, start)
    is_whole = problem.is_complete and sample.matrix.rows == problem.data.row_weights.sum()
    left = problem.stop.seconds_left() - GRACE
    with problem.on(sample).within(left - reserve_seconds(left, problem.step_seconds(), not is_whole)) as timed:
        given = lists_of(start, problem.data.shape)
        given = FactorLists(given.rows.transposed().take_rows(sample.picked).transposed(), given.columns)
        common = start.report.get("common") if start and aim.counts_bits else None
        if common is not None:  # it is made anew at the end
            emptied = {common: given.rows.items[:0]}
            given = FactorLists(given.rows.with_rows(emptied), given.columns.with_rows(emptied))
        given = _on_sample(timed, given, rules, aim.counts_bits)
        base, starts = (given, []) if given_count(rules) or not given.rank else (given.take(np.arange(0)), [given])
        if guess is not None:
            guessed = FactorLists(SparseMatrix.zeros(guess.rows, given.shape[0]), guess)
            starts.append(_on_sample(timed, given.take(np.arange(rules.kept)).joined(guessed), rules, is_auto=False))
        found, counts = Fitting(timed, aim, rules, base, settings.seed).run(starts, settings.effort_scale)
        stopped_by = timed.stop.reason or "effort"
    if aim.counts_bits and base.rank == 0 and counts.only_pools_rates(found.shape[0], found.cost):
        found, counts = found.take(np.arange(0)), ColumnCounts(counts.cells, np.zeros_like(counts.covered))
    found = found.take(
        np.append(np.arange(base.rank), base.rank + np.argsort(-found.worth[base.rank :], kind="stable"))
    )
    found, sources = living(found, rules)
    prices = None
    if aim.counts_bits:  # from below, the rows outside a sample may have zeros anywhere
        found, prices = _described(found, counts, rules, is_whole or not aim.from_below, aim.from_below)
        if common is not None and rules.anchored and found.rank - 1 not in sources and np.isnan(prices.factors[-1]):
            sources[found.rank - 1] = common
    found = found.filled_to(max(found.rank, settings.given_rank))
    basis = replace(Basis.of(found.columns, found.rank), prices=prices, most_factors=rules.most_held)
    if not is_whole:
        return Solution(basis, stopped_by, sources=sources)
    u = found.rows.transposed().take_rows(leaders_of(sample.picked))
    is_assigned = aim.counts_bits or rules.anchored > 0 or rules.fewest[0] > 1
    return Solution(basis, stopped_by, hints=u, is_assigned=is_assigned, sources=sources)
