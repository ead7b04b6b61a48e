"""Settling long or heavy lines one at a time, as packed bits.

Good factors leave few cells wrong, so most moves are ruled out after a few words: they spoil more than the line has
left to mend.
"""

import numpy as np

from bmf_cli.core.objective import BOOLEAN, GF2, INTEGER
from bmf_cli.kernels.runtime.draws import random_member, random_word
from bmf_cli.kernels.runtime.jit import helper, inline
from bmf_cli.kernels.runtime.signatures import Ints, Word, WordRows, Words
from bmf_cli.kernels.runtime.words import NONE, ONE, bit, is_raised, lowest, popcount, weigh
from bmf_cli.kernels.search.state import DROP, KEEP, SHED, TRY, Order, Settler, Side

# Rows of the masks. For a factor that the line lacks, and HELD rows on for one that it has: the cells that a flip
# mends, those that it spoils, and those of each kind that count for more.
MENDS, SPOILS, MENDS_MORE, SPOILS_MORE = range(4)
HELD = 4
ONCE, TWICE, THRICE = range(8, 11)  # the cells that are covered so often, or more
MASKS = 11

STRIDE = 8  # words that are counted between two looks at the limit
FEW_MISSED = 24  # up to so many missed ones, it pays to look up the factors that have them
SCREEN_WORK = 2
MOVE_WORK = 4  # in words, for looking at one move...
EXPOSE_WORK = 16  # ...and for exposing a line


@inline
def _weigh_up_to(first: WordRows, i: int, second: WordRows, j: int, shifts: Ints, limit: float) -> int:
    """The weight of the cells that are in first[i] and in second[j]; or some weight above `limit`."""
    words = len(shifts)
    row, other_row = np.uint64(i), np.uint64(j)  # unsigned indices need no check for counting from the end
    total = 0
    done = 0
    while done + STRIDE <= words:
        for step in range(STRIDE):
            w = np.uint64(done + step)
            total += popcount(first[row, w] & second[other_row, w]) << (shifts[w] & 63)
        done += STRIDE
        if total > limit:
            return total
    for step in range(STRIDE - 1):
        if done + step < words:
            w = np.uint64(done + step)
            total += popcount(first[row, w] & second[other_row, w]) << (shifts[w] & 63)
    return total


@inline
def _cover(settler: Settler, side: Side, line: int, code: Word, words: int) -> None:
    """Fill the masks ONCE, TWICE and THRICE. Under the integer product a zero starts as covered once."""
    masks = settler.masks
    for w in range(words):
        masks[ONCE, w] = side.zeros[line, w] if settler.product == INTEGER else NONE
        masks[TWICE, w] = masks[THRICE, w] = NONE
    while code:
        t = np.uint64(lowest(code))
        code &= code - ONE
        if settler.product == GF2:
            for w in range(words):
                masks[ONCE, w] ^= side.factors[t, w]
        else:
            for w in range(words):
                cells, once, twice = side.factors[t, w], masks[ONCE, w], masks[TWICE, w]
                masks[THRICE, w] |= twice & cells
                masks[TWICE, w] = twice | (once & cells)
                masks[ONCE, w] = once | cells


