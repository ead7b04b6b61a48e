"""MatrixMarket and MATLAB files, through scipy."""

import functools
import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import scipy.io
import scipy.sparse

from bmf_cli.core.errors import InputError, quote, require
from bmf_cli.reading.containers.matrices import as_csr, check_numbers, matrix_table
from bmf_cli.reading.containers.numpy_files import DEFLATE_RATIO
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source
from bmf_cli.reading.table import Table, choose_key

MARKET_TOP = re.compile(rb"(?:[ \t]*(?:%[^\n]*)?\r?\n)*+[^\n]*\n|")  # down to the size line
MARKET_TOP_BYTES = 1 << 22
ODD_ENTRY = re.compile(
    rb"(?<!\S)(?![+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)(?!\S))\S+", re.IGNORECASE
)


def _by_rows(name: str, matrix: Any) -> Any:
    check_numbers(name, matrix.dtype)
    return as_csr(matrix if scipy.sparse.issparse(matrix) else scipy.sparse.coo_array(matrix.astype(float)))


def _with_plain_numbers(name: str, text: bytes) -> bytes:
    """scipy stops at the first byte of a number that it does not know, and takes what it has: 0 for 0,9."""
    top = MARKET_TOP.findall(text[:MARKET_TOP_BYTES])[0]
    body = text[len(top) :]
    require(b"\0" not in top, f"{name} holds a NUL byte, so it is damaged. Copy it again.")
    if body.translate(None, b"0123456789+-.eE \t\r\n"):
        body = re.sub(rb"(?<=\d)[dD](?=[+-]?\d)", b"e", re.sub(rb"(?<=\d),(?=\d)", b".", body))
        if odd := ODD_ENTRY.search(body):
            line = top.count(b"\n") + body.count(b"\n", 0, odd.start()) + 1
            raise InputError(
                f"{name}, line {line}: {quote(odd[0].decode(errors='replace'))} is not a number. Correct it."
            )
    has_fractions = any(mark in body for mark in (b".", b"e", b"E"))
    return (re.sub(rb"(?i)\binteger\b", b"real", top, count=1) if has_fractions else top) + body


@contextmanager
def _market_matrix(source: Source) -> Iterator[Any]:
    with source.open("MatrixMarket file") as stream:
        text = stream.read() + b"\n"  # scipy's parser reads past the end of a last line that is not closed
        matrix = _by_rows(source.name, scipy.io.mmread(io.BytesIO(_with_plain_numbers(source.name, text))))
    del text
    yield matrix


def open_market(source: Source, options: ReadOptions, sides: tuple[Any, Any] | None = None) -> Table:
    with source.open("MatrixMarket file") as stream:
        rows, columns, count, form, _, symmetry = scipy.io.mminfo(io.BytesIO(stream.read(MARKET_TOP_BYTES)))
    stored = count if form == "coordinate" or symmetry == "general" else rows * (rows - 1) // 2
    require(
        2 * stored <= source.size and (symmetry == "general" or rows == columns),
        f"{source.name}: its size line declares {stored:,} entries of a {symmetry} {rows:,} x {columns:,} matrix, "
        "which is impossible. Correct that line, or copy the file again.",
    )
    return matrix_table(source, options, functools.partial(_market_matrix, source), (rows, columns), True, sides)


def _load_matlab(source: Source, keys: list[str] | None) -> dict[str, Any]:
    with source.open("MATLAB file") as stream, warnings.catch_warnings(action="error", category=UserWarning):
        return scipy.io.loadmat(stream, variable_names=keys)


@contextmanager
def _matlab_matrix(source: Source, key: str) -> Iterator[Any]:
    yield _by_rows(source.name, _load_matlab(source, [key])[key])


def _variables(source: Source) -> dict[str, tuple[tuple[int, ...], str]]:
    with source.open("MATLAB file") as stream, suppress(TypeError):
        return {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(stream)}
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
    return matrix_table(source, options, functools.partial(_matlab_matrix, source, key), shape, True, key=key)
