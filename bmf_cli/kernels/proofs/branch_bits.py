"""Branch and bound where every wrong cell costs 1, with 256 rows to a vector.

A new column raises a row's least cost by one, unless a code that is best so far gets the cell right. So it is enough
to know, as sets of rows, where each code is best. One transform of those sets prices all 2^k codes of the column.
"""

from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.proofs.tree import CUTOFF, DEPTH, Tree, accept_leaf, is_for_another_part, symmetry_after
from bmf_cli.kernels.runtime.jit import inline, kernel
from bmf_cli.kernels.runtime.lanes import load_narrow, popcounts, store, total
from bmf_cli.kernels.runtime.signatures import IntRows, WordRows
from bmf_cli.kernels.runtime.words import is_raised, popcount

# The room starts with these vectors for each tile...
SHIFTS, EMPTY = range(2)
CELLS = 2  # ...and then has the ones and the zeros of each column.

# Work for each code and tile, fitted to timings.
PRICING_WORK = 5
STEP_WORK = 1
EXCESS_WORK = 3
NODE_WORK = 40


class Places(NamedTuple):
    """Where the parts of the room begin, in vectors."""

    cells: int  # for each tile
    excess: int  # [depth, tile, code, digit]: by how much the code costs more than the row's best
    best: int  # [depth, tile, code]: the rows where that is 0
    second: int  # [depth, tile, code]: the rows where it is 1
    rising: int  # [depth, tile, code]: the rows whose least cost that code of the column raises
    scratch: int  # two vectors for each code
    digits: int
    end: int


def places_for(columns: int, tiles: int, rank: int) -> Places:
    sets = columns * tiles << rank
    digits = columns.bit_length()
    excess = tiles * (CELLS + 2 * columns)
    best = excess + sets * digits
    second = best + sets
    rising = second + sets
    scratch = rising + sets
    return Places(CELLS + 2 * columns, excess, best, second, rising, scratch, digits, scratch + (2 << rank))


@inline
def _reach_by_parity(room: WordRows, best: int, off: int, on: int, rank: int) -> None:
    """For each v: in `off` the rows with a best code that leaves the cell 0, and in `on` those where one sets it."""
    for u in range(1 << rank):
        store(room, off + u, load_narrow(room, best + u))
        store(room, on + u, load_narrow(room, EMPTY))
    for t in range(rank):
        for pair in range(1 << rank - 1):
            low = (pair >> t << t + 1) | (pair & (1 << t) - 1)
            high = low | 1 << t
            off_low, on_low = load_narrow(room, off + low), load_narrow(room, on + low)
            off_high, on_high = load_narrow(room, off + high), load_narrow(room, on + high)
            store(room, off + low, off_low | off_high)
            store(room, on + low, on_low | on_high)
            store(room, off + high, off_low | on_high)
            store(room, on + high, on_low | off_high)


@inline
def _reach_by_union(room: WordRows, best: int, off: int, on: int, rank: int) -> None:
    """The same under the Boolean product, where a code sets the cell if it shares any factor with v."""
    last = (1 << rank) - 1
    for u in range(0, last, 2):
        without = load_narrow(room, best + u)
        store(room, off + last - u, without)
        store(room, off + last - u - 1, without | load_narrow(room, best + u + 1))
    holders = load_narrow(room, EMPTY)
    store(room, on, holders)
    for u in range(1, last + 1, 2):
        holders = holders | load_narrow(room, best + u)
    store(room, on + 1, holders)
    for t in range(1, rank):
        step = 1 << t
        holders = load_narrow(room, EMPTY)
        for first in range(off, off + last, 2 * step):
            holders = holders | load_narrow(room, first)  # by now, of all codes with factor t and these higher ones
            for v in range(first, first + step):
                store(room, v, load_narrow(room, v) | load_narrow(room, v + step))
        for v in range(on, on + step):
            store(room, v + step, load_narrow(room, v) | holders)


@inline
def _price_codes(tree: Tree, room: WordRows, places: Places, depth: int, rises: IntRows) -> None:
    codes = 1 << tree.rank
    off = places.scratch
    on = off + codes
    for tile in range(tree.tiles):
        here = (depth * tree.tiles + tile) * codes
        if tree.is_gf2:
            _reach_by_parity(room, places.best + here, off, on, tree.rank)
        else:
            _reach_by_union(room, places.best + here, off, on, tree.rank)
        shifts = load_narrow(room, tile * places.cells + SHIFTS)
        ones = load_narrow(room, tile * places.cells + CELLS + 2 * depth)
        zeros = load_narrow(room, tile * places.cells + CELLS + 2 * depth + 1)
        for v in range(codes):
            rising = (ones & ~load_narrow(room, on + v)) | (zeros & ~load_narrow(room, off + v))
            store(room, places.rising + here + v, rising)
            place = np.uint64(depth), np.uint64(v)
            rises[place] = total(popcounts(rising) << shifts) + (rises[place] if tile else 0)


