"""Distances from lines to centres, over each line's known cells."""

from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import kernel
from bmf_cli.kernels.runtime.lanes import greater, load, lowest_lane, repeat, store
from bmf_cli.kernels.runtime.signatures import IntRows, Ints, WordRows, Words
from bmf_cli.kernels.runtime.words import HUGE, ONE, Packed, known_row, lowest, popcount


@kernel(Group.BASICS)
def nearest_centres(lines: Packed, centres: WordRows, nearest: Ints, distances: Ints) -> None:
    """Fill nearest[line] and distances[line], from centres[centre, word].

    The distance is Hamming's, which between 0/1 vectors is the loss under every p.
    """
    for line in range(len(distances)):
        ones = lines.ones[line]
        known = lines.known[known_row(lines, line)]
        best = HUGE
        best_centre = 0
        for centre in range(len(centres)):
            distance = 0
            for w in range(len(ones)):
                distance += popcount((ones[w] ^ centres[centre, w]) & known[w]) << lines.shifts[w]
            if distance < best:
                best = distance
                best_centre = centre
        distances[line] = best
        nearest[line] = best_centre


@kernel(Group.BASICS)
def squared_distances(rows: Packed, real: Words, terms: IntRows, distances: IntRows, nearest: Ints) -> None:
    """Fill distances[row, lane] for 16 real centres, in fixed point, and nearest[row] with the lane of the least.

    real[word] marks the bits that are columns. A row of zeros is at the centre's squared norm, terms[-1]. A one in
    column j adds terms[2j], which is (1 - x)^2 - x^2, and a missing cell adds terms[2j + 1], which is -x^2.
    """
    for row in range(len(distances)):
        ones = rows.ones[row]
        known = rows.known[known_row(rows, row)]
        total = load(terms, len(terms) - 1)
        for w in range(len(real)):
            rest = ones[w]
            while rest:
                total = total + load(terms, 2 * (w * 64 + lowest(rest)))
                rest &= rest - ONE
            rest = real[w] & ~known[w]
            while rest:
                total = total + load(terms, 2 * (w * 64 + lowest(rest)) + 1)
                rest &= rest - ONE
        store(distances, row, total)
        nearest[row] = lowest(~greater(total, repeat(terms, lowest_lane(total))))
