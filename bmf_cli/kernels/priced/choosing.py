"""The factors of each row under prices, for a V that is given. It is a local search, under the Boolean product."""

from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import helper, inline, kernel
from bmf_cli.kernels.runtime.signatures import Bytes, Flags, FloatRows, Floats, Ints, Items, by_address
from bmf_cli.kernels.sparse.lists import ZERO, Lists, mark_line

NOTHING = -1
WORK, TAKEN = range(2)  # the counters
ONLY_DROP = -1  # as a work limit: a row takes no factor beyond its hints
TOLERANCE = 1e-7  # far below any price


@by_address
class Tariff(NamedTuple):
    """V with its prices, and working room that starts as zeros."""

    factors: Lists
    holders: Lists  # the factors at each position
    prices: Floats  # [factor]
    gains: FloatRows  # [value, position]: of covering such a cell
    bargains: Ints  # the factors whose price is below zero
    bars_zeros: bool
    most: int  # factors for one row

    values: Bytes  # [position]: the row's cells
    depths: Items  # [position]: how many taken factors cover it
    candidates: Ints
    hopes: Floats  # [factor]: the most that it could gain
    listed: Ints  # [factor]: its cells in the row that are not zeros
    is_taken: Flags  # [factor]
    is_best: Flags  # [factor]: it is in the best choice so far
    counters: Ints

    @staticmethod
    def room(rank: int, length: int) -> tuple[Array, ...]:
        candidates, listed = np.zeros((2, rank), np.int64)
        is_taken, is_best = np.zeros((2, rank), np.bool_)
        by_position = np.zeros(length, np.uint8), np.zeros(length, np.int32)
        return *by_position, candidates, np.zeros(rank), listed, is_taken, is_best, np.zeros(2, np.int64)


@inline
def _positions(lists: Lists, line: int) -> tuple[int, int]:
    return lists.starts[line], lists.starts[line + 1]


@helper
def _gain(tariff: Tariff, factor: int) -> float:
    """Of taking a factor, or of dropping one that is taken."""
    depth = int(tariff.is_taken[factor])
    first, end = _positions(tariff.factors, factor)
    gain = -tariff.prices[factor]
    for position in tariff.factors.items[first:end]:
        if tariff.depths[position] == depth:
            gain += tariff.gains[tariff.values[position], position]
    tariff.counters[WORK] += end - first + 2
    return -gain if depth else gain


@helper
def _toggle(tariff: Tariff, factor: int) -> None:
    first, end = _positions(tariff.factors, factor)
    tariff.is_taken[factor] = not tariff.is_taken[factor]
    tariff.counters[TAKEN] += 1 if tariff.is_taken[factor] else -1
    for position in tariff.factors.items[first:end]:
        tariff.depths[position] += 1 if tariff.is_taken[factor] else -1


@helper
def _descend(tariff: Tariff, count: int, fixed: int, most: int) -> float:
    """Take or drop the factor that gains most, but for a fixed one, until none does. Returns the gain.

    With `most` factors it takes no further one, and with more than its limit it drops one whatever that loses.
    """
    total = 0.0
    while True:
        best = NOTHING
        highest = -np.inf if tariff.counters[TAKEN] > tariff.most else TOLERANCE
        for factor in tariff.candidates[:count]:
            if factor != fixed and (tariff.is_taken[factor] or tariff.counters[TAKEN] < most):
                gain = _gain(tariff, factor)
                if gain > highest:
                    best, highest = factor, gain
        if best == NOTHING:
            return total
        _toggle(tariff, best)
        total += highest


