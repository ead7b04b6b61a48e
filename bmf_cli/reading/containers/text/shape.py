"""Where a text table starts, how wide it is and what its header says, worked out from its first lines."""

from dataclasses import dataclass, replace

from bmf_cli.core.errors import InputError
from bmf_cli.reading.base.fields import has_names, named_by
from bmf_cli.reading.base.headers import is_header, is_label_column, looks_like_names, names_from
from bmf_cli.reading.base.label_escapes import unescape
from bmf_cli.reading.base.table import Empty, Rows
from bmf_cli.reading.base.vocabulary import BAD, Vocabulary, number_in
from bmf_cli.reading.containers.text.chunks import Text
from bmf_cli.reading.containers.text.records import COMMENT_MARKS, Records
from bmf_cli.reading.containers.text.separator import usual_width
from bmf_cli.reading.options import ReadOptions

MAX_TITLE_LINES = 20


@dataclass(frozen=True)
class Shape:
    width: int  # cells of a row, with its label
    names: list[str] | None
    lines_above: int
    has_blanks: bool  # empty cells are part of this table
    notes: frozenset[str]
    has_marks: bool  # its cells are all x or empty
    sample: Rows


def _trimmed_width(row: list[str]) -> int:
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell), 0)


def is_comment(row: list[str], width: int, labelled: bool, vocabulary: Vocabulary) -> bool:
    """For a line that starts with a comment mark, as a label such as #12 or a cell such as #DIV/0! does too."""
    if vocabulary.state(row[0]) != BAD:
        return False
    values = sum(vocabulary.state(cell) != BAD for cell in row[1:width])
    is_row = len(row) >= width >= _trimmed_width(row) > 1 and values >= (width - 1) / 2
    is_commented_out = not labelled and vocabulary.state(row[0][1:]) != BAD
    return is_commented_out or not (is_row or width == 1 and row[0].endswith(("!", "?")))


class _Sample:
    """The first lines, from which titles and comments are peeled until the table is left."""

    def __init__(self, records: Records, options: ReadOptions) -> None:
        self.records, self.options = records, options
        self.vocabulary = Vocabulary(replace(options, filled=False), records.separator == ";")
        self.rows, marked = records.rows(), records.starts_with(COMMENT_MARKS)
        written = [i for i, row in enumerate(self.rows) if any(row)]
        plain = [self.rows[i] for i in written if not marked[i]]
        pool = plain if len(plain) > 1 else [self.rows[i] for i in written] or self.rows
        wide = [row for row in pool if len(row) > 1]
        self.width = usual_width(wide if len(wide) >= len(pool) / 3 else pool)
        if "" not in options.missing and not options.filled:
            fitting = [row for row in pool if len(row) >= self.width - 1]
            self.width = min(self.width, max(map(_trimmed_width, fitting)) or self.width)
        firsts = [self.vocabulary.state(row[0]) for row in self.rows[-20:] if row[0]]
        self.seems_labelled = bool(options.row_labels) or firsts.count(BAD) >= len(firsts) / 2
        self.comments = [
            i
            for i in written
            if marked[i] and is_comment(self.rows[i], self.width, self.seems_labelled, self.vocabulary)
        ]
        self.content = sorted({*written} - {*self.comments})

    def table(self, start: int) -> Rows:
        return [self.rows[i][: self.width] for i in self.content[start : start + 1000]]

    def header_at(self, start: int) -> list[str] | None:
        """The header, with a cell above the labels, if the line at `start` is one."""
        if start >= len(self.content):
            return None
        return self.as_header(self.rows[self.content[start]], self.table(start + 1))

    def as_header(self, row: list[str], body: Rows) -> list[str] | None:
        is_sparse = sum(map(bool, row)) < self.width / 2 and not self.options.has_header
        if _trimmed_width(row) > self.width or is_sparse or self.options.has_header is False:
            return None
        if _trimmed_width(row) == self.width - 1 and body and self.options.row_labels is not False:
            # R leaves out the cell above the labels.
            short = row[: self.width - 1]
            is_short = len(row) == self.width - 1 or len(row) < len(self.rows[self.content[-1]])
            if is_short and (
                self.options.has_header or looks_like_names(short, [r[1:] for r in body], self.vocabulary)
            ):
                labels = [line[0] for line in body]
                is_index = len(set(labels)) == len(labels) and not set(labels) <= {"0", "1"}
                if is_index or is_label_column(labels, None, self.vocabulary, self.options):
                    return ["", *short]
        if len(row) >= self.width and is_header(row[: self.width], body, self.vocabulary, self.options):
            return row[: self.width]
        return None

    def is_title(self, start: int, above_header: bool) -> bool:
        row = self.rows[self.content[start]]
        if _trimmed_width(row) == self.width:
            row = row[: self.width]  # a separator at its end does not make a line unlike the table
        written = [cell for cell in row if cell]
        words = sum(self.vocabulary.state(cell) == BAD for cell in written)
        if words <= len(written) / 2 or all(number_in(cell) is not None for cell in written):
            return False
        is_spaced = self.records.separator == " "
        is_padded = row[-1] == "" and len(written) <= max(self.width / 2, 1)
        if not above_header:
            is_alone = len(written) == 1 and (len(row) != self.width or is_padded and not self.seems_labelled)
            return is_alone or len(row) != self.width and is_spaced
        if self.options.has_header:
            return is_padded or len(row) not in (self.width, self.width - 1)
        return is_padded or len(row) != self.width or is_spaced

    def long_header(self, count: int) -> tuple[int, list[str]]:
        """Its place in `content`, and the names. A title counts among its lines, unless a blank line follows it."""
        gaps = [start + 1 for start in range(min(MAX_TITLE_LINES, len(self.content) - 1)) if self._ends_titles(start)]
        start = gaps[-1] if gaps else 0
        lines = [row + [""] * (self.width - len(row)) for row in self.table(start)[:count]]
        return start, names_from(lines)

    def _ends_titles(self, start: int) -> bool:
        are_titles = all(sum(map(bool, self.rows[line])) == 1 for line in self.content[: start + 1])
        return are_titles and self.content[start + 1] > self.content[start] + 1

    def find_start(self) -> tuple[int, list[str] | None]:
        """The place in `content` of the header or else of the first row, and the header."""
        places = range(min(MAX_TITLE_LINES, len(self.content) - 1))
        titles = next((start for start in places if not self.is_title(start, True)), len(places))
        named = named_by(self.options)
        for start in range(min(MAX_TITLE_LINES, len(self.content))) if named else ():
            row = self.rows[self.content[start]]
            if has_names(row, named) and self.options.has_header is not False:
                return start, self.header_at(start) or (row + [""] * self.width)[: self.width]
        for start in range(titles, -1, -1):
            if header := self.header_at(start):
                return start, header
        return next((start for start in places if not self.is_title(start, False)), len(places)), None


