"""A record for each cell: its row, its column and perhaps its value. Edges are that in their first fields."""

import functools
import operator
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Doubt, Remedy, quote, require
from bmf_cli.core.factorization import numbered
from bmf_cli.core.matrix import entry_spans
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.reading.containers.sparse import Triples, check_sparse_shape
from bmf_cli.reading.judging.cells import Cells, Judged
from bmf_cli.reading.judging.fields import find_field, names_in, split_names
from bmf_cli.reading.judging.headers import is_numbered_run, pattern_of
from bmf_cli.reading.judging.vocabulary import BAD, MISSING, ONE, ZERO, Vocabulary, number_in
from bmf_cli.reading.layouts.items import check_names, expect_table, header_doubt, names_of, settle_headers
from bmf_cli.reading.layouts.numbering import Numbering
from bmf_cli.reading.layouts.repeats import one_for_each_cell
from bmf_cli.reading.table import Arranged, Fault, Load, Span, Table

EDGE_HEADINGS = {
    *("source", "target", "from", "to", "src", "dst", "row", "col", "column", "user", "item", "permission"),
    *("node", "id", "gene", "sample", "product", "customer", "transaction", "person", "event", "role"),
    *("login", "username", "name", "account", "group", "right", "entitlement", "order", "site", "species", "tag"),
}
LOAD_PAIRS = 1 << 21
MANY_VALUES = 256  # distinct ones in a load, which Arrow then parses
UNIQUE_PAIRS = 0.2  # where more of the pairs have ends that never come again, a first line like that is no sign


def _is_heading(cell: str) -> bool:
    return cell.casefold().removesuffix("id").rstrip("_ ") in EDGE_HEADINGS | {""}


def _could_be_header(first: list[str], heads: list[str], pairs: list[tuple[str, str]]) -> bool:
    """Of a first line whose ends, the `heads`, never come again."""
    ends = list(zip(*pairs, strict=True))
    patterns = [set(map(pattern_of, column)) for column in ends]
    is_unlike = [pattern_of(head) not in others for head, others in zip(heads, patterns, strict=True)]
    if any(is_unlike) and (is_numbered_run(first) or first == numbered(len(first), 0)):
        return True
    if all(is_unlike) and len(pairs) > 3 and any(len(others) == 1 and "0" in min(others) for others in patterns):
        return True
    rows, columns = map(Counter, ends)
    alone = sum(rows[row] == columns[column] == 1 for row, column in pairs)
    return alone <= UNIQUE_PAIRS * len(pairs) and not any(map(str.isdigit, "".join(heads)))


def _has_header(table: Table, options: ReadOptions) -> bool:
    """For fields that are given by their numbers."""
    fields = [max(int(given) - 1, 0) for given in options.long] or [0, 1, 2]
    first, *body = table.sample()
    pairs = [(row[fields[0]], row[fields[1]]) for row in body if len(row) > max(fields[:2])]
    if not pairs:
        return False
    if len(first) <= max(fields[:2]):  # a title, if it stands above numbers
        return number_in(first[0]) is None and all(number_in(row) is not None for row, _ in pairs)
    heads = [first[field] for field in fields[:2]]
    are_usual = all(map(_is_heading, heads))
    if any(heads[0] == row or heads[1] == column for row, column in pairs):
        return are_usual and first in body  # files were joined, each with its header
    below = [[row[field] for row in body if field < len(row) and row[field]] for field in range(len(first))]
    is_word = [number_in(cell) is None and table.vocabulary.state(cell) == BAD for cell in first]
    if len(fields) > 2 and fields[2] < len(first) and below[fields[2]] and first != numbered(len(first), 0):
        return is_word[fields[2]]
    are_numbers = [bool(cells) and None not in map(number_in, cells) for cells in below]
    if all(number_in(cell) is None for cell in first) and (are_usual or any(map(operator.and_, is_word, are_numbers))):
        return True
    if _could_be_header(first, heads, pairs):
        raise header_doubt(table, first, "a pair")
    return False


def _edge_fields(table: Table, options: ReadOptions) -> list[int]:
    if table.is_ragged:
        rule = "an edge is a row, a column and at most a weight. Correct the line, or name its fields with --long."
        table.expect_widths(range(2, 4), rule)
    fields = (
        [0, 1, 2] if table.is_ragged else [j for j in range(table.width) if "__index_level_" not in table.name_of(j)]
    )
    is_indexed = table.names is not None and table.width > 2 and table.names[0] in ("", "Unnamed: 0")
    require(
        len(fields) in (2, 3) and not is_indexed,
        f"{table.name} has other fields than a row, a column and a weight. Name the right ones with --long.",
    )
    return fields


def _long_fields(table: Table, options: ReadOptions) -> list[int]:
    expect_table(table)
    fields = [find_field(table, "--long", given) for given in options.long]
    require(len(set(fields)) == len(fields), "--long names one field twice. Give ROW,COLUMN or ROW,COLUMN,VALUE.")
    return fields


def _check_dropped_fields(table: Table, fields: list[int], options: ReadOptions) -> None:
    """--drop-columns names items here, and somebody may well mean a field."""
    ends = tuple(map(table.name_of, fields[:2]))
    others = [field for field in range(table.width) if field not in fields[:2]]
    meant = names_in(options.drop_columns) & {name for j in others for name in (table.name_of(j), str(j + 1))}
    if meant and not options.as_is and not options.inherited:
        kept = tuple(part for given in options.drop_columns for part in split_names(given, meant) if part not in meant)
        raise Doubt(
            f"{table.name}: --drop-columns leaves out items, and {quote(min(meant))} is also a field. To ignore the "
            "field, name the others with --long. To drop the item, add --as-is.",
            Remedy({"format": None, "long": ends, "drop_columns": kept}, "without that field"),
            Remedy({"as_is": True}, "without that item", 0.3),
        )


