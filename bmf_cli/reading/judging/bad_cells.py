"""The refusal of cells that are neither 0 nor 1, and the options that might mend them."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Doubt, Remedy, listing, quote
from bmf_cli.reading.base.answers import NO, YES, are_answers, reading_answers
from bmf_cli.reading.base.cells import Cells
from bmf_cli.reading.base.fields import as_ranges
from bmf_cli.reading.base.table import Plan, Table
from bmf_cli.reading.base.vocabulary import BAD, ONE, ZERO, number_in
from bmf_cli.reading.judging.codes import first_values, no_calls, plink_doubt
from bmf_cli.reading.options import ReadOptions

NAMED_FAULTS = 6  # columns that a message names
SPELLED_FAULTS = 60  # columns whose first bad cell is looked up
STRAY_CELLS = 0.2  # of the cells of the columns at fault: if fewer are bad, the columns are data
STRAY_WORDS = 6
FEW_FIELDS = 0.5  # of the columns: if fewer are at fault, those are probably not data
WORDS_FOR = {
    "true": {*YES, "x", "+", "*", "✓", "✔", "p"},
    "false": {*NO, "-", ".", "-1", "a"},
    "missing": {"-", ".", "-1", "-9", "9", "99", "-99", "999", "-999", "3", "none", "unknown", "nd", "\\n", "--"},
}


class BadCell(NamedTuple):
    offset: int
    word: str


BadCells = dict[int, BadCell]  # the first of each field


def bad_cells_of(cells: Cells, is_bad: Array, fields: Array) -> BadCells:
    found = {}
    for count, place in enumerate(np.flatnonzero(is_bad.any(axis=0))):
        field = int(fields[place])
        found[field] = BadCell(cells.length, "")
        if count < SPELLED_FAULTS:
            row = int(is_bad[:, place].argmax())
            codes, words = cells.column(field)
            found[field] = BadCell(cells.offset_of(row), words[codes[row]])
    return found


def without_columns(options: ReadOptions, names: list[str], likelihood: float = 1.0) -> Remedy:
    return Remedy({"drop_columns": (*options.drop_columns, *names)}, "", likelihood)


def _column(table: Table, field: int) -> list[str]:
    return [row[field] for row in table.sample() if field < len(row)]


def _by_other_header(table: Table, options: ReadOptions, bad: BadCells, width: int) -> Iterator[Remedy]:
    """If the faults start at the very top, in most columns."""
    at_top = [cell for cell in bad.values() if cell.offset == 0]
    if not table.is_typed_in or not at_top:
        return
    are_numbers = all(number_in(cell.word) is not None for cell in at_top)
    later = (
        row[field] for row in table.sample()[3:] for field in itertools.islice(bad, SPELLED_FAULTS) if field < len(row)
    )
    are_few = len(at_top) < min(width, SPELLED_FAULTS) / 2
    if (are_numbers or are_few) and any(table.vocabulary.state(cell) == BAD for cell in later):
        return  # a row like the others; if it is not, that is asked once they can be read
    likelihood = 0.3 if are_few else 0.9
    if table.names is None and options.has_header is None:
        yield Remedy({"header": True}, "the first line is a header", likelihood)
    elif table.names is not None:
        lines = (options.header_lines or 1) + 1
        below = {cell for row in table.sample()[3:20] for cell in row[1:50]}
        if not below & {cell.word for cell in at_top} and len(at_top) > 1:
            yield Remedy({"header": None, "header_lines": lines}, f"the header has {lines} lines", likelihood)


def _by_other_columns(
    plan: Plan, options: ReadOptions, fields: list[int], width: int, are_stray: bool
) -> Iterator[Remedy]:
    table = plan.table
    if len(fields) >= width - 1:
        return
    likelihood = 0.8 if len(fields) <= FEW_FIELDS * width or len(fields) == 1 else 0.4
    for field in fields[:SPELLED_FAULTS] if plan.label_name is None else ():
        cells = _column(table, field)
        if len(set(cells)) == len(cells) and all(cell.isdigit() or number_in(cell) is None for cell in cells):
            changes = {"row_labels": True} if field == 0 and cells else {"label_column": table.name_of(field)}
            yield Remedy(changes, f"column {quote(table.name_of(field), 20)} has the labels", likelihood + 0.15)
            break
    yield without_columns(options, as_ranges(table, fields), likelihood * (0.5 if are_stray else 1))


def _by_named_values(options: ReadOptions, words: set[str], states: set[int]) -> Iterator[Remedy]:
    def naming(likelihood: float, **named: str) -> Remedy:
        changes = {option: (*getattr(options, option), word) for option, word in named.items()}
        return Remedy(changes, "", likelihood)

    if len(words) > 3 or any("," in word for word in words):
        return
    for word in sorted(words):
        for option, usual in WORDS_FOR.items():
            if word.casefold() in usual:
                yield naming(0.6 if option == "false" and ZERO in states else 0.9, **{option: word})
            elif len(words) == 1 and number_in(word) is None:
                yield naming(0.5 if (option == "true") != (ONE in states) else 0.2, **{option: word})
    if words == {"2"} and ONE in states and ZERO not in states:
        yield naming(0.9, true="2", false="1")
        yield naming(0.9, false="2")


def _remedies(plan: Plan, options: ReadOptions, kept: Array, bad: BadCells) -> Iterator[Remedy]:
    table = plan.table
    fields = sorted(bad)
    spelled = [field for field in fields if bad[field].word]
    cells = Counter(cell for field in spelled for cell in _column(table, field))
    words = {cell for cell in cells if table.vocabulary.state(cell) == BAD} | {bad[field].word for field in spelled}
    of_numbers = [field for field in spelled if number_in(bad[field].word) is not None]
    is_most = len(fields) > FEW_FIELDS * len(kept)
    are_stray = bool(cells) and sum(cells[word] for word in words) <= STRAY_CELLS * cells.total() and not is_most
    if plink := plink_doubt(plan, kept.tolist(), options):
        yield from plink.remedies
    yield from _by_other_header(table, options, bad, len(kept))
    yield from _by_other_columns(plan, options, fields, len(kept), are_stray)
    if are_answers(words):
        yield reading_answers(options, words)
    elif are_stray and len(words) <= STRAY_WORDS and not any("," in word for word in words):
        yield Remedy({"missing": (*options.missing, *sorted(words))}, "", 0.88)
    yield from _by_named_values(options, words, set(map(table.vocabulary.state, cells)))
    if options.takes_any_value:
        return
    if of_numbers:
        is_mostly_numbers = is_most and len(of_numbers) > len(spelled) / 2
        yield Remedy({"threshold": 0.0}, "every number above 0 is 1", 0.85 if is_mostly_numbers else 0.25)
        calls = [field for field in kept.tolist() if field not in spelled or field in of_numbers]
        if codes := no_calls({*first_values(plan, calls), *words}, table.vocabulary, is_wary=True):
            yield Remedy({"missing": (*options.missing, *codes), "threshold": 0.0}, "", 0.87)
        numbers = [number for word in words if (number := number_in(word)) is not None]
        if min(numbers) >= 0 and max(numbers) <= 1:
            yield Remedy({"threshold": 0.5}, "every number above 0.5 is 1", 0.9)
    if cells[""] > cells.total() / 10 and is_most:
        yield Remedy({"filled": True}, "every filled cell is 1", 0.3 if of_numbers else 0.7)
    if table.is_typed_in:
        repeats = len(words) < cells.total() / 5
        yield Remedy({"one_hot": True}, "a column for each value", 0.45 if repeats and not are_stray else 0.1)


def not_binary(plan: Plan, options: ReadOptions, kept: Array, bad: BadCells, first_place: int) -> Doubt:
    table = plan.table

    def title(field: int) -> str:
        return quote(table.name_of(field), 24) if table.names else table.name_of(field)

    field, cell = min(bad.items(), key=lambda item: (not item[1].word, item[1].offset, item[0]))
    message = f"{table.name}, {table.unit} {first_place + cell.offset}, column {title(field)}: "
    message += f"{quote(cell.word)} is not 0 or 1. "
    if len(bad) > 1:
        columns = [title(j) + (f" ({quote(bad[j].word, 12)})" if bad[j].word else "") for j in sorted(bad)]
        message += f"{len(bad):,} columns are not binary: {listing(columns, NAMED_FAULTS)}. "
    message += "Correct the cells, or use --true, --false, --missing, --drop-columns, --one-hot or --threshold."
    return Doubt(message, *_remedies(plan, options, kept, bad))
