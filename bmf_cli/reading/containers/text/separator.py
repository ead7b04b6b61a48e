"""Which character separates the cells of a text table."""

from collections import Counter

from bmf_cli.core.limits import MAX_COLUMNS
from bmf_cli.core.settings import ReadOptions
from bmf_cli.reading.containers.text.chunks import Text
from bmf_cli.reading.containers.text.records import COMMENT_MARKS, Records
from bmf_cli.reading.judging.reader import check_width
from bmf_cli.reading.judging.vocabulary import BAD, Vocabulary, number_in
from bmf_cli.reading.layouts.headers import Rows

SEPARATORS = "\t,;| "  # a tie goes to the earlier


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


def find_separator(text: Text, options: ReadOptions) -> str:
    present = [mark for mark in SEPARATORS if mark.encode() in text.head] or [","]
    for mark in present:
        if text.head.count(mark.encode()) > MAX_COLUMNS:
            check_width(text.source.name, max(line.count(mark.encode()) for line in text.head.splitlines()) + 1)
    if text.separator or len(present) == 1 and present != [" "]:
        return text.separator or present[0]
    candidates = present if "," in present else [*present, ","]
    return max(candidates, key=lambda mark: _fit(Records.split(text.head, mark), Vocabulary(options)))
