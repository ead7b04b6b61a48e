"""The user's limits and given factors as the search takes them, and starts that keep to them."""

import itertools
from collections import defaultdict

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import listed
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.kernels.priced.board import Rules
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.base.factor_lists import FactorLists
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix


def rules_of(settings: Settings, start: Factorization | None) -> Rules:
    return Rules(
        kept=start.report.get("kept", 0) if start else 0,
        anchored=start.v_transposed.matrix.columns if start and settings.update else 0,
        most_held=min(settings.max_row_factors or HUGE, HUGE),
        most_columns=min(settings.max_factor_columns or HUGE, HUGE),
        fewest=(settings.min_factor_rows or 1, settings.min_factor_columns or 1),
    )


def given_count(rules: Rules) -> int:
    return max(rules.kept, rules.anchored)


def lists_of(start: Factorization | None, shape: tuple[int, int]) -> FactorLists:
    """Without rows, unless it has a U."""
    if start is None:
        return FactorLists.empty(0, shape)
    columns = listed(start.v_transposed.matrix).transposed()
    rows = listed(start.u.matrix).transposed() if start.rows else SparseMatrix.zeros(columns.rows, shape[0])
    return FactorLists(rows, columns)


def living(factors: FactorLists, rules: Rules) -> tuple[FactorLists, dict[int, int]]:
    """Without the given factors that have lost all their columns; and the old place of each that is left."""
    places = np.arange(factors.rank)
    has_rows = (factors.rows.lengths() > 0) | (places < given_count(rules))
    left = np.flatnonzero(((factors.columns.lengths() > 0) & has_rows) | (places < rules.kept))
    return factors.take(left)._replace(cost=factors.cost), dict(enumerate(left[left < given_count(rules)].tolist()))


def _runs(columns: Array, weights: Array, most: int) -> list[Array]:
    """The columns in order, cut into runs that a factor may have."""
    if most == HUGE:
        return [columns] if len(columns) else []
    ends = np.cumsum(weights[columns])
    cuts = [0]
    while cuts[-1] < len(columns):
        cuts.append(int(np.searchsorted(ends, (ends[cuts[-1] - 1] if cuts[-1] else 0) + most, side="right")))
    return np.split(columns, cuts[1:-1]) if len(columns) else []


def _with_more(factors: FactorLists, more: dict[bytes, list[int]]) -> FactorLists:
    """`more` has the rows for each set of columns."""
    rows = SparseMatrix.from_lists([np.array(sorted({*rows})) for rows in more.values()], factors.shape[0])
    columns = SparseMatrix.from_lists(
        [np.frombuffer(key, factors.columns.items.dtype) for key in more], factors.shape[1]
    )
    return factors.joined(FactorLists(rows, columns))


def _narrowed(data: WeightedMatrix, factors: FactorLists, rules: Rules, may_add: bool) -> FactorLists:
    widths = factors.columns.row_sums(data.column_weights.take(factors.columns.items))
    more: dict[bytes, list[int]] = defaultdict(list)
    narrow = {}
    for factor in np.flatnonzero((widths > rules.most_columns) & (np.arange(factors.rank) >= rules.kept)).tolist():
        narrow[factor], *rest = _runs(factors.columns.row(factor), data.column_weights, rules.most_columns)
        for run in rest if may_add else ():
            more[run.tobytes()] += factors.rows.row(factor).tolist()
    return _with_more(FactorLists(factors.rows, factors.columns.with_rows(narrow)), more)


def _most_useful(offered: dict[int, set[int]], ones: set[int], count: int) -> tuple[list[int], list[set[int]]]:
    """Up to so many factors for a row, greedily; and the ones that are left before each, and after the last."""
    order: list[int] = []
    rests = [ones]
    while len(order) < count:
        gains = {factor: len(columns & rests[-1]) for factor, columns in offered.items()}
        best = max(gains, key=gains.__getitem__)
        if gains[best] == 0:
            break
        order.append(best)
        rests.append(rests[-1] - offered[best])
    return order, rests


def _unloaded_at_once(data: WeightedMatrix, factors: FactorLists, rules: Rules, may_add: bool) -> FactorLists:
    """When the time is up: a row with too many factors gets one of its own if it may, or else keeps its first."""
    u = factors.rows.transposed()
    if not may_add:
        places = np.arange(len(u.items)) - u.starts[u.entry_rows()]
        return FactorLists(u.keep(places < rules.most_held).transposed(), factors.columns)
    matrix = listed(data.matrix)
    ones = matrix.keep(~matrix.gap_flags())
    fits = ones.row_sums(data.column_weights.take(ones.items)) <= rules.most_columns
    is_alone = fits & (u.lengths() > rules.most_held)
    rows = np.flatnonzero(is_alone)
    own = FactorLists(SparseMatrix(np.arange(len(rows) + 1), rows.astype(ITEM), u.rows), ones.take_rows(rows))
    return FactorLists(factors.rows.keep(~is_alone[factors.rows.items]), factors.columns).joined(own)


