"""Weak factors, such as the themes of baskets, by EM with the rows' memberships summed out.

In short rows, naming the rows of such a factor costs more bits than the factor saves, so the annealing cannot see it.
A theme starts from a pair of columns that rows have together more often than the model expects. It takes one column
after another for as long as that shortens the description.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.noise_model import probability
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.solvers.base.exclusive import barred_by, pairs_of, set_apart
from bmf_cli.solvers.base.sparse_factors import largest
from bmf_cli.solvers.noise.em import Fitted

MOST_PAIRS = 2e7  # of ones in a row that are counted; beyond that, only some of the rows are
LONGEST_ROW = 1000  # ones in a row that is counted. Under 20 longer rows would use up MOST_PAIRS: too small a sample.
MOST_SEEDS = 1000
# A pair is a seed if its excess is worth about the bits that name it. With this allowance, noise has about one seed.
SEED_ALLOWANCE = 4
LEAST_SURPRISE = 8  # bits, however few the columns are
MOST_FAILURES = 6  # seeds in a row that make no theme, after which the weaker ones are not tried
FIRST_SHARE = 4  # times the share of the rows that have the pair in excess, which suits a theme that is half full
GROWING_STEPS = 10  # that EM takes after each new column, as a rule
# A column's odds are at least so many doublings higher in its theme than outside. In enough rows, any small flaw of the
# model pays for a column, and a reader could not tell why that belongs there.
LEAST_LIFT = 1.5
LEAST_SCORE = 3  # standard deviations by which the theme's rows must exceed a column's rate, for it to be tried
SURE_SCORE = 30
WORK = 2.5e8  # at effort 1, in stored cells and activities of rows over all steps of EM: some seconds
FAILURE_WEIGHT = 4  # times its work, so that a large matrix without themes is soon left alone


def rows_to_count(lengths: Array) -> Array:
    """Return evenly spaced rows that have about MOST_PAIRS pairs of ones, and never more than twice as many."""
    pairs = np.square(lengths)
    rows = np.flatnonzero(lengths <= LONGEST_ROW)
    rows = rows[:: math.ceil(pairs[rows].sum() / MOST_PAIRS) or 1]
    return rows[np.cumsum(pairs[rows]) <= 2 * MOST_PAIRS]


def _seeds(fitted: Fitted) -> list[tuple[tuple[int, int], float]]:
    """Return pairs of columns that no factor has, with the most surprising first.

    Each comes with the share of the rows that have it in excess.
    """
    is_free = fitted.v.column_sums() == 0
    ones = fitted.matrix.keep(is_free[fitted.matrix.items]).without_missing()
    ones = ones.take_rows(rows_to_count(ones.lengths()))
    cells = ones.to_scipy(np.float64)
    pairs = scipy.sparse.triu(cells.T @ cells, 1).tocoo()
    first, second, found = (values[pairs.data > 2] for values in (pairs.row, pairs.col, pairs.data))
    expected = np.zeros(len(found))
    counts = fitted.expectation.counts
    for level, activity in enumerate(fitted.model.activities):
        chances = probability(fitted.model.outside + activity) * counts.cells[:, level] / max(counts.rows[level], 1e-9)
        expected += ones.rows * fitted.model.weights[level] * chances[first] * chances[second]
    surprise = (found * np.log2(found / expected) - (found - expected) / math.log(2)) * (found > expected)
    worthy = np.flatnonzero(surprise > max(2 * math.log2(is_free.sum() + 1) - SEED_ALLOWANCE, LEAST_SURPRISE))
    best = worthy[np.lexsort((second[worthy], first[worthy], -surprise[worthy]))][:MOST_SEEDS]
    return [((int(first[pair]), int(second[pair])), (found[pair] - expected[pair]) / ones.rows) for pair in best]


def _with_columns(fitted: Fitted, columns: Array, rates: Array, stop: Stop) -> Fitted:
    """Add columns to the last factor, and fit the model again. Those that are new to the product start at `rates`."""
    inside = fitted.model.inside.copy()
    inside[columns] = np.where(fitted.v.column_sums()[columns] > 0, inside[columns], np.ceil(rates))
    last = fitted.v.rows - 1
    theme = np.union1d(fitted.v.row(last), columns)
    wider = replace(fitted, v=fitted.v.with_rows({last: theme}), model=replace(fitted.model, inside=inside))
    return wider.converged(stop, 0, theme)


def _next_columns(fitted: Fitted, constraints: Constraints) -> tuple[Array, Array] | None:
    """Return the column that the last factor's rows have most in excess, by a score test, and its likely rate there.

    Columns that are beyond doubt come together. Return None if there is no such column, or no room for one.
    """
    counts, posteriors, memberships = fitted.expectation
    model, ones, members = fitted.model, fitted.matrix.without_missing(), memberships[:, 0]
    found = np.bincount(ones.items, np.repeat(members, ones.lengths()), ones.columns)
    known = counts.cells[:, :-1] / np.maximum(counts.rows, 1e-9)
    covered = counts.inside[:, :-1] / np.maximum(counts.rows, 1e-9)
    chances = (known - covered) * probability(model.outside[:, None] + model.activities)
    chances += covered * probability(model.inside[:, None] + model.activities)
    expected = np.einsum("ca,a->c", chances, counts.members[-1])
    squares = np.einsum("ra,r->a", posteriors, members**2)
    scores = (found - expected) / np.sqrt(np.einsum("ca,a->c", chances * (1 - chances), squares).clip(0) + 1e-9)
    theme = fitted.v.row(fitted.v.rows - 1).tolist()
    scores[[*theme, *barred_by(constraints.rivals, theme)]] = 0
    room = constraints.most_columns - len(theme)
    if scores.max() < LEAST_SCORE or room == 0:
        return None
    count = np.clip(np.sum(scores > max(SURE_SCORE, scores.max() / 2)), 1, room)
    columns = set_apart(constraints.rivals, largest(scores, count))[0]
    # The memberships are uncertain, so the true excess is higher than they show.
    excess = (found - expected)[columns] / expected[columns] * members.sum() / squares.sum()
    return columns, model.outside[columns] + np.log2(1 + excess)


def _stands_out(fitted: Fitted) -> bool:
    columns = fitted.v.row(fitted.v.rows - 1)
    return bool((fitted.model.inside[columns] - fitted.model.outside[columns] >= LEAST_LIFT).all())


def _grown(fitted: Fitted, pair: Array, excess: float, constraints: Constraints, stop: Stop) -> Fitted:
    """Return the factors with a theme that has grown from the pair. No row has it yet."""
    model = fitted.model.with_shares(np.append(fitted.model.shares, min(FIRST_SHARE * excess, 0.5)))
    v = SparseMatrix.stack([fitted.v, SparseMatrix.zeros(1, fitted.v.columns)])
    empty = replace(fitted, u=replace(fitted.u, columns=v.rows), v=v, model=model, listed=1)
    theme = _with_columns(empty, pair, np.maximum(model.outside[pair] + LEAST_LIFT, 0), stop)
    while not stop and (addition := _next_columns(theme, constraints)):
        wider = _with_columns(theme, *addition, stop)
        if wider.bits >= theme.bits or not _stands_out(wider):
            break
        theme = wider
    return replace(theme, listed=0).converged(stop, 0)


def with_themes(
    fitted: Fitted,
    with_rows: Callable[[Fitted], Fitted],
    constraints: Constraints,
    most_factors: int,
    effort: float,
    stop: Stop,
) -> Fitted:
    """Add the themes that shorten the description. `with_rows` lets the rows choose their factors."""
    work = effort * WORK
    failed = {*map(tuple, pairs_of(constraints.rivals).tolist())}
    while fitted.v.rows < most_factors and not stop:
        untried = (seed for seed in _seeds(fitted) if seed[0] not in failed)
        for pair, excess in itertools.islice(untried, MOST_FAILURES):
            if stop or work <= 0:
                return fitted
            grown = _grown(fitted, np.array(pair), excess, constraints, stop)
            steps = GROWING_STEPS * (len(grown.v.row(fitted.v.rows)) + 1)
            is_gain = grown.bits < fitted.bits and _stands_out(grown)
            step_work = len(fitted.matrix.items) + len(grown.model.activities) * fitted.matrix.rows
            work -= steps * step_work * (1 if is_gain else FAILURE_WEIGHT)
            if is_gain:
                fitted = with_rows(grown).converged(stop)
                break
            failed.add(pair)
        else:
            break
    return fitted
