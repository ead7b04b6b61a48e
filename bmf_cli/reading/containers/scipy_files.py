"""MatrixMarket and MATLAB files, through scipy."""

import functools
import io
import math
import warnings
from typing import Any

import numpy as np

from bmf_cli.core.errors import require
from bmf_cli.core.settings import ReadOptions
from bmf_cli.reading.containers.files import Source, blaming, library_for
from bmf_cli.reading.containers.numpy_files import DEFLATE_RATIO, choose_key
from bmf_cli.reading.containers.sparse import SparseReader, Triples, check_numbers, check_sparse_shape, triples_of
from bmf_cli.reading.judging.reader import Reader


def _entries(name: str, matrix: Any) -> Triples:
    check_numbers(name, matrix.dtype)
    if hasattr(matrix, "tocoo"):
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # scipy's conversions trust the indices
        return triples_of(matrix)
    rows, columns = np.nonzero(matrix)
    return Triples(rows, columns, matrix[rows, columns])


def _market_entries(source: Source) -> Triples:
    with source.open() as (stream, _), blaming(source.name, "MatrixMarket file"):
        text = stream.read()
        # scipy's parser reads past the end of a last line that is not closed, and stops at a NUL.
        require(b"\0" not in text, f"{source.name} holds a NUL byte, so it is damaged. Copy it again.")
        return _entries(source.name, library_for("scipy.io", source).mmread(io.BytesIO(text + b"\n")))


def open_market(source: Source, options: ReadOptions) -> Reader:
    with blaming(source.name, "MatrixMarket file"):
        rows, columns, *_ = info = library_for("scipy.io", source).mminfo(io.BytesIO(source.peek(1 << 22)))
    check_sparse_shape(source.name, (rows, columns))
    stored = info[2] if info[3] == "coordinate" or info[5] == "general" else rows * (rows - 1) // 2
    require(
        2 * stored <= source.size and (info[5] == "general" or rows == columns),
        f"{source.name} is truncated, or its size line is wrong: it declares {stored:,} entries of "
        f"{rows:,} x {columns:,}. Copy it again.",
    )
    return SparseReader(source, options, (rows, columns), functools.partial(_market_entries, source))


def _matlab_entries(source: Source, key: str) -> Triples:
    with (
        source.open() as (stream, _),
        blaming(source.name, "MATLAB file"),
        warnings.catch_warnings(action="error", category=UserWarning),
    ):
        return _entries(source.name, library_for("scipy.io", source).loadmat(stream, variable_names=[key])[key])


def open_matlab(source: Source, options: ReadOptions) -> Reader:
    message = f"{source.name} is a MATLAB 7.3 file, which bmf does not read. Save it with -v7."
    require(not source.peek(10).startswith(b"MATLAB 7.3"), message)
    with source.open() as (stream, _), blaming(source.name, "MATLAB file"):
        variables = {name: (shape, kind) for name, shape, kind in library_for("scipy.io", source).whosmat(stream)}
    offered = {name: f" ({' x '.join(map(str, shape))} {kind})" for name, (shape, kind) in variables.items()}
    key = choose_key(source.name, offered, options.key, "variable")
    shape, kind = variables[key]
    require(kind not in ("cell", "struct", "char", "object"), f"{source.name}: {key} is a {kind}. Give --key a matrix.")
    require(
        kind in ("sparse", "logical") or math.prod(shape) <= source.size * DEFLATE_RATIO,
        f"{source.name} is truncated: it declares a matrix of shape {shape} and holds less. Copy it again.",
    )
    reader = SparseReader(source, options, shape, functools.partial(_matlab_entries, source, key))
    reader.facts["key"] = key
    return reader
