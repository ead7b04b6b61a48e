"""The exact argmin at small ranks, from a table of all 2^k codes, 16 to a vector.

A key is a cost with its code in the low bits, so one minimum finds both.
"""

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.kernels.jit import Floats, Ints, WordRows, Words, kernel
from bmf_cli.kernels.lanes import LANES, aligned_vectors, least, load, lowest_lane, popcounts, repeat, where
from bmf_cli.kernels.words import Packed, lowest, mask_of, weigh

CODE_BITS = 12


def codewords_fit(rank: int, words: int) -> bool:
    """Whether the table fills the vectors, stays in the cache, and beats a transform."""
    return 4 <= rank <= CODE_BITS and words <= 2


def codeword_table(factors: Array, is_gf2: bool) -> Array:
    """For each 16 codes: the codes themselves, then each word of their codewords."""
    words, add = np.zeros((1, factors.shape[1]), np.uint64), np.bitwise_xor if is_gf2 else np.bitwise_or
    for factor in factors:
        words = np.vstack([words, add(words, factor)])
    entries = np.column_stack([np.arange(len(words), dtype=np.uint64), words])
    table = aligned_vectors(entries.size // LANES)
    table[:] = entries.reshape(-1, LANES, entries.shape[1]).transpose(0, 2, 1).reshape(-1, LANES)
    return table


@kernel
def argmin_by_codewords(lines: Packed, table: WordRows, codes: Words, costs: Floats) -> None:
    """For short lines, under the Boolean and GF(2) products."""
    last = len(lines.shifts) - 1
    first_shift, last_shift = (
        repeat(table, lines.shifts[0] + CODE_BITS),
        repeat(table, lines.shifts[last] + CODE_BITS),
    )
    for line in range(len(codes)):
        ones, known, best = lines.ones[line], lines.known[mask_of(lines, line)], repeat(table, 1 << 62)
        first_ones, first_known = repeat(table, ones[0]), repeat(table, known[0])
        last_ones, last_known = repeat(table, ones[last]), repeat(table, known[last])
        for at in range(0, len(table), last + 2):
            key = load(table, at) + (popcounts((load(table, at + 1) ^ first_ones) & first_known) << first_shift)
            if last:
                key = key + (popcounts((load(table, at + 2) ^ last_ones) & last_known) << last_shift)
            best = least(best, key)
        costs[line], codes[line] = divmod(lowest_lane(best), 1 << CODE_BITS)


def squares_fit(rank: int, lines: Packed) -> bool:
    """Whether `argmin_by_squares` applies, and beats pruning."""
    return 4 <= rank <= 10 and len(lines.known) == 1 and lines.shifts.max() < 24


def square_table(factors: Array, shifts: Array) -> Array:
    """The key of |uV|^2 for every code u. From row to row, the high bits follow a Gray code."""
    overlaps = (np.bitwise_count(factors[:, None] & factors).astype(np.int64) << shifts).sum(axis=2)
    rows = np.arange(2 ** len(factors) // LANES)
    codes = ((rows ^ rows >> 1)[:, None] * LANES + np.arange(LANES)).reshape(-1, 1).astype(np.uint64)
    members = bits.unpack(codes, len(factors)).astype(np.int64)
    table = aligned_vectors(len(rows))
    table.reshape(-1)[:] = codes[:, 0] + (np.sum(members @ overlaps * members, axis=1) << CODE_BITS).astype(np.uint64)
    return table


@kernel
def argmin_by_squares(
    lines: Packed, factors: WordRows, table: WordRows, pulls: Ints, codes: Words, costs: Floats
) -> None:
    """For the integer product with p = 2 and no missing cell: |a - uV|^2 = |a|^2 - 2 u.Va + |uV|^2."""
    for line in range(len(codes)):
        ones = lines.ones[line]
        for t in range(len(factors)):
            pulls[t] = weigh(factors[t], ones, lines.shifts) << CODE_BITS + 1
        low = where(0xAAAA, repeat(table, pulls[0])) + where(0xCCCC, repeat(table, pulls[1]))
        low = low + where(0xF0F0, repeat(table, pulls[2])) + where(0xFF00, repeat(table, pulls[3]))
        best, high = load(table, 0), 0
        for row in range(1, len(table)):
            flipped = 4 + lowest(row)
            high, pulls[flipped] = high + pulls[flipped], -pulls[flipped]
            best = least(best, load(table, row) - repeat(table, high))
        saved, codes[line] = divmod(lowest_lane(best - low), 1 << CODE_BITS)
        costs[line] = weigh(ones, ones, lines.shifts) + saved
