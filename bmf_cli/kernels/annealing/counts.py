"""What factors that may cover zeros are judged by: the cost, or the description length under the noise model.

For the latter, each row's activity is fixed, the rows of a factor are named, and all covered cells have one rate. Both
follow from the counts of each column's covered cells, as `kernels/noise/rates.py` defines counts. All rows and columns
must weigh 1.
"""

from typing import Annotated, NamedTuple

from numba import types

from bmf_cli.core.bits import Array
from bmf_cli.kernels.annealing.state import (
    COLUMNS,
    ROWS,
    WORK,
    SearchState,
    cover_of,
    list_bits,
)
from bmf_cli.kernels.noise.rates import STEPS, bits_at, likeliest_rate, zero_bits
from bmf_cli.kernels.runtime.jit import helper, inline
from bmf_cli.kernels.runtime.signatures import Flags, FloatRows, Floats, Ints, Words, by_address
from bmf_cli.kernels.runtime.words import ONE, bit, popcount

GainRows = Annotated[Array, types.int32[:, ::1]]

MEMBERSHIP_PENALTY = 0.01  # of a line in a factor, beside the cost: just enough to leave no needless one
RATE_WORK = 6  # for each activity, to find a column's rate
ONES, RATE, PENALTY = -3, -2, -1  # places in a column's record, after its cells for each activity


class FitObjective(NamedTuple):
    counts_bits: bool
    miss: float  # for the cost: that of a missed one, beside...
    over: float  # ...a covered zero; the lower of the two is 1
    from_below: bool
    most_factors: int


@by_address
class Fit(NamedTuple):
    """The objective, the counts that it needs, and the workspace. Arrays over lines are used only for the columns."""

    aim: FitObjective
    has_missing: bool
    log_factorials: Floats  # to the base 2, up to the longer side and two more
    activities: Ints  # rising, in STEPS; for the cost there is only 0
    first_rows: Ints  # [activity]: the rows are in order of activity, and the last entry is their number
    guide: Floats  # [0], for this move: the rate of covered cells, or the cost of a covered zero
    cells: FloatRows  # [line, count]: its known cells
    covered: (
        FloatRows  # [line, count]: its record: those that the product covers, and the RATE and PENALTY of the others
    )
    outside: Floats  # [count]
    amounts: Ints  # [activity]
    charges: Ints  # [activity]
    factor_gains: Floats  # [factor]: what it gained at its last descent

    saved: FloatRows  # `covered` of the dirty columns, as it was before the move
    dirty: Ints  # their number, and then those columns
    is_dirty: Flags

    lines: Words  # [word]: a set of lines
    others: Words  # [word]: what the other factors cover of one line
    alone: Words  # [word]: what only this factor covers of it
    gains: GainRows  # [row // LANES, row % LANES]
    sightings: Ints  # [line], all zeros
    candidates: Ints
    records: FloatRows  # [2 * place + whether the factor has that candidate]: as in `covered`
    candidate_gains: Floats
    line_list: Ints
    own_factors: Ints


@inline
def subset_bits(fit: Fit, total: int, chosen: int) -> float:
    return fit.log_factorials[total + 1] - fit.log_factorials[chosen] - fit.log_factorials[total - chosen]


@inline
def _log2(fit: Fit, count: int) -> float:
    return fit.log_factorials[count] - fit.log_factorials[count - 1]


@helper
def complete_record(state: SearchState, fit: Fit, column: int, record: Floats) -> None:
    """Fill in the rate and the penalty of a column's cells outside the product, from the counts of the covered ones."""
    for count in range(len(fit.outside)):
        fit.outside[count] = fit.cells[column, count] - record[count]
    if fit.aim.counts_bits:
        record[RATE] = rate = likeliest_rate(fit.outside, fit.activities)
        record[PENALTY] = bits_at(fit.outside, fit.activities, rate)
        state.counters[WORK] += RATE_WORK * len(fit.activities)
    else:
        record[PENALTY] = fit.aim.miss * fit.outside[-1]


@inline
def covered_penalty(fit: Fit, counts: Floats, guide: float) -> float:
    """The bits of covered cells at the rate `guide`, or their cost if that is the cost of a zero."""
    return bits_at(counts, fit.activities, int(guide)) if fit.aim.counts_bits else guide * (counts[0] - counts[1])


