"""One pass of the local search: every line takes or drops each factor in turn, 16 lines at a time.

Rows and columns play the same part. A pass returns the fall in cost, so no cost is ever computed afresh.
Under the integer product, each step of excess past the first costs `steep`. That is the true loss up to an
excess of two, and for p = 1 throughout; callers price the outcome exactly.
"""

from typing import NamedTuple

from bmf_cli.kernels.jit import Floats, Ints, MaskRows, WordRows, Words, helper, inline
from bmf_cli.kernels.lanes import greater, load, popcounts, repeat, store, total, where
from bmf_cli.kernels.words import is_raised, random_below
from bmf_cli.objective import BOOLEAN, GF2, INTEGER

UNIT = 16  # gains are whole numbers of sixteenths of a wrong cell

# What a pass does with the first factor of its order.
WEIGH = 0  # as with the others
TRY = 1  # every line flips it, settles the others, and goes back if that was worse
DROP = 2  # every line drops it

# What a line does with a factor that neither gains nor loses.
KEEP, TOSS, SHED = range(3)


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


class Sweeper(NamedTuple):
    product: int
    steep: int  # in UNITs
    order: Ints  # the factors, as a pass takes them
    chosen: Ints
    usefulness: Floats  # for each factor, what the last pass found that it gains
    once: WordRows  # [j * words + word]: the cells covered by the factors after the j-th; at the end, before it
    twice: WordRows
    random: Words
    work: Ints  # one counter, in units of about a nanosecond
    stop: Ints


@inline
def _settle_tile(product: int, sweeper: Sweeper, side: Side, tile: int, count: int, mode: int, ties: int) -> int:
    words, order, chosen, place = len(side.shifts), sweeper.order, sweeper.chosen, side.places[tile]
    nothing, first, before = repeat(side.ones, 0), tile * words, count * words
    for w in range(words):
        # A zero cell counts as covered once under the integer product, so that "once" is right for all cells.
        once, twice = load(side.zeros, first + w) if product == INTEGER else nothing, nothing
        for j in range(count - 1, -1, -1):
            store(sweeper.once, j * words + w, once)
            cells = where(side.members[order[j], place], repeat(side.ones, side.factors[order[j], w]))
            if product == INTEGER:
                store(sweeper.twice, j * words + w, twice)
                twice = twice | once & cells
            once = once ^ cells if product == GF2 else once | cells
        store(sweeper.once, before + w, nothing)
        store(sweeper.twice, before + w, nothing)

    fall, taken, last = nothing, 0, order[0]
    for j in range(count):
        t, gain, excess = order[j], nothing, nothing
        for w in range(words):
            cells, earlier = (where(taken, repeat(side.ones, side.factors[last, w])), load(sweeper.once, before + w))
            factor, later = repeat(side.ones, side.factors[t, w]), load(sweeper.once, j * words + w)
            ones, zeros = load(side.ones, first + w), load(side.zeros, first + w)
            shift = repeat(side.ones, side.shifts[w])
            if product == INTEGER:
                twice = load(sweeper.twice, before + w) | earlier & cells
                store(sweeper.twice, before + w, twice)
            earlier = earlier ^ cells if product == GF2 else earlier | cells
            store(sweeper.once, before + w, earlier)
            if product == BOOLEAN:
                factor = factor & ~(earlier | later)
                mended, spoiled = factor & ones, factor & zeros
            else:
                factor = factor & (ones | zeros)
                mended = factor & (ones ^ earlier ^ later if product == GF2 else ~(earlier | later))
                spoiled = factor ^ mended
            if product == INTEGER:
                twice = twice | load(sweeper.twice, j * words + w) | earlier & later
                excess = excess + (popcounts(factor & twice) << shift)
            gain = gain + (popcounts(mended) - popcounts(spoiled) << shift)
        gain = gain * repeat(side.ones, UNIT)
        if product == INTEGER:
            gain = gain - excess * repeat(side.ones, sweeper.steep - UNIT)

        held = side.members[t, place]
        if j == 0 and mode != WEIGH:
            taken = side.real[tile] & ~held if mode == TRY else 0
        else:
            willing = held if ties == KEEP else random_below(sweeper.random, 1 << 16) if ties == TOSS else 0
            taken = greater(gain, nothing) | willing & side.real[tile] & ~greater(nothing, gain)
        fall = fall + where(taken, gain) - where(held, gain)
        if ties == SHED:
            sweeper.usefulness[t] += total(where(taken, gain)) * side.weights[tile]
        chosen[j], last = taken, t

    undone = greater(nothing, fall) if mode == TRY else 0
    for j in range(count):
        side.members[order[j], place] = chosen[j] & ~undone | side.members[order[j], place] & undone
    return total(where(~undone, fall))


@helper
def sweep(sweeper: Sweeper, side: Side, count: int, mode: int, ties: int) -> float:
    """Settle all lines on the first `count` factors of the order. With SHED, also measure their usefulness."""
    fall = 0.0
    for t in range(len(sweeper.usefulness)):
        sweeper.usefulness[t] = 0
    for tile in range(len(side.places)):
        if is_raised(sweeper.stop):
            break
        # A constant product lets the compiler make one loop for each.
        if sweeper.product == INTEGER:
            fall += _settle_tile(INTEGER, sweeper, side, tile, count, mode, ties) * side.weights[tile]
        elif sweeper.product == BOOLEAN:
            fall += _settle_tile(BOOLEAN, sweeper, side, tile, count, mode, ties) * side.weights[tile]
        else:
            fall += _settle_tile(GF2, sweeper, side, tile, count, mode, ties) * side.weights[tile]
    per_word = 5 if sweeper.product == INTEGER else 3
    sweeper.work[0] += len(side.places) * count * (per_word * len(side.shifts) + 4) + 100
    return fall / UNIT
