"""Gathering the pairs of long tables into one sparse matrix."""

import functools
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Remedy, quote
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.reading.base.answers import are_answers, reading_answers
from bmf_cli.reading.base.cells import Cells, distinct_words
from bmf_cli.reading.base.fields import JOINING_MARK
from bmf_cli.reading.base.table import Fault, Plan, Table
from bmf_cli.reading.base.vocabulary import BAD, MISSING, ONE, ZERO, Vocabulary, number_in
from bmf_cli.reading.containers.sparse import Triples
from bmf_cli.reading.layouts.items import names_of
from bmf_cli.reading.layouts.numbering import Numbering
from bmf_cli.reading.layouts.repeats import one_for_each_cell
from bmf_cli.reading.options import ReadOptions

MANY_VALUES = 256  # distinct ones in a load, which Arrow then parses
WATCHED_WORDS = 20  # of a load: a field with more says more than yes or no
MOSTLY_ONCE = 0.7  # names for each line that has one


class LongFields(NamedTuple):
    """What the fields of a long table are for."""

    rows: list[int]  # that make a row's name together
    columns: list[int]
    value: int | None
    watched: list[int]  # others, which say yes or no as far as has been seen

    @property
    def naming(self) -> list[int]:
        return self.rows + self.columns

    @property
    def used(self) -> list[int]:
        return self.naming + ([] if self.value is None else [self.value])

    def ends(self, table: Table) -> tuple[str, ...]:
        """As --long names them."""
        return tuple(JOINING_MARK.join(map(table.name_of, fields)) for fields in (self.rows, self.columns))


class _Records(NamedTuple):
    """Of one load."""

    ends: list[Any]  # for each field of the names: a `Lookup`, and then the number of each record's word
    states: Array | None  # None if all are ones
    numbers: Array | None  # the values, if pairs that repeat may have to be added up
    notes: frozenset[str]
    watched: dict[str, list[str]]  # the first words of those fields


class Pairs(NamedTuple):
    matrix: SparseMatrix
    labels: list[str]
    names: list[str]
    notes: frozenset[str]
    watched: dict[str, set[str]]
    names_rows_once: bool = False  # with empty cells on the lines that follow


def _named(numbering: Numbering, parts: list[Array], options: ReadOptions, option: str) -> tuple[Array, list[str]]:
    """The place of each record's name, and the names."""
    names, places = names_of(numbering.words(), options, option, {})
    return np.concatenate(parts if places is None else [places.take(part) for part in parts]), names


def _filled_down(places: Array, names: list[str], file_starts: list[int]) -> tuple[Array, list[str]]:
    if "" not in names:
        return places, names
    sources = np.where(places == names.index(""), 0, np.arange(len(places)))
    sources[file_starts] = file_starts
    return distinct_words(places[np.maximum.accumulate(sources)], names)


def _joined(first: tuple[Array, list[str]], second: tuple[Array, list[str]]) -> tuple[Array, list[str]]:
    """One name from the names in two fields, in the order in which they first come together."""
    (left, left_names), (right, right_names) = first, second
    _, firsts, inverse = np.unique(left.astype(np.int64) * len(right_names) + right, True, True)
    order = np.argsort(firsts)
    pairs = zip(left[firsts[order]].tolist(), right[firsts[order]].tolist(), strict=True)
    return np.argsort(order)[inverse], [f"{left_names[a]}{JOINING_MARK}{right_names[b]}" for a, b in pairs]


def _one_name(parts: list[tuple[Array, list[str]]]) -> tuple[Array, list[str]]:
    """A part with the mark in it is quoted, so that different parts never make the same name."""

    def quoted(name: str) -> str:
        return '"' + name.replace('"', '""') + '"' if JOINING_MARK in name or '"' in name else name

    if len(parts) == 1:
        return parts[0]
    places, names = functools.reduce(_joined, ((places, list(map(quoted, names))) for places, names in parts))
    return places, [name if name.strip(JOINING_MARK) else "" for name in names]


def _names_rows_once(rows: Array, labels: list[str]) -> bool:
    if "" not in labels or labels[rows[0]] == "":
        return False
    return int(np.count_nonzero(rows != labels.index(""))) * MOSTLY_ONCE < len(labels) - 1


def _values_of(words: Any, vocabulary: Vocabulary) -> tuple[Array, Array]:
    """The state and the number of each word."""
    import pyarrow as pa

    if len(words) > MANY_VALUES and vocabulary.threshold is not None and not vocabulary.named:
        with suppress(pa.ArrowInvalid):
            numbers = np.frombuffer(words.cast(pa.float64()).buffers()[1], np.float64, len(words))
            return vocabulary.states(numbers), np.nan_to_num(numbers)
    texts = words.to_pylist()
    states = np.array([vocabulary.state(text) for text in texts], np.uint8)
    numbers = np.array(
        [
            number_in(text) or float(state == ONE and number_in(text) is None)
            for text, state in zip(texts, states, strict=True)
        ]
    )
    return states, np.where(states == MISSING, 0, numbers)


