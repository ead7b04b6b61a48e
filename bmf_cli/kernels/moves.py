"""Local moves on one line's code: take a factor, drop one, or swap two. Quick, and for every product."""

from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.jit import Floats, Ints, Word, WordRows, Words, helper, inline, kernel
from bmf_cli.kernels.words import NONE, ONE, Packed, bit, mask_of, lowest, popcount, random_below
from bmf_cli.objective import GF2, INTEGER

# What one more factor would do to a cell: mend it, spoil it, or spoil it by more than one unit.
MENDS, SPOILS, SPOILS_MORE = range(3)
TOLERANCE = 1e-7  # costs under a real p are sums of floats


class Mover(NamedTuple):
    """The objective and the working room that the moves need."""

    product: int
    losses: Floats
    masks: WordRows
    random: Words
    work: Ints  # one counter, in units of about a nanosecond

    @staticmethod
    def allocate(product: int, losses: Floats, words: int, seed: int = 0) -> "Mover":
        masks = np.zeros((3, words), np.uint64)
        return Mover(product, losses, masks, np.array([seed], np.uint64), np.zeros(1, np.int64))


@helper
def _deep_excess_loss(losses: Floats, factors: WordRows, code: Word, w: int, cells: Word, ones: Word) -> float:
    """What `cells` of word w, each too high by three or more, cost beyond being too high by two."""
    total = 0.0
    while cells:
        cell = bit(lowest(cells))
        cells ^= cell
        excess, rest = -popcount(ones & cell), code
        while rest:
            excess += popcount(factors[lowest(rest), w] & cell)
            rest &= rest - ONE
        total += losses[excess] - losses[2]
    return total


@inline
def expose(mover: Mover, ones: Words, known: Words, shifts: Ints, factors: WordRows, code: Word) -> float:
    """The line's cost under `code`. Leaves in the mover's masks what one more factor would do to each cell."""
    masks, wrong = mover.masks, 0
    mover.work[0] += (len(shifts) + 1) * (popcount(code) + 3) // 2
    if mover.product == INTEGER:
        twice_wrong, deep = 0, 0.0
        for w in range(len(shifts)):
            met, over_1, over_2, over_3, rest = ~ones[w], NONE, NONE, NONE, code
            while rest:
                factor = factors[lowest(rest), w]
                rest &= rest - ONE
                over_3 |= over_2 & factor
                over_2 |= over_1 & factor
                over_1 |= met & factor
                met |= factor
            masks[MENDS, w], masks[SPOILS, w], masks[SPOILS_MORE, w] = ~met, met & known[w], over_1 & known[w]
            wrong += popcount(~met | over_1 & known[w]) << shifts[w]
            twice_wrong += popcount(over_2 & known[w]) << shifts[w]
            if over_3:
                deep += _deep_excess_loss(mover.losses, factors, code, w, over_3 & known[w], ones[w]) * (
                    1 << shifts[w]
                )
        return wrong + (mover.losses[2] - 1) * twice_wrong + deep
    for w in range(len(shifts)):
        covered, parity, rest = NONE, NONE, code
        while rest:
            factor = factors[lowest(rest), w]
            rest &= rest - ONE
            covered |= factor
            parity ^= factor
        differs = (ones[w] ^ (parity if mover.product == GF2 else covered)) & known[w]
        changeable = known[w] if mover.product == GF2 else known[w] & ~covered
        masks[MENDS, w], masks[SPOILS, w] = changeable & differs, changeable & ~differs
        wrong += popcount(differs) << shifts[w]
    return wrong


@inline
def gain_of(mover: Mover, shifts: Ints, factor: Words) -> float:
    """What the last exposed line gains by taking `factor`. It can be too high where a cell is over by two."""
    masks, gain = mover.masks, 0
    mover.work[0] += len(shifts) + 2
    for w in range(len(shifts)):
        gain += (popcount(factor[w] & masks[MENDS, w]) - popcount(factor[w] & masks[SPOILS, w])) << shifts[w]
    if mover.product != INTEGER or gain < 0:
        return gain
    overflow = 0
    for w in range(len(shifts)):
        overflow += popcount(factor[w] & masks[SPOILS_MORE, w]) << shifts[w]
    return gain - (mover.losses[2] - 2) * overflow


class Choices(NamedTuple):
    """Sets of factors: those that a line may take, those it may drop, and those it may take in exchange."""

    takes: Word
    drops: Word
    swaps: Word


@inline
def settle(
    mover: Mover,
    lines: Packed,
    line: int,
    factors: WordRows,
    code: Word,
    first: Choices,
    later: Choices,
    drift: bool,
) -> tuple[Word, float, float]:
    """Make moves until none gains, and return the code with its cost before and after.

    The first move is among `first`, and the others among `later`. With `drift`, it may end on a move that
    leaves the cost as it is, which carries the search along plateaus.
    """
    ones, known, shifts = lines.ones[line], lines.known[mask_of(lines, line)], lines.shifts
    takes, drops, swaps = first
    start_cost, cost, trial, tied = -1.0, np.inf, code, False
    while True:
        base, offers, droppable = trial, takes & ~trial, drops & trial
        best, best_code, ties = np.inf, trial, 0
        while True:
            base_cost = expose(mover, ones, known, shifts, factors, base)
            if base == trial:
                if base_cost > cost + (TOLERANCE if tied else -TOLERANCE):
                    return code, start_cost, cost
                code, cost = trial, base_cost
                start_cost = cost if start_cost < 0 else start_cost
                if tied:
                    return code, start_cost, cost
            option, option_cost = base, base_cost
            while True:
                if option_cost < best - TOLERANCE:
                    best, best_code, ties = option_cost, option, 1
                elif drift and option_cost < best + TOLERANCE:
                    ties += 1
                    if random_below(mover.random, ties) == 0:
                        best_code = option
                if not offers:
                    break
                t = lowest(offers)
                offers &= offers - ONE
                option, option_cost = base | bit(t), base_cost - gain_of(mover, shifts, factors[t])
            if not droppable or (base == code and best < cost - TOLERANCE):
                break
            base, offers = code ^ bit(lowest(droppable)), swaps & ~code
            droppable &= droppable - ONE
        if best_code == code:
            return code, start_cost, cost
        trial, tied = best_code, best > cost - TOLERANCE
        takes, drops, swaps = later


@kernel
def argmin_by_moves(mover: Mover, lines: Packed, factors: WordRows, codes: Words, costs: Floats) -> None:
    """Improve `codes` in place, and fill `costs`. Proves nothing."""
    every = ~NONE >> np.uint64(64 - len(factors))
    choices = Choices(every, every, every)
    for line in range(len(codes)):
        codes[line], _, costs[line] = settle(mover, lines, line, factors, codes[line], choices, choices, False)
