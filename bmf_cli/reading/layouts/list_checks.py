"""Checks that refuse baskets and lists in which something that is no item, such as an id, could be read as one."""

import re

from bmf_cli.core.errors import Ambiguity, Suggestion, quote
from bmf_cli.core.options import flag_of
from bmf_cli.reading.headers import LEAST_BASKETS, counts_up
from bmf_cli.reading.layouts.bit_rows import are_bits
from bmf_cli.reading.layouts.item_cells import MARKS, Splitter
from bmf_cli.reading.layouts.items import NO_ITEM, check_names, mark_of_lists
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.table import Table

RARE_MARKS = ("/", "&", " and ", " ")  # names often hold them, so they are suspected only if nothing else separates
# Also the name of a type, which PowerShell prints in place of a whole list.
CUT_SHORT = re.compile(r"(\.\.\.|…)[\])}]?$|(\+|\band )\s*\d+ (more|others?)\)?$|System\.(\w+\[\]|Collections\.)")
PRINTED_RECORD = re.compile(r"""(^|=)\[?(@?\{\s*["']?\w+["']?\s*[=:]|\w+\(\w+=)""")


def check_first_cells(table: Table, has_labels: bool, options: ReadOptions) -> None:
    """Refuse baskets whose first cells may be ids, or whose second cells may describe gene sets.

    Neither kind comes again as an item.
    """
    rows = [row for row in table.sample if any(row[1:])]
    firsts, seconds = [row[0] for row in rows], [row[1] for row in rows]
    members = [cell for row in rows for cell in row[2:] if cell]
    are_prose = len({*members}) < len(members) / 2 or all(re.search("://| ", cell) for cell in seconds)
    are_descriptions = len({*seconds}) == 1 or (len({*seconds}) == len(rows) and are_prose)
    stand_out = has_labels and len(rows) > 2 and members and {*seconds}.isdisjoint(members) and are_descriptions
    may_be_gmt = table.facts.get("delimiter") == "\t" and options.format != "gmt" and any(seconds)
    if may_be_gmt and (".gmt" in table.name.casefold() or stand_out):
        raise Ambiguity(
            f"{table.name}: the second cells, such as {quote(seconds[0])}, could be items or descriptions of gene "
            "sets. Say which with --as-is or --format gmt.",
            Suggestion({"format": "gmt", "row_labels": None}, "the second cell is a description"),
        )
    items = members + seconds
    are_unique = len({*firsts}) == len(rows) >= LEAST_BASKETS and len({*items}) < len(items) / 2
    if (
        are_unique
        and (counts_up(firsts) or {*firsts}.isdisjoint(items))
        and options.row_labels is None
        and not has_labels
    ):
        raise Ambiguity(
            f"{table.name}: the first cells, such as {quote(firsts[0])}, could be ids or items. "
            "Say which with --row-labels or --no-row-labels.",
            Suggestion({"row_labels": True}, "the first cell is a label"),
            Suggestion({"row_labels": False}, "the first cell is an item"),
        )


def _check_separator(table: Table, splitters: list[Splitter], names: list[str], options: ReadOptions) -> None:
    is_split = any(len(each.items(cell)) > 1 for each in splitters for cell in table.first_cells(each.field))
    is_unsplit = bool(options.items) and not is_split
    late_marks = (mark for mark in "|;\n" if is_unsplit and any(mark in name for name in names))
    if mark := mark_of_lists(names, ["\n", *MARKS, "+", *RARE_MARKS * is_unsplit]) or next(late_marks, None):
        option = "item_separator" if options.items else "delimiter"
        in_one_cell = {"format": None, "items": "1", "header": table.names is not None}
        raise Ambiguity(
            f"{table.name}: {quote(next(name for name in names if mark in name))} could be one item or a list. "
            f"Say which with --as-is or {flag_of(option)} {quote(mark)}.",
            Suggestion({option: mark} if options.items or table.width > 1 else in_one_cell, f"{quote(mark)} separates"),
        )


def check_items(table: Table, splitters: list[Splitter], names: list[str], options: ReadOptions) -> None:
    """Refuses lists that were cut short or not split, records, rows of bits, and words such as NULL."""
    for name in names if options.items else ():
        if CUT_SHORT.search(name) or PRINTED_RECORD.search(name):
            kind = "a record" if PRINTED_RECORD.search(name) else "what is left of a list that was cut short"
            advice = "Export the lists whole, as JSON if they hold records. If it is an item, use --as-is."
            raise Ambiguity(f"{table.name}: the item {quote(name)} looks like {kind}. {advice}")
    _check_separator(table, splitters, names, options)
    for splitter in splitters if options.items else ():
        if are_bits(cells := table.first_cells(splitter.field)) and "[" in cells[0]:
            raise Ambiguity(
                f"{splitter.place} lists only the items 0 and 1. If each list is a row, use --bits. If not, --as-is.",
                Suggestion({"items": None, "bits": table.name_of(splitter.field)}, "each list is a row of bits"),
            )
    suspects = {prefix + word for prefix in {"", *(each.prefix for each in splitters)} for word in NO_ITEM}
    if "-2" in names and (table.item_names or all(name.removeprefix("-").isdigit() for name in names)):
        suspects |= {"-1", "-2", table.item_names.get("-1", "")}  # they end the sets and the sequences of SPMF
    check_names(table.name, names, "drop_columns", suspects, options)
