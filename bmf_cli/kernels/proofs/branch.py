"""Branch and bound for any objective. It keeps every row's cost under all 2^k codes, 16 rows to a vector."""

from typing import Annotated

from numba import types

from bmf_cli.core.bits import Array
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.proofs.tree import CUTOFF, DEPTH, Tree, accept_leaf, is_for_another_part, symmetry_after
from bmf_cli.kernels.runtime.jit import kernel
from bmf_cli.kernels.runtime.lanes import least, load, repeat, store, total
from bmf_cli.kernels.runtime.words import is_raised, popcount

Vectors = Annotated[Array, types.int32[:, ::1], types.int64[:, ::1]]

# Work is counted in vectors of costs, of which a nanosecond reads four or writes three.
READS_A_NANOSECOND = 4
WRITES_A_NANOSECOND = 3
TILE_OVERHEAD = 2  # vectors
NODE_WORK = 4


@kernel(Group.PROOFS)
def branch(tree: Tree, room: Vectors, highest: int, budget: int) -> int:
    """Look for a V below the cutoff until the work is spent, and return the work. DEPTH ends at -1 when done.

    `room` holds losses[column, tile, count], then costs[depth, tile, code] with each tile's minima last. Changes
    those costs and the tree's arrays, but for `remaining`. Costs stop at `highest`, above any that matters.
    """
    codes = 1 << tree.rank
    counts = tree.rank + 1
    tiles = tree.tiles
    columns = len(tree.best)
    cap = repeat(room, highest)
    depth = tree.state[DEPTH]
    work = 0
    while depth >= 0 and work < budget and not is_raised(tree.stop):
        v = tree.next_code[depth]
        tree.next_code[depth] += 1
        if v == codes:
            depth -= 1
            continue
        symmetry = symmetry_after(tree, depth, v)
        if symmetry < 0 or is_for_another_part(tree, depth):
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
            accept_leaf(tree, tree.reached[depth] + total(rise))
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
