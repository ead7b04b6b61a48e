"""From a wide table to blocks of packed rows: choosing rows, encoding categories, and refusing what is not 0 or 1."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import Ambiguity, Suggestion, WrongLayout, listing, quote
from bmf_cli.core.limits import MAX_CATEGORIES
from bmf_cli.core.matrix import Matrix
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.reading.arrays import encoded, from_numpy
from bmf_cli.reading.batches import Batch, Entries
from bmf_cli.reading.fields import names_in
from bmf_cli.reading.headers import COLUMNS_COMPARED
from bmf_cli.reading.layouts.codes import check_codes
from bmf_cli.reading.layouts.totals import FIELDS_SUMMED, TotalRows
from bmf_cli.reading.layouts.wide_checks import longer_header
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.spellings import Spellings, check_case
from bmf_cli.reading.table import Layout, Load, Outcome, Span, Table, with_labels
from bmf_cli.reading.values import BAD, MISSING, ONE, USUAL, ZERO, natural_key

Categories = dict[str, list[str]]

SHOWN = 6  # columns and values that a refusal names
HEADER_ROWS = 3  # that a header may have beyond its first line


def dropped_note(label: str) -> str:
    return f"the row {quote(label, 200)} was left out"


def _in_slices(table: Table, span: Span, layout: Layout) -> Iterator[Load]:
    """Sparse batches that are about to be filled in, cut to the size of dense ones."""
    for batch in (load() for load in table.read(span, layout)):
        assert isinstance(batch, Entries)
        yield from (functools.partial(batch.take_rows, rows) for rows in bits.row_spans(batch.rows, table.width))


@dataclass(frozen=True)
class Reader:
    """The records of one wide table as rows of the matrix. It can be sent to a worker."""

    table: Table
    layout: Layout
    options: ReadOptions
    kept: Array  # the fields that make columns
    categories: dict[int, list[str]] = field(default_factory=dict)  # of the fields that --one-hot makes several

    @property
    def columns(self) -> int:
        return len(self.kept) + sum(len(values) - 1 for values in self.categories.values())

    @property
    def is_sparse(self) -> bool:
        """Whether its blocks are sparse, as they are if the cells that the table does not list are zeros."""
        absent, vocabulary = self.table.absent, self.table.vocabulary
        zeros = (ZERO, MISSING) if self.options.missing_as == "0" else (ZERO,)
        return (
            absent is not None and not self.options.one_hot and (vocabulary.filled or vocabulary.state(absent) in zeros)
        )

    @property
    def _counts_rows(self) -> bool:
        """Rows without labels are dropped by their numbers, so they must be read in turn from the first."""
        return bool(self.options.drop_rows) and self.layout.label_name is None

    def spans(self, count: int) -> list[Span]:
        split, source = self.table.split, self.table.source
        is_copy = source and source.origin is not source  # each span would make it anew
        return [None] if split is None or count == 1 or is_copy or self._counts_rows else split(count)

    def column_names(self) -> list[str] | None:
        names = self.table.names
        if not self.categories:
            return names and (names if len(self.kept) == len(names) else [names[place] for place in self.kept])
        suffixes = {place: [f"={value}" for value in values] for place, values in self.categories.items()}
        return [self.table.name_of(place) + suffix for place in self.kept for suffix in suffixes.get(place, [""])]

    def _each(self, span: Span, pool: Pool, work: Callable[[Batch, Array | slice], Outcome]) -> Iterator[Outcome]:
        """`work` gets each batch with its labels, and the rows of it that are kept."""
        numbers, fold = map(str, itertools.count(1)), self.options.fold
        dropped = {*map(fold, names_in(self.options.drop_rows))}

        def run(batch: Batch) -> Outcome:
            batch = with_labels(batch, self.layout)
            if not dropped:
                return work(batch, slice(None))
            labels = batch.labels or list(itertools.islice(numbers, batch.rows))
            notes = batch.notes | {dropped_note(label) for label in labels if fold(label) in dropped}
            return work(replace(batch, notes=notes), np.flatnonzero([fold(label) not in dropped for label in labels]))

        table = self.table
        if table.absent is not None and not self.is_sparse:
            table = replace(table, read=functools.partial(_in_slices, table))
        return table.each(span, self.layout, SERIAL if self._counts_rows else pool, run)

    def add_spellings(self, found: dict[str, dict[str, None]], pool: Pool) -> None:
        """For --one-hot: adds the distinct spellings in each column to `found`, in the order in which they come."""

        def spellings_of(batch: Batch, rows: Array | slice) -> list[list[str]]:
            chosen = from_numpy(np.arange(batch.rows)[rows])
            return [encoded(batch.column(place).take(chosen))[1].to_pylist() for place in self.kept.tolist()]

        for spellings in self._each(None, pool, spellings_of):
            for name, words in zip(map(self.table.name_of, self.kept.tolist()), spellings, strict=True):
                seen = found.setdefault(name, {})
                seen.update((word.strip(), None) for word in words if len(seen) <= MAX_CATEGORIES or self._is_bad(word))
                if len(seen) > MAX_CATEGORIES and any(map(self._is_bad, words)):
                    raise Ambiguity(
                        f"{self.table.name}: column {quote(name)} has over {MAX_CATEGORIES:,} categories. "
                        "Leave it out with --drop-columns.",
                        Suggestion({"drop_columns": (*self.options.drop_columns, name)}, ""),
                    )

    def _is_bad(self, word: str) -> bool:
        return self.table.vocabulary.state(word) == BAD

    def categories_in(self, spellings: dict[str, dict[str, None]], known: Categories) -> Categories:
        """The categories of each column that is not binary, or that an earlier run encoded."""

        def categories(words: Iterable[str], earlier: list[str]) -> list[str]:
            written = (word for word in words if self.table.vocabulary.state(word) != MISSING)
            found = sorted({*Spellings(self.options.ignore_case, earlier).of(written), *earlier})
            check_case(self.table.name, [] if self.options.as_is or found == sorted(earlier) else found)
            return sorted(found, key=natural_key)

        names = [name for name, words in spellings.items() if name in known or any(map(self._is_bad, words))]
        return {name: categories(spellings[name], known.get(name, [])) for name in names}

    def with_categories(self, categories: Categories) -> "Reader":
        named = ((place, self.table.name_of(place)) for place in self.kept.tolist())
        return replace(self, categories={place: categories[name] for place, name in named if name in categories})

    def _one_hot(self, batch: Batch, place: int) -> Array:
        codes, words = encoded(batch.column(place))
        numbers = {self.options.fold(value): number for number, value in enumerate(self.categories[place])}
        found = np.array([numbers.get(self.options.fold(word.strip()), -1) for word in words.to_pylist()])[codes, None]
        return np.where(found < 0, np.uint8(MISSING), found == np.arange(len(self.categories[place])))

    def _refuse_cells(self, batch: Batch, rows: Array, fields: Array) -> WrongLayout:
        """Return the error for a batch's cells that are neither 0 nor 1. `rows` and `fields` list them row by row."""
        table = self.table

        def title(place: int) -> str:
            return quote(table.name_of(place), 24) if table.names else table.name_of(place)

        columns = list(dict.fromkeys(fields.tolist()))
        cells = (batch.column(place).take(from_numpy(rows[fields == place])) for place in columns[:SHOWN])
        words = list(dict.fromkeys(word.strip() for part in cells for word in encoded(part)[1][:SHOWN].to_pylist()))
        message = f"{table.where(batch, int(rows[0]))}, column {title(columns[0])}: {quote(words[0])} is not 0 or 1. "
        if len(words) > 1:
            message += f"Nor are {listing([quote(word, 16) for word in words[1 : SHOWN + 1]])}. "
        if len(columns) > 1:
            message += (
                f"{len(columns):,} columns have such cells: {listing(list(map(title, sorted(columns))), SHOWN)}. "
            )
        is_header = rows[0] == 0 and rows[-1] < min(HEADER_ROWS, batch.rows - 1) and len(columns) > len(self.kept) / 2
        return WrongLayout(
            f"{message}Correct the cells, or say what they mean with --true, --false, --missing, --threshold, "
            "--one-hot or --filled. If a column is not data, use --drop-columns or --label-column.",
            *[longer_header(table, self.options)] * bool(is_header and table.sample),
        )

    def _sparse(self, batch: Entries, rows: Array | slice) -> Matrix:
        matrix = batch.pattern
        if batch.values is not None:
            states = self.table.vocabulary.states(batch.values)
            if states.max(initial=ZERO) == BAD:
                is_read = np.isin(matrix.items, self.kept) & np.isin(matrix.entry_rows(), np.arange(batch.rows)[rows])
                if (is_bad := is_read & (states == BAD)).any():
                    raise self._refuse_cells(batch, matrix.entry_rows()[is_bad], matrix.items[is_bad])
            is_missing = (states == MISSING) & (self.options.missing_as != "1")
            is_zero = (states == ZERO) | (is_missing & (self.options.missing_as == "0"))
            matrix = replace(matrix, is_missing=is_missing).keep(~is_zero)
        return (matrix.take_columns(self.kept) if len(self.kept) < matrix.columns else matrix).take_rows(rows)

    def _packed(self, batch: Batch, rows: Array | slice) -> Matrix:
        states, fields = batch.states(self.table.vocabulary, self.kept), self.kept
        if self.categories:
            parts = [self._one_hot(batch, j) if j in self.categories else states[:, [i]] for i, j in enumerate(fields)]
            states, fields = np.hstack(parts), np.repeat(fields, [part.shape[1] for part in parts])
        states = states[rows]
        worst = states.max(initial=ZERO)
        if worst == BAD:
            bad_rows, places = np.nonzero(states == BAD)
            raise self._refuse_cells(batch, np.arange(batch.rows)[rows][bad_rows], fields[places])
        if worst < MISSING:
            return BitMatrix(bits.pack(states), len(fields))
        if self.options.missing_as in ("0", "1"):
            return BitMatrix.from_cells(states != ZERO if self.options.missing_as == "1" else states == ONE)
        return BitMatrix.from_cells(states == ONE, states != MISSING)

    def _numbers(self, batch: Batch, count: int) -> Array:
        """The numbers in about `count` of the kept fields, which are spread evenly."""
        fields = self.kept[:: max(len(self.kept) // count, 1)].tolist()
        return np.column_stack([self.table.vocabulary.amounts(batch.column(place)) for place in fields])

    def blocks(self, span: Span, pool: Pool) -> Iterator[Block]:
        table, options = self.table, self.options
        may_have_totals = bool(table.sample) and options.takes_any_value and not options.as_is
        may_have_codes = options.threshold is not None and not options.as_is and table.vocabulary is not USUAL

        def convert(batch: Batch, rows: Array | slice) -> tuple[Block, Batch, Array | slice, Array | None]:
            matrix = (
                self._sparse(batch, rows)
                if self.is_sparse and isinstance(batch, Entries)
                else self._packed(batch, rows)
            )
            labels = batch.labels if isinstance(rows, slice) or not batch.labels else [batch.labels[i] for i in rows]
            numbers = self._numbers(batch, FIELDS_SUMMED)[rows] if may_have_totals and matrix.rows else None
            return Block(matrix, labels, batch.notes | table.notes, batch.share), batch, rows, numbers

        totals = TotalRows(table.name, options)
        held = None  # a block is held back, to carry the notes of later batches that have no rows left
        for block, batch, rows, numbers in self._each(span, pool, convert):
            if may_have_codes and held is None:
                check_codes(table, self._numbers(batch, COLUMNS_COMPARED)[rows], options)
            if numbers is not None:
                totals.add(numbers, block.labels)
            if held and held.matrix.rows and block.matrix.rows:
                yield held
            elif held:
                block = replace(block if block.matrix.rows else held, notes=block.notes | held.notes)
            held = block
        totals.check_ends(is_whole=span is None and not table.is_cut)
        yield from [held] if held and held.matrix.rows else []
