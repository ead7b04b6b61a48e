"""Gathering the pairs of long tables into one sparse matrix."""

import functools
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Remedy, quote
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.reading.base.cells import Cells
from bmf_cli.reading.base.fields import names_in
from bmf_cli.reading.base.table import Fault, Plan, Table
from bmf_cli.reading.base.vocabulary import BAD, MISSING, ONE, ZERO, Vocabulary, number_in
from bmf_cli.reading.containers.sparse import Triples
from bmf_cli.reading.layouts.items import names_of
from bmf_cli.reading.layouts.numbering import Numbering
from bmf_cli.reading.layouts.repeats import one_for_each_cell
from bmf_cli.reading.options import ReadOptions

MANY_VALUES = 256  # distinct ones in a load, which Arrow then parses


class _Records(NamedTuple):
    """Of one load."""

    ends: list[Any]  # for rows and columns: a `Lookup`, and then the number of each record's word
    states: Array | None  # None if all are ones
    numbers: Array | None  # the values, if pairs that repeat may have to be added up
    notes: frozenset[str]


class Pairs(NamedTuple):
    matrix: SparseMatrix
    labels: list[str]
    names: list[str]
    notes: frozenset[str]


def _named(numbering: Numbering, parts: list[Array], dropped: set[str]) -> tuple[Array, list[str]]:
    """The place of each record's name, and the names."""
    names, places = names_of(numbering.words(), dropped, {})
    return np.concatenate(parts if places is None else [places.take(part) for part in parts]), names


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


def _refuse_value(table: Table, fields: list[int], options: ReadOptions, word: str, offset: int) -> Fault:
    kind = "weight" if options.format == "edges" else "value"
    remedies = [Remedy({"format": None, "long": tuple(map(table.name_of, fields[:2]))}, "every pair is 1", 0.7)]
    if number_in(word) is not None and options.threshold is None:
        remedies.append(Remedy({"threshold": 0.0}, f"every {kind} above 0 is 1"))
    message = f"the {kind} {quote(word)} is not 0 or 1. Use --threshold or --true, or leave the field out of --long."
    return Fault(offset, message, f"column {fields[2] + 1}", remedies)


def _records(
    table: Table, fields: list[int], options: ReadOptions, numberings: list[Numbering], cells: Cells
) -> _Records:
    ends = [numbering.look_up(*cells.strings(field)) for numbering, field in zip(numberings, fields, strict=False)]
    if len(fields) == 2 or cells.shape[1] <= fields[2] or cells.shape[0] == 0:
        return _Records(ends, None, None, cells.notes)
    codes, words = cells.encoded(fields[2])
    by_code, numbers = _values_of(words, table.vocabulary)
    if table.is_ragged and not options.long:  # an edge may go without its weight
        is_bare = np.diff(np.frombuffer(words.buffers()[1], np.int32, len(words) + 1, 4 * words.offset)) == 0
        by_code, numbers = np.where(is_bare, np.uint8(ONE), by_code), np.where(is_bare, 1, numbers)
    states = by_code.take(codes)
    is_summed = options.repeats == "sum"
    if states.max() == BAD:
        row = int(states.argmax())
        raise _refuse_value(table, fields, options, words[codes[row]].as_py(), cells.offset_of(row))
    return _Records(
        ends, states, numbers.take(codes) if is_summed or options.threshold is not None else None, cells.notes
    )


def read_pairs(planned: list[tuple[Plan, list[int]]], options: ReadOptions, pool: Pool) -> Pairs:
    loads: list[_Records] = []
    numberings = [Numbering(), Numbering()]
    for plan, fields in planned:
        read = functools.partial(_records, plan.table, fields, options, numberings)
        for _, records in plan.each(None, pool, read):
            loads.append(records._replace(ends=list(map(Numbering.finish, numberings, records.ends))))
    if numberings[0].count == 0:
        return Pairs(SparseMatrix.zeros(0, 0), [], [], frozenset())
    dropped = names_in(options.drop_rows), names_in(options.drop_columns)
    (rows, labels), (columns, names) = (
        _named(numberings[end], [load.ends[end] for load in loads], dropped[end]) for end in range(2)
    )
    notes = frozenset().union(*(load.notes for load in loads))
    shape = len(labels), len(names)

    def joined(parts: Iterable[Array | None], otherwise: Any) -> Array:
        filled = zip(parts, loads, strict=True)
        return np.concatenate(
            [np.full(len(load.ends[0]), otherwise) if part is None else part for part, load in filled]
        )

    states = joined((load.states for load in loads), np.uint8(ONE))
    if (states == ONE).all() and options.repeats != "sum":
        return Pairs(SparseMatrix.from_pairs(rows, columns, shape), labels, names, notes)
    has_numbers = any(load.numbers is not None for load in loads)
    numbers = joined((load.numbers for load in loads), 1.0) if has_numbers else None
    entries = one_for_each_cell(Triples(rows, columns, states), numbers, planned[0][0].table, options, (labels, names))
    entries = entries.take(entries.numbers != ZERO)
    is_gap = entries.numbers == MISSING
    matrix = SparseMatrix.from_pairs(entries.rows, entries.columns, shape, is_gap if is_gap.any() else None)
    return Pairs(matrix, labels, names, notes)
