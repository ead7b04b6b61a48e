"""A matrix of numbers as a table. Stored zeros of a sparse one are zeros, and entries that are stored twice add up."""

import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.errors import InputError, require
from bmf_cli.core.limits import MAX_FILLED_CELLS, MAX_SPARSE_ROWS
from bmf_cli.core.sparse import ITEM, SparseMatrix, entry_spans
from bmf_cli.reading.arrays import from_numpy
from bmf_cli.reading.batches import Batch, Dense, Entries
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source, blaming, name_of_source
from bmf_cli.reading.table import Layout, Load, Span, Table, check_width, counting_from
from bmf_cli.reading.values import ZERO, Vocabulary

BATCH_ENTRIES = 1 << 19

Opener = Callable[[], AbstractContextManager[Any]]  # gives a `StoredCsr`, or a dense matrix whose rows can be sliced


class StoredCsr(NamedTuple):
    """scipy's CSR layout. `indices` and `data` may be on disk, and are sliced from their start to their end."""

    indptr: Any
    indices: Any
    data: Any


def check_numbers(name: str, dtype: np.dtype[Any]) -> None:
    advice = "Save the array as numbers: A.astype('uint8')."
    require(not dtype.hasobject, f"{name} holds pickled objects, which bmf never loads. {advice}")
    require(dtype.kind in "biuf", f"{name} holds values of type {dtype}. {advice}")


def check_shape(name: str, shape: tuple[int, ...], is_sparse: bool = False) -> tuple[int, int]:
    require(len(shape) == 2, f"{name} has the shape {shape}. Give a matrix, with rows and columns.")
    require(min(shape) > 0, f"{name} is empty: its shape is {shape}. Give at least one row and one column.")
    check_width(name, shape[1])
    require(
        shape[0] <= MAX_SPARSE_ROWS or not is_sparse,
        f"{name} declares {shape[0]:,} rows. The limit for one sparse file is {MAX_SPARSE_ROWS:,}. "
        "Check its shape, or split it into files.",
    )
    return int(shape[0]), int(shape[1])


def check_filled_cells(name: str, rows: int, columns: int) -> None:
    require(
        rows * columns <= MAX_FILLED_CELLS,
        f"{name} declares {rows:,} x {columns:,} cells, and with these options each must be held. The limit is then "
        f"{MAX_FILLED_CELLS:,}. Leave out --one-hot, and let the cells that it does not list be 0.",
    )


def as_csr(matrix: Any) -> Any:
    """Any scipy sparse matrix, with each cell at most once. It is checked first, since scipy's conversions trust it."""
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    is_summed = matrix.dtype != np.bool_ and not getattr(matrix, "has_canonical_format", False)
    rows = (matrix.astype(np.float64) if is_summed else matrix).tocsr()  # small integers would overflow
    if not rows.has_canonical_format:
        (rows := rows.copy()).sum_duplicates()
    return rows


def entries_of(matrix: Any, **facts: Any) -> Entries:
    rows = as_csr(matrix)
    pattern = SparseMatrix(rows.indptr.astype(np.int64), rows.indices.astype(ITEM), rows.shape[1])
    return Entries(pattern, from_numpy(rows.data), rows=rows.shape[0], **facts)


def _sparse_parts(matrix: StoredCsr, shape: tuple[int, int]) -> Iterator[tuple[slice, Any]]:
    import scipy.sparse

    starts = np.asarray(matrix.indptr[:]).astype(np.int64, casting="same_kind")
    if starts.shape != (shape[0] + 1,) or starts[0] or starts[-1] != len(matrix.data) or (np.diff(starts) < 0).any():
        raise ValueError("its indptr does not fit its shape and entries")
    for rows in entry_spans(np.diff(starts), BATCH_ENTRIES):
        entries = slice(int(starts[rows.start]), int(starts[rows.stop]))
        indices = np.asarray(matrix.indices[entries]).astype(np.int64, casting="same_kind")
        arrays = matrix.data[entries], indices, starts[rows.start : rows.stop + 1] - entries.start
        yield rows, scipy.sparse.csr_array(arrays, (rows.stop - rows.start, shape[1]))


def _dense_parts(matrix: Any, shape: tuple[int, int], span: Span) -> Iterator[tuple[slice, Any]]:
    start, stop = span or (0, shape[0])
    for rows in bits.row_spans(stop - start, shape[1]):
        part = matrix[start + rows.start : start + rows.stop]
        part = np.ma.filled(part.astype(np.float64), np.nan) if np.ma.isMaskedArray(part) else np.asarray(part)
        yield slice(start + rows.start, start + rows.stop), part


def _batch(name: str, part: Any, **facts: Any) -> Batch:
    check_numbers(name, part.dtype)
    with blaming(name, "matrix"):
        return Dense(part, rows=len(part), **facts) if isinstance(part, np.ndarray) else entries_of(part, **facts)


def _read(
    name: str, opener: Opener, shape: tuple[int, int], labels: list[str] | None, span: Span, _: Layout
) -> Iterator[Load]:
    with blaming(name, "matrix"), opener() as matrix:
        for rows, part in (
            _sparse_parts(matrix, shape) if hasattr(matrix, "indptr") else _dense_parts(matrix, shape, span)
        ):
            facts = {"place": counting_from(rows.start + 1), "share": (rows.stop - rows.start) / shape[0]}
            yield functools.partial(_batch, name, part, labels=labels and labels[rows], **facts)


def matrix_table(
    source: Source | None,
    options: ReadOptions,
    opener: Opener,
    shape: tuple[int, ...],
    is_sparse: bool,
    sides: tuple[Any, Any] | None = None,
    **facts: str,
) -> Table:
    """`sides` are the names of the rows and of the columns."""
    name, vocabulary = name_of_source(source), Vocabulary(options)
    size = check_shape(name, shape, is_sparse)
    labels, names = (list(map(str, side)) for side in sides) if sides else (None, None)
    counts = tuple(map(len, sides)) if sides else size
    require(counts == size, f"{name} has {counts} names for a matrix of the shape {size}. Save or copy it again.")
    if is_sparse and (options.one_hot or (vocabulary.state("0") != ZERO and not options.filled)):
        check_filled_cells(name, *size)
    return Table(
        source=source,
        width=size[1],
        read=functools.partial(_read, name, opener, size, labels),
        vocabulary=vocabulary,
        names=names,
        facts=facts,
        absent="0" if is_sparse else None,
        label_name="" if labels else None,
    )


def open_matrix(matrix: Any, options: ReadOptions, sides: tuple[Any, Any] | None = None, **facts: str) -> Table:
    """A scipy sparse matrix, or anything that numpy makes an array of."""
    if is_sparse := hasattr(matrix, "tocsr"):
        check_shape("the input", matrix.shape, is_sparse)
        held = as_csr(matrix.copy() if hasattr(matrix, "check_format") else matrix)
    else:
        try:
            held = np.asanyarray(matrix)
            held = held.astype(np.float64) if held.dtype.hasobject and held.ndim == 2 else held
        except (ValueError, TypeError):
            raise InputError("The input is not a matrix of numbers. Give rows of equal length.") from None
        advice = "Give an array, a sparse matrix, a table or a path."
        require(not held.dtype.hasobject, f"The input is a {type(matrix).__name__}. {advice}")
    return matrix_table(None, options, functools.partial(nullcontext, held), held.shape, is_sparse, sides, **facts)
