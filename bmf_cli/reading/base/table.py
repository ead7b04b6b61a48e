"""A table of records, as a container gives it; and the plan by which a layout has them taken."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

from bmf_cli.core.errors import Doubt, InputError, Remedy, Unreadable
from bmf_cli.core.limits import MAX_COLUMNS
from bmf_cli.core.threads import Pool
from bmf_cli.reading.base.cells import Cells
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.vocabulary import ZERO, Vocabulary

Span = tuple[int, int] | None  # a range of bytes, rows or row groups; None is the whole
Load = Callable[[], Cells]
Rows = list[list[str]]
Outcome = TypeVar("Outcome")

SAMPLE_ROWS = 1000
SAMPLE_CELLS = 100_000
TRIAL_LOADS = 2  # that are read of a table which is only being tried
CUT_NOTE = "only the start was read"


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
        raise Unreadable(
            f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Store it the other way round."
        )


def split_range(length: int, count: int) -> list[Span]:
    cuts = sorted({length * part // count for part in range(count + 1)})
    return list(itertools.pairwise(cuts))


class RowNumbers(NamedTuple):
    """Those that a file gives its records, as pandas does for its index."""

    numbers: range
    name: str | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """A subclass supplies `loads`. It can be sent to a worker."""

    source: Source | None
    width: int
    vocabulary: Vocabulary
    names: list[str] | None = None
    unit: str = "row"  # what a place in the file is called
    facts: dict[str, Any] = field(default_factory=dict)  # for the report
    has_entries: bool = False  # its cells are `Entries`, or a sparse matrix
    lists_ones: bool = False  # the columns are whatever items occurred, so an absent one is all zeros
    is_typed_in: bool = False  # people make such tables, and may leave a cell empty for "no", or add totals
    is_ragged: bool = False  # its records are lines of any length, and a layout must find the header among them
    has_text: bool = True  # or its types say that no field has
    is_cut: bool = False  # it holds only the start of what the user gave
    has_marked_header: bool = False  # as by a rule under it
    label_name: str | None = None  # None unless its cells come with labels
    index: list[int] = field(default_factory=list)  # the fields that the file itself marks as labels
    structs: list[int] = field(default_factory=list)  # the fields that hold records or maps
    row_numbers: RowNumbers | None = None
    item_names: dict[str, str] = field(default_factory=dict)  # where the file starts with a key to its words
    merged: dict[str, int] = field(default_factory=dict)  # a sheet's merged ranges, with the last row of each

    def __post_init__(self) -> None:
        check_width(self.name, self.width)

    def loads(self, span: Span, plan: "Plan") -> Iterator[Load]:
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

    def below_header(self, first: int, count: int) -> Self:
        """Of a ragged table in whose sample so many records are the header, and those before them are titles."""
        raise NotImplementedError

    def stored(self) -> list["Table"]:
        """The containers' tables that it rests on."""
        return [self]

    @property
    def name(self) -> str:
        return name_of_source(self.source)

    @property
    def is_sparse(self) -> bool:
        """Whether the cells that it does not list are zeros."""
        return self.has_entries and self.vocabulary.unlisted == ZERO

    def name_of(self, place: int) -> str:
        """Fields without names go by their number in the file."""
        return self.names[place] if self.names else str(place + 1)

    def sources(self) -> list[Source]:
        return [table.source for table in self.stored() if table.source]


def name_of_source(source: Source | None) -> str:
    return source.name if source else "the input"


def _noting_cut(load: Load) -> Cells:
    cells = load()
    return replace(cells, notes=cells.notes | {CUT_NOTE})


@dataclass(frozen=True, eq=False)
class Plan:
    """How the records of a table are taken."""

    table: Table
    is_trial: bool = False  # only the start is read, and its cells have CUT_NOTE if there is more
    label_fields: list[int] = field(default_factory=list)  # that make the labels, unless the cells come with them
    is_numbered: bool = False  # the labels are the table's `row_numbers`
    wanted: list[int] | None = None  # if only a few fields are needed
    widths: tuple[range, str] | None = None  # that ragged records may have, and what to say of another
    doubts: tuple[Doubt, ...] = ()  # that call for a warning, and not for a refusal

    def doubted(self, *doubts: Doubt | None) -> "Plan":
        return replace(self, doubts=(*self.doubts, *filter(None, doubts)))

    @property
    def label_name(self) -> str | None:
        """None unless the records have labels."""
        table = self.table
        if self.label_fields:
            names = (table.names[place] if table.names else "" for place in self.label_fields)
            return "/".join(name for name in names if not name.startswith("__index_level_"))
        if self.is_numbered and table.row_numbers:
            return table.row_numbers.name or ""
        return table.label_name

    def _labelled(self, load: Load) -> Cells:
        cells = load()
        if not self.label_fields or cells.labels is not None:
            return cells
        parts = [cells.texts(place) for place in self.label_fields]
        return replace(cells, labels=parts[0] if len(parts) == 1 else list(map("/".join, zip(*parts, strict=True))))

    def loads(self, span: Span) -> Iterator[Load]:
        loads: Iterable[Load] = self.table.loads(span, self)
        if self.is_trial:
            loads = first = list(itertools.islice(loads, TRIAL_LOADS + 1))
            if len(first) > TRIAL_LOADS:
                loads = [functools.partial(_noting_cut, load) for load in first[:TRIAL_LOADS]]
        yield from (functools.partial(self._labelled, load) for load in loads)

    def each(self, span: Span, pool: Pool, work: Callable[[Cells], Outcome]) -> Iterator[tuple[int, Outcome]]:
        """The outcome of `work` on the cells of each load, with the number of lines before them."""

        def run(load: Load) -> tuple[int, Outcome]:
            cells = load()
            return cells.length, work(cells)

        table = self.table
        passed = 0
        try:
            for length, outcome in pool.map(run, self.loads(span)):
                yield passed, outcome
                passed += length
        except Fault as fault:
            raise fault.placed(table.name, table.unit, table.first_place(span) + passed) from None
