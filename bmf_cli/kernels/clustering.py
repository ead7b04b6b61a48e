"""Distances from lines to centres, over each line's known cells."""

from bmf_cli.kernels.jit import FloatRows, Floats, Ints, Words, kernel
from bmf_cli.kernels.words import ONE, Packed, mask_of, lowest, popcount


@kernel
def hamming_distances(lines: Packed, centre: Words, distances: Ints) -> None:
    for line in range(len(distances)):
        ones, known, total = lines.ones[line], lines.known[mask_of(lines, line)], 0
        for w in range(len(centre)):
            total += popcount((ones[w] ^ centre[w]) & known[w]) << lines.shifts[w]
        distances[line] = total


@kernel
def squared_distances(rows: Packed, real: Words, centres: FloatRows, norms: Floats, distances: FloatRows) -> None:
    """Fill distances[row, c] for real centres, given as centres[column, c] with their squared norms.

    `real` marks the bits that are columns and not spare.
    """
    for row in range(len(distances)):
        ones, known, out = rows.ones[row], rows.known[mask_of(rows, row)], distances[row]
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
