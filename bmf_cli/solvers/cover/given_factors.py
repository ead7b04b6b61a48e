"""Fitting factors that exist already to a matrix, so that a cover can go on from them."""

import functools

import numpy as np

from bmf_cli.core.errors import require
from bmf_cli.core.limits import MAX_GIVEN_CELLS
from bmf_cli.core.settings import Settings
from bmf_cli.kernels.priced.board import COLUMNS, Rules
from bmf_cli.kernels.priced.covers import MOVES
from bmf_cli.kernels.priced.repairs import CoverPrices, mend_lines
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.base.factor_lists import FactorLists
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.priced.boards import empty_board, factors_on, with_factors
from bmf_cli.solvers.priced.rules import without_zeros
from bmf_cli.solvers.priced.sizes import PRICELESS, room_of


def mended(problem: Problem, given: FactorLists, settings: Settings, rules: Rules) -> FactorLists:
    """They cover no zero, and each line has joined those that it fits and gains by.

    Joins that gain the most come first: a column that all of a factor's rows now have joins it, before those rows
    could join another. Rows that had no factor come last, so that they take the factors as they are by then.
    What the time does not allow is left to new factors.
    """
    data = problem.data
    require(
        given.rank * sum(data.shape) <= MAX_GIVEN_CELLS,
        f"{given.rank:,} given factors are too many for {sum(data.shape):,} distinct rows and columns. "
        "Give fewer, or cover the input anew.",
    )
    given = without_zeros(problem, given, rules.kept)
    rules = rules._replace(anchored=given.rank, most_held=HUGE)
    board = with_factors(empty_board(data, rules), given, np.random.default_rng(settings.seed))
    room = room_of(board, np.zeros((3, MOVES)))
    _, row, column, *direct = map(float, settings.size_weights)
    miss = direct[0] if settings.has_direct_grants and settings.coverage == 1 else PRICELESS
    prices = CoverPrices(0.0, (row, column), miss, HUGE, HUGE, are_disjoint=False)
    columns = 64 * board.bounds[COLUMNS] + np.arange(data.shape[1] if rules.kept < given.rank else 0)
    has_factors = np.bincount(given.rows.items, minlength=data.shape[0]) > 0
    mend = functools.partial(mend_lines, board, room, prices)
    least_gain = HUGE if len(columns) else 0  # rows alone do not get in each other's way
    old_lines = np.append(np.flatnonzero(has_factors), columns)
    while least_gain > 1:
        best_left = mend(old_lines, least_gain, problem.stop.flag)
        least_gain = 1 << best_left.bit_length() >> 1
    for lines in (old_lines, np.flatnonzero(~has_factors), columns):
        mend(lines, 1, problem.stop.flag)
    return factors_on(board)
