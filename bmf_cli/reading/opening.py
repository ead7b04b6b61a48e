"""From a file or an object to a table. A container is known by its content, whatever the file is called."""

import pkgutil
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bmf_cli.core.errors import InputError, require
from bmf_cli.core.options import flag_of
from bmf_cli.reading.base.sources import Source, blaming, zipped_files
from bmf_cli.reading.base.table import Empty, Table
from bmf_cli.reading.containers.folders import DeltaLog
from bmf_cli.reading.containers.numpy_files import open_array
from bmf_cli.reading.containers.sparse import SparseTable, triples_of
from bmf_cli.reading.containers.text.chunks import wide_encoding
from bmf_cli.reading.formats import BY_NAME, FORMATS, LISTING_FORMATS
from bmf_cli.reading.options import ReadOptions

HEAD_BYTES = 1 << 16


def _function(name: str) -> Any:
    return pkgutil.resolve_name(f"bmf_cli.reading.containers.{name}")


def _kind_of(source: Source, options: ReadOptions) -> str:
    if isinstance(source, DeltaLog):
        return "delta"
    head = source.peek(HEAD_BYTES)
    encoding = wide_encoding(head[:4096])
    text = head.decode(encoding, "replace").encode(errors="replace") if encoding else head
    for each in FORMATS:
        # A header may start with PAR1, and has no NUL.
        has_magic = any(head.startswith(magic) and (b"\0" in head or not magic.isalnum()) for magic in each.magic)
        if has_magic or (each.probe and _function(each.probe)(text if each.takes_text else head, options)):
            return each.name
    return "csv"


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
    if not BY_NAME[kind].is_text or (options.one_hot and not source.rereadable):
        source = source.seekable()
    return source, kind, compression


def _check_options(name: str, kind: str, options: ReadOptions) -> None:
    own = BY_NAME[kind]
    for option, value in options.given().items():
        is_for_others = option not in own.takes and any(option in each.takes for each in FORMATS)
        is_true_anyway = option in ("header", "row_labels") and value == own.has_names
        message = f"{flag_of(option)} means nothing for {name}, which is read as {kind}. Leave it out."
        require(not is_for_others or is_true_anyway, message)


def open_file(source: Source, options: ReadOptions) -> Table:
    source, kind, compression = _recognized(source, options)
    _check_options(source.name, kind, options)
    try:
        table = _function(BY_NAME[kind].opener)(source, options)
    except InputError as error:
        named = BY_NAME.get(Path(source.name).suffix.lower()[1:])
        if kind != "csv" or options.format or isinstance(error, Empty) or not (named and named.blames_suffix):
            raise
        table = _function(named.opener)(source.seekable(), options)
    facts = {"format": kind, "compression": compression} | table.facts
    if options.format in LISTING_FORMATS:
        facts["format"] = options.format
    return replace(table, facts=facts, is_cut=source.is_cut)


def open_object(matrix: Any, options: ReadOptions) -> Table:
    """An array, a scipy sparse matrix, a pandas or Arrow table, or an AnnData object."""
    require(options.format in (None, *LISTING_FORMATS), "That format is one of files. Leave it out.")
    table: Table
    if hasattr(matrix, "tocoo"):
        with blaming("the input", "sparse matrix"):
            if hasattr(matrix, "check_format"):
                matrix.copy().check_format()  # scipy's conversions trust the indices
        table, kind = SparseTable.of(None, options, matrix.shape, fetch=lambda: triples_of(matrix)), "sparse"
    elif hasattr(matrix, "obs_names"):
        with blaming("the input", "AnnData object"):
            table, kind = _function("annotated:open_annotated")(matrix, options), "anndata"
    elif is_frame(matrix):
        table, kind = _function("arrow:open_frame")(matrix, options), "table"
    else:
        try:
            array = np.asanyarray(matrix)
            array = array.astype(np.float64) if array.dtype.hasobject and array.ndim == 2 else array
        except (ValueError, TypeError):
            raise InputError("The input is not a matrix of numbers. Give rows of equal length.") from None
        check = array.ndim == 2 or not array.dtype.hasobject
        require(check, f"The input is a {type(matrix).__name__}. Give an array, a sparse matrix, a table or a path.")
        table, kind = open_array(array, options), "array"
    _check_options("the input", kind, options)
    return replace(table, facts={"format": kind, "compression": None} | table.facts)


def is_frame(matrix: Any) -> bool:
    return hasattr(matrix, "columns") or hasattr(matrix, "__arrow_c_stream__")
