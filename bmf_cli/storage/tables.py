"""Tables of small numbers as CSV, Parquet, NPY and NPZ, a block at a time. The same table gives the same bytes."""

import functools
import itertools
import json
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import numbered
from bmf_cli.core.limits import MAX_PARQUET_COLUMNS
from bmf_cli.reading.arrays import strings
from bmf_cli.reading.escapes import escape, escape_all

Rows = tuple[Array, list[str] | None]  # cells, and their labels
DECIMALS = 6  # of a probability in CSV
RECORD_CHUNK = 1 << 12  # lines of a listing that are written at once
MOST_INDENTED = 20_000  # a longer list goes on one line, which Python writes several times faster
LENGTHS_SUFFIX = "_lengths"  # of the member of an NPZ file that has the lengths of some texts
UNPRINTABLE = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class OutputTable:
    """What a writer needs: the shape, a function that gives the rows in blocks, and the header."""

    shape: tuple[int, int]
    blocks: Callable[[], Iterable[Rows]]
    names: list[str] | None = None
    label_name: str | None = None  # None if the blocks have no labels
    dtype: type = np.uint8  # of the cells; probabilities are float32


def _json_member(key: str, value: Any) -> str:
    dumps = functools.partial(json.dumps, {key: value}, ensure_ascii=False, allow_nan=False)
    if isinstance(value, list) and len(value) > MOST_INDENTED:
        return "  " + dumps()[1:-1]
    return dumps(indent=2)[2:-2]


def json_bytes(report: dict[str, Any]) -> bytes:
    """Strict JSON in UTF-8, with nothing in it that a terminal would act on."""
    text = "{\n" + ",\n".join(_json_member(key, value) for key, value in report.items()) + "\n}"
    if not text.isascii() or "\x7f" in text:
        text = UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
    return text.encode() + b"\n"


def write_records(stream: IO[bytes], header: Sequence[str], records: Iterable[Sequence[str | float]]) -> None:
    """Write CSV, in which every text stays text for a spreadsheet."""
    stream.write(csv_line(header))
    remaining = iter(records)
    while chunk := list(itertools.islice(remaining, RECORD_CHUNK)):
        fields: Any = zip(*chunk, strict=True)
        texts = (escape_all([*field]) if isinstance(field[0], str) else map(str, field) for field in fields)
        lines = (",".join(line) + "\n" for line in zip(*texts, strict=True))
        stream.write("".join(lines).encode(errors="backslashreplace"))


def csv_line(cells: Iterable[str]) -> bytes:
    return ",".join(map(escape, cells)).encode(errors="backslashreplace") + b"\n"


def digit_lines(cells: Array) -> Array:
    """Format cells below 10 as CSV, with one row of bytes for each line."""
    text = cells.astype("<u2") + np.uint16(ord("0") + (ord(",") << 8))
    lines = np.ascontiguousarray(text).view(np.uint8)
    lines[:, -1] = ord("\n")
    return lines


def write_csv(stream: IO[bytes], table: OutputTable) -> None:
    if table.names is not None:
        if table.label_name:
            stream.write(csv_line([table.label_name]).removesuffix(b"\n"))
        if table.label_name is not None:
            stream.write(b",")
        stream.write(csv_line(table.names))
    for cells, labels in table.blocks():
        if table.dtype is np.uint8 and cells.max(initial=0) < 10:
            text = digit_lines(cells).tobytes()
        else:
            cells = cells if table.dtype is np.uint8 else cells.astype(np.float64).round(DECIMALS)
            text = "".join(",".join(map(str, row)) + "\n" for row in cells.tolist()).encode()
        if labels is not None:
            lines = zip(escape_all(labels), text.decode().splitlines(), strict=True)
            text = ("\n".join(map(",".join, lines)) + "\n").encode(errors="backslashreplace")
        stream.write(text)


def check_parquet_width(columns: int) -> None:
    message = f"Parquet output is limited to {MAX_PARQUET_COLUMNS:,} columns, and this has {columns:,}. Use npz or csv."
    require(columns <= MAX_PARQUET_COLUMNS, message)


def write_parquet(stream: IO[bytes], table: OutputTable) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    check_parquet_width(table.shape[1])
    names = table.names or numbered(table.shape[1])
    kind = pa.from_numpy_dtype(table.dtype)
    fields = [(name, kind) for name in names]
    if table.label_name is not None:
        label_name = table.label_name or "label"
        while label_name in names:
            label_name += "_"
        fields.insert(0, (label_name, pa.string()))
    schema = pa.schema(fields)
    with pq.ParquetWriter(stream, schema) as writer:
        for cells, labels in table.blocks():
            columns = [pa.py_buffer(column) for column in np.ascontiguousarray(cells.T)]
            arrays = [pa.Array.from_buffers(kind, len(cells), [None, column]) for column in columns]
            arrays = arrays if labels is None else [strings(labels), *arrays]
            writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=schema))


def _write_array(stream: IO[bytes], shape: tuple[int, ...], dtype: str, pieces: Iterable[Array]) -> None:
    np.lib.format.write_array_header_1_0(stream, {"descr": dtype, "fortran_order": False, "shape": shape})
    for piece in pieces:
        stream.write(np.asarray(piece, dtype).tobytes())


def write_npy(stream: IO[bytes], table: OutputTable) -> None:
    _write_array(stream, table.shape, np.dtype(table.dtype).str, (cells for cells, _ in table.blocks()))


class Archive:
    """An NPZ file with fixed dates."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.zip = zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1)

    def member(self, name: str) -> IO[bytes]:
        return self.zip.open(f"{name}.npy", "w", force_zip64=True)

    def add_texts(self, name: str, pieces: Callable[[], Iterator[list[str]]]) -> None:
        sizes = [(len(texts), max(map(len, texts))) for texts in pieces()]
        shape = (sum(count for count, _ in sizes),)
        dtype = f"<U{max(1, *(longest for _, longest in sizes))}"
        with self.member(name) as member:
            _write_array(member, shape, dtype, map(np.array, pieces()))
        if any(text.endswith("\0") for texts in pieces() for text in texts):  # numpy takes those for its padding
            with self.member(name + LENGTHS_SUFFIX) as member:
                _write_array(member, shape, "<i8", (np.array(list(map(len, texts))) for texts in pieces()))


def write_npz(stream: IO[bytes], table: OutputTable) -> None:
    archive = Archive(stream)
    with archive.zip, archive.member("A") as member:
        write_npy(member, table)


WRITERS = {"csv": write_csv, "parquet": write_parquet, "npy": write_npy, "npz": write_npz}
