"""Files that list the ones: baskets, with a row's items on each line, and edges, with one pair on each."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import InputError, quote, require
from bmf_cli.core.settings import ReadOptions
from bmf_cli.reading.containers.files import Source
from bmf_cli.reading.containers.sparse import Triples, check_sparse_shape, entry_loads
from bmf_cli.reading.containers.text.chunks import Text
from bmf_cli.reading.containers.text.records import COMMENT_MARKS, LF, Records, unix_lines
from bmf_cli.reading.judging.label_escapes import unescape
from bmf_cli.reading.judging.reader import Fault, Load, Span
from bmf_cli.reading.judging.vocabulary import BAD, MISSING, ONE, Vocabulary, natural_key, number_in
from bmf_cli.reading.layouts.wide import TextReader

EDGE_HEADINGS = {
    *("source", "target", "from", "to", "src", "dst", "row", "col", "column", "user", "item", "permission"),
    *("node", "id", "gene", "sample", "product", "customer", "transaction", "person", "event", "role"),
}


class Listed(NamedTuple):
    """The cells that have text, on the lines that are not comments."""

    codes: Array
    words: list[str]
    firsts: Array  # where each line's cells begin, and the end
    lines: Array  # their numbers in the file
    share: float
    notes: frozenset[str]


def _separator(text: Text) -> str:
    lines = [line for line in unix_lines(text.head).split(b"\n") if line.strip() and line[0] not in COMMENT_MARKS]
    counts = {mark: sum(mark.encode() in line for line in lines) for mark in "\t;|,"}
    best = max(counts, key=lambda mark: counts[mark])
    return text.separator or (best if counts[best] else " ")


def _is_comment(records: Records) -> Array:
    """A line such as "# made on Monday", but not one whose first item is a tag such as #python."""
    marked = records.starts_with(COMMENT_MARKS)
    if (marked | records.starts_with(b"0123456789 \t\n")).all() and not marked.all():
        return marked  # the items are numbers
    starts = records.offsets[records.firsts[:-1][marked]]
    seconds = records.data[np.minimum(starts + 1, len(records.data) - 1)]
    marked[marked] = np.isin(seconds, list(b" \t\n-=" + COMMENT_MARKS)) | (records.data[starts] == ord("%"))
    return marked


def _listed(text: Text, keep_empty: int = 0) -> Iterator[Listed]:
    """`keep_empty` is the number of leading cells on a line that count even without text."""
    first_line = text.first_line(None)
    for chunk in text.chunks(None):
        try:
            records = Records.split(chunk.text, text.separator or " ")
            (codes, words), kept, widths = records.encoded, records.filled(), records.widths
        except Fault as fault:
            raise fault.placed(text.source.name, "line", first_line) from None
        comments, starts = _is_comment(records), records.firsts[:-1]
        used = ~comments & (np.add.reduceat(kept, starts, dtype=np.int64) > 0)
        if keep_empty:
            kept |= np.arange(len(kept)) - np.repeat(starts, widths) < keep_empty
        kept &= np.repeat(used, widths)
        counts = np.add.reduceat(kept, starts, dtype=np.int64)[used]
        lines = np.searchsorted(np.flatnonzero(records.data == LF), records.offsets[starts[used]]) + first_line
        notes = records.notes | ({"comment lines were skipped"} if comments.any() else set())
        notes |= {"blank lines were skipped"} if (~used & ~comments).any() else set()
        firsts = np.append(0, np.cumsum(counts))
        yield Listed(codes[kept], list(map(unescape, words)), firsts, lines, chunk.share, frozenset(notes))
        first_line += records.lines


def _open_list(source: Source, options: ReadOptions) -> Text:
    text = Text(source.seekable() if not source.rereadable else source, options)
    text.separator = _separator(text)
    return text


def _skip_first_record(text: Text) -> None:
    first = next((part for part in _listed(text) if len(part.lines)), None)
    text.skip_lines(int(first.lines[0]) - text.lines_skipped if first else 0)


