"""Other layouts that an input's first records suggest. They are only guesses until `readings.py` has tried them."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, cast

from bmf_cli.core.errors import InputError, Remedy, in_words, quote
from bmf_cli.reading.base.answers import are_answers
from bmf_cli.reading.base.table import Rows, Table
from bmf_cli.reading.base.vocabulary import BAD, ZERO, Vocabulary, number_in
from bmf_cli.reading.formats import LISTING_FORMATS
from bmf_cli.reading.inputs import Input
from bmf_cli.reading.layouts.bit_rows import field_of_bits
from bmf_cli.reading.layouts.item_cells import printed_list
from bmf_cli.reading.layouts.items import NO_ITEM
from bmf_cli.reading.options import ReadOptions

MOST_FIELDS = 40  # a long table is no wider
MOST_NUMBERED_FIELDS = 4  # more fields of numbers are rather a wide table
MOST_PAIRINGS = 3
FEW_CATEGORIES = 9
NO_LAYOUT = {
    "long": (),
    "fill_down": False,
    "items": None,
    "item_separator": None,
    "bits": None,
    "repeats": None,
    "label_column": None,
}
NO_VALUES = {"true": (), "false": (), "missing": (), "threshold": None, "one_hot": False, "filled": False}
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{1,2}:\d\d.*|1\d{9}(\d{3})?")
ROW_NAME = re.compile(
    r"order|invoice|transaction|basket|receipt|user|login|customer|member|employee|account|person|site|plot|sample"
    r"|patient|respondent|doc|source|from|row",
    re.IGNORECASE,
)
COLUMN_NAME = re.compile(
    r"item|product|sku|stock|article|movie|permission|right|entitlement|role|group|species|taxon|gene|tag|term|word"
    r"|question|variable|target|col",
    re.IGNORECASE,
)
ACTION_NAME = re.compile(r"action|access|operation|privilege|permission|right|level|mode|verb", re.IGNORECASE)
VALUE_NAME = re.compile(r"quant|qty|count|amount|abund|value|weight|rating|score|freq|cover|present|^n$", re.IGNORECASE)
OTHER_NAME = re.compile(r"price|date|time|year|month|cost|total|country|lat|lon", re.IGNORECASE)


class Field(NamedTuple):
    """What the first records show of one field."""

    name: str  # as an option would give it
    cells: list[str]

    @property
    def variety(self) -> float:
        return len(set(self.cells)) / len(self.cells)

    @property
    def numbers(self) -> list[float] | None:
        numbers = [number_in(cell) for cell in self.cells if cell]
        return None if None in numbers or not numbers else cast(list[float], numbers)

    @property
    def is_named_once(self) -> bool:
        """As in a report, which leaves a name out on the lines that follow it."""
        written = [cell for cell in self.cells if cell]
        return self.cells[0] != "" and len(set(written)) == len(written) > 1

    def fitness(self) -> float:
        """As an end of a pair. Dates, measures and marks are unlikely ones."""
        values = set(self.cells)
        if len(values) < 2 or are_answers(values):
            return 0.0
        if self.cells.count("") > len(self.cells) / 4 and not self.is_named_once:
            return 0.05
        if all(map(DATE.fullmatch, self.cells)) or OTHER_NAME.search(self.name):
            return 0.3
        numbers = self.numbers
        is_named = ROW_NAME.search(self.name) or COLUMN_NAME.search(self.name)
        if numbers and (VALUE_NAME.search(self.name) or any(number % 1 for number in numbers)):
            return 0.05
        if numbers and not is_named and numbers.count(0) > len(numbers) / 5:
            return 0.1
        return (1.0 if is_named else 0.7 if numbers else 0.85) * (0.5 if self.variety == 1 else 1)


def _has_header(rows: Rows) -> bool:
    first, *body = rows
    are_words = all(number_in(cell) is None for cell in first) and len(set(first)) == len(first)
    return are_words and not any(cell in row[j : j + 1] for row in body for j, cell in enumerate(first) if cell)


def _fields(table: Table) -> list[Field]:
    rows = table.sample()
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    names = table.names
    if table.is_ragged and len(rows) > 1 and _has_header(rows):
        names, *rows = rows
    return [Field((names and names[j]) or str(j + 1), [row[j] for row in rows]) for j in range(width)]


def _value_field(fields: list[Field], pairs: int, row: Field, column: Field) -> Field | None:
    """One that must be read: since it has zeros, or since every pair is listed."""
    is_full = pairs == len(set(row.cells)) * len(set(column.cells))
    vocabulary = Vocabulary(ReadOptions(threshold=0))
    for field in sorted(fields, key=lambda field: not VALUE_NAME.search(field.name)):
        states = set(map(vocabulary.state, field.cells))
        is_candidate = is_full or len(fields) == 3 or VALUE_NAME.search(field.name)
        if field not in (row, column) and is_candidate and BAD not in states and (ZERO in states or is_full):
            return field
    return None


def _second_parts(fields: list[Field], pairs: int, row: Field, column: Field) -> Iterator[Field]:
    """Later fields that tell apart the lines of a pair, as an action does those of a user and a resource."""
    for field in fields[fields.index(column) + 1 :]:
        triples = len(set(zip(row.cells, column.cells, field.cells, strict=True)))
        is_word = field is not row and field.numbers is None and field.fitness() > 0.5
        if is_word and pairs < triples and (triples == len(row.cells) or ACTION_NAME.search(field.name)):
            yield field


def _as_long(fields: list[Field], options: ReadOptions) -> Iterator[Remedy]:
    found = []
    for row, column in itertools.combinations(fields, 2):
        if COLUMN_NAME.search(row.name) and ROW_NAME.search(column.name) and not ROW_NAME.search(row.name):
            row, column = column, row
        pairs = len(set(zip(row.cells, column.cells, strict=True)))
        is_function = pairs == max(len(set(row.cells)), len(set(column.cells)))  # as a code and its description are
        likelihood = row.fitness() * column.fitness() * (pairs / len(row.cells)) ** 0.5 * (0.2 if is_function else 1)
        likelihood *= 1 if ROW_NAME.search(row.name) and COLUMN_NAME.search(column.name) else 0.9
        likelihood *= 0.3 if row.numbers and column.numbers and len(fields) > MOST_NUMBERED_FIELDS else 1
        are_categories = (
            max(len(set(row.cells)), len(set(column.cells))) <= FEW_CATEGORIES and pairs < len(row.cells) / 2
        )
        likelihood *= 0.4 if are_categories else 1  # as the answers to two questions are
        value = _value_field(fields, pairs, row, column)
        meaning = f"a row for each {quote(row.name, 20)}, a column for each {quote(column.name, 20)}"
        changes: dict[str, Any] = {"long": (row.name, column.name, *([value.name] if value else []))}
        if len(fields) == 2 and row is fields[0] and options.format != "edges":
            changes, meaning = {"format": "edges"}, "each line is a row and a column"
        found.append(Remedy(changes | {"one_hot": False}, meaning, likelihood))
        for part in _second_parts(fields, pairs, row, column) if value is None and likelihood else ():
            joined = Remedy(
                {"long": (row.name, f"{column.name}+{part.name}"), "one_hot": False},
                f"{meaning} and {quote(part.name, 20)}",
            )
            found.append(joined._replace(likelihood=likelihood * (1.2 if ACTION_NAME.search(part.name) else 0.8)))
    return iter(sorted(found, key=lambda remedy: -remedy.likelihood)[:MOST_PAIRINGS])


def _as_lists(fields: list[Field]) -> Iterator[Remedy]:
    sure = []
    for field in fields:
        is_list = [printed_list(cell) is not None or bool(re.search(r"[|;\n]|,[^\d]", cell)) for cell in field.cells]
        if sum(is_list) > len(is_list) / 10:
            is_sure = any(printed_list(cell) or re.search(r"[|;\n]|,(OU|DC)=", cell) for cell in field.cells)
            sure += [field.name] * is_sure
            meaning = f"{quote(field.name, 20)} lists each row's items"
            yield Remedy(NO_VALUES | {"items": field.name}, meaning, 0.95 if is_sure else 0.4)
        elif sum(" " in cell for cell in field.cells) > len(is_list) / 2 and _has_recurring_words(field):
            changes = NO_VALUES | {"items": field.name, "item_separator": " "}
            yield Remedy(changes, f"{quote(field.name, 20)} lists each row's items, between spaces", 0.5)
    if len(sure) > 1:
        names = in_words([quote(name, 20) for name in sure], 3)
        yield Remedy(NO_VALUES | {"items": tuple(sure)}, f"{names} list each row's items", 0.96)


def _has_recurring_words(field: Field) -> bool:
    lists = [cell.split() for cell in set(field.cells)]
    return len({word for words in lists for word in words}) < len(lists) and len(set(map(len, lists))) > 1


def _as_baskets(rows: Rows) -> Remedy:
    """Baskets differ in length, never repeat an item, and have the same items in different places."""
    lists = [[cell for cell in row if cell and cell not in NO_ITEM] for row in rows[1:] or rows]
    places = defaultdict(set)
    for items in lists:
        for place, item in enumerate(items):
            places[item].add(place)
    signs = [
        len(set(map(len, lists))) > 1
        and all(items == row[: len(items)] for items, row in zip(lists, rows[1:], strict=False)),
        any(len(found) > 1 for found in places.values()),
    ]
    are_sets = sum(len(set(items)) == len(items) for items in lists) > 0.9 * len(lists)
    likelihood = (0.05, 0.35, 0.98)[sum(signs)] if are_sets else 0.0
    return Remedy(NO_VALUES | {"format": "baskets"}, "each line lists a row's items", likelihood)


def _samples(given: Input, options: ReadOptions) -> Iterator[tuple[Table, dict[str, Any]]]:
    """The input as plain records, with any separator that had to be chosen."""
    plain = ReadOptions(long=("1", "2"), encoding=options.encoding, key=options.key)
    for mark in dict.fromkeys([options.delimiter, ",", ";"]):
        changes = {} if mark == options.delimiter else {"delimiter": mark}
        with suppress(InputError):
            table = given.tables(replace(plain, delimiter=mark), is_trial=True)[0]
            yield table, changes
            if not changes:
                return


def other_layouts(given: Input, options: ReadOptions) -> Iterator[Remedy]:
    cleared = NO_LAYOUT | ({"format": None} if options.format in LISTING_FORMATS else {})
    for table, changes in _samples(given, options):
        if not table.sample():
            continue
        fields = _fields(table) if table.width <= MOST_FIELDS else []
        guesses = [_as_baskets(table.sample()), *_as_lists(fields), *_as_long(fields, options)]
        if fields and (bits := field_of_bits(table.sample())) is not None and bits < len(fields):
            name = fields[bits].name
            guesses.append(Remedy(NO_VALUES | {"bits": name}, f"{quote(name, 20)} holds each row's bits", 0.99))
        yield from (guess._replace(changes=cleared | changes | guess.changes) for guess in guesses)
