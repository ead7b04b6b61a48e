"""Kicks: new factors for the local search to try."""

from bmf_cli.kernels.jit import Word, WordRows, Words, helper
from bmf_cli.kernels.lanes import LANES
from bmf_cli.kernels.sweep import Side, Sweeper
from bmf_cli.kernels.words import NONE, ONE, bit, lowest, popcount, random_below, weigh
from bmf_cli.objective import GF2

RESIDUAL, SHARED_RESIDUAL, WHOLE_LINE, SINGLE, UNION, VARIANT, PART, SPLIT = range(8)
FROM_FACTOR = UNION


@helper
def random_member(random: Words, members: Word) -> int:
    for _ in range(random_below(random, popcount(members))):
        members &= members - ONE
    return lowest(members)


@helper
def _random_line(random: Words, side: Side) -> int:
    tile = random_below(random, len(side.places))
    return tile * LANES + random_member(random, side.real[tile])


@helper
def _residual(sweeper: Sweeper, side: Side, line: int, cells: Words) -> float:
    """Fill `cells` with those of a line that one more factor would mend, and return their weight."""
    tile, lane, words, weight = line // LANES, line % LANES, len(side.shifts), 0
    for w in range(words):
        covered = NONE
        for t in range(len(side.factors)):
            if side.members[t, side.places[tile]] >> lane & 1:
                covered = (
                    covered ^ side.factors[t, w] if sweeper.product == GF2 else covered | side.factors[t, w]
                )
        cells[w] = side.ones[tile * words + w, lane] & ~covered
        if sweeper.product == GF2:
            cells[w] |= side.zeros[tile * words + w, lane] & covered
        weight += popcount(cells[w]) << side.shifts[w]
    return weight * side.weights[tile]


@helper
def make_seed(sweeper: Sweeper, side: Side, kind: int, parent: int, seed: Words, most: float) -> None:
    """Fill `seed` with the cells of a new factor, made from a badly fitted line or from factor `parent`."""
    random, words, line, worst = sweeper.random, len(side.shifts), 0, -1.0
    for _ in range(1 << random_below(random, int(most))):
        candidate = _random_line(random, side)
        misfit = _residual(sweeper, side, candidate, seed)
        if misfit > worst:
            line, worst = candidate, misfit
    _residual(sweeper, side, line, seed)
    partner, other_parent = _random_line(random, side), random_below(random, len(side.factors))
    single = random_below(random, words)
    for w in range(words):
        ones, cells = side.ones[line // LANES * words + w, line % LANES], side.factors[parent, w]
        if kind == SHARED_RESIDUAL:
            seed[w] &= side.ones[partner // LANES * words + w, partner % LANES]
        elif kind == WHOLE_LINE:
            seed[w] = ones
        elif kind == SINGLE:
            seed[w] = bit(random_member(random, seed[w])) if w == single and seed[w] else NONE
        elif kind == UNION:
            seed[w] = cells | side.factors[other_parent, w]
        elif kind == VARIANT:
            seed[w] |= cells & ones
        elif kind >= PART:
            seed[w] = cells & (ones if partner & 1 else ~ones)


@helper
def add_factor(factors: WordRows, source: int, target: int) -> None:
    """Modulo 2."""
    for w in range(factors.shape[1]):
        factors[target, w] ^= factors[source, w]


@helper
def sparser_basis(sweeper: Sweeper, rows: Side, columns: Side, changed: int) -> None:
    """Over GF(2), adding one factor's cells to another's, and that one's lines to the first's, leaves the product
    as it is. Do so where it makes the factors smaller: single flips work well only in a sparse basis."""
    v, u = rows.factors, columns.factors
    for t in range(len(v)):
        for p, q in ((t, changed), (changed, t)):
            if p != q:
                width_p, width_q = weigh(v[p], v[p], rows.shifts), weigh(v[q], v[q], rows.shifts)
                height_p, height_q = weigh(u[p], u[p], columns.shifts), weigh(u[q], u[q], columns.shifts)
                wider = width_p - 2 * weigh(v[p], v[q], rows.shifts)
                taller = height_q - 2 * weigh(u[p], u[q], columns.shifts)
                if float(wider) * height_q + float(taller) * width_p < 0 and width_q > 0 and height_p > 0:
                    add_factor(v, p, q)
                    add_factor(u, q, p)
    sweeper.work[0] += len(v) * (len(rows.shifts) + len(columns.shifts) + 20)
