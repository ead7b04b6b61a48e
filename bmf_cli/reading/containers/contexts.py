"""Formal contexts in Burmeister's format: two counts, the names of objects and attributes, and rows of X and dots."""

import codecs
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.errors import InputError, require
from bmf_cli.reading.base.cells import Words
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import Load, Plan, Span, Table
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.containers.sparse import check_shape
from bmf_cli.reading.containers.text.chunks import Text
from bmf_cli.reading.containers.text.records import unix_lines
from bmf_cli.reading.options import ReadOptions

START = re.compile(rb"B[ \t]*\n(?:[^\n]*\n)??\s*([0-9]{1,9})[ \t]*\n\s*([0-9]{1,9})[ \t]*\n")
CELL_WORDS = {"X": "1", "x": "1", ".": "0"}


def is_context(head: bytes, _: ReadOptions) -> bool:
    return START.match(unix_lines(head.removeprefix(codecs.BOM_UTF8))) is not None


@dataclass(frozen=True, kw_only=True, eq=False)
class ContextTable(Table):
    rows: list[str]
    labels: list[str]
    first_line: int

    def first_place(self, span: Span) -> int:
        return self.first_line

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        words = [CELL_WORDS.get(chr(byte), chr(byte)) for byte in range(128)]
        for rows in bits.row_spans(len(self.rows), self.width):
            codes = np.frombuffer("".join(self.rows[rows]).encode(), np.uint8).reshape(-1, self.width)
            share = len(codes) / len(self.rows)
            yield functools.partial(Words, codes, words, length=len(codes), share=share, labels=self.labels[rows])


def open_context(source: Source, options: ReadOptions) -> ContextTable:
    text = unix_lines(b"".join(chunk.text for chunk in Text.of(source, options).chunks(None)))
    start = START.match(text)
    if start is None:
        raise InputError(f"{source.name} does not start with B and two counts, as a .cxt file does. Check --format.")
    height, width = check_shape(source.name, (int(start[1]), int(start[2])))
    try:
        lines = text[start.end() :].decode().rstrip().split("\n")
    except UnicodeDecodeError:
        lines = text[start.end() :].decode("cp1252", "replace").rstrip().split("\n")
    names = [line.strip() for line in lines[:-height] if line.strip()]
    rows = [line.strip() for line in lines[-height:]]
    first_line = start[0].count(b"\n") + len(lines) - height + 1
    require(
        len(names) == height + width and all(len(row) == width and row.isascii() for row in rows),
        f"{source.name} declares {height:,} objects and {width:,} attributes, and its names or rows do not "
        "match that. Correct the counts, or copy the file again.",
    )
    return ContextTable(
        source=source,
        width=width,
        vocabulary=Vocabulary(options),
        names=names[height:],
        unit="line",
        label_name="",
        rows=rows,
        labels=names[:height],
        first_line=first_line,
    )
