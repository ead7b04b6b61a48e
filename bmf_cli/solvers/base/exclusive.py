"""Pairs of columns that no factor may hold together. The *rivals* of a column are those that it is paired with."""

from collections.abc import Iterable, Sequence

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.kernels.sparse.csr import Csr


def rivals_of(pairs: Array | Sequence[tuple[int, int]]) -> Csr:
    """List the rivals of each column, up to the last column that has any."""
    first, second = np.array(pairs, np.int64).reshape(-1, 2).T
    count = int(max(first.max(initial=-1), second.max(initial=-1))) + 1
    return Csr.of(SparseMatrix.from_pairs(np.append(first, second), np.append(second, first), (count, count)))


def pairs_of(rivals: Csr) -> Array:
    """Each pair in both orders, as pairs[pair, side]."""
    return np.column_stack([np.repeat(np.arange(len(rivals.starts) - 1), np.diff(rivals.starts)), rivals.items])


def barred_by(rivals: Csr, columns: Iterable[int]) -> set[int]:
    """The rivals of any of these columns."""
    spans = (rivals.starts[column : column + 2] for column in columns if column < len(rivals.starts) - 1)
    return {rival for first, end in spans for rival in rivals.items[first:end].tolist()}


def has_rivals(rivals: Csr, columns: Array) -> bool:
    """Whether two of these columns are rivals."""
    return len(rivals.items) > 0 and not barred_by(rivals, columns.tolist()).isdisjoint(columns.tolist())


def set_apart(rivals: Csr, columns: Array) -> list[Array]:
    """Split columns into few parts without rivals, by greedy colouring. Each part keeps their order."""
    if not has_rivals(rivals, columns):
        return [columns]
    parts: list[Array] = []
    left = columns.tolist()
    while left:
        part, later, barred = [], [], set[int]()
        for column in left:
            if column in barred:
                later.append(column)
            else:
                part.append(column)
                barred |= barred_by(rivals, [column])
        parts.append(np.array(part, ITEM))
        left = later
    return parts
