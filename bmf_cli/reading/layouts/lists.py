"""A record for each row, which lists its items: in all its fields, as baskets do, or in one."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core.errors import Doubt, Remedy, Unreadable, quote, require
from bmf_cli.core.options import flag_of
from bmf_cli.core.sparse import ITEM, SparseMatrix
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.reading.base.cells import Cells, Judged, Listed, distinct_words, joined_lists
from bmf_cli.reading.base.fields import find_field
from bmf_cli.reading.base.headers import counts_up, is_numbered_run, pattern_of
from bmf_cli.reading.base.sources import changed_message
from bmf_cli.reading.base.table import CUT_NOTE, Load, Plan, Rows, Span, Table
from bmf_cli.reading.base.vocabulary import Vocabulary
from bmf_cli.reading.layouts.arranged import Arranged
from bmf_cli.reading.layouts.bit_rows import field_of_bits
from bmf_cli.reading.layouts.item_cells import MARKS, SOME_CELLS, Splitter
from bmf_cli.reading.layouts.items import NO_ITEM, below_headers, check_names, header_doubt, names_of, of_even_width
from bmf_cli.reading.layouts.wide import with_labels
from bmf_cli.reading.options import ReadOptions

HEADINGS = {"item", "items", "basket", "baskets", "transaction", "products", "tags", "itemset"}
LEAST_BASKETS = 8  # to tell ids from items
PROSE = re.compile(r"://| ")

Fields = dict[int, Splitter]  # that hold the lists; none for baskets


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


def _description_doubt(plan: Plan, options: ReadOptions) -> Doubt | None:
    """A gene set has a description after its name: a link, a text of its own, or the same filler as all the others."""
    table = plan.table
    rows = [row for row in table.sample() if len(row) > 2]
    seconds = [row[1] for row in rows]
    members = [cell for row in rows for cell in row[2:]]
    if table.facts.get("delimiter") != "\t" or options.format == "gmt" or options.as_is or not any(seconds):
        return None
    are_own = len({*seconds}) == len(rows) and (len({*members}) < len(members) / 2 or all(map(PROSE.search, seconds)))
    stand_out = len(rows) > 2 and _never_again(seconds, [members]) and (are_own or len({*seconds}) == 1)
    if ".gmt" not in table.name.casefold() and not (stand_out and plan.label_fields):
        return None
    return Doubt(
        f"{table.name}: the second cells, such as {quote(seconds[0])}, count as items. "
        "If they describe gene sets, use --format gmt.",
        Remedy({"format": "gmt", "row_labels": None}, "the second cell is a description"),
    )


def _one_cell_doubt(table: Table, options: ReadOptions) -> Doubt | None:
    rows = table.sample()
    are_lists = sum(any(mark in row[0] for mark in MARKS) for row in rows) > SOME_CELLS * len(rows)
    if options.as_is or not table.is_ragged or not are_lists or any(len(row) > 1 for row in rows):
        return None
    return Doubt(
        f"{table.name}: each line is one cell, and counts as one item. If it is a list, use --items 1.",
        Remedy({"format": None, "items": "1", "header": table.names is not None}, "the one cell lists a row's items"),
    )


def _bits_doubt(table: Table, fields: Fields, options: ReadOptions) -> Doubt | None:
    for field in () if options.as_is else fields:
        if field_of_bits([row[field : field + 1] for row in table.sample()]) == 0 and "[" in table.sample()[-1][field]:
            name = table.name_of(field)
            return Doubt(
                f"{table.name}: {quote(name)} lists only the items 0 and 1. If each list is a row, use --bits.",
                Remedy({"items": None, "bits": name}, f"{quote(name, 20)} holds each row's bits"),
            )
    return None


def _listed(cells: Cells, plan: Plan, fields: Fields, options: ReadOptions) -> tuple[Listed, Fields]:
    """Also returns the splitters for the cells that follow."""
    if not fields:
        return cells.listed(plan.label_fields + plan.table.index + [1] * (options.format == "gmt")), fields
    parts = []
    settled = dict(fields)
    for field, splitter in fields.items():
        if (part := cells.nested(field)) is None:
            codes, words = cells.column(field)
            settled[field] = splitter.settled(words)
            part = settled[field].split(codes, words)
        prefix = _prefix(plan.table, field, fields)
        parts.append(part._replace(words=[word and prefix + word for word in part.words]) if prefix else part)
    return joined_lists(parts), settled


def _prefix(table: Table, field: int, fields: Fields) -> str:
    return f"{table.name_of(field)}=" if len(fields) > 1 else ""


@dataclass(frozen=True, kw_only=True, eq=False)
class ListTable(Arranged):
    """The items were found in one pass, and the rows come in another."""

    fields: Fields
    options: ReadOptions
    places: dict[str, int]  # the column of each word
    has_line_labels: bool

    def _judged(self, cells: Cells, first_line: int) -> Cells:
        (rows, codes, words), _ = _listed(cells, self.plans[0], self.fields, self.options)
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


def _listing(plan: Plan, list_fields: list[int], options: ReadOptions, pool: Pool) -> Plan:
    """Baskets without labels are labelled with their lines."""
    table = plan.table
    for field in set(table.structs).intersection(list_fields or range(table.width)):
        raise Unreadable(
            f"{table.name}: {quote(table.name_of(field))} holds records, such as Spark's vectors, and no lists of "
            "items. Save it as a list, or as columns."
        )
    fields = dict.fromkeys(list_fields, Splitter.of(table.name, options))
    words: dict[str, None] = {}
    key = dict(table.item_names)
    is_cut = False
    for _, cells in plan.each(None, pool, lambda cells: cells):
        listed, fields = _listed(cells, plan, fields, options)
        used, firsts = np.unique(listed.codes, return_index=True)
        words |= dict.fromkeys(listed.words[code] for code in used[np.argsort(firsts)].tolist())
        key.update(cells.item_names)
        is_cut |= CUT_NOTE in cells.notes
    words.pop("", None)
    names, places = names_of(list(words), options, "drop_columns", key)
    suspects = (_prefix(table, field, fields) + word for field in fields or [0] for word in NO_ITEM)
    doubts = [check_names(table, options, names, "drop_columns", suspects), *(each.doubt for each in fields.values())]
    if fields:
        doubts.append(_bits_doubt(table, fields, options))
    else:
        doubts += [_description_doubt(plan, options), _one_cell_doubt(table, options)]
    are_baskets = table.is_ragged and not fields
    has_line_labels = are_baskets and plan.label_name is None
    label_name = "" if are_baskets and plan.label_fields == [0] else plan.label_name
    listing = ListTable.of(
        [plan],
        is_cut,
        width=len(names),
        vocabulary=Vocabulary(ReadOptions()),
        names=names,
        has_entries=True,
        lists_ones=True,
        label_name="line" if has_line_labels else label_name,
        used_fields=list_fields or None,
        fields=fields,
        options=options,
        places=dict(zip(words, range(len(words)) if places is None else places.tolist(), strict=True)),
        has_line_labels=has_line_labels,
    )
    return listing.plan().doubted(*doubts)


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
    if given := options.item_fields:
        plans = below_headers(plans, options, lambda table: _items_have_header(table.sample(), int(given[0]) - 1))
        fields = [[find_field(plan.table, "--items", each) for each in given] for plan in plans]
        is_first_free = not any(0 in own for own in fields)
        plans = list(map(of_even_width, plans))
        plans = with_labels(plans, options, lambda group: is_first_free and _first_field_has_ids(group, options))
    else:
        plans = below_headers(plans, options, lambda table: _baskets_have_header(table, options))
        fields = [[] for _ in plans]
        plans = with_labels(plans, options, lambda _: bool(options.row_labels) or options.format == "gmt")
        _check_first_items(plans[0], options)
    plans = [_listing(plan, own, options, pool) for plan, own in zip(plans, fields, strict=True)]
    message = f"{plans[0].table.name} lists no items. Give a file with a list for each row."
    require(any(plan.table.width for plan in plans), message)
    return plans
