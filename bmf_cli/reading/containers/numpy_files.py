"""NPY and NPZ files, dense or in scipy's sparse layouts, read with numpy alone and a block at a time."""

import functools
import math
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Doubt, Remedy, listing, quote, require
from bmf_cli.core.machine import usable_memory
from bmf_cli.reading.base.cells import Numbers
from bmf_cli.reading.base.sources import Source, blaming
from bmf_cli.reading.base.table import Load, Plan, Span, Table, name_of_source, split_range
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.containers.sparse import (
    EntryTable,
    SparseTable,
    Triples,
    check_indices,
    check_numbers,
    check_shape,
    check_sparse_shape,
    load_spans,
    summed,
)
from bmf_cli.reading.options import ReadOptions

DEFLATE_RATIO = 1040  # no stream in a zip file expands by more
STRIPE_BYTES = 64 << 20  # of an array that is stored column by column


def choose_key(name: str, offered: dict[str, str], key: str | None, kind: str) -> str:
    """`offered` describes each array or sheet."""
    require(offered, f"{name} holds no {kind}. Save the matrix again.")
    if key is None and len(offered) == 1:
        return next(iter(offered))
    if key is None or key not in offered:
        problem = f"holds {len(offered)} {kind}s" if key is None else f"has no {kind} {quote(key)}"
        choices = listing([f"{quote(choice)}{about}" for choice, about in offered.items()])
        remedies = (Remedy({"key": choice}, f"the {kind} {quote(choice, 20)}") for choice in offered)
        raise Doubt(f"{name} {problem}. Choose one with --key: {choices}.", *remedies)
    return key


@dataclass
class OpenArray:
    name: str
    stream: IO[bytes]
    shape: tuple[int, ...]
    by_columns: bool
    dtype: np.dtype[Any]

    def take(self, count: int) -> Array:
        with blaming(self.name, "array"):
            data = self.stream.read(count * self.dtype.itemsize)
            if len(data) < count * self.dtype.itemsize:
                raise EOFError("it ends early")
        return np.frombuffer(data, self.dtype)

    def whole(self) -> Array:
        count = math.prod(self.shape)
        message = f"{self.name} declares an array of {count:,} values, too many for memory. Save it in CSR form."
        require(count * self.dtype.itemsize < usable_memory() / 4, message)
        return self.take(count).reshape(self.shape, order="F" if self.by_columns else "C")


