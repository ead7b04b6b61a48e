"""Text as lines of words, however many each has: what baskets, edges and long tables are read from."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.core.sparse import starts_of
from bmf_cli.reading.containers.files import Source
from bmf_cli.reading.containers.text.chunks import Chunk, Text
from bmf_cli.reading.containers.text.records import COMMENT_MARKS, FEW_CELLS, LF, Records
from bmf_cli.reading.containers.text.separator import find_list_separator
from bmf_cli.reading.judging.cells import Cells, Listed
from bmf_cli.reading.judging.headers import names_from
from bmf_cli.reading.judging.label_escapes import unescape
from bmf_cli.reading.judging.vocabulary import Vocabulary
from bmf_cli.reading.table import SAMPLE_ROWS, Fault, Load, Rows, Span, Table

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


class TextLines(Table):
    unit = "line"
    is_ragged = True
    is_typed_in = True

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.text = text = Text(source if source.rereadable else source.seekable(), options)
        self.separator = text.separator = find_list_separator(text, options)
        try:
            start = _split(text.head, self.separator)
        except Fault as fault:
            raise fault.placed(source.name, self.unit, text.first_line(None)) from None
        self._rows = start.rows()[:SAMPLE_ROWS]
        self._lines = [text.lines_skipped + start.offset_of(row) for row in range(len(self._rows))]  # from 0
        super().__init__(text.source, options, self._usual_width())
        self.vocabulary = Vocabulary(options, self.separator == ";")
        self.facts = text.facts()
        self.has_marked_header = text.frame.has_rule
        self.item_names = text.frame.item_names if text.frame.item_names is not None else {}
        self._notes = frozenset[str]()
        self._are_edges = options.format == "edges"  # whose weights may go without a name
        self._widths: tuple[range, str] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": [], "_lines": []}

    def _usual_width(self) -> int:
        return Counter(map(len, self._rows)).most_common(1)[0][0] if self._rows else 1

    def sample(self, width: int | None = None) -> Rows:
        return self._rows if width is None else [row[:width] for row in self._rows]

    def first_place(self, span: Span) -> int:
        return self.text.first_line(span)

    def first_record_place(self) -> int:
        return self._lines[0] + 1 if self._lines else self.first_place(None)

    def take_header(self, first: int, count: int) -> None:
        header = self._rows[first : first + count]
        last_line = self._lines[first + len(header) - 1] + sum(cell.count("\n") for cell in header[-1])
        self.text.skip_lines(last_line + 1 - self.text.lines_skipped)
        self._rows = self._rows[first + count :]
        self._lines = self._lines[first + count :]
        self._notes = frozenset(["a title above the table was skipped"] if first else [])
        names = list(map(unescape, header[0] if count == 1 else names_from(header)))
        is_short = all(len(row) == len(names) + 1 and row[-1] for row in self._rows)  # R leaves out the first name
        self.names = ["", *names] if is_short and self._rows and not self._are_edges else names
        self.width = len(self.names)

    def name_of(self, field: int) -> str:
        return super().name_of(field) if field < self.width else str(field + 1)

    def expect_widths(self, widths: range, rule: str) -> None:
        self._widths = widths, rule

    def spans(self, count: int) -> list[Span]:
        return self.text.spans(count)

    def loads(self, span: Span) -> Iterator[Load]:
        is_long = self.wanted is not None and not self.is_trial
        chunks = self.text.chunks(span, LONG_CHUNK_BYTES if is_long else None)
        return (functools.partial(self._parse, chunk) for chunk in chunks)

    def _parse(self, chunk: Chunk) -> Cells:
        cells = self._parse_with_arrow(chunk.text) or self._checked(_split(chunk.text, self.separator))
        cells.share = chunk.share
        cells.notes |= chunk.notes | self._notes
        return cells

    def _checked(self, cells: Ragged) -> Ragged:
        """Empty cells at the end of a line do not make it too long."""
        if self._widths is not None and cells.shape[0]:
            allowed, rule = self._widths
            widths = np.diff(cells.firsts)
            places = np.arange(len(cells.codes)) - np.repeat(cells.firsts[:-1], widths)
            is_beyond = (places >= allowed[-1]) & np.array([word != "" for word in cells.words])[cells.codes]
            is_odd = (widths < allowed[0]) | np.logical_or.reduceat(is_beyond, cells.firsts[:-1])
            if is_odd.any():
                raise Fault(cells.offset_of(int(is_odd.argmax())), rule)
        return cells

    def _parse_with_arrow(self, text: bytes) -> Cells | None:
        """The fast path for a few fields of a regular table. None for anything else."""
        can_serve = self.wanted and self._widths and self.width in self._widths[0] and len(text) > FEW_CELLS
        if not can_serve or not _is_regular(text, self.separator):
            return None
        from bmf_cli.reading.containers.arrow_cells import parse_csv

        cells = parse_csv(text, self.separator, self.width, sorted(self.wanted or ()))
        lines = np.count_nonzero(np.frombuffer(text, np.uint8) == LF) + (not text.endswith(b"\n"))
        return cells if cells is not None and cells.length == lines else None
