"""A record for each row, with all its cells in one field: 00101."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmf_cli.core.errors import Unreadable, quote, require
from bmf_cli.reading.base.answers import USUAL
from bmf_cli.reading.base.cells import Cells, Words
from bmf_cli.reading.base.fields import find_field
from bmf_cli.reading.base.table import Fault, Load, Plan, Rows, Span, Table
from bmf_cli.reading.base.vocabulary import BAD, MISSING, Vocabulary
from bmf_cli.reading.containers.foreign import HEX_FINGERPRINTS, foreign_message
from bmf_cli.reading.layouts.arranged import Arranged
from bmf_cli.reading.layouts.item_cells import printed_list
from bmf_cli.reading.layouts.items import below_headers, of_even_width
from bmf_cli.reading.layouts.wide import with_labels
from bmf_cli.reading.options import ReadOptions

BITS = re.compile(r"[01?]+")
HEXADECIMAL = re.compile(r"(0x)?[0-9a-f]+", re.IGNORECASE)
HEX_LETTER = re.compile(r"[a-e]", re.IGNORECASE)  # f may be false
FEWEST_BITS = 3  # for a field to be taken for bits unasked


def _as_bits(cell: str) -> str:
    """A list of 0s and 1s as one word."""
    members = printed_list(cell) if cell[:1] == "[" else None
    states = [MISSING if member == "None" else USUAL.state(member) for member in members or ()]
    return cell if members is None or BAD in states else "".join("01?"[state] for state in states)


def field_of_bits(rows: Rows) -> int | None:
    """The last field in which, below any header, the cells are bits of one length."""
    body = rows[1:] or rows
    for field in reversed(range(min(map(len, body), default=0))):
        cells = [_as_bits(row[field]) for row in body]
        if len(set(map(len, cells))) == 1 and len(cells[0]) >= FEWEST_BITS and BITS.fullmatch("".join(cells)):
            return field
    return None


@dataclass(frozen=True, kw_only=True, eq=False)
class BitRows(Arranged):
    bits_field: int

    def spans(self, count: int) -> list[Span]:
        return self.plans[0].table.spans(count)

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        return (functools.partial(self._split, load) for load in self.plans[0].loads(span))

    def _split(self, load: Load) -> Cells:
        cells = load()
        codes, words = cells.column(self.bits_field)
        words = list(map(_as_bits, words))
        is_odd = np.array([len(word) != self.width or not word.isascii() for word in words], np.bool_)[codes]
        if is_odd.any():
            row = int(is_odd.argmax())
            message = f"{quote(words[codes[row]])} is not {self.width} bits, as the first row is. Correct it."
            raise Fault(cells.offset_of(row), message)
        characters = np.frombuffer("".join(words).encode(), np.uint8).reshape(-1, self.width)[codes]
        return Words(characters, [chr(byte) for byte in range(128)], **cells.facts())


def _bit_rows(plan: Plan, field: int, options: ReadOptions) -> Plan:
    first = plan.table.sample(field + 1)
    require(first, f"{plan.table.name} has no text to take bits from. Check the file, and --bits.")
    cells = ["".join(row[field:]) for row in first]
    if all(map(HEXADECIMAL.fullmatch, cells)) and sum(map(bool, map(HEX_LETTER.search, cells))) > len(cells) / 2 > 1:
        raise Unreadable(foreign_message(plan.table.name, *HEX_FINGERPRINTS))
    width = max(len(_as_bits(cells[0])), 1)
    return BitRows.of(
        [plan],
        width=width,
        vocabulary=Vocabulary(options),
        label_name=plan.label_name,
        used_fields=[field],
        bits_field=field,
    ).plan()


def plan_bits(plans: list[Plan], options: ReadOptions) -> list[Plan]:
    given = str(options.bits)

    def has_header(table: Table) -> bool:
        return not BITS.fullmatch(_as_bits("".join(table.sample()[0][int(given) - 1 :][:1])))

    plans = list(map(of_even_width, below_headers(plans, options, has_header)))
    fields = [find_field(plan.table, "--bits", given) for plan in plans]
    plans = with_labels(plans, options, lambda _: 0 not in fields)
    return [_bit_rows(plan, field, options) for plan, field in zip(plans, fields, strict=True)]
