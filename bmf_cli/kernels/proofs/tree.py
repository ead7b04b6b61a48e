"""The state of a branch and bound over V, one column at a time.

The sum of the rows' least costs so far, plus the optimum of the remaining columns alone, bounds every completion
from below.
"""

from typing import NamedTuple

from bmf_cli.kernels.runtime.jit import Ints, inline

DEPTH, CUTOFF = range(2)


class Tree(NamedTuple):
    """All that is needed to resume. Arrays are indexed by depth."""

    rank: int
    is_gf2: bool
    tiles: int  # the vectors that all rows take
    remaining: Ints  # a bound on the cost of the columns from this depth on
    reached: Ints  # the bound on the columns before it
    symmetry: Ints  # GF(2): the size of the span so far. Otherwise bit t: factors t and t + 1 are equal so far
    next_code: Ints  # to try for the column
    best: Ints  # the codes of the V that set the cutoff
    state: Ints  # DEPTH and CUTOFF
    stop: Ints


@inline
def symmetry_after(tree: Tree, depth: int, code: int) -> int:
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


@inline
def accept_leaf(tree: Tree, cost: int) -> None:
    """The codes that were tried last make a better V."""
    tree.state[CUTOFF] = cost
    for column in range(len(tree.best)):
        tree.best[column] = tree.next_code[column] - 1