def _only_marks(rows: Rows) -> bool:
    """Whether the cells, below any header and beside any labels, are all x or empty."""
    body = rows[MAX_TITLE_LINES if len(rows) > 99 else 1 :]
    return {cell.casefold() for row in body for cell in row[1:]} - {""} == {"x"}


def find_shape(text: Text, separator: str, options: ReadOptions) -> Shape:
    records = Records.split(text.head, separator)
    marks = _only_marks(records.rows()) and "x" not in Vocabulary(options).named
    if text.frame.has_rule and options.has_header is None:
        options = replace(options, header=True)
    sample = _Sample(records, replace(options, true=(*options.true, "x")) if marks else options)
    if not sample.content:
        raise Empty(f"{text.source.name} has no rows. Give a file with at least one row of 0s and 1s.")
    header_lines = options.header_lines or 1
    start, header = sample.long_header(header_lines) if header_lines > 1 else sample.find_start()
    header_lines = min(header_lines, len(sample.content) - start) if header else 0
    body = sample.table(start + header_lines)
    line = sample.content[start]
    notes = {"a title above the table was skipped"} if start else set()
    above = [i for i in sample.comments if i < line]
    first_row = sample.content[start + header_lines - 1] + 1 if header else line
    if header is None and above and above[-1] == line - 1 and (separator != " " or options.has_header):
        commented = sample.rows[line - 1]
        header = sample.as_header([commented[0].lstrip("#% "), *commented[1:]], body)
        above = above[:-1] if header else above
    if above:
        notes.add("comment lines were skipped")
    if header is None and options.has_header:
        raise InputError(
            f"{text.source.name}, line {text.first_line(None) + records.line_of(line)}: the header has "
            f"{len(sample.rows[line])} cells and the rows have {sample.width}. Correct it, or leave out --header."
        )
    heading = header[0] if header else None
    labelled = sample.width > 1 and is_label_column([row[0] for row in body], heading, sample.vocabulary, options)
    whole = body if text.head.endswith((b"\n", b"\r")) or len(body) == 1 else body[:-1]  # the last may be cut
    has_blanks = "" in options.missing or options.filled or any("" in row[labelled:] for row in whole)
    has_blanks |= bool(body) and "" in body[-1][labelled:-1]
    if header is None and not labelled and has_blanks and not start:
        while first_row and len(sample.rows[first_row - 1]) >= sample.width and first_row - 1 not in above:
            first_row -= 1  # rows in which every cell is missing
    return Shape(
        width=sample.width,
        names=header and list(map(unescape, header)),
        lines_above=records.line_of(first_row),
        has_blanks=has_blanks,
        notes=frozenset(notes | records.notes),
        has_marks=marks,
        sample=body,
    )
