"""Which character separates the cells of a text table."""

import re
from collections import Counter
from dataclasses import replace

from bmf_cli.core.errors import Doubt, Remedy, quote
from bmf_cli.core.limits import MAX_COLUMNS, MAX_LINE_BYTES
from bmf_cli.reading.base.fields import has_names, named_by
from bmf_cli.reading.base.sources import Source
from bmf_cli.reading.base.table import Rows, check_width
from bmf_cli.reading.base.vocabulary import BAD, Vocabulary, number_in
from bmf_cli.reading.containers.text.chunks import HEAD_BYTES, LINE_END, Text
from bmf_cli.reading.containers.text.records import COMMENT_MARKS, Records, unix_lines
from bmf_cli.reading.options import ReadOptions

SEPARATORS = "\t,;| "  # a tie goes to the earlier
SOME_LINES = 0.2  # a second mark on so many of the lines could be the separator


def usual_width(rows: Rows) -> int:
    """The commonest width. A tie goes to the earlier row, unless that is one short of a row with a label."""
    counts = Counter(map(len, rows))
    width = max(counts, key=lambda width: counts[width])
    is_short_header = counts[width] == counts[width + 1] == 1 and number_in(rows[-1][0]) not in (0, 1)
    return width + 1 if is_short_header else width


def _fit(records: Records, vocabulary: Vocabulary) -> float:
    """How much a split looks like a table: cells that are values or numbers, in rows of one width."""
    kept = [
        row for row, mark in zip(records.rows(), records.starts_with(COMMENT_MARKS), strict=True) if not mark
    ] or records.rows()
    rows = [row for row in kept if any(row)][-200:]
    if not rows or usual_width(rows) == 1:
        return 0.75 * bool(rows and vocabulary.state(rows[-1][0]) != BAD)
    width, cells = usual_width(rows), Counter(cell for row in rows for cell in row[1:200])
    sound = sum(n for cell, n in cells.items() if vocabulary.state(cell) != BAD or number_in(cell) is not None)
    even = sum(len(row) == width for row in rows) / len(rows)
    # Split at its decimal commas, 1,0;0,0 leaves the true separator inside a cell.
    whole = all(mark not in row[1] for row in rows[-3:] if len(row) > 1 for mark in ";\t|")
    return sound / cells.total() + even * (0.5 if records.separator == " " else 1) + 0.1 * whole


def _content_lines(head: bytes) -> list[bytes]:
    """Without comments, and without what is quoted."""
    lines = re.sub(rb'"[^"\n]*"', b"q", unix_lines(head)).split(b"\n")
    return [line for line in lines if line.strip() and line[0] not in COMMENT_MARKS]


def find_list_separator(text: Text, options: ReadOptions) -> str:
    """For lines of words. Names often hold commas, sometimes semicolons or bars, and hardly ever tabs."""
    if text.separator:
        return text.separator
    lines = _content_lines(text.head)
    counts = {mark: sum(mark.encode() in line for line in lines) for mark in "\t;|,"}
    best, *others = sorted(counts, key=lambda mark: -counts[mark])
    if counts[best] == 0:
        return " "
    if sum(re.search(rb"[^\s,;|]\t+[^\s,;|]", line) is not None for line in lines) > SOME_LINES * len(lines):
        return "\t"
    rivals = [mark for mark in others if mark != "\t" and counts[mark] > SOME_LINES * counts[best]]
    if named := named_by(options):
        fitting = (mark for mark in (best, *rivals) for line in lines[:20] if has_names(_cells_of(line, mark), named))
        return next(fitting, best)
    if options.format != "baskets":  # a table has its separator equally often on every line
        even = [mark for mark in (best, *rivals) if len({line.count(mark.encode()) for line in lines}) == 1]
        best, *rivals = even or [best]
    if not any(re.search(rb",[^ \d]|[^\d],\d", line) for line in lines):
        rivals = [mark for mark in rivals if mark != ","]  # as in "Lee, Ann" and 0,5
    if not rivals or options.as_is:
        return best
    marks = sorted((best, *rivals), key=lambda mark: mark == ",")
    raise Doubt(
        f"{text.source.name}: the cells could be separated by {' or '.join(map(quote, marks))}, with the other inside "
        "names. Say which with --delimiter.",
        *(
            Remedy({"delimiter": mark}, f"{quote(mark)} separates the cells", 1 / rank)
            for rank, mark in enumerate(marks, 1)
        ),
    )


def _cells_of(line: bytes, mark: str) -> set[str]:
    return {cell.strip() for cell in line.decode(errors="replace").split(mark)}


def check_first_line(source: Source, options: ReadOptions) -> None:
    """Refuses a table that is too wide before anything is made of its head, which would take long."""
    if any(LINE_END.search(source.peek(size)) for size in (HEAD_BYTES, MAX_COLUMNS)):
        return  # it has too few bytes to have too many cells
    text = source.peek(MAX_LINE_BYTES)
    length = min((end for end in (text.find(b"\n"), text.find(b"\r")) if end >= 0), default=len(text))
    marks = options.delimiter or SEPARATORS
    check_width(source.name, max(text.count(mark.encode(), 0, length) for mark in marks) + 1)


def find_separator(text: Text, options: ReadOptions) -> str:
    present = [mark for mark in SEPARATORS if mark.encode() in text.head] or [","]
    for mark in present:
        if text.head.count(mark.encode()) > MAX_COLUMNS:
            check_width(text.source.name, max(line.count(mark.encode()) for line in text.head.splitlines()) + 1)
    if text.separator or len(present) == 1 and present != [" "]:
        return text.separator or present[0]
    candidates = present if "," in present else [*present, ","]
    vocabulary = Vocabulary(replace(options, filled=False))
    fits = {mark: _fit(Records.split(text.head, mark), vocabulary) for mark in candidates}
    if fits.get("\t", 0) > 1 and all(b"\t" in line for line in _content_lines(text.head)[-3:]):
        fits.pop(" ", None)  # blanks would split the same cells, and the names too
    return max(fits, key=lambda mark: fits[mark])
