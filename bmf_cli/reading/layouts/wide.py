"""CSV and its relatives."""

import functools
from collections.abc import Iterator

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.settings import ReadOptions
from bmf_cli.reading.containers.files import Source
from bmf_cli.reading.containers.text.aligned_cells import parse_aligned
from bmf_cli.reading.containers.text.chunks import Chunk, Text
from bmf_cli.reading.containers.text.decimal_cells import take_decimals
from bmf_cli.reading.containers.text.records import COMMENT_MARKS, Records
from bmf_cli.reading.containers.text.separator import find_separator
from bmf_cli.reading.judging.cells import Cells, Words
from bmf_cli.reading.judging.label_escapes import unescape
from bmf_cli.reading.judging.reader import BadCell, Fault, Load, Reader, Span
from bmf_cli.reading.judging.vocabulary import Vocabulary
from bmf_cli.reading.layouts.table_shape import find_layout, is_comment


class TextReader(Reader):
    """A reader whose places are the lines of a text."""

    unit = "line"
    text: Text

    def first_place(self, span: Span) -> int:
        return self.text.first_line(span)

    def describe_text(self, format_name: str) -> None:
        encoding = self.text.encoding or "utf-8"
        self.facts |= {"format": format_name, "delimiter": self.text.separator, "encoding": encoding}
        self.text.head = self.text.head[:4096]  # workers need none of it


class TableReader(TextReader):
    may_be_marks = True

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.text = Text(source, options)
        try:
            self.separator = self.text.separator = find_separator(self.text, options)
            self.layout = layout = find_layout(self.text, self.separator, options)
        except Fault as fault:
            raise fault.placed(source.name, self.unit, self.text.first_line(None)) from None
        self.labelled = layout.label_name is not None
        super().__init__(source, layout.options, layout.width - self.labelled, layout.names, layout.label_name)
        self.vocabulary = Vocabulary(layout.options, self.separator == ";")
        self.text.skip_lines(layout.lines_above)
        self.describe_text("tsv" if self.separator == "\t" else "csv")

    def spans(self, count: int) -> list[Span]:
        return self.text.spans(count)

    def loads(self, span: Span) -> Iterator[Load]:
        return (functools.partial(self._parse, chunk) for chunk in self.text.chunks(span))

    def advice(self, bad: dict[int, BadCell]) -> str:
        if self.layout.hint:
            return self.layout.hint
        if self.names is None and any(cell.offset == 0 for cell in bad.values()):
            return "If the first line holds names, use --header. "
        return "If the first column holds labels, use --row-labels. " if 0 in bad and not self.labelled else ""

    def _parse(self, chunk: Chunk) -> Cells:
        cells = parse_aligned(chunk.text, self.separator, self.width, self.labelled) or self._parse_words(chunk.text)
        cells.share, cells.notes = chunk.share, cells.notes | self.layout.notes
        return cells

    def _comments(self, records: Records) -> Array:
        marked, (codes, words) = records.starts_with(COMMENT_MARKS), records.encoded
        for record in np.flatnonzero(marked):
            row = [words[code] for code in codes[records.firsts[record] : records.firsts[record + 1]]]
            marked[record] = is_comment(row, self.layout.width, self.labelled, self.vocabulary)
        return marked

    def _data_records(self, records: Records) -> Array:
        """The records that are rows. Each has the table's width, with at most empty cells beyond it."""
        width, widths, firsts = self.layout.width, records.widths, records.firsts[:-1]
        filled = records.filled()
        counts = np.add.reduceat(filled, firsts, dtype=np.int64)
        comments, blank = self._comments(records), counts == 0
        if self.layout.has_blanks and not self.labelled or width == 1:
            blank &= (widths < width) | ((widths == 1) & ~records.starts_with(b'"'))
        chosen = np.flatnonzero(~comments & ~blank)
        ragged = widths[chosen] < width
        extra = np.flatnonzero(widths[chosen] > width)
        if len(extra):
            running, beyond = np.cumsum(filled), chosen[extra]
            ragged[extra] = running[firsts[beyond] + widths[beyond] - 1] > running[firsts[beyond] + width - 1]
        if ragged.any():
            record = int(chosen[ragged.argmax()])
            raise Fault(records.line_of(record), self._ragged(int(widths[record])))
        for happened, note in (
            (comments.any(), "comment lines were skipped"),
            (blank.any(), "blank lines were skipped"),
            ((counts[chosen] == 0).any(), "rows of empty cells were read as missing"),
            (len(extra), "empty cells after the last column were dropped"),
        ):
            if happened:
                records.notes.add(note)
        return chosen

    def _ragged(self, found: int) -> str:
        message = f"the row has {found} cells, and the table has {self.layout.width}. {self.layout.hint}"
        if found > self.layout.width and self.names is None and not self.layout.hint:
            message += "If the last column only starts out empty, use --missing ''. "
        return message + "Correct the row, or check that the file is whole and that --delimiter is right."

    def _parse_words(self, text: bytes) -> Cells:
        records, width, numbers = Records.split(text, self.separator), self.layout.width, None
        if self.options.threshold is not None and not self.options.one_hot:
            records, numbers = take_decimals(records, self.labelled) or (records, None)
        chosen, (codes, words) = self._data_records(records), records.encoded

        def arranged(cells: Array) -> Array:
            is_regular = len(chosen) * width == len(cells)
            return cells.reshape(-1, width) if is_regular else cells[records.firsts[chosen, None] + np.arange(width)]

        grid = arranged(codes)
        ends_open = not text.endswith((b"\n", b"\r")) and len(chosen) and words[grid[-1, -1]] == ""
        if ends_open and not self.layout.has_blanks:
            message = "the file ends in the middle of a row. Copy it again, or end the line if the cell is empty."
            raise Fault(records.line_of(int(chosen[-1])), message)
        return Words(
            grid[:, self.labelled :],
            words,
            None if numbers is None else arranged(numbers)[:, self.labelled :],
            length=records.lines,
            labels=[unescape(words[code]) for code in grid[:, 0].tolist()] if self.labelled else None,
            notes=frozenset(records.notes),
            offset_of=lambda row: records.line_of(int(chosen[row])),
        )