@helper
def _gather(tariff: Tariff, rows: Lists, row: int) -> int:
    """List and count the factors that could gain, and those that `is_best` marks and that have a cell of the row."""
    met = 0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        position = rows.items[entry]
        first, end = _positions(tariff.holders, position)
        for factor in tariff.holders.items[first:end]:
            if tariff.listed[factor] == 0:
                tariff.candidates[met] = factor
                met += 1
            tariff.listed[factor] += 1
            tariff.hopes[factor] += max(tariff.gains[rows.values[entry], position], 0)
    for factor in tariff.bargains:
        if tariff.listed[factor] == 0:
            tariff.candidates[met] = factor
            met += 1
    count = 0
    for factor in tariff.candidates[:met]:
        first, end = _positions(tariff.factors, factor)
        may_fit = tariff.listed[factor] == end - first or not tariff.bars_zeros
        if may_fit and (tariff.hopes[factor] > tariff.prices[factor] or tariff.is_best[factor]):
            tariff.candidates[count] = factor
            count += 1
        tariff.listed[factor] = 0
        tariff.hopes[factor] = 0
    return count


@helper
def _gather_hinted(tariff: Tariff, hinted: Items) -> int:
    """The same among the hints alone."""
    count = 0
    for factor in hinted:
        first, end = _positions(tariff.factors, factor)
        listed = 0
        for position in tariff.factors.items[first:end]:
            listed += tariff.values[position] != ZERO
        if (listed or tariff.prices[factor] < 0) and (listed == end - first or not tariff.bars_zeros):
            tariff.candidates[count] = factor
            count += 1
    return count


@helper
def _choose(tariff: Tariff, count: int, work_limit: int) -> None:
    """Descend from what `is_best` marks. Then toggle each factor and descend again, for as long as that helps."""
    candidates = tariff.candidates[:count]
    for factor in candidates:
        if tariff.is_best[factor]:
            _toggle(tariff, factor)
    _descend(tariff, count, NOTHING, 0 if work_limit == ONLY_DROP else tariff.most)
    for factor in candidates:
        tariff.is_best[factor] = tariff.is_taken[factor]
    tariff.counters[WORK] = 0
    idle = 0
    place = 0
    kicks = count if tariff.most >= count else 2 * count  # under a limit, each factor is also tried as the first
    while idle < kicks and tariff.counters[WORK] < work_limit:
        kicked = candidates[place % count]
        gain = 0.0
        for factor in candidates[: count * (place % kicks >= count)]:
            if tariff.is_taken[factor]:
                gain += _gain(tariff, factor)
                _toggle(tariff, factor)
        gain += _gain(tariff, kicked)
        _toggle(tariff, kicked)
        gain += _descend(tariff, count, kicked, tariff.most) + _descend(tariff, count, NOTHING, tariff.most)
        for factor in candidates:
            if gain > TOLERANCE:
                tariff.is_best[factor] = tariff.is_taken[factor]
            elif tariff.is_best[factor] != tariff.is_taken[factor]:
                _toggle(tariff, factor)
        idle = 0 if gain > TOLERANCE else idle + 1
        place += 1


@helper
def _choose_all(rows: Lists, hints: Lists, tariff: Tariff, work_limit: int, starts: Ints, chosen: Items) -> None:
    for row in range(len(starts) - 1):
        mark_line(rows, row, tariff.values, True)
        hinted = hints.items[hints.starts[row] : hints.starts[row + 1]]
        for factor in hinted:
            tariff.is_best[factor] = True
        count = _gather_hinted(tariff, hinted) if work_limit == ONLY_DROP else _gather(tariff, rows, row)
        _choose(tariff, count, work_limit)
        for factor in hinted:
            tariff.is_best[factor] = False
        end = starts[row]
        for factor in tariff.candidates[:count]:
            tariff.is_best[factor] = False
            if tariff.is_taken[factor]:
                _toggle(tariff, factor)
                chosen[end] = factor
                end += 1
        starts[row + 1] = end
        mark_line(rows, row, tariff.values, False)


@kernel(Group.CHOOSING)
def choose_factors(rows: Lists, hints: Lists, tariff: Tariff, work_limit: int, starts: Ints, chosen: Items) -> None:
    """Row i starts from its hints, and gets chosen[starts[i]:starts[i + 1]]. `work_limit` bounds its search."""
    _choose_all(rows, hints, tariff, work_limit, starts, chosen)
