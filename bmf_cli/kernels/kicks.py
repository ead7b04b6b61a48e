"""Kicks: new factors for the local search to try. The shares here were fitted on many data sets and products."""

from bmf_cli.kernels.jit import WordRows, Words, helper
from bmf_cli.kernels.lanes import LANES
from bmf_cli.kernels.sweep import Side, Sweeper
from bmf_cli.kernels.words import NONE, bit, popcount, random_below, random_member, weigh
from bmf_cli.objective import GF2

# A new factor is made from a badly fitted line...
RESIDUAL = 0  # the cells that it has wrong
SHARED_RESIDUAL = 1  # those of them that another line has too
WHOLE_LINE = 2
SINGLE = 3  # one wrong cell
# ...or from a factor.
UNION = 4  # with another
VARIANT = 5  # changed to fit a line
PART = 6  # the part that a line has, or the part that it lacks
SPLIT = 7  # the same, taken away from the old factor
SHARES = (16, 3, 3, 2, 1, 1, 4, 2)


@helper
def random_kind(random: Words) -> int:
    pick, kind = random_below(random, sum(SHARES)), 0
    while pick >= SHARES[kind]:
        pick -= SHARES[kind]
        kind += 1
    return kind


@helper
def _random_line(random: Words, side: Side) -> int:
    tile = random_below(random, len(side.places))
    return tile * LANES + random_member(random, side.real[tile])


@helper
def _residual(sweeper: Sweeper, side: Side, line: int, cells: Words) -> float:
    """Fill `cells` with those of a line that one more factor would mend, and return their weight."""
    tile, lane, words, is_gf2 = line // LANES, line % LANES, len(side.shifts), sweeper.product == GF2
    for w in range(words):
        cells[w] = NONE
    for t in range(len(side.factors)):
        if side.members[t, side.places[tile]] >> lane & 1:
            for w in range(words):
                cells[w] = cells[w] ^ side.factors[t, w] if is_gf2 else cells[w] | side.factors[t, w]
    weight = 0
    for w in range(words):
        covered_zeros = side.zeros[tile * words + w, lane] & cells[w] if is_gf2 else NONE
        cells[w] = side.ones[tile * words + w, lane] & ~cells[w] | covered_zeros
        weight += popcount(cells[w]) << side.shifts[w]
    return weight


@helper
def _misfit_line(sweeper: Sweeper, side: Side, scratch: Words) -> int:
    """The worst fitted of some lines. Now and then they are many, so that a rare pattern is met."""
    random, line, worst = sweeper.random, 0, -1.0
    is_hunt = random_below(random, 8) == 0
    for _ in range(len(side.places) if is_hunt else 1 << random_below(random, 6)):
        candidate = _random_line(random, side)
        misfit = _residual(sweeper, side, candidate, scratch) * (1 if is_hunt else side.weights[candidate // LANES])
        if misfit > worst:
            line, worst = candidate, misfit
    return line


@helper
def make_seed(sweeper: Sweeper, side: Side, kind: int, parent: int, seed: Words) -> None:
    """Fill `seed` with the cells of a new factor."""
    random, words, line = sweeper.random, len(side.shifts), _misfit_line(sweeper, side, seed)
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
def thin_basis(sweeper: Sweeper, rows: Side, columns: Side, changed: int) -> None:
    """Over GF(2), adding factor p's cells to q's, and q's lines to p's, leaves the product as it is.

    Do so where it makes the two smaller: single flips work well only in a sparse basis.
    """
    v, u = rows.factors, columns.factors
    for pair in range(2 * len(v)):
        p, q = (pair // 2, changed) if pair & 1 else (changed, pair // 2)
        width_p, height_q = weigh(v[p], v[p], rows.shifts), weigh(u[q], u[q], columns.shifts)
        wider = width_p - 2 * weigh(v[p], v[q], rows.shifts)
        taller = height_q - 2 * weigh(u[p], u[q], columns.shifts)
        if p != q and float(wider) * height_q + float(taller) * width_p < 0:
            add_factor(v, p, q)
            add_factor(u, q, p)
    sweeper.work[0] += len(v) * (len(rows.shifts) + len(columns.shifts) + 20)
