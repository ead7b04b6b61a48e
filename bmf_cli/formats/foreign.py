"""MatrixMarket and MATLAB files through scipy, and Excel workbooks through openpyxl."""

import csv
import functools
import importlib
import io
import math
import warnings
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from bmf_cli.errors import InputError, missing_extra, require
from bmf_cli.formats.arrays import DEFLATE_RATIO, choose_key
from bmf_cli.formats.reader import Reader
from bmf_cli.formats.source import Scratch, Source, blaming
from bmf_cli.formats.sparse import SparseReader, Triples, check_numbers, check_sparse_shape, triples_of
from bmf_cli.formats.table import TableReader
from bmf_cli.formats.values import spelling_of
from bmf_cli.settings import ReadOptions


def _library(module: str, source: Source) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing_extra(f"Reading {source.name}", "formats") from None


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
        return _entries(source.name, _library("scipy.io", source).mmread(io.BytesIO(text + b"\n")))


def open_market(source: Source, options: ReadOptions) -> Reader:
    with blaming(source.name, "MatrixMarket file"):
        rows, columns, *_ = info = _library("scipy.io", source).mminfo(io.BytesIO(source.peek(1 << 22)))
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
        return _entries(source.name, _library("scipy.io", source).loadmat(stream, variable_names=[key])[key])


def open_matlab(source: Source, options: ReadOptions) -> Reader:
    message = f"{source.name} is a MATLAB 7.3 file, which bmf does not read. Save it with -v7."
    require(not source.peek(10).startswith(b"MATLAB 7.3"), message)
    with source.open() as (stream, _), blaming(source.name, "MATLAB file"):
        variables = {name: (shape, kind) for name, shape, kind in _library("scipy.io", source).whosmat(stream)}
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


def _sheet_as_text(sheet: Any, name: str) -> Scratch:
    """Rows are padded to one width and empty columns on the left are cut, as Excel does when it saves a CSV."""
    sheet.reset_dimensions()  # the stated size is often wrong
    rows = Scratch(name)
    first, last = math.inf, 0
    with open(rows.file.fileno(), "w+", encoding="utf-8", newline="", closefd=False) as text:
        for values in sheet.iter_rows(values_only=True):
            cells = [spelling_of(value) for value in values]
            written = [place for place, cell in enumerate(cells) if cell]
            first, last = min([first, *written[:1]]), max([last, *written[-1:]])
            csv.writer(text).writerow(cells)
        if first == math.inf:
            raise InputError(f"{name} is empty. Give a sheet with at least one row of 0s and 1s.")
        text.seek(0)
        table = Scratch(name)
        with open(table.file.fileno(), "w", encoding="utf-8", newline="", closefd=False) as out:
            for cells in csv.reader(text):
                padded = (cells + [""] * (last + 1 - len(cells)))[int(first) : last + 1]
                csv.writer(out).writerow(padded if cells else [])
    table.file.seek(0, io.SEEK_END)
    return table.finished()


def open_workbook(source: Source, options: ReadOptions) -> Reader:
    with source.open() as (stream, _), blaming(source.name, "workbook"), warnings.catch_warnings(action="ignore"):
        book = _library("openpyxl", source).load_workbook(stream, read_only=True, data_only=True)
        filled = [sheet.title for sheet in book.worksheets if any(True for _ in sheet.iter_rows(max_col=1))]
        key = choose_key(source.name, dict.fromkeys(filled, ""), options.key, "sheet")
        text = _sheet_as_text(book[key], source.name)
    reader = TableReader(text, replace(options, delimiter=","))
    reader.unit, reader.facts = "row", {"key": key}
    return reader
