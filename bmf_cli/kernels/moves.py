"""Local moves on one line's code: take a factor, drop one, or swap two. Quick, and for every product."""

from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.jit import Floats, Ints, Word, WordRows, Words, helper, inline, kernel
from bmf_cli.kernels.words import NONE, ONE, Packed, bit, lowest, mask_of, popcount
from bmf_cli.objective import GF2, INTEGER

# What one more factor would do to a cell: mend it, spoil it, or spoil it by more than one unit.
MENDS, SPOILS, SPOILS_MORE = range(3)
NO_MOVES, ONLY_TAKE, ALL_MOVES = range(3)  # ONLY_TAKE looks at each factor once
TOLERANCE = 1e-7  # costs under a real p are sums of floats


class Mover(NamedTuple):
    """The objective and the working room that the moves need."""

    product: int
    losses: Floats
    masks: WordRows

    @staticmethod
    def allocate(product: int, losses: Floats, words: int) -> "Mover":
        return Mover(product, losses, np.zeros((3, words), np.uint64))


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
def _expose(mover: Mover, ones: Words, known: Words, shifts: Ints, factors: WordRows, code: Word) -> float:
    """The line's cost under `code`. Leaves in the mover's masks what one more factor would do to each cell."""
    masks, wrong = mover.masks, 0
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
                deep += _deep_excess_loss(mover.losses, factors, code, w, over_3 & known[w], ones[w]) * (1 << shifts[w])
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
def _gain_of(mover: Mover, shifts: Ints, factor: Words) -> float:
    """What the last exposed line gains by taking `factor`. It can be too high where a cell is over by two."""
    masks, gain = mover.masks, 0
    for w in range(len(shifts)):
        gain += (popcount(factor[w] & masks[MENDS, w]) - popcount(factor[w] & masks[SPOILS, w])) << shifts[w]
    if mover.product != INTEGER or gain < 0:
        return gain
    overflow = 0
    for w in range(len(shifts)):
        overflow += popcount(factor[w] & masks[SPOILS_MORE, w]) << shifts[w]
    return gain - (mover.losses[2] - 2) * overflow


@kernel
def argmin_by_moves(mover: Mover, lines: Packed, factors: WordRows, codes: Words, costs: Floats, moves: int) -> None:
    """Improve `codes` in place until no move gains, and fill `costs`. Proves nothing."""
    for line in range(len(codes)):
        ones, known = lines.ones[line], lines.known[mask_of(lines, line)]
        trial, costs[line], first_offer = codes[line], np.inf, 0
        while True:
            # Taking a factor is tried first; dropping and swapping only if that gains nothing.
            base, droppable, best, best_code = trial, trial if moves == ALL_MOVES else NONE, np.inf, trial
            while True:
                base_cost = _expose(mover, ones, known, lines.shifts, factors, base)
                if base == trial:
                    if base_cost > costs[line] - TOLERANCE:
                        break
                    codes[line], costs[line] = trial, base_cost
                    if moves == NO_MOVES:
                        break
                if base_cost < best - TOLERANCE:
                    best, best_code = base_cost, base
                for t in range(first_offer, len(factors)):
                    if not trial & bit(t):
                        option_cost = base_cost - _gain_of(mover, lines.shifts, factors[t])
                        if option_cost < best - TOLERANCE:
                            best, best_code = option_cost, base | bit(t)
                            if moves == ONLY_TAKE:
                                first_offer = t + 1
                                break
                if not droppable or (base == trial and best_code != trial):
                    break
                base = trial ^ bit(lowest(droppable))
                droppable &= droppable - ONE
            if best_code == trial:
                break
            trial = best_code
