"""From a file or an object to a table. A container is known by its content, whatever the file is called."""

import pkgutil
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from bmf_cli.core.errors import InputError, require
from bmf_cli.core.options import flag_of
from bmf_cli.reading.containers.folders import DeltaLog
from bmf_cli.reading.containers.matrices import open_matrix
from bmf_cli.reading.containers.text.chunks import HEAD_BYTES, decoder_for
from bmf_cli.reading.formats import BY_NAME, FORMATS, LISTING_FORMATS, UNSUPPORTED
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import SIGNATURE_BYTES, Source, blaming, compression_of, decompressed
from bmf_cli.reading.table import Table

BINARY_SUFFIXES = {".parquet": "parquet", ".npy": "npy", ".npz": "npz"}


def _opener(name: str) -> Any:
    """Import the function that opens a container. Each is imported only when it is needed."""
    return pkgutil.resolve_name(f"bmf_cli.reading.containers.{name}")


def _zipped_files(source: Source) -> list[str]:
    """List the files in a zip, without folders and without what a file manager adds."""
    with source.seekable().open("zip file") as stream, zipfile.ZipFile(stream) as archive:
        return [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.[^/]*$", name)]


def _unzip(source: Source, file: IO[bytes]) -> None:
    with source.open("zip file") as stream, zipfile.ZipFile(stream) as archive:
        member: Any = archive.open(_zipped_files(source)[0])
        shutil.copyfileobj(decompressed(member, compression_of(member.peek(SIGNATURE_BYTES))), file)


def _kind_of(source: Source, options: ReadOptions) -> str:
    if isinstance(source, DeltaLog):
        return "delta"
    head = source.peek(HEAD_BYTES)
    text = decoder_for(options.encoding, "replace").decode(head, True).encode(errors="replace")
    for start, (kind, advice) in UNSUPPORTED.items():
        if (re.match(start, head) or re.match(start, text)) and not (options.true or options.false):
            raise InputError(f"{source.name} is {kind}, which bmf does not read. {advice}")
    found = (
        each for each in FORMATS if each.start and re.match(each.start, text if "encoding" in each.takes else head)
    )
    kind = next(found, FORMATS[0]).name
    if kind == "npz":
        files = _zipped_files(source)
        if "xl/workbook.xml" in files:
            return "xlsx"
        return "npz" if any(name.endswith(".npy") for name in files) else "zip"
    is_plain_text = options.delimiter is not None and kind in ("json", "libsvm")
    is_plain_text |= kind == "libsvm" and (options.layout != "wide" or options.one_hot or options.filled)
    if kind == "csv" and options.format != "csv" and b"\0" in re.sub(rb'"[^"]*"', b"", text):  # a label may hold a NUL
        advice = "Save it as CSV, Parquet or NPZ, or name its --encoding, such as utf-16-le."
        named = BINARY_SUFFIXES.get(Path(source.name).suffix.lower())  # then it is a damaged one of that kind
        require(named, f"{source.name} is neither text nor a format that bmf knows. {advice}")
        return str(named)
    return "csv" if is_plain_text else kind


def _check_options(name: str, kind: str, options: ReadOptions) -> None:
    own = BY_NAME[kind]
    for option, value in options.given().items():
        is_for_others = option not in own.takes and any(option in each.takes for each in FORMATS)
        is_true_anyway = option in ("header", "row_labels") and value == own.has_names
        message = f"{flag_of(option)} means nothing for {name}, which is read as {kind}. Leave it out."
        require(not is_for_others or is_true_anyway, message)


def open_file(source: Source, options: ReadOptions) -> Table:
    compression = source.compression_on_arrival
    is_listing = options.format in LISTING_FORMATS
    is_zip = source.peek(4) == b"PK\3\4"
    kind = _kind_of(source, options) if is_zip or is_listing or options.format is None else options.format
    if kind == "zip":
        count = len(_zipped_files(source))
        require(count == 1, f"{source.name} is a zip of {count} files. Unpack it, and name those to read.")
        source, compression = source.seekable().converted("zip", _unzip), "zip"
        kind = _kind_of(source, options)
        require(kind != "zip", f"{source.name} is a zip within a zip. Unpack it.")
    kind = kind if is_listing else options.format or kind
    _check_options(source.name, kind, options)
    is_text = "encoding" in BY_NAME[kind].takes
    source = source if kind in ("csv", "tsv") else source.rereadable() if is_text else source.seekable()
    table = _opener(BY_NAME[kind].opener)(source, options)
    facts = (
        {"format": kind, "compression": compression} | table.facts | ({"format": options.format} if is_listing else {})
    )
    return replace(table, facts=facts, is_cut=source.is_cut)


def open_object(matrix: Any, options: ReadOptions) -> Table:
    """Open an array, a scipy sparse matrix, a pandas or Arrow table, or an AnnData object."""
    require(options.format in (None, *LISTING_FORMATS), "That format is only for files. Leave it out.")
    with blaming("the input", "matrix"):
        if hasattr(matrix, "obs_names"):
            table, kind = _opener("annotated:open_annotated")(matrix, options), "anndata"
        elif is_frame(matrix):
            table, kind = _opener("arrow:open_frame")(matrix, options), "table"
        else:
            table, kind = open_matrix(matrix, options), "sparse" if hasattr(matrix, "tocsr") else "array"
    _check_options("the input", kind, options)
    return replace(table, facts={"format": kind, "compression": None} | table.facts)


def is_frame(matrix: Any) -> bool:
    return hasattr(matrix, "columns") or hasattr(matrix, "__arrow_c_stream__")
