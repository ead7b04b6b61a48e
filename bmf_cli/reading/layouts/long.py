"""A record for each cell: its row, its column and perhaps its value. Edges are that in their first fields."""

import functools
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmf_cli.core.errors import Ambiguity, Suggestion, WrongLayout, quote, require
from bmf_cli.core.sparse import SparseMatrix, entry_spans
from bmf_cli.core.threads import Pool
from bmf_cli.reading.arrays import from_numpy
from bmf_cli.reading.batches import Entries
from bmf_cli.reading.containers.matrices import check_filled_cells
from bmf_cli.reading.fields import JOINING_MARK, find_field, find_fields, names_in, split_names
from bmf_cli.reading.layouts.ignored_fields import check_ignored, fields_to_check
from bmf_cli.reading.layouts.item_cells import printed_list
from bmf_cli.reading.layouts.items import NO_ITEM, check_names, mark_of_lists
from bmf_cli.reading.layouts.pairs import Pairs, one_for_each_cell, read_pairs
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.table import Layout, Load, Span, Table, ignored_by
from bmf_cli.reading.values import MISSING, ONE, USUAL, ZERO

MOSTLY_ONCE = 0.7  # names for each line that has one, in a report that names each row once
BATCH_PAIRS = 1 << 21


def _ends(table: Table, layout: Layout) -> tuple[str, ...]:
    """The fields of the row and of the column, as --long names them."""
    return tuple(JOINING_MARK.join(map(table.name_of, fields)) for fields in (layout.label_fields, layout.fields or ()))


def _find_layout(table: Table, options: ReadOptions) -> Layout:
    if not options.long:
        width = max([table.width, *map(len, table.sample[:1])])
        fields = [field for field in range(width) if "__index_level_" not in table.name_of(field)]
        if len(fields) not in (2, 3) or (len(fields) == 3 and table.name_of(0) in ("", "Unnamed: 0")):
            problem = f"{table.name} has other fields than a row, a column and a weight"
            raise WrongLayout(f"{problem}. Name the right ones with --long.")
        return Layout(fields[:1], "", fields[1:2], fields[2] if len(fields) > 2 else None)
    rows, columns = (find_fields(table, "--long", given) for given in options.long[:2])
    values = [find_field(table, "--long", given) for given in options.long[2:]]
    used = rows + columns + values
    require(len({*used}) == len(used), "--long names one field twice. Give ROW,COLUMN or ROW,COLUMN,VALUE.")
    layout = Layout(rows, "", columns, values[0] if values else None, fields_to_check(table, used, options))
    return replace(layout, label_name=_ends(table, layout)[0] if table.names else "")


def _check_fields(table: Table, layout: Layout, options: ReadOptions) -> None:
    """Refuses lists in place of the columns, and a field that --drop-columns may mean, though it drops items."""
    row, column = ends = _ends(table, layout)
    cells = list(dict.fromkeys(table.first_cells(min(layout.fields or ()))))
    mark = mark_of_lists(cells, "\n|;,+")
    lists = (cell for cell in cells if re.match(r"""\[["'{\]]""", cell) or len(printed_list(cell) or ()) > 1)
    if example := next(lists, None) or (mark and next(cell for cell in cells if mark in cell)):
        as_lists = Suggestion({"long": (), "format": None, "items": column, "label_column": row}, "its cells are lists")
        has_each_row_once = len({*table.first_cells(layout.label_fields[0])}) == len(table.sample)
        raise Ambiguity(
            f"{table.name}: the field {quote(column)} has cells such as {quote(example)}, which could be lists. "
            "To split them, use --items in place of --long. If each is one name, use --as-is.",
            *[as_lists] * has_each_row_once,
        )
    others = {*range(table.width)} - {*layout.label_fields, *(layout.fields or ())}
    meant = names_in(options.drop_columns) & {name for j in others for name in (table.name_of(j), str(j + 1))}
    if meant and not options.inherited and table.sample and len(table.sample[0]) > 2:
        kept = tuple(part for given in options.drop_columns for part in split_names(given, meant) if part not in meant)
        raise Ambiguity(
            f"{table.name}: --drop-columns leaves out items, and {quote(min(meant))} is also a field. To ignore the "
            "field, name the others with --long. To drop the item, add --as-is.",
            Suggestion({"format": None, "long": ends, "drop_columns": kept}, "without that field"),
        )


