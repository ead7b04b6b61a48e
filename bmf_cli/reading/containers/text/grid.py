"""Text as a grid of values, with as many on each line: CSV and its relatives."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Remedy
from bmf_cli.reading.base.cells import Cells, Words
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import Fault, Load, Plan, Rows, Span, Table
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.containers.text.aligned_cells import parse_aligned, parse_few_words
from bmf_cli.reading.containers.text.chunks import Chunk, Text
from bmf_cli.reading.containers.text.decimal_cells import take_decimals
from bmf_cli.reading.containers.text.records import COMMENT_MARKS, Records
from bmf_cli.reading.containers.text.separator import check_first_line, find_separator
from bmf_cli.reading.containers.text.shape import Shape, find_shape, is_comment
from bmf_cli.reading.options import ReadOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class TextGrid(Table):
    text: Text
    separator: str
    shape: Shape
    takes_decimals: bool

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"shape": replace(self.shape, sample=[])}

    def sample(self, width: int | None = None) -> Rows:
        return self.shape.sample if width is None else [row[:width] for row in self.shape.sample]

    def first_place(self, span: Span) -> int:
        return self.text.first_line(span)

    def spans(self, count: int) -> list[Span]:
        return self.text.spans(count)

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        return (functools.partial(self._parse, chunk, plan.label_fields) for chunk in self.text.chunks(span))

    def _parse(self, chunk: Chunk, label_fields: list[int]) -> Cells:
        cells = None
        if label_fields in ([], [0]):
            first = len(label_fields)
            grid = chunk.text, self.separator, self.width - first, bool(first)
            cells = parse_aligned(*grid) or parse_few_words(*grid)
        cells = cells or self._parse_words(chunk.text, label_fields)
        return replace(cells, share=chunk.share, notes=cells.notes | chunk.notes | self.shape.notes)

    def _comments(self, records: Records, label_fields: list[int]) -> Array:
        marked = records.starts_with(COMMENT_MARKS)
        codes, words = records.encoded
        for record in np.flatnonzero(marked):
            row = [words[code] for code in codes[records.firsts[record] : records.firsts[record + 1]]]
            if self.vocabulary.filled:
                marked[record] = len(row) < self.width
            else:
                marked[record] = is_comment(row, self.width, 0 in label_fields, self.vocabulary)
        return marked

    def _data_records(self, records: Records, label_fields: list[int]) -> Array:
        """The records that are rows. Each has the table's width, with at most empty cells beyond it."""
        width, widths, firsts = self.width, records.widths, records.firsts[:-1]
        filled = records.filled()
        counts = np.add.reduceat(filled, firsts, dtype=np.int64)
        comments = self._comments(records, label_fields)
        blank = counts == 0
        if (self.shape.has_blanks and not label_fields) or width == 1:
            blank &= (widths < width) | ((widths == 1) & ~records.starts_with(b'"'))
        chosen = np.flatnonzero(~comments & ~blank)
        ragged = widths[chosen] < width
        extra = np.flatnonzero(widths[chosen] > width)
        if len(extra):
            running, beyond = np.cumsum(filled), chosen[extra]
            ragged[extra] = running[firsts[beyond] + widths[beyond] - 1] > running[firsts[beyond] + width - 1]
        if ragged.any():
            record = int(chosen[ragged.argmax()])
            raise self._ragged(records.line_of(record), int(widths[record]))
        for happened, note in (
            (comments.any(), "comment lines were skipped"),
            (blank.any(), "blank lines were skipped"),
            ((counts[chosen] == 0).any() and not self.vocabulary.filled, "rows of empty cells were read as missing"),
            (len(extra), "empty cells after the last column were dropped"),
        ):
            if happened:
                records.notes.add(note)
        return chosen

    def _ragged(self, line: int, found: int) -> Fault:
        message = f"the row has {found} cells, and the table has {self.width}. "
        message += "Correct the row, or check that the file is whole and that --delimiter is right."
        remedies = [Remedy({"missing": ("",)}, "the last columns start out empty", 0.5)] if found > self.width else []
        return Fault(line, message, remedies=remedies)

    def _parse_words(self, text: bytes, label_fields: list[int]) -> Cells:
        records = Records.split(text, self.separator)
        width = self.width
        numbers = None
        if self.takes_decimals and label_fields in ([], [0]):
            records, numbers = take_decimals(records, bool(label_fields)) or (records, None)
        chosen = self._data_records(records, label_fields)
        codes, words = records.encoded

        def arranged(cells: Array) -> Array:
            is_regular = len(chosen) * width == len(cells)
            return cells.reshape(-1, width) if is_regular else cells[records.firsts[chosen, None] + np.arange(width)]

        grid = arranged(codes)
        ends_open = not text.endswith((b"\n", b"\r")) and len(chosen) and words[grid[-1, -1]] == ""
        if ends_open and not self.shape.has_blanks:
            message = "the file ends in the middle of a row. Copy it again, or end the line if the cell is empty."
            raise Fault(records.line_of(int(chosen[-1])), message)
        return Words(
            grid,
            words,
            None if numbers is None else arranged(numbers),
            length=records.lines,
            notes=frozenset(records.notes),
            offset_of=lambda row: records.line_of(int(chosen[row])),
        )


def open_grid(source: Source, options: ReadOptions) -> TextGrid:
    check_first_line(source, options)
    text = Text.of(source, options)
    try:
        separator = find_separator(text, options)
        shape = find_shape(text, separator, options)
    except Fault as fault:
        raise fault.placed(source.name, "line", text.first_line(None)) from None
    if shape.has_marks and options.missing_as == "0":
        options = replace(options, true=(*options.true, "x"))
    text = replace(text, separator=separator).after_lines(shape.lines_above)
    return TextGrid(
        source=source,
        width=shape.width,
        vocabulary=Vocabulary(options, separator == ";"),
        names=shape.names,
        unit="line",
        facts={"format": "tsv" if separator == "\t" else "csv"} | text.facts(),
        is_typed_in=True,
        text=text,
        separator=separator,
        shape=shape,
        takes_decimals=options.threshold is not None and not options.one_hot,
    )