def _unloaded(data: WeightedMatrix, factors: FactorLists, rules: Rules, may_add: bool, stop: Stop) -> FactorLists:
    """A row with too many factors keeps those that cover most, and gets the rest of its ones in factors of its own."""
    u = factors.rows.transposed()
    overloaded = np.flatnonzero(u.lengths() > rules.most_held).tolist()
    if not overloaded:
        return factors
    if stop:
        return _unloaded(data, _unloaded_at_once(data, factors, rules, may_add), rules, may_add, Stop())
    matrix = listed(data.matrix)
    ones = matrix.keep(~matrix.gap_flags())
    columns = [{*factors.columns.row(factor).tolist()} for factor in range(factors.rank)]
    more: dict[bytes, list[int]] = defaultdict(list)
    held = {}
    for row in itertools.takewhile(lambda _: not stop, overloaded):
        offered = {factor: columns[factor] for factor in u.row(row).tolist()}
        order, rests = _most_useful(offered, {*ones.row(row).tolist()}, rules.most_held)
        for fewer in reversed(range(min(len(rests), rules.most_held)) if may_add and rests[-1] else ()):
            runs = _runs(np.array(sorted(rests[fewer]), u.items.dtype), data.column_weights, rules.most_columns)
            if fewer + len(runs) <= rules.most_held:
                del order[fewer:]
                for run in runs:
                    more[run.tobytes()].append(row)
                break
        held[row] = np.array(sorted(order), u.items.dtype)
    factors = _with_more(FactorLists(u.with_rows(held).transposed(), factors.columns), more)
    return factors if len(held) == len(overloaded) else _unloaded(data, factors, rules, may_add, stop)


def within_limits(problem: Problem, factors: FactorLists, rules: Rules, may_add: bool) -> FactorLists:
    """If it may add factors, it covers what it did, as far as the limits allow. Given factors keep their places."""
    data = problem.data
    factors = _unloaded(data, _narrowed(data, factors, rules, may_add), rules, may_add, problem.stop)
    sides = (factors.rows, data.row_weights), (factors.columns, data.column_weights)
    heights, widths = (side.row_sums(weights.take(side.items)) for side, weights in sides)
    places = np.arange(factors.rank)
    is_lawful = ((heights >= rules.fewest[0]) & (widths >= rules.fewest[1])) | (places < rules.kept)
    is_lawful |= (heights == 0) & (places < rules.anchored)
    emptied = FactorLists(
        factors.rows.keep(is_lawful[factors.rows.entry_rows()]),
        factors.columns.keep(is_lawful[factors.columns.entry_rows()]),
    )
    return emptied.take(np.flatnonzero(is_lawful | (places < given_count(rules))))


def _lines_to_stay(data: WeightedMatrix, rows: Array, columns: Array, is_kept: bool) -> tuple[Array, Array]:
    """Of a factor that may cover zeros. The line with the most of them, for its weight, leaves until there are none."""
    part = listed(data.matrix.take_rows(rows)).take_columns(columns)
    if len(part.items) == len(rows) * len(columns):
        return rows, columns
    if is_kept:
        return rows[part.lengths() == len(columns)], columns
    zeros = (part.cells() < part.known_cells()) * np.outer(data.row_weights[rows], data.column_weights[columns])
    weights = np.append(data.row_weights[rows], data.column_weights[columns])
    counts = np.append(zeros.sum(axis=1), zeros.sum(axis=0))
    stays = np.ones(len(counts), np.bool_)
    while (scores := counts * stays / weights).any():
        line = int(scores.argmax())
        stays[line] = False
        if line < len(rows):
            counts[len(rows) :] -= zeros[line]
        else:
            counts[: len(rows)] -= zeros[:, line - len(rows)]
    return rows[stays[: len(rows)]], columns[stays[len(rows) :]]


def without_zeros(data: WeightedMatrix, given: FactorLists, kept: int) -> FactorLists:
    """A column that has no one left goes in any case."""
    has_ones = data.column_counts[1] > 0
    rows, columns = {}, {}
    for factor in range(given.rank):
        own = given.columns.row(factor)
        own = own if factor < kept else own[has_ones[own] | (data.column_counts[0][own] == 0)]
        rows[factor], columns[factor] = _lines_to_stay(data, given.rows.row(factor), own, factor < kept)
    return FactorLists(given.rows.with_rows(rows), given.columns.with_rows(columns))
