"""A record for each row, with all its cells in one field: 00101."""

import functools
import re
from collections.abc import Iterator

import numpy as np

from bmf_cli.core.errors import quote, require
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.reading.judging.cells import Cells, Words
from bmf_cli.reading.judging.fields import find_field
from bmf_cli.reading.layouts.items import expect_table, settle_headers
from bmf_cli.reading.layouts.wide import choose_labels
from bmf_cli.reading.table import Arranged, Fault, Load, Rows, Span, Table

BITS = re.compile(r"[01?]+")
FEWEST_BITS = 3  # for a field to be taken for bits unasked


def field_of_bits(rows: Rows) -> int | None:
    """The last field in which, below any header, the cells are bits of one length."""
    body = rows[1:] or rows
    for field in reversed(range(min(map(len, body), default=0))):
        cells = [row[field] for row in body]
        if len(set(map(len, cells))) == 1 and len(cells[0]) >= FEWEST_BITS and BITS.fullmatch("".join(cells)):
            return field
    return None


class BitRows(Arranged):
    def __init__(self, table: Table, field: int, options: ReadOptions) -> None:
        first = table.sample(field + 1)
        require(first, f"{table.name} has no text to take bits from. Check the file, and --bits.")
        super().__init__([table], options, max(len("".join(first[0][field:])), 1), None)
        self.field = field
        self.label_name = table.label_name

    def spans(self, count: int) -> list[Span]:
        return self.tables[0].spans(count)

    def loads(self, span: Span) -> Iterator[Load]:
        return (functools.partial(self._split, load) for load in self.tables[0].loads(span))

    def _split(self, load: Load) -> Cells:
        cells = self.tables[0].labelled(load())
        codes, words = cells.column(self.field)
        is_odd = np.array([len(word) != self.width or not word.isascii() for word in words], np.bool_)[codes]
        if is_odd.any():
            row = int(is_odd.argmax())
            message = f"{quote(words[codes[row]])} is not {self.width} bits, as the first row is. Correct it."
            raise Fault(cells.offset_of(row), message)
        characters = np.frombuffer("".join(words).encode(), np.uint8).reshape(-1, self.width)[codes]
        return Words(characters, [chr(byte) for byte in range(128)], **cells.facts())


def arrange_bits(tables: list[Table], options: ReadOptions) -> list[Table]:
    given = str(options.bits)

    def has_header(table: Table) -> bool:
        return not BITS.fullmatch("".join(table.sample()[0][int(given) - 1 :][:1]))

    tables = settle_headers(tables, options, has_header)
    for table in tables:
        expect_table(table)
    fields = [find_field(table, "--bits", given) for table in tables]
    choose_labels(tables, options, lambda _: 0 not in fields)
    return [BitRows(table, field, options) for table, field in zip(tables, fields, strict=True)]