def _number_words(codes: Array, words: list[str], numbers: dict[str, int]) -> Array:
    """The number of each cell's word. New words get the next numbers, in the order in which they come."""
    used, firsts = np.unique(codes, return_index=True)
    table = np.zeros(len(words), np.int64)
    used = used[np.argsort(firsts)]
    table[used] = [numbers.setdefault(words[code], len(numbers)) for code in used.tolist()]
    return table[codes]


def _in_order(names: list[str]) -> list[str]:
    """Whole numbers ascend; other names keep the order in which they first came."""
    return sorted(names, key=natural_key) if all(name.isdigit() for name in names) else names


class BasketReader(TextReader):
    """Rows are labelled with their line numbers, unless each line starts with a label."""

    has_entries = True
    lists_ones = True

    def __init__(self, source: Source, options: ReadOptions) -> None:
        for flag in ("true", "false", "missing", "one_hot", "threshold"):
            message = f"Baskets list items, not values. Leave out --{flag.replace('_', '-')}."
            require(getattr(options, flag) in (None, ()) or getattr(options, flag) is False, message)
        self.text, self.labelled = _open_list(source, options), int(bool(options.row_labels))
        if options.header:
            _skip_first_record(self.text)
        items: dict[str, int] = {}
        for part in _listed(self.text, self.labelled):
            _number_words(np.delete(part.codes, part.firsts[:-1]) if self.labelled else part.codes, part.words, items)
        require(items, f"{source.name} lists no items. Give a file with one basket on each line.")
        super().__init__(self.text.source, options, len(items), _in_order(list(items)), "line" * (not self.labelled))
        self.describe_text("baskets")

    def loads(self, span: Span) -> Iterator[Load]:
        places = {name: place for place, name in enumerate(self.names or ())}
        for part in _listed(self.text, self.labelled):
            rows, codes = np.repeat(np.arange(len(part.lines)), np.diff(part.firsts)), part.codes
            labels = list(map(str, part.lines.tolist()))
            if self.labelled:
                labels = [part.words[code] for code in codes[part.firsts[:-1]]]
                rows, codes = np.delete(rows, part.firsts[:-1]), np.delete(codes, part.firsts[:-1])
            entries = Triples(rows, _number_words(codes, part.words, places), np.ones(len(rows), np.uint8))
            require(len(places) == self.width, f"{self.name} changed while it was read. Run again when it is whole.")
            yield from entry_loads(self, entries, slice(0, len(labels)), part.share, labels, notes=part.notes)


def _has_edge_header(text: Text, options: ReadOptions) -> bool:
    if options.header is not None:
        return options.header
    part = next((part for part in _listed(text, 2) if len(part.lines)), None)
    if part is None or len(part.lines) < 2:
        return False
    first, *body = ([part.words[code] for code in codes] for codes in np.split(part.codes, part.firsts[1:-1]))
    columns = [[row[j] for row in body if j < len(row)] for j in range(len(first))]
    if any(cell in column for cell, column in zip(first[:2], columns, strict=False)):
        return False
    vocabulary = Vocabulary(options)
    if len(first) > 2 and columns[2]:
        return vocabulary.state(first[2]) == BAD and number_in(first[2]) is None
    if any(number_in(cell) is not None for cell in first):
        return False
    if any(column and all(number_in(cell) is not None for cell in column) for column in columns):
        return True
    if all(cell.casefold().removesuffix("id").rstrip("_ ") in EDGE_HEADINGS | {""} for cell in first):
        return True
    counts = [Counter(column) for column in columns]
    alone = sum(all(count[cell] == 1 for count, cell in zip(counts, row, strict=False)) for row in body)
    if alone > len(body) / 5 or any(character.isdigit() for character in "".join(first)):
        return False
    raise InputError(
        f"{text.source.name}, line {part.lines[0]}: {quote(first[0])} and {quote(first[-1])} could be a header or "
        "a pair. Say which with --header or --no-header."
    )


class _Pairs(NamedTuple):
    entries: Triples
    labels: list[str]
    names: list[str]
    notes: frozenset[str]


