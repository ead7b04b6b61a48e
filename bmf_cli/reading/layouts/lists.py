"""A record for each row, which lists its items: in all its fields, as baskets do, or in one."""

import functools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from bmf_cli.core.errors import Doubt, Remedy, quote, require
from bmf_cli.core.read_options import ReadOptions, flag_of
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.reading.containers.files import changed_message
from bmf_cli.reading.judging.cells import Cells, Judged, Listed, distinct_words
from bmf_cli.reading.judging.fields import find_field, names_in
from bmf_cli.reading.judging.headers import counts_up, is_numbered_run, pattern_of
from bmf_cli.reading.layouts.item_cells import Splitter
from bmf_cli.reading.layouts.items import check_names, expect_table, header_doubt, names_of, settle_headers
from bmf_cli.reading.layouts.wide import choose_labels
from bmf_cli.reading.table import Arranged, Load, Rows, Span, Table

HEADINGS = {"item", "items", "basket", "baskets", "transaction", "products", "tags", "itemset"}
LEAST_BASKETS = 8  # to tell ids from items


def _never_again(cells: list[str], body: Rows) -> bool:
    return set(cells).isdisjoint(cell for row in body for cell in row)


def _baskets_have_header(table: Table, options: ReadOptions) -> bool:
    first, *body = table.sample()
    if not body or options.as_is:
        return False
    headings = [cell for cell in first if cell]
    patterns = {pattern_of(cell) for row in body for cell in row if cell}
    is_run = any(is_numbered_run(part) and pattern_of(part[0]) not in patterns for part in (headings, headings[1:]))
    is_counted = headings == [str(field) for field in range(len(headings))] and len(headings) > 1
    is_padded = all(len(row) == len(first) for row in body) and not all(row[-1] for row in body)
    is_usual = not HEADINGS.isdisjoint(map(str.casefold, headings)) and _never_again(headings, body)
    if is_run or is_usual or (is_counted and (is_padded or "0" not in patterns)):
        raise header_doubt(table, first, "a basket")
    return False


def _check_first_items(table: Table, options: ReadOptions) -> None:
    """Ids never come again, and items do."""
    rows = [row for row in table.sample() if any(row[1:])]
    firsts = [row[0] for row in rows]
    others = [cell for row in rows for cell in row[1:] if cell]
    are_ids = len(set(firsts)) == len(rows) >= LEAST_BASKETS and len(set(others)) < len(others) / 2
    counts = counts_up(firsts) and len(others) > len(rows)
    is_apart = are_ids and (counts or _never_again(firsts, [others]))
    if is_apart and options.row_labels is None and not options.as_is and not table.label_fields:
        raise Doubt(
            f"{table.name}: the first cells, such as {quote(firsts[0])}, could be ids or items. "
            "Say which with --row-labels or --no-row-labels.",
            Remedy({"row_labels": True}, "the first cell is a label"),
            Remedy({"row_labels": False}, "the first cell is an item", 0.1),
        )


class ListTable(Arranged):
    """The items are found in one pass, and the rows come in another. Baskets are labelled with their lines."""

    has_entries = True
    lists_ones = True

    def __init__(self, table: Table, field: int | None, options: ReadOptions, pool: Pool) -> None:
        self.tables = [table]
        self.field = field
        self.splitter = Splitter(table, options)
        words: dict[str, None] = {}
        for _, cells in table.each(None, pool, lambda cells: cells):
            listed = self._listed(cells)
            used, firsts = np.unique(listed.codes, return_index=True)
            words |= dict.fromkeys(listed.words[code] for code in used[np.argsort(firsts)].tolist())
        words.pop("", None)
        names, places = names_of(list(words), names_in(options.drop_columns), table.item_names)
        check_names(table, options, names, "drop_columns")
        super().__init__([table], ReadOptions(), len(names), names)
        self.places = dict(zip(words, range(len(words)) if places is None else places.tolist(), strict=True))
        self.has_line_labels = table.label_name is None and table.is_ragged and field is None
        self.label_name = "line" if self.has_line_labels else table.label_name
        if field is None and table.is_ragged and table.label_fields == [0]:
            self.label_name = ""

    def _listed(self, cells: Cells) -> Listed:
        table = self.tables[0]
        if self.field is None:
            return cells.listed(table.label_fields + table.index)
        return cells.nested(self.field) or self.splitter.split(*cells.column(self.field))

    def _judged(self, cells: Cells, first_line: int) -> Cells:
        rows, codes, words = self._listed(cells)
        codes, words = distinct_words(codes, words)
        require(self.places.keys() >= set(words) - {""}, changed_message(self.name))
        columns = np.array([self.places.get(word, -1) for word in words], ITEM)[codes]
        matrix = SparseMatrix.from_pairs(rows[columns >= 0], columns[columns >= 0], (cells.shape[0], self.width))
        if self.has_line_labels:
            cells.labels = [str(first_line + cells.offset_of(row)) for row in range(matrix.rows)]
        return Judged(matrix, **cells.facts())

    def loads(self, span: Span) -> Iterator[Load]:
        first = self.first_place(None)
        for passed, cells in self.tables[0].each(None, SERIAL, lambda cells: cells):
            yield functools.partial(self._judged, cells, first + passed)


def _items_have_header(rows: Rows, field: int) -> bool:
    """For a field that is given by its number."""
    first, *body = rows
    heading = "".join(first[field : field + 1])
    is_listed = any(heading in "".join(row[field : field + 1]) for row in body)
    return bool(body) and not is_listed and re.fullmatch(r"[^\W\d][\w .]*", heading) is not None


def _first_field_has_ids(tables: list[Table], options: ReadOptions) -> bool:
    cells = [row[0] for table in tables for row in table.sample(1)]
    return bool(options.row_labels) or (bool(cells) and len(set(cells)) == len(cells))


def arrange_lists(tables: list[Table], options: ReadOptions, pool: Pool) -> list[Table]:
    for option in ("true", "false", "missing", "one_hot", "threshold", "filled"):
        require(option not in options.given(), f"These rows list items, not values. Leave out {flag_of(option)}.")
    fields: Sequence[int | None]
    if (given := options.items) is None:
        tables = settle_headers(tables, options, lambda table: _baskets_have_header(table, options))
        fields = [None] * len(tables)
        choose_labels(tables, options, lambda _: bool(options.row_labels))
        _check_first_items(tables[0], options)
    else:
        tables = settle_headers(tables, options, lambda table: _items_have_header(table.sample(), int(given) - 1))
        for table in tables:
            expect_table(table)
        fields = [find_field(table, "--items", given) for table in tables]
        choose_labels(tables, options, lambda group: 0 not in fields and _first_field_has_ids(group, options))
    arranged: list[Table] = [
        ListTable(table, field, options, pool) for table, field in zip(tables, fields, strict=True)
    ]
    require(
        any(table.width for table in arranged),
        f"{tables[0].name} lists no items. Give a file with a list for each row.",
    )
    return arranged
