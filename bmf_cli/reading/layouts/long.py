"""A record for each cell: its row, its column and perhaps its value. Edges are that in their first fields."""

import functools
import operator
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from bmf_cli.core.errors import Doubt, Remedy, listing, quote, require
from bmf_cli.core.factorization import numbered
from bmf_cli.core.sparse import entry_spans
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.reading.base.answers import NO, answer_in, are_answers, reading_answers
from bmf_cli.reading.base.cells import Judged
from bmf_cli.reading.base.fields import JOINING_MARK, find_field, find_fields, names_in, split_names
from bmf_cli.reading.base.headers import is_numbered_run, pattern_of
from bmf_cli.reading.base.table import CUT_NOTE, Load, Plan, Span, Table
from bmf_cli.reading.base.vocabulary import BAD, MISSING, ZERO, Vocabulary, number_in
from bmf_cli.reading.containers.sparse import check_sparse_shape
from bmf_cli.reading.layouts.arranged import Arranged
from bmf_cli.reading.layouts.items import NO_ITEM, below_headers, check_names, header_doubt, of_even_width
from bmf_cli.reading.layouts.pairs import LongFields, Pairs, read_pairs
from bmf_cli.reading.options import ReadOptions

EDGE_HEADINGS = {
    *("source", "target", "from", "to", "src", "dst", "row", "col", "column", "user", "item", "permission"),
    *("node", "id", "gene", "sample", "product", "customer", "transaction", "person", "event", "role"),
    *("login", "username", "name", "account", "group", "right", "entitlement", "order", "site", "species", "tag"),
}
MOST_WATCHED = 8
LOAD_PAIRS = 1 << 21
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
    fields = [max(int(given.split(JOINING_MARK)[0]) - 1, 0) for given in options.long] or [0, 1, 2]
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
        return is_word[fields[2]] and not are_answers(first[fields[2] : fields[2] + 1])
    are_numbers = [bool(cells) and None not in map(number_in, cells) for cells in below]
    if all(number_in(cell) is None for cell in first) and (are_usual or any(map(operator.and_, is_word, are_numbers))):
        return True
    if _could_be_header(first, heads, pairs):
        raise header_doubt(table, first, "a pair")
    return False


def _edge_fields(table: Table) -> list[int]:
    fields = (
        [0, 1, 2] if table.is_ragged else [j for j in range(table.width) if "__index_level_" not in table.name_of(j)]
    )
    is_indexed = table.names is not None and table.width > 2 and table.names[0] in ("", "Unnamed: 0")
    require(
        len(fields) in (2, 3) and not is_indexed,
        f"{table.name} has other fields than a row, a column and a weight. Name the right ones with --long.",
    )
    return fields


def _long_fields(table: Table, options: ReadOptions) -> LongFields:
    rows, columns = (find_fields(table, "--long", given) for given in options.long[:2])
    value = find_field(table, "--long", options.long[2]) if len(options.long) > 2 else None
    fields = LongFields(rows, columns, value, [])
    require(
        len({*fields.used}) == len(fields.used), "--long names one field twice. Give ROW,COLUMN or ROW,COLUMN,VALUE."
    )
    others = [field for field in range(table.width) if field not in fields.used and field not in table.index]
    records = [row for row in table.sample() if len(row) >= table.width] if others else []
    words = {field: {row[field] for row in records} - {table.name_of(field)} for field in others}
    said = [field for field in others if are_answers(words[field]) and {*map(answer_in, words[field])} - {MISSING}]
    return fields._replace(watched=said[:MOST_WATCHED])


def _planned(plan: Plan, options: ReadOptions) -> tuple[Plan, LongFields]:
    table = plan.table
    if options.long:
        fields = _long_fields(table, options)
        plan = of_even_width(plan)
    else:
        row, column, *weight = _edge_fields(table)
        fields = LongFields([row], [column], weight[0] if weight else None, [])
        rule = "an edge is a row, a column and at most a weight. Correct the line, or name its fields with --long."
        plan = replace(plan, widths=(range(2, 4), rule))
    return replace(plan, wanted=[field for field in fields.used + fields.watched if field < table.width]), fields