@inline
def expose(settler: Settler, side: Side, line: int, code: Word) -> tuple[float, float, bool]:
    """Fill the masks. Returns the cost of the missed ones and of the rest, and whether any cells count for more."""
    words = len(side.shifts)
    _cover(settler, side, line, code, words)
    masks = settler.masks
    missed = excess = 0
    deep = NONE
    for w in range(words):
        ones, zeros, once, twice = side.ones[line, w], side.zeros[line, w], masks[ONCE, w], masks[TWICE, w]
        too_high = (ones | zeros) & twice if settler.product == INTEGER else zeros & once
        missed += popcount(ones & ~once) << (side.shifts[w] & 63)
        excess += popcount(too_high) << (side.shifts[w] & 63)
        if settler.product == BOOLEAN:
            masks[MENDS, w] = ones & ~once
            masks[SPOILS, w] = zeros & ~once
            masks[HELD + MENDS, w] = too_high & ~twice
            masks[HELD + SPOILS, w] = ones & ~twice
        elif settler.product == INTEGER:
            masks[MENDS, w] = ones & ~once
            masks[SPOILS, w] = (ones | zeros) & once
            masks[SPOILS_MORE, w] = masks[HELD + MENDS, w] = too_high
            masks[HELD + SPOILS, w] = ones & ~twice
            masks[HELD + MENDS_MORE, w] = too_high & masks[THRICE, w]
            deep |= too_high & masks[THRICE, w]
        else:
            masks[MENDS, w] = (ones & ~once) | too_high
            masks[SPOILS, w] = (ones & once) | (zeros & ~once)
            masks[MENDS_MORE, w] = ones & ~once
            masks[SPOILS_MORE, w] = ones & once
    settler.work[0] += (popcount(code) + 4) * words // 2 + EXPOSE_WORK
    if settler.product == GF2:
        return settler.miss * missed, settler.over * excess, settler.miss != settler.over
    further = _further_excess(side, line, code, masks) - excess if deep else 0
    return (
        settler.miss * missed,
        settler.over * excess + settler.steep * further,
        settler.product == INTEGER and excess > 0,
    )


@helper
def _further_excess(side: Side, line: int, code: Word, masks: WordRows) -> int:
    """By how much all cells are too high: the known cells of each factor, less the ones that are covered."""
    total = -weigh(side.ones[line], masks[ONCE], side.shifts)
    while code:
        cells = side.factors[lowest(code)]
        total += weigh(cells, side.ones[line], side.shifts) + weigh(cells, side.zeros[line], side.shifts)
        code &= code - ONE
    return total


@inline
def gain_of(settler: Settler, side: Side, t: int, is_held: bool, spare: float, has_more: bool) -> float:
    """What the exposed line gains by flipping t; or some loss, once the flip is seen to spoil more than `spare`."""
    masks = settler.masks
    words = len(side.shifts)
    is_dropping = is_held and settler.product != GF2
    first = HELD if is_dropping else 0
    mending, spoiling = (settler.over, settler.miss) if is_dropping else (settler.miss, settler.over)
    more = settler.steep - settler.over
    if settler.product == GF2:
        mending, spoiling, more = settler.over, settler.over, settler.miss - settler.over
    limit = spare / spoiling if more >= 0 and words > STRIDE else np.inf
    spoiled = _weigh_up_to(side.factors, t, masks, first + SPOILS, side.shifts, limit)
    if spoiled > limit:
        settler.work[0] += MOVE_WORK + STRIDE
        return -1.0
    settler.work[0] += MOVE_WORK + 2 * words
    gain = mending * _weigh_up_to(side.factors, t, masks, first + MENDS, side.shifts, np.inf) - spoiling * spoiled
    if has_more:
        cells = side.factors[t]
        gain += more * (
            weigh(cells, masks[first + MENDS_MORE], side.shifts) - weigh(cells, masks[first + SPOILS_MORE], side.shifts)
        )
    return gain


@inline
def _menders(settler: Settler, other_codes: Words, words: int) -> Word:
    """The factors that have one of the exposed line's missed ones; or all, if those are many."""
    found = NONE
    count = 0
    for w in range(words):
        missed = settler.masks[MENDS, w]
        count += popcount(missed)
        if count > FEW_MISSED:
            return ~NONE
        while missed:
            found |= other_codes[np.uint64(w * 64 + lowest(missed))]
            missed &= missed - ONE
    return found


