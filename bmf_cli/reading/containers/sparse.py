"""Matrices given by their entries. Stored zeros are zeros, and entries stored twice add up."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import InputError, require
from bmf_cli.core.limits import MAX_FILLED_CELLS, MAX_SPARSE_ROWS
from bmf_cli.core.sparse import entry_spans
from bmf_cli.reading.base.cells import Entries
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import Load, Plan, Span, Table, check_width, name_of_source
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.options import ReadOptions

LOAD_ENTRIES = 1 << 19


class Triples(NamedTuple):
    rows: Array
    columns: Array
    numbers: Array

    def take(self, chosen: Array | slice) -> "Triples":
        return Triples(*(part[chosen] for part in self))


def check_numbers(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled objects, which bmf never loads. Save the array as numbers: A.astype('uint8')."
        )
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {dtype}. Save the array as integers, floats or bools.")


def check_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2:
        raise InputError(f"{name} has the shape {shape}. Give a matrix, with rows and columns.")
    if min(shape) <= 0:
        raise InputError(f"{name} is empty: its shape is {shape}. Give at least one row and one column.")
    check_width(name, shape[1])
    return int(shape[0]), int(shape[1])


def check_sparse_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int]:
    rows, columns = check_shape(name, shape)
    require(
        rows <= MAX_SPARSE_ROWS,
        f"{name} declares {rows:,} rows. The limit for one sparse file is {MAX_SPARSE_ROWS:,}. "
        "Check its shape, or split it into files.",
    )
    return rows, columns


def check_indices(name: str, entries: Triples, shape: tuple[int, int]) -> None:
    if len({len(part) for part in entries}) > 1:
        raise InputError(f"{name} has more indices than values, or fewer. Save the matrix again.")
    outside = (entries.rows < 0) | (entries.rows >= shape[0]) | (entries.columns < 0) | (entries.columns >= shape[1])
    if outside.any():
        row, column, _ = (part[outside.argmax()] for part in entries)
        raise InputError(
            f"{name}, row {row + 1}, column {column + 1}: the index ({row}, {column}) is out of range for a "
            f"{shape[0]} x {shape[1]} matrix. Save the matrix again with the right shape."
        )


def summed(entries: Triples, width: int) -> Triples:
    """In row order, with one entry for each cell."""
    keys = entries.rows.astype(np.int64) * width + entries.columns
    if (keys[1:] > keys[:-1]).all():
        return entries
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    total = np.bool_ if entries.numbers.dtype == np.bool_ else np.float64
    numbers = np.add.reduceat(entries.numbers[order], starts, dtype=total)
    return Triples(entries.rows[order[starts]], entries.columns[order[starts]], numbers)


def load_spans(table: Table, lengths: Array, is_one_hot: bool) -> Iterator[slice]:
    """Runs of rows that make one load, given the entries of each row."""
    if table.is_sparse and not is_one_hot:
        return entry_spans(lengths, LOAD_ENTRIES)
    require(
        len(lengths) * table.width <= MAX_FILLED_CELLS,
        f"{table.name} declares {len(lengths):,} x {table.width:,} cells, and with these options each must be "
        f"held. The limit is then {MAX_FILLED_CELLS:,}. Leave out --one-hot, and let 0 mean 0.",
    )
    return bits.row_spans(len(lengths), table.width)


@dataclass(frozen=True, kw_only=True, eq=False)
class EntryTable(Table):
    """A table whose cells are `Entries`."""

    height: int
    is_one_hot: bool
    labels: list[str] | None = None

    @classmethod
    def of(cls, source: Source | None, options: ReadOptions, shape: tuple[int, ...], **own: Any) -> Self:
        height, width = check_sparse_shape(name_of_source(source), shape)
        return cls(
            source=source,
            width=width,
            vocabulary=Vocabulary(options),
            has_entries=True,
            height=height,
            is_one_hot=options.one_hot,
            **own,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def entry_loads(self, entries: Triples, rows: slice) -> Iterator[Load]:
        """For entries in row order that lie within `rows`."""
        lengths = np.bincount(entries.rows - rows.start, minlength=rows.stop - rows.start)
        for span in load_spans(self, lengths, self.is_one_hot):
            first, end = rows.start + span.start, rows.start + span.stop
            inside = entries.take(slice(*np.searchsorted(entries.rows, [first, end])))
            yield functools.partial(
                Entries,
                (end - first, self.width),
                inside.rows - first,
                inside.columns,
                inside.numbers,
                length=end - first,
                share=(end - first) / self.height,
                labels=self.labels and self.labels[first:end],
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseTable(EntryTable):
    """Holds all entries in memory while it reads."""

    fetch: Callable[[], Triples]  # on a worker too

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        entries = self.fetch()
        check_numbers(self.name, entries.numbers.dtype)
        check_indices(self.name, entries, self.shape)
        return self.entry_loads(summed(entries, self.width), slice(0, self.height))


def triples_of(matrix: Any) -> Triples:
    """The entries of a scipy sparse matrix."""
    listed = matrix.tocoo()
    return Triples(listed.row.astype(np.int64), listed.col.astype(np.int64), listed.data)