def _check_pairs(table: Table, layout: Layout, pairs: Pairs, options: ReadOptions) -> None:
    row, column = ends = _ends(table, layout)
    check_ignored(table, pairs.words, ends if layout.value_field is None else (), options)
    (rows, labels), names = pairs.rows, pairs.columns.names
    is_named_once = "" in labels and labels[rows[0]] != "" and "" not in options.drop_rows
    if is_named_once and np.count_nonzero(rows != labels.index("")) * MOSTLY_ONCE < len(labels) - 1:
        raise Ambiguity(
            f"{table.name} has lines with no row. If they belong to the row above, use --fill-down. If they belong to "
            "none, use --drop-rows ''.",
            Suggestion({"fill_down": True}, "an empty cell repeats the row above"),
        )
    has_header_again = bool(table.names) and column in names and row in labels  # files were joined
    check_names(table.name, names, "drop_columns", {*NO_ITEM, *[column] * has_header_again}, options)
    check_names(table.name, labels, "drop_rows", {*NO_ITEM, *[row] * has_header_again}, options)


def _check_unlisted(table: Table, pattern: SparseMatrix, pairs: Pairs, options: ReadOptions) -> None:
    """Refuse a table that spells out zeros and leaves pairs out, since those pairs may be unknown."""
    is_settled = options.unlisted or options.threshold is not None or options.missing_as == "0"
    if not is_settled and ZERO in pairs.states and (count := pattern.rows * pattern.columns - len(pattern.items)):
        row = int(pattern.lengths().argmin())
        column = int(np.setdiff1d(np.arange(pattern.columns), pattern.row(row))[0])
        raise Ambiguity(
            f"{table.name} spells out zeros, and leaves out {count:,} pairs, such as {quote(pairs.rows.names[row])}, "
            f"{quote(pairs.columns.names[column])}. Say what those are with --unlisted 0 or --unlisted missing."
        )


def _read(whole: Entries, span: Span, layout: Layout) -> Iterator[Load]:
    return (functools.partial(whole.take_rows, rows) for rows in entry_spans(whole.pattern.lengths(), BATCH_PAIRS))


def from_long(tables: list[Table], options: ReadOptions, pool: Pool) -> list[Table]:
    """Turn long tables into one wide table. A row's pairs may lie in any file, so all pairs are held in memory."""
    require(not options.one_hot, "A long table lists pairs, not categories. Leave out --one-hot.")
    for table in tables if options.repeats == "last" or options.fill_down else ():
        flag = "--fill-down" if options.fill_down else "--repeats last"
        advice = "Export it sorted by time, or say in another way what counts, such as with --repeats all."
        require(table.keeps_order, f"{table.name} keeps no order of its rows, which {flag} needs. {advice}")
    layouts = [_find_layout(table, options) for table in tables]
    first, layout = tables[0], layouts[0]
    if not options.as_is:
        _check_fields(first, layout, options)
    pairs = read_pairs(tables, layouts, options, pool)
    if not options.as_is:
        _check_pairs(first, layout, pairs, options)
    pattern, states = one_for_each_cell(first, pairs, options)
    if not options.as_is:
        _check_unlisted(first, pattern, pairs, options)
    if is_unknown := options.unlisted == "missing":
        check_filled_cells(first.name, pattern.rows, pattern.columns)
        states = np.full(len(pattern.items), ONE) if states is None else states
    values, absent = None if states is None else from_numpy(states, states != MISSING), "" if is_unknown else "0"
    whole = Entries(pattern, values, absent, rows=pattern.rows, share=1.0, labels=pairs.rows.names)
    table = Table(
        source=first.source,
        width=pattern.columns,
        read=functools.partial(_read, whole),
        vocabulary=USUAL,
        names=pairs.columns.names,
        facts=first.facts | {"header": first.names is not None},
        notes=pairs.notes,
        absent=absent,
        lists_ones=True,
        ignored=ignored_by(first, layout) if options.long else [],
        label_name=layout.label_name,
    )
    return [table]
