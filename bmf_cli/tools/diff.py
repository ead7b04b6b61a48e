"""`bmf diff`: what has changed from one set of factors to another."""

from collections import Counter

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import listed
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.reading.names import laid_out

MOST_RIVALS = 50  # new factors that are kept in view for each old one


class Lines:
    """The rows or the columns of both sides' factors, under one numbering."""

    def __init__(self, old: Block, new: Block) -> None:
        sides = [side.labels or numbered(side.matrix.rows) for side in (old, new)]
        counts = Counter(sides[1]) - Counter(sides[0])
        self.names = sides[0] + list(counts.elements())
        self.holders = listed(laid_out(new, self.names).matrix)
        self.old = listed(laid_out(old, self.names).matrix).transposed()
        self.new = self.holders.transposed()

    def shared(self, factor: int) -> Array:
        """With each new factor."""
        return np.bincount(self.holders.take_rows(self.old.row(factor)).items, minlength=self.new.rows).astype(
            np.float64
        )

    def changes(self, kind: str, old: int | None, new: int | None) -> Report:
        before, after = (
            side.items[:0] if factor is None else side.row(factor)
            for side, factor in ((self.old, old), (self.new, new))
        )
        added, removed = np.setdiff1d(after, before), np.setdiff1d(before, after)
        return {
            f"{kind}_added": [self.names[line] for line in added],
            f"{kind}_removed": [self.names[line] for line in removed],
        }


def _jaccard(factor: int, rows: Lines, columns: Lines) -> Array:
    """Of an old factor's cells and each new one's. Between two that have no rows, it is that of their columns."""
    heights = len(rows.old.row(factor)), rows.new.lengths()
    shared_rows = rows.shared(factor)
    if heights[0] == 0:
        shared_rows = (heights[1] == 0).astype(np.float64)
    areas = max(heights[0], 1) * len(columns.old.row(factor)) + np.maximum(heights[1], 1) * columns.new.lengths()
    shared = shared_rows * columns.shared(factor)
    return np.where(areas > 0, shared / np.maximum(areas - shared, 1), 1.0)


def _matches(old: Factorization, new: Factorization, rows: Lines, columns: Lines) -> dict[int, tuple[int, float]]:
    """For old factors, a new one and their index. The most alike pairs come first, and on a tie those of one name."""
    old_names, new_names = old.factor_names, np.array(new.factor_names, object)
    pairs = []
    for factor, name in enumerate(old_names):
        indices = _jaccard(factor, rows, columns)
        is_renamed = new_names != name
        rivals = np.lexsort((is_renamed, -indices))[:MOST_RIVALS].tolist()
        pairs += [
            (-float(indices[other]), bool(is_renamed[other]), factor, other) for other in rivals if indices[other] > 0
        ]
    matches: dict[int, tuple[int, float]] = {}
    taken = set()
    for index, _, factor, other in sorted(pairs):
        if factor not in matches and other not in taken:
            matches[factor] = other, -index
            taken.add(other)
    return matches


def diff(old: Factorization, new: Factorization) -> Report:
    """Unless both have a U, only their columns are compared."""
    sides = old, new
    no_rows = [Block(SparseMatrix.zeros(0, len(side.factor_names))) for side in sides]
    rows = Lines(old.u, new.u) if old.rows and new.rows else Lines(*no_rows)
    columns = Lines(old.v_transposed, new.v_transposed)
    matches = _matches(old, new, rows, columns)
    old_names, new_names = old.factor_names, new.factor_names
    taken = {other for other, _ in matches.values()}
    pairs: list[tuple[int | None, int | None, float]] = []
    for factor in range(len(old_names)):
        partner, likeness = matches.get(factor, (None, 0.0))
        pairs.append((factor, partner, likeness))
    pairs += [(None, other, 0.0) for other in range(len(new_names)) if other not in taken]
    factors = [
        {
            "old": None if before is None else old_names[before],
            "new": None if after is None else new_names[after],
            "jaccard": index,
            **rows.changes("rows", before, after),
            **columns.changes("columns", before, after),
        }
        for before, after, index in pairs
    ]
    return {"command": "diff", "factors": factors}
