"""LIBSVM and SVMlight: a class, and then column:value for each cell that is not zero."""

import codecs
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from bmf_cli.core.factorization import numbered
from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.base.cells import Entries
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import Fault, Load, Plan, Span, Table, check_width
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.containers.sparse import Triples, summed
from bmf_cli.reading.containers.text.chunks import Chunk, Text
from bmf_cli.reading.containers.text.records import unix_lines
from bmf_cli.reading.options import ReadOptions

NUMERAL = rb"[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
RECORD = re.compile(
    rb"(?:%b(?:,%b)*+(?![:\S]))?(?:\s*+qid:[0-9]++)?((?:\s*+[0-9]{1,9}:%b(?!\S))*+)\s*+" % ((NUMERAL,) * 3)
)
WEIGHTED_CLASS = re.compile(rb"(?<![^\r\n])(%b):(%b)(?=\s|$)(?:[ \t]+([0-9]+):)?" % (NUMERAL, NUMERAL))
FEW_CLASSES = 3
NOTE = "the class at the start of each line was left out"


def _records(text: bytes) -> list[tuple[int, re.Match[bytes] | None]]:
    lines = (line.partition(b"#")[0].strip() for line in unix_lines(text).split(b"\n"))
    return [(number, RECORD.fullmatch(line)) for number, line in enumerate(lines) if line]


def _has_weights(head: bytes) -> bool:
    """XGBoost lets a line start with class:weight. A line without a class starts with a pair too, but with any."""
    starts = WEIGHTED_CLASS.findall(head)
    if not starts or len(starts) < len(_records(head)):
        return False
    is_out_of_order = any(not label.isdigit() or (column and int(column) <= int(label)) for label, _, column in starts)
    has_fractions = any(float(weight) != 1 for _, weight, _ in starts)
    return is_out_of_order or (has_fractions and len({label for label, _, _ in starts}) <= FEW_CLASSES < len(starts))


def _without_weights(text: bytes) -> bytes:
    return WEIGHTED_CLASS.sub(lambda found: found[1] + found[0][found.end(2) - found.start() :], text)


def is_libsvm(head: bytes, options: ReadOptions) -> bool:
    """Unless an option says that such text is to be taken as it stands."""
    if options.layout != "wide" or options.delimiter is not None or options.one_hot or options.filled:
        return False
    head = head.removeprefix(codecs.BOM_UTF8)
    head = head[: max(head.rfind(b"\n"), head.rfind(b" "))] if b":" in head else b""
    records = _records(_without_weights(head) if _has_weights(head) else head)
    return all(record for _, record in records) and any(record and record[1] for _, record in records)


def _parse(chunk: Chunk, first: int, width: int, has_weights: bool) -> Entries:
    records = _records(_without_weights(chunk.text) if has_weights else chunk.text)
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
        notes=frozenset([NOTE, *["the weight after each class was left out"] * has_weights]),
        offset_of=[number for number, _ in records].__getitem__,
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class LibsvmTable(Table):
    """The columns are named by their numbers, and run from `first` to the highest."""

    text: Text
    first: int
    has_weights: bool

    def spans(self, count: int) -> list[Span]:
        return self.text.spans(count)

    def first_place(self, span: Span) -> int:
        return self.text.first_line(span)

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        layout = self.first, self.width, self.has_weights
        return (functools.partial(_parse, chunk, *layout) for chunk in self.text.chunks(span))


def open_libsvm(source: Source, options: ReadOptions) -> LibsvmTable:
    """It takes a pass to find the columns. They start at 1, or at 0 if that occurs."""
    text = Text.of(source if source.rereadable else source.seekable(), options)
    table = LibsvmTable(
        source=text.source,
        width=0,
        vocabulary=Vocabulary(options),
        unit="line",
        has_entries=True,
        lists_ones=True,
        text=text,
        first=0,
        has_weights=not options.as_is and _has_weights(text.head),
    )
    lowest, highest = 1, -1
    for _, columns in Plan(table).each(None, SERIAL, lambda cells: cast(Entries, cells).columns):
        lowest = min(lowest, int(columns.min(initial=1)))
        highest = max(highest, int(columns.max(initial=-1)))
    width = max(highest - lowest + 1, 0)
    check_width(table.name, width)
    return replace(table, width=width, names=numbered(width, lowest), first=lowest)
