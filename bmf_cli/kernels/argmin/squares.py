"""The exact argmin for the Frobenius loss at small ranks, from a table of all 2^k bitmasks, 16 to a vector.

A key is a cost with its bitmask in the low bits, so one minimum finds both.
"""

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import kernel
from bmf_cli.kernels.runtime.lanes import LANES, aligned_vectors, least, load, lowest_lane, repeat, where
from bmf_cli.kernels.runtime.signatures import Floats, Ints, WordRows, Words
from bmf_cli.kernels.runtime.words import Packed, lowest, weigh

BITMASK_BITS = 12
LANE_BITS = 4  # the low bits of a bitmask, which tell the 16 lanes apart
LANES_WITH_BIT = (0xAAAA, 0xCCCC, 0xF0F0, 0xFF00)  # for each of those bits
SQUARES_RANK = 10  # above it, pruning is quicker
SQUARES_SHIFT = 24  # below it, a key cannot overflow


def squares_fit(rank: int, lines: Packed) -> bool:
    """Whether `argmin_by_squares` applies, and beats pruning."""
    has_missing = len(lines.known) > 1
    return LANE_BITS <= rank <= SQUARES_RANK and not has_missing and lines.shifts.max() < SQUARES_SHIFT


def square_table(factors: Array, shifts: Array) -> Array:
    """The key of |uV|^2 for every bitmask u. From row to row, the high bits follow a Gray code."""
    overlaps = (np.bitwise_count(factors[:, None] & factors).astype(np.int64) << shifts).sum(axis=2)
    rows = np.arange(2 ** len(factors) // LANES)
    gray = rows ^ (rows >> 1)
    bitmasks = (gray[:, None] * LANES + np.arange(LANES)).reshape(-1).astype(np.uint64)
    members = bits.cells_of_bitmasks(bitmasks, len(factors)).astype(np.int64)
    squares = np.sum(members @ overlaps * members, axis=1)
    table = aligned_vectors(len(rows))
    table.reshape(-1)[:] = bitmasks + (squares << BITMASK_BITS).astype(np.uint64)
    return table


@kernel(Group.INTEGER)
def argmin_by_squares(
    lines: Packed, factors: WordRows, table: WordRows, pulls: Ints, bitmasks: Words, costs: Floats
) -> None:
    """Fill bitmasks[line] and costs[line] from factors[factor, word] and their `square_table`.

    For the Frobenius loss with no missing cell, where |a - uV|^2 = |a|^2 - 2 u.Va + |uV|^2. pulls[factor] is space
    for the terms of 2 Va. Those of the low bits differ by lane, and of the high bits one changes from row to row.
    """
    for line in range(len(bitmasks)):
        ones = lines.ones[line]
        for t in range(len(factors)):
            pulls[t] = 2 * weigh(factors[t], ones, lines.shifts) << BITMASK_BITS
        low = repeat(table, 0)
        for t in range(LANE_BITS):
            low = low + where(LANES_WITH_BIT[t], repeat(table, pulls[t]))
        best = load(table, 0)
        high = 0
        for row in range(1, len(table)):
            flipped = LANE_BITS + lowest(row)
            high += pulls[flipped]
            pulls[flipped] = -pulls[flipped]
            best = least(best, load(table, row) - repeat(table, high))
        change, bitmasks[line] = divmod(lowest_lane(best - low), 1 << BITMASK_BITS)
        costs[line] = weigh(ones, ones, lines.shifts) + change
