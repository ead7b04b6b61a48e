"""Branch and bound over V, one column at a time, keeping every row's cost under all 2^k codes.

The sum of the rows' least costs so far, plus the optimum of the remaining columns alone, bounds every
completion from below. Costs are integers, 16 rows to a vector.
"""

from typing import Annotated, NamedTuple

from numba import types

from bmf_cli.bits import Array
from bmf_cli.kernels.jit import Ints, inline, kernel
from bmf_cli.kernels.lanes import least, load, repeat, store, total
from bmf_cli.kernels.words import is_raised, popcount

Vectors = Annotated[Array, types.int32[:, ::1], types.int64[:, ::1]]
DEPTH, CUTOFF = range(2)


class Tree(NamedTuple):
    """All that is needed to resume. Arrays are indexed by depth."""

    rank: int
    is_gf2: bool
    tiles: int
    cap: int  # costs saturate here, above any that matters
    remaining: Ints  # a bound on the cost of the columns from this depth on
    reached: Ints  # the bound on the columns before it
    symmetry: Ints  # GF(2): the size of the span so far. Otherwise bit t: factors t and t + 1 are equal so far
    next_code: Ints
    best: Ints
    state: Ints  # DEPTH and CUTOFF
    stop: Ints


@inline
def _symmetry_after(tree: Tree, depth: int, code: int) -> int:
    """Negative if the code only repeats another branch in another order of the factors, or another basis."""
    before = tree.symmetry[depth]
    if tree.is_gf2:
        return before if code < before else 2 * before if code == before else -1
    return -1 if ~code & code >> 1 & before else before & ~(code ^ code >> 1)


@kernel
def branch(tree: Tree, room: Vectors, budget: int) -> int:
    """Look for a V below the cutoff until the work is spent, and return the work. DEPTH ends at -1 when done.

    `room` holds losses[column, tile, count], then costs[depth, tile, code] with each tile's minima last.
    """
    codes, counts, tiles, columns = 1 << tree.rank, tree.rank + 1, tree.tiles, len(tree.best)
    depth, work, cap = tree.state[DEPTH], 0, repeat(room, tree.cap)
    while depth >= 0 and work < budget and not is_raised(tree.stop):
        v = tree.next_code[depth]
        tree.next_code[depth] += 1
        if v == codes:
            depth -= 1
            continue
        symmetry = _symmetry_after(tree, depth, v)
        if symmetry < 0:
            continue
        slack = tree.state[CUTOFF] - tree.remaining[depth + 1] - tree.reached[depth]
        losses, costs = depth * tiles * counts, columns * tiles * counts + depth * tiles * (codes + 1)
        rise, tile = repeat(room, 0), 0
        while tile < tiles and (tile & 1 or total(rise) < slack):
            here, low = costs + tile * (codes + 1), cap
            for u in range(codes):
                low = least(low, load(room, here + u) + load(room, losses + tile * counts + popcount(u & v)))
            rise = rise + low - load(room, here + codes)
            tile += 1
        work += tile * (codes + 2) // 4 + 4
        if total(rise) >= slack:
            continue
        if depth + 1 == columns:
            tree.state[CUTOFF] = tree.reached[depth] + total(rise)
            for column in range(columns):
                tree.best[column] = tree.next_code[column] - 1
            continue
        for tile in range(tiles):
            here, low = costs + tile * (codes + 1), cap
            below = here + tiles * (codes + 1)
            for u in range(codes):
                cost = least(cap, load(room, here + u) + load(room, losses + tile * counts + popcount(u & v)))
                store(room, below + u, cost)
                low = least(low, cost)
            store(room, below + codes, low)
        work += tiles * (codes + 2) // 3
        depth += 1
        tree.reached[depth], tree.symmetry[depth] = tree.reached[depth - 1] + total(rise), symmetry
        tree.next_code[depth] = 0
    tree.state[DEPTH] = depth
    return work
