"""From a file or an object to a table. A container is known by its content, whatever the file is called."""

import codecs
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bmf_cli.core.errors import InputError, require
from bmf_cli.core.read_options import LISTING_FORMATS, ReadOptions, flag_of
from bmf_cli.reading.containers.arff import ARFF_START, ArffTable
from bmf_cli.reading.containers.contexts import ContextTable, is_context
from bmf_cli.reading.containers.files import Source, blaming, zipped_files
from bmf_cli.reading.containers.libsvm import LibsvmTable, is_libsvm
from bmf_cli.reading.containers.numpy_files import ArrayTable, DenseTable, StoredArray, open_npz
from bmf_cli.reading.containers.scipy_files import is_old_matlab, open_market, open_matlab
from bmf_cli.reading.containers.sheets import open_sheet
from bmf_cli.reading.containers.sparse import SparseTable, triples_of
from bmf_cli.reading.containers.text.grid import TextGrid
from bmf_cli.reading.containers.text.lines import TextLines
from bmf_cli.reading.table import Empty, Table

MAGIC = {
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PK\x05\x06": "npz",
    b"ARROW1\0": "arrow",
    b"FEA1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
}
HEAD_BYTES = 1 << 16
DELIMITED = ("csv", "tsv")
TEXT_KINDS = (*DELIMITED, "arff", "cxt", "libsvm")
TABLE_KINDS = (*DELIMITED, "xlsx", "parquet", "arrow", "table")
APPLIES_TO = {
    "delimiter": DELIMITED,
    "encoding": TEXT_KINDS,
    "header": (*DELIMITED, "xlsx"),
    "header_lines": TABLE_KINDS,
    "row_labels": (*TABLE_KINDS, "arff"),
    "key": ("npz", "mat", "xlsx"),
}
HAVE_NAMES = ("parquet", "arrow", "table", "arff", "cxt")


def _kind_of(source: Source, options: ReadOptions) -> str:
    head = source.peek(HEAD_BYTES)
    text = head.removeprefix(codecs.BOM_UTF8)
    if head[:14].lower() == b"%%matrixmarket":
        return "mtx"
    if (head.startswith(b"MATLAB ") and b"MAT-file" in head[:32]) or is_old_matlab(head):
        return "mat"
    for magic, kind in MAGIC.items():
        if head.startswith(magic) and (b"\0" in head or not magic.isalnum()):  # a header may start with PAR1
            return kind
    if ARFF_START.match(text):
        return "arff"
    if is_context(text):
        return "cxt"
    is_plain = options.layout == "wide" and options.delimiter is None and not options.one_hot and not options.filled
    return "libsvm" if is_plain and is_libsvm(text) else "csv"


def _zipped(source: Source) -> list[str]:
    with source.open() as (stream, _), suppress(Exception), zipfile.ZipFile(stream) as archive:
        return zipped_files(archive)
    return []


def _recognized(source: Source, options: ReadOptions) -> tuple[Source, str, str | None]:
    """The source to read, its kind, and how it was compressed."""
    named = None if options.format in LISTING_FORMATS else options.format
    compression = source.compression
    kind = _kind_of(source, options)
    if kind == "npz":
        source = source.seekable()
        files = _zipped(source)
        if "xl/workbook.xml" in files:
            kind = "xlsx"
        elif files and not any(name.endswith(".npy") for name in files):
            require(
                len(files) == 1, f"{source.name} is a zip of {len(files)} files. Unpack it, and name those to read."
            )
            source, compression = source.unzipped(), "zip"
            kind = _kind_of(source, options)
            kind = "xlsx" if kind == "npz" and "xl/workbook.xml" in _zipped(source) else kind
    kind = named or kind
    if kind not in TEXT_KINDS or (options.one_hot and not source.rereadable):
        source = source.seekable()
    return source, kind, compression


def _check_options(name: str, kind: str, options: ReadOptions) -> None:
    for option, kinds in APPLIES_TO.items():
        value = getattr(options, option)
        is_true_anyway = option in ("header", "row_labels") and value == (kind in HAVE_NAMES)
        message = f"{flag_of(option)} means nothing for {name}, which is read as {kind}. Leave it out."
        require(value is None or kind in kinds or is_true_anyway, message)


def _open_text(source: Source, options: ReadOptions) -> Table:
    return TextGrid(source, options) if options.layout == "wide" else TextLines(source, options)


def _open_sheet(source: Source, options: ReadOptions) -> Table:
    sheet = open_sheet(source, options)
    table = _open_text(sheet.text, replace(options, delimiter=","))
    table.unit = "row"
    table.facts = {"key": sheet.key}
    table.merged = sheet.merged
    return table


def _open_kind(source: Source, kind: str, options: ReadOptions) -> Table:
    if kind in ("parquet", "arrow"):
        from bmf_cli.reading.containers.arrow import IpcTable, ParquetTable

        return (ParquetTable if kind == "parquet" else IpcTable)(source, options)
    if kind == "npy":
        return DenseTable(StoredArray(source), options)
    openers: dict[str, Callable[[Source, ReadOptions], Table]] = {
        "npz": open_npz,
        "mtx": open_market,
        "mat": open_matlab,
        "xlsx": _open_sheet,
        "arff": ArffTable,
        "cxt": ContextTable,
        "libsvm": LibsvmTable,
    }
    return openers.get(kind, _open_text)(source, options)


def open_file(source: Source, options: ReadOptions) -> Table:
    source, kind, compression = _recognized(source, options)
    _check_options(source.name, kind, options)
    suffix = Path(source.name).suffix.lower()[1:]
    try:
        table = _open_kind(source, kind, options)
    except InputError as error:
        if kind != "csv" or options.format or suffix not in ("npz", "npy", "parquet") or isinstance(error, Empty):
            raise
        table = _open_kind(source.seekable(), suffix, options)  # for a message about the right format
    table.facts = {"format": kind, "compression": compression} | table.facts
    if options.format in LISTING_FORMATS:
        table.facts["format"] = options.format
    table.was_cut = source.is_cut
    return table


def open_object(matrix: Any, options: ReadOptions) -> Table:
    """An array, a scipy sparse matrix, or a pandas or Arrow table."""
    require(options.format in (None, *LISTING_FORMATS), "That format is one of files. Leave it out.")
    table: Table
    if hasattr(matrix, "tocoo"):
        with blaming("the input", "sparse matrix"):
            if hasattr(matrix, "check_format"):
                matrix.copy().check_format()  # scipy's conversions trust the indices
        table, kind = SparseTable(None, options, matrix.shape, lambda: triples_of(matrix)), "sparse"
    elif is_frame(matrix):
        import pyarrow as pa

        from bmf_cli.reading.containers.arrow import HeldTable, table_of

        with blaming("the input", "table"):
            held = table_of(matrix) if hasattr(matrix, "iloc") else pa.table(matrix)
        table, kind = HeldTable(None, held, options), "table"
    else:
        try:
            array = np.asanyarray(matrix)
            array = array.astype(np.float64) if array.dtype.hasobject and array.ndim == 2 else array
        except (ValueError, TypeError):
            raise InputError("The input is not a matrix of numbers. Give rows of equal length.") from None
        check = array.ndim == 2 or not array.dtype.hasobject
        require(check, f"The input is a {type(matrix).__name__}. Give an array, a sparse matrix, a table or a path.")
        table, kind = ArrayTable(None, options, array), "array"
    _check_options("the input", kind, options)
    table.facts = {"format": kind, "compression": None} | table.facts
    return table


def is_frame(matrix: Any) -> bool:
    return hasattr(matrix, "columns") or hasattr(matrix, "__arrow_c_stream__")
