"""Checking what a cover's report claims. This shares no code with the search for the bounds."""

import math
from fractions import Fraction

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Report
from bmf_cli.core.matrix import as_sparse, packed
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.reading.sources import blaming

MODULI = {"gf2_rank": 2, "real_rank": 2**31 - 1}  # invertible modulo a prime means invertible
HOLDS_FOR = {"fooling_set": ("boolean", "integer"), "real_rank": ("integer",), "gf2_rank": ("gf2",)}


def _avoids(kept: SparseMatrix, rows: SparseMatrix, cells: Array) -> bool:
    """Whether no kept factor can cover any of the cells: each that has a cell's column has a zero in its row."""
    holders = kept.transposed()
    return not any(
        np.isin(kept.row(factor), rows.row(place)).all()
        for place, (_, column) in enumerate(cells)
        for factor in holders.row(column)
    )


def _is_fooling(square: SparseMatrix) -> bool:
    """Whether the diagonal is a fooling set: it is all ones, and of any two cells that mirror each other, one is a
    known zero.
    """
    rows = square.entry_rows().astype(np.int64)
    is_diagonal = rows == square.items
    keys = (rows * square.columns + square.items)[~is_diagonal]
    mirrored = (square.items.astype(np.int64) * square.columns + rows)[~is_diagonal]
    return np.count_nonzero(is_diagonal & ~square.missing_flags()) == square.rows and not np.isin(keys, mirrored).any()


def _is_invertible(square: SparseMatrix, modulus: int) -> bool:
    if square.has_missing:
        return False
    if modulus == 2:
        basis: dict[int, int] = {}
        for words in packed(square).ones:
            row = int.from_bytes(words.tobytes(), "little")
            while row.bit_length() in basis:
                row ^= basis[row.bit_length()]
            basis[row.bit_length()] = row
            if row == 0:
                return False
        return True
    cells = square.cells().astype(np.int64)
    for step in range(len(cells)):
        below = step + np.flatnonzero(cells[step:, step])
        if len(below) == 0:
            return False
        cells[[step, below[0]]] = cells[[below[0], step]]
        others = below[1:]
        cells[others] = (cells[others] * cells[step, step] - cells[others, step, None] * cells[step]) % modulus
    return True


def _counted_kept(report: Report) -> int:
    """How many kept factors add to the bound. In an update none does, since its witness is for the whole matrix."""
    return 0 if report["options"]["update"] else report.get("kept", 0)


def _proved_rank(report: Report, matched: Matched) -> int | None:
    """The size of the witness, or None if it is false."""
    argument = report["rank_bound_by"]
    if argument is None:
        return 0
    cells = np.array(report["fooling_set" if argument == "fooling_set" else "independent_cells"])
    shape = matched.describe()["rows"], matched.v.rows
    is_sound = cells.dtype.kind == "i" and cells.shape[1:] == (2,) and ((cells >= 0) & (cells < shape)).all()
    if not is_sound or report["product"] not in HOLDS_FOR[argument]:
        return None
    rows = as_sparse(matched.take_rows(cells[:, 0]))
    square = rows.take_columns(cells[:, 1])
    if not _avoids(as_sparse(matched.v).transposed().take_rows(slice(_counted_kept(report))), rows, cells):
        return None
    holds = _is_fooling(square) if argument == "fooling_set" else _is_invertible(square, MODULI[argument])
    return len(cells) if holds else None


def cover_problems(report: Report, missed_ones: float, matched: Matched) -> list[str]:
    """List the claims of a cover's report that do not hold. The input must have been read once already."""
    ones = matched.reading.counts.ones
    with blaming(f"{matched.name}/report.json", "report"):
        spare = ones - math.ceil(Fraction(str(report["coverage"] or 0)) * ones)
        size = _proved_rank(report, matched)
        # A fooling set beside another witness is a claim too.
        if report["rank_bound_by"] != "fooling_set" and report["fooling_set"]:
            size = size if _proved_rank(report | {"rank_bound_by": "fooling_set"}, matched) else None
        bound = report["rank_lower_bound"]
        checks = [
            (missed_ones <= spare, f"{missed_ones} ones are missed, and the coverage allows {spare}."),
            (size is not None, "The witness of rank_lower_bound does not hold for this input."),
            (
                size is None or bound <= max(_counted_kept(report) + max(size - spare, 0), int(spare < ones)),
                f"The witness does not prove a rank of {bound}.",
            ),
            (
                not report["rank_optimal"] or report["rank"] <= bound,
                "rank_optimal is true, and rank is above its bound.",
            ),
        ]
    return [problem for holds, problem in checks if not holds]