def _answer_doubts(
    table: Table, fields: LongFields, watched: dict[str, set[str]], options: ReadOptions
) -> Iterator[Doubt]:
    """A field that says no on some lines, which count all the same."""
    for name, found in watched.items():
        words = sorted(found - {name, ""})
        states = list(map(answer_in, words))
        is_plain = BAD not in states or any(word.casefold() in NO for word in words)  # and no count that begins with 0
        if ZERO in states and is_plain:
            as_value = reading_answers(replace(options, threshold=None), words)
            changes = as_value.changes | {"long": (*fields.ends(table), name)}
            yield Doubt(
                f"{table.name}: the field {quote(name)} says {listing(words, 4)}, and is ignored. "
                "If it says whether a pair counts, name it third in --long.",
                *[Remedy(changes, f"{quote(name, 20)} says whether it counts")] * (fields.value is None),
            )


def _check_dropped_fields(table: Table, fields: LongFields, options: ReadOptions) -> None:
    """--drop-columns names items here, and somebody may well mean a field."""
    ends = fields.ends(table)
    others = [field for field in range(table.width) if field not in fields.naming]
    meant = names_in(options.drop_columns) & {name for j in others for name in (table.name_of(j), str(j + 1))}
    if meant and not options.as_is and not options.inherited:
        kept = tuple(part for given in options.drop_columns for part in split_names(given, meant) if part not in meant)
        raise Doubt(
            f"{table.name}: --drop-columns leaves out items, and {quote(min(meant))} is also a field. To ignore the "
            "field, name the others with --long. To drop the item, add --as-is.",
            Remedy({"format": None, "long": ends, "drop_columns": kept}, "without that field"),
            Remedy({"as_is": True}, "without that item", 0.3),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class LongTable(Arranged):
    """All files together, since a row's pairs may lie anywhere. The pairs are held in memory."""

    pairs: Pairs | None  # a worker reads them again
    read_again: Callable[[Pool], Pairs]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"pairs": None}

    def loads(self, span: Span, plan: Plan) -> Iterator[Load]:
        matrix, labels, _, notes, *_ = self.pairs or self.read_again(SERIAL)
        for rows in entry_spans(matrix.lengths(), LOAD_PAIRS):
            count = rows.stop - rows.start
            part = matrix.take_rows(rows)
            yield functools.partial(
                Judged, part, length=count, share=count / len(labels), labels=labels[rows], notes=notes
            )


def plan_long(plans: list[Plan], options: ReadOptions, pool: Pool) -> list[Plan]:
    require(not options.one_hot, "A long table lists pairs, not categories. Leave out --one-hot.")
    plans = below_headers(plans, options, lambda table: _has_header(table, options))
    planned = [_planned(plan, options) for plan in plans]
    first, fields = plans[0].table, planned[0][1]
    _check_dropped_fields(first, fields, options)
    read = functools.partial(read_pairs, planned, options)
    pairs = read(pool)
    labels, names = pairs.labels, pairs.names
    require(labels, f"{first.name} lists no pairs. Give a file with a row and a column on each line.")
    check_sparse_shape(first.name, (len(labels), len(names)))
    headings = fields.ends(first) if first.names and first.width > 1 else ()
    comes_again = bool(headings) and headings[1] in names and headings[0] in labels
    filling = [Remedy({"fill_down": True}, "an empty cell repeats the row above")] * pairs.names_rows_once
    of_items = check_names(first, options, names, "drop_columns", {*NO_ITEM, *headings[1:] * comes_again})
    of_rows = check_names(first, options, labels, "drop_rows", {*NO_ITEM, *headings[:1] * comes_again}, *filling)
    table = LongTable.of(
        plans,
        CUT_NOTE in pairs.notes,
        width=len(names),
        vocabulary=Vocabulary(ReadOptions()),  # the values have been judged
        names=names,
        facts=first.facts | {"header": first.names is not None},
        has_entries=True,
        lists_ones=True,
        label_name=headings[0] if headings and options.long else "",
        used_fields=fields.used,
        value_field=fields.value,
        pairs=pairs,
        read_again=read,
    )
    return [table.plan().doubted(*_answer_doubts(first, fields, pairs.watched, options), of_rows or of_items)]
