"""The fast path for text: all cells are spelled alike but for one character, so they stand in columns.

That covers 0/1, y/n, 0.0/1.0 and numpy's default, quoted or not, with or without row labels.
"""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmf_cli.core.bits import Array
from bmf_cli.reading.containers.text.records import LF, unix_lines, unquoted
from bmf_cli.reading.judging.cells import Cells, Numbers, Words
from bmf_cli.reading.judging.label_escapes import unescape

CELL = re.compile(rb'( *)("?)[0-9A-Za-z?]([0-9.eE+]*)\2')


def _labels(data: Array, starts: Array, stops: Array, separator: str) -> list[str] | None:
    """Each stop is just past a label's separator. None if some label needs the general parser."""
    ends = np.cumsum(stops - starts)
    joined = data[np.arange(ends[-1]) + np.repeat(stops - ends, stops - starts)]
    if (joined[ends - 1] != ord(separator)).any():
        return None
    joined[ends - 1] = LF
    try:
        text = joined.tobytes().decode()
    except UnicodeDecodeError:
        return None
    labels = text.split("\n")[:-1]
    if text.replace("\n", "").isprintable() and not any(mark in text for mark in f"\"'#% {separator}"):
        return labels
    if re.fullmatch(rf'(?:(?:"[^"\n]*+"|(?![#%])[^"\n\t{re.escape(separator)}]++)\n)*+', text):
        return [unescape(unquoted(label, separator)) for label in labels]
    return None


def _rows(data: Array, size: int, separator: str, labelled: bool) -> tuple[Array, list[str] | None] | None:
    """The last `size` bytes of each line, and the labels before them."""
    if not labelled:
        return None if len(data) % size else (data.reshape(-1, size), None)
    ends = np.flatnonzero(data == LF) + 1
    starts = np.append(0, ends[:-1])
    labels = _labels(data, starts, ends - size, separator) if (ends - starts).min() > size else None
    return None if labels is None else (sliding_window_view(data, size)[ends - size], labels)


def parse_aligned(text: bytes, separator: str, width: int, labelled: bool) -> Cells | None:
    """Every byte is checked. Returns None for anything else."""
    text, mark = unix_lines(text), separator.encode()
    cell = text[: text.find(b"\n")].rpartition(mark)[2]
    spelled = CELL.fullmatch(cell)
    if not spelled or not text.endswith(b"\n") or separator.isalnum() or separator == "?":
        return None
    found = _rows(np.frombuffer(text, np.uint8), (len(cell) + 1) * width, separator, labelled)
    if found is None:
        return None
    (rows, labels), place = found, spelled.end(2)
    pattern = np.frombuffer((cell + mark) * (width - 1) + cell + b"\n", np.uint8).copy()
    varying = slice(place, None, len(cell) + 1)
    if len(cell) == 1:
        pattern[varying] = ord("0")
        digits = rows.view("<u2") ^ pattern.view("<u2")
        if digits.max() <= 1:
            return Numbers(digits.astype(np.uint8), length=len(rows), labels=labels)
    fixed = np.full(len(pattern), 255, np.uint8)
    fixed[varying] = 0
    codes = rows[:, varying]
    if ((rows ^ pattern) & fixed).any() or not codes.tobytes().replace(b"?", b"0").isalnum():
        return None
    words = [chr(byte) + spelled[3].decode() for byte in range(128)]
    return Words(codes, words, length=len(rows), labels=labels)
