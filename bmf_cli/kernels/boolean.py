"""The exact argmin for the Boolean product, by branch and bound.

Covered zeros only grow, and ones that no open factor covers stay wrong. Cells that just one open factor covers
settle most factors without branching: it is dropped if its private zeros outweigh all its ones, and taken if
its private ones outweigh all its zeros.
"""

from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.jit import Flags, Floats, WordRows, Words, kernel
from bmf_cli.kernels.words import NONE, ONE, Packed, bit, lowest, mask_of, popcount

FREE_ONES, FREE_ZEROS, SHARED = range(3)


class Stack(NamedTuple):
    taken: Words
    undecided: Words
    masks: WordRows

    @staticmethod
    def allocate(rank: int, words: int) -> "Stack":
        return Stack(np.empty(rank + 1, np.uint64), np.empty(rank + 1, np.uint64), np.empty((3, words), np.uint64))


@kernel
def argmin_boolean(
    lines: Packed, factors: WordRows, work_limit: int, stack: Stack, codes: Words, costs: Floats, proved: Flags
) -> None:
    """Fill `codes`, `costs` and `proved`. A line is given up after `work_limit`."""
    shifts, masks = lines.shifts, stack.masks
    for line in range(len(codes)):
        ones, known = lines.ones[line], lines.known[mask_of(lines, line)]
        stack.taken[0], stack.undecided[0] = NONE, ~NONE >> np.uint64(64 - len(factors))
        best, best_code, depth, work = 1 << 62, NONE, 0, 0
        while depth >= 0 and work <= work_limit and best > 0:
            code, undecided = stack.taken[depth], stack.undecided[depth]
            work += (len(shifts) + 2) * (popcount(code) + 4 * popcount(undecided) + 4)
            cost = floor = 0
            for w in range(len(shifts)):
                covered = once = twice = NONE
                rest = code
                while rest:
                    covered |= factors[lowest(rest), w]
                    rest &= rest - ONE
                rest = undecided
                while rest:
                    twice |= once & factors[lowest(rest), w]
                    once |= factors[lowest(rest), w]
                    rest &= rest - ONE
                wrong = (ones[w] ^ covered) & known[w]
                cost += popcount(wrong) << shifts[w]
                floor += popcount(wrong & (covered | ~once)) << shifts[w]
                masks[FREE_ONES, w] = ones[w] & ~covered
                masks[FREE_ZEROS, w] = known[w] & ~ones[w] & ~covered
                masks[SHARED, w] = twice
            if cost < best:
                best, best_code = cost, code

            bound, choice, choice_gain = floor, 0, -(1 << 62)
            rest = undecided
            while rest and bound < best:
                t = lowest(rest)
                rest &= rest - ONE
                new_ones = new_zeros = private_ones = private_zeros = 0
                for w in range(len(shifts)):
                    gained, spoiled = (factors[t, w] & masks[FREE_ONES, w], factors[t, w] & masks[FREE_ZEROS, w])
                    new_ones += popcount(gained) << shifts[w]
                    new_zeros += popcount(spoiled) << shifts[w]
                    private_ones += popcount(gained & ~masks[SHARED, w]) << shifts[w]
                    private_zeros += popcount(spoiled & ~masks[SHARED, w]) << shifts[w]
                bound += min(private_ones, private_zeros)
                if new_ones <= private_zeros or floor + new_zeros >= best:
                    stack.undecided[depth] ^= bit(t)
                elif private_ones >= new_zeros:
                    stack.undecided[depth] ^= bit(t)
                    stack.taken[depth] |= bit(t)
                elif new_ones - new_zeros > choice_gain:
                    choice, choice_gain = t, new_ones - new_zeros

            if bound >= best:
                depth -= 1
            elif stack.undecided[depth] == undecided:
                stack.undecided[depth] ^= bit(choice)
                stack.taken[depth + 1], stack.undecided[depth + 1] = (code | bit(choice), undecided ^ bit(choice))
                depth += 1
        codes[line], costs[line], proved[line] = best_code, best, depth < 0 or best == 0