@inline
def _descend(
    settler: Settler, side: Side, other: Side, line: int, code: Word, order: Order, offered: Word
) -> tuple[Word, float]:
    """Make the best flip until none gains, and return the code and its cost.

    The first flip is one of `offered`. Later ones are drops, or flips that gained before.
    """
    words = len(side.shifts)
    tied = NONE  # the factors that may flip once for no gain
    if order.ties != KEEP:
        tied = order.live & (code if order.ties == SHED else random_word(settler.random))
    while True:
        missed, excess, has_more = expose(settler, side, line, code)
        cost = missed + excess
        if settler.product == GF2:
            hopeful = ~NONE if cost > 0 else NONE
            missed = excess = cost
        else:
            hopeful = (code if excess > 0 else NONE) | (_menders(settler, other.codes, words) & ~code)
        rest = (hopeful & offered & order.live) | tied
        best = 0.0
        move = level = gaining = NONE
        while rest:
            t = lowest(rest)
            rest &= rest - ONE
            is_held = code & bit(t) != 0
            gain = gain_of(settler, side, t, is_held, excess if is_held else missed, has_more)
            level |= bit(t) if gain == 0 else NONE
            gaining |= bit(t) if gain > 0 else NONE
            move = bit(t) if gain > best else move
            best = max(best, gain)
        if not move and not tied & level:
            return code, cost
        move = move if move else bit(random_member(settler.random, tied & level))
        code ^= move
        tied &= (level | gaining) & ~move
        offered = (gaining | code) & ~move


@inline
def _within_reach(settler: Settler, side: Side, line: int, factors: Word) -> Word:
    """Those of the factors that the line has, or that can be in a code which costs less than its own.

    A covered zero stays wrong whatever else is taken, except over GF(2).
    """
    if settler.product == GF2:
        return factors
    limit = side.costs[line] / settler.over
    found = factors & side.codes[line]
    rest = factors ^ found
    while rest:
        t = lowest(rest)
        rest &= rest - ONE
        found |= bit(t) if _weigh_up_to(side.factors, t, side.zeros, line, side.shifts, limit) < limit else NONE
        settler.work[0] += SCREEN_WORK + min(len(side.shifts), STRIDE)
    return found


@inline
def _settle_line(settler: Settler, side: Side, other: Side, line: int, is_stale: bool, order: Order) -> Word:
    """Returns its new code, and changes its cost."""
    code = side.codes[line]
    single = bit(order.single)
    if order.mode == DROP:
        is_stale |= code & single != 0
        code &= ~single
    offered = order.live if is_stale else _within_reach(settler, side, line, side.changed[0] & order.live)
    if order.mode == TRY and _within_reach(settler, side, line, single):
        offered = NONE  # the trial settles the line anyway
    # One call for both the settling and the trial keeps the compiled code small.
    for is_trial in range(0 if is_stale or offered else 1, 2):
        start = code
        if is_trial:
            if order.mode != TRY or not (code & single or _within_reach(settler, side, line, single)):
                break
            start ^= single
            order = Order(order.live & ~single, order.single, TRY, KEEP)
            offered = order.live
        found, cost = _descend(settler, side, other, line, start, order, offered)
        if not is_trial or cost <= side.costs[line]:
            code = found
            side.costs[line] = cost
    return code


@helper
def settle_lines(settler: Settler, side: Side, other: Side, order: Order) -> None:
    """Changes the side's codes and costs, and the other side's factors and their marks."""
    for place in range(len(side.real)):
        if is_raised(settler.stop):
            break
        lines = side.real[place]
        while lines:
            member = bit(lowest(lines))
            line = place * 64 + lowest(lines)
            lines ^= member
            flips = side.codes[line] ^ _settle_line(settler, side, other, line, side.stale[place] & member != 0, order)
            side.codes[line] ^= flips
            other.changed[0] |= flips
            other.moved[place] |= member if flips else NONE
            while flips:
                other.factors[lowest(flips), place] ^= member
                flips &= flips - ONE


@helper
def measure(settler: Settler, side: Side, other: Side) -> None:
    """Fill in each factor's usefulness: what its lines would lose by dropping it."""
    for t in range(len(settler.usefulness)):
        settler.usefulness[t] = 0
    for line in range(len(side.codes)):
        code = side.codes[line]
        _, _, has_more = expose(settler, side, line, code)
        while code:
            gain = gain_of(settler, side, lowest(code), True, np.inf, has_more)
            settler.usefulness[lowest(code)] -= gain * (1 << other.shifts[line >> 6])
            code &= code - ONE
