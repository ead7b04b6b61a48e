"""Text as lines of words, however many each has: what baskets, edges and long tables are read from."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.sparse import starts_of
from bmf_cli.reading.base.cells import Cells, Listed
from bmf_cli.reading.base.headers import names_from
from bmf_cli.reading.base.label_escapes import unescape
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import SAMPLE_ROWS, Fault, Load, Plan, Rows, Span, Table
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.containers.text.chunks import Chunk, Text
from bmf_cli.reading.containers.text.records import COMMENT_MARKS, FEW_CELLS, LF, Records
from bmf_cli.reading.containers.text.separator import find_list_separator
from bmf_cli.reading.options import ReadOptions

LONG_CHUNK_BYTES = 4 << 20  # each load's words are numbered once more, so few loads are quicker


@dataclass
class Ragged(Cells):
    """Record r has the cells codes[firsts[r]:firsts[r + 1]]. Those that it lacks are empty."""

    codes: Array
    words: list[str]  # the last is empty
    firsts: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.firsts) - 1, int(np.diff(self.firsts).max(initial=0))

    def column(self, field: int) -> tuple[Array, list[str]]:
        places = self.firsts[:-1] + field
        codes = np.where(places < self.firsts[1:], self.codes.take(places, mode="clip"), len(self.words) - 1)
        used, firsts, inverse = np.unique(codes, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return np.argsort(order)[inverse], [self.words[code] for code in used[order].tolist()]

    def texts(self, field: int) -> list[str]:
        return list(map(unescape, super().texts(field)))

    def listed(self, left_out: list[int]) -> Listed:
        widths = np.diff(self.firsts)
        rows = np.repeat(np.arange(len(widths)), widths)
        kept = ~np.isin(np.arange(len(rows)) - self.firsts[rows], left_out) if left_out else slice(None)
        return Listed(rows[kept], self.codes[kept], self.words)

    def rows(self) -> Rows:
        cells = np.array(self.words, object).take(self.codes).tolist()
        return [cells[first:last] for first, last in itertools.pairwise(self.firsts.tolist())]


def _is_comment(records: Records) -> Array:
    """A line such as "# made on Monday", but not one whose first item is a tag such as #python."""
    marked = records.starts_with(COMMENT_MARKS)
    if (marked | records.starts_with(b"0123456789 \t\n")).all() and not marked.all():
        return marked  # the items are numbers
    starts = records.offsets[records.firsts[:-1][marked]]
    seconds = records.data[np.minimum(starts + 1, len(records.data) - 1)]
    marked[marked] = np.isin(seconds, list(b" \t\n-=" + COMMENT_MARKS)) | (records.data[starts] == ord("%"))
    return marked


def _split(text: bytes, separator: str) -> Ragged:
    """Without comments and blank lines."""
    records = Records.split(text, separator)
    codes, words = records.encoded
    starts = records.firsts[:-1]
    comments = _is_comment(records)
    used = ~comments & (np.add.reduceat(records.filled(), starts, dtype=np.int64) > 0)
    notes = records.notes | ({"comment lines were skipped"} if comments.any() else set())
    notes |= {"blank lines were skipped"} if (~used & ~comments).any() else set()
    lines = np.searchsorted(np.flatnonzero(records.data == LF), records.offsets[starts[used]])
    return Ragged(
        codes[np.repeat(used, records.widths)].astype(np.int32),
        [*words, ""],
        starts_of(records.widths[used]),
        length=records.lines,
        notes=frozenset(notes),
        offset_of=lines.tolist().__getitem__,
    )


def _is_regular(text: bytes, separator: str) -> bool:
    """Whether Arrow's parser would see what ours does, provided that it finds one record on each line."""
    has_comments = any(mark in text and (text[:1] == mark or b"\n" + mark in text) for mark in (b"#", b"%"))
    has_odd_quotes = b'"' in text and (separator == " " or b' "' in text or b'" ' in text or b"\\" in text)
    return not (has_comments or has_odd_quotes or (separator == " " and b"\t" in text) or text[:1] == b"\xef")


