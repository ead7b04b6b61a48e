"""The fast paths for text, with or without row labels. They check every byte, and give None for anything else."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmf_cli.core.bits import Array
from bmf_cli.reading.base.cells import Cells, Numbers, Words
from bmf_cli.reading.base.label_escapes import unescape
from bmf_cli.reading.containers.text.records import LF, unix_lines, unquoted

CELL = re.compile(rb'( *)("?)[0-9A-Za-z?]([0-9.eE+]*)\2')
WORD = re.compile(rb'[0-9A-Za-z.?/]{1,8}|"[0-9A-Za-z.?/]{1,8}"|')
MOST_WORDS = 4
WORD_BYTES = 1 << 11  # at the start of a text, in which its words are looked for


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
    """For cells that are spelled alike but for one character, and so stand in columns: 0/1, y/n, 0.0/1.0."""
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
            return Numbers(digits.astype(np.uint8), int(labelled), length=len(rows), labels=labels)
    fixed = np.full(len(pattern), 255, np.uint8)
    fixed[varying] = 0
    codes = rows[:, varying]
    if ((rows ^ pattern) & fixed).any() or not codes.tobytes().replace(b"?", b"0").isalnum():
        return None
    words = [chr(byte) + spelled[3].decode() for byte in range(128)]
    return Words(codes, words, first=int(labelled), length=len(rows), labels=labels)


def _word_numbers(data: Array, is_end: Array, words: list[bytes]) -> Array:
    """For each byte: 2^i if word i follows it up to the end of a cell, or else 0."""
    size = len(data) - max(map(len, words)) - 1
    numbers = np.zeros(size, np.uint8)
    follows, matches = np.empty((2, size), np.bool_)
    for word in reversed(words):
        so_far = is_end[len(word) + 1 :][:size]
        for step, byte in enumerate(word, 1):
            np.equal(data[step:][:size], byte, out=matches)
            so_far = np.logical_and(so_far, matches, out=follows)
        numbers += numbers
        numbers += so_far.view(np.uint8)
    return numbers


def parse_few_words(text: bytes, separator: str, width: int, labelled: bool) -> Cells | None:
    """For cells that are all among a few short words, such as TRUE, FALSE and NA."""
    text = unix_lines(text)
    lines = text[:WORD_BYTES].rpartition(separator.encode())[0].split(b"\n")
    words = sorted({cell for line in lines for cell in line.split(separator.encode())[labelled:]})
    is_few = 0 < len(words) <= MOST_WORDS and all(map(WORD.fullmatch, words)) and text.endswith(b"\n")
    if not is_few or separator not in ",;\t| " or (b"" in words and (separator == " " or not labelled)):
        return None
    data = np.frombuffer(b"\n" + text + bytes(max(map(len, words)) + 1), np.uint8)
    is_separator = data == ord(separator)
    is_end = data == LF
    rows = np.count_nonzero(is_end) - 1
    line_ends = np.flatnonzero(is_end) if labelled else None
    is_end |= is_separator
    places = np.flatnonzero(is_separator if labelled else is_end[: len(text)])
    if len(places) != rows * width:
        return None
    before = places.reshape(-1, width)  # the byte before each cell
    codes = _word_numbers(data, is_end, words).take(before, mode="clip")
    if line_ends is None:
        are_lines = (data[before[:, 0]] == LF).all()
    else:
        are_lines = (before[:, 0] > line_ends[:-1]).all() and (before[:, -1] < line_ends[1:]).all()
    if not are_lines or codes.min() == 0:
        return None
    labels = None if line_ends is None else _labels(data, line_ends[:-1] + 1, before[:, 0] + 1, separator)
    if labelled and (labels is None or not all(labels)):
        return None
    spelled = [words[max(code.bit_length() - 1, 0)].decode().strip('"') for code in range(1 << len(words))]
    return Words(codes, spelled, first=int(labelled), length=len(codes), labels=labels)
