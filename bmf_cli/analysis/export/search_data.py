"""What the page's script needs: the rows and columns to search, and the findings to sort and filter."""

import itertools
from typing import NamedTuple

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.predictions.review import KINDS, Review
from bmf_cli.analysis.reconstruct import wrong_cells
from bmf_cli.core.attributes import EMPTY, Attributes
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import printable
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.sparse import SparseMatrix

# About so many bytes, so that the whole page passes as a mail attachment.
ROW_BYTES, COLUMN_BYTES = 10e6, 2e6
NAME_BYTES = 12  # beside the name itself, for its quotes, commas and brackets
NUMBER_BYTES = 6
MOST_FINDINGS = 5000  # of each kind


class ScriptData(NamedTuple):
    """Data for the script, and sentences on what it leaves out."""

    data: Report
    left_out: list[str]


def _fitting(names: list[str], numbers: Array, room: float) -> int:
    """How many of the first names fit, each with so many numbers."""
    lengths = np.array([len(name.encode("unicode_escape")) for name in names])
    return int(np.searchsorted(np.cumsum(lengths + NAME_BYTES + NUMBER_BYTES * numbers), room, "right"))


def _lists(matrix: SparseMatrix, rows: int) -> list[list[int]]:
    items, starts = matrix.items[: matrix.starts[rows]].tolist(), matrix.starts[: rows + 1].tolist()
    return [items[first:end] for first, end in itertools.pairwise(starts)]


def _exceptions(result: Factorization, matched: Matched, columns: int) -> tuple[SparseMatrix, SparseMatrix]:
    """The missed ones and the cells that are covered wrongly, in the first columns, for the first rows that may fit."""
    missed: list[SparseMatrix] = []
    covered: list[SparseMatrix] = []
    count = 0
    for span, (rows, items, values, estimates) in wrong_cells(result, matched):
        if count * NUMBER_BYTES <= ROW_BYTES:
            for parts, is_kind in ((missed, values > estimates), (covered, values < estimates)):
                is_kept = is_kind & (items < columns)
                parts.append(
                    SparseMatrix.from_pairs(rows[is_kept], items[is_kept], (span.stop - span.start, columns + 1))
                )
                count += int(is_kept.sum())
    return SparseMatrix.stack(missed), SparseMatrix.stack(covered)


def searchable(result: Factorization, matched: Matched) -> ScriptData:
    """The factors and the exceptions of as many rows and columns as fit. Lists hold places, from 0."""
    u, v = as_sparse(result.u.matrix), as_sparse(matched.v)
    labels, names = result.u.labels or numbered(u.rows), matched.names or numbered(v.rows)
    columns = _fitting(names, v.lengths(), COLUMN_BYTES)
    missed, covered = _exceptions(result, matched, columns)
    rows = _fitting(labels[: missed.rows], u.lengths()[: missed.rows] + missed.lengths() + covered.lengths(), ROW_BYTES)
    data = {
        "rows": list(map(printable, labels[:rows])),
        "columns": list(map(printable, names[:columns])),
        "rowFactors": _lists(u, rows),
        "columnFactors": _lists(v, columns),
        "missed": _lists(missed, rows),
        "covered": _lists(covered, rows),
    }
    sides = ("rows", rows, u.rows), ("columns", columns, v.rows)
    left_out = [
        f"The search and the full lists of factors have only the first {kept:,} of the {total:,} {noun}."
        for noun, kept, total in sides
        if kept < total
    ]
    return ScriptData(data, left_out)


def findings_of(review: Review, attributes: Attributes | None, are_chosen: bool) -> ScriptData:
    """The first findings of each kind, with the attributes of their rows.

    The page is passed on. So unless the user has chosen the fields, it has only those of text that put rows in groups,
    and no name, phone number or salary.
    """
    findings = [finding for kind in KINDS for finding in review.findings(kind, MOST_FINDINGS)]
    places = {label: place for place, label in enumerate(review.labels)}
    rows = np.array([places[finding.row] for finding in findings], np.int64)
    fields = []
    for field in attributes.fields if attributes else ():
        if are_chosen or field.is_categorical:
            used, codes = np.unique(field.codes[rows], return_inverse=True)
            values = ["" if code == EMPTY else printable(field.values[code]) for code in used.tolist()]
            fields.append({"name": printable(field.name), "values": values, "codes": codes.tolist()})
    lines = [[printable(each) if isinstance(each, str) else each for each in finding] for finding in findings]
    left_out = [
        f"Of the {count:,} {kind} findings, only the first {MOST_FINDINGS:,} are here. bmf review lists all."
        for kind, count in review.counts.items()
        if count > MOST_FINDINGS
    ]
    return ScriptData({"findings": lines, "fields": fields}, left_out)