@inline
def _is_set(tree: Tree, u: int, v: int) -> int:
    return popcount(u & v) & 1 if tree.is_gf2 else int(u & v != 0)


@inline
def _take_code(tree: Tree, room: WordRows, places: Places, depth: int, v: int) -> None:
    """Fill in `best` at the next depth, which is all that pricing needs. Most branches end there."""
    codes = 1 << tree.rank
    for tile in range(tree.tiles):
        here = (depth * tree.tiles + tile) * codes
        below = here + tree.tiles * codes
        rising = load_narrow(room, places.rising + here + v)
        for u in range(codes):
            wrong = load_narrow(room, tile * places.cells + CELLS + 2 * depth + _is_set(tree, u, v))
            stays = load_narrow(room, places.best + here + u) & (rising | ~wrong)
            catches_up = load_narrow(room, places.second + here + u) & rising & ~wrong
            store(room, places.best + below + u, stays | catches_up)


@inline
def _count_excess(tree: Tree, room: WordRows, places: Places, depth: int, v: int) -> None:
    """Fill in the rest of the next depth. An excess goes up where the code is wrong, and down where the least rises."""
    codes = 1 << tree.rank
    for tile in range(tree.tiles):
        here = (depth * tree.tiles + tile) * codes
        below = here + tree.tiles * codes
        rising = load_narrow(room, places.rising + here + v)
        for u in range(codes):
            carry = load_narrow(room, tile * places.cells + CELLS + 2 * depth + _is_set(tree, u, v)) ^ rising
            above_one = load_narrow(room, EMPTY)
            for digit in range(places.digits):
                old = load_narrow(room, places.excess + (here + u) * places.digits + digit)
                store(room, places.excess + (below + u) * places.digits + digit, old ^ carry)
                if digit:
                    above_one = above_one | (old ^ carry)
                carry = carry & (old ^ rising)
            is_odd = load_narrow(room, places.excess + (below + u) * places.digits)
            store(room, places.second + below + u, is_odd & ~above_one)


@kernel(Group.PROOFS)
def branch_on_bits(tree: Tree, room: WordRows, places: Places, rises: IntRows, budget: int) -> int:
    """Look for a V below the cutoff until the work is spent, and return the work. DEPTH ends at -1 when done.

    room[vector, 4] starts as zeros, but for its cells and for `best` at depth 0, which is all ones. Changes the room,
    rises[depth, code], and the tree's arrays but for `remaining`.
    """
    codes = 1 << tree.rank
    depth = tree.state[DEPTH]
    work = 0
    while depth >= 0 and work < budget and not is_raised(tree.stop):
        v = tree.next_code[depth]
        is_new = v == 0
        if is_new:
            _price_codes(tree, room, places, depth, rises)
            work += NODE_WORK + (PRICING_WORK + tree.rank * tree.is_gf2) * codes * tree.tiles
        slack = tree.state[CUTOFF] - tree.remaining[depth + 1] - tree.reached[depth]
        while v < codes and (rises[np.uint64(depth), np.uint64(v)] >= slack or symmetry_after(tree, depth, v) < 0):
            v += 1
        tree.next_code[depth] = v + 1
        if is_new and v < codes and depth > 0:
            _count_excess(tree, room, places, depth - 1, tree.next_code[depth - 1] - 1)
            work += EXCESS_WORK * codes * tree.tiles
        if v >= codes:
            depth -= 1
        elif depth + 1 == len(tree.best):
            accept_leaf(tree, tree.reached[depth] + rises[depth, v])
        elif not is_for_another_part(tree, depth):
            _take_code(tree, room, places, depth, v)
            work += STEP_WORK * codes * tree.tiles
            tree.reached[depth + 1] = tree.reached[depth] + rises[depth, v]
            tree.symmetry[depth + 1] = symmetry_after(tree, depth, v)
            depth += 1
            tree.next_code[depth] = 0
    tree.state[DEPTH] = depth
    return work