class EdgeReader(TextReader):
    """All files together, since a row's pairs may lie anywhere. The pairs are held in memory."""

    has_entries = True
    lists_ones = True

    def __init__(self, sources: list[Source], options: ReadOptions) -> None:
        require(not options.one_hot, "Edges list pairs, not categories. Leave out --one-hot.")
        self.texts, self.weights = [_open_list(source, options) for source in sources], Vocabulary(options)
        headers = [_has_edge_header(text, options) for text in self.texts]
        for text, has_header in zip(self.texts, headers, strict=True):
            if has_header:
                _skip_first_record(text)
        self.text, pairs = self.texts[0], self._pairs
        require(pairs.labels, f"{sources[0].name} lists no pairs. Give a file with a row and a column on each line.")
        check_sparse_shape(sources[0].name, (len(pairs.labels), len(pairs.names)))
        super().__init__(self.text.source, options, len(pairs.names), pairs.names, "")
        self.vocabulary = Vocabulary(ReadOptions())  # the weights have been judged already
        self.describe_text("edges")
        self.facts["header"] = headers[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_pairs"}

    def _states(self, name: str, part: Listed) -> Array:
        """What each line says of its cell."""
        widths, starts = np.diff(part.firsts), part.firsts[:-1]
        is_empty = np.array([word == "" for word in part.words])
        odd = (widths < 2) | (widths > 3) | is_empty[part.codes[starts]]
        odd |= is_empty[part.codes[starts + (widths > 1)]]
        if odd.any():
            raise InputError(
                f"{name}, line {part.lines[odd.argmax()]}: an edge is a row, a column and at most a weight. "
                "Correct the line, or check --delimiter and --format."
            )
        states, weighted = np.full(len(starts), ONE, np.uint8), np.flatnonzero(widths == 3)
        used, codes = np.unique(part.codes[starts[weighted] + 2], return_inverse=True)
        states[weighted] = np.array([self.weights.state(part.words[code]) for code in used], np.uint8)[codes]
        if (states == BAD).any():
            line = int(states.argmax())
            raise InputError(
                f"{name}, line {part.lines[line]}, column 3: the weight "
                f"{quote(part.words[part.codes[starts[line] + 2]])} is not 0 or 1. Use --threshold, such as "
                "--threshold 0 to count every positive weight, or --header if the line holds names."
            )
        return states

    @cached_property
    def _pairs(self) -> _Pairs:
        numbers: tuple[dict[str, int], ...] = {}, {}
        found, notes = [Triples(*np.zeros((3, 0), np.int64))], frozenset[str]()
        for text in self.texts:
            for part in _listed(text, 2):
                states, starts = self._states(text.source.name, part), part.firsts[:-1]
                rows, columns = (_number_words(part.codes[starts + j], part.words, numbers[j]) for j in range(2))
                found.append(Triples(rows, columns, states))
                notes |= part.notes
        rows, columns, states = map(np.concatenate, zip(*found, strict=True))
        labels, names = (_in_order(list(side)) for side in numbers)
        rows = np.argsort([numbers[0][label] for label in labels])[rows]
        columns = np.argsort([numbers[1][name] for name in names])[columns]
        order = np.lexsort((columns, rows))
        entries = Triples(rows, columns, states).take(order)
        clash = (np.diff(entries.rows) == 0) & (np.diff(entries.columns) == 0) & (np.diff(entries.numbers) != 0)
        if clash.any():
            row, column, _ = entries.take(np.flatnonzero(clash))
            raise InputError(
                f"{self.texts[0].source.name} lists the pair {quote(labels[row[0]])}, {quote(names[column[0]])} "
                "twice, with weights that disagree. Keep one."
            )
        values = np.where(entries.numbers == MISSING, np.nan, entries.numbers).astype(np.float32)
        return _Pairs(entries._replace(numbers=values), labels, names, notes)

    def sources(self) -> list[Source]:
        return [text.source for text in self.texts]

    def loads(self, span: Span) -> Iterator[Load]:
        entries, labels, _, notes = self._pairs
        return entry_loads(self, entries, slice(0, len(labels)), 1.0, labels, notes=notes)