@inline
def factor_penalty(state: SearchState, fit: Fit, sizes: Ints) -> float:
    if sizes[COLUMNS] == 0:
        return 0.0
    if fit.aim.counts_bits:
        return subset_bits(fit, state.shape[ROWS], sizes[ROWS]) + subset_bits(fit, state.shape[COLUMNS], sizes[COLUMNS])
    return MEMBERSHIP_PENALTY * (sizes[ROWS] + sizes[COLUMNS])


@inline
def line_penalty(state: SearchState, fit: Fit, factor: int, side: int) -> float:
    """The penalty of one more row or column in the factor."""
    others = min(state.sizes[factor, side], state.shape[side] - 1)
    return (
        _log2(fit, state.shape[side] - others) - _log2(fit, others + 1) if fit.aim.counts_bits else MEMBERSHIP_PENALTY
    )


@inline
def level_of(fit: Fit, row: int) -> int:
    """The place of a row's activity."""
    level = 0
    while fit.first_rows[level + 1] <= row:
        level += 1
    return level


@inline
def cell_penalties(fit: Fit, column: int, level: int) -> tuple[float, float]:
    """What covering one more zero of a column loses, and what covering one more one gains, at an activity."""
    if not fit.aim.counts_bits:
        return fit.guide[0], fit.aim.miss
    inside, outside, activity = int(fit.guide[0]), int(fit.covered[column, RATE]), fit.activities[level]
    loss = zero_bits(inside + activity) - zero_bits(outside + activity)
    return loss, (inside - outside) / STEPS - loss


@inline
def _count_rows(rows: Words, first: int, end: int) -> int:
    """The number of a set's rows from `first` up to `end`."""
    count = popcount(rows[end >> 6] & (bit(end & 63) - ONE)) - popcount(rows[first >> 6] & (bit(first & 63) - ONE))
    for word in rows[first >> 6 : end >> 6]:
        count += popcount(word)
    return count


@helper
def count_column(state: SearchState, fit: Fit, column: int, factor: int, place: int) -> None:
    """Fill the counts in the two `records` at `place`: of the column without this factor, and with it."""
    cover_of(state, column, factor, fit.own_factors, fit.others)
    others, alone, rows, ones, places = fit.others, fit.alone, state.members[factor], state.ones, state.places
    without, with_it = fit.records[2 * place], fit.records[2 * place + 1]
    for w in range(state.bounds[COLUMNS]):
        alone[w] = rows[w] & ~others[w]
    first, end = state.starts[column], state.starts[column + 1]
    covered_ones = alone_ones = 0
    for entry in range(first, end):
        covered_ones += popcount(ones[entry] & others[places[entry]])
        alone_ones += popcount(ones[entry] & alone[places[entry]])
    for entry in range(first, end if fit.has_missing else first):
        known = ones[entry] | ~state.nonzeros[entry]
        others[places[entry]] &= known
        alone[places[entry]] &= known
    for level in range(len(fit.activities)):
        without[level] = _count_rows(others, fit.first_rows[level], fit.first_rows[level + 1])
        with_it[level] = without[level] + _count_rows(alone, fit.first_rows[level], fit.first_rows[level + 1])
    without[ONES], with_it[ONES] = covered_ones, covered_ones + alone_ones
    state.counters[WORK] += state.bounds[COLUMNS] // 2 + end - first + 6 + 4 * len(fit.activities)


@inline
def copy_record(source: Floats, target: Floats) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@inline
def set_record(fit: Fit, column: int, record: Floats) -> None:
    if not fit.is_dirty[column]:
        fit.is_dirty[column] = True
        fit.dirty[0] += 1
        fit.dirty[fit.dirty[0]] = column
        copy_record(fit.covered[column], fit.saved[column])
    copy_record(record, fit.covered[column])


@helper
def _recount_column(state: SearchState, fit: Fit, column: int, factor: int) -> None:
    count_column(state, fit, column, factor, 0)
    complete_record(state, fit, column, fit.records[1])
    set_record(fit, column, fit.records[1])


@helper
def recount(state: SearchState, fit: Fit, factor: int) -> None:
    """Bring the counts of a factor's columns up to date."""
    count = list_bits(state.members[factor], state.bounds[COLUMNS], state.bounds[2], fit.candidates)
    for column in fit.candidates[:count]:
        _recount_column(state, fit, column, factor)


@helper
def count_new_state(state: SearchState, fit: Fit) -> None:
    """Record the counts of each column that has a factor: once, however many it has."""
    for factor in range(len(state.sizes)):
        count = list_bits(state.members[factor], state.bounds[COLUMNS], state.bounds[2], fit.candidates)
        for column in fit.candidates[:count]:
            if not fit.is_dirty[column]:
                _recount_column(state, fit, column, factor)
