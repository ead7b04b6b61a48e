"""From what a user gave to a reader. A format is known by its content, whatever the file is called."""

import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bmf_cli.core.errors import InputError, require
from bmf_cli.core.settings import ReadOptions
from bmf_cli.reading.containers.files import Source, blaming, open_source
from bmf_cli.reading.containers.numpy_files import ArrayReader, DenseReader, StoredArray, open_npz
from bmf_cli.reading.containers.scipy_files import open_market, open_matlab
from bmf_cli.reading.containers.sheets import open_workbook
from bmf_cli.reading.containers.sparse import SparseReader, triples_of
from bmf_cli.reading.judging.reader import Reader
from bmf_cli.reading.judging.vocabulary import natural_key
from bmf_cli.reading.layouts.lists import BasketReader, EdgeReader
from bmf_cli.reading.layouts.wide import TableReader

MAGIC = {b"PAR1": "parquet", b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PK\x05\x06": "npz", b"MATLAB ": "mat"}
TEXT_FORMATS = ("csv", "tsv", "baskets", "edges")
APPLIES_TO = {
    "delimiter": TEXT_FORMATS,
    "encoding": TEXT_FORMATS,
    "header": (*TEXT_FORMATS, "xlsx"),
    "row_labels": ("csv", "tsv", "baskets", "xlsx", "parquet", "table"),
    "key": ("npz", "mat", "xlsx"),
}


def files_of(names: list[str]) -> list[str]:
    """A folder stands for its files in natural order, without hidden ones and markers such as _SUCCESS."""
    files = []
    for name in names:
        if name == "-" or not os.path.isdir(name):
            files.append(name)
            continue
        with blaming(name):
            inside = sorted((entry for entry in os.listdir(name) if entry[0] not in "._"), key=natural_key)
        require(inside, f"{name} is a folder with no files in it. Name a matrix file, or a folder of its parts.")
        files += [os.path.join(name, entry) for entry in inside]
        for file in files[-len(inside) :]:
            require(not os.path.isdir(file), f"{name} holds the folder {file}. Name the files to read instead.")
    require(files.count("-") <= 1, "Standard input can be read only once. Give '-' once.")
    return files


def _format_of(source: Source) -> str:
    head = source.peek(16)
    if head.lower().startswith(b"%%matrixmarket"):
        return "mtx"
    if head.startswith(b"MATLAB ") and b"MAT-file" not in source.peek(32):
        return "csv"
    if head.startswith(b"PAR1") and b"\0" not in source.peek(4096):
        return "csv"
    return next((name for magic, name in MAGIC.items() if head.startswith(magic)), "csv")


def _is_workbook(source: Source) -> bool:
    with source.open() as (stream, _), suppress(Exception), zipfile.ZipFile(stream) as archive:
        return "xl/workbook.xml" in archive.namelist()
    return False


def _check_options(name: str, kind: str, options: ReadOptions) -> None:
    for option, kinds in APPLIES_TO.items():
        value = getattr(options, option)
        is_true_anyway = option in ("header", "row_labels") and value == (kind in ("parquet", "table", "edges"))
        message = f"--{option.replace('_', '-')} means nothing for {name}, which is read as {kind}. Leave it out."
        require(value is None or kind in kinds or is_true_anyway, message)


def _open_file(source: Source, options: ReadOptions) -> Reader:
    kind, compression = options.format or _format_of(source), source.compression
    if kind == "csv" and not options.format and Path(source.name).suffix.lower() in (".npz", ".npy", ".parquet"):
        with suppress(InputError):
            return _described(TableReader(source, options), kind, compression)
        kind = Path(source.name).suffix.lower()[1:] if source.size else kind  # for a message about the right format
    if kind not in TEXT_FORMATS or (options.one_hot and not source.rereadable):
        source = source.seekable()
    if kind == "npz" and not options.format and _is_workbook(source):
        kind = "xlsx"
    _check_options(source.name, kind, options)
    if kind == "parquet":
        from bmf_cli.reading.containers.arrow import ParquetReader

        return _described(ParquetReader(source, options), kind, compression)
    if kind == "npy":
        return _described(DenseReader(StoredArray(source), options), kind, compression)
    openers = {"npz": open_npz, "mtx": open_market, "mat": open_matlab, "xlsx": open_workbook, "baskets": BasketReader}
    opener: Any = openers.get(kind, TableReader)
    return _described(opener(source, options), kind, compression)


def _described(reader: Reader, kind: str, compression: str | None) -> Reader:
    reader.facts = {"format": kind, "compression": compression} | reader.facts
    return reader


def open_files(names: list[str], options: ReadOptions) -> list[Reader]:
    sources = [open_source(name) for name in names]
    if options.format == "edges":
        _check_options(names[0], "edges", options)
        return [_described(EdgeReader(sources, options), "edges", sources[0].compression)]
    return [_open_file(source, options) for source in sources]


def open_object(matrix: Any, options: ReadOptions) -> Reader:
    """An array, a scipy sparse matrix, or a pandas or Arrow table."""
    require(options.format is None, "The format option is for files. Leave it out.")
    reader: Reader
    if hasattr(matrix, "tocoo"):
        with blaming("the input", "sparse matrix"):
            if hasattr(matrix, "check_format"):
                matrix.copy().check_format()  # scipy's conversions trust the indices
        reader, kind = SparseReader(None, options, matrix.shape, lambda: triples_of(matrix)), "sparse"
    elif hasattr(matrix, "columns") or hasattr(matrix, "__arrow_c_stream__"):
        import pyarrow as pa

        from bmf_cli.reading.containers.arrow import ArrowTableReader, table_of

        with blaming("the input", "table"):
            table = table_of(matrix) if hasattr(matrix, "iloc") else pa.table(matrix)
        reader, kind = ArrowTableReader(table, options), "table"
    else:
        try:
            array = np.asanyarray(matrix)
            array = array.astype(np.float64) if array.dtype.hasobject and array.ndim == 2 else array
        except (ValueError, TypeError):
            raise InputError("The input is not a matrix of numbers. Give rows of equal length.") from None
        check = array.ndim == 2 or not array.dtype.hasobject
        require(check, f"The input is a {type(matrix).__name__}. Give an array, a sparse matrix, a table or a path.")
        reader, kind = ArrayReader(None, options, array), "array"
    _check_options("the input", kind, options)
    return _described(reader, kind, None)
