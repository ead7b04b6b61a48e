"""Dropping the factors that do nothing for a line, under the Boolean product."""

from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import kernel
from bmf_cli.kernels.runtime.signatures import WordRows, Words
from bmf_cli.kernels.runtime.words import ONE, Packed, bit, known_row, lowest, popcount


@kernel(Group.BOOLEAN)
def drop_needless(lines: Packed, factors: WordRows, miss: float, codes: Words) -> None:
    """Clear bits of codes[line] until each factor[word] that is left gains. A missed one costs `miss` covered zeros."""
    for line in range(len(codes)):
        known = lines.known[known_row(lines, line)]
        unchecked = codes[line]
        while unchecked:
            factor = lowest(unchecked)
            unchecked &= unchecked - ONE
            ones = cells = 0
            for w in range(len(known)):
                alone = factors[factor, w] & known[w]
                others = codes[line] & ~bit(factor)
                while others:
                    alone &= ~factors[lowest(others), w]
                    others &= others - ONE
                ones += popcount(alone & lines.ones[line, w]) << lines.shifts[w]
                cells += popcount(alone) << lines.shifts[w]
            if miss * ones <= cells - ones:
                codes[line] ^= bit(factor)
                unchecked = codes[line]  # the zeros that it shared now count against the others