def _checked(cells: Ragged, widths: tuple[range, str] | None) -> Ragged:
    """Empty cells at the end of a line do not make it too long."""
    if widths is not None and cells.shape[0]:
        allowed, rule = widths
        lengths = np.diff(cells.firsts)
        places = np.arange(len(cells.codes)) - np.repeat(cells.firsts[:-1], lengths)
        is_beyond = (places >= allowed[-1]) & np.array([word != "" for word in cells.words])[cells.codes]
        is_odd = (lengths < allowed[0]) | np.logical_or.reduceat(is_beyond, cells.firsts[:-1])
        if is_odd.any():
            raise Fault(cells.offset_of(int(is_odd.argmax())), rule)
    return cells


@dataclass(frozen=True, kw_only=True, eq=False)
class TextLines(Table):
    text: Text
    separator: str
    rows: Rows  # the sample
    lines: list[int]  # on which its records start, from 0
    are_edges: bool  # whose weights may go without a name
    notes: frozenset[str] = frozenset()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"rows": [], "lines": []}

    def sample(self, width: int | None = None) -> Rows:
        return self.rows if width is None else [row[:width] for row in self.rows]

    def first_place(self, span: Span) -> int:
        return self.text.first_line(span)

    def first_record_place(self) -> int:
        return self.lines[0] + 1 if self.lines else self.first_place(None)

    def below_header(self, first: int, count: int) -> Self:
        header = self.rows[first : first + count]
        rows = self.rows[first + count :]
        last_line = self.lines[first + len(header) - 1] + sum(cell.count("\n") for cell in header[-1])
        names = list(map(unescape, header[0] if count == 1 else names_from(header)))
        is_short = all(len(row) == len(names) + 1 and row[-1] for row in rows)  # R leaves out the first name
        names = ["", *names] if is_short and rows and not self.are_edges else names
        return replace(
            self,
            width=len(names),
            names=names,
            text=self.text.after_lines(last_line + 1 - self.text.lines_skipped),
            rows=rows,
            lines=self.lines[first + count :],
            notes=frozenset(["a title above the table was skipped"] if first else []),
        )

    def name_of(self, place: int) -> str:
        return super().name_of(place) if place < self.width else str(place + 1)

    def spans(self, count: int) -> list[Span]:
        return self.text.spans(count)

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        is_long = plan.wanted is not None and not plan.is_trial
        chunks = self.text.chunks(span, LONG_CHUNK_BYTES if is_long else None)
        return (functools.partial(self._parse, chunk, plan) for chunk in chunks)

    def _parse(self, chunk: Chunk, plan: Plan) -> Cells:
        cells = self._parse_with_arrow(chunk.text, plan) or _checked(_split(chunk.text, self.separator), plan.widths)
        notes = cells.notes | chunk.notes | self.notes
        return replace(cells, share=chunk.share, notes=notes, item_names=chunk.item_names)

    def _parse_with_arrow(self, text: bytes, plan: Plan) -> Cells | None:
        """The fast path for a few fields of a regular table. None for anything else."""
        can_serve = plan.wanted and plan.widths and self.width in plan.widths[0] and len(text) > FEW_CELLS
        if not can_serve or not _is_regular(text, self.separator):
            return None
        from bmf_cli.reading.containers.arrow_cells import parse_csv

        cells = parse_csv(text, self.separator, self.width, sorted(plan.wanted or ()))
        lines = np.count_nonzero(np.frombuffer(text, np.uint8) == LF) + (not text.endswith(b"\n"))
        return cells if cells is not None and cells.length == lines else None


def open_lines(source: Source, options: ReadOptions) -> TextLines:
    text = Text.of(source if source.rereadable else source.seekable(), options)
    separator = find_list_separator(text, options)
    text = replace(text, separator=separator)
    try:
        start = _split(text.head, separator)
    except Fault as fault:
        raise fault.placed(source.name, "line", text.first_line(None)) from None
    rows = start.rows()[:SAMPLE_ROWS]
    return TextLines(
        source=text.source,
        width=Counter(map(len, rows)).most_common(1)[0][0] if rows else 1,
        vocabulary=Vocabulary(options, separator == ";"),
        unit="line",
        facts=text.facts(),
        is_typed_in=True,
        is_ragged=True,
        has_marked_header=text.frame.has_rule,
        item_names=dict(text.frame.item_names(text.raw_head)),
        text=text,
        separator=separator,
        rows=rows,
        lines=[text.lines_skipped + start.offset_of(row) for row in range(len(rows))],
        are_edges=options.format == "edges",
    )
