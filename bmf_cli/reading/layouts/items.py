"""What the layouts that list their ones share: finding the header, and making names of the words that they meet."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Doubt, Remedy, listing, quote
from bmf_cli.core.options import flag_of
from bmf_cli.core.sparse import ITEM
from bmf_cli.reading.base.fields import has_names, named_by, names_in
from bmf_cli.reading.base.label_escapes import unescape
from bmf_cli.reading.base.table import Plan, Table
from bmf_cli.reading.base.vocabulary import natural_key
from bmf_cli.reading.options import AS_IS, ReadOptions
from bmf_cli.reading.spellings import Spellings, case_doubt

MAX_TITLE_RECORDS = 20
NO_ITEM = {"", "NULL", "null", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "None", "\\N", "(null)", "(blank)"}
WHOLE_FLOAT = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0+")
LONGEST_INTEGER = 18  # digits that fit a word


def _first_cells(record: list[str]) -> str:
    return listing([quote(cell, 16) for cell in record[:4]], 3)


def _below_header(table: Table, options: ReadOptions, is_header: Callable[[Table], bool]) -> Table:
    lines = options.header_lines or 1
    if named := named_by(options):
        records = enumerate(table.sample()[: 1 if lines > 1 else MAX_TITLE_RECORDS])
        return table.below_header(next((number for number, row in records if has_names(row, named)), 0), lines)
    has_header = options.has_header or table.has_marked_header or is_header(table)
    return table.below_header(0, lines) if has_header else table


def _title_doubt(table: Table, options: ReadOptions, is_header: Callable[[Table], bool]) -> Doubt | None:
    """Only a header that has names from the options is looked for below a title. Any other would count as data."""
    is_settled = options.header_lines is not None or named_by(options) or options.lists_in_lines
    rows = table.sample()
    if is_settled or len(rows) < 3 or sum(map(bool, rows[0])) != 1 or sum(map(bool, rows[1])) < 2:
        return None
    rest = table.below_header(0, 1)
    with suppress(Doubt):  # then it may be one
        if not is_header(rest):
            return None
    return Doubt(
        f"{table.name}, {table.unit} {rest.first_record_place()}: {_first_cells(rows[1])} could be a header below a "
        "title, and counts as data. If it is one, use --header-lines 2.",
        Remedy({"header": None, "header_lines": 2}, "the header has 2 lines"),
    )


def below_headers(plans: list[Plan], options: ReadOptions, guess: Callable[[Table], bool]) -> list[Plan]:
    """For the tables that still have records. `guess` says whether the first record is a header, where neither an
    option nor the file does. It is asked about the longest part, and the others have a header if they start alike."""
    tables = [plan.table for plan in plans]
    ragged = [table for table in tables if table.is_ragged and table.sample() and options.has_header is not False]
    if ragged:
        leader = max(ragged, key=lambda table: len(table.sample()))
        settled = {leader: _below_header(leader, options, guess)}

        def follows(table: Table) -> bool:
            return settled[leader].names is not None and (table.sample()[0] == leader.sample()[0] or guess(table))

        settled |= {table: _below_header(table, options, follows) for table in ragged if table is not leader}
        doubts = {leader: _title_doubt(leader, options, guess)}
        plans = [
            replace(plan.doubted(doubts.get(plan.table)), table=settled.get(plan.table, plan.table)) for plan in plans
        ]
    return [plan for plan in plans if not plan.table.is_ragged or plan.table.sample()] or plans[:1]


def of_even_width(plan: Plan) -> Plan:
    """A separator too many would shift the fields that follow it."""
    width = plan.table.width
    rule = f"the row does not have the table's {width} cells. Correct it, or check --delimiter."
    return replace(plan, widths=(range(width, width + 1), rule))


def header_doubt(table: Table, first: list[str], otherwise: str) -> Doubt:
    cells = _first_cells(first)
    return Doubt(
        f"{table.name}, {table.unit} {table.first_record_place()}: {cells} could be a header or {otherwise}. "
        "Say which with --header or --no-header.",
        Remedy({"header": True}, "the first line is a header"),
        Remedy({"header": False}, "the first line is data", 0.3),
    )


def _respelled(words: list[str]) -> list[str]:
    """A number that went through a float on its way is the same item: 3 and 3.0."""
    floats = {word: found[1] for word in words if (found := WHOLE_FLOAT.fullmatch(word))}
    others = set(words) - floats.keys() - NO_ITEM
    if not others or (others.isdisjoint(floats.values()) and not all(word.isdigit() for word in others)):
        return words
    return [floats.get(word, word) for word in words]


def _ascending(numbers: list[str]) -> Array:
    if max(map(len, numbers)) <= LONGEST_INTEGER and "".join(numbers).isascii():
        return np.argsort(np.fromiter(map(int, numbers), np.int64, len(numbers)), kind="stable")
    return np.array(sorted(range(len(numbers)), key=lambda place: natural_key(numbers[place])))


def names_of(
    words: list[str], options: ReadOptions, option: str, key: dict[str, str]
) -> tuple[list[str], Array | None]:
    """The names that distinct words stand for, and the place of each word's name, unless that is its own.

    Whole numbers ascend, beside any that the `option` drops. Other names keep the order in which they first came.
    """
    dropped = names_in(getattr(options, option))
    joined = "\n".join(words)
    names = list(map(unescape, words)) if "'" in joined else words
    if not options.as_is and any(edge in f"\n{joined}\n" for edge in (" \n", "\n ", "\t\n", "\n\t")):
        names = [name.strip() for name in names]
    names = Spellings(True).of(names) if options.ignore_case else names
    names = _respelled(names) if ".0" in joined else names
    places = None
    if names is not words:
        numbers: dict[str, int] = {}
        places = np.array([numbers.setdefault(name, len(numbers)) for name in names], ITEM)
        names = list(numbers)
    if names and all(name.isdigit() or name in dropped for name in names):
        order = _ascending(["0" if name in dropped else name for name in names] if dropped else names)
        names = [names[place] for place in order.tolist()]
        ranks = np.empty(len(order), ITEM)
        ranks[order] = np.arange(len(order))
        places = ranks if places is None else ranks[places]
    return [key.get(name, name) for name in names] if key else names, places


def check_names(
    table: Table, options: ReadOptions, names: list[str], option: str, suspects: Iterable[str], *likelier: Remedy
) -> Doubt | None:
    """Words that may stand for no item must be dropped or confirmed. Returns any doubt about letter case."""
    dropped = getattr(options, option)
    suspects = {*suspects}.intersection(names)
    marks = {table.item_names.get(mark, mark) for mark in ("-1", "-2")}  # they end the sets and the sequences of SPMF
    if "-2" in names and (table.item_names or all(name.removeprefix("-").isdigit() for name in names)):
        suspects |= marks.intersection(names)
    left_out = {*map(options.fold, names_in(dropped))}
    found = sorted(word for word in suspects if options.fold(word) not in left_out)
    if options.as_is:
        return None
    if not found or (option == "drop_columns" and options.columns):
        return case_doubt(table.name, [name for name in names if name not in left_out] if left_out else names)
    words = listing([quote(word) if word else "an empty cell" for word in found], 3)
    kind = "an item" if option == "drop_columns" else "a row"
    flags = [*(flag_of(name) for remedy in likelier for name in remedy.changes), flag_of(option)]
    raise Doubt(
        f"{table.name} has {words} as {kind}, which may stand for none. Use {', '.join(flags)}, or --as-is.",
        *likelier,
        Remedy({option: (*dropped, *found)}, f"{words} is not {kind}", 0.5 if likelier else 1),
        AS_IS,
    )
