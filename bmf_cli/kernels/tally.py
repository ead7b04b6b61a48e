"""Counting cells by their value and by how many factors cover them, from which every cost follows.

This shares nothing with the argmin kernels, so a report's cost is a check on them too.
"""

from bmf_cli.kernels.jit import IntCube, Ints, WordRows, Words, kernel
from bmf_cli.kernels.words import NONE, ONE, Packed, mask_of, lowest, popcount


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
def count_by_group(words: WordRows, groups: Ints, weights: Ints, counts: IntCube, plane: int) -> None:
    """Add each row's weight to counts[plane, its group, j] for every set bit j."""
    for row in range(len(words)):
        for w in range(words.shape[1]):
            rest = words[row, w]
            while rest:
                counts[plane, groups[row], w * 64 + lowest(rest)] += weights[row]
                rest &= rest - ONE
