"""The cells of an Arrow batch. Arrow's own conversions to numpy would import pandas, so buffers are read directly."""

import importlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from bmf_cli.core.bits import Array
from bmf_cli.reading.base.cells import Cells, Listed, arrow_strings
from bmf_cli.reading.base.vocabulary import Vocabulary, spelling_of

PERIOD_UNITS = {"Y": "Y", "A": "Y", "M": "M", "D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}
BLANKS = " \t"
UNSPELLABLE = (OverflowError, ValueError, KeyError)


def _numbers(column: Any) -> Array | None:
    """A view of a numeric column, with NaN for gaps."""
    kind = column.type
    stop = column.offset + len(column)

    def unpacked(buffer: Any) -> Array:
        return np.unpackbits(np.frombuffer(buffer, np.uint8), count=stop, bitorder="little")[column.offset :]

    if pa.types.is_boolean(kind):
        values = unpacked(column.buffers()[1])
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        letter = "f" if pa.types.is_floating(kind) else "i" if pa.types.is_signed_integer(kind) else "u"
        values = np.frombuffer(column.buffers()[1], f"{letter}{kind.bit_width // 8}", stop)[column.offset :]
    else:
        return None
    return np.where(unpacked(column.buffers()[0]), values, np.nan) if column.null_count else values


def indices_of(encoded: Any) -> Array:
    """Of a dictionary array. A gap gets the index past the last word."""
    if len(encoded) == 0:
        return np.zeros(0, np.int32)
    indices = _numbers(encoded.indices)
    assert indices is not None
    return (
        np.nan_to_num(indices, nan=len(encoded.dictionary)).astype(np.int32) if encoded.indices.null_count else indices
    )


def _spelling(scalar: Any) -> str:
    """Python's dates end with the year 9999, and it may not know a time zone."""
    try:
        return spelling_of(scalar.as_py())
    except UNSPELLABLE:
        if pa.types.is_dictionary(scalar.type):
            return _spelling(scalar.value)
        if pa.types.is_nested(scalar.type):
            return str(
                [_spelling(member) for member in (scalar.values() if hasattr(scalar, "keys") else scalar.values)]
            )
        unit: Any = getattr(scalar.type, "unit", "D" if pa.types.is_date32(scalar.type) else "ms")
        is_moment = pa.types.is_date(scalar.type) or pa.types.is_timestamp(scalar.type)
        return str(np.datetime64(scalar.value, unit)) if is_moment else f"{scalar.value} {unit}"


def spellings(column: Any) -> list[str]:
    try:
        return [spelling_of(value) for value in column.to_pylist()]
    except UNSPELLABLE:
        return list(map(_spelling, column))


def _usual(column: Any) -> Any:
    """Without the encodings that few of Arrow's functions take."""
    if pa.types.is_run_end_encoded(column.type):
        runs = np.searchsorted(column.run_ends.to_pylist(), np.arange(len(column)) + column.offset, "right")
        return _usual(column.values).take(pa.Array.from_buffers(pa.int64(), len(runs), [None, pa.py_buffer(runs)]))
    if pa.types.is_dictionary(column.type) and (plain := _usual(column.dictionary)).type != column.type.value_type:
        return pa.DictionaryArray.from_arrays(column.indices, plain)
    if pa.types.is_string_view(column.type) or pa.types.is_binary_view(column.type):
        return column.cast(pa.string() if pa.types.is_string_view(column.type) else pa.binary())
    return column


def _is_text(kind: Any) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def _trimmed(strings: Any) -> Any:
    offsets = np.frombuffer(strings.buffers()[1], np.int32, len(strings) + 1, 4 * strings.offset)
    if np.frombuffer(strings.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]].min(initial=255) > ord(" "):
        return strings
    return importlib.import_module("pyarrow.compute").ascii_trim(strings, BLANKS)


def _period_texts(ordinals: list[int | None], frequency: str) -> list[str]:
    unit, _, year_end = frequency.partition("-")
    if unit == "Q" and year_end in ("", "DEC"):
        return ["" if n is None else f"{1970 + n // 4}Q{n % 4 + 1}" for n in ordinals]
    if unit in PERIOD_UNITS:
        return ["" if n is None else str(np.datetime64(n, PERIOD_UNITS[unit])) for n in ordinals]  # type: ignore[call-overload]
    import pandas as pd

    return ["" if n is None else str(pd.Period(ordinal=n, freq=frequency)) for n in ordinals]


