"""LIBSVM and SVMlight: a class, and then column:value for each cell that is not zero."""

import functools
import re
from collections.abc import Iterator
from typing import cast

import numpy as np

from bmf_cli.core.factorization import numbered
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.containers.files import Source
from bmf_cli.reading.containers.sparse import Triples, summed
from bmf_cli.reading.containers.text.chunks import Chunk, Text
from bmf_cli.reading.containers.text.records import unix_lines
from bmf_cli.reading.judging.cells import Entries
from bmf_cli.reading.table import Empty, Fault, Load, Span, Table, check_width

NUMERAL = rb"[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
RECORD = re.compile(
    rb"(?:%b(?:,%b)*+(?![:\S]))?(?:\s*+qid:[0-9]++)?((?:\s*+[0-9]{1,9}:%b(?!\S))*+)\s*+" % ((NUMERAL,) * 3)
)
NOTE = "the class at the start of each line was left out"


def _records(text: bytes) -> list[tuple[int, re.Match[bytes] | None]]:
    lines = (line.partition(b"#")[0].strip() for line in unix_lines(text).split(b"\n"))
    return [(number, RECORD.fullmatch(line)) for number, line in enumerate(lines) if line]


def is_libsvm(head: bytes) -> bool:
    records = _records(head[: max(head.rfind(b"\n"), head.rfind(b" "))]) if b":" in head else []
    return all(record for _, record in records) and any(record and record[1] for _, record in records)


def _parse(chunk: Chunk, first: int, width: int) -> Entries:
    records = _records(chunk.text)
    for number, record in records:
        if record is None:
            raise Fault(number, "a line of LIBSVM is a class, and then pairs such as 3:1. Correct it.")
    lists = [record[1] for _, record in records if record]
    pairs = np.array(b" ".join(lists).replace(b":", b" ").split(), np.float64).reshape(-1, 2)
    rows = np.repeat(np.arange(len(lists)), [entries.count(b":") for entries in lists])
    entries = summed(Triples(rows, pairs[:, 0].astype(np.int64) - first, pairs[:, 1]), 10**9)
    return Entries(
        (len(lists), width),
        *entries,
        length=unix_lines(chunk.text).count(b"\n"),
        share=chunk.share,
        notes=frozenset([NOTE]),
        offset_of=[number for number, _ in records].__getitem__,
    )


class LibsvmTable(Table):
    """The columns are named by their numbers, and run from 1, or from 0 if that occurs, to the highest."""

    unit = "line"
    has_entries = True
    lists_ones = True

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.text = Text(source if source.rereadable else source.seekable(), options)
        super().__init__(self.text.source, options, 0)
        self.first = 0
        lowest, highest = 1, -1
        for _, columns in self.each(None, SERIAL, lambda cells: cast(Entries, cells).columns):
            lowest = min(lowest, int(columns.min(initial=1)))
            highest = max(highest, int(columns.max(initial=-1)))
        if highest < 0:
            raise Empty(f"{self.name} lists no cells. Give a file with pairs such as 3:1.")
        self.first = lowest
        self.width = highest - lowest + 1
        check_width(self.name, self.width)
        self.names = numbered(self.width, lowest)

    def spans(self, count: int) -> list[Span]:
        return self.text.spans(count)

    def first_place(self, span: Span) -> int:
        return self.text.first_line(span)

    def loads(self, span: Span) -> Iterator[Load]:
        return (functools.partial(_parse, chunk, self.first, self.width) for chunk in self.text.chunks(span))