@dataclass(frozen=True)
class StoredArray:
    """An NPY file, or one member of an NPZ file."""

    source: Source
    member: str | None = None

    @contextmanager
    def open(self, numbers: bool = True) -> Iterator[OpenArray]:
        name = self.source.name
        with ExitStack() as stack:
            stream, room = stack.enter_context(self.source.open())[0], self.source.size
            with blaming(name, "NPZ file" if self.member else "NPY file"):
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    room = min(archive.getinfo(f"{self.member}.npy").file_size, room * DEFLATE_RATIO)
                    stream = stack.enter_context(archive.open(f"{self.member}.npy"))
                is_first = np.lib.format.read_magic(stream) == (1, 0)
                read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
                with warnings.catch_warnings(action="ignore"):  # about files from Python 2
                    array = OpenArray(name, stream, *read(stream))
            if numbers:
                check_numbers(name, array.dtype)
            require(
                array.dtype.hasobject
                or min(array.shape, default=0) >= 0
                and math.prod(array.shape) * array.dtype.itemsize <= room - stream.tell(),
                f"{name} is truncated: it declares an array of shape {array.shape} and holds less. Copy it again.",
            )
            yield array

    def whole(self, numbers: bool = True) -> Array:
        with self.open(numbers) as array:
            if array.dtype.hasobject or not array.dtype.itemsize:
                check_numbers(array.name, array.dtype)
            return array.whole()

    def indices(self) -> Array:
        values = self.whole()
        require(values.dtype.kind in "iu", f"{self.source.name} has indices that are not whole. Save it again.")
        return values.astype(np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrayTable(Table):
    """An array in memory."""

    array: Array

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        for rows in bits.row_spans(*self.array.shape):
            part = self.array[rows]
            if np.ma.isMaskedArray(part):
                part = np.ma.filled(part.astype(np.float64), np.nan)
            yield _numbers_load(np.asarray(part), len(self.array))


def _numbers_load(numbers: Array, total_rows: int) -> Load:
    return functools.partial(Numbers, numbers, length=len(numbers), share=len(numbers) / total_rows)


@dataclass(frozen=True, kw_only=True, eq=False)
class DenseTable(Table):
    stored_array: StoredArray
    rows: int

    def spans(self, count: int) -> list[Span]:
        return [None] if self.stored_array.member else split_range(self.rows, count)

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        start, stop = span or (0, self.rows)
        with self.stored_array.open() as array:
            if array.by_columns:
                yield from self._loads_by_columns(array, start, stop)
                return
            if start:
                array.stream.seek(start * self.width * array.dtype.itemsize, 1)
            for rows in bits.row_spans(stop - start, self.width * array.dtype.itemsize):
                yield _numbers_load(
                    array.take((rows.stop - rows.start) * self.width).reshape(-1, self.width), self.rows
                )

    def _loads_by_columns(self, array: OpenArray, start: int, stop: int) -> Iterator[Load]:
        """pandas' to_numpy() gives such arrays. A member of a zip file cannot seek, so it is copied first."""
        with tempfile.TemporaryFile() if self.stored_array.member else nullcontext() as copy:
            if copy is not None:
                for piece in bits.spans(self.rows * self.width, bits.BLOCK_CELLS):
                    copy.write(array.take(piece.stop - piece.start).tobytes())
                copy.seek(0)
                array.stream = copy
            yield from self._stripes(array, start, stop)

    def _stripes(self, array: OpenArray, start: int, stop: int) -> Iterator[Load]:
        origin, size = array.stream.tell(), array.dtype.itemsize
        for stripe in bits.spans(stop - start, STRIPE_BYTES // (self.width * size)):
            columns = np.empty((self.width, stripe.stop - stripe.start), array.dtype)
            for column, cells in enumerate(columns):
                array.stream.seek(origin + (column * self.rows + start + stripe.start) * size)
                cells[:] = array.take(len(cells))
            for rows in bits.row_spans(*columns.T.shape):
                yield _numbers_load(np.ascontiguousarray(columns.T[rows]), self.rows)


def _entry_counts(name: str, pointers: Array, lines: int, entries: int) -> Array:
    """Checks scipy's indptr, and returns how many entries each line has."""
    counts = np.diff(pointers.reshape(-1))
    require(
        len(counts) == lines and pointers.flat[0] == 0 and pointers.flat[-1] == entries and (counts >= 0).all(),
        f"{name} has an indptr array that does not fit its shape and entries. Save the matrix again.",
    )
    return counts


@dataclass(frozen=True, kw_only=True, eq=False)
class CompressedRowTable(EntryTable):
    """scipy's CSR layout, whose entries come in row order and so need not be held."""

    source: Source

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        pointers, (height, width) = StoredArray(self.source, "indptr").indices(), self.shape
        with StoredArray(self.source, "indices").open() as indices, StoredArray(self.source, "data").open() as data:
            is_sound = indices.dtype.kind in "iu" and indices.shape == data.shape
            require(is_sound, f"{self.name} has indices that do not fit its values. Save the matrix again.")
            counts = _entry_counts(self.name, pointers, height, math.prod(indices.shape))
            for rows in load_spans(self, counts, self.is_one_hot):
                count = int(counts[rows].sum())
                columns, numbers = indices.take(count).astype(np.int64), data.take(count)
                entries = Triples(np.repeat(np.arange(rows.start, rows.stop), counts[rows]), columns, numbers)
                check_indices(self.name, entries, self.shape)
                yield from self.entry_loads(summed(entries, width), rows)


def _stored_entries(source: Source, layout: str, shape: tuple[int, int], members: list[str]) -> Triples:
    def indices(member: str) -> Array:
        return StoredArray(source, member).indices().reshape(-1)

    data = StoredArray(source, "data").whole()
    if layout == "coo":
        both = indices("coords") if "coords" in members else np.append(indices("row"), indices("col"))
        return Triples(both[: len(both) // 2], both[len(both) // 2 :], data.reshape(-1))
    require(data.ndim == {"csc": 1, "dia": 2, "bsr": 3}[layout], f"{source.name} has odd data. Save it again.")
    if layout == "dia":
        require(len(offsets := indices("offsets")) == len(data), f"{source.name} has odd offsets. Save it again.")
        diagonals, columns = np.nonzero(data[:, : shape[1]])
        entries = Triples(columns - offsets[diagonals], columns, data[diagonals, columns])
        return entries.take((entries.rows >= 0) & (entries.rows < shape[0]))
    inner = indices("indices")
    require(len(inner) == len(data), f"{source.name} has indices that do not fit its values. Save it again.")
    lines = shape[1] if layout == "csc" else shape[0] // max(data.shape[1], 1)
    outer = np.repeat(np.arange(lines), _entry_counts(source.name, indices("indptr"), lines, len(inner)))
    if layout == "csc":
        return Triples(inner, outer, data)
    tiles, rows, columns = np.nonzero(data)
    return Triples(
        outer[tiles] * data.shape[1] + rows, inner[tiles] * data.shape[2] + columns, data[tiles, rows, columns]
    )


def _is_array(member: str) -> bool:
    return member.endswith(".npy") and not member.startswith("__MACOSX/")


def npz_members(source: Source) -> list[str]:
    with source.open() as (stream, _), blaming(source.name, "NPZ file"), zipfile.ZipFile(stream) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist() if _is_array(name)]


def _dense_table(stored: StoredArray, options: ReadOptions, **facts: str) -> DenseTable:
    with stored.open() as array:
        rows, width = check_shape(array.name, array.shape)
    vocabulary = Vocabulary(options)
    return DenseTable(
        source=stored.source, width=width, vocabulary=vocabulary, facts=facts, stored_array=stored, rows=rows
    )


def open_array(array: Array, options: ReadOptions) -> Table:
    name = name_of_source(None)
    check_numbers(name, array.dtype)
    return ArrayTable(source=None, width=check_shape(name, array.shape)[1], vocabulary=Vocabulary(options), array=array)


def open_npy(source: Source, options: ReadOptions) -> Table:
    return _dense_table(StoredArray(source), options)


def open_npz(source: Source, options: ReadOptions) -> Table:
    members = npz_members(source)
    if not {"format", "shape", "data"} <= {*members}:
        offered = {}
        for member in members:
            with StoredArray(source, member).open(numbers=False) as array:
                offered[member] = f" {array.shape}"
        key = choose_key(source.name, offered, options.key, "array")
        return _dense_table(StoredArray(source, key), options, key=key)
    require(options.key is None, f"{source.name} holds one sparse matrix. Leave out --key.")
    named = StoredArray(source, "format").whole(numbers=False).reshape(-1).tolist()
    layout = next((name for name in ("csr", "csc", "coo", "dia", "bsr") if named in ([name], [name.encode()])), "")
    require(layout, f"{source.name} has a sparse layout that bmf does not know. Save it in CSR form.")
    shape = check_sparse_shape(source.name, tuple(StoredArray(source, "shape").indices().reshape(-1).tolist()))
    if layout == "csr":
        return CompressedRowTable.of(source, options, shape, facts={"layout": layout})
    fetch = functools.partial(_stored_entries, source, layout, shape, members)
    return SparseTable.of(source, options, shape, facts={"layout": layout}, fetch=fetch)
