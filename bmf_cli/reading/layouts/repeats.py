"""One value for each cell of a long table, in which a pair may come several times."""

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Doubt, Remedy, quote, require
from bmf_cli.reading.base.table import Table
from bmf_cli.reading.base.vocabulary import BAD, MISSING, ONE, ZERO
from bmf_cli.reading.containers.sparse import Triples
from bmf_cli.reading.options import ReadOptions

STRENGTH = np.array([1, 2, 0], np.uint8)  # of ZERO, ONE and MISSING, under --repeats any
BY_STRENGTH = np.argsort(STRENGTH).astype(np.uint8)


def _refuse(name: str, row: str, column: str, can_sum: bool) -> Doubt:
    return Doubt(
        f"{name} lists the pair {quote(row)}, {quote(column)} twice, with values that disagree. "
        "Keep one, or say what counts with --repeats.",
        Remedy({"repeats": "all"}, "a pair is 0 if any of its lines is", 0.4 if can_sum else 1),
        Remedy({"repeats": "any"}, "a pair is 1 if any of its lines is", 0.9),
        Remedy({"repeats": "last"}, "a pair's last line counts", 0.5),
        *([Remedy({"repeats": "sum"}, "a pair's values add up", 0.7)] if can_sum else []),
    )


def one_for_each_cell(
    entries: Triples, numbers: Array | None, table: Table, options: ReadOptions, names: tuple[list[str], list[str]]
) -> Triples:
    """`entries` hold states. Lines that disagree need --repeats, unless their sum agrees with the highest."""
    keys = entries.rows.astype(np.int64) * len(names[1]) + entries.columns
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    cells = entries.take(order[np.append(starts[1:], len(order)) - 1])  # the last of each
    if options.repeats == "last" or (len(starts) == len(order) and options.repeats != "sum"):
        return cells
    strengths = STRENGTH.take(entries.numbers[order])
    highest = BY_STRENGTH.take(np.maximum.reduceat(strengths, starts))
    is_unclear = (highest == ONE) & np.logical_or.reduceat(entries.numbers[order] == ZERO, starts)
    if options.repeats == "all":
        return cells._replace(numbers=np.where(is_unclear, ZERO, highest))
    if numbers is not None and options.repeats != "any":
        summed = np.where(highest == MISSING, MISSING, table.vocabulary.states(np.add.reduceat(numbers[order], starts)))
        is_unclear = summed == BAD if options.repeats == "sum" else is_unclear & (summed != highest)
        highest = summed if options.repeats == "sum" else highest
    if is_unclear.any() and options.repeats != "any":
        cell = is_unclear.argmax()
        row, column = names[0][cells.rows[cell]], names[1][cells.columns[cell]]
        require(
            options.repeats != "sum",
            f"{table.name}: the pair {quote(row)}, {quote(column)} adds up to neither 0 nor 1. Use --threshold.",
        )
        raise _refuse(table.name, row, column, numbers is not None)
    return cells._replace(numbers=highest)
