"""From a table to blocks of packed rows: choosing columns and rows, judging cells, and naming what is wrong."""

import itertools
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import Doubt, InputError, quote, require
from bmf_cli.core.limits import MAX_CATEGORIES
from bmf_cli.core.matrix import Matrix
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.reading.base.cells import Cells, Entries, Judged, distinct_words
from bmf_cli.reading.base.fields import kept_fields, names_in
from bmf_cli.reading.base.table import CUT_NOTE, Outcome, Plan, Span, Table, check_width
from bmf_cli.reading.base.vocabulary import BAD, MISSING, ONE, ZERO, natural_key
from bmf_cli.reading.judging.bad_cells import BadCell, BadCells, bad_cells_of, not_binary, without_columns
from bmf_cli.reading.judging.totals import RowSums, TotalRows
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.spellings import Spellings, case_doubt

Categories = dict[str, list[str]]


def no_columns_message(name: str) -> str:
    return f"{name} has no columns left to factor. Check the file, and the columns that you left out."


def dropped_note(label: str) -> str:
    return f"the row {quote(label, 200)} was left out"


@dataclass(frozen=True)
class Reader:
    """The records of one plan as rows of the matrix. It can be sent to a worker."""

    plan: Plan
    options: ReadOptions
    kept: Array  # the fields that make columns
    categories: dict[int, list[str]]  # of the fields that --one-hot makes several

    @staticmethod
    def of(plan: Plan, options: ReadOptions, is_lenient: bool, may_lack: Container[str]) -> "Reader":
        """If lenient, any column to drop may be absent, and not only those that it `may_lack`."""
        kept = kept_fields(plan, options, is_lenient, may_lack)
        require(len(kept) or is_lenient, no_columns_message(plan.table.name))
        return Reader(plan, options, kept, {})

    @property
    def table(self) -> Table:
        return self.plan.table

    @property
    def name(self) -> str:
        return self.table.name

    @cached_property
    def _dropped_rows(self) -> set[str]:
        return {*map(self.options.fold, names_in(self.options.drop_rows))}

    @property
    def columns(self) -> int:
        return len(self.kept) + sum(len(values) - 1 for values in self.categories.values())

    @property
    def is_sparse(self) -> bool:
        """Whether its blocks are lists of their ones."""
        return self.table.is_sparse and not self.options.one_hot

    @property
    def _counts_rows(self) -> bool:
        """Rows without labels are dropped by their numbers, so they must be read in turn from the first."""
        return bool(self._dropped_rows) and self.plan.label_name is None

    def spans(self, count: int) -> list[Span]:
        is_copy = any(source.origin is not source for source in self.table.sources())  # each part would make it anew
        return [None] if self._counts_rows or is_copy else self.table.spans(count)

    def column_names(self) -> list[str] | None:
        names = self.table.names
        if not self.categories:
            return names and (names if len(self.kept) == len(names) else [names[field] for field in self.kept])
        suffixes = {field: [f"={value}" for value in values] for field, values in self.categories.items()}
        return [self.table.name_of(field) + suffix for field in self.kept for suffix in suffixes.get(field, [""])]

    def _each(self, span: Span, pool: Pool, work: Callable[[Cells, Array], Outcome]) -> Iterator[tuple[int, Outcome]]:
        """`work` also gets the rows of the cells that are to be left out."""
        numbers = map(str, itertools.count(1))

        def run(cells: Cells) -> Outcome:
            if not self._dropped_rows:
                return work(cells, np.zeros(0, np.int64))
            labels = cells.labels or list(itertools.islice(numbers, cells.shape[0]))
            dropped = [row for row, label in enumerate(labels) if self.options.fold(label) in self._dropped_rows]
            notes = cells.notes | {dropped_note(labels[row]) for row in dropped}
            return work(replace(cells, notes=notes), np.array(dropped, np.int64))

        return self.plan.each(span, SERIAL if self._counts_rows else pool, run)

    def survey(self, pool: Pool) -> dict[str, dict[str, None]]:
        """The distinct spellings in each column, for --one-hot."""

        def spellings_of(cells: Cells, dropped: Array) -> list[list[str]]:
            columns = ((np.delete(codes, dropped), words) for codes, words in map(cells.column, self.kept))
            if self.options.ignore_case:  # then it matters which comes first
                return [[words[code] for code in dict.fromkeys(codes.tolist())] for codes, words in columns]
            return [distinct_words(codes, words)[1] for codes, words in columns]

        names = [self.table.name_of(field) for field in self.kept]
        found: dict[str, dict[str, None]] = {name: {} for name in names}
        for _, spellings in self._each(None, pool, spellings_of):
            for name, words in zip(names, spellings, strict=True):
                seen = found[name]
                seen.update((word, None) for word in words if len(seen) <= MAX_CATEGORIES or self._is_bad(word))
                if len(seen) > MAX_CATEGORIES and any(map(self._is_bad, words)):
                    raise Doubt(
                        f"{self.name}: column {quote(name)} has over {MAX_CATEGORIES:,} categories. "
                        "Leave it out with --drop-columns.",
                        without_columns(self.options, [name]),
                    )
        return found

    def _is_bad(self, word: str) -> bool:
        return self.table.vocabulary.state(word) == BAD

    def categories_in(self, spellings: dict[str, dict[str, None]], known: Categories) -> Categories:
        """The categories of each column that is not binary, or that an earlier run encoded."""

        def categories(words: Iterable[str], earlier: list[str]) -> list[str]:
            written = (word for word in words if self.table.vocabulary.state(word) != MISSING)
            found = {*Spellings(self.options.ignore_case, earlier).of(written), *earlier}
            return sorted(found, key=lambda word: (natural_key(word), word))

        return {
            name: categories(words, known.get(name, []))
            for name, words in spellings.items()
            if name in known or any(map(self._is_bad, words))
        }

    def with_categories(self, categories: Categories) -> "Reader":
        named = ((int(field), self.table.name_of(field)) for field in self.kept)
        reader = replace(self, categories={field: categories[name] for field, name in named if name in categories})
        check_width(self.name, reader.columns)
        doubts = (case_doubt(self.name, values) for values in reader.categories.values())
        return replace(reader, plan=self.plan.doubted(next(filter(None, doubts), None)))

    def _one_hot(self, cells: Cells, field: int) -> Array:
        codes, words = cells.column(field)
        places = {self.options.fold(value): place for place, value in enumerate(self.categories[field])}
        table = np.full((len(words), len(self.categories[field])), MISSING, np.uint8)
        for code, word in enumerate(map(self.options.fold, words)):
            if word in places:
                table[code] = ZERO
                table[code, places[word]] = ONE
        return table[codes]

    def _chosen_lists(self, matrix: SparseMatrix) -> SparseMatrix:
        if matrix.is_gap is not None and self.options.missing_as in ("0", "1"):
            matrix = matrix.keep(~matrix.is_gap) if self.options.missing_as == "0" else replace(matrix, is_gap=None)
        return matrix.take_columns(self.kept) if len(self.kept) < matrix.columns else matrix

    def _judge_entries(self, cells: Entries, dropped: Array) -> Matrix | BadCells:
        states = cells.entry_states(self.table.vocabulary)
        if len(self.kept) < self.table.width or len(dropped):
            states = np.where(np.isin(cells.columns, self.kept) & ~np.isin(cells.rows, dropped), states, ZERO)
        if states.max(initial=ZERO) == BAD:
            entries = np.flatnonzero(states == BAD)
            entries = entries[np.unique(cells.columns[entries], return_index=True)[1]]
            return {
                int(cells.columns[entry]): BadCell(cells.offset_of(int(cells.rows[entry])), cells.spelling(entry))
                for entry in entries.tolist()
            }
        kept = slice(None) if states.all() else np.flatnonzero(states)
        is_gap = states[kept] == MISSING
        gaps = is_gap if is_gap.any() else None
        return self._chosen_lists(SparseMatrix.from_pairs(cells.rows[kept], cells.columns[kept], cells.shape, gaps))

    def _judge(self, cells: Cells, dropped: Array) -> Matrix | BadCells:
        if isinstance(cells, Judged):
            return self._chosen_lists(cells.matrix)
        if isinstance(cells, Entries) and self.is_sparse:
            return self._judge_entries(cells, dropped)
        states = cells.states(self.table.vocabulary, self.kept)
        origins = self.kept
        if self.categories:
            origins = np.repeat(self.kept, [len(self.categories.get(field, [0])) for field in self.kept])
            parts = (
                self._one_hot(cells, field) if field in self.categories else states[:, place, None]
                for place, field in enumerate(self.kept)
            )
            states = np.hstack(list(parts))
        if len(dropped):
            states = states.copy()
            states[dropped] = ZERO
        worst = states.max(initial=ZERO)
        if worst == BAD:
            return bad_cells_of(cells, states == BAD, origins)
        if worst < MISSING:
            return BitMatrix(bits.pack(states), len(origins))
        if self.options.missing_as in ("0", "1"):
            return BitMatrix.from_cells(states != ZERO if self.options.missing_as == "1" else states == ONE)
        return BitMatrix.from_cells(states == ONE, states != MISSING)

    def _convert(self, cells: Cells, dropped: Array) -> tuple[Block | BadCells, RowSums | None]:
        matrix = self._judge(cells, dropped)
        if isinstance(matrix, dict):
            return matrix, None
        labels = cells.labels
        rows = np.delete(np.arange(matrix.rows), dropped)
        if len(dropped):
            matrix = matrix.take_rows(rows)
            labels = labels and [labels[row] for row in rows]
        may_have_totals = self.table.is_typed_in and self.options.takes_any_value and not self.options.as_is
        sums = RowSums.of(cells, self.kept, rows) if may_have_totals and len(rows) else None
        return Block(matrix, labels, cells.notes, cells.share), sums

    def blocks(self, span: Span, pool: Pool) -> Iterator[Block]:
        """After a bad cell it reads on, so that the refusal knows every column at fault."""
        bad: BadCells = {}
        totals = TotalRows(self.name, self.options)
        notes = frozenset[str]()  # of loads that had no rows left
        held = None
        try:
            for passed, (outcome, sums) in self._each(span, pool, self._convert):
                if isinstance(outcome, dict):
                    for field, cell in outcome.items():
                        bad.setdefault(field, BadCell(passed + cell.offset, cell.word))
                    if len(bad) >= len(self.kept) - len(self.categories):
                        break
                elif not bad and outcome.matrix.rows:
                    totals.add(sums)
                    yield from [held] if held else []
                    held = outcome
                else:
                    notes |= outcome.notes
        except InputError:
            if not bad:
                raise
        if bad:
            raise not_binary(self.plan, self.options, self.kept, bad, self.table.first_place(span))
        if held:
            notes |= held.notes
            totals.check_ends(is_whole=span is None and not self.table.is_cut and CUT_NOTE not in notes)
            yield replace(held, notes=notes)