def _refuse_value(table: Table, fields: LongFields, options: ReadOptions, words: list[str], offset: int) -> Fault:
    """The first of the words is at fault."""
    kind = "weight" if options.format == "edges" else "value"
    remedies = [Remedy({"format": None, "long": fields.ends(table)}, "every pair is 1", 0.7)]
    if number_in(words[0]) is not None and options.threshold is None:
        remedies.append(Remedy({"threshold": 0.0}, ""))
    elif are_answers(words[:1]):
        remedies.append(reading_answers(options, words))
    elif "," not in words[0] and len(words) < WATCHED_WORDS:
        remedies.append(Remedy({"missing": (*options.missing, words[0])}, "", 0.6))
    message = (
        f"the {kind} {quote(words[0])} is not 0 or 1. Use --threshold or --true, or leave the field out of --long."
    )
    return Fault(offset, message, f"column {fields.used[-1] + 1}", remedies)


def _records(
    table: Table, fields: LongFields, options: ReadOptions, numberings: list[Numbering], cells: Cells
) -> _Records:
    ends = [
        numbering.look_up(*cells.strings(field)) for numbering, field in zip(numberings, fields.naming, strict=True)
    ]
    watched = {table.name_of(field): cells.encoded(field)[1][:WATCHED_WORDS].to_pylist() for field in fields.watched}
    if fields.value is None or cells.shape[1] <= fields.value or cells.shape[0] == 0:
        return _Records(ends, None, None, cells.notes, watched)
    codes, words = cells.encoded(fields.value)
    by_code, numbers = _values_of(words, table.vocabulary)
    if table.is_ragged and not options.long:  # an edge may go without its weight
        is_bare = np.diff(np.frombuffer(words.buffers()[1], np.int32, len(words) + 1, 4 * words.offset)) == 0
        by_code, numbers = np.where(is_bare, np.uint8(ONE), by_code), np.where(is_bare, 1, numbers)
    states = by_code.take(codes)
    is_summed = options.repeats == "sum"
    if states.max() == BAD:
        row = int(states.argmax())
        met = [words[codes[row]].as_py(), *words[:WATCHED_WORDS].to_pylist()]
        raise _refuse_value(table, fields, options, met, cells.offset_of(row))
    may_add_up = is_summed or options.threshold is not None
    return _Records(ends, states, numbers.take(codes) if may_add_up else None, cells.notes, watched)


def read_pairs(planned: list[tuple[Plan, LongFields]], options: ReadOptions, pool: Pool) -> Pairs:
    loads: list[_Records] = []
    row_parts = len(planned[0][1].rows)
    numberings = [Numbering() for _ in planned[0][1].naming]
    file_starts = []
    watched: dict[str, set[str]] = defaultdict(set)
    for plan, fields in planned:
        file_starts.append(sum(len(load.ends[0]) for load in loads))
        read = functools.partial(_records, plan.table, fields, options, numberings)
        for _, records in plan.each(None, pool, read):
            loads.append(records._replace(ends=list(map(Numbering.finish, numberings, records.ends))))
            for name, words in records.watched.items():
                watched[name].update(words)
    if numberings[0].count == 0:
        return Pairs(SparseMatrix.zeros(0, 0), [], [], frozenset(), {})
    parts = [
        _named(
            numbering, [load.ends[end] for load in loads], options, "drop_rows" if end < row_parts else "drop_columns"
        )
        for end, numbering in enumerate(numberings)
    ]
    if options.fill_down:
        starts = [start for start in file_starts if start < len(parts[0][0])]
        parts[:row_parts] = [_filled_down(*part, starts) for part in parts[:row_parts]]
    (rows, labels), (columns, names) = _one_name(parts[:row_parts]), _one_name(parts[row_parts:])
    seen = watched, _names_rows_once(rows, labels)
    notes = frozenset().union(*(load.notes for load in loads))
    shape = len(labels), len(names)

    def joined(parts: Iterable[Array | None], otherwise: Any) -> Array:
        filled = zip(parts, loads, strict=True)
        return np.concatenate(
            [np.full(len(load.ends[0]), otherwise) if part is None else part for part, load in filled]
        )

    states = joined((load.states for load in loads), np.uint8(ONE))
    if (states == ONE).all() and options.repeats != "sum":
        return Pairs(SparseMatrix.from_pairs(rows, columns, shape), labels, names, notes, *seen)
    has_numbers = any(load.numbers is not None for load in loads)
    numbers = joined((load.numbers for load in loads), 1.0) if has_numbers else None
    entries = one_for_each_cell(Triples(rows, columns, states), numbers, planned[0][0].table, options, (labels, names))
    entries = entries.take(entries.numbers != ZERO)
    is_gap = entries.numbers == MISSING
    matrix = SparseMatrix.from_pairs(entries.rows, entries.columns, shape, is_gap if is_gap.any() else None)
    return Pairs(matrix, labels, names, notes, *seen)
