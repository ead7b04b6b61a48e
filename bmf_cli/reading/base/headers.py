"""Whether the first row and the first column of a table are names or data. docs/input.md states the rules."""

import re

from bmf_cli.reading.base.fields import names_in
from bmf_cli.reading.base.table import Fault, Rows
from bmf_cli.reading.base.vocabulary import BAD, MISSING, Vocabulary, number_in
from bmf_cli.reading.options import ReadOptions

LABEL_HEADINGS = {"", "id", "index", "row", "rownames", "row.names", "name", "label", "unnamed: 0"}
COLUMNS_JUDGED = 300
ROWS_JUDGED = 200


def counts_up(cells: list[str]) -> bool:
    """0, 1, 2... or 1, 2, 3..., as programs number rows and columns."""
    return len(cells) >= 3 and any(all(c == str(i) for i, c in enumerate(cells, first)) for first in (0, 1))


def is_dropped(heading: str, options: ReadOptions) -> bool:
    return heading.casefold() in map(str.casefold, names_in(options.drop_columns))


def is_label_column(cells: list[str], heading: str | None, vocabulary: Vocabulary, options: ReadOptions) -> bool:
    """`cells` is the start of the first column, below its heading if there is one."""
    if options.row_labels is not None:
        return options.row_labels
    if is_dropped("1" if heading is None else heading, options):
        return False
    distinct = len(set(cells)) == len(cells)
    if options.filled:
        return heading == "" or (distinct and all(cells) and len(cells) > 1)
    if heading == "" or (heading and heading.casefold() in LABEL_HEADINGS and distinct and len(cells) > 1):
        return True
    written = [cell for cell in cells if vocabulary.state(cell) != MISSING]
    odd = [cell for cell in written if vocabulary.state(cell) == BAD]
    if sum(number_in(cell) is None for cell in odd) > len(written) / 2:
        return distinct or not options.one_hot
    if options.threshold is not None:
        return len(cells) > 3 and counts_up(cells)
    return distinct and len(odd) >= 2 and all(cell.isdigit() for cell in odd)


def _is_name(cell: str, below: list[str], spellings: set[bool], vocabulary: Vocabulary) -> bool | None:
    """Whether a cell of the first row is unlike the cells below it. None if it gives no hint."""
    state, is_number = vocabulary.state(cell), number_in(cell) is not None
    if state == MISSING:
        return None
    if cell in below:
        return False
    if state != BAD:
        return bool(spellings) and is_number not in spellings  # a column called "y" above 0s and 1s
    odd = [other for other in below if vocabulary.state(other) == BAD]
    if is_number:
        return not any(number_in(other) is not None for other in odd)
    return None if len({other for other in odd if number_in(other) is None}) > max(len(below) / 2, 1) else True


def looks_like_names(first: list[str], body: Rows, vocabulary: Vocabulary) -> bool:
    """Whether most of `first` is names. One bad cell must not turn a row of data into a header."""
    if counts_up(first):
        return True
    judged = first[:COLUMNS_JUDGED]
    columns = [[row[j] for row in body[:ROWS_JUDGED] if j < len(row)] for j in range(len(judged))]
    spellings = {number_in(c) is not None for c in set().union(*columns) if vocabulary.state(c) < MISSING}
    votes = [_is_name(cell, below, spellings, vocabulary) for cell, below in zip(judged, columns, strict=True)]
    names = {cell for cell, vote in zip(judged, votes, strict=True) if vote}
    if all(vocabulary.state(name) != BAD for name in names) and len(set(judged)) < len(judged):
        return False  # data in another spelling
    if all(number_in(name) is not None for name in names) and len(names) < 2:
        return False
    return votes.count(True) > votes.count(False)


def _names_each_column(first: list[str], body: Rows) -> bool:
    """Where any word is a value. A separator at either end of each line leaves an empty field, which needs no name."""
    used = [j for j, cell in enumerate(first) if cell or any(row[j] for row in body if j < len(row))]
    names = [first[j] for j in used]
    is_unique = not any(first[j] in row[j : j + 1] for row in body for j in used[:COLUMNS_JUDGED])
    return is_unique and all(names[1:]) and len(set(names)) == len(names)


def is_header(first: list[str], body: Rows, vocabulary: Vocabulary, options: ReadOptions) -> bool:
    if options.has_header is not None:
        return options.has_header
    labels = [row[0] for row in body]
    if options.filled:
        return _names_each_column(first, body[:ROWS_JUDGED])
    if len(first) == 1 or not body or options.row_labels is False:
        return looks_like_names(first, body, vocabulary)
    has_labels = is_label_column(labels, None, vocabulary, options)
    if first[0] == "" and all(labels) and len(set(first)) == len(first):
        # pandas' own file of two columns: ",0,1" above an index.
        is_index = all(label == str(i) for i, label in enumerate(labels)) and first[1:] in (["0"], ["0", "1"])
        if is_index and len(labels) == 2 and {cell for row in body for cell in row} <= {"0", "1", ""}:
            raise Fault(0, "this could be pandas' header or a row with a gap. Say which with --header or --no-header.")
        if has_labels or (is_index and len(labels) > 1):
            return True
    if not has_labels:
        return looks_like_names(first, body, vocabulary) or (
            vocabulary.state(first[0]) != 0 and looks_like_names(first[1:], [row[1:] for row in body], vocabulary)
        )
    return looks_like_names(first[1:], [row[1:] for row in body], vocabulary)


def names_from(lines: Rows) -> list[str]:
    """Of a header of several lines: the first line that tells the columns apart, or else all of them together."""
    width = max(map(len, lines))
    padded = [line + [""] * (width - len(line)) for line in lines]
    corner = next((line[0] for line in padded if line[0]), "")
    for line in padded:
        if all(line[1:]) and len(set(line[1:])) == width - 1:
            return [line[0] or corner, *line[1:]]
    return [corner, *("/".join(filter(None, parts)) for parts in list(zip(*padded, strict=True))[1:])]


def is_numbered_run(cells: list[str]) -> bool:
    """V1, V2... or _c0, _c1..., as programs name the fields that have no names."""
    found = re.fullmatch(r"(\D+)([01])", cells[0]) if len(cells) > 1 else None
    return found is not None and cells == [f"{found[1]}{int(found[2]) + step}" for step in range(len(cells))]


def pattern_of(word: str) -> str:
    """The same for site_1 and site_12."""
    return re.sub(r"[0-9]+", "0", word)
