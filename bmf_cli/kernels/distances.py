"""Distances from lines to centres, over each line's known cells."""

from bmf_cli.kernels.runtime.jit import FloatRows, Floats, Ints, WordRows, Words, kernel
from bmf_cli.kernels.runtime.words import HUGE, ONE, Packed, known_row, lowest, popcount


@kernel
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


@kernel
def squared_distances(rows: Packed, real: Words, centres: FloatRows, norms: Floats, distances: FloatRows) -> None:
    """Fill distances[row, c] for real centres, given as centres[column, c] with their squared norms[c].

    real[word] marks the bits that are columns and not spare. A row of zeros is at the norm. A one in place of a
    zero adds (1 - x)^2 - x^2, and a gap takes x^2 away.
    """
    for row in range(len(distances)):
        ones = rows.ones[row]
        known = rows.known[known_row(rows, row)]
        out = distances[row]
        for c in range(len(out)):
            out[c] = norms[c]
        for w in range(len(real)):
            rest = ones[w]
            while rest:
                values = centres[w * 64 + lowest(rest)]
                rest &= rest - ONE
                for c in range(len(out)):
                    out[c] += 1 - 2 * values[c]
            rest = real[w] & ~known[w]
            while rest:
                values = centres[w * 64 + lowest(rest)]
                rest &= rest - ONE
                for c in range(len(out)):
                    out[c] -= values[c] * values[c]
