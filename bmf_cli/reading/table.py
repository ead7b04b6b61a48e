"""Records of fields: what every container supplies, and what every layout takes and gives."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from bmf_cli.core.errors import Doubt, InputError, Remedy
from bmf_cli.core.limits import MAX_COLUMNS
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.core.threads import Pool
from bmf_cli.reading.containers.files import Source
from bmf_cli.reading.judging.cells import Cells
from bmf_cli.reading.judging.vocabulary import ZERO, Vocabulary

Span = tuple[int, int] | None  # a range of bytes, rows or row groups; None is the whole
Load = Callable[[], Cells]
Rows = list[list[str]]
Outcome = TypeVar("Outcome")

SAMPLE_ROWS = 1000
TRIAL_LOADS = 2  # that are read of a table which is only being tried


class Empty(InputError):
    """A file has no records, which is no fault in one part of many."""


class Fault(Exception):
    """Something is wrong `offset` lines into the cells being parsed. The table adds where those began."""

    def __init__(self, offset: int, message: str, field: str = "", remedies: Sequence[Remedy] = ()) -> None:
        self.offset = offset
        self.message = message
        self.field = field
        self.remedies = remedies

    def placed(self, name: str, unit: str, first: int) -> InputError:
        place = ", ".join(filter(None, [name, f"{unit} {first + self.offset}", self.field]))
        return Doubt(f"{place}: {self.message}", *self.remedies)


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Store it the other way round."
        )


def split_range(length: int, count: int) -> list[Span]:
    cuts = sorted({length * part // count for part in range(count + 1)})
    return list(itertools.pairwise(cuts))


class Table:
    """A subclass says how wide it is and supplies `loads`. It can be sent to a worker."""

    unit = "row"  # what a place in the file is called
    has_entries = False  # its cells are `Entries`, or a sparse matrix
    lists_ones = False  # the columns are whatever items occurred, so an absent one is all zeros
    is_typed_in = False  # people make such tables, and may leave a cell empty for "no", or add totals
    is_ragged = False  # its records are lines of any length, and a layout must find the header among them

    def __init__(self, source: Source | None, options: ReadOptions, width: int, names: list[str] | None = None) -> None:
        self.source = source
        self.name = source.name if source else "the input"
        check_width(self.name, width)
        self.width = width
        self.names = names
        self.vocabulary = Vocabulary(options)
        self.facts: dict[str, Any] = {}  # for the report
        self.index: list[int] = []  # the fields that the file itself marks as labels
        self.label_name: str | None = None  # None unless the records have labels
        self.label_fields: list[int] = []  # that make the labels, unless the cells come with them
        self.wanted: list[int] | None = None  # a layout that needs only a few fields says so
        self.item_names: dict[str, str] = {}  # where the file has a key to its words
        self.merged: dict[str, int] = {}  # a sheet's merged ranges, with the last row of each
        self.has_marked_header = False  # as by a rule under it
        self.is_trial = False  # only its start is read...
        self.was_cut = False  # ...and there was more

    def loads(self, span: Span) -> Iterator[Load]:
        """Functions that each parse some records, and may run on any thread."""
        raise NotImplementedError

    def spans(self, count: int) -> list[Span]:
        """Up to `count` stretches that can be read apart."""
        return [None]

    def first_place(self, span: Span) -> int:
        return 1 if span is None else span[0] + 1

    def first_record_place(self) -> int:
        """Past any comments."""
        return self.first_place(None)

    def sample(self, width: int | None = None) -> Rows:
        """The first records as text, or their first fields. None at all where only numbers can be stored."""
        return []

    def take_header(self, first: int, count: int) -> None:
        """So many records of the sample are the header, and those before them are titles."""

    def expect_widths(self, widths: range, rule: str) -> None:
        """Ragged records of another width are faults."""

    def offer_numbering(self, is_needed: bool) -> None:
        """Label the records with the numbers that the file gives them, if that says something or is needed."""

    def use_labels(self, fields: list[int]) -> None:
        self.label_fields = fields
        if fields:
            names = (self.names[field] if self.names else "" for field in fields)
            self.label_name = "/".join(name for name in names if not name.startswith("__index_level_"))

    @property
    def is_sparse(self) -> bool:
        """Whether the cells that it does not list are zeros."""
        return self.has_entries and self.vocabulary.unlisted == ZERO

    def name_of(self, field: int) -> str:
        """Fields without names go by their number in the file."""
        return self.names[field] if self.names else str(field + 1)

    def sources(self) -> list[Source]:
        return [self.source] if self.source else []

    def limited_loads(self, span: Span) -> Iterator[Load]:
        for number, load in enumerate(self.loads(span)):
            if self.is_trial and number == TRIAL_LOADS:
                self.was_cut = True
                return
            yield load

    def labelled(self, cells: Cells) -> Cells:
        if self.label_fields and cells.labels is None:
            parts = [cells.texts(field) for field in self.label_fields]
            cells.labels = parts[0] if len(parts) == 1 else list(map("/".join, zip(*parts, strict=True)))
        return cells

    def each(self, span: Span, pool: Pool, work: Callable[[Cells], Outcome]) -> Iterator[tuple[int, Outcome]]:
        """The outcome of `work` on the cells of each load, with the number of lines before them."""

        def run(load: Load) -> tuple[int, Outcome]:
            cells = self.labelled(load())
            return cells.length, work(cells)

        passed = 0
        try:
            for length, outcome in pool.map(run, self.limited_loads(span)):
                yield passed, outcome
                passed += length
        except Fault as fault:
            raise fault.placed(self.name, self.unit, self.first_place(span) + passed) from None


class Arranged(Table):
    """The table that a layout makes of others, whose places and facts it keeps."""

    def __init__(self, tables: list[Table], options: ReadOptions, width: int, names: list[str] | None) -> None:
        first = tables[0]
        super().__init__(first.source, options, width, names)
        self.tables = tables
        self.unit = first.unit
        self.facts = first.facts
        self.is_trial = first.is_trial
        self.was_cut = any(table.was_cut for table in tables)

    def first_place(self, span: Span) -> int:
        return self.tables[0].first_place(span)

    def sources(self) -> list[Source]:
        return [source for table in self.tables for source in table.sources()]
