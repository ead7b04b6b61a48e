"""What every format's reader shares: choosing columns, judging cells, packing, and naming what is wrong."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import InputError, listing, quote
from bmf_cli.core.limits import MAX_CATEGORIES, MAX_COLUMNS
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.settings import ReadOptions
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.reading.containers.files import Source
from bmf_cli.reading.judging.cells import Cells, Entries
from bmf_cli.reading.judging.vocabulary import BAD, MISSING, ONE, ZERO, Vocabulary, natural_key, spelling_of

Span = tuple[int, int] | None  # a range of bytes, rows or row groups; None is the whole
Load = Callable[[], Cells]
Categories = dict[str, list[str]]
Outcome = TypeVar("Outcome")

NAMED_FAULTS = 60  # columns whose bad cell a message shows


class Fault(Exception):
    """Something is wrong `offset` lines into the cells being parsed. The reader adds where those began."""

    def __init__(self, offset: int, message: str) -> None:
        self.offset, self.message = offset, message

    def placed(self, name: str, unit: str, first: int) -> InputError:
        return InputError(f"{name}, {unit} {first + self.offset}: {self.message}")


class BadCell(NamedTuple):
    offset: int
    word: str


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Store it the other way round."
        )


def split_range(length: int, count: int) -> list[Span]:
    cuts = sorted({length * part // count for part in range(count + 1)})
    return list(zip(cuts, cuts[1:], strict=False))


class Reader:
    """One file as blocks of packed rows. A subclass says how wide it is and supplies `loads`."""

    unit = "row"  # what a place in the file is called
    lists_ones = False  # the columns are whatever items occurred, so an absent one is all zeros
    has_entries = False  # its cells are `Entries`
    may_be_marks = False  # a table in which people leave cells empty to mean "no"

    def __init__(
        self,
        source: Source | None,
        options: ReadOptions,
        width: int,
        names: list[str] | None = None,
        label_name: str | None = None,
    ) -> None:
        """`label_name` is None if the rows have no labels. `width` and `names` leave the labels out."""
        self.source, self.options, self.width, self.names = source, options, width, names
        self.name = source.name if source else "the input"
        self.label_name = label_name
        self.facts: dict[str, Any] = {}
        self.vocabulary = Vocabulary(options)
        self.categories: dict[int, list[str]] = {}
        check_width(self.name, width)
        self.kept = self._kept_columns()

    def loads(self, span: Span) -> Iterator[Load]:
        """Functions that each parse some rows, and may run on any thread."""
        raise NotImplementedError

    def spans(self, count: int) -> list[Span]:
        """Up to `count` stretches that can be read apart."""
        return [None]

    def first_place(self, span: Span) -> int:
        return 1 if span is None else span[0] + 1

    def sources(self) -> list[Source]:
        return [self.source] if self.source else []

    def advice(self, bad: dict[int, BadCell]) -> str:
        """A remedy for bad cells that suits this file better than the general one."""
        return ""

    def name_of(self, column: int) -> str:
        """Columns without names go by their number in the file."""
        return self.names[column] if self.names else str(column + 1 + (self.label_name is not None))

    def _kept_columns(self) -> Array:
        kept = np.ones(self.width, np.bool_)
        if self.options.drop_columns:
            names = [self.name_of(column) for column in range(self.width)]
            dropped = {part for given in self.options.drop_columns for part in split_names(given, names)}
            unknown = sorted(dropped - {*names, self.label_name})
            if unknown and not self.options.inherited:
                raise InputError(
                    f"{self.name} has no column {listing(list(map(quote, unknown)))} to drop. "
                    f"Give --drop-columns some of {listing(list(map(quote, names)), 20)}."
                )
            kept[:] = [name not in dropped for name in names]
        if not kept.any():
            raise InputError(f"{self.name} has no columns left to factor. Check the file and --drop-columns.")
        return np.flatnonzero(kept)

    @property
    def columns(self) -> int:
        return len(self.kept) + sum(len(values) - 1 for values in self.categories.values())

    @property
    def is_sparse(self) -> bool:
        """Whether its blocks are lists of their ones."""
        return self.has_entries and self.vocabulary.state("0") == ZERO and not self.options.one_hot

    def column_names(self) -> list[str] | None:
        if not self.categories:
            return self.names and [self.names[column] for column in self.kept]
        suffixes = {column: [f"={value}" for value in values] for column, values in self.categories.items()}
        return [self.name_of(column) + suffix for column in self.kept for suffix in suffixes.get(column, [""])]

    def _each(self, span: Span, pool: Pool, work: Callable[[Cells], Outcome]) -> Iterator[tuple[int, Outcome]]:
        """The outcome of `work` on each load, with the number of lines before it."""

        def run(load: Load) -> tuple[int, Outcome]:
            cells = load()
            return cells.length, work(cells)

        passed = 0
        try:
            for length, outcome in pool.map(run, self.loads(span)):
                yield passed, outcome
                passed += length
        except Fault as fault:
            raise fault.placed(self.name, self.unit, self.first_place(span) + passed) from None

    def survey(self, pool: Pool) -> dict[str, set[str]]:
        """The distinct spellings in each column, for --one-hot."""
        found: dict[str, set[str]] = {self.name_of(column): set() for column in self.kept}
        for _, spellings in self._each(None, pool, lambda cells: [cells.column(j)[1] for j in self.kept]):
            for column, words in zip(self.kept, spellings, strict=True):
                seen = found[self.name_of(column)]
                seen.update(word for word in words if len(seen) <= MAX_CATEGORIES or self._is_bad(word))
                if len(seen) > MAX_CATEGORIES and any(map(self._is_bad, words)):
                    raise InputError(
                        f"{self.name}: column {quote(self.name_of(column))} has over {MAX_CATEGORIES:,} "
                        "categories. Leave it out with --drop-columns."
                    )
        return found

    def _is_bad(self, word: str) -> bool:
        return self.vocabulary.state(word) == BAD

    def categories_in(self, spellings: dict[str, set[str]], known: Categories) -> Categories:
        """The categories of each column that is not binary, or that an earlier run encoded."""
        return {
            name: sorted(
                {word for word in words if self.vocabulary.state(word) != MISSING} | {*known.get(name, ())},
                key=lambda word: (natural_key(word), word),
            )
            for name, words in spellings.items()
            if name in known or any(map(self._is_bad, words))
        }

    def use_categories(self, categories: Categories) -> None:
        named = ((int(column), self.name_of(column)) for column in self.kept)
        self.categories = {column: categories[name] for column, name in named if name in categories}
        check_width(self.name, self.columns)

    def _one_hot(self, cells: Cells, column: int) -> Array:
        codes, words = cells.column(column)
        places = {value: place for place, value in enumerate(self.categories[column])}
        table = np.full((len(words), len(places)), MISSING, np.uint8)
        for code, word in enumerate(words):
            if word in places:
                table[code] = ZERO
                table[code, places[word]] = ONE
        return table[codes]

    def _convert_entries(self, cells: Entries) -> Block | dict[int, BadCell]:
        states = self.vocabulary.states(cells.numbers)
        if self.options.missing_as in ("0", "1"):
            states = np.where(states == MISSING, int(self.options.missing_as), states)
        is_narrowed = len(self.kept) < self.width
        if is_narrowed:
            states = np.where(np.isin(cells.columns, self.kept), states, ZERO)
        if states.max(initial=ZERO) == BAD:
            entries = np.flatnonzero(states == BAD)
            entries = entries[np.unique(cells.columns[entries], return_index=True)[1]]
            return {
                int(column): BadCell(cells.offset_of(int(row)), spelling_of(number.item()))
                for row, column, number in zip(
                    cells.rows[entries], cells.columns[entries], cells.numbers[entries], strict=True
                )
            }
        kept = slice(None) if states.all() else np.flatnonzero(states)
        is_gap = states[kept] == MISSING
        matrix = SparseMatrix.from_pairs(
            cells.rows[kept], cells.columns[kept], cells.shape, is_gap if is_gap.any() else None
        )
        return Block(matrix.take_columns(self.kept) if is_narrowed else matrix, cells.labels, cells.notes, cells.share)

    def _convert(self, cells: Cells) -> Block | dict[int, BadCell]:
        if isinstance(cells, Entries) and self.is_sparse:
            return self._convert_entries(cells)
        states = cells.states(self.vocabulary)
        if self.categories:
            origins = np.repeat(self.kept, [len(self.categories.get(column, [0])) for column in self.kept])
            parts = [self._one_hot(cells, j) if j in self.categories else states[:, j, None] for j in self.kept]
            states = np.hstack(parts)
        else:
            origins = self.kept
            states = states if len(origins) == self.width else states.take(origins, axis=1)
        worst = states.max(initial=ZERO)
        if worst == BAD:
            return self._bad_cells(cells, states == BAD, origins)
        if worst < MISSING:
            matrix = BitMatrix(bits.pack(states), len(origins))
        elif self.options.missing_as in ("0", "1"):
            matrix = BitMatrix.from_cells(states != ZERO if self.options.missing_as == "1" else states == ONE)
        else:
            matrix = BitMatrix.from_cells(states == ONE, states != MISSING)
        return Block(matrix, cells.labels, cells.notes, cells.share)

    def _bad_cells(self, cells: Cells, bad: Array, origins: Array) -> dict[int, BadCell]:
        found = {}
        for count, place in enumerate(np.flatnonzero(bad.any(axis=0))):
            column, cell = int(origins[place]), BadCell(cells.length, "")
            if count < NAMED_FAULTS:
                row, (codes, words) = int(bad[:, place].argmax()), cells.column(column)
                cell = BadCell(cells.offset_of(row), words[codes[row]])
            found[column] = cell
        return found

    def blocks(self, span: Span, pool: Pool) -> Iterator[Block]:
        """After a bad cell it reads on, so that one message can name every column at fault."""
        bad: dict[int, BadCell] = {}
        try:
            for passed, outcome in self._each(span, pool, self._convert):
                if isinstance(outcome, dict):
                    for column, cell in outcome.items():
                        bad.setdefault(column, BadCell(passed + cell.offset, cell.word))
                    if len(bad) >= len(self.kept) - len(self.categories):
                        break
                elif not bad and outcome.matrix.rows:
                    yield outcome
        except InputError:
            if not bad:
                raise
        if bad:
            raise InputError(self._describe(bad, self.first_place(span)))

    def _describe(self, bad: dict[int, BadCell], first_place: int) -> str:
        def title(column: int) -> str:
            return quote(self.name_of(column)) if self.names else self.name_of(column)

        column, cell = min(bad.items(), key=lambda item: (not item[1].word, item[1].offset, item[0]))
        message = f"{self.name}, {self.unit} {first_place + cell.offset}, column {title(column)}: "
        message += f"{quote(cell.word)} is not 0 or 1. "
        if len(bad) > 1:
            columns = [title(j) + (f" ({quote(bad[j].word, 12)})" if bad[j].word else "") for j in sorted(bad)]
            message += f"{len(bad):,} columns are not binary: {listing(columns, NAMED_FAULTS)}. "
        return message + (
            f"{self.advice(bad)}Correct the cells, name such values with --true, --false or --missing, "
            "or use --drop-columns, --one-hot or --threshold."
        )


def split_names(given: str, names: list[str]) -> list[str]:
    """An argument of --drop-columns lists names with commas, unless it is a name as it stands."""
    return [given] if given in names else [part if part in names else part.strip() for part in given.split(",")]
