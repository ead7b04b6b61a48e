"""Coordinate descent on one factor, with all others fixed: it takes every column that pays, and then every row."""

import math

import numpy as np

from bmf_cli.kernels.annealing.counts import (
    MEMBERSHIP_PENALTY,
    ONES,
    PENALTY,
    RATE,
    Fit,
    GainRows,
    cell_penalties,
    complete_record,
    count_column,
    covered_penalty,
    factor_penalty,
    level_of,
    line_penalty,
    recount,
    set_record,
)
from bmf_cli.kernels.annealing.state import (
    COLUMNS,
    ROWS,
    WORK,
    SearchState,
    clear_side,
    cover_of,
    fill,
    has,
    has_feasible_size,
    intersect,
    list_bits,
    list_factors,
    random_line,
    set_side,
    span_of_rivals,
    toggle,
)
from bmf_cli.kernels.runtime.draws import random_below
from bmf_cli.kernels.runtime.jit import helper, inline
from bmf_cli.kernels.runtime.lanes import LANES, greater, load, repeat, store, where
from bmf_cli.kernels.runtime.signatures import Floats, Ints, Word, Words
from bmf_cli.kernels.runtime.words import HUGE, NONE, ONE, bit, lowest, popcount

MOST_ROUNDS = 3  # of one factor's descent
SAMPLED_ROWS = 48  # rows of a factor, which show the columns that are worth counting
DEVIATIONS = 2.5  # by which a column may look emptier to them than it must be
UNITS = 256  # of a row's gain, for each bit or wrong cell
FEW_BITS = 8  # of a word, which are quicker to visit than its vectors
TIE_BREAK = 1e-8  # between the gains of two columns
MOST_BISECTIONS = 64  # more than a float has bits
FEW_ROWS = 4  # or half of those that a factor needs: so many may be taken though they do not pay
PADDING_DRAWS = 8
VECTORS = 64 // LANES  # for each word


@helper
def remove(state: SearchState, fit: Fit, factor: int) -> None:
    clear_side(state, factor, ROWS)
    recount(state, fit, factor)
    if factor >= state.constraints.kept:
        clear_side(state, factor, COLUMNS)