class _Records(NamedTuple):
    """Of one load."""

    ends: list[Any]  # for rows and columns: a `Lookup`, and then the number of each record's word
    states: Array | None  # None if all are ones
    numbers: Array | None  # the values, if pairs that repeat may have to be added up
    notes: frozenset[str]


class _Pairs(NamedTuple):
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


class LongTable(Arranged):
    """All files together, since a row's pairs may lie anywhere. The pairs are held in memory."""

    has_entries = True
    lists_ones = True

    def __init__(self, tables: list[Table], options: ReadOptions, pool: Pool) -> None:
        require(not options.one_hot, "A long table lists pairs, not categories. Leave out --one-hot.")
        self.options = options
        self.tables = tables = settle_headers(tables, options, lambda table: _has_header(table, options))
        self.fields = [(_long_fields if options.long else _edge_fields)(table, options) for table in tables]
        first, fields = tables[0], self.fields[0]
        _check_dropped_fields(first, fields, options)
        self._pairs: _Pairs | None = self._read(pool)
        _, labels, names, _ = self._pairs
        require(labels, f"{first.name} lists no pairs. Give a file with a row and a column on each line.")
        check_sparse_shape(first.name, (len(labels), len(names)))
        headings = [first.names[field] for field in fields[:2]] if first.names and first.width > 1 else []
        comes_again = bool(headings) and headings[1] in names and headings[0] in labels
        check_names(first, options, names, "drop_columns", headings[1] if comes_again else None)
        check_names(first, options, labels, "drop_rows", headings[0] if comes_again else None)
        super().__init__(tables, ReadOptions(), len(names), names)  # the values have been judged
        self.label_name = headings[0] if headings and options.long else ""
        self.facts["header"] = first.names is not None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pairs": None}

    def _refuse_value(self, table: Table, fields: list[int], word: str, offset: int) -> Fault:
        kind = "weight" if self.options.format == "edges" else "value"
        remedies = [Remedy({"format": None, "long": tuple(map(table.name_of, fields[:2]))}, "every pair is 1", 0.7)]
        if number_in(word) is not None and self.options.threshold is None:
            remedies.append(Remedy({"threshold": 0.0}, f"every {kind} above 0 is 1"))
        message = (
            f"the {kind} {quote(word)} is not 0 or 1. Use --threshold or --true, or leave the field out of --long."
        )
        return Fault(offset, message, f"column {fields[2] + 1}", remedies)

    def _records(self, table: Table, fields: list[int], numberings: list[Numbering], cells: Cells) -> _Records:
        ends = [numbering.look_up(*cells.strings(field)) for numbering, field in zip(numberings, fields, strict=False)]
        if len(fields) == 2 or cells.shape[1] <= fields[2] or cells.shape[0] == 0:
            return _Records(ends, None, None, cells.notes)
        codes, words = cells.encoded(fields[2])
        by_code, numbers = _values_of(words, table.vocabulary)
        if table.is_ragged and not self.options.long:  # an edge may go without its weight
            is_bare = np.diff(np.frombuffer(words.buffers()[1], np.int32, len(words) + 1, 4 * words.offset)) == 0
            by_code, numbers = np.where(is_bare, np.uint8(ONE), by_code), np.where(is_bare, 1, numbers)
        states = by_code.take(codes)
        is_summed = self.options.repeats == "sum"
        if states.max() == BAD:
            row = int(states.argmax())
            raise self._refuse_value(table, fields, words[codes[row]].as_py(), cells.offset_of(row))
        return _Records(
            ends, states, numbers.take(codes) if is_summed or self.options.threshold is not None else None, cells.notes
        )

    def _read(self, pool: Pool) -> _Pairs:
        loads: list[_Records] = []
        numberings = [Numbering(), Numbering()]
        for table, fields in zip(self.tables, self.fields, strict=True):
            table.wanted = [field for field in fields if field < table.width]
            for _, records in table.each(None, pool, functools.partial(self._records, table, fields, numberings)):
                loads.append(records._replace(ends=list(map(Numbering.finish, numberings, records.ends))))
        if numberings[0].count == 0:
            return _Pairs(SparseMatrix.zeros(0, 0), [], [], frozenset())
        dropped = names_in(self.options.drop_rows), names_in(self.options.drop_columns)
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
        if (states == ONE).all() and self.options.repeats != "sum":
            return _Pairs(SparseMatrix.from_pairs(rows, columns, shape), labels, names, notes)
        has_numbers = any(load.numbers is not None for load in loads)
        numbers = joined((load.numbers for load in loads), 1.0) if has_numbers else None
        entries = one_for_each_cell(
            Triples(rows, columns, states), numbers, self.tables[0], self.options, (labels, names)
        )
        entries = entries.take(entries.numbers != ZERO)
        is_gap = entries.numbers == MISSING
        matrix = SparseMatrix.from_pairs(entries.rows, entries.columns, shape, is_gap if is_gap.any() else None)
        return _Pairs(matrix, labels, names, notes)

    def loads(self, span: Span) -> Iterator[Load]:
        matrix, labels, _, notes = self._pairs = self._pairs or self._read(SERIAL)
        for rows in entry_spans(matrix.lengths(), LOAD_PAIRS):
            count = rows.stop - rows.start
            part = matrix.take_rows(rows)
            yield functools.partial(
                Judged, part, length=count, share=count / len(labels), labels=labels[rows], notes=notes
            )
