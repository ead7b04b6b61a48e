"""`--attributes`: a table with a record for each row of the matrix, which is joined to it by label."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core.attributes import EMPTY, Attributes, Field, as_number
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import InputError, listing, quote, require
from bmf_cli.core.factorization import Report
from bmf_cli.core.options import split_names
from bmf_cli.core.settings import check_attribute_columns
from bmf_cli.core.text import caseless
from bmf_cli.reading.records import TextField, read_records

LEAST_MATCHED = 0.1  # of the rows must have a record, or else the file is about something else
NO_VALUE = frozenset(("", "-", "?", "n/a", "#n/a", "null", "nan"))  # in text, NA may be North America
LEAST_NUMERIC = 0.95  # of the filled cells of a field, for its few words to be taken for notes such as "unknown"
WHOLE_NUMBER = re.compile(r"0*([0-9]+)(\.0*)?")


class Joined(NamedTuple):
    """The records of the matrix's rows, and those that belong to no row."""

    of_rows: Attributes
    others: Attributes
    other_labels: list[str]
    facts: Report


def _loose_key(label: str) -> str:
    """What is left of a label that has been through a spreadsheet: its letters, or its number without the zeros."""
    number = WHOLE_NUMBER.fullmatch(label)
    return number[1] if number else caseless(label.strip())


def _field(texts: TextField) -> Field:
    """Each value is spelled as most of its cells have it."""
    counts = np.bincount(texts.codes, minlength=len(texts.values))
    keys: list[Any] = list(map(caseless, texts.values))
    is_filled = np.array([key not in NO_VALUE for key in keys])
    numbers = np.array(list(map(as_number, texts.values)))
    is_numeric = bool(counts[np.isfinite(numbers)].sum() >= LEAST_NUMERIC * counts[is_filled].sum())
    if is_numeric:
        keys, is_filled = numbers.tolist(), np.isfinite(numbers)
    by_count = np.argsort(counts, kind="stable")
    spellings = {keys[place]: texts.values[place] for place in by_count[is_filled[by_count]].tolist()}
    places = {key: place for place, key in enumerate(sorted(spellings))}
    codes = np.array([places.get(key, EMPTY) for key in keys], np.int32)
    return Field(texts.name, [spellings[key] for key in places], is_numeric, codes[texts.codes])


def _chosen(name: str, fields: list[TextField], label_field: TextField, wanted: Sequence[str]) -> list[TextField]:
    known = [caseless(field.name) for field in fields]
    for each in wanted:
        require(
            caseless(each) in known,
            f"--attribute-columns names {quote(each)}, which {name} lacks. "
            f"Choose from {listing([quote(field.name) for field in fields])}.",
        )
    chosen = [
        field
        for field, key in zip(fields, known, strict=True)
        if field is not label_field and (not wanted or key in map(caseless, wanted))
    ]
    require(chosen, f"{name} has no field beside the labels in {quote(label_field.name)}. Give one more at least.")
    repeated, count = Counter(caseless(field.name) for field in chosen).most_common(1)[0]
    require(count == 1, f"{name} has {count} fields that are called {quote(repeated)}. Rename all but one.")
    return chosen


def _first_records(name: str, labels: TextField, key_of: Callable[[str], str], fields: list[Field]) -> dict[str, int]:
    """The first record of each label, by its key. A label may come again only with the same values."""
    keys = list(map(key_of, labels.values))
    firsts: dict[str, int] = {}
    leaders: Array = np.array(
        [
            firsts.setdefault(keys[code], record) if keys[code] else record
            for record, code in enumerate(labels.codes.tolist())
        ]
    )
    for field in fields:
        for record in np.flatnonzero(field.codes != field.codes[leaders])[:1]:
            raise InputError(
                f"{name} has {quote(labels.values[labels.codes[record]])} twice, in records {leaders[record] + 1:,} "
                f"and {record + 1:,}: with {quote(field.text(leaders[record]))} and with {quote(field.text(record))}. "
                "Keep one record for each label, or leave that field out of --attribute-columns."
            )
    return firsts


class AttributeTable(NamedTuple):
    """A table as it was read. Which field has the labels shows only beside those of the rows."""

    name: str
    fields: list[TextField]
    wanted: Sequence[str]  # the names of the fields to use, or none for all

    def joined(self, labels: list[str]) -> Joined:
        """Join it to the rows with these labels, by the field that has most of them."""
        key_of = _loose_key if len({*map(_loose_key, labels)}) == len({*labels}) else str.strip
        keys = list(map(key_of, labels))
        label_field = max(self.fields, key=lambda field: len({*keys}.intersection(map(key_of, field.values))))
        matched = len({*keys}.intersection(map(key_of, label_field.values)))
        require(
            matched >= LEAST_MATCHED * len({*keys}),
            f"{self.name} has a record for only {matched:,} of the {len(labels):,} rows, whose labels are "
            f"{listing(list(map(quote, labels[:3])))} and so on. "
            "Give a table that has those labels in one of its fields.",
        )
        table = Attributes(self.name, list(map(_field, _chosen(self.name, self.fields, label_field, self.wanted))))
        firsts = _first_records(self.name, label_field, key_of, table.fields)
        records = np.array([firsts.get(key, -1) for key in keys])
        others = np.setdiff1d([*firsts.values()], records)
        facts = {
            "label_field": label_field.name,
            "fields": [field.name for field in table.fields],
            "rows_without_record": int(np.sum(records < 0)),
            "records_without_row": len(others),
        }
        other_labels = [label_field.values[code] for code in label_field.codes[others].tolist()]
        return Joined(table.take_rows(records), table.take_rows(others), other_labels, facts)


def read_attributes(given: Any, wanted: Sequence[str] | str) -> AttributeTable | None:
    """Read what --attributes and --attribute-columns were given, if anything."""
    wanted = split_names(wanted)
    check_attribute_columns(given, wanted)
    return None if given is None else AttributeTable(*read_records(given, "--attributes"), wanted)
