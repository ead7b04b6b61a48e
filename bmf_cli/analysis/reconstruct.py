"""`bmf reconstruct`: the product, the input with its missing cells filled, or the cells on which the two disagree."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.show import is_cover
from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization, numbered
from bmf_cli.core.matrix import Matrix, as_sparse, smaller, used_columns
from bmf_cli.core.objective import BOOLEAN, Objective
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.reading.escapes import escape_all
from bmf_cli.storage.save import label_heading
from bmf_cli.storage.tables import OutputTable, Rows

HIGHEST_CELL = 255  # of a table that is written
ERROR_ROWS = 1 << 11  # of a sparse block that are compared at once


def _values(counts: Array, objective: Objective) -> Array:
    """The cells of UV that so many factors cover."""
    values = np.array([objective.value(count) for count in range(int(counts.max(initial=0)) + 1)])
    require(values.max() <= HIGHEST_CELL, f"Over {HIGHEST_CELL} factors cover one cell. Multiply U and V yourself.")
    return values.astype(np.uint8).take(counts)


def multiply(u: Matrix, v: Matrix, objective: Objective) -> Array:
    """A block of UV, from the factors that its rows use. These small sums are exact as float32."""
    used = used_columns(u)
    counts = np.zeros((u.rows, v.columns), np.float32)
    for span in bits.row_spans(len(used), max(u.rows, v.columns)):
        part = v.take_rows(used[span])
        columns = used_columns(part) if isinstance(part, SparseMatrix) else slice(None)
        counts[:, columns] += u.take_columns(used[span]).cells().astype(np.float32) @ part.cells()[:, columns]
    return _values(counts.astype(np.int16), objective)


def _table(result: Factorization, names: list[str] | None, columns: int, blocks: Iterator[Rows]) -> OutputTable:
    """Laid out like the input: with a header if it had one, and labels if it had them."""
    heading = None if result.u.labels is None else label_heading(result.report)
    return OutputTable((result.u.matrix.rows, columns), lambda: blocks, names, heading)


def product_table(result: Factorization) -> OutputTable:
    v = smaller(result.v_transposed.matrix.transposed())
    blocks = result.u.split(bits.BLOCK_CELLS // v.columns)
    rows = ((multiply(block.matrix, v, result.objective), block.labels) for block in blocks)
    return _table(result, result.v_transposed.labels, v.columns, rows)


def _beside(result: Factorization, matched: Matched, sparse_rows: int) -> Iterator[tuple[slice, Matrix, Matrix]]:
    """Yield a slice of rows, their cells and their rows of U. Sparse rows come `sparse_rows` at a time."""
    first = 0
    for block, u in matched.beside(result.u, matched.name):
        for span in bits.spans(u.rows, sparse_rows if isinstance(block.matrix, SparseMatrix) else u.rows):
            yield slice(first + span.start, first + span.stop), block.matrix.take_rows(span), u.take_rows(span)
        first += u.rows


def filled_table(result: Factorization, matched: Matched) -> OutputTable:
    """The input with the likelier value in each missing cell.

    A cover, and a product that is not Boolean, fill in the product instead, with 1 where several factors cover a cell.
    """
    v = smaller(matched.v.transposed())
    labels = result.u.labels

    predictor = None
    if result.objective.kind == BOOLEAN and not is_cover(result):
        from bmf_cli.analysis.predictions.predictor import Predictor

        predictor = Predictor(result, matched)

    def filled(matrix: Matrix, u: Matrix) -> Array:
        if predictor:
            return predictor.filled(matrix)
        return np.where(matrix.known_cells(), matrix.cells(), np.minimum(multiply(u, v, result.objective), 1))

    def rows() -> Iterator[Rows]:
        for span, matrix, u in _beside(result, matched, bits.BLOCK_CELLS // v.columns):
            yield filled(matrix, u), labels[span] if labels else None

    return _table(result, matched.names, v.columns, rows())


def _packed_errors(matrix: Matrix, u: Matrix, v: Matrix, objective: Objective) -> tuple[Array, ...]:
    """The row, column, value and estimate of each wrong cell."""
    cells = matrix.cells()
    product = multiply(u, v, objective)
    wrong = np.nonzero((cells != product) & (matrix.known_cells() > 0))
    return *wrong, cells[wrong], product[wrong]


def _sparse_errors(matrix: SparseMatrix, u: SparseMatrix, v: SparseMatrix, objective: Objective) -> tuple[Array, ...]:
    """The same as `_packed_errors`, looking only at the cells that are stored or covered."""
    covering = v.take_rows(u.items)
    covered = u.entry_rows().astype(np.int64)[covering.entry_rows()] * v.columns + covering.items
    entries = matrix.cell_numbers()
    keys, counts = np.unique(np.append(covered, entries), return_counts=True)
    places = np.searchsorted(keys, entries)
    counts[places] -= 1
    cells = np.zeros(len(keys), np.uint8)
    cells[places] = 1
    product = _values(counts, objective)
    is_wrong = cells != product
    is_wrong[places[matrix.missing_flags()]] = False
    return *np.divmod(keys[is_wrong], v.columns), cells[is_wrong], product[is_wrong]


def wrong_cells(result: Factorization, matched: Matched) -> Iterator[tuple[slice, tuple[Array, ...]]]:
    """Yield slices of rows, each with the row within it, the column, the value and the estimate of its wrong cells."""
    v = matched.v.transposed()
    sparse_v = as_sparse(v)
    for span, matrix, u in _beside(result, matched, ERROR_ROWS):
        if isinstance(matrix, SparseMatrix):
            yield span, _sparse_errors(matrix, as_sparse(u), sparse_v, result.objective)
        else:
            yield span, _packed_errors(matrix, u, v, result.objective)


def write_errors(stream: IO[bytes], result: Factorization, matched: Matched) -> None:
    """Rows and columns go by name, or by number from 1."""
    names = escape_all(matched.names or numbered(matched.v.rows))
    stream.write(b"row,column,value,estimate\n")
    for span, errors in wrong_cells(result, matched):
        labels = escape_all(
            result.u.labels[span] if result.u.labels else numbered(span.stop - span.start, span.start + 1)
        )
        cells = zip(*(part.tolist() for part in errors), strict=True)
        stream.write("".join(f"{labels[i]},{names[j]},{cell},{estimate}\n" for i, j, cell, estimate in cells).encode())
