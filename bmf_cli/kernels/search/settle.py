"""Settling one side: each line takes or drops the factors that a change may concern.

Rows and columns play the same part. What one side changes is marked for the other, which looks at nothing else.
"""

import numpy as np

from bmf_cli.kernels.runtime.draws import random_below
from bmf_cli.kernels.runtime.jit import helper
from bmf_cli.kernels.runtime.signatures import Word, Words
from bmf_cli.kernels.runtime.words import NONE, ONE, bit, lowest
from bmf_cli.kernels.search.one_line import settle_lines
from bmf_cli.kernels.search.state import DROP, Order, Settler, Side
from bmf_cli.kernels.search.tiles import settle_tiles

SETTLING_WORK = 200  # however small the side


@helper
def mark_users(side: Side, other: Side, factors: Word) -> None:
    """The lines that use these factors become stale."""
    while factors:
        for place in range(len(side.stale)):
            side.stale[place] |= other.factors[lowest(factors), place]
        factors &= factors - ONE


@helper
def settle(settler: Settler, side: Side, other: Side, order: Order) -> float:
    """Settle a side, and return the cost."""
    if order.mode == DROP:
        order = Order(order.live & ~bit(order.single), order.single, DROP, order.ties)
    # Lines that all prefer the same factors leave the other side more to gain than lines that each choose at random.
    turns = settler.turns
    for place in range(1, len(turns)):
        swapped = random_below(settler.random, place + 1)
        turns[place], turns[swapped] = turns[swapped], turns[place]
    if len(side.tiles):
        settle_tiles(settler, side, other, order)
    else:
        settle_lines(settler, side, other, order)
    for w in range(len(side.moved)):
        side.moved[w] = NONE
    side.changed[0] = NONE
    mark_users(other, side, other.changed[0])
    total = 0.0
    for place in range(len(side.stale)):
        side.stale[place] = NONE
        cost = 0
        for line in range(64):
            cost += side.costs[np.uint64(place * 64 + line)]
        total += float(cost) * (1 << other.shifts[place])
    settler.work[0] += len(side.codes) // 4 + SETTLING_WORK
    return total


@helper
def toggle_cells(side: Side, other: Side, t: int, cells: Words) -> None:
    """Add to factor t, modulo 2, these cells: that is, these lines of the other side."""
    for w in range(len(side.shifts)):
        rest = cells[w]
        side.factors[t, w] ^= rest
        side.moved[w] |= rest
        other.stale[w] |= rest
        while rest:
            other.codes[w * 64 + lowest(rest)] ^= bit(t)
            rest &= rest - ONE
    side.changed[0] |= bit(t)
    other.changed[0] |= bit(t)
    mark_users(side, other, bit(t))