def plain_column(column: Any, field: Any) -> Any:
    """pandas stores a period as a number, and says so only in the field's type or its metadata."""
    metadata = field.metadata or {}
    name, details = metadata.get(b"ARROW:extension:name", b"").decode(), metadata.get(b"ARROW:extension:metadata")
    if isinstance(column.type, pa.BaseExtensionType):
        if isinstance(column.type, pa.ExtensionType):
            name, details = column.type.extension_name, column.type.__arrow_ext_serialize__()
        elif column.type.extension_name == "arrow.uuid":
            return arrow_strings(spellings(column))
        column = column.storage
    if name == "pandas.period":
        return arrow_strings(_period_texts(column.to_pylist(), json.loads(details or "")["freq"]))
    return _usual(column)


def _coded(column: Any) -> tuple[Array, Any]:
    """Codes in the order in which the values first come, and those values."""
    if pa.types.is_dictionary(column.type):
        codes = indices_of(column)
        firsts = pa.Array.from_buffers(pa.int32(), len(codes), [None, pa.py_buffer(codes.astype(np.int32))])
        used = firsts.dictionary_encode()
        values = pa.concat_arrays([column.dictionary, pa.nulls(1, column.dictionary.type)])
        return indices_of(used), values.take(used.dictionary)
    try:
        encoded = column.dictionary_encode(null_encoding="encode")
    except pa.ArrowNotImplementedError:
        encoded = arrow_strings(spellings(column)).dictionary_encode()
    return indices_of(encoded), encoded.dictionary


@dataclass
class Columns(Cells):
    columns: list[Any]  # None for a field that was not read

    @property
    def shape(self) -> tuple[int, int]:
        return len(next(column for column in self.columns if column is not None)), len(self.columns)

    def states(self, vocabulary: Vocabulary, fields: Array) -> Array:
        states = np.empty((len(fields), self.shape[0]), np.uint8)
        for field, out in zip(fields.tolist(), states, strict=True):
            column = self.columns[field]
            if (numbers := _numbers(column)) is not None:
                out[:] = vocabulary.states(numbers)
                continue
            is_small = pa.types.is_dictionary(column.type) and len(column.dictionary) < len(column)
            codes, values = (indices_of(column), column.dictionary) if is_small else _coded(column)
            out[:] = np.array([vocabulary.state(word) for word in (*spellings(values), "")], np.uint8).take(codes)
        return np.ascontiguousarray(states.T)

    def column(self, field: int) -> tuple[Array, list[str]]:
        column = self.columns[field]
        codes, values = _coded(column.cast(pa.int8()) if pa.types.is_boolean(column.type) else column)
        return codes, [word.strip() for word in spellings(values)]

    def texts(self, field: int) -> list[str]:
        return spellings(self.columns[field])

    def encoded(self, field: int) -> tuple[Array, Any]:
        codes, values = _coded(self.columns[field])
        if values.null_count or not (_is_text(values.type) or pa.types.is_integer(values.type)):
            return codes, arrow_strings([word.strip() for word in spellings(values)])
        return codes, _trimmed(values.cast(pa.string()))

    def strings(self, field: int) -> tuple[Array | None, Any]:
        column = self.columns[field]
        if not _is_text(column.type) or column.null_count:
            return self.encoded(field)
        return None, _trimmed(column if pa.types.is_string(column.type) else column.cast(pa.string()))

    def values(self, field: int) -> Array:
        numbers = _numbers(self.columns[field])
        return super().values(field) if numbers is None else np.nan_to_num(numbers.astype(np.float64))

    def nested(self, field: int) -> Listed | None:
        column = self.columns[field]
        if not hasattr(column, "value_lengths") or pa.types.is_map(column.type):
            return None
        lengths = _numbers(column.value_lengths())
        assert lengths is not None
        members = _usual(column.flatten())
        rows = np.repeat(np.arange(len(column)), np.nan_to_num(lengths).astype(np.int64))
        return Listed(rows, *Columns([members], length=0).column(0)) if len(members) else Listed(rows, rows, [])


def parse_csv(text: bytes, separator: str, width: int, fields: list[int]) -> Columns | None:
    """Some fields as text. None unless the text is UTF-8, and each line has that width and is not blank."""
    import pyarrow.csv as csv

    names = list(map(str, range(width)))
    picked = [names[field] for field in fields]
    try:
        table = csv.read_csv(
            pa.py_buffer(text),
            csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                include_columns=picked,
                column_types=dict.fromkeys(picked, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns: list[Any] = [None] * width
    for field, column in zip(fields, table.columns, strict=True):
        columns[field] = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    is_filled = [column.null_count == 0 for column in table.columns]
    # A run of blanks is one separator, and would show here as an empty field.
    is_sound = len(fields) == width and all(is_filled) if separator == " " else any(is_filled)
    return Columns(columns, length=table.num_rows) if is_sound else None