@helper
def _sample_candidates(state: SearchState, fit: Fit, factor: int) -> int:
    """List as candidates the factor's columns, and others that look full enough in a sample of its rows.

    Return their number.
    """
    members, sightings, candidates = state.members[factor], fit.sightings, fit.candidates
    rows = list_bits(members, 0, state.bounds[COLUMNS], fit.line_list)
    sampled = min(rows, SAMPLED_ROWS)
    offset = random_below(state.random, rows)
    own = met = list_bits(members, state.bounds[COLUMNS], state.bounds[2], candidates)
    for draw in range(sampled):
        row = fit.line_list[(draw * rows + offset) // sampled]
        for entry in range(state.starts[row], state.starts[row + 1]):
            rest = state.nonzeros[entry] & ~members[state.places[entry]]
            state.counters[WORK] += 1 + popcount(rest)
            while rest:
                column = 64 * state.places[entry] + lowest(rest)
                candidates[met] = column
                met += sightings[column] == 0
                sightings[column] += 1
                rest &= rest - ONE
    count = own
    level = level_of(fit, fit.line_list[rows // 2]) if rows else 0
    for column in candidates[own:met]:
        loss, gain = cell_penalties(fit, column, level)
        share = 1.0 if fit.aim.from_below else max(loss, 0.0) / max(loss + gain, MEMBERSHIP_PENALTY)
        shortfall = sampled * share - sightings[column]
        is_likely = shortfall <= 0 or shortfall**2 < DEVIATIONS**2 * sampled * share * (1 - share)
        if gain > 0 and (is_likely or own < state.constraints.fewest[COLUMNS] > 1):
            candidates[count] = column
            count += 1
        sightings[column] = 0
    state.counters[WORK] += state.bounds[2] + rows // 2 + 4 * (met - own)
    return count


@helper
def _pad(state: SearchState, fit: Fit, count: int) -> int:
    """Draw more candidates while they are too few for a factor, which may pay even with a column of zeros."""
    for _ in range(PADDING_DRAWS):
        if not 0 < count < state.constraints.fewest[COLUMNS]:
            break
        fit.candidates[count] = random_line(state, COLUMNS)
        place = 0
        while fit.candidates[place] != fit.candidates[count]:
            place += 1
        count += place == count
    return count


@inline
def _count_above(gains: Floats, penalty: float) -> int:
    count = 0
    for gain in gains:
        count += gain > penalty
    return count


@inline
def _move_penalty(gains: Floats, penalty: float, fewest: int, most: int) -> float:
    """Bisect for a penalty that at least `fewest` and at most `most` of the gains exceed. The gains must all differ."""
    count = _count_above(gains, penalty)
    if fewest <= count <= most:
        return penalty
    low = high = penalty
    for gain in gains:
        low = low if math.isinf(gain) else min(low, gain - 1)
        high = max(high, gain)
    wanted = min(max(count, fewest), most, _count_above(gains, low))
    for _ in range(MOST_BISECTIONS):
        if count == wanted:
            return penalty
        penalty = (low + high) / 2
        count = _count_above(gains, penalty)
        low, high = (penalty, high) if count > wanted else (low, penalty)
    return high


@helper
def _column_gain(state: SearchState, fit: Fit, column: int, factor: int, place: int) -> float:
    """What the factor gains by having a column, which is minus infinity if it may not. This fills its `records`."""
    count_column(state, fit, column, factor, place)
    without, with_it = fit.records[2 * place], fit.records[2 * place + 1]
    complete_record(state, fit, column, without)
    complete_record(state, fit, column, with_it)
    zeros = without[ONES] - with_it[ONES]
    for level in range(len(fit.activities)):
        zeros += with_it[level] - without[level]
    # Its bits may also fall because it is emptier in the factor than outside.
    is_emptier = fit.aim.counts_bits and with_it[RATE] > without[RATE] and zeros > 0
    if is_emptier or (fit.aim.from_below and zeros > 0):
        return -math.inf
    guide = fit.guide[0]
    return (
        without[PENALTY]
        + covered_penalty(fit, without, guide)
        - with_it[PENALTY]
        - covered_penalty(fit, with_it, guide)
    )


@helper
def _bar_rivals(state: SearchState, fit: Fit, count: int) -> None:
    """Of two candidates that are rivals, the one that gains less may not join."""
    gains, places = fit.candidate_gains, fit.sightings
    for place in range(count):
        places[fit.candidates[place]] = place + 1
    for place in range(count):
        first, end = span_of_rivals(state, fit.candidates[place])
        for rival in state.constraints.rivals.items[first:end]:
            other = places[64 * state.bounds[COLUMNS] + rival] - 1
            if other >= 0 and gains[other] >= gains[place]:
                gains[place] = -math.inf
    for column in fit.candidates[:count]:
        places[column] = 0


@helper
def take_columns(state: SearchState, fit: Fit, factor: int) -> bool:
    """Give the factor the columns that pay, and return whether they changed.

    This updates the counts and the factor's gain.
    """
    count = _pad(state, fit, _sample_candidates(state, fit, factor))
    columns, gains = fit.candidates[:count], fit.candidate_gains[:count]
    for place in range(count):
        gains[place] = _column_gain(state, fit, columns[place], factor, place) - TIE_BREAK * place
    if len(state.constraints.rivals.items) and factor >= state.constraints.kept:
        _bar_rivals(state, fit, count)
    penalty = max(line_penalty(state, fit, factor, COLUMNS), MEMBERSHIP_PENALTY)
    penalty = _move_penalty(
        gains,
        penalty,
        state.constraints.fewest[COLUMNS] * (state.constraints.fewest[COLUMNS] > 1),
        state.constraints.most_columns,
    )
    factor_gains = 0.0
    has_changed = False
    for place in range(count):
        column = columns[place]
        is_member = has(state.members[factor], column)
        joins = is_member if factor < state.constraints.kept else gains[place] > penalty
        if joins != is_member:
            toggle(state, column, factor)
            has_changed = True
        if joins or is_member:
            set_record(fit, column, fit.records[2 * place + joins])
        factor_gains += max(gains[place], 0.0 if factor < state.constraints.kept else -math.inf) if joins else 0.0
    fit.factor_gains[factor] = factor_gains - factor_penalty(state, fit, state.sizes[factor])
    return has_changed


@inline
def _add(gains: GainRows, w: int, rows: Word, amount: int) -> None:
    """Add `amount` to the gains of these rows of word w."""
    if popcount(rows) > FEW_BITS:
        for part in range(VECTORS):
            place = VECTORS * w + part
            store(
                gains,
                place,
                load(gains, place) + where(np.int64(rows >> np.uint64(LANES * part)), repeat(gains, amount)),
            )
        return
    while rows:
        gains[VECTORS * w + lowest(rows) // LANES, lowest(rows) % LANES] += amount
        rows &= rows - ONE


@helper
def _add_by_activity(fit: Fit, rows: Words, amounts: Ints) -> None:
    """Add amounts[activity] to the gain of each of these rows."""
    for level in range(len(fit.activities)):
        first, end = fit.first_rows[level], fit.first_rows[level + 1]
        for w in range(first >> 6, (end + 63) >> 6):
            word = rows[w] & ~(bit(first & 63) - ONE) if w == first >> 6 else rows[w]
            _add(fit.gains, w, word & (bit(end & 63) - ONE) if w == end >> 6 else word, amounts[level])


@helper
def _charge_for(state: SearchState, fit: Fit, charge: int) -> int:
    """Lower a row's charge until the factor has enough rows that gain more, if it nearly has. Return the new charge."""
    gains = fit.gains
    fewest = state.constraints.fewest[ROWS]
    rows = list_bits(fit.lines, 0, state.bounds[COLUMNS], fit.line_list)
    asked = charge
    while True:
        count = 0
        nearest = -HUGE
        for row in fit.line_list[:rows]:
            gain = gains[row // LANES, row % LANES]
            count += gain > charge
            nearest = max(nearest, gain) if gain <= charge else nearest
        state.counters[WORK] += rows
        if count >= fewest or nearest == -HUGE or fewest - count > max(FEW_ROWS, count):
            break
        charge = nearest - 1
    for row in fit.line_list[: rows * (charge < asked)]:  # of those that tie, it takes only as many as it needs
        if count > fewest and gains[row // LANES, row % LANES] == charge + 1:
            gains[row // LANES, row % LANES] = charge
            count -= 1
    return charge


@helper
def take_rows(state: SearchState, fit: Fit, factor: int) -> bool:
    """Give the factor the rows that pay, and return whether they changed.

    Each row is first charged as if all its cells were zeros, and then credited for the few that are not.
    """
    words = state.bounds[COLUMNS]
    gains, others, wanted = fit.gains, fit.others, fit.lines
    for place in range(VECTORS * words):
        store(gains, place, repeat(gains, 0))
    fill(state, wanted, ROWS, -1)
    wanted[words - 1] >>= np.uint64(-state.shape[ROWS] & 63)
    for level in range(len(fit.activities)):
        fit.charges[level] = 0
    count = list_bits(state.members[factor], words, state.bounds[2], fit.candidates)
    for column in fit.candidates[:count]:
        for level in range(len(fit.activities)):
            loss, gain = cell_penalties(fit, column, level)
            fit.amounts[level] = 0 if fit.aim.from_below else round(UNITS * loss)
            fit.charges[level] -= fit.amounts[level]
        lift = round(UNITS * gain) + fit.amounts[-1]  # of a one over a zero, which is the same at every activity
        cover_of(state, column, factor, fit.own_factors, others)
        for entry in range(state.starts[column], state.starts[column + 1]):
            w = state.places[entry]
            free_ones = state.ones[entry] & ~others[w]
            _add(gains, w, free_ones, lift)
            others[w] = (others[w] | state.nonzeros[entry]) ^ (NONE if fit.aim.from_below else free_ones)
        if fit.aim.from_below:
            for w in range(words):
                wanted[w] &= others[w]
        else:
            _add_by_activity(fit, others, fit.amounts)
        state.counters[WORK] += 2 * words + 5 * (state.starts[column + 1] - state.starts[column] + len(fit.activities))
    _add_by_activity(fit, wanted, fit.charges)
    charge = round(UNITS * line_penalty(state, fit, factor, ROWS))
    if state.constraints.fewest[ROWS] > 1 and factor >= state.constraints.kept:
        charge = _charge_for(state, fit, charge)
    for w in range(words):
        paying = NONE
        for part in range(VECTORS):
            paying |= np.uint64(greater(load(gains, VECTORS * w + part), repeat(gains, charge))) << np.uint64(
                LANES * part
            )
        wanted[w] &= paying
    state.counters[WORK] += 6 * words
    return set_side(state, factor, ROWS, wanted)


@helper
def descend(state: SearchState, fit: Fit, factor: int) -> None:
    """Fit a factor's columns and rows in turn, starting from its rows.

    The factor is removed if it does not pay for itself. Under the description length it is also removed if it has
    every row, or only one column. Such a factor can gain by making up for the activities, but ties no columns together.
    """
    if factor < state.constraints.anchored:
        return
    take_columns(state, fit, factor)
    for _ in range(MOST_ROUNDS):
        if (
            state.sizes[factor, COLUMNS] == 0
            or not take_rows(state, fit, factor)
            or not take_columns(state, fit, factor)
        ):
            break
    is_trivial = state.sizes[factor, ROWS] == state.shape[ROWS] or state.sizes[factor, COLUMNS] == 1
    is_wrong = (
        fit.factor_gains[factor] <= 0 or (fit.aim.counts_bits and is_trivial) or not has_feasible_size(state, factor)
    )
    if is_wrong and factor >= state.constraints.kept:
        remove(state, fit, factor)


@helper
def drop_least_useful(state: SearchState, fit: Fit, row: int, factors: Ints) -> None:
    """Take a row out of the factor that does least for it, but never an anchored one. `factors` is workspace."""
    level = level_of(fit, row)
    count = list_factors(state, row, factors)
    weakest = factors[count - 1]
    least = math.inf
    for factor in factors[:count]:
        if factor < state.constraints.anchored:
            continue
        cover_of(state, row, factor, fit.own_factors, fit.others)
        fill(state, fit.lines, COLUMNS, -1)
        intersect(state, fit.lines, row, state.ones)
        gain = 0.0
        for w in range(state.bounds[COLUMNS], state.bounds[2]):
            rest = state.members[factor, w] & ~fit.others[w]
            while rest:
                penalties = cell_penalties(fit, 64 * w + lowest(rest), level)
                gain += penalties[1] if fit.lines[w] & rest & -rest else -penalties[0]
                state.counters[WORK] += 2
                rest &= rest - ONE
        if gain < least:
            weakest, least = factor, gain
    toggle(state, row, weakest)
