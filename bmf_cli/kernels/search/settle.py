"""Settling one side: every line takes or drops each factor in turn, 16 lines at a time.

Rows and columns play the same part. A settling returns the fall in cost, so no cost is ever computed afresh.
Under the integer product, each step of excess past the first costs `steep`. That is the true loss up to an
excess of two, and for p = 1 throughout; callers price the outcome exactly.
"""

from typing import NamedTuple

from bmf_cli.core.objective import BOOLEAN, GF2, INTEGER
from bmf_cli.kernels.runtime.draws import random_below
from bmf_cli.kernels.runtime.jit import Floats, Ints, MaskRows, WordRows, Words, helper, inline
from bmf_cli.kernels.runtime.lanes import LANES, greater, load, popcounts, repeat, store, total, where
from bmf_cli.kernels.runtime.words import is_raised

UNIT = 16  # gains are whole numbers of sixteenths of a wrong cell

# What a settling does with the first factor of its order.
WEIGH = 0  # as with the others
TRY = 1  # every line flips it, settles the others, and goes back if that was worse
DROP = 2  # every line drops it

# What a line does with a factor that neither gains nor loses.
KEEP, TOSS, SHED = range(3)

# Work for one tile and factor, fitted to timings.
WORD_WORK = 3
INTEGER_WORD_WORK = 5
FACTOR_WORK = 4
SETTLING_WORK = 100  # however small the side


class Side(NamedTuple):
    """The rows or the columns, in tiles of 16 lines of equal weight."""

    ones: WordRows  # [tile * words + word, lane]
    zeros: WordRows
    shifts: Ints  # every cell of word w weighs 2^shifts[w]
    places: Ints  # where each tile lies in `members`
    real: Ints  # the lanes of each tile that hold a line
    weights: Floats  # of each tile's lines
    factors: WordRows  # [factor, word]: its cells
    members: MaskRows  # [factor, place]: the lines that use it; the other side's `factors`, seen as masks


class Settler(NamedTuple):
    """The objective, the working room, and the counters of one walk."""

    product: int
    steep: int  # in UNITs
    order: Ints  # the factors, as a settling takes them
    chosen: Ints  # for each of them, the lanes of the tile that take it
    usefulness: Floats  # for each factor, what the last settling found that it gains
    once: WordRows  # [j * words + word]: the cells covered by the factors after the j-th; at the end, before it
    twice: WordRows  # the same for cells that are covered twice, under the integer product
    random: Words
    work: Ints  # one counter
    stop: Ints


@inline
def _settle_tile(product: int, settler: Settler, side: Side, tile: int, count: int, mode: int, ties: int) -> int:
    """Returns the fall in cost, in UNITs.

    What a factor gains depends on what all the others cover. Those after it in the order are as they were, and a
    backward pass notes their cover once. Those before it are as just decided, and their cover grows on the way.
    """
    words = len(side.shifts)
    order = settler.order
    chosen = settler.chosen
    place = side.places[tile]
    first = tile * words
    before = count * words
    nothing = repeat(side.ones, 0)
    for w in range(words):
        # A zero cell counts as covered once under the integer product, so that "once" is right for all cells.
        once = load(side.zeros, first + w) if product == INTEGER else nothing
        twice = nothing
        for j in range(count - 1, -1, -1):
            store(settler.once, j * words + w, once)
            cells = where(side.members[order[j], place], repeat(side.ones, side.factors[order[j], w]))
            if product == INTEGER:
                store(settler.twice, j * words + w, twice)
                twice = twice | (once & cells)
            once = once ^ cells if product == GF2 else once | cells
        store(settler.once, before + w, nothing)
        store(settler.twice, before + w, nothing)

    fall = nothing
    taken = 0  # the lanes that took the factor before this one
    last = order[0]
    for j in range(count):
        t = order[j]
        gain = nothing
        excess = nothing
        for w in range(words):
            cells = where(taken, repeat(side.ones, side.factors[last, w]))
            earlier = load(settler.once, before + w)
            later = load(settler.once, j * words + w)
            factor = repeat(side.ones, side.factors[t, w])
            ones = load(side.ones, first + w)
            zeros = load(side.zeros, first + w)
            shift = repeat(side.ones, side.shifts[w])
            if product == INTEGER:
                twice = load(settler.twice, before + w) | (earlier & cells)
                store(settler.twice, before + w, twice)
            earlier = earlier ^ cells if product == GF2 else earlier | cells
            store(settler.once, before + w, earlier)
            if product == BOOLEAN:
                factor = factor & ~(earlier | later)
                mended = factor & ones
                spoiled = factor & zeros
            else:
                factor = factor & (ones | zeros)
                mended = factor & (ones ^ earlier ^ later if product == GF2 else ~(earlier | later))
                spoiled = factor ^ mended
            if product == INTEGER:
                twice = twice | load(settler.twice, j * words + w) | (earlier & later)
                excess = excess + (popcounts(factor & twice) << shift)
            gain = gain + ((popcounts(mended) - popcounts(spoiled)) << shift)
        gain = gain * repeat(side.ones, UNIT)
        if product == INTEGER:
            gain = gain - excess * repeat(side.ones, settler.steep - UNIT)

        held = side.members[t, place]
        if j == 0 and mode != WEIGH:
            taken = side.real[tile] & ~held if mode == TRY else 0
        else:
            willing = 0  # to take it for no gain
            if ties == KEEP:
                willing = held
            elif ties == TOSS:
                willing = random_below(settler.random, 1 << LANES)
            taken = greater(gain, nothing) | (willing & side.real[tile] & ~greater(nothing, gain))
        fall = fall + where(taken, gain) - where(held, gain)
        if ties == SHED:
            settler.usefulness[t] += total(where(taken, gain)) * side.weights[tile]
        chosen[j] = taken
        last = t

    undone = greater(nothing, fall) if mode == TRY else 0
    for j in range(count):
        side.members[order[j], place] = (chosen[j] & ~undone) | (side.members[order[j], place] & undone)
    return total(where(~undone, fall))


@helper
def settle(settler: Settler, side: Side, count: int, mode: int, ties: int) -> float:
    """Settle all lines on the first `count` factors of the order, and return the fall in cost.

    Changes the side's `members`. With SHED, also measures each factor's usefulness.
    """
    fall = 0.0
    for t in range(len(settler.usefulness)):
        settler.usefulness[t] = 0
    for tile in range(len(side.places)):
        if is_raised(settler.stop):
            break
        # A constant product lets the compiler make one loop for each.
        if settler.product == INTEGER:
            fall += _settle_tile(INTEGER, settler, side, tile, count, mode, ties) * side.weights[tile]
        elif settler.product == BOOLEAN:
            fall += _settle_tile(BOOLEAN, settler, side, tile, count, mode, ties) * side.weights[tile]
        else:
            fall += _settle_tile(GF2, settler, side, tile, count, mode, ties) * side.weights[tile]
    word_work = INTEGER_WORD_WORK if settler.product == INTEGER else WORD_WORK
    settler.work[0] += len(side.places) * count * (word_work * len(side.shifts) + FACTOR_WORK) + SETTLING_WORK
    return fall / UNIT
