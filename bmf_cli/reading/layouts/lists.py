"""A record for each row, which lists its items: in all its fields, as baskets do, or in one."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core.errors import Doubt, Remedy, quote, require
from bmf_cli.core.options import flag_of
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.reading.base.cells import Cells, Judged, Listed, distinct_words
from bmf_cli.reading.base.fields import find_field, names_in
from bmf_cli.reading.base.headers import counts_up, is_numbered_run, pattern_of
from bmf_cli.reading.base.sources import changed_message
from bmf_cli.reading.base.table import CUT_NOTE, Load, Plan, Rows, Span, Table
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.layouts.arranged import Arranged
from bmf_cli.reading.layouts.item_cells import Splitter
from bmf_cli.reading.layouts.items import below_headers, check_names, header_doubt, names_of, of_even_width
from bmf_cli.reading.layouts.wide import with_labels
from bmf_cli.reading.options import ReadOptions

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


def _check_first_items(plan: Plan, options: ReadOptions) -> None:
    """Ids never come again, and items do."""
    table = plan.table
    rows = [row for row in table.sample() if any(row[1:])]
    firsts = [row[0] for row in rows]
    others = [cell for row in rows for cell in row[1:] if cell]
    are_ids = len(set(firsts)) == len(rows) >= LEAST_BASKETS and len(set(others)) < len(others) / 2
    counts = counts_up(firsts) and len(others) > len(rows)
    is_apart = are_ids and (counts or _never_again(firsts, [others]))
    if is_apart and options.row_labels is None and not options.as_is and not plan.label_fields:
        raise Doubt(
            f"{table.name}: the first cells, such as {quote(firsts[0])}, could be ids or items. "
            "Say which with --row-labels or --no-row-labels.",
            Remedy({"row_labels": True}, "the first cell is a label"),
            Remedy({"row_labels": False}, "the first cell is an item", 0.1),
        )


def _listed(cells: Cells, plan: Plan, field: int | None, splitter: Splitter) -> tuple[Listed, Splitter]:
    """Also returns the splitter for the cells that follow."""
    if field is None:
        return cells.listed(plan.label_fields + plan.table.index), splitter
    if nested := cells.nested(field):
        return nested, splitter
    codes, words = cells.column(field)
    splitter = splitter.settled(words)
    return splitter.split(codes, words), splitter


@dataclass(frozen=True, kw_only=True, eq=False)
class ListTable(Arranged):
    """The items were found in one pass, and the rows come in another."""

    list_field: int | None  # None for baskets
    splitter: Splitter
    places: dict[str, int]  # the column of each word
    has_line_labels: bool

    def _judged(self, cells: Cells, first_line: int) -> Cells:
        (rows, codes, words), _ = _listed(cells, self.plans[0], self.list_field, self.splitter)
        codes, words = distinct_words(codes, words)
        require(self.places.keys() >= set(words) - {""}, changed_message(self.name))
        columns = np.array([self.places.get(word, -1) for word in words], ITEM)[codes]
        matrix = SparseMatrix.from_pairs(rows[columns >= 0], columns[columns >= 0], (cells.shape[0], self.width))
        if self.has_line_labels:
            cells = replace(cells, labels=[str(first_line + cells.offset_of(row)) for row in range(matrix.rows)])
        return Judged(matrix, **cells.facts())

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        first = self.first_place(None)
        for passed, cells in self.plans[0].each(None, SERIAL, lambda cells: cells):
            yield functools.partial(self._judged, cells, first + passed)


def _list_table(plan: Plan, field: int | None, options: ReadOptions, pool: Pool) -> ListTable:
    """Baskets without labels are labelled with their lines."""
    table = plan.table
    splitter = Splitter.of(table.name, options)
    words: dict[str, None] = {}
    key = dict(table.item_names)
    is_cut = False
    for _, cells in plan.each(None, pool, lambda cells: cells):
        listed, splitter = _listed(cells, plan, field, splitter)
        used, firsts = np.unique(listed.codes, return_index=True)
        words |= dict.fromkeys(listed.words[code] for code in used[np.argsort(firsts)].tolist())
        key.update(cells.item_names)
        is_cut |= CUT_NOTE in cells.notes
    words.pop("", None)
    names, places = names_of(list(words), names_in(options.drop_columns), key)
    check_names(table, options, names, "drop_columns")
    are_baskets = table.is_ragged and field is None
    has_line_labels = are_baskets and plan.label_name is None
    label_name = "" if are_baskets and plan.label_fields == [0] else plan.label_name
    return ListTable.of(
        [plan],
        is_cut,
        width=len(names),
        vocabulary=Vocabulary(ReadOptions()),
        names=names,
        has_entries=True,
        lists_ones=True,
        label_name="line" if has_line_labels else label_name,
        list_field=field,
        splitter=splitter,
        places=dict(zip(words, range(len(words)) if places is None else places.tolist(), strict=True)),
        has_line_labels=has_line_labels,
    )


def _items_have_header(rows: Rows, field: int) -> bool:
    """For a field that is given by its number."""
    first, *body = rows
    heading = "".join(first[field : field + 1])
    is_listed = any(heading in "".join(row[field : field + 1]) for row in body)
    return bool(body) and not is_listed and re.fullmatch(r"[^\W\d][\w .]*", heading) is not None


def _first_field_has_ids(tables: list[Table], options: ReadOptions) -> bool:
    cells = [row[0] for table in tables for row in table.sample(1)]
    return bool(options.row_labels) or (bool(cells) and len(set(cells)) == len(cells))


def plan_lists(plans: list[Plan], options: ReadOptions, pool: Pool) -> list[Plan]:
    for option in ("true", "false", "missing", "one_hot", "threshold", "filled"):
        require(option not in options.given(), f"These rows list items, not values. Leave out {flag_of(option)}.")
    fields: Sequence[int | None]
    if (given := options.items) is None:
        plans = below_headers(plans, options, lambda table: _baskets_have_header(table, options))
        fields = [None] * len(plans)
        plans = with_labels(plans, options, lambda _: bool(options.row_labels))
        _check_first_items(plans[0], options)
    else:
        plans = below_headers(plans, options, lambda table: _items_have_header(table.sample(), int(given) - 1))
        fields = [find_field(plan.table, "--items", given) for plan in plans]
        plans = list(map(of_even_width, plans))
        plans = with_labels(plans, options, lambda group: 0 not in fields and _first_field_has_ids(group, options))
    tables = [_list_table(plan, field, options, pool) for plan, field in zip(plans, fields, strict=True)]
    require(
        any(table.width for table in tables), f"{tables[0].name} lists no items. Give a file with a list for each row."
    )
    return [table.plan() for table in tables]
