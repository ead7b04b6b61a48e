"""`bmf reconstruct`: the product, the input with its gaps filled, or the cells on which the two disagree."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Factorization, numbered
from bmf_cli.core.matrix import BitMatrix
from bmf_cli.core.objective import Objective
from bmf_cli.reading.judging.label_escapes import escape_all
from bmf_cli.storage.save import label_heading
from bmf_cli.storage.tables import Rows, Table
from bmf_cli.tools.matching import Matched


def multiply(u: BitMatrix, v_cells: Array, objective: Objective) -> Array:
    """A block of UV. `v_cells` is V as float32, in which these small sums are exact."""
    values = np.array([objective.value(count) for count in range(u.columns + 1)]).astype(np.uint8)
    return values.take((u.cells().astype(np.float32) @ v_cells).astype(np.int16))


def cells_of(v_transposed: BitMatrix) -> Array:
    return v_transposed.cells().T.astype(np.float32)


def _table(result: Factorization, names: list[str] | None, columns: int, blocks: Iterator[Rows]) -> Table:
    """Laid out like the input: with a header if it had one, and labels if it had them."""
    heading = None if result.u.labels is None else label_heading(result.report)
    return Table((result.u.matrix.rows, columns), lambda: blocks, names, heading)


def product_table(result: Factorization) -> Table:
    v = cells_of(result.v_transposed.matrix)
    blocks = result.u.split(bits.BLOCK_CELLS // v.shape[1])
    rows = ((multiply(block.matrix, v, result.objective), block.labels) for block in blocks)
    return _table(result, result.v_transposed.labels, v.shape[1], rows)


def _compared(result: Factorization, matched: Matched) -> Iterator[tuple[slice, Array, Array, Array]]:
    """For each block: which rows it is, its cells, which are known, and its part of the product."""
    v = cells_of(matched.v)
    start = 0
    for block, u in matched.beside(result.u, matched.name):
        span = slice(start, start + u.rows)
        start = span.stop
        yield span, block.matrix.cells(), block.matrix.known_cells(), multiply(u, v, result.objective)


def filled_table(result: Factorization, matched: Matched) -> Table:
    """A gap that several factors cover is filled with 1."""
    labels = result.u.labels
    rows = (
        (np.where(known, cells, np.minimum(product, 1)), labels[span] if labels else None)
        for span, cells, known, product in _compared(result, matched)
    )
    return _table(result, matched.names, matched.v.rows, rows)


def write_errors(stream: IO[bytes], result: Factorization, matched: Matched) -> None:
    """Rows and columns go by name, or by number from 1."""
    names = escape_all(matched.names or numbered(matched.v.rows))
    stream.write(b"row,column,value,estimate\n")
    for span, cells, known, product in _compared(result, matched):
        labels = escape_all(result.u.labels[span] if result.u.labels else numbered(len(cells), span.start + 1))
        wrong = np.nonzero((cells != product) & (known > 0))
        listed = zip(*(part.tolist() for part in (*wrong, cells[wrong], product[wrong])), strict=True)
        stream.write("".join(f"{labels[i]},{names[j]},{cell},{estimate}\n" for i, j, cell, estimate in listed).encode())
