"""Counting cells by their value and by how many factors cover them, from which every cost follows.

This shares nothing with the argmin kernels, so a report's cost is a check on them too.
"""

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.kernels.jit import IntCube, IntRows, Ints, WordRows, Words, kernel
from bmf_cli.kernels.words import NONE, ONE, Packed, lowest, mask_of, popcount
from bmf_cli.matrix import BitMatrix


@kernel
def tally_cells(rows: Packed, u: WordRows, v: WordRows, used: Ints, planes: Words, counts: IntCube) -> None:
    """Add to counts[f, c, a] the known cells of value a that c factors cover, factor f among them.

    The last f stands for all cells. `u` and `v` are packed rows of any rank; `used` and `planes` are scratch.
    """
    for row in range(len(u)):
        size = 0
        for word in range(u.shape[1]):
            rest = u[row, word]
            while rest:
                used[size] = word * 64 + lowest(rest)
                size += 1
                rest &= rest - ONE
        known = rows.known[mask_of(rows, row)]
        for w in range(len(known)):
            # planes[c] has the cells that exactly c factors cover.
            planes[0], top = known[w], 0
            for i in range(size):
                factor = v[used[i], w]
                if planes[top] & factor:
                    top += 1
                    planes[top] = NONE
                for c in range(top, 0, -1):
                    planes[c] = planes[c] & ~factor | planes[c - 1] & factor
                planes[0] &= ~factor
            for c in range(top + 1):
                ones, zeros = planes[c] & rows.ones[row, w], planes[c] & ~rows.ones[row, w]
                counts[len(v), c, 0] += popcount(zeros)
                counts[len(v), c, 1] += popcount(ones)
                for i in range(size if c else 0):
                    counts[used[i], c, 0] += popcount(zeros & v[used[i], w])
                    counts[used[i], c, 1] += popcount(ones & v[used[i], w])


@kernel
def count_by_group(words: WordRows, groups: Ints, weights: Ints, counts: IntRows) -> None:
    """Add each row's weight to counts[its group, j] for every set bit j."""
    for row in range(len(words)):
        for w in range(words.shape[1]):
            rest = words[row, w]
            while rest:
                counts[groups[row], w * 64 + lowest(rest)] += weights[row]
                rest &= rest - ONE


def count_values(matrix: BitMatrix, groups: Array, group_count: int, weights: Array) -> Array:
    """counts[a, g, j] is the weight of the rows of group g that have the value a in column j."""
    counts = np.zeros((2, group_count, matrix.columns), np.int64)
    count_by_group(bits.writable(matrix.ones), groups, weights, counts[1])
    if matrix.known is not None:
        count_by_group(~matrix.known & bits.full_row(matrix.columns), groups, weights, counts[0])
    counts[0] = np.bincount(groups, weights, group_count)[:, None] - counts[0] - counts[1]
    return counts
