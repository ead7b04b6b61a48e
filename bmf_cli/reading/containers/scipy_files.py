"""MatrixMarket and MATLAB files, through scipy."""

import functools
import io
import math
import re
import struct
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from bmf_cli.core.errors import InputError, quote, require
from bmf_cli.reading.base.sources import Source, blaming, library_for
from bmf_cli.reading.base.table import Table
from bmf_cli.reading.containers.numpy_files import DEFLATE_RATIO, choose_key
from bmf_cli.reading.containers.sparse import SparseTable, Triples, check_numbers, check_sparse_shape, triples_of
from bmf_cli.reading.options import ReadOptions

MARKET_TOP = re.compile(rb"(?:[ \t]*(?:%[^\n]*)?\r?\n)*+[^\n]*\n")  # down to the size line
MARKET_BYTES = b"0123456789+-.eE \t\r\n"
ODD_ENTRY = re.compile(
    rb"(?<!\S)(?![+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)(?!\S))\S+", re.IGNORECASE
)


def _entries(name: str, matrix: Any) -> Triples:
    check_numbers(name, matrix.dtype)
    if hasattr(matrix, "tocoo"):
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # scipy's conversions trust the indices
        return triples_of(matrix)
    rows, columns = np.nonzero(matrix)
    return Triples(rows, columns, matrix[rows, columns])


def _wrong_size(name: str, stated: str, found: str) -> InputError:
    return InputError(
        f"{name}: its size line declares {stated}, and {found}. Correct that line, or copy the file again."
    )


def _plain_numbers(name: str, top: bytes, body: bytes) -> bytes:
    """scipy stops at the first byte of a number that it does not know, and takes what it has."""
    if body.translate(None, MARKET_BYTES):
        body = re.sub(rb"(?<=\d)[dD](?=[+-]?\d)", b"e", re.sub(rb"(?<=\d),(?=\d)", b".", body))
        if odd := ODD_ENTRY.search(body):
            line = top.count(b"\n") + body.count(b"\n", 0, odd.start()) + 1
            raise InputError(f"{name}, line {line}: {quote(odd[0].decode(errors='replace'))} is no number. Correct it.")
    return body


def _market_entries(source: Source, shape: tuple[int, int], count: int | None) -> Triples:
    with source.open() as (stream, _), blaming(source.name, "MatrixMarket file"):
        text = stream.read() + b"\n"  # scipy's parser reads past the end of a last line that is not closed
        require(b"\0" not in text, f"{source.name} holds a NUL byte, so it is damaged. Copy it again.")
        found = MARKET_TOP.match(text)
        top = found[0] if found else b""
        body = _plain_numbers(source.name, top, text[len(top) :])
        if any(mark in body for mark in (b".", b"e", b"E")):
            top = re.sub(rb"(?i)\binteger\b", b"real", top, count=1)  # or scipy would cut the fractions off
        try:
            return _entries(source.name, library_for("scipy.io", source).mmread(io.BytesIO(top + body)))
        except ValueError as error:
            lines = sum(1 for line in body.splitlines() if line.strip())
            if count is not None and lines != count:
                raise _wrong_size(source.name, f"{count:,} entries", f"it has {lines:,}") from None
            if place := re.match(r"Line (\d+).*out of bounds", str(error)):
                stated = f"{shape[0]:,} x {shape[1]:,}"
                raise _wrong_size(source.name, stated, f"line {place[1]} lies outside that") from None
            raise


def is_market(head: bytes, _: ReadOptions) -> bool:
    return head[:14].lower() == b"%%matrixmarket"


def open_market(source: Source, options: ReadOptions) -> SparseTable:
    with blaming(source.name, "MatrixMarket file"):
        start = io.BytesIO(source.peek(1 << 22))
        rows, columns, count, form, _, symmetry = library_for("scipy.io", source).mminfo(start)
    shape = check_sparse_shape(source.name, (rows, columns))
    stored = count if form == "coordinate" or symmetry == "general" else rows * (rows - 1) // 2
    if 2 * stored > source.size:
        raise _wrong_size(source.name, f"{stored:,} entries", "the file is too short for them")
    if symmetry != "general" and rows != columns:
        raise _wrong_size(source.name, f"{rows:,} x {columns:,}", f"a {symmetry} matrix is square")
    fetch = functools.partial(_market_entries, source, shape, count if form == "coordinate" else None)
    return SparseTable.of(source, options, shape, fetch=fetch)


def _is_old_matlab(head: bytes) -> bool:
    """Version 4 has no signature. It starts with a type, a shape, a flag and the length of a name."""
    for order in "<>" if len(head) > 20 else "":
        kind, rows, columns, is_complex, length = struct.unpack_from(f"{order}5i", head)
        is_kind = re.fullmatch(r"[01]0[0-5][012]", f"{kind:04}") is not None
        if is_kind and min(rows, columns) >= 0 and is_complex in (0, 1) and 1 < length < len(head) - 20:
            return re.fullmatch(rb"\w+\0", head[20 : 20 + length]) is not None
    return False


def is_matlab(head: bytes, _: ReadOptions) -> bool:
    return (head.startswith(b"MATLAB ") and b"MAT-file" in head[:32]) or _is_old_matlab(head)


def _load_matlab(source: Source, keys: list[str] | None) -> dict[str, Any]:
    with (
        source.open() as (stream, _),
        blaming(source.name, "MATLAB file"),
        warnings.catch_warnings(action="error", category=UserWarning),
    ):
        return library_for("scipy.io", source).loadmat(stream, variable_names=keys)


def _matlab_entries(source: Source, key: str) -> Triples:
    with blaming(source.name, "MATLAB file"):
        return _entries(source.name, _load_matlab(source, [key])[key])


def _variables(source: Source) -> dict[str, tuple[tuple[int, ...], str]]:
    with source.open() as (stream, _), blaming(source.name, "MATLAB file"), suppress(TypeError):
        return {name: (shape, kind) for name, shape, kind in library_for("scipy.io", source).whosmat(stream)}
    # The listing fails on an object, such as a string or a table, which loading passes over.
    loaded = _load_matlab(source, None).items()
    matrices = ((name, value) for name, value in loaded if hasattr(value, "dtype") and not name.startswith("__"))
    return {name: (value.shape, "logical") for name, value in matrices if value.dtype.kind in "biuf"}


def open_matlab(source: Source, options: ReadOptions) -> Table:
    message = f"{source.name} is a MATLAB 7.3 file, which bmf does not read. Save it with -v7."
    require(not source.peek(10).startswith(b"MATLAB 7.3"), message)
    variables = _variables(source)
    offered = {name: f" ({' x '.join(map(str, shape))} {kind})" for name, (shape, kind) in variables.items()}
    key = choose_key(source.name, offered, options.key, "variable")
    shape, kind = variables[key]
    require(kind not in ("cell", "struct", "char", "object"), f"{source.name}: {key} is a {kind}. Give --key a matrix.")
    require(
        kind in ("sparse", "logical") or math.prod(shape) <= source.size * DEFLATE_RATIO,
        f"{source.name} is truncated: it declares a matrix of shape {shape} and holds less. Copy it again.",
    )
    fetch = functools.partial(_matlab_entries, source, key)
    return SparseTable.of(source, options, shape, facts={"key": key}, fetch=fetch)
