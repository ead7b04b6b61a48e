"""Splitting delimited text into cells with array operations. A space as the separator means runs of blanks."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.formats.reader import Fault

LF, CR, TAB, SPACE, QUOTE = b'\n\r\t "'
NOT_UTF8 = "text that is not UTF-8 was read as Windows-1252"
FEW_CELLS = 4000  # below this, a Python loop beats importing pyarrow


def unix_lines(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def unquoted(cell: str, separator: str) -> str:
    cell = cell.strip()
    if len(cell) < 2 or cell[0] != '"' or cell[-1] != '"':
        return cell
    inner = cell[1:-1]
    return inner.replace('\\"', '"') if separator == " " and '\\"' in inner else inner.replace('""', '"')


def _inside_quotes(text: bytes, separator: str) -> Array:
    """Marks the bytes of quoted cells. A quote elsewhere, as in 5" disk, is an ordinary character."""
    data = np.frombuffer(text, np.uint8)
    toggles = data == QUOTE
    inside = np.logical_xor.accumulate(toggles)
    edge = (data == ord(separator)) | (data == LF) | (data == CR)
    edge[1:] |= edge[:-1] & (data[1:] == SPACE)
    edge |= toggles
    opens, closes = toggles & inside, toggles & ~inside
    if not (inside[-1] or (opens[1:] & ~edge[:-1]).any() or (closes[:-1] & ~edge[1:]).any()):
        return inside
    edges = re.escape(separator + "\t" * (separator == " ")).encode() + b"\r\n"
    padding = b"" if separator == " " else b" *+"
    cell = rb'(?:"(?:[^"]++|"")*+"|"(?:[^"\\\n]++|\\.)*+")'
    inside[:] = False
    for found in re.finditer(rb"(?<![^%b])%b%b(?=%b[%b])" % (edges, padding, cell, padding, edges), text):
        inside[found.start() : found.end()] = True
    return inside


def _normalized(text: bytes, separator: str) -> tuple[Array, Array | None]:
    """The bytes with one line end and single spaces between cells, and which of them are quoted."""
    inside = _inside_quotes(text, separator) if b'"' in text else None
    data = np.frombuffer(text if inside is not None else unix_lines(text), np.uint8)

    def outside(mask: Array) -> Array:
        return mask if inside is None else mask & ~inside

    def without(dropped: Array) -> tuple[Array, Array | None]:
        return (
            (data[~dropped], None if inside is None else inside[~dropped])
            if dropped.any()
            else (data, inside)
        )

    if inside is not None and b"\r" in text:
        data, inside = without(outside((data == CR) & np.append(data[1:] == LF, False)))
        data = np.where(outside(data == CR), np.uint8(LF), data)
    if separator == " ":
        if b"\t" in text:
            data = np.where(outside(data == TAB), np.uint8(SPACE), data)
        blank = outside(data == SPACE)
        data, inside = without(blank & np.append(True, (blank | (data == LF))[:-1]))
        data, inside = without(outside(data == SPACE) & np.append(data[1:] == LF, False))
    return data, inside


@dataclass
class Records:
    """Cell i is data[offsets[i]:offsets[i + 1] - 1]. Record r has the cells firsts[r] to firsts[r + 1]."""

    data: Array
    offsets: Array
    firsts: Array
    separator: str
    notes: set[str]

    @staticmethod
    def split(text: bytes, separator: str) -> "Records":
        data, inside = _normalized(text if text.endswith(b"\n") else text + b"\n", separator)
        line_ends = data == LF
        ends = np.ones(len(data) + 1, np.bool_)
        np.logical_or(line_ends, data == ord(separator), out=ends[1:])
        if inside is not None:
            ends[1:] &= ~inside
            line_ends &= ~inside
        offsets = np.flatnonzero(ends)
        firsts = np.append(0, np.searchsorted(offsets, np.flatnonzero(line_ends) + 1))
        return Records(data, offsets, firsts, separator, set())

    @property
    def widths(self) -> Array:
        return np.diff(self.firsts)

    @property
    def lines(self) -> int:
        return int(np.count_nonzero(self.data == LF))

    def line_of(self, record: int) -> int:
        return int(np.count_nonzero(self.data[: self.offsets[self.firsts[record]]] == LF))

    def starts_with(self, characters: bytes) -> Array:
        return np.isin(self.data[self.offsets[self.firsts[:-1]]], list(characters))

    def _decode(self, cell: bytes) -> str:
        try:
            text = cell.decode()
        except UnicodeDecodeError:
            self.notes.add(NOT_UTF8)
            try:
                text = cell.decode("cp1252")
            except UnicodeDecodeError:
                line = self.data.tobytes().partition(cell)[0].count(b"\n")
                raise Fault(line, "the text is not UTF-8. Name its code page with --encoding.") from None
        return unquoted(text, self.separator)

    def _encode_with_arrow(self) -> tuple[Array, list[str]]:
        import pyarrow as pa

        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        encoded = pa.Array.from_buffers(pa.large_binary(), len(self.offsets) - 1, buffers).dictionary_encode()
        codes = np.frombuffer(encoded.indices.buffers()[1], np.int32, len(encoded))
        return codes, [self._decode(cell[:-1]) for cell in encoded.dictionary.to_pylist()]

    @cached_property
    def encoded(self) -> tuple[Array, list[str]]:
        """A code for each cell, and the word for each code, without quotes or padding."""
        starts = self.offsets[:-1]
        is_long = np.diff(self.offsets) > 2
        if np.count_nonzero(is_long) > max(FEW_CELLS, len(starts) // 32):
            return self._encode_with_arrow()
        # A short cell's code is its byte. An empty cell starts with the separator that ends it.
        codes = self.data.take(starts)
        words = ["" if chr(byte) == self.separator else chr(byte).strip() for byte in range(128)]
        long = np.flatnonzero(is_long if codes.max() < 128 else is_long | (codes >= 128))
        if len(long) == 0:
            return codes, words
        text, codes, seen = self.data.tobytes(), codes.astype(np.int32), dict[bytes, int]()
        bounds = zip(starts[long].tolist(), self.offsets[long + 1].tolist(), strict=True)
        codes[long] = [seen.setdefault(text[start : stop - 1], len(seen) + 128) for start, stop in bounds]
        return codes, words + [self._decode(cell) for cell in seen]

    def filled(self) -> Array:
        """Whether each cell has any text."""
        codes, words = self.encoded
        return np.array([word != "" for word in words]).take(codes)

    def rows(self) -> list[list[str]]:
        codes, words = self.encoded
        cells = np.array(words, object).take(codes).tolist()
        return [cells[first:last] for first, last in zip(self.firsts, self.firsts[1:], strict=False)]
