"""Growing a fooling set: ones of which no two fit in one factor."""

from typing import NamedTuple

import numpy as np

from bmf_cli.kernels.cover.reduction import Allowed
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.draws import random_below
from bmf_cli.kernels.runtime.jit import helper, inline, kernel
from bmf_cli.kernels.runtime.signatures import Ints, Items, WordRows, Words
from bmf_cli.kernels.runtime.words import ONE, bit, lowest, popcount

VACANT = -1


class Fooling(NamedTuple):
    """A set, and what tells at once which of its members a one fits with: the AND of its row's and column's masks."""

    members: Items  # [slot]: an index into the ones, or VACANT
    by_row: WordRows  # [row, word of slots]: the members whose column the row allows
    by_column: WordRows
    best: Items  # the largest set so far
    sizes: Ints  # of the two
    random: Words


@inline
def _toggle_lines(masks: WordRows, slot: int, lines: Words) -> int:
    work = len(lines)
    for w in range(len(lines)):
        rest = lines[w]
        work += popcount(rest)
        while rest:
            masks[w * 64 + lowest(rest), slot >> 6] ^= bit(slot & 63)
            rest &= rest - ONE
    return work


@helper
def _toggle(allowed: Allowed, fooling: Fooling, slot: int, row: int, column: int) -> int:
    by_row = _toggle_lines(fooling.by_row, slot, allowed.by_column[column])
    return by_row + _toggle_lines(fooling.by_column, slot, allowed.by_row[row])


@kernel(Group.FOOLING_SETS)
def grow_fooling_set(allowed: Allowed, rows: Items, columns: Items, fooling: Fooling, odds: int, budget: int) -> None:
    """Offer the ones in turn. One that fits with no member joins, and one that fits with just one takes its place.

    One that fits with two replaces both, once in `odds` times. Changes `fooling`.
    """
    work = 0
    one = random_below(fooling.random, len(rows))
    while work < budget and fooling.sizes[1] < len(fooling.members):
        one = one + 1 if one + 1 < len(rows) else 0
        row, column = np.uint64(rows[one]), np.uint64(columns[one])
        clashes = 0
        for w in range(fooling.by_row.shape[1]):
            clashes += popcount(fooling.by_row[row, w] & fooling.by_column[column, w])
            work += 2
            if clashes > 2:
                break
        if clashes > 2 or (clashes == 2 and random_below(fooling.random, odds)):
            continue
        for w in range(fooling.by_row.shape[1]):
            rest = fooling.by_row[row, w] & fooling.by_column[column, w]
            while rest:
                slot = w * 64 + lowest(rest)
                rest &= rest - ONE
                work += _toggle(allowed, fooling, slot, rows[fooling.members[slot]], columns[fooling.members[slot]])
                fooling.members[slot] = VACANT
        slot = 0
        while fooling.members[slot] != VACANT:
            slot += 1
        fooling.members[slot] = one
        work += _toggle(allowed, fooling, slot, rows[one], columns[one]) + slot // 2
        fooling.sizes[0] += 1 - clashes
        if fooling.sizes[0] > fooling.sizes[1]:
            fooling.sizes[1] = fooling.sizes[0]
            for slot in range(len(fooling.members)):
                fooling.best[slot] = fooling.members[slot]
