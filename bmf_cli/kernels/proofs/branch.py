"""Branch and bound over V, one column at a time, keeping every row's cost under all 2^k codes.

The sum of the rows' least costs so far, plus the optimum of the remaining columns alone, bounds every
completion from below. Costs are integers, 16 rows to a vector.
"""

from typing import Annotated, NamedTuple

from numba import types

from bmf_cli.core.bits import Array
from bmf_cli.kernels.runtime.jit import Ints, inline, kernel
from bmf_cli.kernels.runtime.lanes import least, load, repeat, store, total
from bmf_cli.kernels.runtime.words import is_raised, popcount

Vectors = Annotated[Array, types.int32[:, ::1], types.int64[:, ::1]]
DEPTH, CUTOFF = range(2)

# Work is counted in vectors of costs, of which a nanosecond reads four or writes three.
READS_A_NANOSECOND = 4
WRITES_A_NANOSECOND = 3
TILE_OVERHEAD = 2  # vectors
NODE_WORK = 4


class Tree(NamedTuple):
    """All that is needed to resume. Arrays are indexed by depth."""

    rank: int
    is_gf2: bool
    tiles: int  # of 16 rows each
    cap: int  # costs saturate here, above any that matters
    remaining: Ints  # a bound on the cost of the columns from this depth on
    reached: Ints  # the bound on the columns before it
    symmetry: Ints  # GF(2): the size of the span so far. Otherwise bit t: factors t and t + 1 are equal so far
    next_code: Ints  # to try for the column
    best: Ints  # the codes of the V that set the cutoff
    state: Ints  # DEPTH and CUTOFF
    stop: Ints


@inline
def _symmetry_after(tree: Tree, depth: int, code: int) -> int:
    """Negative if the code only repeats another branch in another order of the factors, or another basis.

    Over GF(2), a code outside the span so far may as well be the next unit vector. Otherwise, of two factors that
    are equal so far, the earlier may as well be the one that has the column.
    """
    before = tree.symmetry[depth]
    if tree.is_gf2:
        if code < before:
            return before
        return 2 * before if code == before else -1
    next_has = code >> 1
    if before & next_has & ~code:
        return -1
    return before & ~(code ^ next_has)


@kernel
def branch(tree: Tree, room: Vectors, budget: int) -> int:
    """Look for a V below the cutoff until the work is spent, and return the work. DEPTH ends at -1 when done.

    `room` holds losses[column, tile, count], then costs[depth, tile, code] with each tile's minima last. Changes
    those costs and the tree's arrays, but for `remaining`.
    """
    codes = 1 << tree.rank
    counts = tree.rank + 1
    tiles = tree.tiles
    columns = len(tree.best)
    cap = repeat(room, tree.cap)
    depth = tree.state[DEPTH]
    work = 0
    while depth >= 0 and work < budget and not is_raised(tree.stop):
        v = tree.next_code[depth]
        tree.next_code[depth] += 1
        if v == codes:
            depth -= 1
            continue
        symmetry = _symmetry_after(tree, depth, v)
        if symmetry < 0:
            continue

        # How far the rows' least costs rise with this column. Most codes fail after the first, heaviest tiles.
        slack = tree.state[CUTOFF] - tree.remaining[depth + 1] - tree.reached[depth]
        losses = depth * tiles * counts
        costs = columns * tiles * counts + depth * tiles * (codes + 1)
        rise = repeat(room, 0)
        tile = 0
        while tile < tiles and (tile & 1 or total(rise) < slack):  # summing lanes is slow, so every other tile
            here = costs + tile * (codes + 1)
            low = cap
            for u in range(codes):
                low = least(low, load(room, here + u) + load(room, losses + tile * counts + popcount(u & v)))
            rise = rise + low - load(room, here + codes)
            tile += 1
        work += tile * (codes + TILE_OVERHEAD) // READS_A_NANOSECOND + NODE_WORK
        if total(rise) >= slack:
            continue
        if depth + 1 == columns:
            tree.state[CUTOFF] = tree.reached[depth] + total(rise)
            for column in range(columns):
                tree.best[column] = tree.next_code[column] - 1
            continue

        # Go one column deeper.
        for tile in range(tiles):
            here = costs + tile * (codes + 1)
            below = here + tiles * (codes + 1)
            low = cap
            for u in range(codes):
                cost = least(cap, load(room, here + u) + load(room, losses + tile * counts + popcount(u & v)))
                store(room, below + u, cost)
                low = least(low, cost)
            store(room, below + codes, low)
        work += tiles * (codes + TILE_OVERHEAD) // WRITES_A_NANOSECOND
        depth += 1
        tree.reached[depth] = tree.reached[depth - 1] + total(rise)
        tree.symmetry[depth] = symmetry
        tree.next_code[depth] = 0
    tree.state[DEPTH] = depth
    return work
