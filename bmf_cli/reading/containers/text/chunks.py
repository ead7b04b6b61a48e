"""A text file as UTF-8 chunks that end where a record ends."""

import codecs
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core.errors import InputError
from bmf_cli.core.limits import MAX_LINE_BYTES
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.reading.containers.files import Source, blaming
from bmf_cli.reading.containers.text.frames import Frame
from bmf_cli.reading.containers.text.records import QUOTE, unix_lines
from bmf_cli.reading.table import Empty, Span

CHUNK_BYTES = 1 << 20  # small enough for its cells' offsets to stay in the cache
HEAD_BYTES = 1 << 16
LONGEST_QUOTED = 1 << 14  # bytes of a label that spans lines
LINE_END = re.compile(rb"\r\n?|\n")
CONTENT_LINE = re.compile(rb"(?<![^\r\n])[^#%\r\n][^\r\n]*+[\r\n]")
EXCEL_HINT = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*(\r\n?|\n)', re.IGNORECASE)
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Chunk(NamedTuple):
    text: bytes
    share: float
    notes: frozenset[str] = frozenset()


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) // 16:
            return encoding
    return None


def _line_start(text: bytes, before: int) -> int:
    feed = text.rfind(b"\n", 0, before)
    return max(feed, text.rfind(b"\r", feed + 1, before)) + 1


def _record_end(text: bytes) -> int:
    """Just past the last line end that is outside quotes, or 0."""
    last = end = _line_start(text, len(text) - text.endswith(b"\r"))
    is_open = b'"' in text and np.count_nonzero(np.frombuffer(text, np.uint8, end) == QUOTE) % 2
    while is_open:
        previous = _line_start(text, end - 1)
        if last - end > LONGEST_QUOTED:
            return last  # a lone quote, as in 5" disk
        is_open, end = is_open ^ text.count(b'"', previous, end) % 2, previous
    return end


class Text:
    """`head` has the first lines. Like the chunks, it is without what a program has put around its records."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source = source
        self.encoding = options.encoding or _wide_encoding(source.peek(4096))  # None: bytes pass as they are
        head = self._read_head()
        self.start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
        self.lines_skipped = 0
        self.separator = options.delimiter or ("\t" if options.format == "tsv" else None)
        if hint := EXCEL_HINT.match(head, self.start):
            self.start, self.lines_skipped = hint.end(), 1
            self.separator = self.separator or hint[1].decode()
        self._unskipped = head[self.start :]
        self.frame = Frame.around(self._unskipped, options)
        self.separator = self.separator or self.frame.separator
        self.head = self.frame.removed(self._unskipped)[0]
        if not self.head.strip():
            raise Empty(f"{source.name} is empty. Give a file with at least one row of 0s and 1s.")
        if b"\0" in self.head:
            raise InputError(
                f"{source.name} is neither text nor a format that bmf knows. "
                "Save it as CSV, Parquet or NPZ, or name its --encoding."
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"head": b"", "_unskipped": b""}

    def facts(self) -> dict[str, Any]:
        return {"delimiter": self.separator, "encoding": self.encoding or "utf-8"}

    def _decoded(self, pieces: Iterator[bytes], whole: bool = True) -> Iterator[bytes]:
        if self.encoding is None:
            yield from pieces
            return
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            yield from (decoder.decode(piece).encode() for piece in pieces)
            yield decoder.decode(b"", final=whole).encode()
        except UnicodeError:
            message = f"{self.source.name} is cut short, or is not {self.encoding} text. Check it, and --encoding."
            raise InputError(message) from None

    def _too_long(self) -> InputError:
        return InputError(
            f"{self.source.name} has a line of over {MAX_LINE_BYTES >> 20} MiB, which is the limit. "
            "Check its line ends, or store the matrix the other way round."
        )

    def _read_head(self) -> bytes:
        """The first whole lines: enough of them to tell names from data."""
        size = HEAD_BYTES
        while True:
            raw = self.source.peek(size)
            head = b"".join(self._decoded(iter([raw]), whole=len(raw) < size))
            if len(raw) < size:
                return head
            end = _record_end(head)
            if len(head) - end >= MAX_LINE_BYTES:
                raise self._too_long()
            lines = len(list(itertools.islice(CONTENT_LINE.finditer(head, 0, end), 30)))
            if lines >= (30 if size < CHUNK_BYTES // 4 else 5) or size >= MAX_LINE_BYTES:
                return head[:end]
            size *= 2

    def skip_lines(self, count: int) -> None:
        """Make the chunks begin after the first lines of the head."""
        ends = [0, *(found.end() for found in itertools.islice(LINE_END.finditer(self._unskipped), count))]
        skipped = ends[-1] if len(ends) > count else len(self._unskipped)
        self._unskipped = self._unskipped[skipped:]
        self.start += skipped
        self.lines_skipped += count

    @property
    def is_plain(self) -> bool:
        return self.encoding is None and self.source.rereadable and not self.source.compression

    def spans(self, count: int) -> list[Span]:
        """Byte ranges that begin at a line."""
        if count == 1 or not self.is_plain or b"\n" not in self.head:
            return [None]
        cuts, size = {self.start, self.source.size}, self.source.size
        with self.source.open() as (stream, _):
            for part in range(1, count):
                stream.seek(self.start + (size - self.start) * part // count)
                stream.readline(MAX_LINE_BYTES)
                # A line that ends in a bare cell, with its quotes paired, is no part of a quoted label.
                for _ in range(100):
                    line = stream.readline(MAX_LINE_BYTES)
                    if line.endswith(b"\n") and line.count(b'"') % 2 == 0 and (self.separator or "").encode() in line:
                        cuts.add(stream.tell())
                        break
        ordered = sorted(cuts)
        return list(zip(ordered, ordered[1:], strict=False)) or [None]

    def first_line(self, span: Span) -> int:
        """Reads all that comes before the span, so it is for messages only."""
        before = self._raw_chunks((self.start, span[0])) if span else ()
        return 1 + self.lines_skipped + sum(unix_lines(chunk.text).count(b"\n") for chunk in before)

    def chunks(self, span: Span, size: int | None = None) -> Iterator[Chunk]:
        for chunk in self._raw_chunks(span, size):
            text, notes = self.frame.removed(chunk.text)
            yield Chunk(text, chunk.share, notes)

    def _raw_chunks(self, span: Span, size: int | None = None) -> Iterator[Chunk]:
        start, stop = span or (self.start, 1 << 62)
        pending = b""
        with self.source.open() as (stream, raw):
            skip = 0 if self.is_plain else start
            position = stream.seek(start) if self.is_plain else 0

            def pieces(left: int) -> Iterator[bytes]:
                while left:
                    with blaming(self.source.name):
                        piece = stream.read(min(max(size or CHUNK_BYTES, len(pending) // 2), left))
                    left = left - len(piece) if piece else 0
                    yield piece

            for piece in self._decoded(pieces(stop - start)):
                pending += piece[skip:]
                skip = max(skip - len(piece), 0)
                end = _record_end(pending)
                if end:
                    before, position = position, raw.tell() if raw and not raw.closed else position
                    yield Chunk(pending[:end], (position - before) / max(self.source.size, 1))
                    pending = pending[end:]
                if len(pending) > MAX_LINE_BYTES:
                    raise self._too_long()
        if pending.strip(b"\x1a"):
            yield Chunk(pending.rstrip(b"\x1a"), 0.0)  # DOS programs end a file with Ctrl-Z
