"""The likelihood of one row, with its activity and its factors summed out.

Summing over all sets of factors would take exponential time. So the row's log-likelihood is replaced by a function
that is linear in the factors, and exact at the row's own. Under it the factors are independent. Each has a *gain*: the
log2 odds that the row has it. A factor gains a *share* of what covering each of its cells is worth. `_share` chooses
the shares so that the sum is never above the true one, which makes its bits an honest description length.
"""

import math
from typing import NamedTuple

from bmf_cli.kernels.noise.rates import STEPS, zero_bits
from bmf_cli.kernels.runtime.jit import helper, inline
from bmf_cli.kernels.runtime.signatures import Bytes, Flags, FloatRows, Floats, Ints, Items, by_address
from bmf_cli.kernels.sparse.csr import MISSING, ONE, ZERO, Csr

CERTAIN = 30  # log2 odds beyond which the other outcome is ignored
UNTOUCHED, ABSENT, PRESENT, HELD = range(4)  # what a factor is to the row; a held one is not summed out


@by_address
class ModelTables(NamedTuple):
    """The noise model and V, as the kernels take them. Rates and activities are in STEPS, and all else is in bits."""

    factors: Csr  # V
    holders: Csr  # V transposed; an *entry* is one of its ones
    is_parity: bool  # the product is over GF(2)
    sums_factors: bool  # the product is Boolean; under the others, a row's factors are named and not summed out
    is_bound: bool  # if false, gains are exact for one factor at a time, and their sum bounds nothing
    activities: Ints
    outside: Ints  # [column]
    inside: Ints  # [column]
    priors: Floats  # [factor]: the log2 odds of its share
    empty_gains: FloatRows  # [factor, activity]: its gain in a row of zeros without factors
    empty_sums: FloatRows  # [factor, activity]: what summing it out adds there
    empty_likelihoods: Floats  # [activity]: of that row, with the activity's weight


@by_address
class RowState(NamedTuple):
    """What `weigh_row` finds out about a row. It must start as zeros, and `clear_row` restores that."""

    values: Bytes  # [column]
    depths: Items  # [column]: how many of the row's factors have it
    columns: Ints  # those that are stored or covered
    roles: Bytes  # [factor]: UNTOUCHED and so on
    touched: Ints  # the factors that are not UNTOUCHED
    gains: FloatRows  # [touched factor, activity]
    entries: Ints  # those whose cells are no plain zeros to their factors
    entry_columns: Ints
    entry_shares: Floats
    sizes: Ints  # of `columns`, `touched` and `entries`
    losses: Floats  # [activity]: of covering a zero in one column
    posterior: Floats  # [activity]
    is_listed: Flags  # [column]: it is in `columns`


COLUMN_COUNT, TOUCHED_COUNT, ENTRY_COUNT = range(3)


@inline
def log2_one_plus(log2_odds: float) -> float:
    """log2(1 + odds)."""
    if abs(log2_odds) > CERTAIN:
        return max(log2_odds, 0.0)
    return math.log2(1 + 2.0**log2_odds)


@inline
def is_covered(model: ModelTables, depth: int) -> bool:
    return depth % 2 == 1 if model.is_parity else depth > 0


@inline
def _share(model: ModelTables, value: int, depth: int, is_present: bool, holders: int) -> float:
    """The share of a cell that goes to one of the factors that have its column."""
    if value == MISSING:
        return 0.0
    if is_present:
        return 2.0 * (depth % 2) - 1 if model.is_parity else 1.0 * (depth == 1)
    if not model.is_bound:
        return 1.0 * (depth == 0)
    # An absent factor pays for every zero, and splits the gain of an uncovered one with the other holders.
    return 1.0 if value == ZERO else (depth == 0) / holders


@inline
def _list_column(row: RowState, column: int) -> None:
    if not row.is_listed[column]:
        row.is_listed[column] = True
        row.columns[row.sizes[COLUMN_COUNT]] = column
        row.sizes[COLUMN_COUNT] += 1


@inline
def _touch(model: ModelTables, row: RowState, factor: int, role: int) -> None:
    row.roles[factor] = role
    row.touched[row.sizes[TOUCHED_COUNT]] = factor
    row.sizes[TOUCHED_COUNT] += 1
    for level in range(len(model.activities)):
        row.gains[factor, level] = model.empty_gains[factor, level]


