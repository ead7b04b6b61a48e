"""Distances from lines to centres, over each line's known cells."""

from bmf_cli.kernels.jit import FloatRows, Floats, Ints, WordRows, Words, kernel
from bmf_cli.kernels.words import ONE, Packed, lowest, mask_of, popcount


@kernel
def nearest_centres(lines: Packed, centres: WordRows, nearest: Ints, distances: Ints) -> None:
    """By Hamming distance, which between 0/1 vectors is the loss under every p."""
    for line in range(len(distances)):
        ones, known, best = lines.ones[line], lines.known[mask_of(lines, line)], (1 << 62, 0)
        for centre in range(len(centres)):
            total = 0
            for w in range(len(ones)):
                total += popcount((ones[w] ^ centres[centre, w]) & known[w]) << lines.shifts[w]
            best = (total, centre) if total < best[0] else best
        distances[line], nearest[line] = best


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
