"""The input of a run: one or more readers as the rows of one matrix."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block, join_blocks
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import InputError, Mismatch, listing, quote, require
from bmf_cli.core.matrix import Matrix, spread_columns
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.spool import Spool
from bmf_cli.core.threads import Pool
from bmf_cli.reading.containers.files import Source, changed_message
from bmf_cli.reading.inputs import Input, arranged
from bmf_cli.reading.judging.doubts import check_gaps
from bmf_cli.reading.judging.fields import names_in, split_names
from bmf_cli.reading.judging.reader import Categories, Reader, dropped_note, no_columns_message
from bmf_cli.reading.table import Span, Table, check_width

PART_BYTES = 8 << 20  # the least that is worth a task
USUAL_PARTS = 16
LARGEST_PART = 1 << 30
ABSENT = -1


@dataclass(frozen=True)
class Census:
    """What was in the rows that have been read."""

    rows: int = 0
    ones: int = 0
    missing: int = 0
    notes: frozenset[str] = frozenset()

    @staticmethod
    def of(block: Block) -> "Census":
        return Census(block.matrix.rows, block.matrix.count_ones(), block.matrix.count_missing(), block.notes)

    def __add__(self, other: "Census") -> "Census":
        counts = self.rows + other.rows, self.ones + other.ones, self.missing + other.missing
        return Census(*counts, self.notes | other.notes)


@dataclass(frozen=True)
class Part:
    """Rows that can be read apart from the others, by a worker too."""

    reader: Reader
    span: Span
    order: Array | None  # the reader's column for each column of the matrix, or ABSENT
    weight: float  # the reader's share of the input
    fraction: float = 1.0  # this part's share of the reader
    spool: Spool | None = None  # the blocks of a pipe

    def blocks(self, pool: Pool) -> Iterator[Block]:
        for block in self.reader.blocks(self.span, pool) if self.spool is None else self.spool:
            matrix = block.matrix if self.order is None else reordered(block.matrix, self.order)
            share = block.share if self.spool is None else matrix.rows / self.spool.rows
            yield Block(matrix, block.labels, block.notes, share * self.weight)


def reordered(matrix: Matrix, order: Array) -> Matrix:
    if isinstance(matrix, SparseMatrix):
        present = np.flatnonzero(order != ABSENT)
        return spread_columns(matrix.take_columns(order[present]), present, len(order))
    taken, absent = matrix.take_columns(np.maximum(order, 0)), bits.pack((order == ABSENT)[None])
    return BitMatrix(taken.ones & ~absent, len(order), None if taken.known is None else taken.known | absent)


def _occurrences(names: list[str]) -> list[tuple[str, int]]:
    counters: dict[str, Iterator[int]] = defaultdict(itertools.count)
    return [(name, next(counters[name])) for name in names]


def check_count(name: str, found: int, other: str, wanted: int, lines: str) -> None:
    if found != wanted:
        raise Mismatch(f"{name} has {found:,} {lines}, and {other} has {wanted:,}. Give both the same {lines}.")


def match_names(name: str, found: list[str], wanted: list[str], other: str, lenient: bool = False) -> Array | None:
    """Where each wanted name is found, or None if they agree as they stand. `other` says who wants them."""
    if found == wanted:
        return None
    places = {key: place for place, key in enumerate(_occurrences(found))}
    keys = _occurrences(wanted)
    lacking, surplus = ([key[0] for key in keys if key not in places], sorted(key[0] for key in places.keys() - keys))
    if not lenient and (lacking or surplus):
        faults = [
            f"{verb} {listing(list(map(quote, names)), 10)}"
            for verb, names in (("lacks", lacking), ("adds", surplus))
            if names
        ]
        raise Mismatch(
            f"{name} has other names than {other}: it {' and '.join(faults)}. Rename them, or use --drop-columns."
        )
    require(len(set(found)) == len(found), f"{name} repeats a name and differs in order from {other}. Reorder it.")
    return np.array([places.get(key, ABSENT) for key in keys])


@contextmanager
def _noting_attempt(given: Input, options: ReadOptions) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.attempt = None if isinstance(error, Mismatch) else (given, options)
        raise


class Dataset:
    """The readers of all the files, their common columns, and a census of the rows when they were last read."""

    def __init__(
        self, given: Any, options: ReadOptions, pool: Pool, categories: Categories | None = None, is_trial: bool = False
    ) -> None:
        """`given` is a path, a list of paths or a matrix. `categories` are those of an earlier --one-hot run.

        A trial reads only the start of a large input.
        """
        self.input = Input.of(given)
        self.paths = self.input.paths
        self.options = options
        self.census = Census()
        with self.reading():
            self._open(arranged(self.input, options, pool, is_trial), pool, categories or {})

    def reading(self) -> AbstractContextManager[None]:
        """A refusal in here can be answered with other readings of the input."""
        return _noting_attempt(self.input, self.options)

    def _open(self, tables: list[Table], pool: Pool, categories: Categories) -> None:
        first = tables[0]
        self.lists_ones = first.lists_ones
        is_lenient = self.lists_ones and (len(tables) > 1 or first.was_cut)  # an item may occur elsewhere
        self.readers = [Reader(table, self.options, is_lenient) for table in tables]
        self.first = self.readers[0]
        self.name = first.name if len(tables) == 1 else f"{first.name} and the files after it"
        self.categories = self._find_categories(pool, categories) if self.options.one_hot else {}
        self.size = sum(map(_size_of, self.readers))
        self.has_labels = first.label_name is not None
        self.label_name = first.label_name or ""
        names = self.first.column_names()
        if self.lists_ones and len(tables) > 1:
            names = list(dict.fromkeys(name for reader in self.readers for name in reader.column_names() or ()))
        self.use_columns(names, self.first.columns, first.name)
        self._spools = [
            Spool(reader.blocks(None, pool)) if reader.table.source and not reader.table.source.rereadable else None
            for reader in self.readers
        ]

    @property
    def was_cut(self) -> bool:
        """Whether a trial has left something unread."""
        return any(reader.table.was_cut for reader in self.readers)

    def _find_categories(self, pool: Pool, known: Categories) -> Categories:
        spellings: dict[str, set[str]] = {}
        for reader in self.readers:
            for name, words in reader.survey(pool).items():
                spellings.setdefault(name, set()).update(words)
        categories = self.first.categories_in(spellings, known)
        for reader in self.readers:
            reader.use_categories(categories)
        return categories

    def use_columns(self, names: list[str] | None, count: int, other: str) -> None:
        """Lay every file's columns out as `other` has them: by name if both have names."""
        self.names = names
        self.columns = count if names is None else len(names)
        self._orders: list[Array | None] = []
        check_width(self.name, self.columns)
        require(self.columns, no_columns_message(self.name))
        for reader in self.readers:
            own = reader.column_names()
            require(
                (reader.table.label_name is not None) == self.has_labels,
                f"Only one of {reader.name} and {self.first.name} has row labels. Use --row-labels or --no-row-labels.",
            )
            require(
                own is None or self.first.column_names() is not None,
                f"{reader.name} has a header and {self.first.name} has none. Give all the files the same header.",
            )
            if own is not None and names is not None:
                self._orders.append(match_names(reader.name, own, names, other, self.lists_ones))
                continue
            check_count(reader.name, reader.columns, other, self.columns, "columns")
            self._orders.append(None)

    @property
    def is_on_disk(self) -> bool:
        """Whether another process can read it."""
        return bool(self.paths) and all(source.rereadable for source in self._sources())

    @property
    def is_sparse(self) -> bool:
        return all(reader.is_sparse for reader in self.readers)

    def _sources(self) -> list[Source]:
        return [source.origin for reader in self.readers for source in reader.table.sources()]

    def parts(self, split: bool = True) -> list[Part]:
        """They depend on the input alone, so that any number of workers gives the same result."""
        wanted = max(min(self.size // PART_BYTES, USUAL_PARTS), math.ceil(self.size / LARGEST_PART), 1)
        parts = []
        for reader, order, spool in zip(self.readers, self._orders, self._spools, strict=True):
            weight = _size_of(reader) / self.size
            spans = reader.spans(max(round(wanted * weight), 1)) if split and spool is None else [None]
            parts += [Part(reader, span, order, weight, 1 / len(spans), spool) for span in spans]
        return parts

    def blocks(self, pool: Pool) -> Iterator[Block]:
        for part in self.parts(split=False):
            yield from part.blocks(pool)

    def read(self, pool: Pool, watch: Watch, for_solving: bool = True) -> Iterator[Block]:
        """All the blocks, counted as they pass and checked at the end."""
        watch.begin("reading")
        self.census = Census()
        with self.reading():
            for block in self.blocks(pool):
                self.census += Census.of(block)
                watch.advance(block.share, block.matrix.rows)
                yield block
            self.check(for_solving)

    def oriented(self, blocks: Iterable[Block]) -> Block:
        """The blocks as one, with its column names, and transposed if that was asked for."""
        whole = join_blocks(blocks, self.names)
        return whole.transposed() if self.options.transpose else whole

    def check_unchanged(self) -> None:
        for source in self._sources():
            require(not source.has_changed(), changed_message(source.name))

    def check(self, for_solving: bool = True) -> None:
        """What can be refused only when all rows have been seen."""
        census = self.census
        self.check_unchanged()
        require(census.rows, f"{self.name} has no rows. Give at least one row of 0s and 1s.")
        known = census.rows * self.columns - census.missing
        require(known or not for_solving, f"{self.name} has only missing cells. Check the file, and --missing.")
        if self.first.table.is_typed_in:
            check_gaps(self.name, self.options, census.ones, known - census.ones, census.missing)
        for given in () if self.options.inherited or self.was_cut else self.options.drop_rows:
            found = {label for label in names_in((given,)) if dropped_note(label) in census.notes}
            for label in set(split_names(given, found)) - found:
                raise InputError(
                    f"{self.name} has no row {quote(label)}. Give --drop-rows labels, or else numbers from 1."
                )

    def describe(self) -> dict[str, Any]:
        """The report's `input` object."""
        census = self.census
        shape: Sequence[int] = census.rows, self.columns
        named: Sequence[bool] = self.has_labels, self.names is not None
        if self.options.transpose:
            shape, named = shape[::-1], named[::-1]
        described: dict[str, Any] = {
            "rows": shape[0],
            "columns": shape[1],
            "ones": census.ones,
            "missing": census.missing,
        }
        described |= {"paths": self.paths, "header": self.first.table.names is not None and not self.lists_ones}
        described |= {"row_labels": self.has_labels, "label_name": self.label_name, **self.first.table.facts}
        described |= {"has_row_labels": named[0], "has_column_names": named[1], "transposed": self.options.transpose}
        return described | {"categories": self.categories, "notes": sorted(census.notes)}


def _size_of(reader: Reader) -> int:
    return max(reader.table.source.size, 1) if reader.table.source else 1