@inline
def fill_losses(model: ModelTables, row: RowState, column: int) -> float:
    """Fill row.losses with what covering a zero of the column loses. Return how much better a one fares."""
    inside, outside = model.inside[column], model.outside[column]
    for level in range(len(model.activities)):
        row.losses[level] = zero_bits(inside + model.activities[level]) - zero_bits(outside + model.activities[level])
    return (inside - outside) / STEPS


@helper
def _weigh_column(model: ModelTables, row: RowState, column: int) -> None:
    """Add a covered cell to the row's likelihood, and correct the gains that took it for a plain zero."""
    value, depth = row.values[column], row.depths[column]
    first, end = model.holders.starts[column], model.holders.starts[column + 1]
    lift = fill_losses(model, row, column) * (value == ONE)
    for level in range(len(model.activities) if value != MISSING and is_covered(model, depth) else 0):
        row.posterior[level] += lift - row.losses[level]
    for entry in range(first, end):
        factor = model.holders.items[entry]
        is_present = row.roles[factor] >= PRESENT
        share = _share(model, value, depth, is_present, end - first)
        if (share == 1 and value == ZERO) or not (is_present or model.sums_factors):
            continue
        if row.roles[factor] == UNTOUCHED:
            _touch(model, row, factor, ABSENT)
        if is_present and value == ONE and depth > 1 and model.is_bound:
            row.roles[factor] = HELD  # or else all the factors of this one could go at once
        for level in range(len(model.activities)):
            row.gains[factor, level] += share * lift + (1 - share) * row.losses[level]
        place = row.sizes[ENTRY_COUNT]
        row.entries[place], row.entry_columns[place], row.entry_shares[place] = entry, column, share
        row.sizes[ENTRY_COUNT] += 1


@helper
def weigh_row(model: ModelTables, rows: Csr, u: Csr, number: int, row: RowState) -> float:
    """Fill `row` for the row of that number, whose factors `u` has. Return the row's bits."""
    levels = len(model.activities)
    likelihoods = row.posterior  # they become it at the end
    ones = ones_bits = 0
    for level in range(levels):
        likelihoods[level] = model.empty_likelihoods[level]
    for stored in range(rows.starts[number], rows.starts[number + 1]):
        column = rows.items[stored]
        row.values[column] = rows.values[stored]
        _list_column(row, column)
        ones += rows.values[stored] == ONE
        ones_bits += model.outside[column] * (rows.values[stored] == ONE)
        for level in range(levels if rows.values[stored] == MISSING else 0):
            likelihoods[level] += zero_bits(model.outside[column] + model.activities[level])
    shared = ones_bits / STEPS  # by all activities
    for factor in u.items[u.starts[number] : u.starts[number + 1]]:
        columns = model.factors.items[model.factors.starts[factor] : model.factors.starts[factor + 1]]
        if len(columns):
            _touch(model, row, factor, PRESENT if model.sums_factors else HELD)
            shared += model.priors[factor]
        for column in columns:
            row.depths[column] += 1
            _list_column(row, column)
    for column in row.columns[: row.sizes[COLUMN_COUNT]]:
        if model.holders.starts[column] < model.holders.starts[column + 1]:
            _weigh_column(model, row, column)

    for factor in row.touched[: row.sizes[TOUCHED_COUNT]]:
        sign = 1 if row.roles[factor] == ABSENT else -1
        for level in range(levels):
            summed = 0.0 if row.roles[factor] == HELD else log2_one_plus(sign * row.gains[factor, level])
            likelihoods[level] += summed - model.empty_sums[factor, level]
    highest = -math.inf
    for level in range(levels):
        likelihoods[level] += ones * model.activities[level] / STEPS
        highest = max(highest, likelihoods[level])
    total = 0.0
    for level in range(levels):
        row.posterior[level] = 2.0 ** (likelihoods[level] - highest)
        total += row.posterior[level]
    for level in range(levels):
        row.posterior[level] /= total
    return -(shared + highest + math.log2(total))


@helper
def clear_row(row: RowState) -> None:
    for column in row.columns[: row.sizes[COLUMN_COUNT]]:
        row.values[column] = row.depths[column] = 0
        row.is_listed[column] = False
    for factor in row.touched[: row.sizes[TOUCHED_COUNT]]:
        row.roles[factor] = UNTOUCHED
    for place in range(len(row.sizes)):
        row.sizes[place] = 0
